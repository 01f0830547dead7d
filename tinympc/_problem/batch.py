"""Many solves at once, each thread on its own copy of a workspace."""

from __future__ import annotations

import os
import threading
from collections.abc import Mapping
from typing import Any

import numpy as np

from .._base import arrays
from .._base.arrays import MEMORY_LIMIT, Array
from .._engine.core import STATUSES, Runner, Workspace
from .._solution import Residuals, Solution
from .arguments import Stated, check_single, restate
from .layout import Layout
from .parts import Shape, as_keywords, field_for, parts_of, slots_of, spread_out
from .schur import riccati_by_schur
from .settings import Settings
from .workspace import build

_CHUNK = 8  # members with data of their own that a thread takes at a time. So the count of threads changes no bit


def check_starts(x0s: Any, nx: int) -> Array:
    """(count, nx)."""
    starts = arrays.real("x0s", x0s)
    if starts.ndim != 2 or starts.shape[1] != nx:
        raise ValueError(f"x0s has shape {starts.shape}; expected (count, {nx}), one state in each row.")
    return starts


class Batch:
    """A problem from many starts. `each` has arrays that differ among those members, in the form that is stated.

    Each copy of the workspace takes `more_bytes` besides its own.
    """

    def __init__(self, workspace: Workspace, x0s: Array, each: dict[str, Array] | None = None, more_bytes: float = 0):
        self.workspace, self.x0s, self.each, self._more_bytes = workspace, x0s, each or {}, more_bytes
        self.stated: Stated = workspace.stated

    @classmethod
    def of(cls, stated: Stated, layout: Layout, settings: Settings, x0s: Array, given: Mapping[str, Any]) -> Batch:
        """With a workspace of its own, which has room for every member."""
        count, sizes = len(x0s), layout.sizes
        values = {name: _with_members(name, value, count, stated) for name, value in given.items()}
        if not values or not count:
            return cls(build(stated, layout, settings), x0s)
        stated = _member(stated, values, 0, layout)
        first = parts_of(stated)
        _check_room(count, sum(first[name].size for name in values))
        each = {
            name: spread_out(value, first[name].shape, field_for(name, stated).on_inputs)
            for name, value in values.items()
        }
        widest = {name: _widest(field_for(name, stated).name, members) for name, members in each.items()}
        layout = Layout(stated | as_keywords(stated, widest), sizes, before=layout)
        return cls(build(stated, layout, settings), x0s, each)

    def member(self, i: int) -> Stated:
        """The problem of one. Raises what a solver would, if that is unsound."""
        return _member(self.stated, self.each, i, self.workspace.layout)

    def run(self, wanted: Mapping[str, Shape] | None = None, **given: Array) -> dict[str, Array]:
        """Solve each, cold. Returns x, u, figures and the other arrays that a `Runner` is `wanted` to fill."""
        count, (N, nx, nu) = len(self.x0s), self.workspace.layout.sizes
        shapes = {"x": (N + 1, nx), "u": (N, nu), "figures": (7,), **(wanted or {})}
        _check_room(count, sum(int(np.prod(shape)) for shape in shapes.values()))
        found = {name: np.zeros((count, *shape)) for name, shape in shapes.items()}
        if count:
            rows = {name: array.reshape(count, -1) for name, array in (found | given).items()}
            self._share_out(
                {name: a if a.size else np.empty((count, 1)) for name, a in rows.items()} | {"x0": self.x0s}
            )
        for i in np.flatnonzero(found["figures"][:, 4] < 0)[:1].tolist():
            with_name = self.member(i)
            if self.workspace.settings.dtype == "float32":
                naming_member(i, check_single, with_name)
            raise AssertionError(f"The core refused member {i}, which is sound.")
        return found

    def solution(self, found: dict[str, Array]) -> Solution:
        """Of what `run` returns."""
        cost, primal, dual, iterations, codes, bits, gap = found["figures"].T.copy()
        status = np.array(STATUSES, dtype=object)[codes.astype(int)]
        u, x = (found[name].astype(self.workspace.settings.dtype, copy=False) for name in "ux")
        methods = np.fromiter(map(self.workspace.methods_in, bits.astype(int)), object, len(bits))
        figures = cost, status, iterations.astype(int), Residuals(primal, dual), methods, gap
        return Solution(u[:, 0].copy(), u, x, *figures)

    def _share_out(self, rows: dict[str, Array]) -> None:
        workspace, count = self.workspace, len(self.x0s)
        length = _CHUNK if self.each else count // (8 * _cores()) + 1
        chunks, lock = iter(range(0, count, length)), threading.Lock()
        threads = max(1, min(_cores(), -(-count // length), int(MEMORY_LIMIT // (workspace.bytes + self._more_bytes))))
        runners = self._runners(threads)

        def next_chunk() -> int | None:
            with lock:  # without a GIL, threads that share an iterator may skip an item
                return next(chunks, None)

        def work(runner: Runner) -> None:
            for first in iter(next_chunk, None):
                runner.run(first, min(first + length, count), rows)

        if threads == 1:
            return work(runners[0])
        from concurrent.futures import ThreadPoolExecutor  # here, as it is slow to import

        with ThreadPoolExecutor(threads) as pool:
            try:
                list(pool.map(work, runners))
            finally:  # after Ctrl-C, the pool would wait for its threads to finish
                for runner in runners:
                    runner.cancel()

    def _runners(self, count: int) -> list[Runner]:
        self.workspace.prepare_constraints()
        slots = slots_of(self.workspace.layout) if self.each else {}
        each = {slots[name]: members for name, members in (self.each | self._frozen_terminals()).items()}
        return [Runner(self.workspace, each, self.member) for _ in range(count)]

    def _frozen_terminals(self) -> dict[str, Array]:
        """Where the core cannot work the default Qf out, it cannot follow the members' models and weights either."""
        reserved = self.workspace.reserved or frozenset()
        if "Q" not in reserved or "Qf" in self.each or reserved.isdisjoint(self.each):
            return {}
        members = (self.member(i) for i in range(len(self.x0s)))
        P = np.array([[riccati_by_schur(*(member[name][-1] for name in "ABQR"))] for member in members])
        return {"Qf": np.ascontiguousarray(P / 2 + P.swapaxes(2, 3) / 2)}


def _with_members(name: str, value: Any, count: int, stated: Stated) -> Array:
    members = arrays.real(name, value, infinite=field_for(name, stated).may_be_infinite)
    return check_count(name, members, count)


def check_count(name: str, members: Array, count: int) -> Array:
    """Refuse an array that has no row for each member."""
    if members.ndim == 0 or len(members) != count:
        raise ValueError(f"{name} has shape {members.shape}; expected a leading axis of {count}, as x0s has.")
    return members


def _member(stated: Stated, each: dict[str, Array], i: int, layout: Layout) -> Stated:
    changes = as_keywords(stated, {name: members[i] for name, members in each.items()})
    checked: Stated = naming_member(i, restate, stated, changes, layout.sizes)
    return checked


def naming_member(i: int, check: Any, *arguments: Any) -> Any:
    """What `check` returns. Its ValueError says which member it is about."""
    try:
        return check(*arguments)
    except ValueError as error:
        raise ValueError(f"In member {i} of the batch, {error}") from None


def _widest(field: str, members: Array) -> Array:
    """Values that take as much room in a layout as any member's."""
    if field in ("soft", "price"):
        return np.where(np.isfinite(members).any(axis=0), 1.0, np.inf)
    widest: Array = (
        members.min(axis=0) if field == "upper" else (members if field == "lower" else abs(members)).max(axis=0)
    )
    return widest


def _check_room(count: int, numbers: int) -> None:
    if 8 * count * numbers > MEMORY_LIMIT:
        raise ValueError(f"x0s has {count} states, whose problems need over {MEMORY_LIMIT >> 30} GiB; split it up.")


def _cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
