"""How to solve and to report, as opposed to what."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np

from .._base import arrays
from .._base.arrays import shown
from .._base.names import Names

_METHODS = ("auto", "active-set", "interior-point", "admm")
_MOST_ITERATIONS = 10**9  # the core counts in an int


@dataclass(frozen=True)
class Settings:
    """Checked settings. None stands for the automatic value."""

    method: str = "auto"
    tol: float | None = None
    max_iter: int = 10_000
    rho: float | None = None
    dtype: str = "float64"
    relax: bool = False
    time_limit: float | None = None
    names: Names | None = None
    gap: float = 1e-4
    capped: bool = False
    """Whether `max_iter` was given. Otherwise a search has no cap."""

    def most_iterations(self, searches: bool) -> int:
        """Of one step."""
        return _MOST_ITERATIONS if searches and not self.capped else self.max_iter

    @property
    def uses_admm(self) -> bool:
        """Left to choose, we take ADMM only for a fixed iteration count: elsewhere the active set is faster."""
        return self.method == "admm" or (self.method == "auto" and self.tol == 0)


def check_dtype(dtype: Any) -> str:
    """The name of a precision that the core has."""
    try:
        precision = np.dtype(dtype)
    except (TypeError, ValueError, SyntaxError):
        raise TypeError(f"dtype is {shown(dtype)}; expected np.float64 or np.float32.") from None
    if precision.name not in ("float64", "float32"):
        raise ValueError(f"dtype is {precision}; expected np.float64 or np.float32.")
    return str(precision.name)


def check_settings(
    method: Any, dtype: Any, tol: Any, max_iter: Any, rho: Any, relax: Any, time_limit: Any, gap: Any = None
) -> Settings:
    """The settings of `Solver`, checked."""
    if not isinstance(method, str) or method not in _METHODS:
        raise ValueError(f'method is {shown(method)}; expected "auto", "active-set", "interior-point" or "admm".')
    if tol is not None:
        tol = arrays.number("tol", tol, zero=True)
        if tol >= 1:
            raise ValueError(f"tol is {tol:g}; it is a share of each limit's scale, so give less than 1.")
    gap = Settings.gap if gap is None else arrays.number("gap", gap, zero=True)
    capped = max_iter is not None
    max_iter = Settings.max_iter if max_iter is None else arrays.integer("max_iter", max_iter, 1)
    rho = None if rho is None else arrays.number("rho", rho)
    relax = arrays.flag("relax", relax)
    if time_limit is not None:
        time_limit = (
            None if isinstance(time_limit, float) and time_limit == np.inf else arrays.number("time_limit", time_limit)
        )
    return Settings(
        method,
        tol,
        min(max_iter, _MOST_ITERATIONS),
        rho,
        check_dtype(dtype),
        relax,
        time_limit,
        None,
        gap,
        capped,
    )
