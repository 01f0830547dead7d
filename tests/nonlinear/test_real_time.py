"""Steps that are prepared, and steps that are stopped and go on."""

import ctypes
import subprocess
from collections import Counter

import casadi
import numpy as np
import pytest

from board import INFEASIBLE, SOLVED, TIME_LIMIT, needs_arm
from judge import function_of, judge
from machines import INF, compiled
from tinympc import Cone, Model, NonlinearSolver, Obstacle, Residual

SWING = dict(Q=[10, 1], R=0.1, horizon=15, p=[1], u_min=-8, u_max=8)
ROAD = np.array([INF, 4, 0.6, INF])
LANE = dict(Q=[0, 1, 1, 1], R=[1, 10], horizon=15, x_ref=[0, 0, 0, 7], x_min=-ROAD, x_max=ROAD)
LANE |= dict(u_min=[-3, -0.3], u_max=[2, 0.3])


def pendulum(x, u, p):
    return [x[0] + 0.05 * x[1], x[1] + 0.05 * (u[0] / p[0] + 9.81 * casadi.sin(x[0]))]


@pytest.mark.parametrize("max_iter", [1, None])
def test_preparing_changes_no_input(max_iter):
    calls = Counter()
    model = Model(lambda *v: calls.update("f") or pendulum(*v), 2, 1, parameters=1, angles=[0])
    prepared, plain = (NonlinearSolver(model, **SWING, max_iter=max_iter) for _ in range(2))
    changes = {4: dict(p=[1.2]), 7: dict(x_ref=[0.1, 0]), 10: dict(R_du=0.01), 13: dict(u_max=0.5)}
    x, rng = np.array([0.6, 0]), np.random.default_rng(0)
    for t in range(17):
        for _ in range(1 + t % 2):
            prepared.prepare()
        for solver in (prepared, plain):
            solver.update(**changes.get(t, {}))
        calls.clear()
        reading = x + np.array([2 * np.pi * (t % 3), 0])
        u = prepared.step(reading)
        assert not calls or max_iter != 1 or t in (0, *changes)
        np.testing.assert_allclose(u, plain.step(reading), atol=1e-4)
        x = model.step(x, u, [1.2]) + 0.02 * rng.standard_normal(2)


def test_a_whole_step_reports_its_own_plan():
    step = function_of(pendulum, 2, 1, 1)
    solver = NonlinearSolver(Model.from_casadi(step), **SWING, max_iter=1)
    solver.step([0.6, 0])
    solver.prepare()
    plan = solver.solve([0.5, 0.3])
    verdict = judge(step, SWING, [0.5, 0.3], plan)
    assert plan.x[0].tolist() == [0.5, 0.3] and plan.status == "max_iter"
    assert (plan.cost, plan.residuals.primal) == pytest.approx((verdict.cost, verdict.violation))
    assert [solver.solve([0.5, 0.3]).status for _ in range(12)][-1] == "solved"


def test_an_exception_reaches_the_caller_of_prepare():
    gains = [1.0]
    solver = NonlinearSolver(Model(lambda x, u: gains[0] * x + u, 1, 1), 1, 1, 3, max_iter=1)
    u = solver.step([1])
    gains.clear()
    with pytest.raises(IndexError):
        solver.prepare()
    gains.append(1.0)
    assert solver.step([2]) == pytest.approx(2 * u)


class Chip:
    """Firmware on the host, whose clock rings at a given question."""

    def __init__(self, solver, folder, **options):
        solver.generate_code(folder, "c", np.float64, **options)
        subprocess.run(["cc", "-shared", "-fPIC", "c.c", "-o", "c.so", "-lm"], cwd=folder, check=True)
        self.library, self.nu, self.left = ctypes.CDLL(str(folder / "c.so")), solver.model.nu, INF
        self.clock = ctypes.CFUNCTYPE(ctypes.c_int)(self.rings)
        self.library.c_set_stop(self.clock)

    def rings(self):
        self.left -= 1
        return self.left < 0

    def call(self, name, *arrays):
        return getattr(self.library, f"c_{name}")(*(np.ascontiguousarray(a, float).ctypes for a in arrays))

    def step(self, x, questions=INF):
        self.left, u = questions, np.zeros(self.nu)
        return self.call("step", x, u), u


@pytest.mark.parametrize("optimize", ["speed", "size"])
def test_stopped_steps_add_up_to_the_answer(tmp_path, optimize):
    solver = NonlinearSolver(compiled("kinematic"), **LANE, constraints=[Obstacle([0, 1], [9, 0.3], 1)])
    chip = Chip(solver, tmp_path, optimize=optimize)
    for x, verdict in (([0, 1, 0.3, 6], SOLVED), ([0, -0.5, 0, 8], SOLVED), ([0, 3.6, 0.55, 9], INFEASIBLE)):
        chip.call("reset")
        status, expected = chip.step(x)
        assert status == verdict
        chip.call("reset")
        for steps in range(2000):
            status, u = chip.step(x, 0 if steps % 3 == 0 else 6 if verdict == SOLVED and steps == 1 else 80)
            assert (np.array(LANE["u_min"]) <= u).all() and (u <= LANE["u_max"]).all()
            if status != TIME_LIMIT:
                break
        assert steps > 1 and status == verdict
        np.testing.assert_allclose(u, expected, atol=1e-3)


def test_a_prepared_step_with_no_time_still_heeds_the_state(tmp_path):
    chip = Chip(NonlinearSolver(compiled("kinematic"), **LANE, max_iter=1), tmp_path)
    for _ in range(3):
        chip.step([0, 0, 0, 7])
    chip.left = 0
    assert chip.call("prepare") == 0 and chip.left == 0
    status, u = chip.step([0.7, 3, 0, 7], 0)
    assert status == TIME_LIMIT and u[1] == -0.3


def test_the_least_memory_gives_the_same_steps(tmp_path):
    """Its weights and rows are composed as they are read, and its weights' diagonals alone may vary."""
    heading = Residual(function_of(lambda x: [casadi.sin(x[2]), x[1] * x[2]], 4), [[2, 1], [1, 2]], states_only=True)
    Q = np.linspace(1, 2, 15)[:, None, None] * np.diag([0, 1.0, 1, 1])
    problem = LANE | dict(Q=Q, R_du=[0.1, 1], costs=[heading], constraints=[Cone(states=[2, 3], slope=0.04)])
    solver = NonlinearSolver(compiled("kinematic"), **problem)
    chip, x, coupled = Chip(solver, tmp_path, optimize="size"), np.array([0, 2.0, 0, 5]), Q.copy()
    coupled[:, 1, 2] = coupled[:, 2, 1] = 0.5
    for t in range(6):
        if t == 3:
            assert chip.call("set_Q_trajectory", coupled * np.linspace(1, 2, 15)[:, None, None]) == -1
            assert chip.call("set_Q_trajectory", coupled) == 0
            solver.update(Q=coupled)
        status, u = chip.step(x)
        assert status == SOLVED
        np.testing.assert_allclose(u, solver.step(x), atol=1e-4)
        assert chip.call("prepare") == 0
        x = solver.model.step(x, u)


@needs_arm
def test_a_whole_step_has_no_cliff(tmp_path):
    code = NonlinearSolver(compiled("kinematic"), **LANE, max_iter=1).generate_code(tmp_path)
    jumps = np.random.default_rng(0).uniform([0, -4.5, -0.7, 3], [0, 4.5, 0.7, 10], (60, 4))
    run = code.profile(jumps)
    assert run.instructions.max() < 30 * run.instructions.min()


def test_a_limit_that_is_out_of_reach_leaves_the_others_hard():
    """The dynamic bicycle's next position is fixed by its state, and is past the kerb."""
    limits = dict(x_max=[INF, 1, INF, 8, INF, INF], x_ref=[0, 3, 0, 12, 0, 0])
    solver = NonlinearSolver(compiled("dynamic"), [0, 1, 1, 1, 0, 0.1], [1, 20], 15, **limits, max_iter=1)
    for t in range(8):
        plan = solver.solve([0.8 * t, 1.002, 0, 8, 0, 0])
    assert plan.x[1, 1] > 1 and plan.x[2:, 1].max() < 1 + 1e-6 and plan.x[:, 3].max() < 8 + 1e-6
