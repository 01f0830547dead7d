"""Constraints on the last stage alone, which have rows only there."""

from collections import Counter

import numpy as np
import pytest

from claims import refutation
from optimality import assert_multipliers
from problems import CART, random_problem
from reference import assert_optimal
from tinympc import Linear, Solver

pytestmark = pytest.mark.filterwarnings("ignore:With this R_du")


def terminal_set(rng, nx, nu, size, **more):
    m = rng.integers(1, 40)
    D = rng.standard_normal((m, nu)) / 4 if rng.random() < 0.3 else None
    penalty = [{}, {}, dict(soft=30.0), dict(price=2.0)][rng.integers(4)]
    return Linear(
        rng.standard_normal((m, nx)), D, upper=size * rng.uniform(0.3, 1, m), **dict(stages=[-1]) | penalty | more
    )


@pytest.mark.parametrize(("dtype", "tol", "declined"), [(np.float64, 1e-5, 0), (np.float32, 1e-3, 0.03)])
def test_random_loops(seeds, method, dtype, tol, declined):
    counts = Counter()
    for seed in seeds:
        (problem, x), rng = random_problem(seed, singular=seed % 7 == 0, longest=14), np.random.default_rng([seed, 2])
        limits, sizes = problem["constraints"], np.shape(problem["B"])[-2:]
        problem["constraints"] = [terminal_set(rng, *sizes, 1), *limits, terminal_set(rng, *sizes, 2)]
        solver = Solver(**problem, method=method, dtype=dtype)
        for _ in range(3):
            plan = solver.solve(x)
            assert refutation(plan, problem, x, tol) is None, seed
            counts[plan.status if plan.status in ("solved", "infeasible") else "declined"] += 1
            if plan.status == "solved":
                counts["active"] += bool(solver._workspace.layout.end_rows and plan.multipliers.constraints[0].any())
            x = plan.x[1].astype(float) if plan.status == "solved" else x / 3
    assert counts["declined"] <= declined * 3 * len(seeds) and counts["active"] > len(seeds) / 3


def octagon(radius=0.3, turn=0.1, **more):
    angles = turn + np.arange(8) * np.pi / 4
    return Linear(np.c_[np.cos(angles), np.sin(angles)], upper=np.full(8, radius), **dict(stages=[-1]) | more)


def test_they_take_memory_only_there():
    problem = CART | dict(horizon=200)
    plain, ended, everywhere = (
        Solver(**problem, constraints=limits, method="interior-point")._workspace.bytes
        for limits in ([], [octagon()], [octagon(stages=None)])
    )
    assert ended < 1.1 * plain and everywhere > 1.5 * plain


def test_updates_can_move_them_to_other_stages(method):
    problem, x = CART | dict(R=5 * np.eye(1), Qf=np.eye(2), c=[0.01, 0]), [1.0, 0.2]
    solver = Solver(**problem, constraints=[octagon()], method=method, tol=1e-8)
    changes = [dict(constraints=[limit]) for limit in (octagon(0.4), octagon(turn=0.4), octagon(soft=3.0))]
    changes += [dict(A=0.98 * CART["A"]), dict(c=[0.02, 0]), dict(constraints=[octagon(0.6, stages=[5, 7])])]
    for change in [*changes, dict(constraints=[octagon()])]:
        solver.update(**change)
        plan, problem = solver.solve(x), problem | change
        assert_optimal(plan, problem, x)
        assert_multipliers(plan, problem, x, 1e-5)
        assert "constraints[0]" in str(plan.active)


def test_gradients_and_conflicts_are_those_of_rows_at_every_stage():
    ended = octagon()
    upper = np.where(np.arange(8)[:, None] == 7, ended.upper, np.inf)
    solvers = [Solver(**CART | dict(R=5, Qf=1), constraints=[limit]) for limit in (ended, Linear(ended.C, upper=upper))]
    found, expected = (solver.gradients([1.0, 0.2], du=np.ones((8, 1))) for solver in solvers)
    for name in ("x0", "A", "B", "R", "constraints[0].C"):
        np.testing.assert_allclose(found[name], expected[name], atol=1e-7)
    assert found["constraints[0].C"].any()
    np.testing.assert_allclose(*(solver.solve([1.0, 0.2]).gains for solver in solvers), atol=1e-5)
    found, expected = (solver.solve([9.0, 0]) for solver in solvers)
    assert found.status == "infeasible" and found.conflict == expected.conflict
