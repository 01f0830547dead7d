"""A first guess at the Riccati equation's solution, for when the core finds no stabilising gain to start from."""

from __future__ import annotations

import contextlib
import itertools
import warnings

import numpy as np

from .._base.arrays import Array


def riccati_by_schur(A: Array, B: Array, Q: Array, R: Array) -> Array:
    """SciPy's solution, checked. It also serves where Q does not see an unstable mode."""
    import scipy.linalg  # here, as it is slow to import

    Q, R = Q / 2 + Q.T / 2, R / 2 + R.T / 2
    if not Q.any() and not R.any():
        return np.zeros_like(Q)  # SciPy would return rounding, of either sign
    with warnings.catch_warnings(), np.errstate(all="ignore"):
        warnings.simplefilter("ignore")
        x, u = _natural_units(A, B, Q, R)
        # Where R + B'PB is singular, P is the limit as a least weight on the inputs fades.
        for least_weight, rescale in itertools.product((0, 1e-14, 1e-11), (True, False)):
            given = (A, B, Q, R + np.diag(least_weight / u**2))
            natural = (A * x / x[:, None], B * u / x[:, None], Q * np.outer(x, x), given[3] * np.outer(u, u))
            with contextlib.suppress(np.linalg.LinAlgError, ValueError):
                P: Array = np.asarray(scipy.linalg.solve_discrete_are(*(natural if rescale else given)), np.float64)
                P = P / np.outer(x, x) if rescale else P
                if _is_solution(P * np.outer(x, x), *natural):
                    return P
    raise ValueError(
        "The Riccati equation of (A, B) with Q and R has no stabilising solution that can be computed. Either A has "
        "a mode that does not decay and that B cannot move, or the weights are too many decades apart. "
        "Check the model, or give a terminal weight Qf for a finite horizon, such as Qf=Q."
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


def _is_solution(P: Array, A: Array, B: Array, Q: Array, R: Array) -> bool:
    """SciPy can return nonsense rather than raise. A mode that never decays must cost nothing, or else P is huge."""
    K = np.linalg.lstsq(R + B.T @ P @ B, B.T @ P @ A, rcond=None)[0]
    closed, stage_cost = A - B @ K, Q + K.T @ R @ K
    radius = np.abs(np.linalg.eigvals(closed)).max()
    size, residual = np.abs(P).max(), np.abs(stage_cost + closed.T @ P @ closed - P).max()
    decays = radius < 1 - 1e-6 or (radius <= 1 + 1e-6 and residual + 1e-14 * size <= 1e-4 * np.abs(stage_cost).max())
    return bool(decays and residual <= 1e-4 * size)
