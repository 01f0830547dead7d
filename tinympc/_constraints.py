"""Limits beyond simple bounds, and costs beyond references.

Loops build these at every step, so each fills in its own fields: a frozen dataclass takes several times as long.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from ._base.reprs import as_call

Indices = Sequence[int] | NDArray[np.integer[Any]]


@dataclass(frozen=True, eq=False, init=False)
class Linear:
    """lower <= C x + D u <= upper.

    Without `D` it limits x_1..x_N; with `D`, (x_k, u_k) for k = 0..N-1. `stages` lists which of those N it holds at,
    so [-1] is the last. With a finite `soft` or `price`, a row may be broken: by a distance d, at a cost of
    `price * d + soft * d**2 / 2`. Each array may have a leading axis over the horizon.
    """

    C: ArrayLike | None = None
    D: ArrayLike | None = None
    lower: ArrayLike | None = None
    upper: ArrayLike | None = None
    soft: ArrayLike | None = None
    price: ArrayLike | None = None
    stages: Indices | None = None

    __repr__ = as_call

    def __init__(
        self,
        C: ArrayLike | None = None,
        D: ArrayLike | None = None,
        lower: ArrayLike | None = None,
        upper: ArrayLike | None = None,
        soft: ArrayLike | None = None,
        price: ArrayLike | None = None,
        stages: Indices | None = None,
    ) -> None:
        own = self.__dict__
        own["C"] = C
        own["D"] = D
        own["lower"] = lower
        own["upper"] = upper
        own["soft"] = soft
        own["price"] = price
        own["stages"] = stages


@dataclass(frozen=True, eq=False, init=False)
class Cone:
    """|v[:-1]| <= slope * v[-1], where v is `offset` plus C x + D u, or plus the listed `states` or `inputs`.

    `soft`, `price` and `stages` are as in `Linear`, with d the distance from v to the cone.
    Each number may have one value for each stage.
    """

    states: Indices | None = None
    inputs: Indices | None = None
    slope: ArrayLike = 1.0
    C: ArrayLike | None = None
    D: ArrayLike | None = None
    offset: ArrayLike | None = None
    soft: ArrayLike | None = None
    price: ArrayLike | None = None
    stages: Indices | None = None

    __repr__ = as_call

    def __init__(
        self,
        states: Indices | None = None,
        inputs: Indices | None = None,
        slope: ArrayLike = 1.0,
        C: ArrayLike | None = None,
        D: ArrayLike | None = None,
        offset: ArrayLike | None = None,
        soft: ArrayLike | None = None,
        price: ArrayLike | None = None,
        stages: Indices | None = None,
    ) -> None:
        self.__dict__.update(
            states=states, inputs=inputs, slope=slope, C=C, D=D, offset=offset, soft=soft, price=price, stages=stages
        )


@dataclass(frozen=True, eq=False, init=False)
class Ball:
    """|v - center| <= radius, where v is C x + D u, or the listed `states` or `inputs`.

    A radius of inf is no limit, and the centre defaults to zero. The rest is as in `Cone`.
    """

    states: Indices | None = None
    inputs: Indices | None = None
    radius: ArrayLike = 1.0
    center: ArrayLike | None = None
    C: ArrayLike | None = None
    D: ArrayLike | None = None
    soft: ArrayLike | None = None
    price: ArrayLike | None = None
    stages: Indices | None = None

    __repr__ = as_call

    def __init__(
        self,
        states: Indices | None = None,
        inputs: Indices | None = None,
        radius: ArrayLike = 1.0,
        center: ArrayLike | None = None,
        C: ArrayLike | None = None,
        D: ArrayLike | None = None,
        soft: ArrayLike | None = None,
        price: ArrayLike | None = None,
        stages: Indices | None = None,
    ) -> None:
        self.__dict__.update(
            states=states, inputs=inputs, radius=radius, center=center, C=C, D=D, soft=soft, price=price, stages=stages
        )


@dataclass(frozen=True, eq=False, init=False)
class Output:
    """A cost of (y - target)' weight (y - target) / 2, for y = C x + D u. Its stages are those of a `Linear`.

    A scalar or a vector given for the weight is its diagonal. Each array may have a leading axis over the horizon.
    """

    C: ArrayLike | None = None
    D: ArrayLike | None = None
    weight: ArrayLike = 1
    target: ArrayLike = 0
    stages: Indices | None = None

    __repr__ = as_call

    def __init__(
        self,
        C: ArrayLike | None = None,
        D: ArrayLike | None = None,
        weight: ArrayLike = 1,
        target: ArrayLike = 0,
        stages: Indices | None = None,
    ) -> None:
        self.__dict__.update(C=C, D=D, weight=weight, target=target, stages=stages)


Constraint = Linear | Cone | Ball
