"""`lqr` and `discretize`, against SciPy and closed forms."""

import numpy as np
import pytest
import scipy.linalg
import scipy.signal

from problems import CART, random_model, weight
from reference import Program
from tinympc import discretize, lqr


def assert_is_scipys(A, B, Q, R, seed=0):
    """In the given units, and in wildly mixed ones."""
    expected, rng = scipy.linalg.solve_discrete_are(A, B, Q, R), np.random.default_rng(seed)
    gain = np.linalg.solve(R + B.T @ expected @ B, B.T @ expected @ A)
    for decades in (0, 6):
        X, U = (10 ** rng.uniform(-decades, decades, size) for size in B.shape)
        K, P = lqr(X[:, None] * A / X, X[:, None] * B / U, Q / np.outer(X, X), R / np.outer(U, U))
        np.testing.assert_allclose(P * np.outer(X, X), expected, atol=1e-6 * np.abs(expected).max())
        np.testing.assert_allclose(K * X / U[:, None], gain, atol=1e-6 * np.abs(gain).max())


@pytest.mark.parametrize("seed", range(30))
def test_infinite_horizon(seed):
    rng = np.random.default_rng(seed)
    nx, nu = rng.integers(1, 8), rng.integers(1, 4)
    assert_is_scipys(*random_model(rng, nx, nu), weight(rng, nx), weight(rng, nu), seed)


@pytest.mark.parametrize("dt", [1e-3, 0.1])
@pytest.mark.parametrize("order", [1, 2, 3, 4])
@pytest.mark.parametrize("seed", range(3))
def test_chains_of_integrators(order, dt, seed):
    A, B = discretize(np.eye(order, k=1), np.eye(order)[-1], dt)
    assert_is_scipys(A, B, np.diag(np.eye(order)[0]), np.eye(1), seed)


@pytest.mark.parametrize(("dt", "R"), [(1e-3, 1e5), (1e-2, 1e9)])
def test_an_unstable_plant_with_dear_inputs(dt, R):
    A, B = discretize([[0, 1, 0, 0], [0, 0, -1, 0], [0, 0, 0, 1], [0, 0, 22, 0]], [0, 1, 0, -2], dt)
    Q = np.diag([1.0, 0, 0, 0])
    K, P = lqr(A, B, Q, R)
    assert np.abs(np.linalg.eigvals(A - B @ K)).max() < 1
    np.testing.assert_allclose(Q + A.T @ P @ (A - B @ K), P, rtol=1e-8)


def test_no_input_weight():
    assert_is_scipys(CART["A"], CART["B"], CART["Q"], np.zeros((1, 1)))


def test_an_unstable_mode_that_costs_nothing_is_still_stabilised():
    assert_is_scipys(np.diag([1.5, 0.5]), np.ones((2, 1)), np.diag([0, 1.0]), np.eye(1))


def test_free_inputs_that_do_the_same_thing_are_as_good_as_one():
    A, B = discretize(np.eye(3, k=1), [0, 0, 1], 0.01)
    P = scipy.linalg.solve_discrete_are(A, B, np.eye(3), np.zeros((1, 1)))
    np.testing.assert_allclose(lqr(A, np.hstack([B, B]), 1, 0)[1], P, rtol=1e-5)


@pytest.mark.parametrize("mode", [1, -1, 1.01, 3])
@pytest.mark.parametrize("angle", [0, 0.7])
def test_a_mode_that_no_input_holds_is_refused(mode, angle):
    T = np.array([[np.cos(angle), -np.sin(angle)], [np.sin(angle), np.cos(angle)]])
    with pytest.raises(ValueError, match=r"no stabilising solution.*Qf"):
        lqr(T @ np.diag([0.5, mode]) @ T.T, T[:, :1], 1, 1)


def test_finite_horizon_gains_give_the_optimal_plan():
    rng, x = np.random.default_rng(0), np.array([1.0, -2, 0.5])
    A, B = rng.standard_normal((6, 3, 3)) / 2, rng.standard_normal((6, 3, 2))
    problem = dict(A=A, B=B, Q=weight(rng, 3), R=weight(rng, 2), Qf=weight(rng, 3), horizon=6)
    (K, P), program = lqr(**problem), Program(problem, x)
    best = program.solve()
    np.testing.assert_allclose(-np.einsum("kij,kj->ki", K, best.x[:-1]), best.u, atol=1e-7)
    assert x @ (P[0] - problem["Q"]) @ x / 2 == pytest.approx(program.judge(best.x, best.u)[0])
    np.testing.assert_allclose(P[-1], problem["Qf"])


def test_a_terminal_weight_needs_a_horizon():
    with pytest.raises(ValueError, match="horizon is None"):
        lqr(1, 1, 1, 1, Qf=1)


def test_discretize():
    np.testing.assert_allclose(np.hstack(discretize([[0, 1], [0, 0]], [0, 1], 0.2)), np.c_[CART["A"], CART["B"]])
    rng = np.random.default_rng(0)
    A, B = rng.standard_normal((3, 4, 4)), rng.standard_normal((4, 2))
    for k, held in enumerate(zip(*discretize(A, B, 0.3), strict=True)):
        expected = scipy.signal.cont2discrete((A[k], B, np.eye(4), 0 * B), 0.3)[:2]
        np.testing.assert_allclose(np.hstack(held), np.hstack(expected), atol=1e-12)
    np.testing.assert_allclose(np.hstack(discretize([[-2000]], [[2000]], 1)), [[0, 1]], atol=1e-12)


@pytest.mark.parametrize(("dt", "message"), [(0, "dt is 0"), (np.nan, "dt is nan"), (1e9, "overflows")])
def test_a_bad_time_step_is_named(dt, message):
    with pytest.raises(ValueError, match=message):
        discretize(1, 1, dt)
