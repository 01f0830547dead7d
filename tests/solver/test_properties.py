"""Whatever is called "solved" meets the optimality conditions, and whatever is called "infeasible" is so for Clarabel.

Only on unstable plants may a solver decline with "numerical": a bounded share, and where Clarabel fails too.
For a longer run: pytest tests/solver/test_properties.py --seeds 0:2000
"""

from types import SimpleNamespace

import numpy as np
import pytest

from claims import refutation, witness
from optimality import assert_multipliers
from problems import INF, random_changes, random_model, random_problem, weight
from reference import Program
from tinympc import Linear, SolveError, Solver
from units import Units

pytestmark = pytest.mark.filterwarnings("ignore:With this R_du")  # some random loops do diverge


def judge_claim(plan, problem, x0, tol=1e-5):
    """Asserts that it is true. Returns whether there is one."""
    assert not refutation(plan, problem, x0, tol)
    if plan.status != "solved":
        assert not witness(Program(problem, x0), 1e4)
    elif plan.multipliers is not None and plan.x.size < 150:
        assert_multipliers(plan, problem, x0, 10 * tol)
    return plan.status in ("solved", "infeasible")


@pytest.mark.parametrize("limits", [{}, dict(x_max=8, x_soft=100), dict(x_max=np.r_[8, np.full(99, INF)][:, None])])
def test_the_judge_refutes_a_false_conflict_on_a_plant_that_runs_away(limits):
    problem = dict(A=1.5 * np.eye(1), B=np.eye(1), Q=np.eye(1), R=np.eye(1), horizon=100, u_min=-1, u_max=1)
    claim = SimpleNamespace(status="infeasible")
    assert judge_claim(claim, problem | dict(x_max=8), [3.0])
    with pytest.raises(AssertionError, match="a plan keeps the limits"):
        judge_claim(claim, problem | limits, [3.0])


def assert_claim(plan, problem, x0):
    assert judge_claim(plan, problem, x0), plan.status


def test_degenerate_rows(any_seed, method):
    """Copies, multiples, sums and opposites of rows, rows of zeros, and rows that just touch the optimum."""
    rng, (problem, x0) = np.random.default_rng(any_seed), random_problem(any_seed, longest=10)
    nx, nu = np.shape(problem["B"])[-2:]
    first = Solver(**problem).solve(x0)
    rows = rng.standard_normal((2, nx + nu)) * (rng.random((2, nx + nu)) < 0.6)
    rows = np.vstack([rows, rows[0], 7 * rows[1], rows.sum(axis=0), -rows[0], 0 * rows[0], np.eye(nx + nu)[-1]])
    values = np.c_[first.x[:-1], first.u] @ rows.T if first.status == "solved" else np.zeros((1, len(rows)))
    cut = rng.choice([0, 0.05]) * np.array([1, 1, 1, 7, 2, -1, 0, 0])
    problem["constraints"].append(Linear(rows[:, :nx], rows[:, nx:], upper=values - cut))
    solver = Solver(**problem, method=method)
    for _ in range(2):
        assert_claim(solver.solve(x0), problem, x0)


def test_a_row_that_only_touches_its_bound_pushes_on_no_other():
    test_degenerate_rows(1470, "active-set")


def test_badly_scaled_units(any_seed, method):
    problem, x0 = random_problem(any_seed, cones=any_seed % 3 == 0, singular=any_seed % 4 == 0)
    units = Units(problem, any_seed, far_origin=any_seed % 2)
    assert_claim(units.back(Solver(**units.problem, method=method).solve(units.x(x0))), problem, x0)


def declines_on_an_unstable_plant(seed, method):
    rng = np.random.default_rng(seed)
    nx, nu, N = rng.integers(1, 7), rng.integers(1, 4), rng.integers(50, 300)
    A, B = rng.standard_normal((nx, nx)), rng.standard_normal((nx, nu))
    A *= rng.uniform(1.02, 1.5) / np.abs(np.linalg.eigvals(A)).max()
    problem = dict(A=A, B=B, Q=weight(rng, nx), R=weight(rng, nu), horizon=N, u_min=-1, u_max=1)
    if seed % 2:
        problem |= dict(x_min=np.full(nx, -8), x_max=np.full(nx, 8), x_soft=np.full(nx, rng.choice([INF, 100])))
    solver, x, declined = Solver(**problem, method=method), rng.uniform(-2, 2, nx), 0
    for _ in range(2):
        plan = solver.solve(x)
        declined += not judge_claim(plan, problem, x)
        x = plan.x[1] if plan.status == "solved" else x / 4
    return declined


def test_unstable_plants_with_long_horizons(seeds, method):
    """Saturated inputs cannot hold some of these, and their plans grow past all precision."""
    assert sum(declines_on_an_unstable_plant(seed, method) for seed in seeds) <= 0.25 * 2 * len(seeds)


def test_more_active_limits_than_the_dense_factor_holds(any_seed):
    rng = np.random.default_rng(any_seed)
    nx, nu = rng.integers(2, 6), rng.integers(2, 4)
    A, B = np.linalg.qr(rng.standard_normal((nx, nx)))[0], 0.02 * rng.standard_normal((nx, nu))
    problem = dict(A=A, B=B, Q=weight(rng, nx), R=0.01 * weight(rng, nu), horizon=rng.integers(120, 200))
    problem |= dict(u_min=-0.1, u_max=0.1, Qf=np.eye(nx))
    solver, x = Solver(**problem), 30 * np.sign(rng.standard_normal(nx))
    for _ in range(2):
        plan = solver.solve(x)
        assert sum(map(len, plan.active.values())) > solver._workspace.shape["capacity"]
        assert plan.methods[-1] == "interior-point"
        assert_claim(plan, problem, x)
        x = plan.x[1] + 0.1 * rng.standard_normal(nx)


def test_any_sequence_of_updates_steps_and_failures(any_seed, method):
    rng = np.random.default_rng(any_seed)
    nx, nu, N = rng.integers(1, 6), rng.integers(1, 4), rng.integers(2, 9)
    A, B = random_model(rng, nx, nu)
    problem = dict(A=A, B=B, Q=np.eye(nx), R=np.eye(nu), horizon=N, u_min=-0.3, u_max=0.3)
    problem |= dict(Qf=np.eye(nx)) if any_seed % 2 else {}
    solver, x = Solver(**problem, method=method), rng.uniform(-1, 1, nx)
    for action in rng.choice(["step", "target", "update", "refused", "overflow", "far", "reset"], 14):
        if action == "target":
            problem["x_ref"] = rng.standard_normal(nx)
            solver.update(x_ref=problem["x_ref"])
        elif action == "update":
            changes = random_changes(rng, A, B, N)
            try:
                solver.update(**changes)
                problem |= changes
            except ValueError as error:
                assert "Riccati" in str(error)
        elif action == "refused":
            with pytest.raises(ValueError, match="no value between"):
                solver.update(x_ref=np.ones(nx), A=2 * A, u_min=1, u_max=0)
        elif action in ("overflow", "far"):
            solver.solve(np.full(nx, 1e308 if action == "overflow" else 50))
        elif action == "reset":
            solver.reset()
        plan = solver.solve(x)
        assert_claim(plan, problem, x)
        if plan.status == "solved":
            problem["u_prev"], x = solver.step(x), plan.x[1] + 0.05 * rng.standard_normal(nx)
            np.testing.assert_allclose(problem["u_prev"], plan.u0, atol=1e-4)
        else:
            with pytest.raises(SolveError):
                solver.step(x)
            x = x / 2
