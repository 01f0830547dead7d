"""A first guess at the Riccati equation's solution, for when the core finds no stabilising gain to start from."""

from __future__ import annotations

import warnings

import numpy as np
import scipy.linalg

from ._arrays import Array


def riccati_by_schur(A: Array, B: Array, Q: Array, R: Array) -> Array:
    """SciPy's solution, checked. It also serves where Q does not see an unstable mode."""
    with warnings.catch_warnings(), np.errstate(all="ignore"):
        warnings.simplefilter("ignore")
        x, u = _natural_units(A, B, Q, R)
        A, B, Q, R = A * x / x[:, None], B * u / x[:, None], Q * np.outer(x, x), R * np.outer(u, u)
        for least_weight in (0, 1e-14, 1e-11):  # where R + B'PB is singular, P is the limit as this weight fades
            P = _solve(A, B, Q, R + least_weight * np.eye(len(R)))
            if P is not None:
                return P / np.outer(x, x)
    raise ValueError(
        "The Riccati equation of (A, B) with Q and R has no stabilising solution: A has a mode that does not decay "
        "and that B cannot move. Check the model, or give a terminal weight Qf for a finite horizon, such as Qf=Q."
    )


def _natural_units(A: Array, B: Array, Q: Array, R: Array) -> tuple[Array, Array]:
    """How much of each state and input costs about 1. A state that costs nothing goes by how far inputs move it."""
    cost = _gramian(A, Q)
    curvature = np.diag(R + B.T @ cost @ B)
    u = np.where(curvature > 0, curvature**-0.5, 1)
    travel = np.diag(_gramian(A.T, (B * u**2) @ B.T))
    return np.where(np.diag(cost) > 0, np.diag(cost) ** -0.5, np.where(travel > 0, travel**0.5, 1)), u


def _gramian(A: Array, W: Array) -> Array:
    """W + A'WA + A'A'WAA + ..., with at least as many terms as states."""
    for _ in range(len(A).bit_length()):
        W, A = W + A.T @ W @ A, A @ A
    return W


def _solve(A: Array, B: Array, Q: Array, R: Array) -> Array | None:
    try:
        P: Array = np.asarray(scipy.linalg.solve_discrete_are(A, B, Q, R), np.float64)
        K = np.linalg.lstsq(R + B.T @ P @ B, B.T @ P @ A, rcond=None)[0]
        closed, stage_cost = A - B @ K, Q + K.T @ R @ K
        radius = np.abs(np.linalg.eigvals(closed)).max()
    except (np.linalg.LinAlgError, ValueError):
        return None
    # SciPy can return nonsense rather than raise. A mode that never decays must cost nothing, or else P is huge.
    size, residual = np.abs(P).max(), np.abs(stage_cost + closed.T @ P @ closed - P).max()
    decays = radius < 1 - 1e-6 or (radius <= 1 + 1e-6 and residual + 1e-14 * size <= 1e-4 * np.abs(stage_cost).max())
    return P if decays and residual <= 1e-6 * size else None
