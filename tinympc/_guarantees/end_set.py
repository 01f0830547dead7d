"""A set of end states and rest points from which the feedback keeps every hard limit for ever.

Its points are (e, p): the error of z_N from a rest point, and that point's parameters. The largest such set has a row
for each limit at each later step, until the rows before imply that one. They then imply all its successors too
(Gilbert and Tan). Where the feedback is slow those rows differ little, so this smaller set takes them in strides.
"""

from __future__ import annotations

from collections import deque
from collections.abc import Callable, Iterable
from typing import NamedTuple

import numpy as np

from .._base.arrays import Array
from .._base.progress import progress_bar
from ..qp import solve_small
from .plant import Plant
from .tube import Tube

MOST_ROWS = 3000
_FAR = 1e3  # scales by which an error may go the way that no limit bounds. Without that the rows might never end.
_IMPLIED = 1e-11  # of a row's scale


class Rows(NamedTuple):
    """lower <= M (e, p) <= upper."""

    M: Array
    lower: Array
    upper: Array
    lower_labels: list[str]
    labels: list[str]


class _Lasting(NamedTuple):
    """One limit, at some time after the horizon."""

    label: str
    on_error: Array
    on_rest: Array
    room: float


def find_end_set(plant: Plant, tube: Tube) -> Rows | None:
    """With no row that the others imply; or None if it would have too many."""
    hard, N = plant.hard, plant.sizes.N
    on_rest, on_error, errors = hard.G @ plant.rests, tube.on_error, tube.errors
    rooms = plant.room - tube.end_margins
    units = np.zeros((plant.nz + on_rest.shape[1],) * 2)
    units[: plant.nz, : plant.nz] = errors
    units[plant.nz :, plant.nz :] = np.diag(
        1 / np.linalg.norm(np.linalg.solve(errors, plant.rests[: plant.nz]), axis=0).clip(1e-6)
    )
    found = _Polytope(units, MOST_ROWS + len(hard.h))
    for row, room, name in zip(on_rest, tube.room_at_rest, hard.names, strict=True):
        found.add(np.r_[np.zeros(plant.nz), row], room, name)

    waiting = deque(_Lasting(*parts) for parts in zip(hard.names, on_error, on_rest, rooms, strict=True))
    unbounded = dict(zip(hard.names, zip(on_error, tube.scales, strict=True), strict=True))
    with progress_bar(None, " rows") as count:
        while waiting:
            limit = waiting.popleft()
            row = np.r_[limit.on_error, limit.on_rest]
            count()
            if (point := found.breaker(row, limit.room)) is None:
                continue
            if len(found) >= MOST_ROWS:
                return None
            found.add(row, limit.room, limit.label)
            later, lost = tube.stride_on(limit.on_error)
            waiting.append(limit._replace(on_error=later, room=limit.room - float(lost)))
            if not np.linalg.norm(point[: plant.nz]) < _FAR and limit.label in unbounded:
                first, scale = unbounded.pop(limit.label)
                margins = tube.margins_of(first[None])[:, 0]
                far = _FAR * (scale + margins[-1]) - margins[min(N, len(margins) - 1)]
                waiting.extend(_Lasting(limit.label, side * first, 0 * limit.on_rest, far) for side in (1, -1))
        return found.without_implied(count)


class _Polytope:
    """In coordinates in which it is about round, with rows of unit length: a point is `units` times those."""

    def __init__(self, units: Array, room: int) -> None:
        self._units, self._labels = units, list[str]()
        self._M, self._h = np.zeros((room + 1, len(units))), np.zeros(room + 1)

    def __len__(self) -> int:
        return len(self._labels)

    def add(self, row: Array, room: float, label: str) -> None:
        if size := np.linalg.norm(own := row @ self._units):
            self._M[len(self._labels)], self._h[len(self._labels)] = own / size, room / size
            self._labels.append(label)

    def breaker(self, row: Array, room: float) -> Array | None:
        """A point of the set that breaks this row, in its own coordinates; or None if it has none."""
        size = np.linalg.norm(own := row @ self._units)
        return self._breaker(own / size, room / size) if size else None

    def without_implied(self, count: Callable[[], object]) -> Rows:
        for i in range(len(self._labels)):
            room, self._h[i] = self._h[i], np.inf
            self._h[i] = np.inf if self._breaker(self._M[i], room) is None else room
            count()
        return self._two_sided(np.flatnonzero(self._h[: len(self._labels)] < np.inf))

    def _two_sided(self, kept: Iterable[int]) -> Rows:
        """Opposite rows become one."""
        pairs: dict[tuple[float, ...], dict[str, int]] = {}
        for i in kept:
            if (opposite := tuple(-self._M[i])) in pairs:
                pairs[opposite]["lower"] = i
            else:
                pairs[tuple(self._M[i])] = {"upper": i}
        return Rows(
            np.reshape(list(pairs), (len(pairs), len(self._units))) @ np.linalg.inv(self._units),
            np.array([-self._h[pair["lower"]] if "lower" in pair else -np.inf for pair in pairs.values()]),
            np.array([self._h[pair["upper"]] for pair in pairs.values()]),
            [self._labels[pair["lower"]] if "lower" in pair else "" for pair in pairs.values()],
            [self._labels[pair["upper"]] for pair in pairs.values()],
        )

    def _breaker(self, row: Array, room: float) -> Array | None:
        """The nearest one. Our dense active set finds it, or proves that there is none, far sooner than an LP would."""
        m, n = len(self._labels), len(row)
        self._M[m], self._h[m] = -row, -room - _IMPLIED * (1 + abs(room))
        found = solve_small(np.eye(n), np.zeros(n), self._M[: m + 1], self._h[: m + 1])
        return None if found.status == "infeasible" else found.x
