import os
import re
import subprocess
from collections import defaultdict

import pytest

os.environ["MPLBACKEND"] = "agg"  # no test opens a window
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")  # its idle threads spin on the cores that other tests need
pytest.register_assert_rewrite("optimality", "reference", "sensed")

QUICK_CASES = 3  # of each test
TOOLS = re.compile(r"cc|clang|\+\+|cmake|qemu|python")


def pytest_addoption(parser):
    parser.addoption("--quick", action="store_true", help="a few cases of each test, and none that is slow")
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


def pytest_collection_modifyitems(config, items):
    """The quick tier takes a few cases of each test, from its first to its last, unless it is marked as slow."""
    if not config.getoption("--quick"):
        return
    tests = defaultdict(list)
    for item in items:
        if not item.get_closest_marker("slow"):
            tests[item.path, item.originalname].append(item)
    kept = {cases[i * (len(cases) - 1) // (QUICK_CASES - 1)] for cases in tests.values() for i in range(QUICK_CASES)}
    config.hook.pytest_deselected(items=[item for item in items if item not in kept])
    items[:] = [item for item in items if item in kept]


class PopenWithoutTools(subprocess.Popen):
    def __init__(self, args, *rest, **options):
        if TOOLS.search(os.path.basename(args if isinstance(args, str | os.PathLike) else args[0])):
            pytest.skip("it starts a compiler, an emulator or another Python")
        super().__init__(args, *rest, **options)


@pytest.hookimpl(wrapper=True)
def pytest_runtest_protocol(item):
    """The quick tier skips a test once it starts one of the tools, unless it is marked as quick."""
    with pytest.MonkeyPatch.context() as patch:
        if item.config.getoption("--quick") and not item.get_closest_marker("quick"):
            patch.setattr(subprocess, "Popen", PopenWithoutTools)
        return (yield)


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
