import pytest

from core import VECTOR_FLAGS, Core


@pytest.fixture(scope="session", params=["plain-double", "plain-float", "vector-double", "vector-float"])
def core(request, tmp_path_factory):
    flags = ["-DMPC_FLOAT"] if "float" in request.param else []
    if "vector" in request.param:
        flags += VECTOR_FLAGS or pytest.skip("no vector kernels for this CPU")
    return Core(tmp_path_factory.mktemp(request.param), flags)
