"""How to solve, as opposed to what."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np

from . import _arrays
from ._arrays import shown

_METHODS = ("auto", "admm", "active-set")
_MOST_ITERATIONS = 10**9  # the core counts in an int


@dataclass(frozen=True)
class Settings:
    """Checked settings. None stands for the automatic value."""

    method: str = "auto"
    tol: float | None = None
    max_iter: int = 10_000
    rho: float | None = None

    @property
    def uses_admm(self) -> bool:
        """Left to choose, we take ADMM only for a fixed iteration count: elsewhere the active set is faster."""
        return self.method == "admm" or (self.method == "auto" and self.tol == 0)


def check_settings(method: Any, dtype: Any, tol: Any, max_iter: Any, rho: Any) -> Settings:
    """The settings of `Solver`, checked."""
    if not isinstance(method, str) or method not in _METHODS:
        raise ValueError(f'method is {shown(method)}; expected "auto", "admm" or "active-set".')
    try:
        precision = np.dtype(dtype)
    except (TypeError, ValueError, SyntaxError):
        raise TypeError(f"dtype is {shown(dtype)}; expected np.float64.") from None
    if precision != np.float64:
        raise ValueError(f"dtype is {precision}; Solver computes in np.float64 only, so leave dtype out.")
    if tol is not None:
        tol = _arrays.number("tol", tol, zero=True)
        if tol >= 1:
            raise ValueError(f"tol is {tol:g}; it is a share of each limit's scale, so give less than 1.")
    max_iter = Settings.max_iter if max_iter is None else _arrays.integer("max_iter", max_iter, 1)
    return Settings(method, tol, min(max_iter, _MOST_ITERATIONS), None if rho is None else _arrays.number("rho", rho))
