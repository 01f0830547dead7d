import os

import pytest

os.environ["MPLBACKEND"] = "agg"  # no test opens a window
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")  # its idle threads spin on the cores that other tests need
pytest.register_assert_rewrite("optimality", "reference", "sensed")


def pytest_addoption(parser):
    parser.addoption("--no-skips", action="store_true", help="fail the tests that a missing tool would skip")
    parser.addoption("--seeds", default="0:25", metavar="FIRST:END", help="the seeds of the property tests")


def seeds_of(config):
    return range(*map(int, config.getoption("--seeds").split(":")))


def pytest_generate_tests(metafunc):
    if "any_seed" in metafunc.fixturenames:
        metafunc.parametrize("any_seed", seeds_of(metafunc.config))


@pytest.fixture
def seeds(request):
    """For a test that counts over them all."""
    return seeds_of(request.config)


@pytest.hookimpl(wrapper=True)
def pytest_runtest_makereport(item):
    report = yield
    if report.skipped and item.config.getoption("--no-skips"):
        report.outcome, report.longrepr = "failed", report.longrepr[-1]
    return report


@pytest.fixture(params=["active-set", "interior-point", "admm"])
def method(request):
    return request.param


@pytest.fixture(scope="session", autouse=True)
def cache(tmp_path_factory):
    """Compiled models stay out of the user's own cache."""
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("TINYMPC_CACHE", str(tmp_path_factory.mktemp("cache")))
        yield
