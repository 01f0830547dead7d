"""States a controller's problem for `Solver`.

The solver's state is z = (x, the last input, y) and its input is the change du. So the Riccati terminal cost counts
R_du, a held input is a stage whose B is zero, and disturbances change only c and x_ref, never a limit.
"""

from __future__ import annotations

from collections.abc import Collection
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from .._base.arrays import Array
from .._problem.arguments import Stated
from . import modes
from .modes import Units
from .observer import Observer
from .plant import Plant
from .specification import WEIGHTS
from .steady import Steady, weights_of

_FIRM = 1e4  # the default weight of a soft limit, over what else it costs to move that output


@dataclass(frozen=True, eq=False)
class Costs:
    """What follows from the weights."""

    keywords: Stated
    """Of `Solver`."""
    maps: dict[str, Array]
    """From a stage's (w, d, y_ref) to its x_ref: "target", and "terminal" at the last stage."""
    mobility_of: tuple[Any, ...]

    @cached_property
    def firm(self) -> Array:
        """The default y_soft."""
        return _FIRM / _mobility(*self.mobility_of)


class Tracking:
    """The parts of the problem that no weight and no limit changes."""

    def __init__(self, plant: Plant, units: Units, observer: Observer, given: Stated) -> None:
        (nx, nu), ny = plant.B.shape, len(plant.C)
        spread = np.vstack([np.eye(nx), np.zeros((nu, nx)), plant.C])  # a change of x, as one of z
        self._B = spread @ plant.B + np.eye(len(spread), nu, -nx)
        self._A = np.hstack([spread @ plant.A, self._B, np.zeros((len(spread), ny))])
        self._units, self._horizon = units, given["horizon"]
        self._moving = _moving(given["control_horizon"], given["horizon"])

        # What (w, d, y_ref) add to the next x and to y.
        loads = np.delete(observer.predict[:nx], np.s_[-nu - plant.E.shape[1] :], axis=1)[:, nx:]
        pushed = np.hstack([loads, plant.E, np.zeros((nx, ny))])
        offset = np.pad(observer.measure[:, nx:], ((0, 0), (0, ny)))
        self._steady_drive = spread @ pushed + np.pad(offset, ((nx + nu, 0), (0, 0)))
        self._reference = np.eye(ny, offset.shape[1], offset.shape[1] - ny)
        self._steady = Steady(plant, units, self._A, self._B, pushed, self._reference - offset, given["offset_free"])
        self.drive = self._steady_drive.copy()
        """From a stage's (w, d, y_ref) to its c."""
        self.drive[-ny:, loads.shape[1] : -ny] -= plant.F  # which acts on the next stage's d, so the step adds it

    def model(self) -> Stated:
        """The keywords of `Solver` that never change."""
        return dict(A=self._A, B=self._moving[:, :, None] * self._B, horizon=self._horizon)

    def costs(self, given: Stated) -> Costs:
        """For these checked arguments of `Controller`."""
        A, B, R_du, units = self._A, self._B, given["R_du"], self._units
        weights = weights_of(given, units)
        Q = modes.block_diagonal(np.zeros((len(units.x),) * 2), given["R"], given["Qy"])
        target = np.concatenate([self._steady.rest(weights), self._reference])
        K, P = self._steady.regulator(weights, R_du)
        closed, R = A - B @ K, R_du
        if len(self._moving) > 1 and np.linalg.matrix_rank(R_du) < len(R_du):
            R = np.where(self._moving[:, :, None], R_du, np.eye(len(R_du)))  # or an idle du has no one best value
        maps = dict(target=target, terminal=_terminal(closed, P, Q, self._steady_drive, target, np.concatenate(units)))
        return Costs(dict(Q=Q, R=R, Qf=P), maps, (closed, B, R_du, P, self._horizon, units.y))

    def limits(self, given: Stated, costs: Costs, names: Collection[str]) -> Stated:
        """Those keywords of `Solver` for the limits that depend on the named arguments."""
        nx, nu, moving = len(self._units.x), len(self._units.u), self._moving
        keywords: Stated = {}
        for side, none in (("min", -np.inf), ("max", np.inf)):
            if f"u_{side}" in names or f"y_{side}" in names:
                bounds = keywords[f"x_{side}"] = np.full((len(moving), len(self._A)), none)
                np.subtract(given[f"u_{side}"], given["u_op"], bounds[:, nx : nx + nu], where=moving)
                np.subtract(given[f"y_{side}"], given["y_op"], bounds[:, nx + nu :])
            if f"du_{side}" in names:  # a held input needs no limits of its own
                keywords[f"u_{side}"] = np.where(moving, given[f"du_{side}"], none)
        if any(name in WEIGHTS or name.startswith("y_") for name in names):
            soft = keywords["x_soft"] = np.full(len(self._A), np.inf)
            if np.isfinite(given["y_min"]).any() or np.isfinite(given["y_max"]).any():
                soft[nx + nu :] = costs.firm if given["y_soft"] is None else given["y_soft"]
        return keywords


def _moving(blocks: list[int] | None, horizon: int) -> Any:
    """(1 or N, 1): whether the input may change at each stage."""
    if blocks is None or len(blocks) == horizon:
        return np.ones((1, 1), bool)
    return np.isin(np.arange(horizon), np.cumsum([0, *blocks[:-1]]))[:, None]


def _terminal(closed: Array, P: Array, Q: Array, drive: Array, target: Array, z: Array) -> Array:
    """The centre t of the cost from the last stage on, which solves (I - closed') P t = Q target - closed' P c.

    It is the target itself, unless the reference is one at which the plant cannot rest.
    """
    units = modes.diagonal_sizes(P * z * z[:, None]) / z
    ahead = closed.T @ P
    M = P - ahead
    left = (Q @ target - ahead @ drive - M @ target) / units[:, None]
    if (np.abs(left) <= 1e-12 * (units @ np.abs(target))).all():
        return target
    shift = np.linalg.lstsq(M / units / units[:, None], left, rcond=modes.NEGLIGIBLE)[0]
    return np.asarray(target + shift / units[:, None], np.float64)


def _mobility(closed: Array, B: Array, R_du: Array, P: Array, horizon: int, units: Array) -> Array:
    """For each output, the square of how far it can be moved at the last stage for a cost of 1/2."""
    Quu = R_du + B.T @ P @ B
    scale = np.sqrt(np.where(np.diag(Quu) > 0, np.diag(Quu), 1))
    inverse, response = np.linalg.pinv(Quu / np.outer(scale, scale), 1e-12, hermitian=True), B / scale
    outputs = np.empty((horizon, len(units), len(scale)))
    for k in range(horizon):
        outputs[k], response = response[-len(units) :], closed @ response
    total = (outputs @ inverse * outputs).sum(axis=(0, 2))
    return np.where(total > 0, total, units**2)
