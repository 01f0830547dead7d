"""Constraints that the package states for itself, among a problem's others."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

from .._constraints import Linear


@dataclass(frozen=True, eq=False)
class HeldInputs:
    """The inputs that the rules speak of are the model's states from `first` on, measured from `origin`."""

    first: int
    origin: tuple[float, ...]


@dataclass(frozen=True, eq=False, init=False)
class EndSet(Linear):
    """Rows on the last stage and on a rest point, which is the plan's to choose; and what that end costs."""

    on_rest: Any = None
    """(rows, entries of the rest point)."""
    cost: Any = None
    """The end costs |y|^2 / 2, for y = cost (x, u, rest point, x_ref, u_ref, 1) at the last stage."""
    labels: Any = None
    """For each row, the name of the limit that its upper bound keeps for ever."""
    lower_labels: Any = None
    """The same for its lower bound."""

    def __init__(self, on_rest: Any, cost: Any, labels: Any, lower_labels: Any = None, **rows: Any) -> None:
        super().__init__(**rows)
        self.__dict__.update(on_rest=on_rest, cost=cost, labels=labels, lower_labels=lower_labels)
