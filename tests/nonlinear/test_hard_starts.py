"""Cold starts that are far from a plan, and functions or arithmetic with few digits."""

from collections import Counter

import casadi
import numpy as np
import pytest

import machines
from judge import function_of, judge
from machines import INF, compiled, symbolic
from tinympc import Model, Nonlinear, NonlinearSolver, Residual

THRUSTS = dict(horizon=30, u_min=0, u_max=10, u_ref=4.905)


def test_a_tilted_drone_rights_itself_without_a_somersault():
    solver = NonlinearSolver(compiled("drone"), Q=[5, 5, 1, 1, 1, 0.1], R=0.1, Qf=50, **THRUSTS)
    plans = solver.solve_batch(np.random.default_rng(0).uniform(-1, 1, (60, 6)) * [3, 2, np.pi, 2, 2, 3])
    assert set(plans.status) == {"solved"}
    assert np.abs(plans.x[:, -1, 2]).max() < 1


def test_a_drone_lands_from_anywhere():
    room = np.full((30, 6), INF)
    room[-1] = 0
    solver = NonlinearSolver(compiled("drone"), Q=0, R=1, x_min=-room, x_max=room, **THRUSTS)
    plans = solver.solve_batch(np.random.default_rng(0).uniform([-3, 1, -2, -2, -1, -2], [3, 3, 2, 2, 1, 2], (100, 6)))
    assert set(plans.status) == {"solved"}
    assert plans.iterations.max() < 100


def test_a_priced_band_over_a_long_horizon():
    step = function_of(lambda x, u: x + 0.2 + 0.03 * u - 0.003 * x * u - 0.001 * x * x, 1, 1)
    problem = dict(Q=0, R=0, r=1, horizon=120, u_min=0, u_max=100, x_min=17.5, x_max=19, x_price=100)
    plan = NonlinearSolver(Model.from_casadi(step), **problem).solve([25])
    assert plan.status == "solved" and plan.iterations < 50
    assert plan.cost == pytest.approx(judge(step, problem, [25], plan).best, rel=1e-5)


def test_very_firm_limits_in_float32():
    step = function_of(lambda x, u: [x[0] + 0.5 * x[1], x[1] + 0.5 * x[2], x[2] + 0.5 * u[0]], 3, 1)
    gap = function_of(lambda x: (60 - x[0] - x[1] ** 2 / 5 - 1.5 * x[1]) / (x[1] + 10), 3)
    problem = dict(Q=0, R=5, horizon=14, x_min=[-INF, 0, -3.5], x_max=[INF, INF, 1.2], x_soft=1e6)
    problem |= dict(
        costs=[Residual(gap, 3, states_only=True)], constraints=[Nonlinear(gap, 0, soft=100, states_only=True)]
    )
    starts = np.random.default_rng(0).uniform([-90, 0, 0], [55, 35, 0], (40, 3))
    single, double = (
        NonlinearSolver(Model.from_casadi(step), **problem, dtype=dtype).solve_batch(starts) for dtype in ("f4", "f8")
    )
    assert set(single.status) == {"solved"}
    np.testing.assert_allclose(single.cost, double.cost, rtol=1e-3)


@pytest.mark.parametrize("rounded", [np.float32, lambda v: v.round(6), lambda v: [float(f"{a:.6g}") for a in v]])
@pytest.mark.parametrize("draw", [machines.reacting, machines.parking])
def test_a_black_box_with_few_digits(draw, rounded):
    plant, problem, x0 = draw(np.random.default_rng(0))
    exact = compiled(plant)
    model = Model(lambda x, u: rounded(exact.step(x, u)), exact.nx, exact.nu)
    plan, best = (NonlinearSolver(m, **problem).solve(x0) for m in (model, exact))
    assert plan.status == "solved"
    assert np.abs(plan.u - best.u).max() < 0.01 * np.abs(best.u).max()
    np.testing.assert_allclose(model.linearize(x0, plan.u0)[1], exact.linearize(x0, plan.u0)[1], atol=5e-3)


def test_a_kink_is_not_taken_for_noise():
    for kink in np.linspace(0, 1e-3, 30):
        A = Model(lambda x, u, at=kink: np.sin(9 * x) + np.maximum(u - at, 0), 1, 1).linearize([0], [0])[0]
        assert A.item() == pytest.approx(9, abs=1e-7)


def test_a_residuals_jacobians_spare_its_calls():
    calls, counts = Counter(), []

    def tip(x):
        calls.update("f")
        return [x[0] + casadi.sin(x[2]) - 1, x[1]]

    for jacobians in (None, lambda x: [[1, 0, np.cos(x[2]), 0, 0, 0], np.eye(6)[1]]):
        problem = dict(THRUSTS, Q=1, R=0.1, horizon=10, costs=[Residual(tip, 5, states_only=True, jacobians=jacobians)])
        calls.clear()
        plan = NonlinearSolver(compiled("drone"), **problem).solve(np.full(6, 0.3))
        counts.append(calls["f"])
        assert plan.cost == pytest.approx(judge(symbolic("drone"), problem, np.full(6, 0.3), plan).best, rel=1e-6)
    assert counts[1] < counts[0] / 3
