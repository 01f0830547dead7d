"""Each build of the core solves, with no library to speak of."""

import subprocess

import numpy as np
import pytest

from core import CC, CSRC, Workspace
from problems import CART, FAR, quadrotor
from reference import Program
from tinympc import Ball

PROBLEMS = {
    "quadrotor": (quadrotor(12), FAR),
    "rates": (dict(CART, R_du=np.eye(1), du_min=-0.4, du_max=0.4), [2.0, 0]),
    "ball": (dict(quadrotor(12), constraints=[Ball(states=[6, 7], radius=0.8)]), FAR),
}


def assert_solves(core, problem, x0, method):
    status, u0 = Workspace(core, problem, method=method).solve(x0)
    assert status == "solved"
    np.testing.assert_allclose(u0, Program(problem, x0).solve().u[0], atol=1e-2 if core.eps > 1e-9 else 1e-4)


@pytest.mark.parametrize("method", ["active-set", "admm"])
@pytest.mark.parametrize("name", PROBLEMS)
def test_every_build_solves(core, name, method):
    assert_solves(core, *PROBLEMS[name], method)


@pytest.mark.parametrize("method", ["active-set", "admm"])
def test_a_nan_state_gives_a_safe_input_and_the_next_step_recovers(core, method):
    s = Workspace(core, dict(CART, u_min=0.4), method=method)
    status, u0 = s.solve([np.nan, 0])
    assert status == "numerical"
    assert core.real(0.4).value <= u0[0] <= 1.5
    assert s.solve([-9, 0])[0] == "solved"


@pytest.mark.quick
def test_no_heap_no_io_and_no_globals(tmp_path):
    flags = ["-std=c99", "-O0", "-fno-stack-protector", "-fno-pic", "-U_FORTIFY_SOURCE"]
    subprocess.run([CC, *flags, "-c", CSRC / "all.c", "-o", tmp_path / "core.o"], check=True)
    listing = subprocess.run(["nm", "-P", tmp_path / "core.o"], capture_output=True, text=True, check=True).stdout
    kinds = {name.lstrip("_"): kind for name, kind, *_ in map(str.split, listing.splitlines())}
    assert kinds["mpc_solve"] == "T"
    assert not [name for name, kind in kinds.items() if kind in "bBdDC"]
    allowed = {"memcpy", "memmove", "memset", "memcmp", "nextafter", "bzero", "sqrt", "ceil", "fmin", "fmax"}
    assert {name for name, kind in kinds.items() if kind == "U"} <= allowed
