"""Qf="infinite", against Clarabel on a horizon so long that its end does not matter."""

import pickle

import numpy as np
import pytest

from problems import random_model, weight
from reference import Program, staged
from tinympc import Model, NonlinearSolver, Solver, lqr, qp, simulate

SLUGGISH = dict(A=[[1, 0.1], [0, 1]], B=[0.005, 0.1], Q=[1, 0.1], R=0.01, horizon=10)
N, LONG = 6, 900


def drawn(seed):
    """With references at which the plant cannot rest."""
    rng = np.random.default_rng(seed)
    nx, nu = rng.integers(2, 5), rng.integers(1, 3)
    A, B = random_model(rng, nx, nu)
    problem = dict(A=A, B=B, Q=weight(rng, nx), R=weight(rng, nu), R_du=seed % 2 * weight(rng, nu), horizon=N)
    problem |= dict(
        x_ref=rng.standard_normal((N, nx)), u_ref=rng.standard_normal((N, nu)), c=rng.standard_normal(nx) / 9
    )
    return problem | dict(u_max=np.full(nu, 0.3), u_prev=rng.standard_normal(nu)), rng.standard_normal(nx)


def endless_plan(problem, x0):
    longer = {name: np.pad(problem[name], ((0, LONG - N), (0, 0)), "edge") for name in ("x_ref", "u_ref")}
    u_max = staged(problem["u_max"], N, len(problem["u_max"]))
    longer["u_max"] = np.pad(u_max, ((0, LONG - N), (0, 0)), constant_values=np.inf)
    return Program(problem | longer | dict(horizon=LONG), x0).solve().u[:N]


@pytest.mark.parametrize("seed", range(10))
def test_it_is_the_start_of_an_endless_plan(seed, method):
    problem, x0 = drawn(seed)
    plan = Solver(**problem, Qf="infinite", method=method).solve(x0)
    np.testing.assert_allclose(plan.u, endless_plan(problem, x0), atol=1e-4)


@pytest.mark.parametrize("seed", range(4))
def test_it_follows_updates_and_pickles_and_goes_into_a_qp(seed):
    (problem, x0), solver = drawn(seed), Solver(**drawn(seed)[0], Qf=1)
    solver.update(Qf="infinite")
    changes = dict(R_du=3 * problem["R"], B=1.1 * problem["B"], x_ref=-problem["x_ref"])
    for name, value in changes.items():
        solver.update(**{name: value})
        problem[name] = value
        best = endless_plan(problem, x0)
        np.testing.assert_allclose(solver.solve(x0).u, best, atol=1e-6)
    np.testing.assert_allclose(pickle.loads(pickle.dumps(solver)).solve(x0).u, best, atol=1e-6)
    np.testing.assert_allclose(qp.solve(*solver.to_qp(x0)).x[-best.size :], best.ravel(), atol=1e-4)
    solver.update(Qf=None)
    np.testing.assert_allclose(solver.solve(x0).u, Program(problem, x0).solve().u, atol=1e-6)


def test_a_default_that_diverges_warns_and_this_mends_it():
    with pytest.warns(RuntimeWarning, match='Qf="infinite"'):
        default = Solver(**SLUGGISH, R_du=100)
    assert np.abs(simulate(default, [1, 0], 600).x[-50:]).max() > 1
    assert np.abs(simulate(Solver(**SLUGGISH, R_du=100, Qf="infinite"), [1, 0], 600).x[-1]).max() < 1e-3


def test_other_words_and_other_callers():
    with pytest.raises(ValueError, match="Qf"):
        Solver(**SLUGGISH, Qf="endless")
    with pytest.raises(ValueError, match="Qf"):
        NonlinearSolver(Model(lambda x, u: x + u, 1, 1), Q=1, R=1, horizon=3, Qf="infinite")
    np.testing.assert_array_equal(lqr(**SLUGGISH, Qf="infinite")[0], lqr(**SLUGGISH)[0])
