"""Loops with `invariant` or `disturbance` keep their limits for ever, on random plants and under the worst pushes."""

import importlib
import pickle
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from scipy.io import savemat
from scipy.linalg import null_space, solve_discrete_are
from scipy.optimize import linprog

import tinympc
from problems import CART, INF
from tinympc import Cone, Linear, Output, Solver, _cli
from tinympc._guarantees.end_set import find_end_set
from tinympc._guarantees.plant import Plant
from tinympc._guarantees.tube import find_tubes

WALLED = CART | dict(horizon=4, x_max=[2, INF])
WIND = [0, 0.05]


def random_plant(seed):
    """Some are unstable, and some have one-sided limits alone. Units and origins are far apart."""
    rng = np.random.default_rng(seed)
    nx, nu = rng.integers(1, 5), rng.integers(1, 3)
    A, B = tinympc.discretize(rng.normal(size=(nx, nx)) - 0.5 * np.eye(nx), rng.normal(size=(nx, nu)), 0.2)
    units, origin, u_origin = 10 ** rng.uniform(-2, 2, nx), rng.normal(size=nx) * (seed % 2), rng.normal(size=nu)
    A, B, origin = A * units[:, None] / units, B * units[:, None], 10 * origin * units
    problem = dict(
        A=A, B=B, c=origin - A @ origin - B @ u_origin, Q=np.diag(units**-2.0), R=rng.uniform(0.1, 3) * np.eye(nu),
        horizon=int(rng.integers(1, 8)), u_prev=u_origin, u_ref=u_origin,
        x_max=origin + units * np.where(rng.random(nx) < 0.7, rng.uniform(0.5, 2, nx), INF),
        x_min=origin - units * np.where(rng.random(nx) < 0.4, rng.uniform(0.5, 2, nx), INF),
    )  # fmt: skip
    problem |= dict(u_min=u_origin - 1, u_max=u_origin + 2) if seed % 5 else {}
    problem |= dict(du_max=0.5, du_min=-0.7) if seed % 3 == 0 else {}
    return problem, origin, units


@pytest.mark.parametrize("windy", [False, True])
def test_once_solved_always_solved(any_seed, windy):
    problem, x, units = random_plant(any_seed)
    rng, origin, E = np.random.default_rng(0), x, windy * 0.02 * problem["B"]
    solver = Solver(**problem, invariant=True, disturbance=E if windy else None)
    for step in range(400):
        if step % 40 == 0:
            solver.update(x_ref=origin + 5 * units * rng.normal(size=len(x)))
            push = np.sign(rng.normal(size=E.shape[1]))
        x = problem["A"] @ x + problem["B"] @ solver.step(x) + problem["c"] + E @ push * (1 if step % 80 < 60 else -1)
        assert solver.status == "solved"
        assert (np.maximum(x - problem["x_max"], problem["x_min"] - x) < 1e-6 * units).all()


def test_far_from_its_limits_it_is_the_regulator():
    problem = CART | dict(R_du=np.eye(1), u_min=-99, u_max=99, x_ref=[0.3, 0], u_prev=0.2)
    np.testing.assert_allclose(
        Solver(**problem, invariant=True).solve([1, 0]).u, Solver(**problem, Qf="infinite").solve([1, 0]).u, atol=2e-3
    )


def test_it_rests_at_the_best_point_for_a_reference_that_is_no_rest_point():
    A, B = np.array([[0.9, 0.2], [0, 0.8]]), np.array([[0.0], [0.3]])
    W, wanted = np.diag([2, 1, 0.5]), np.array([1, -1, 0.4])
    rests = null_space(np.c_[A - np.eye(2), B])
    best = rests @ np.linalg.solve(rests.T @ W @ rests, rests.T @ W @ wanted)
    solver = Solver(A, B, W[:2, :2], W[2, 2], 3, x_ref=wanted[:2], u_ref=wanted[2], u_max=5, u_min=-5, invariant=True)
    np.testing.assert_allclose(tinympc.simulate(solver, [0, 0], 200).x[-1], best[:2], atol=1e-6)


def test_its_margin_is_that_of_the_regulator():
    A, B, Q, R = (CART[name] for name in "ABQR")
    P = solve_discrete_are(A, B, Q, R)
    closed = A - B @ np.linalg.solve(R + B.T @ P @ B, B.T @ P @ A)
    margin = sum(abs(np.linalg.matrix_power(closed, k)[0, 1]) * WIND[1] for k in range(300))
    calm = tinympc.simulate(Solver(**WALLED, x_ref=[9, 0], disturbance=WIND), [0, 0], 200)
    assert 0 < 2 - calm.x[-1, 0] <= 1.02 * margin


def test_a_soft_limit_is_paid_for_at_rest_too():
    solver = Solver(**WALLED, x_soft=[27, INF], x_ref=[3, 0], invariant=True)
    assert tinympc.simulate(solver, [0, 0], 200).x[-1, 0] == pytest.approx((3 * 3 + 27 * 2) / 30, rel=0.02)


def test_a_filter_changes_only_what_is_unsafe():
    solver, x, changes = Solver(**WALLED | dict(Q=0), u_ref=0.2, disturbance=WIND), np.zeros(2), []
    for _ in range(150):
        u = solver.step(x)
        x = CART["A"] @ x + CART["B"] @ u + WIND
        changes.append(abs(u[0] - 0.2))
        assert x[0] <= 2 + 1e-8
    assert max(changes[:3]) < 1e-5 and x[0] > 1.8


def test_a_filter_passes_a_wish_that_is_safe_now_but_could_not_be_held():
    solver = Solver(**WALLED | dict(Q=0, horizon=10, x_max=[2, 0.5]), u_ref=1.2, invariant=True)
    assert solver.step([0, 0]) == pytest.approx(1.2, abs=0.15)


@pytest.mark.parametrize("disturbance", [None, [0, 0.002]])
def test_a_slow_feedback_gets_a_small_set_that_is_invariant(disturbance):
    A, B = tinympc.discretize([[0, 1], [0, 0]], [0, 1], 0.02)
    solver = Solver(A, B, 1, 1, 3, u_min=-1, u_max=1, x_min=[-1, -0.7], x_max=[2, 0.5])
    E = np.zeros((2, 0)) if disturbance is None else np.diag(disturbance)
    plant = Plant(solver._stated, solver._sizes, E, "float64")
    tube = next(find_tubes(plant))
    M, lower, upper, *_ = find_end_set(plant, tube)
    assert len(M) < 70

    G, h = np.r_[M, -M[lower > -INF]], np.r_[upper, -lower[lower > -INF]]
    push = np.abs(G[:, :2] @ np.linalg.matrix_power(tube.closed, 3) @ plant.E).sum(axis=1)
    for row, room in zip(np.c_[G[:, :2] @ tube.closed, G[:, 2:]], h - push, strict=True):
        assert -linprog(-row, G, h, bounds=(None, None)).fun <= room + 1e-7


@pytest.mark.parametrize("side, name", [(1, "x_max[0]"), (-1, "x_min[0]")])
def test_a_conflict_after_the_horizon_names_its_side(side, name):
    solver = Solver(**WALLED | dict(x_min=[-2, -INF], u_min=-1, u_max=1), invariant=True)
    names = str(solver.solve([0, side * 2.5]).conflict)
    assert name in names
    assert ("x_min[0]" in names) != ("x_max[0]" in names)


@pytest.mark.parametrize("Q", [0, 1e-6])
def test_a_plant_that_rings_for_long_gets_a_set_of_few_rows(Q):
    A, B = tinympc.discretize([[0, 1], [-9, -0.1]], [0, 3], 0.1)
    solver = Solver(A, B, Q, 1, 4, u_min=-1, u_max=1, du_max=0.3, x_max=[0.25, INF], u_ref=1, invariant=True)
    assert solver._workspace.layout.end_rows < 500
    assert 0.2 < tinympc.simulate(solver, [0, 0], 100).x[:, 0].max() < 0.25 + 1e-8


def test_a_conflict_after_the_horizon_names_its_limit():
    plan = Solver(**WALLED, invariant=True, names={"x": ["place", "speed"]}).solve([-1, 3.5])
    assert plan.status == "infeasible" and plan.u0[0] == pytest.approx(-1.5, abs=1e-4)
    assert plan.conflict["x_max[0]"] == [4] and "x_max[0] (place) at step 4 and after" in plan.message
    assert "make it soft with a weight in x_soft" in plan.message
    assert pickle.loads(pickle.dumps(plan)).conflict == plan.conflict


def test_the_solver_shows_its_problem_as_stated():
    solver = Solver(**WALLED, constraints=[Linear([1, 1], upper=3)], disturbance=WIND, x_ref=[9, 0])
    plan, copy = solver.solve([1.5, 0.3]), pickle.loads(pickle.dumps(solver))
    assert len(plan.multipliers.constraints) == 1 and plan.gains is None and "x_max[0]" in plan.active
    np.testing.assert_allclose(copy.solve([1.5, 0.3]).u, plan.u, atol=1e-9)
    np.testing.assert_allclose(solver.solve_batch([[1.5, 0.3]], x_ref=[[9, 0]]).u[0], plan.u, atol=1e-9)
    solver.update(disturbance=None)
    plain = Solver(**WALLED, constraints=[Linear([1, 1], upper=3)], x_ref=[9, 0])
    np.testing.assert_allclose(solver.solve([1.5, 0.3]).u, plain.solve([1.5, 0.3]).u, atol=1e-9)
    plain.update(disturbance=WIND)
    np.testing.assert_allclose(plain.solve([1.5, 0.3]).u, plan.u, atol=1e-9)


def test_the_set_is_worked_out_again_only_for_a_change():
    solver = Solver(**WALLED, invariant=True)
    workspace = solver._workspace
    solver.update(x_max=[2, INF], x_ref=np.array([[1], [0]]))
    assert solver._workspace is workspace
    solver.update(x_max=[1, INF])
    assert solver._workspace is not workspace


def test_simulate_draws_from_the_set_and_shows_the_tightened_limits():
    solver = Solver(**WALLED, x_ref=[9, 0], disturbance=WIND)
    for kind in ("uniform", "corners"):
        run = tinympc.simulate(solver, [0, 0], 60, disturbance=kind, seed=1)
        pushes = np.abs(run.x[1:] - run.x[:-1] @ CART["A"].T - run.u @ CART["B"].T)
        assert (pushes <= np.add(WIND, 1e-12)).all() and np.allclose(pushes, WIND) == (kind == "corners")
    figure = run.plot()
    (line,) = (line for line in figure.axes[0].lines if line.get_label() == "tightened limit")
    assert 1.9 < line.get_ydata()[0] < 2
    plt.close(figure)
    with pytest.raises(ValueError, match="needs a Solver that has one"):
        tinympc.simulate(Solver(**WALLED), [0, 0], 5, disturbance="corners")


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        (dict(disturbance=[0, 0.4]), r"disturbance leaves no rest point any room inside u_m"),
        (dict(disturbance=-1), "disturbance is -1; expected bounds of zero or more"),
        (dict(disturbance=np.ones((3, 1))), "a matrix of 2 rows"),
        (dict(invariant="yes"), "invariant is 'yes'"),
        (dict(u_min=0.1), r"no rest point strictly inside u_min\[0\]"),
        (dict(c=[0, 1], B=[0.1, 0]), "No feedback brings A and B to rest"),
        (dict(x_max=np.c_[[1, 2, 2, 2], [9] * 4]), "x_max varies over the horizon"),
        (dict(constraints=[Cone(states=[0, 1])]), "is a Cone"),
        (dict(costs=[Output([1, 0])]), "of the class Output"),
        (dict(r=1), "r is a price"),
    ],
)
def test_a_refusal_names_its_cause_and_changes_nothing(change, cause):
    solver = Solver(**WALLED, invariant=True, x_ref=[9, 0])
    before = solver.solve([1, 1]).u
    with pytest.raises((ValueError, TypeError), match=cause):
        solver.update(**change)
    np.testing.assert_allclose(solver.solve([1, 1]).u, before, atol=1e-9)


def test_what_would_void_the_promise_is_refused(tmp_path):
    solver = Solver(**WALLED, invariant=True)
    for call in (
        lambda: solver.gradients([0, 0]),
        lambda: solver.to_qp([0, 0]),
        lambda: solver.solve_batch([[0, 0]], u_max=[1]),
        lambda: solver.generate_code(tmp_path, runtime_model=True),
    ):
        with pytest.raises(ValueError, match="invariant"):
            call()
    solver.generate_code(tmp_path)
    assert "_bounds" not in (tmp_path / "controller.h").read_text()


def test_a_disturbance_goes_by_name_and_a_column_from_matlab_is_refused(tmp_path, capsys):
    names, labelled = {"x": ["place", "speed"]}, pd.Series(dict(speed=WIND[1], place=0))
    plans = [
        Solver(**WALLED, x_ref=[9, 0], names=names, disturbance=given).solve([1.8, 0]).u
        for given in (WIND, labelled, labelled.to_frame("gust"))
    ]
    np.testing.assert_allclose(plans[1:], [plans[0]] * 2, atol=1e-9)
    for disturbance, status in ((np.c_[WIND], 2), (np.c_[WIND].T, 0)):
        savemat(tmp_path / "axis.mat", WALLED | dict(disturbance=disturbance, x0=[0, 0]))
        assert _cli.main(["solve", str(tmp_path / "axis.mat")]) == status
    assert "could be bounds or a matrix" in capsys.readouterr().err


@pytest.mark.parametrize("dtype", ["float64", "float32"])
def test_the_interior_point_method_keeps_a_filter_feasible_at_a_wall(dtype, monkeypatch):
    """A quadrotor that brakes as late as it may leaves each step next to no room inside its constraints."""
    monkeypatch.syspath_prepend(Path(__file__).parents[2] / "examples/firmware")
    fly = importlib.import_module("fly")
    (A, B, c), hover = fly.quadrotor(0.04), fly.MASS * fly.GRAVITY / 4
    room, pilot = np.r_[2, 2, 1, 0.35, 0.35, np.full(7, INF)], tinympc.lqr(A, B, np.repeat([0.3, 2, 0.3, 0.1], 3), 1)[0]
    limits = dict(u_min=0, u_max=2.2, x_min=-room, x_max=room, invariant=True)
    solver = Solver(A, B, Q=0, R=1, horizon=8, c=c, u_ref=hover, **limits, method="interior-point", dtype=dtype)
    for far in (2.7, 3, 3.3, 3.6):
        x = np.zeros(12)
        for t in range(260):
            solver.update(u_ref=hover + pilot @ (np.eye(12)[0] * (1 if t < 125 else far) - x))
            x = A @ x + B @ solver.step(x) + c
            assert x[0] <= 2 + 2e-4
