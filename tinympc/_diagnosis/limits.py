"""Goes back from the core's rows to the limits that the user stated."""

from __future__ import annotations

from dataclasses import dataclass, replace
from itertools import product
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .._base.arrays import Array
from .._base.indices import holds_at
from .._problem.arguments import Stated
from .._problem.layout import INPUT, INTERVAL, Group, Layout, bounds_of
from .._solution import Multipliers


@dataclass(frozen=True, eq=False)
class Limit:
    """One side of one bound, or a whole cone or ball, over the horizon."""

    name: str
    side: str
    """One of "lower", "upper" and "round"."""
    group: Group
    entry: int
    """Of that group as stated; 0 for a cone or a ball."""
    rows: slice
    first_step: int
    """1 for a limit on x_1..x_N, and otherwise 0."""
    hard: NDArray[np.bool_]
    """The stages at which it is enforced, (N,)."""
    softener: str | None = None
    """The argument that would make it soft."""
    lasting: bool = False
    """Whether it stands for that limit after the horizon."""

    def pushes(self, forces: Array) -> NDArray[np.bool_]:
        """The stages at which it is active, for these multipliers of all the rows."""
        own = forces[:, self.rows]
        pushing = own > 0 if self.side == "upper" else own < 0 if self.side == "lower" else np.abs(own) > 0
        return np.asarray(pushing.any(axis=1))

    def steps(self, stages: NDArray[np.bool_]) -> list[int]:
        """The k of each x_k or u_k that it limits at these stages."""
        return [int(stage) + self.first_step for stage in np.flatnonzero(stages)]


def list_limits(stated: Stated, layout: Layout) -> list[Limit]:
    """Every limit that has a row."""
    limits, N = [], layout.sizes.N
    for group in (group for group in layout.groups if not group.is_peak):
        own, step = f"constraints[{group.constraint}]", int(group.ahead)
        if group.set != INTERVAL:
            limit = stated["constraints"][group.constraint]
            hard = np.isfinite(getattr(limit, "radius", 0)) & np.isinf(np.minimum(limit.soft, limit.price))
            hard = np.broadcast_to(hard.ravel() & holds_at(limit.stages, N), N)
            limits.append(
                Limit(own, "round", group, 0, group.rows, step, hard, None if group.reads == INPUT else f"{own}.soft")
            )
            continue
        lower, upper, soft, price = bounds_of(stated, N, group.name, group.constraint)
        weight = np.broadcast_to(np.minimum(soft, price), (max(len(soft), len(price)), group.size))
        sides = [("lower", lower, f"{own}.lower"), ("upper", upper, f"{own}.upper")]
        softener: str | None = f"{own}.soft"
        if group.constraint < 0:
            sides = [("lower", lower, f"{group.name}_min"), ("upper", upper, f"{group.name}_max")]
            softener = "x_soft" if group.name == "x" else None
        for (row, entry), (side, bound, name) in product(enumerate(group.entries, group.first), sides):
            hard = np.broadcast_to(np.isfinite(bound[:, entry]) & np.isinf(weight[:, entry]), N)
            limit = Limit(f"{name}[{entry}]", side, group, entry, slice(row, row + 1), step, hard, softener)
            if layout.end and group.constraint == len(layout.forms) - 1:
                labels = layout.end.lower_labels if side == "lower" else layout.end.labels
                label = labels[entry] if labels else ""
                limit = replace(limit, name=label, first_step=1, softener=_softener_of(label), lasting=True)
            limits.append(limit)
    return limits


def _softener_of(name: str) -> str | None:
    """For a name like "x_max[0]" or "constraints[1].upper[0]"."""
    if name.startswith("constraints"):
        return f"{name.partition('.')[0]}.soft"
    return "x_soft" if name.startswith("x_") else None


def stated_multipliers(layout: Layout, forces: Array, failed: Any) -> Multipliers:
    """The rows' multipliers, (..., N, rows), in the shapes of the stated limits. NaN for the plans that `failed`."""

    def spread(group: Group) -> Array:
        multipliers = group.by_entry(forces)
        multipliers[failed] = np.nan
        return multipliers

    du, u, x = map(spread, layout.groups[:3])
    own = {group.constraint: spread(group) for group in layout.groups[3:] if not group.is_peak}
    stated = range(len(layout.forms) - bool(layout.end))
    return Multipliers(x, u, du, tuple(own.get(i, forces[..., :0]) for i in stated))
