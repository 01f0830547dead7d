"""On/off decisions, and the cost of a peak."""

from __future__ import annotations

from dataclasses import dataclass

from numpy.typing import ArrayLike

from ._base.reprs import as_call
from ._constraints import Indices


@dataclass(frozen=True, eq=False)
class Switch:
    """An input that is exactly 0, or from `minimum` to its `u_max`. With no `minimum` it is 0 or `u_max`.

    Once on it stays on for `min_on` steps, or to the end of the plan; likewise off. Each start costs `start_cost`.
    At stages other than those listed only the input's bounds hold, and no runs or starts are counted.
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
    """An input that takes one of these values, at the listed `stages` or at all."""

    input: int
    values: ArrayLike
    stages: Indices | None = None

    __repr__ = as_call


@dataclass(frozen=True, eq=False)
class Exclusive:
    """Inputs of which at most one is not zero, at the listed `stages` or at all."""

    inputs: Indices
    stages: Indices | None = None

    __repr__ = as_call


@dataclass(frozen=True, eq=False)
class Peak:
    """A cost of `price` times the largest entry of C x + D u at any stage, or times `floor` if that is more.

    Its stages are those of a `Linear`. For a demand charge, the floor is the peak that has been paid for already.
    """

    C: ArrayLike | None = None
    D: ArrayLike | None = None
    price: float = 1
    floor: float = 0

    __repr__ = as_call


Rule = Switch | Levels | Exclusive
