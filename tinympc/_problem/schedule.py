"""Hands a schedule with linear costs to HiGHS, which has the cuts and the presolve that a long one needs.

HiGHS only proposes decisions and a bound. The core then solves and verifies the plan for those decisions.
"""

from __future__ import annotations

import math
import os
import sys
import tempfile
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from time import monotonic
from typing import Any, NamedTuple

import numpy as np

from .._base.arrays import Array
from .._engine.core import flush_c_streams
from .arguments import Stated
from .layout import Layout

_FIRST_RUN = 4.0  # seconds. HiGHS tells nothing and cannot be stopped while it runs, so it gets longer and longer runs.
_COST_SCALE = 1e3  # that the cost is scaled to, since HiGHS has absolute tolerances too
_LOOK = 0.05  # seconds between looks for Ctrl-C
_QUIET = threading.Lock()


class Proposal(NamedTuple):
    """What HiGHS has found."""

    u: Array | None
    """Unless it has no plan that is better than the core's."""
    bound: float
    is_final: bool


def propose(
    stated: Stated, layout: Layout, x0: Array, gap: float, seconds: float, found: Any, show: Callable[..., object]
) -> Proposal | None:
    """None if the costs are not linear. `found` is the core's nodes, best cost and bound; `show` takes the like."""
    weights = (stated[name] for name in ("Q", "R", "R_du", "Qf") if stated[name] is not None)
    if layout.infinite or layout.cones or layout.costs or any(weight.any() for weight in weights):
        return None
    from .integer import integer_program  # here, as SciPy is slow to import

    deadline, program = monotonic() + seconds, integer_program(stated, layout, x0)
    if program is None:
        return None
    nodes, cost, bound = found
    scale = _COST_SCALE / (max((abs(size) for size in (cost, bound) if math.isfinite(size)), default=0) or 1)
    scale = min(scale, 1e9 / (np.abs(program.prices).max() or 1))
    u, length = None, _FIRST_RUN
    while True:
        left = max(deadline - monotonic(), 0)
        options = dict(mip_rel_gap=0.9 * gap, time_limit=min(length, left))
        result = _aside(lambda: program.solve(scale, options), lambda: show(nodes, cost, bound))  # noqa: B023
        if result.status == 2 and cost == math.inf:
            return Proposal(None, math.inf, True)
        if result.status > 1:
            return None
        if result.x is not None and result.fun / scale < cost:
            u, cost = program.inputs_in(result.x), result.fun / scale
        if result.mip_dual_bound is not None:
            nodes, bound = nodes + result.mip_node_count, max(bound, result.mip_dual_bound / scale)
        if result.status == 0 or left <= length:
            return Proposal(u, bound, result.status == 0)
        length *= 4


def _aside(work: Callable[[], Any], look: Callable[[], object]) -> Any:
    """On a thread of its own, so that Ctrl-C need not wait for it."""
    outcome: list[Any] = []

    def run() -> None:
        try:
            outcome.append(work())
        except Exception as error:
            outcome.append(error)

    thread = threading.Thread(target=run, daemon=True)
    with _without_debugging_lines():
        thread.start()
        while thread.is_alive():
            thread.join(_LOOK)
            if not outcome:
                look()
    if isinstance(outcome[0], Exception):
        raise outcome[0]
    return outcome[0]


@contextmanager
def _without_debugging_lines() -> Iterator[None]:
    """SciPy's HiGHS prints some, whatever its options. What other threads print meanwhile is passed on afterwards."""
    if sys.__stdout__ is None:
        yield
        return
    with _QUIET, tempfile.TemporaryFile() as caught, open(os.dup(1), "wb") as real:
        flush_c_streams()
        os.dup2(caught.fileno(), 1)
        try:
            yield
        finally:
            flush_c_streams()
            os.dup2(real.fileno(), 1)
            caught.seek(0)
            real.writelines(line for line in caught if not line.startswith(b"Highs"))
