"""States a controller's costs and limits for `Solver`."""

from __future__ import annotations

from collections.abc import Collection
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from .._base.arrays import Array
from .._problem.arguments import Stated
from . import modes
from .constraints import staged_constraints
from .modes import Units
from .observer import Filter
from .stages import Stages
from .steady import Steady, weights_of

_FIRM = 1e4  # the default weight of a soft limit, over what else it costs to move that output
_RANKS = {"float64": 1e3, "float32": 1e2}  # how much further each level of a shift goes than the last, for its cost
_SOFTNESS = frozenset({"Qy", "R", "R_du", "y_min", "y_max", "y_soft", "r"})  # what x_soft depends on


@dataclass(frozen=True, eq=False)
class Costs:
    """What follows from the weights."""

    keywords: Stated
    """Of `Solver`."""
    target: Array
    """From a stage's signals to its x_ref, and likewise at the last stage."""
    terminal: Array
    levels: list[int]
    shifts: bool
    mobility_of: tuple[Any, ...]

    def maps(self, dtype: str) -> dict[str, Array]:
        """The observer's constants, for a core of this precision."""
        if not self.levels[-1]:
            return dict(target=self.target, terminal=self.terminal)
        scale = _RANKS[dtype] ** np.array(self.levels)
        return dict(target=self.target * scale, terminal=self.terminal * scale)

    @cached_property
    def firm(self) -> Array:
        """The default y_soft, without prices."""
        return _FIRM / _mobility(*self.mobility_of)


def needs_shifts(given: Stated) -> bool:
    """Whether input bounds can change where the plan should rest. A lone input without a weight just saturates."""
    bounded = np.isfinite(given["u_min"]).any() or np.isfinite(given["u_max"]).any()
    return bool(bounded and (given["R"].any() or (len(given["R"]) > 1 and given["Qy"].any())))


class Tracking:
    """Its methods take the checked arguments of `Controller`."""

    def __init__(self, design: Filter, units: Units, stages: Stages, offset_free: bool) -> None:
        self._units, self._stages, self._steady = units, stages, Steady(design, units, stages, offset_free)
        self._idle = None if stages.moving.all() else ~stages.moving[:, None] * np.diag(units.u**-2.0)

    def costs(self, given: Stated) -> Costs:
        """For the weights."""
        stages, R_du, shifts = self._stages, given["R_du"], needs_shifts(given)
        weights = weights_of(given, self._units)
        Q = np.zeros(stages.A.shape)
        Q[stages.inputs, stages.inputs], Q[stages.outputs, stages.outputs] = given["R"], given["Qy"]
        rest, (K, P) = self._steady.rest(weights, shifts), self._steady.regulator(weights, R_du)
        closed, R = stages.A - stages.B @ K, R_du
        if self._idle is not None and np.linalg.matrix_rank(R_du) < len(R_du):
            R = R_du + self._idle  # or an idle du has no one best value
        pull = Q @ rest.z - closed[stages.inputs].T @ rest.price  # which is on the next input, not on the last one
        terminal = _terminal(closed, P, pull, stages, rest.z)
        mobility_of = (closed, stages.B, R_du, P, stages.horizon, self._units.y)
        return Costs(dict(Q=Q, R=R, Qf=P), rest.z, terminal, rest.levels, shifts, mobility_of)

    def limits(self, given: Stated, costs: Costs, names: Collection[str]) -> Stated:
        """Those keywords of `Solver` for the limits and the prices that depend on the named arguments."""
        stages = self._stages
        keywords: Stated = {}
        for side, none in (("min", -np.inf), ("max", np.inf)):
            u, y, du = f"u_{side}", f"y_{side}", f"du_{side}"
            if u in names or y in names:  # a held input needs no limits of its own, unless they change
                inputs = stages.u.place(given[u] - given["u_op"], none, stages.chosen if len(given[u]) == 1 else None)
                outputs = stages.y.place(given[y] - given["y_op"], none)
                bounds = keywords[f"x_{side}"] = np.full((max(len(inputs), len(outputs)), len(stages.A)), none)
                bounds[:, stages.inputs], bounds[:, stages.outputs] = inputs, outputs
            if du in names:
                keywords[u] = stages.u.place(given[du], none, stages.chosen)
        if "constraints" in names:
            keywords["constraints"] = staged_constraints(given, stages)
        if "r" in names:
            prices = stages.u.place(given["r"], 0)
            keywords["q"] = np.zeros((len(prices), len(stages.A)))
            keywords["q"][:, stages.inputs] = prices
        if not _SOFTNESS.isdisjoint(names):
            soft = keywords["x_soft"] = np.full(len(stages.A), np.inf)
            if np.isfinite(given["y_min"]).any() or np.isfinite(given["y_max"]).any():
                soft[stages.outputs] = self._firm(given, costs) if given["y_soft"] is None else given["y_soft"]
        return keywords

    def windows(self, given: Stated) -> dict[str, tuple[str, range, str | None, Any, bool]]:
        """Where `limits` puts each signal: its group, entries, origin and rows, and whether those vary."""
        stages = self._stages
        u, y = (range(len(stages.A))[entries] for entries in (stages.inputs, stages.outputs))
        varies = {name: len(given[f"{name}_min"]) + len(given[f"{name}_max"]) > 2 for name in ("u", "du", "y")}
        return {
            "u": ("x", u, "u_op", stages.u.marked(None if varies["u"] else stages.chosen), varies["u"]),
            "du": ("u", range(len(u)), None, stages.u.marked(stages.chosen), varies["du"]),
            "y": ("x", y, "y_op", stages.y.marked(), varies["y"]),
            "r": ("x", u, None, stages.u.marked(), True),
        }

    def _firm(self, given: Stated, costs: Costs) -> Array:
        """Against the dearest price too, a limit gives way by only a small share of how far its output can go."""
        if not given["r"].any():
            return costs.firm
        u, y = self._units.u, self._units.y
        ranges = np.r_[
            (given["u_max"] - given["u_min"]).max(axis=0) / u, (given["y_max"] - given["y_min"]).max(axis=0) / y
        ]
        ranges = ranges[np.isfinite(ranges) & (ranges > 0)]
        reach = ranges.min() if ranges.size else 1
        firm: Array = np.maximum(costs.firm, _FIRM * np.abs(given["r"] * u).max() / (reach * y**2))
        return firm


def _terminal(closed: Array, P: Array, pull: Array, stages: Stages, target: Array) -> Array:
    """The centre t of the cost from the last stage on, which solves (I - closed') P t = pull - closed' P c.

    It is the target itself, unless the reference is one at which the plant cannot rest.
    """
    z, drive = stages.units, stages.steady_drive
    units = modes.diagonal_sizes(P * z * z[:, None]) / z
    ahead = closed.T @ P
    M = P - ahead
    left = pull - M @ target
    left[:, : drive.shape[1]] -= ahead @ drive
    left /= units[:, None]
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
