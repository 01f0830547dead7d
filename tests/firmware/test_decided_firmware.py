"""Searches, peaks and guarantees in firmware, against Python."""

import subprocess

import numpy as np
import pytest

from board import MAX_ITER, NUMERICAL, REFUSED, WARNINGS, Firmware, Out, needs_arm
from loops import Replay
from problems import CART, INF
from tinympc import Controller, Exclusive, Levels, Peak, Solver, Switch, simulate

JETS = dict(CART, B=CART["B"] * [1, -1], R=0.2 * np.eye(2), r=0.1, u_min=0, horizon=5)
PROBLEMS = {
    "branching": JETS | dict(constraints=[Switch(0, 0.6, min_on=2, start_cost=0.05), Exclusive([0, 1], stages=[0, 1])]),
    "sphere": JETS | dict(x_min=[-INF, -0.7], constraints=[Switch(0, min_off=2), Levels(1, [0, 0.7, 1.5])]),
    "peak": CART | dict(costs=[Peak(C=[0, -1], price=5, floor=0.2)]),
    "guarantee": CART | dict(x_min=[0.5, -INF], du_min=-1, disturbance=[0, 0.02]),
}


class Stepping(Replay):
    def fly(self, x, steps):
        """Python steps too, and so counts the runs."""
        for _ in range(steps):
            plan = self.solver.solve(x)
            self.expect("step", x, Out(plan.u0.size), results=[0, self.solver.step(x)])
            x = plan.x[1]
        self.expect("get_plan", Out(plan.x.size), Out(plan.u.size), results=[0, plan.x, plan.u], tol=5 * self.tol)
        return x


@pytest.mark.parametrize(
    ("core", "dtype", "options"),
    [pytest.param("m4f", np.float32, {}, marks=needs_arm), ("host", np.float64, dict(optimize="size"))],
)
@pytest.mark.parametrize("name", PROBLEMS)
def test_a_closed_loop(name, core, dtype, options, tmp_path):
    firmware = Stepping(tmp_path, PROBLEMS[name], dtype=dtype, **options)
    firmware.tol *= 10 if name == "guarantee" else 1  # which keeps clear of its limits in single precision
    x = firmware.fly([2, 0], 8)
    if name == "peak":
        firmware.set("cost_0_floor", [1.0], costs=[Peak(C=[0, -1], price=5, floor=1)])
        firmware.expect("set_cost_0_price", [-1.0], results=[REFUSED])
    firmware.set("x_ref", [-1.0, 0], x_ref=[-1, 0])
    firmware.fly(x, 4)
    firmware.verify(core)


def test_a_failed_or_capped_step_is_allowed_all_the_same(tmp_path):
    firmware = Replay(tmp_path, PROBLEMS["sphere"])
    firmware.expect("set_u_bounds", None, [INF, 1.5], results=[REFUSED])
    firmware.expect("step", [np.nan, 0], Out(2), results=[NUMERICAL, None])
    firmware.expect("set_max_iter", 1, results=[0])
    firmware.expect("step", [2.0, 0], Out(2), results=[MAX_ITER, None])
    for _, u in firmware.verify("host")[1::2]:
        assert u[0] in (0, 1.5) and u[1] in np.float32([0, 0.7, 1.5])


@needs_arm
def test_a_deadline_bounds_a_search(tmp_path):
    code = Solver(**PROBLEMS["branching"] | dict(horizon=12)).generate_code(tmp_path)
    x0s = np.random.default_rng(0).uniform(-1, 1, (12, 2))
    free, stopped = code.profile(x0s), code.profile(x0s, budget=30_000)
    assert stopped.instructions.max() < 120_000 < free.instructions.max() and "time_limit" in stopped.status
    assert np.all((stopped.u[:, 0] == 0) | (stopped.u[:, 0] >= np.float32(0.6))) and not stopped.u.prod(axis=1).any()


def test_a_controller_switches_as_in_python(tmp_path):
    heater = dict(
        y_op=14, u_op=0.7, u_min=0, u_max=3, u_prev=0, R_du=0.01, constraints=[Switch(0, min_on=3, min_off=2)]
    )
    controller = Controller((0.93, 0.25, 1), 10, **heater)
    run = simulate(controller, 0, 40, y_ref=17.3)
    controller.generate_code(tmp_path)
    firmware = Firmware(tmp_path)
    for y in run.y[:-1]:
        firmware.call("controller_step", y, [17.3], Out(1))
    assert [u[0] for _, u in firmware.run("host")] == run.u[:, 0].tolist() and set(run.u[:, 0]) == {0, 3}


@pytest.mark.parametrize("compiler", ["cc -std=c99 -O2", "c++ -x c++ -std=c++11"])
def test_no_warnings(compiler, tmp_path):
    Solver(**PROBLEMS["sphere"]).generate_code(tmp_path, "sphere")
    Solver(**PROBLEMS["branching"], costs=PROBLEMS["peak"]["costs"]).generate_code(tmp_path, "peak", optimize="size")
    subprocess.run([*compiler.split(), *WARNINGS, "-c", *tmp_path.glob("*.c")], cwd=tmp_path, check=True)


def test_a_problem_without_rules_has_no_search(tmp_path):
    for name, problem in (("plain", JETS), ("ruled", PROBLEMS["branching"])):
        Solver(**problem).generate_code(tmp_path, name)
        assert ("problem/search.c" in (tmp_path / f"{name}.c").read_text()) == (name == "ruled")
