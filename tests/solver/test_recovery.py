"""What a step gives when the limits conflict, or when it is cut short."""

import pickle
import signal
import time

import numpy as np
import pytest

from problems import FAR, INF, quadrotor, random_problem
from reference import Program
from tinympc import Ball, Cone, Controller, Linear, Model, NonlinearSolver, SolveError, Solver, simulate

A, B = np.array([[1, 0.1], [0, 1]]), np.array([[0], [0.1]])
WALLED = dict(A=A, B=B, Q=np.diag([10.0, 1]), R=0.1 * np.eye(1), horizon=15, u_min=-2, u_max=2, x_ref=[4, 0])
WALLED |= dict(x_max=[2, INF])
TWO_CARTS = WALLED | {k: np.kron(np.eye(2), WALLED[k]) for k in "ABQR"} | dict(x_ref=[4, 0] * 2, x_max=[2, INF] * 2)
TOO_FAST = np.array([1.5, 3])
PRECISIONS = pytest.mark.parametrize("dtype", [np.float64, np.float32])


def positions_under_full_braking(x, steps):
    return x[0] + 0.1 * np.cumsum(x[1] - 0.2 * np.arange(steps))


@PRECISIONS
@pytest.mark.parametrize("x0", [[1.5, 3], [2.05, 0], [1.9, 0.9]])
def test_the_plan_is_the_cheapest_of_those_that_breach_least(x0, method, dtype):
    """Full braking gives the least position at every stage at once, so Clarabel can be given the least bounds."""
    plan = Solver(**WALLED, method=method, dtype=dtype).solve(x0)
    least = np.maximum(positions_under_full_braking(x0, 15), 2) + 1e-7
    best = Program(WALLED | dict(x_max=np.c_[least, np.full(15, INF)]), x0).solve()
    assert plan.status == "infeasible" and plan.conflict and best.status == "solved"
    np.testing.assert_allclose(plan.x[:, 0], best.x[:, 0], atol=5e-3)
    np.testing.assert_allclose(plan.u0, best.u[0], atol=2e-2)


@PRECISIONS
def test_limits_outside_the_conflict_hold(method, dtype):
    plan = Solver(**TWO_CARTS, method=method, dtype=dtype).solve([*TOO_FAST, 1, 1.6])
    assert plan.status == "infeasible" and plan.x[:, 2].max() < 2.002
    np.testing.assert_allclose(plan.u[:, 1], Program(WALLED, [1, 1.6]).solve().u[:, 0], atol=0.1)


@pytest.mark.parametrize("limit", [Linear(D=[1], lower=-1), Linear(C=[0, 0], D=[2], lower=-2), Ball(inputs=[0])])
def test_no_input_limit_gives_way(limit, method):
    plan = Solver(**WALLED, constraints=[limit], method=method).solve(TOO_FAST)
    assert plan.status == "infeasible"
    np.testing.assert_allclose(plan.u[:8], -1, atol=1e-3)


def test_a_ball_on_the_states_gives_way(method):
    plan = Solver(**WALLED | dict(x_max=None), constraints=[Ball(states=[0], radius=2)], method=method).solve(TOO_FAST)
    assert plan.status == "infeasible"
    np.testing.assert_allclose(plan.u[:8], -2, atol=1e-3)


def test_input_limits_that_conflict_leave_the_bounds(method):
    plan = Solver(**WALLED, constraints=[Linear(D=[1], lower=3)], method=method).solve([0, 0])
    assert plan.status == "infeasible" and np.abs(plan.u).max() <= 2


def test_relax_returns_that_input_and_survives_a_pickle(method):
    with pytest.raises(SolveError) as raised:
        Solver(**WALLED, method=method).step(TOO_FAST)
    solver = pickle.loads(pickle.dumps(Solver(**WALLED, method=method, relax=True)))
    np.testing.assert_array_equal(solver.step(TOO_FAST), raised.value.solution.u0)
    assert solver.status == "infeasible"


def test_a_noisy_loop_stays_at_the_wall(method):
    run = simulate(Solver(**WALLED, method=method, relax=True), [0, 0], 200, measurement_noise=[2e-3, 0])
    assert "infeasible" in list(run.status) and run.x[:, 0].max() < 2.02 and run.x[-1, 0] > 1.95


def test_a_controller_keeps_its_input_bounds_and_lets_the_output_go(method):
    lag = ([[0.9]], [[0.1]], [[1.0]])
    controller = Controller(lag, 10, u_min=-1, u_max=1, y_max=0.5, y_soft=INF, relax=True, method=method, u_prev=0)
    assert controller.step(3.0, 0.4) == pytest.approx(-1, abs=1e-3) and controller.status == "infeasible"
    with pytest.raises(SolveError) as raised:
        Controller(lag, 10, u_min=-1, u_max=1, y_max=0.5, y_soft=INF, method=method).step(3.0, 0.4)
    np.testing.assert_allclose(raised.value.solution.u[:5], -1, atol=1e-3)


def nonlinear_cart(**more):
    keywords = {name: value for name, value in WALLED.items() if name not in "AB"}
    return NonlinearSolver(Model(lambda x, u: A @ x + B @ u, 2, 1), **keywords, **more)


@pytest.mark.parametrize("planning", ["sqp", "al-ilqr"])
def test_a_nonlinear_solver_brakes_within_its_input_rows(planning):
    solver = nonlinear_cart(constraints=[Linear(D=[1], lower=-1)], relax=True, method=planning)
    assert solver.step(TOO_FAST) == pytest.approx(-1, abs=1e-3) and solver.status == "infeasible"


@PRECISIONS
def test_any_cap_is_exact_and_keeps_the_input_limits(any_seed, method, dtype):
    rng, (problem, x0) = np.random.default_rng(any_seed), random_problem(any_seed, singular=any_seed % 3 == 0)
    nu = np.shape(problem["B"])[-1]
    D = rng.standard_normal((4, nu)) * 10 ** rng.uniform(-1, 1, nu)
    limits = [Linear(D=D, upper=0.05), Ball(inputs=range(nu), radius=0.3), Cone(inputs=range(nu), slope=0.5)]
    limits = limits[: 1 + any_seed % 3 if nu > 1 else 1]
    problem |= dict(constraints=limits, u_min=-1, u_max=1, du_min=None, du_max=None)
    for cap in (1, 2, 3, 7, 20):
        solver = Solver(**problem, method=method, dtype=dtype, max_iter=cap)
        for x in (x0, -3 * x0, x0):
            plan = solver.solve(x)
            assert plan.iterations <= cap and (plan.u @ D.T).max() <= 0.05 + 2e-3
            assert len(limits) < 2 or np.linalg.norm(plan.u, axis=1).max() <= 0.3 + 1e-3
            assert len(limits) < 3 or (np.linalg.norm(plan.u[:, :-1], axis=1) <= 0.5 * plan.u[:, -1] + 1e-3).all()


def test_a_warm_start_that_is_all_wrong_keeps_the_cap():
    solver = Solver(**quadrotor(20), max_iter=3)
    for x in [FAR] * 30 + [FAR / 3, -FAR]:
        assert solver.solve(x).iterations <= 3


def endless(**settings):
    return Solver(**quadrotor(200), method="admm", tol=0, max_iter=10**9, **settings)


def test_a_time_limit_ends_a_solve_that_would_not():
    solver = endless(time_limit=0.01)
    u = solver.step(FAR)
    assert solver.status == "time_limit" and (u <= quadrotor(200)["u_max"]).all()
    assert "time_limit" in solver.solve(FAR).message
    assert list(solver.solve_batch([FAR, FAR]).status) == ["time_limit"] * 2
    assert Solver(**quadrotor(20), time_limit=60).solve(FAR).status == "solved"


def test_a_time_limit_on_the_other_solvers():
    assert nonlinear_cart(time_limit=1e-9).solve([0, 0]).status == "time_limit"
    controller = Controller((A, B, [[1, 0]]), 20, u_max=0.1, time_limit=1e-9)
    assert controller.step(0, 100) <= 0.1 and controller.status == "time_limit"


@pytest.mark.parametrize("keywords", [dict(time_limit=0), dict(time_limit=np.nan), dict(relax="no")], ids=str)
def test_bad_settings_are_named(keywords):
    with pytest.raises((ValueError, TypeError), match=next(iter(keywords))):
        Solver(**WALLED, **keywords)


def slow_nonlinear():
    def step(x, u):
        time.sleep(1e-3)
        return A @ x + B @ u

    return NonlinearSolver(Model(step, 2, 1), Q=1, R=1, horizon=500)


@pytest.mark.skipif(not hasattr(signal, "setitimer"), reason="needs POSIX timers")
@pytest.mark.parametrize(
    "make, call, x",
    [
        (endless, "step", FAR),
        (endless, "solve_batch", [FAR] * 50),
        (slow_nonlinear, "solve_batch", [[1, 0]] * 1000),
    ],
)
def test_a_signal_stops_it_and_leaves_it_usable(make, call, x):
    solver, before = make(), signal.signal(signal.SIGALRM, signal.default_int_handler)
    try:
        for _ in range(2):
            signal.setitimer(signal.ITIMER_REAL, 0.1)
            with pytest.raises(KeyboardInterrupt):
                getattr(solver, call)(x)
    finally:
        signal.setitimer(signal.ITIMER_REAL, 0)
        signal.signal(signal.SIGALRM, before)
