"""Batches of nonlinear problems whose data differ."""

import pickle

import numpy as np
import pytest

from judge import assert_optimal
from machines import INF, compiled, symbolic
from tinympc import Model, NonlinearSolver, Obstacle, Residual

CAR = dict(Q=[0, 1, 1, 1], R=[1, 10], horizon=20, x_ref=[0, 0, 0, 8], constraints=[Obstacle([0, 1], [12, 0.2], 1.5)])
STARTS = np.array([[0.0, 0, 0, 8], [0, -0.1, 0, 7], [1, 0, 0, 8]])


def test_each_member_is_the_optimum_of_its_own_problem(method):
    """The bound on the inputs is new to the layout, and only one member has it."""
    solver, centers = NonlinearSolver(compiled("kinematic"), **CAR, method=method), [[12, 0.3], [10, 0.5], [9, 9]]
    each = dict(
        x_ref=[[0, 0, 0, 7], [0, -1, 0, 9], [0, 1, 0, 8]], R=[1, 2, 3], u_max=[[INF, INF], [0.3, 1], [INF, INF]]
    )
    before = pickle.dumps(solver)
    plans = solver.solve_batch(STARTS, **each, **{"constraints[0].center": centers})
    assert pickle.dumps(solver) == before and solver.status is None
    for i, x0 in enumerate(STARTS):
        own = (
            CAR | {name: rows[i] for name, rows in each.items()} | {"constraints": [Obstacle([0, 1], centers[i], 1.5)]}
        )
        alone = NonlinearSolver(compiled("kinematic"), **own, method=method).solve(x0)
        assert_optimal(symbolic("kinematic"), own, x0, alone)
        np.testing.assert_allclose(plans.u[i], alone.u, atol=1e-8)
        assert plans.active[i] == alone.active
    assert "u_max[0]" in plans.active[1] and not plans.active[2]
    np.testing.assert_array_equal(pickle.loads(pickle.dumps(plans)).multipliers.u, plans.multipliers.u)


def stepper():
    """x_1 = x_0 + p u with the cost ((x_1 - target)^2 + u^2) / 2."""
    model, cost = Model(lambda x, u, p: x + p * u, 1, 1, parameters=1), Residual(lambda x: x, states_only=True)
    return NonlinearSolver(model, Q=0, R=1, horizon=1, p=[1], costs=[cost])


def test_parameters_and_targets_differ():
    x0, p, target = np.random.default_rng(0).uniform(-2, 2, (3, 40))
    plans = stepper().solve_batch(x0[:, None], p=p, **{"costs[0].target": target})
    np.testing.assert_allclose(plans.u0[:, 0], p * (target - x0) / (1 + p**2), atol=1e-5)
    assert stepper().solve_batch(np.zeros((0, 1)), p=[]).u.shape == (0, 1, 1)


@pytest.mark.parametrize(
    "each, error, message",
    [
        (dict(p=[1, 2, 3]), ValueError, r"p has shape \(3,\); expected a leading axis of 2"),
        (dict(R=[1, -1]), ValueError, "In member 1 of the batch, R"),
        (dict(p=[1, INF]), ValueError, "In member 1 of the batch, p is inf"),
        (dict(xref=[1, 2]), TypeError, "xref is not one of the problem's arrays.*x_ref"),
        (dict(A=[1, 2]), TypeError, "A is not one of"),
        (dict(costs=[1, 2]), TypeError, r'name one array of it, as in "costs\[0\].weight"'),
    ],
)
def test_bad_data_are_named(each, error, message):
    with pytest.raises(error, match=message):
        stepper().solve_batch([[0], [1]], **each)
