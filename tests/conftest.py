import pytest

pytest.register_assert_rewrite("reference")


@pytest.fixture(params=["active-set", "admm"])
def method(request):
    return request.param
