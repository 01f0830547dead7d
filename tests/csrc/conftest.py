import pytest

from core import Core
from problems import CART
from tinympc import Solver

VECTOR_FLAGS = {"avx2": ["-DMPC_AVX2", "-mavx2", "-mfma"], "neon": ["-DMPC_NEON"]}


@pytest.fixture(scope="session", params=["plain-double", "plain-float", "vector-double", "vector-float"])
def core(request, tmp_path_factory):
    flags = ["-DMPC_FLOAT"] if "float" in request.param else []
    if "vector" in request.param:
        flags += VECTOR_FLAGS.get(Solver(**CART)._workspace.kernels) or pytest.skip("no vector kernels for this CPU")
    return Core(tmp_path_factory.mktemp(request.param), flags)
