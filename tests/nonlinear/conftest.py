import pytest

pytest.register_assert_rewrite("judge")


@pytest.fixture(params=["sqp", "al-ilqr", "penalty-ilqr", "alm"])
def method(request):
    return request.param
