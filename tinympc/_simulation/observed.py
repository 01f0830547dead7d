"""An `OutputFeedback` in a simulation, with what lies between it and the plant: its sensors and its delay."""

from __future__ import annotations

from collections import deque
from typing import Any

import numpy as np

from .._base import arrays
from .._base.arrays import Array
from .._estimation import OutputFeedback
from .._nonlinear import Model, NonlinearSolver


class Observed:
    """It steps the `loop`, which is its own, and keeps a row of each estimate for each reading."""

    def __init__(self, loop: OutputFeedback) -> None:
        loop.reset()
        self.loop, self.stated, solver = loop, loop.estimator._stated, loop.solver
        self._solvers_p = solver._workspace.p[0] if isinstance(solver, NonlinearSolver) else np.zeros(0)
        self.p = (self.stated.p if len(self.stated.p) else self._solvers_p)[None]
        """The plant's parameters: one row, or one for each step."""
        self._k = -1  # the last step

    def begin(self, steps: int, u_prev: Array, delay: Any, p: Array | None) -> None:
        """For a plant with this delay, if it is not the loop's, and with this signal for p."""
        lag = self.loop.delay if delay is None else arrays.integer("delay", delay, 0)
        self._waiting, self.p = deque([u_prev] * min(lag, steps)), self.p if p is None else p
        nx, estimated = len(self.stated.x0), self.stated.uncertain
        sizes = nx, len(self.stated.p), nx + len(estimated)
        self.estimate, self.p_estimate, self.deviation = (np.full((steps, size), np.nan) for size in sizes)

    def plant(self, given: Any) -> Any:
        """By default, the estimator's model. A `Model` gets the plant's parameters."""
        plant = self.stated.model.stated if given is None else given
        if isinstance(plant, Model) and plant.parameters:
            return lambda x, u: plant.step(x, u, self._last_p())
        return plant

    def read(self, x: Array) -> Array:
        """The readings, before noise. One that the estimator's precision cannot hold is infinite."""
        y = self.stated.measure(x, self._last_p())
        return np.where(np.abs(y) > np.finfo(self.stated.dtype).max, np.inf, y)

    def update(self, p: Array | None = None, **others: Array) -> None:
        """The loop learns the known parameters alone, since it writes its estimates over the solver's."""
        if p is not None and len(self.stated.p):
            known = self._last_p().copy()
            known[self.stated.uncertain] = self.stated.p[self.stated.uncertain]
            self.loop.estimator.update(p=known)
        if p is not None and len(self._solvers_p) == self.p.shape[1]:
            others["p"] = p
        self.loop.solver.update(**others)

    def step(self, y: Array) -> Array:
        """As the loop's."""
        self._k += 1
        return self.loop.step(y)

    @property
    def status(self) -> Any:
        """Likewise."""
        return self.loop.status

    def send(self, u: Array) -> Array:
        """After a step: notes its estimates, and returns the input that takes effect now."""
        estimator, k = self.loop.estimator, self._k
        self.estimate[k], self.p_estimate[k] = estimator.x, estimator.p
        self.deviation[k] = np.sqrt(estimator.covariance.diagonal())
        self._waiting.append(u)
        return self._waiting.popleft()

    def _last_p(self) -> Array:
        """Row k is for u_k and x_{k+1}, as for a solver."""
        row: Array = self.p[min(max(self._k, 0), len(self.p) - 1)]
        return row
