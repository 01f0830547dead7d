"""A step that a clock stops, and what firmware says of its plan."""

import ctypes
import subprocess

import numpy as np
import pytest

from board import INFEASIBLE, REFUSED, SOLVED, TIME_LIMIT, needs_arm
from loops import LOOPS
from problems import CART, INF, quadrotor
from tinympc import Solver

FENCED = CART | dict(horizon=12, x_max=[1.0, INF], du_min=-1.0, du_max=1.0)
TOO_FAST = [0.9, 2.0]


class Library:
    """Firmware on this machine, whose clock rings once it has been asked so many times."""

    def __init__(self, folder, solver, **options):
        solver.generate_code(folder, "c", **options)
        subprocess.run(["cc", "-std=c99", "-shared", "-fPIC", "c.c", "-o", "c.so", "-lm"], cwd=folder, check=True)
        self.c, self.nu = ctypes.CDLL(str(folder / "c.so")), solver._sizes.nu
        self.c.c_get_cost.restype = ctypes.c_float
        self._clock = ctypes.CFUNCTYPE(ctypes.c_int)(self._rings)

    def _rings(self):
        self.asked += 1
        return int(self.asked == self._allowed + 1)  # only once, which must do

    def call(self, name, *arrays):
        held = [None if a is None else np.ascontiguousarray(a, np.float32) for a in arrays]
        return getattr(self.c, f"c_{name}")(*(None if a is None else a.ctypes.data_as(ctypes.c_void_p) for a in held))

    def step(self, x, allowed=-1):
        """From the same previous input."""
        self.asked, self._allowed, u = 0, allowed, np.zeros(self.nu, np.float32)
        self.c.c_set_stop(self._clock)
        self.call("set_u_prev", np.zeros(self.nu))
        return self.call("step", x, u), u


@pytest.mark.parametrize(
    ("problem", "x", "method", "options", "status"),
    [
        (*LOOPS["quadrotor"], "auto", {}, SOLVED),
        (*LOOPS["quadrotor"], "admm", {}, SOLVED),
        (*LOOPS["cones"], "auto", {}, SOLVED),
        (*LOOPS["store"], "auto", {}, SOLVED),
        (*LOOPS["yielding cones"], "interior-point", {}, SOLVED),
        (FENCED, TOO_FAST, "auto", {}, INFEASIBLE),
        (FENCED, TOO_FAST, "auto", dict(optimize="size", capacity=2), INFEASIBLE),
    ],
)
def test_a_step_can_be_stopped_anywhere_and_goes_on_from_there(tmp_path, problem, x, method, options, status):
    firmware = Library(tmp_path, Solver(**problem, method=method), **options)
    ended, best = firmware.step(x)
    whole, room = firmware.asked, 6 * problem["horizon"] + 30  # for an iteration
    assert ended == status and whole > 5
    for first in np.unique(np.linspace(0, whole - 1, 40).astype(int)):
        firmware.call("reset")
        (ended, u), asked = firmware.step(x, first), first
        assert ended == TIME_LIMIT == firmware.call("get_status") and firmware.asked == first + 1
        assert np.all((problem.get("u_min", -INF) <= u + 1e-6) & (u - 1e-6 <= problem.get("u_max", INF)))
        while ended == TIME_LIMIT and asked < 3 * whole + room:
            (ended, u), asked = firmware.step(x, room), asked + firmware.asked
        assert ended == status
        np.testing.assert_allclose(u, best, atol=5e-3 * (1 + np.abs(best).max()))


@pytest.mark.parametrize("change", ["state", "bounds"])
def test_a_conflict_that_has_gone_is_not_taken_up_again(tmp_path, change):
    firmware, solver = Library(tmp_path, Solver(**FENCED)), Solver(**FENCED)
    firmware.step(TOO_FAST)
    firmware.call("reset")
    assert firmware.step(TOO_FAST, firmware.asked - 20)[0] == TIME_LIMIT
    x = [0.5, 0.6] if change == "state" else TOO_FAST
    if change == "bounds":
        solver.update(x_max=[4.0, INF])
        firmware.call("set_x_bounds", None, [4.0, INF])
    status, u = firmware.step(x)
    assert status == SOLVED
    np.testing.assert_allclose(u, solver.solve(x).u0, atol=1e-4)


@pytest.mark.parametrize(
    ("problem", "x", "settings"),
    [
        (*LOOPS["quadrotor"], dict(max_iter=2)),
        (*LOOPS["priced"], {}),
        (*LOOPS["varying"], {}),
        (*LOOPS["soft"], dict(method="admm", tol=0, max_iter=4)),
        (FENCED, TOO_FAST, {}),
    ],
)
def test_its_cost_and_residuals_are_a_solutions(tmp_path, problem, x, settings):
    solver = Solver(**problem, **settings, dtype=np.float32)
    firmware, residuals = Library(tmp_path, solver), np.zeros((2, 1), np.float32)
    assert (
        firmware.call("get_residuals", *residuals) == REFUSED
        and np.isnan([*residuals.ravel(), firmware.call("get_cost")]).all()
    )
    firmware.step(x)
    plan = solver.solve(x)
    for _ in range(2):  # asking changes nothing
        assert firmware.call("get_residuals", *residuals) == 0
        assert firmware.call("get_cost") == pytest.approx(plan.cost, rel=1e-3)
        assert residuals.ravel() == pytest.approx(plan.residuals, rel=0.05, abs=2e-3)
    firmware.call("set_x_ref", x)
    assert np.isnan(firmware.call("get_cost"))


@needs_arm
@pytest.mark.parametrize("method", ["auto", "interior-point"])
def test_a_budget_holds_on_the_chip(tmp_path, method):
    code = Solver(**quadrotor(10), method=method).generate_code(tmp_path)
    states = np.random.default_rng(0).uniform(-1, 1, (30, 12)) * np.repeat([3, 0.4, 2, 3], 3)
    free, run = code.profile(np.zeros((2, 12))).instructions[1], code.profile(states, budget=60_000)
    stopped = run.status == "time_limit"
    assert stopped.sum() > 15 and run.instructions[stopped].min() >= 60_000
    assert run.instructions.max() <= 1.15 * 60_000 + 5 * free
