"""A running solver that is changed: it plans as a new one would, stays warm, and runs no Python."""

import pickle
from contextlib import suppress
from dataclasses import replace

import numpy as np
import pytest

from calls import python_calls
from plants import TANKS
from problems import CART, FAR, INF, economic_problem, quadrotor, random_changes, random_model, random_problem
from reference import Program, assert_optimal
from tinympc import Ball, Cone, Controller, Linear, Solver

WALL = np.eye(12)[[6, 7]]


def moved(rng, limit, N):
    """The same kind of limit with other numbers, which may come to vary, give way or vanish."""

    def jostled(value):
        value = np.asarray(value) * rng.uniform(0.8, 1.2)
        return value * rng.uniform(0.9, 1.1, (N,) + (1,) * value.ndim) if rng.random() < 0.3 else value

    if isinstance(limit, Cone):
        return replace(limit, slope=jostled(2.0))
    if isinstance(limit, Ball):
        return replace(limit, radius=jostled(0.5), center=jostled(np.full(len(limit.inputs), 0.1)))
    C = np.array(limit.C if np.ndim(limit.C) == 2 else limit.C[0])
    C[rng.integers(len(C))] *= rng.choice([1, -1.1])
    upper = np.where(rng.random(len(C)) < 0.2, INF, 0.8)
    soft = [None, None, 30.0, rng.choice([0, 5, INF], len(C))][rng.integers(4)]
    return replace(limit, C=jostled(C) if rng.random() < 0.5 else C, upper=jostled(upper), soft=soft)


def mistake(rng, nx, nu, limits):
    """Keywords of which one is refused, for its value, its shape or its effect."""
    options = [
        dict(A=np.full((nx, nx), np.nan)), dict(Q=-np.eye(nx)), dict(R=np.ones(nu + 1)), dict(u_min=1.0, u_max=0.0),
        dict(x_soft=-1.0), dict(c=np.full(nx, INF)), dict(A=3 * np.eye(nx), B=np.zeros((nx, nu)), Q=1.0, Qf=None),
        dict(A=1e200 * np.eye(nx), Q=1.0, Qf=1.0),
        dict(constraints=[replace(limits[0], lower=9.0, upper=8.0), *limits[1:]]),
    ]  # fmt: skip
    return options[rng.integers(len(options))]


@pytest.mark.parametrize("dtype", [np.float64, np.float32])
def test_any_sequence_of_updates_gives_the_plan_of_a_new_solver(any_seed, method, dtype):
    rng = np.random.default_rng(any_seed)
    nx, nu, N = rng.integers(2, 7), rng.integers(2, 4), int(rng.integers(2, 12))
    A, B = random_model(rng, nx, nu)
    limits = [Linear(rng.standard_normal((3, nx)), upper=1.0), Linear(np.ones((1, nx)), np.ones((1, nu)), upper=1.0)]
    limits += [Cone(inputs=[1, 0], slope=2), Ball(inputs=[0, 1])][: max(0, any_seed % 4 - 1)]
    problem = dict(A=A, B=B, Q=1, R=1, Qf=[None, 2][any_seed % 2], horizon=N, u_min=-0.4, u_max=0.4, constraints=limits)
    settings, tol = dict(method=method, dtype=dtype), 1e-4 if dtype is np.float64 else 2e-2
    solver, x, solved = Solver(**problem, **settings), rng.uniform(-0.3, 0.3, nx), 0
    for _ in range(25):
        changes = random_changes(rng, A, B, N)
        changes.pop("constraints", None)
        if rng.random() < 0.5:
            changes["constraints"] = [moved(rng, limit, N) for limit in limits][: rng.choice([1, 4, 4, 4, 4])]
        if rng.random() < 0.25:
            with pytest.raises(ValueError):
                solver.update(**changes | mistake(rng, nx, nu, limits))
        else:
            solver.update(**changes)
            problem |= changes
        plan, fresh = solver.solve(x), Solver(**problem, **settings).solve(x)
        assert plan.status == fresh.status
        if plan.status == "solved":
            np.testing.assert_allclose(plan.u, fresh.u, atol=tol * (1 + np.abs(fresh.u).max()))
            assert plan.cost == pytest.approx(fresh.cost, rel=tol, abs=tol)
            problem["u_prev"], x, solved = solver.step(x), plan.x[1] + 0.1 * rng.standard_normal(nx), solved + 1
        else:
            x = x / 4
    assert solved >= 5


@pytest.mark.filterwarnings("ignore:With this R_du")
@pytest.mark.parametrize("dtype", [np.float64, np.float32])
@pytest.mark.parametrize("family", [random_problem, economic_problem])
def test_a_wild_value_leaves_nothing_behind(any_seed, family, dtype):
    """Whether it is refused, or is taken and later taken back."""
    problem, x0 = family(any_seed, cones=any_seed % 4 == 0, longest=10)
    nx, nu = np.shape(problem["B"])[-2:]
    huge, tol = (1e308, 1e-5) if dtype is np.float64 else (1e29, 2e-2)
    before = Solver(**problem, dtype=dtype).solve(x0)
    for wild in (
        dict(A=huge**0.7 * np.eye(nx), Q=1.0, Qf=1.0), dict(A=np.full((nx, nx), huge**0.7), Q=1.0, Qf=None),
        dict(B=np.full((nx, nu), huge)), dict(Q=huge, Qf=huge), dict(Qf=huge**0.04), dict(Qf=huge**0.3),
        dict(R=huge, R_du=huge), dict(x_ref=huge, u_ref=-huge), dict(c=huge), {},
    ):  # fmt: skip
        solver = Solver(**problem, dtype=dtype)
        with suppress(ValueError):
            solver.update(**wild)
            solver.solve(x0 if wild else np.full(nx, huge))
            solver.update(**{name: problem.get(name) for name in wild})
        after = solver.solve(x0)
        assert after.status == before.status, wild
        assert before.status != "solved" or after.cost == pytest.approx(before.cost, rel=tol, abs=tol), wild


@pytest.mark.parametrize(
    ("family", "seed", "dtype", "wild"),
    [
        (random_problem, 80, np.float32, dict(x_ref=1e4)),
        (random_problem, 450, np.float64, dict(x_ref=1e7)),
        (random_problem, 682, np.float32, dict(x_ref=1e6)),
        (random_problem, 484, np.float32, dict(Qf=5e8)),
        (economic_problem, 294, np.float32, dict(x_ref=1e4)),
        (economic_problem, 4374, np.float32, dict(x_ref=100.0)),
        (economic_problem, 540, np.float64, dict(Qf=2e12)),
    ],
)
def test_what_a_poor_guess_leads_to_does_not_pass_for_the_optimum(family, seed, dtype, wild):
    problem, x0 = family(seed, cones=True, longest=10)
    solver = Solver(**problem | wild, dtype=dtype)
    assert solver.solve(x0).status == "solved"
    solver.update(**{name: problem.get(name) for name in wild})
    plan = solver.solve(x0)
    assert plan.status == "solved"
    np.testing.assert_allclose(plan.u, Program(problem, x0).solve().u, atol=2e-3)


@pytest.mark.parametrize("heavy", [1e4, 1e10, 1e50])
def test_the_default_terminal_weight_owes_nothing_to_the_one_before(heavy):
    problem, x0 = economic_problem(9, longest=10)
    solver = Solver(**problem | dict(Qf=heavy))
    solver.update(Qf=None)
    assert problem["costs"] and problem.get("Qf") is None
    assert_optimal(solver.solve(x0), problem, x0)


def walled(**changes):
    return quadrotor(15) | dict(constraints=[Linear(WALL, lower=-0.6, upper=0.6)]) | changes


SMALL_CHANGES = dict(
    bound=dict(u_max=2.19),
    row=dict(constraints=[Linear(WALL * [[1], [1.001]], lower=-0.6, upper=0.6)]),
    weight=dict(R=1.001 * np.eye(4)),
    model=dict(B=1.001 * quadrotor(15)["B"]),
    softness=dict(x_soft=1e7),
    another_bound=dict(du_max=50.0),
    another_constraint=dict(constraints=[*walled()["constraints"], Linear(np.ones((1, 12)), upper=99)]),
    a_schedule=dict(R=np.tile(np.eye(4), (15, 1, 1))),
)


@pytest.mark.parametrize("name", SMALL_CHANGES)
def test_the_active_set_stays_warm(name):
    solver = Solver(**walled())
    cold = solver.solve(FAR).iterations
    solver.update(**SMALL_CHANGES[name])
    plan = solver.solve(FAR)
    assert cold > 20 and plan.iterations <= 2
    assert_optimal(plan, walled(**SMALL_CHANGES[name]), FAR)


def test_it_stays_warm_along_limits_that_move_with_the_horizon():
    def corridor(t):
        half = np.where((t + np.arange(15)) % 12 < 5, 0.2, 0.6)[:, None]
        return [Linear(WALL * (1 + 1e-3 * t), lower=-half, upper=half)]

    solver, x, warm, cold = Solver(**walled()), 3 * FAR, 0, 0
    for t in range(20):
        solver.update(constraints=corridor(t))
        plan = solver.solve(x)
        warm, cold = warm + plan.iterations, cold + Solver(**walled(constraints=corridor(t))).solve(x).iterations
        x = plan.x[1]
    assert warm < cold / 3


def test_a_change_outdates_only_what_depends_on_it():
    """A small solver starts with every response, and works one out again only when a solve wants it."""

    def known(solver):
        solver._workspace.prepare_constraints()
        values = {array["path"]: array["values"] for array in solver._workspace.describe()}
        return values["solver.active_set.response_at"].reshape(15, -1).any(axis=0)[:8].tolist()

    solver = Solver(**walled())
    solver.update(u_max=2.0, x_ref=np.ones(12), A=quadrotor(15)["A"], constraints=[Linear(WALL, upper=0.3)])
    assert known(solver) == [True] * 8
    solver.update(**SMALL_CHANGES["row"])
    assert known(solver) == [True] * 7 + [False]
    solver.update(**SMALL_CHANGES["weight"])
    assert known(solver) == [False] * 8


@pytest.mark.parametrize("dtype", [np.float64, np.float32])
def test_the_usual_calls_run_no_python(dtype):
    limits = [Linear([0, 1], upper=2, soft=5), Cone(states=[1, 0], slope=9), Ball(inputs=[0], radius=3)]
    solver = Solver(**CART, R_du=1, x_max=9, x_soft=1, du_min=-5, constraints=limits, dtype=dtype)
    limits = [Linear([0.1, 1], None, -3, np.ones(8), 2), Cone(states=(1, 0), slope=8.0), Ball(inputs=[0], center=[0.1])]
    x, changes = np.array([3.0, 0]), dict(x_ref=np.ones((9, 2)), u_ref=[0.1], u_prev=0, c=None, u_max=1, x_max=[8, INF])
    changes |= dict(A=[[1, 0.1], [0, 1]], Q=[2, 1], R=np.float64(3), Qf=np.eye(2), R_du=None, x_soft=4, du_min=-4.0)
    with python_calls() as calls:
        for name, value in (changes | dict(constraints=limits)).items():
            solver.update(**{name: value})
            solver.step(x)
        u0 = solver.solve(x).u0
    assert calls == [] and u0 < 0
    with python_calls() as calls:
        solver.update(x_ref=np.ones((2, 1)))
    assert "_update" in calls


def test_a_controllers_step_runs_no_python():
    controller, y = Controller(TANKS, 10, dt=0.5, disturbances=[2], u_max=1), np.array([0.1, 0.2])
    preview = np.ones((10, 2))
    with python_calls() as calls:
        controller.step(y, 1.0, 0.5)
        controller.step([0.2, 0.3], preview, preview[:, 0])
    assert calls == []


def test_a_solution_stays_true_after_later_calls():
    problem = walled(du_max=0.5)
    solver, untouched = Solver(**problem), Solver(**problem)
    plans = [(solver.solve(x), untouched.solve(x)) for x in (FAR, 20 * np.eye(12)[6])]
    expected = [(other.active, other.conflict, other.multipliers) for _, other in plans]
    solver.update(u_max=9.0, u_prev=1.0, Q=2.0, constraints=[Linear(2 * WALL, upper=50.0)])
    solver.step(-FAR)
    for (plan, _), (active, conflict, multipliers) in zip(plans, expected, strict=True):
        assert (plan.active, plan.conflict) == (active, conflict) != ({}, {})
        np.testing.assert_array_equal(plan.multipliers.constraints, multipliers.constraints)


def test_rows_that_a_solver_has_kept_do_not_show_in_its_solutions():
    solver = Solver(**walled(du_max=0.5, x_max=50.0))
    solver.update(du_max=None, x_max=quadrotor(15)["x_max"])
    plan, fresh = solver.solve(FAR), Solver(**walled()).solve(FAR)
    for each in (plan, pickle.loads(pickle.dumps(plan))):
        assert each.active == fresh.active
        np.testing.assert_allclose(each.multipliers.constraints, fresh.multipliers.constraints, atol=1e-6)


@pytest.mark.parametrize("seed", range(12))
def test_a_changed_controller_steps_as_a_new_one_would(seed):
    rng = np.random.default_rng(seed)
    given = dict(system=TANKS, horizon=8, dt=0.5, disturbances=[2], u_op=0.5, control_horizon=[None, 3][seed % 2])
    controller = Controller(**(given := given | dict(R_du=0.1)))
    for _ in range(8):
        options = dict(
            Qy=rng.choice([0.5, 2]) * np.array([1, rng.choice([0, 3])]), R=rng.choice([0, 0.1]),
            u_max=rng.uniform(0.6, 2), u_min=rng.uniform(-1, 0), du_max=rng.uniform(0.1, 1), y_max=rng.uniform(0.5, 1),
            R_du=rng.uniform(0.1, 1), y_soft=[None, 50][rng.integers(2)], smoothing=rng.uniform(1, 2),
        )  # fmt: skip
        changes = {str(name): options[name] for name in rng.choice(list(options), 2, replace=False)} | dict(u_prev=0.5)
        controller.update(**changes)
        controller.reset()
        fresh = Controller(**(given := given | changes))
        for y in rng.uniform(0, 1, (3, 2)):
            np.testing.assert_allclose(controller.step(y, 1.2, 0.1), fresh.step(y, 1.2, 0.1), atol=1e-6)
