"""Tests an installed package: that it is whole, and those tests of the suite that lean most on other libraries."""

import sys
from importlib.metadata import version
from pathlib import Path

import pytest

ROOT = Path(__file__).resolve().parent.parent
TESTS = [
    "wheels/test_wheel.py",
    *(f"tests/solver/test_{name}.py" for name in ("arguments", "calls", "edges", "optimum", "single_precision")),
    *(f"tests/base/test_{name}.py" for name in ("pickling", "released")),
    *(f"tests/cli/test_{name}.py" for name in ("cli", "cli_processes")),
    "tests/controller/test_controller.py",
    "tests/guarantees",
    "tests/problem",
    "tests/nonlinear/test_nonlinear_models.py",
    "tests/qp/test_qp_equality.py",
    "tests/qp/test_to_qp.py",
]

if __name__ == "__main__":
    print("Python", sys.version.split()[0], *(f"{name} {version(name)}" for name in ("numpy", "scipy", "casadi")))
    sys.exit(pytest.main(["-q", "-p", "no:cacheprovider", *(str(ROOT / test) for test in TESTS)]))
