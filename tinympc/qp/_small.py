"""Strictly convex quadratic programs in few variables."""

from __future__ import annotations

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .._base import arrays
from .._base.arrays import Array
from . import _checks, _core
from ._solution import Solution


def solve_small(P: Any, q: ArrayLike, A: Any, b: ArrayLike) -> Solution:
    """Minimise x'Px/2 + q'x subject to Ax <= b, exactly, for up to 100 variables and any number of rows.

    The same arguments always give the same bits. The status is "solved", "infeasible" or "numerical".

    Args:
        P: Positive definite, whole or as its upper triangle.
        q: One value for each variable.
        A: A row for each constraint.
        b: One value for each row. An entry may be np.inf.

    Raises:
        ValueError, TypeError: For a bad argument, which the message names.
    """
    answer = _core.solve_small(P, q, A, b) or _core.solve_small(*_checked(P, q, A, b))
    if answer is None:
        raise ValueError("P is not positive definite, which solve_small needs. For a semidefinite P, use qp.solve.")
    x, y, cost, status = answer
    return Solution(x, y, cost, status)


def _checked(P: Any, q: Any, A: Any, b: Any) -> tuple[Array, Array, Array, Array]:
    n, upper = _checks.kkt(P, None)
    if n > _core.MOST_SMALL_VARIABLES:
        raise ValueError(
            f"P has {n} variables, and solve_small takes at most {_core.MOST_SMALL_VARIABLES}; use qp.solve."
        )
    A = _checks.dense_rows(A, n)
    b = _checks.vector("b", b, len(A), "row of A", infinite=True)
    if (b == -np.inf).any():
        raise ValueError(f"{arrays.entry('b', b == -np.inf, b)}, which no x can keep; use np.inf for no limit.")
    return upper.mirrored(), _checks.vector("q", q, n, "variable"), A, b
