"""A controller where no limit is active, which is a linear feedback."""

from __future__ import annotations

from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from .._base.arrays import Array
from .._engine.core import ObservedLoop
from .._problem.arguments import Stated
from .design import Design, assemble
from .memory import ESTIMATING, NO_ESTIMATE
from .plant import Plant
from .specification import LIMITS, respecify

_EXACT: Stated = dict(dtype="float64", relax=False)


class Law(NamedTuple):
    """u = by_estimate e + by_past (the last u, the one before it, ...), about the operating point."""

    by_estimate: Array
    by_past: Array

    def regulator(self, plant: Plant) -> tuple[Array, Array]:
        """On the plant's own state and past inputs: the matrix of the closed loop, and that which gives y."""
        (nx, nu), past = (len(plant.A), plant.nu), self.by_past.shape[1]
        inputs = np.vstack([np.hstack([self.by_estimate[:, :nx], self.by_past]), np.eye(past, nx + past, nx)])
        port, lag = plant.taps.T
        taps = inputs[np.where(port < nu, lag * nu + port, 0)] * (port < nu)[:, None]
        state = np.eye(nx, nx + past)
        return np.vstack([plant.A @ state + plant.B @ taps, inputs[:past]]), plant.C @ state + plant.D @ taps


class Probe(ObservedLoop):
    """Finds the law by stepping a copy without limits, so blocking and dead times count just as they do in use."""

    def __init__(self, parts: Design, given: Stated) -> None:
        zeros = {name: 0 * given[name] for name in ("y_op", "u_op", "d_op", "u_ref")}
        self._given = respecify(given | zeros, dict.fromkeys((*LIMITS, "r")))
        gains = {name: parts.filter.constants[name] for name in ("start", "predict", "measure", "gain")}
        self._parts, self._horizon = parts._replace(filter=replace(parts.filter, constants=gains)), given["horizon"]
        _, self._solver, self._observer = assemble(self._parts, self._given, _EXACT)

    def reweigh(self, R_du: Array) -> None:
        """Take another weight on the moves."""
        costs = self._parts.tracking.costs(self._given | {"R_du": R_du})
        self._solver.update(**costs.keywords)
        self._observer.use(costs.maps(_EXACT["dtype"]))

    def law(self) -> Law:
        """From a step for each entry of the estimate and of the past inputs."""
        observer, e, u = self._observer, self._parts.filter.units, self._parts.units.u
        depth, nu = len(observer.history), len(u)
        by_estimate = np.transpose([self._answer(change, None) for change in np.diag(e)])
        by_estimate, sizes, by_past = by_estimate / e, np.tile(u, depth - 1), []
        for past in np.diag(sizes):
            by_past.append(self._answer(0 * e, past.reshape(-1, nu)) - by_estimate @ observer.estimate)
        return Law(by_estimate, np.transpose(by_past) / sizes)

    def _answer(self, estimate: Array, past: Array | None) -> Array:
        """With past inputs, the filter first moves the estimate on. Without, it is taken as it is given."""
        observer, given = self._observer, self._given
        observer.started, observer.history[:], observer.u[:] = NO_ESTIMATE, 0, 0
        observer.set_estimate(np.zeros(observer.sizes["order"]))
        observer.estimate[:] = estimate
        if past is not None:
            observer.started, observer.u[:] = ESTIMATING, past[0]
            observer.history[1 : len(past), : past.shape[1]] = past[1:]
        return self.step(np.zeros(len(given["measured"])), None, given["d_op"] if given["disturbances"] else None)

    def _failure(self) -> Any:
        return ValueError("The loop's feedback is lost in rounding; check the weights, and give R_du a value.")
