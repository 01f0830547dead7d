"""What a step of a controller expects to happen."""

from __future__ import annotations

from functools import cached_property

import numpy as np

from .._base.arrays import Array
from .._base.names import counted
from .._engine.core import Observer
from .._problem.arguments import Stated
from .design import Design


class Plan:
    """What a step of a `Controller` planned, in absolute values. Later steps do not change it."""

    def __init__(self, design: Design, given: Stated, observer: Observer, z: Array, d: Array | None) -> None:
        self._filter, self._stages, self._given, self._z, self._d = design.filter, design.stages, given, z, d
        self._estimate, self._history = observer.estimate.copy(), observer.history.copy()

    @cached_property
    def u(self) -> Array:
        """The inputs u_0..u_{N-1}, (N, nu)."""
        given, stages = self._given, self._stages
        rows = np.arange(1, stages.horizon + 1)[:, None] + stages.timing.lags
        u: Array = np.take_along_axis(self._z[:, stages.inputs], rows, axis=0) + given["u_op"]
        return np.clip(u, given["u_min"], given["u_max"])  # which to the solver are limits on states, with a tolerance

    @cached_property
    def y(self) -> Array:
        """All the outputs y_1..y_N, with the effect of the estimated disturbance, (N, ny)."""
        y: Array = self._response[1][1:] + self._given["y_op"]
        return y

    @cached_property
    def _response(self) -> tuple[Array, Array]:
        """The system's states and the outputs, from now on."""
        given, rows = self._given, np.arange(self._stages.horizon + 1)
        signals = [self.u - given["u_op"], *([] if self._d is None else [self._d - given["d_op"]])]
        ports = np.hstack([np.take(signal, rows, axis=0, mode="clip") for signal in signals])
        x, y = self._filter.respond(self._estimate, self._history, ports)
        return x @ self._filter.plant.gather.T, y

    def __repr__(self) -> str:
        signals = (counted(self._given["names"], letter, len(self._given[f"{letter}_op"])) for letter in "yu")
        return f"<Plan of {self._stages.horizon} steps: {', '.join(signals)}>"
