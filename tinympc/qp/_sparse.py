"""Any convex quadratic program."""

from __future__ import annotations

import threading
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from time import perf_counter
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .._base import arrays
from . import _checks
from ._core import Workspace
from ._kkt import Factoriser
from ._solution import Solution

_LEAST_TOL = 1e-14  # below this, rounding decides
_MOST_ITERATIONS = 10**9  # the core counts in an int
_MANY_ROWS = 500  # from which it pays to look for free ones


def _positive(name: str, value: Any) -> float:
    """Above zero, and perhaps infinite."""
    plain = isinstance(value, float) or (type(value) is int and value < 2**63)
    return float(value) if plain and value > 0 else arrays.number(name, value)


class Solver:
    """A quadratic program to solve many times, as q and the bounds change.

    It keeps its scaling, its factorisation and its last answer, which is the next solve's warm start.

    Args:
        P, q, A, lower, upper, tol, max_iter, time_limit: As for `qp.solve`.
    """

    def __init__(
        self,
        P: Any,
        q: ArrayLike,
        A: Any,
        lower: ArrayLike | None,
        upper: ArrayLike | None,
        *,
        tol: float = 1e-6,
        max_iter: int = 10_000,
        time_limit: float | None = None,
    ) -> None:
        self._tol = max(_positive("tol", tol), _LEAST_TOL)
        if self._tol >= 1:
            raise ValueError(f"tol is {self._tol:g}; it is a share of each row's scale, so give less than 1.")
        self._max_iter = min(arrays.integer("max_iter", max_iter, 1), _MOST_ITERATIONS)
        self._time_limit = np.inf if time_limit is None else _positive("time_limit", time_limit)
        self._n, self._kkt = _checks.kkt(P, A)
        self._m = self._kkt.width - self._n
        _checks.check_convex(self._n, self._kkt)
        self._q = _checks.vector("q", q, self._n, "variable")
        self._lower, self._upper = _checks.bounds(lower, upper, self._m)
        self._lock = threading.Lock()
        self._lay_out()

    def _lay_out(self) -> None:
        self._workspace = Workspace(self._n, self._m, self._kkt, Factoriser(self._kkt))
        self._workspace.set(self._q, self._lower, self._upper)

    def update(
        self, *, q: ArrayLike | None = None, lower: ArrayLike | None = None, upper: ArrayLike | None = None
    ) -> None:
        """Change the linear cost or the bounds. What is left out stays. If one change is refused, none is made.

        Args:
            q: The linear cost.
            lower, upper: The bounds. To remove one, give infinity.
        """
        with self._exclusive():
            q = self._q if q is None else _checks.vector("q", q, self._n, "variable")
            self._lower, self._upper = _checks.bounds(
                self._lower if lower is None else lower, self._upper if upper is None else upper, self._m
            )
            self._q = q
            self._workspace.set(self._q, self._lower, self._upper)

    def solve(self, x: ArrayLike | None = None, y: ArrayLike | None = None) -> Solution:
        """Solve from the last answer, or from a guess.

        Args:
            x, y: A guess of the variables and of the multipliers. If only one is given, the other is zero.
        """
        return self._solve(perf_counter(), x, y)

    def reset(self) -> None:
        """Forget the last answer, so that the next solve goes as a new solver's would."""
        with self._exclusive():
            self._workspace.reset()

    def __repr__(self) -> str:
        return f"<qp.Solver: {self._n} variables, {self._m} rows>"

    def __reduce__(self) -> Any:
        raise TypeError("A Solver cannot be pickled or copied; keep its arguments, and make a new one from them.")

    def _solve(self, started: float, x: ArrayLike | None = None, y: ArrayLike | None = None) -> Solution:
        with self._exclusive():
            if x is not None or y is not None:
                x = _checks.vector("x", 0 if x is None else x, self._n, "variable")
                y = _checks.vector("y", 0 if y is None else y, self._m, "row of A")
                self._workspace.start_from(np.concatenate([x, y]))
            deadline = started + self._time_limit
            point, cost, status, iterations = self._workspace.solve(self._tol, self._max_iter, deadline)
        return Solution(point[: self._n], point[self._n :], cost, status, iterations)

    @contextmanager
    def _exclusive(self) -> Iterator[None]:
        if not self._lock.acquire(blocking=False):
            raise RuntimeError("This solver is in use by another thread; give each thread a solver of its own.")
        try:
            yield
        finally:
            self._lock.release()


class _Once(Solver):
    """No update can bound its free rows, so it leaves them out. Files of problems often have one for each variable."""

    _bounded: Any = None

    def _lay_out(self) -> None:
        if self._m >= _MANY_ROWS and not (bounded := np.isfinite(self._lower) | np.isfinite(self._upper)).all():
            self._bounded, self._kkt, self._m = bounded, self._kkt.keeping(bounded), int(bounded.sum())
            self._lower, self._upper = self._lower[bounded], self._upper[bounded]
        super()._lay_out()

    def answer(self, started: float) -> Solution:
        solution = self._solve(started)
        if self._bounded is None:
            return solution
        y = np.zeros(len(self._bounded))
        y[self._bounded] = solution.y
        return replace(solution, y=y)


def solve(
    P: Any,
    q: ArrayLike,
    A: Any,
    lower: ArrayLike | None,
    upper: ArrayLike | None,
    *,
    tol: float = 1e-6,
    max_iter: int = 10_000,
    time_limit: float | None = None,
) -> Solution:
    """Minimise x'Px/2 + q'x subject to lower <= Ax <= upper. Failure is reported in the result's `status`.

    Args:
        P: Positive semidefinite, dense or sparse, whole or as its upper triangle.
        q: One value for each variable.
        A: Dense or sparse, or None for no rows.
        lower, upper: One value for each row, or a scalar for all. Equal bounds make an equality.
            None, infinity and anything from 1e20 on are no bound.
        tol: The relative error that "solved" allows in each optimality condition. Most answers are far closer.
        max_iter: The cap on ADMM iterations and Newton steps together.
        time_limit: In seconds. It is looked at between iterations.

    Raises:
        ValueError, TypeError: For a bad argument, which the message names.
    """
    started = perf_counter()
    return _Once(P, q, A, lower, upper, tol=tol, max_iter=max_iter, time_limit=time_limit).answer(started)
