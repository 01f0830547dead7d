"""On/off decisions, and the cost of a peak."""

from __future__ import annotations

from dataclasses import dataclass

from numpy.typing import ArrayLike

from ._base.reprs import as_call
from ._constraints import Indices


@dataclass(frozen=True, eq=False)
class Switch:
    """An on/off decision: an input that is either exactly 0, or between `minimum` and its `u_max`.

    Args:
        input: The index of the input, which needs finite bounds.
        minimum: Its least value while on. By default it is `u_max`, so that the input has just two values.
        min_on, min_off: The fewest steps for which it stays on, and off. The end of the plan may cut a run short.
        start_cost: The cost of each change from off to on.
        stages: Which of the N stages it applies at, by default all. At the others only the input's bounds apply, and no
            runs or starts are counted.
    """

    input: int
    minimum: float | None = None
    min_on: int = 1
    min_off: int = 1
    start_cost: float = 0
    stages: Indices | None = None

    __repr__ = as_call


@dataclass(frozen=True, eq=False)
class Levels:
    """A discrete decision: an input that takes one of a few values.

    Args:
        input: The index of the input, which needs finite bounds.
        values: The values that it may take.
        stages: Which of the N stages it applies at, by default all. At the others only the input's bounds apply.
    """

    input: int
    values: ArrayLike
    stages: Indices | None = None

    __repr__ = as_call


@dataclass(frozen=True, eq=False)
class Exclusive:
    """A discrete decision: of these inputs, at most one is nonzero at a time.

    Args:
        inputs: The indices of the inputs, which need finite bounds.
        stages: Which of the N stages it applies at, by default all. At the others only the inputs' bounds apply.
    """

    inputs: Indices
    stages: Indices | None = None

    __repr__ = as_call


@dataclass(frozen=True, eq=False)
class Peak:
    """The cost price * max(floor, peak), where the peak is the largest entry of C x + D u over the horizon.

    Args:
        C, D: The matrices on the state and on the input, as for `Linear`.
        price: The cost of each unit of the peak.
        floor: The level below which lowering the peak saves nothing. For a demand charge, it is the peak that has been
            paid for already.
    """

    C: ArrayLike | None = None
    D: ArrayLike | None = None
    price: float = 1
    floor: float = 0

    __repr__ = as_call


Rule = Switch | Levels | Exclusive
