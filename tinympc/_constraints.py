"""Limits beyond simple bounds, and their checks against a problem's sizes."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

from . import _arrays
from ._arrays import Array, shown


@dataclass(frozen=True, eq=False)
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


@dataclass(frozen=True, eq=False)
class Cone:
    """|v[:-1]| <= slope * v[-1], where v is the listed entries of the state or of the input.

    `slope` may have one value for each stage.
    """

    states: Sequence[int] | NDArray[np.integer[Any]] | None = None
    inputs: Sequence[int] | NDArray[np.integer[Any]] | None = None
    slope: ArrayLike = 1.0


@dataclass(frozen=True, eq=False)
class Ball:
    """|v - center| <= radius, where v is the listed entries of the state or of the input.

    `radius` and `center` may have one value for each stage. A radius of inf is no limit.
    The centre defaults to zero.
    """

    states: Sequence[int] | NDArray[np.integer[Any]] | None = None
    inputs: Sequence[int] | NDArray[np.integer[Any]] | None = None
    radius: ArrayLike = 1.0
    center: ArrayLike | None = None


Constraint = Linear | Cone | Ball


class Sizes(NamedTuple):
    """The horizon, and the numbers of states and inputs."""

    N: int
    nx: int
    nu: int


def check_constraints(constraints: Any, sizes: Sizes) -> tuple[Constraint, ...]:
    """Copies of the constraints, in which every array is checked and has a leading axis."""
    if isinstance(constraints, Constraint):
        constraints = [constraints]
    if not isinstance(constraints, Iterable) or isinstance(constraints, str | bytes):
        raise TypeError(f"constraints is {shown(constraints)}; expected a list of Linear, Cone and Ball.")
    return tuple(_check(f"constraints[{i}]", constraint, sizes) for i, constraint in enumerate(constraints))


def _check(name: str, constraint: Any, sizes: Sizes) -> Constraint:
    if isinstance(constraint, Linear):
        return _check_linear(name, constraint, sizes)
    if not isinstance(constraint, Cone | Ball):
        raise TypeError(f"{name} is {shown(constraint)}; expected a tinympc.Linear, Cone or Ball.")
    if (constraint.states is None) == (constraint.inputs is None):
        raise ValueError(f"{name} needs states or inputs, and not both; list the entries, as in inputs=[0, 1, 2].")
    states = _indices(f"{name}.states", constraint.states, sizes.nx)
    inputs = _indices(f"{name}.inputs", constraint.inputs, sizes.nu)
    if isinstance(constraint, Cone):
        slope = _arrays.vectors(f"{name}.slope", constraint.slope, 1, sizes.N, "one number")
        if slope.min() <= 0:
            raise ValueError(f"{name}.slope is {slope.min():g}; expected the tangent of the half-angle, above zero.")
        return Cone(states, inputs, slope)
    radius = _arrays.vectors(f"{name}.radius", constraint.radius, 1, sizes.N, "one number", limit=True)
    if radius.min() < 0:
        raise ValueError(f"{name}.radius is {radius.min():g}; expected zero or more.")
    center = 0.0 if constraint.center is None else constraint.center
    count = len(states or inputs or ())
    center = _arrays.vectors(f"{name}.center", center, count, sizes.N, "one value for each listed entry")
    return Ball(states, inputs, radius, center)


def _indices(name: str, value: Any, size: int) -> tuple[int, ...] | None:
    if value is None:
        return None
    if not isinstance(value, Iterable) or getattr(value, "ndim", 1) != 1:
        raise TypeError(f"{name} is {shown(value)}; expected a list of indices, such as [0, 1].")
    indices = tuple(_arrays.integer(f"{name}[{i}]", index, 0) for i, index in enumerate(value))
    if not indices or max(indices) >= size or len(set(indices)) < len(indices):
        raise ValueError(f"{name} is {shown(value)}; expected one or more distinct indices from 0 to {size - 1}.")
    return indices


def _check_linear(name: str, linear: Linear, sizes: Sizes) -> Linear:
    given = {key: _arrays.real(f"{name}.{key}", M) for key, M in (("C", linear.C), ("D", linear.D)) if M is not None}
    if not given:
        raise ValueError(f"{name} has neither C nor D; give the matrix that multiplies the state or the input.")
    first = next(iter(given.values()))
    count = first.shape[-2] if first.ndim > 1 else 1
    columns = {"C": (sizes.nx, "state"), "D": (sizes.nu, "input")}
    checked: dict[str, Array] = {}
    for key, M in given.items():
        width, noun = columns[key]
        why = f"one row for each limit and one column for each {noun}"
        checked[key] = _arrays.matrices(f"{name}.{key}", M, (count, width), sizes.N, why)

    why = "one value for each row"
    for key, default in (("lower", -np.inf), ("upper", np.inf)):
        value = default if getattr(linear, key) is None else getattr(linear, key)
        checked[key] = _arrays.vectors(f"{name}.{key}", value, count, sizes.N, why, limit=True)
    _arrays.check_order(f"{name}.lower", checked["lower"], f"{name}.upper", checked["upper"])
    soft = np.inf if linear.soft is None else linear.soft
    return Linear(**checked, soft=_arrays.soft_weights(f"{name}.soft", soft, count, sizes.N, why))
