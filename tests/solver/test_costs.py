"""Prices, costs on outputs, general cones and stages, against Clarabel and the optimality conditions."""

import pickle
from collections import Counter
from dataclasses import replace

import numpy as np
import pytest

from calls import python_calls
from optimality import assert_multipliers
from problems import CART, INF, economic_problem
from reference import Program, assert_optimal
from tinympc import Ball, Cone, Linear, Model, NonlinearSolver, Output, SolveError, Solver, qp, simulate

pytestmark = pytest.mark.filterwarnings("ignore:With this R_du")

KINDS = {
    "quadratic": {},
    "cones": dict(cones=True),
    "linear": dict(linear=True),
    "conic": dict(linear=True, cones=True),
}
NOTHING = np.zeros((1, 1))
STORE = dict(
    A=np.eye(1), B=np.array([[0.9, -1.1]]), Q=NOTHING, Qf=NOTHING, R=np.zeros((2, 2)), horizon=12,
    u_min=0.0, u_max=1.0, x_min=0.0, x_max=3.0,
)  # fmt: skip


def tariff(t):
    return np.outer(2 + np.sin((t + np.arange(12)) / 2), [1, -1])


def is_claimed(plan, problem, x0, tol):
    """Asserts that a claim is true, as far as Clarabel can tell."""
    program = Program(problem, x0)
    best = program.solve()
    if plan.status == "numerical" or best.status == "unknown":
        return plan.status != "numerical"
    assert plan.status == best.status
    if plan.status == "solved":
        (cost, breach), size = program.judge(plan.x, plan.u), 1 + np.abs(best.x).max() + np.abs(best.u).max()
        least = program.judge(best.x, best.u)[0]
        assert breach <= tol * size
        assert [cost, plan.cost] == pytest.approx([least, least], rel=10 * tol, abs=10 * tol * size)
    return True


@pytest.mark.parametrize(("dtype", "tol", "declined"), [(np.float64, 1e-5, 0.002), (np.float32, 1e-3, 0.04)])
@pytest.mark.parametrize("kind", KINDS)
def test_random_loops(seeds, kind, method, dtype, tol, declined):
    counts = Counter()
    for seed in seeds:
        problem, x = economic_problem(seed, **KINDS[kind], longest=12)
        solver = Solver(**problem, method=method, dtype=dtype)
        for _ in range(2):
            plan = solver.solve(x)
            counts[plan.status if is_claimed(plan, problem, x, tol) else "declined"] += 1
            x = plan.x[1].astype(float) if plan.status == "solved" else x / 3
    assert counts["declined"] <= declined * counts.total() and counts["solved"] > counts.total() / 2


@pytest.mark.parametrize("seed", range(16))
def test_multipliers(seed, method):
    problem, x0 = economic_problem(seed, cones=seed % 2, linear=seed % 3 == 0, longest=7)
    problem |= dict(u_min=-1.0, u_max=1.0, du_min=None, du_max=None, x_price=2.0)
    plan = Solver(**problem, method=method).solve(x0 / 3)
    assert_optimal(plan, problem, x0 / 3, unique=False)
    if plan.status == "solved":
        assert_multipliers(plan, problem, x0 / 3, 1e-4)


@pytest.mark.parametrize("seed", range(12))
def test_pickles_and_the_sparse_program_state_the_same_problem(seed):
    problem, x0 = economic_problem(seed, cones=seed % 3 == 0, longest=8)
    problem |= dict(u_min=-1.0, u_max=1.0)
    solver = pickle.loads(pickle.dumps(Solver(**problem)))
    assert_optimal(plan := solver.solve(x0), problem, x0, unique=False)
    if seed % 3:
        found = qp.solve(*solver.to_qp(x0))
        assert found.status == plan.status
        x, u, _ = np.split(found.x, np.cumsum([plan.x.size, plan.u.size]))
        assert plan.status != "solved" or Program(problem, x0).judge(x, u)[0] == pytest.approx(plan.cost, 1e-5, 1e-5)


def test_a_linear_program_stays_warm_in_a_loop(method):
    solver, x, warm, cold = Solver(**STORE, r=tariff(0), method=method), np.ones(1), 0, 0
    for t in range(20):
        solver.update(r=tariff(t))
        assert_optimal(plan := solver.solve(x), STORE | dict(r=tariff(t)), x, unique=False)
        warm, cold = warm + plan.iterations, cold + Solver(**STORE, r=tariff(t), method=method).solve(x).iterations
        x = plan.x[1]
    assert warm < cold


@pytest.mark.parametrize("unit", [1e-9, 1e9])
def test_the_currency_does_not_matter(unit, method):
    solver = Solver(**STORE, r=tariff(0), method=method)
    plan = solver.solve([1])
    solver.update(r=unit * tariff(0))
    assert solver.solve([1]).cost == pytest.approx(unit * plan.cost, rel=1e-5)


@pytest.mark.parametrize("dtype", [np.float64, np.float32])
def test_unbounded(method, dtype):
    spill = [Linear(C=[1], upper=1, price=0.1)]
    solver = Solver(0.5, 1, 0, 0, 5, r=-1, u_min=0, constraints=spill, method=method, dtype=dtype, relax=True)
    with pytest.raises(SolveError, match=r'"unbounded".*no least value'):
        solver.step([0])
    solver.update(constraints=[replace(spill[0], price=5)])
    assert solver.step([0]) == pytest.approx([1], abs=1e-3)


def test_a_high_price_is_an_exact_penalty_and_gives_way_where_it_must(method):
    walled = CART | dict(x_ref=[3, 0], x_max=[1, INF])
    solver = Solver(**walled, x_price=1e6, method=method)
    np.testing.assert_allclose(solver.solve([0, 0]).u, Program(walled, [0, 0]).solve().u, atol=1e-5)
    assert Program(walled, [0.9, 2]).solve().status == "infeasible"
    assert solver.step([0.9, 2]) == pytest.approx([-1.5], abs=1e-5) and solver.status == "solved"


def test_a_conflict_names_only_the_stages_at_which_a_limit_holds():
    goal = Ball(C=np.eye(2), center=[9, 0], radius=0.1, stages=[-1])
    plan = Solver(**CART, constraints=[Linear(C=[1, 0], upper=-5, price=1), goal]).solve([0, 0])
    assert plan.conflict.keys() <= {"constraints[1]", "u_max[0]", "u_min[0]"} and plan.conflict["constraints[1]"] == [8]
    assert plan.u0 == pytest.approx([1.5], abs=1e-3)


def test_an_infinite_tail_counts_prices_and_outputs():
    N, long = 5, 500
    costs = [Output(np.array([[1, 0.5]]), target=2.0), Output(np.array([[0, 1.0]]), np.array([[0.3]]), 2.0, 0.4)]
    problem = CART | dict(q=[0.3, -0.1], r=[0.1], R_du=np.eye(1), costs=costs, u_min=None)
    endless = problem | dict(horizon=long, u_max=np.where(np.arange(long) < N, 0.3, INF)[:, None])
    solver, best = Solver(**problem | dict(horizon=N, u_max=0.3), Qf="infinite"), Program(endless, [0, 0]).solve()
    np.testing.assert_allclose(solver.solve([0, 0]).u, best.u[:N], atol=1e-6)
    np.testing.assert_allclose(qp.solve(*solver.to_qp([0, 0])).x[-N:], best.u[:N, 0], atol=1e-5)


def with_everything(rng):
    def about(value):
        return np.asarray(value) * rng.uniform(0.7, 1.3, np.shape(value))

    stages = rng.permutation(8)[:4].tolist()
    limits = [
        Linear(about([[1.0, 1]]), upper=about([0.5]), price=about(2.0), soft=about(3.0), stages=stages),
        Cone(C=about([[0, 1.0], [1, 0]]), offset=about([0, 1.0]), slope=about(0.3), price=about(4.0), stages=stages),
        Ball(C=about([[1.0, 0]]), D=about([[0.5]]), radius=about(0.4), center=about([0.2]), soft=about(5.0)),
    ]
    costs = [Output(about([[1.0, 0.2]]), about([[0.1]]), about(2.0), about(np.ones((8, 1))), stages)]
    return dict(q=about([0.1, -0.2]), r=about(np.ones((8, 1))), x_price=about(3.0), constraints=limits, costs=costs)


@pytest.mark.slow
def test_updates_take_them_all_and_run_no_python(method):
    rng = np.random.default_rng(0)
    problem = CART | dict(x_max=[0.6, INF]) | with_everything(rng)
    solver = Solver(**problem, method=method, tol=1e-8)
    for name, value in [item for _ in range(3) for item in with_everything(rng).items()]:
        with python_calls() as calls:
            solver.update(**{name: value})
            plan = solver.solve([0.2, 0.9])
        assert calls == []
        assert_optimal(plan, problem := problem | {name: value}, [0.2, 0.9])


def test_they_can_come_and_go(method):
    problem, extras = CART | dict(x_max=[0.6, INF], x_soft=9), with_everything(np.random.default_rng(1))
    solver = Solver(**problem, method=method)
    for name, value in [*extras.items(), *((name, () if name[0] == "c" else None) for name in extras)]:
        solver.update(**{name: value})
        assert_optimal(solver.solve([0.2, 0.9]), problem := problem | {name: value}, [0.2, 0.9])


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        (dict(q=[1, 2, 3]), r"q has shape \(3,\)"),
        (dict(r=np.nan), "r is nan"),
        (dict(x_price=-1), "x_price has the price -1"),
        (dict(constraints=[Linear([1, 0], upper=1, price=-2)]), r"constraints\[0\].price has the price -2"),
        (
            dict(constraints=[Linear([1, 0], upper=1, stages=[8])]),
            r"constraints\[0\].stages\[0\] is 8, which is outside",
        ),
        (dict(constraints=[Linear([1, 0], upper=1, stages=[True])]), r"stages\[0\] is True.*flatnonzero"),
        (dict(constraints=[Ball(C=np.eye(2), center=[1, 2, 3])]), r"constraints\[0\].center has shape"),
        (dict(constraints=[Cone(states=[0, 1], C=np.eye(2))]), r"constraints\[0\] needs states or inputs"),
        (dict(constraints=[Output([1, 0])]), "An Output or a Peak goes in costs"),
        (dict(costs=[Output(np.eye(2), weight=[[1, 2], [2, 1]])]), r"costs\[0\].weight is not positive semidefinite"),
        (dict(costs=[Output([1, 0], weight=-1)]), r"costs\[0\].weight is not positive semidefinite"),
        (dict(costs=[Output([1, 0], stages=[-9])]), r"costs\[0\].stages\[0\] is -9"),
        (dict(costs=[Output([1, 0, 0])]), r"costs\[0\].C has shape"),
        (dict(costs=[Output()]), r"costs\[0\] has neither C nor D"),
    ],
)
def test_a_mistake_is_named_and_changes_nothing(changes, message):
    problem = CART | dict(r=0.1, x_price=1, costs=[Output([1, 0])], constraints=[Linear([1, 0], upper=1, price=2)])
    solver = Solver(**problem)
    before = solver.solve([2, 0]).u
    for call, given in ((Solver, problem), (solver.update, dict(x_ref=[5, 5]))):
        with pytest.raises((ValueError, TypeError), match=message):
            call(**given | changes)
    np.testing.assert_allclose(solver.solve([2, 0]).u, before, atol=1e-9)


def test_simulate_previews_prices():
    wanted = np.c_[np.sin(np.arange(20.0)), np.zeros(20)]
    run = simulate(Solver(**CART), [0, 0], 3, q=wanted, r=lambda t: t / 9, preview=True)
    for k in range(3):
        problem = CART | dict(q=wanted[k + 1 : k + 9], r=np.arange(k, k + 8)[:, None] / 9)
        np.testing.assert_allclose(run.u[k], Program(problem, run.x[k]).solve().u[0], atol=1e-6)


@pytest.mark.parametrize("limit", [Cone(C=np.eye(2)), Cone(states=[0, 1], soft=1)])
def test_the_nonlinear_solver_refuses_what_it_cannot_state(limit):
    with pytest.raises(ValueError, match=r"constraints\[0\]"):
        NonlinearSolver(Model(lambda x, u: x + u, 2, 1), 1, 1, 3, constraints=[limit])
