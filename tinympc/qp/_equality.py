"""Quadratic programs with only equalities."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy.linalg import LinAlgError, cho_factor, cho_solve, qr, solve_triangular

from .._base.arrays import Array
from . import _checks
from ._solution import Solution, Status
from ._sparse import Solver

_TOL = 1e-9
_DEPENDENT = 1e-12  # of the largest row, once all are scaled
_LARGEST_DENSE = 1000  # variables and rows together


def solve_equality(P: Any, q: ArrayLike, A: Any, b: ArrayLike) -> Solution:
    """Minimise x'Px/2 + q'x subject to Ax = b, by the Schur complement.

    Redundant rows are fine, and rows that contradict each other end "infeasible". Where many points are optimal, or
    many multipliers fit, you get one of them.

    Args:
        P, q, A: As for `qp.solve`.
        b: One value for each row.

    Raises:
        ValueError, TypeError: For a bad argument, which the message names.
    """
    solver = Solver(P, q, A, None, None, tol=_TOL)
    b = _checks.vector("b", b, solver._m, "row of A")
    solver.update(lower=b, upper=b)
    # The general solver only checks a right answer. It takes over where there is none, or no single one.
    solution = solver.solve(*_direct_answer(solver, b))
    return replace(solution, status=Status.NUMERICAL) if solution.status is Status.MAX_ITER else solution


def _direct_answer(solver: Solver, b: Array) -> tuple[Array, Array] | tuple[None, None]:
    n = solver._n
    if n + solver._m > _LARGEST_DENSE:
        return None, None
    scaled, (scale, cost_scale) = solver._kkt.mirrored(), solver._workspace.scale()
    columns, rows = scale[:n], scale[n:]
    with np.errstate(all="ignore"):
        try:
            x, y = _by_schur_complement(scaled[:n, :n], cost_scale * columns * solver._q, scaled[n:, :n], rows * b)
        except (LinAlgError, ValueError):  # no single answer, or overflow
            return None, None
        x, y = columns * x, rows * y / cost_scale
    return (x, y) if np.isfinite(x).all() and np.isfinite(y).all() else (None, None)


def _by_schur_complement(P: Array, q: Array, A: Array, b: Array) -> tuple[Array, Array]:
    """(x, y). Raises LinAlgError if P is singular on the null space of A."""
    # The independent rows are R'U', with U orthonormal, so they say U'x = R'^-1 b.
    U, R, order = qr(A.T, mode="economic", pivoting=True) if len(A) else (A.T, np.empty((0, 0)), np.empty(0, int))
    pivots = np.abs(np.diag(R))
    rank = np.count_nonzero(pivots > _DEPENDENT * pivots.max(initial=0))
    U, R, kept = U[:, :rank], R[:rank, :rank], order[:rank]
    x, y = np.zeros(len(q)), np.zeros(len(b))
    if rank == 0:
        return cho_solve(cho_factor(P), -q), y

    # A penalty on those rows changes no answer, and makes H definite where P is only semidefinite.
    weight = np.trace(P) / len(P) or 1.0
    H = cho_factor(P + weight * U @ U.T)
    responses = cho_solve(H, U)
    S = cho_factor(U.T @ responses)
    for _ in range(2):  # the second pass takes out the first one's rounding
        shortfall = solve_triangular(R, (b - A @ x)[kept], trans="T")
        free = cho_solve(H, weight * U @ shortfall - (P @ x + q + A.T @ y))
        force = cho_solve(S, U.T @ free - shortfall)
        x += free - responses @ force
        y[kept] += solve_triangular(R, force)
    return x, y
