"""A system as its controller meets it: sampled, delayed, and with its measured disturbances set apart."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .._base import arrays
from .._base.arrays import Array, shown
from .._base.sizes import Sizes, check_sizes
from .._problem.discretize import discretize
from .._problem.limits import check_indices
from .systems import System


@dataclass(frozen=True, eq=False)
class Plant:
    """x+ = A x + B u + E d and y = C x + F d, about the operating point.

    x is the system's own states, and then the past inputs that have yet to take effect.
    """

    A: Array
    B: Array
    E: Array
    C: Array
    F: Array
    order: int
    """How many states are the system's own."""
    lags: NDArray[np.int_]
    """The whole steps by which each entry of u is delayed."""
    waiting: Array
    """The past inputs, as a map of a (u, d) that has been held for ever."""


def check_disturbances(disturbances: Any, system: System) -> list[int]:
    """Which of the system's inputs are measured disturbances."""
    count = system.B.shape[1]
    if disturbances is None or (isinstance(disturbances, list | tuple) and not disturbances):
        return []
    listed = list(check_indices("disturbances", disturbances, count) or ())
    if len(listed) == count:
        raise ValueError(f"disturbances is {shown(disturbances)}, which leaves the controller no input to move.")
    return listed


def check_delay(delay: Any, system: System) -> Array:
    """The delay of each of the system's inputs, in steps."""
    steps: Array = arrays.vectors("delay", delay, system.B.shape[1], None, "one value for each of the system's inputs")[
        0
    ]
    steps = np.where(np.abs(steps - steps.round()) < 1e-9, steps.round(), steps)  # as 0.3 / 0.1 is not quite 3
    if steps.min() < 0 or (not system.continuous and (steps % 1).any()):
        whole = "" if system.continuous else ", and whole for a discrete system"
        raise ValueError(f"delay is {shown(delay)}; expected a number of steps, zero or more{whole}.")
    check_sizes(Sizes(1, len(system.A) + int(min(steps.sum(), 1e9)), len(steps)))
    return steps


def sample(system: System, delay: Array, measured: list[int]) -> Plant:
    """The plant of a system whose inputs are each held for a step."""
    order, count = system.B.shape
    moved = [j for j in range(count) if j not in measured]
    lags = delay.astype(int)
    own, early, late = _held(system, delay - lags)

    # y is read just before u is set, so D can only pass on an input that was set earlier.
    passed = np.where(system.D.any(axis=0), np.ceil(delay).astype(int), 0)
    for j in moved:
        if system.D[:, j].any():
            passed[j] = lags[j] + 1 if system.continuous else max(lags[j], 1)
    lengths = np.maximum(np.ceil(delay).astype(int), passed)

    # Columns are (x, the system's inputs), and `past[k]` is the column of an input as it was k steps ago.
    nx = order + int(lengths.sum())
    ahead, output = np.zeros((nx, nx + count)), np.zeros((len(system.C), nx + count))
    ahead[:order, :order], output[:, :order] = own, system.C
    for j, first in enumerate(order + lengths.cumsum() - lengths):
        past = [nx + j, *range(first, first + lengths[j])]
        ahead[past[1:], past[:-1]] = 1
        ahead[:order, past[lags[j]]] = late[:, j]
        if delay[j] > lags[j]:
            ahead[:order, past[lags[j] + 1]] = early[:, j]
        output[:, past[passed[j]]] += system.D[:, j]
    inputs, through = ahead[:, nx:], output[:, nx:]
    waiting = np.repeat(np.eye(count), lengths, axis=0)[:, moved + measured]
    return Plant(
        ahead[:, :nx], inputs[:, moved], inputs[:, measured], output[:, :nx], through[:, measured],
        order, lags[moved], waiting,
    )  # fmt: skip


def _held(system: System, fractions: Array) -> tuple[Array, Array, Array]:
    """The discrete A, and B in two parts: before and after an input that is late by a fraction of the step arrives."""
    if not system.continuous:
        return system.A, np.zeros_like(system.B), system.B
    assert system.dt is not None
    A, B = discretize(system.A, system.B, system.dt)
    late = B.copy()
    for j in np.flatnonzero(fractions):
        late[:, j] = discretize(system.A, system.B, (1 - fractions[j]) * system.dt)[1][:, j]
    return A, B - late, late
