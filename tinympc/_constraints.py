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
    """The constraint lower <= C x + D u <= upper.

    Without `D` it applies to x_1..x_N, and with `D` to (x_k, u_k) for k = 0..N-1. Each array may vary over the horizon,
    by a leading axis of N.

    Args:
        C: The matrix on the state, (rows, nx); or a vector, for one row.
        D: The matrix on the input, (rows, nu); or a vector, for one row.
        lower, upper: A bound for each row, or one for all. None or infinity is no bound.
        soft, price: A quadratic and a linear penalty that make the constraint soft: a violation d costs
            `price * d + soft * d**2 / 2`. With neither it is hard.
        stages: Which of the N stages it applies at, by default all. [-1] is the last alone.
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
    """The second-order cone |v[:-1]| <= slope * v[-1], such as a friction cone or a thrust gimbal.

    The vector v is `offset` plus either the listed `states`, the listed `inputs`, or C x + D u. Each number may vary
    over the horizon, by a leading axis of N.

    Args:
        states, inputs: The indices of the states, or of the inputs, that make up v. The last is the cone's axis.
        slope: The tangent of the cone's half-angle.
        C, D: The matrices on the state and on the input, with a row for each entry of v.
        offset: A constant that is added to v, zero by default.
        soft, price: As for `Linear`. The violation is the distance from v to the cone.
        stages: As for `Linear`.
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
    """The constraint |v - center| <= radius, in the Euclidean norm.

    The vector v is either the listed `states`, the listed `inputs`, or C x + D u. Each number may vary over the
    horizon, by a leading axis of N.

    Args:
        states, inputs: The indices of the states, or of the inputs, that make up v.
        radius: The largest distance allowed. Infinity turns the constraint off.
        center: The centre of the ball, zero by default.
        C, D: The matrices on the state and on the input, with a row for each entry of v.
        soft, price: As for `Linear`. The violation is the distance from v to the ball.
        stages: As for `Linear`.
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
    """The cost (y - target)' weight (y - target) / 2, on the output y = C x + D u.

    Without `D` it applies to x_1..x_N, and with `D` to (x_k, u_k) for k = 0..N-1. Each array may vary over the horizon,
    by a leading axis of N.

    Args:
        C, D: The matrices on the state and on the input, with a row for each entry of y.
        weight: A positive semidefinite matrix. A scalar or a vector is its diagonal.
        target: The reference for y.
        stages: As for `Linear`.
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
