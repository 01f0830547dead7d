"""Limits beyond simple bounds.

Loops build these at every step, so each fills in its own fields: a frozen dataclass takes several times as long.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

Indices = Sequence[int] | NDArray[np.integer[Any]]


@dataclass(frozen=True, eq=False, init=False)
class Linear:
    """lower <= C x + D u <= upper.

    Without `D` it limits x_1..x_N; with `D`, (x_k, u_k) for k = 0..N-1. With a `soft` weight,
    a row costs `soft * distance**2 / 2` in place of being enforced; a weight of inf is hard.
    Each array may have a leading axis over the horizon.
    """

    C: ArrayLike | None = None
    D: ArrayLike | None = None
    lower: ArrayLike | None = None
    upper: ArrayLike | None = None
    soft: ArrayLike | None = None

    def __init__(
        self,
        C: ArrayLike | None = None,
        D: ArrayLike | None = None,
        lower: ArrayLike | None = None,
        upper: ArrayLike | None = None,
        soft: ArrayLike | None = None,
    ) -> None:
        own = self.__dict__
        own["C"] = C
        own["D"] = D
        own["lower"] = lower
        own["upper"] = upper
        own["soft"] = soft


@dataclass(frozen=True, eq=False, init=False)
class Cone:
    """|v[:-1]| <= slope * v[-1], where v is the listed entries of the state or of the input.

    `slope` may have one value for each stage.
    """

    states: Indices | None = None
    inputs: Indices | None = None
    slope: ArrayLike = 1.0

    def __init__(self, states: Indices | None = None, inputs: Indices | None = None, slope: ArrayLike = 1.0) -> None:
        own = self.__dict__
        own["states"] = states
        own["inputs"] = inputs
        own["slope"] = slope


@dataclass(frozen=True, eq=False, init=False)
class Ball:
    """|v - center| <= radius, where v is the listed entries of the state or of the input.

    `radius` and `center` may have one value for each stage. A radius of inf is no limit.
    The centre defaults to zero.
    """

    states: Indices | None = None
    inputs: Indices | None = None
    radius: ArrayLike = 1.0
    center: ArrayLike | None = None

    def __init__(
        self,
        states: Indices | None = None,
        inputs: Indices | None = None,
        radius: ArrayLike = 1.0,
        center: ArrayLike | None = None,
    ) -> None:
        own = self.__dict__
        own["states"] = states
        own["inputs"] = inputs
        own["radius"] = radius
        own["center"] = center


Constraint = Linear | Cone | Ball
