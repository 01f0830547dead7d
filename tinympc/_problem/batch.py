"""Many solves at once, each thread on its own copy of a workspace."""

from __future__ import annotations

import os
from typing import Any

import numpy as np

from .._base import arrays
from .._base.arrays import MEMORY_LIMIT
from .._engine.core import Workspace
from .._solution import STATUSES, Residuals, Solution

_CHUNKS_PER_THREAD = 8  # so that threads finish together


def solve_batch(workspace: Workspace, given: Any, more_bytes: float = 0) -> Solution:
    """Solve from each row of `given`, cold, so that no answer depends on the order or on the threads.

    Each copy of the workspace takes `more_bytes` besides its own.
    """
    from concurrent.futures import ThreadPoolExecutor  # here, as it is slow to import
    from queue import SimpleQueue

    sizes = workspace.layout.sizes
    x0s = arrays.real("x0s", given)
    if x0s.ndim != 2 or x0s.shape[1] != sizes.nx:
        raise ValueError(f"x0s has shape {x0s.shape}; expected (count, {sizes.nx}), one state in each row.")
    count = len(x0s)
    if 8 * count * (sizes.N + 1) * (sizes.nx + sizes.nu) > MEMORY_LIMIT:
        raise ValueError(f"x0s has {count} states, whose plans need over {MEMORY_LIMIT >> 30} GiB; split it up.")
    x, u = np.empty((count, sizes.N + 1, sizes.nx)), np.empty((count, sizes.N, sizes.nu))
    figures = np.empty((count, 5))

    threads = max(1, min(_cores(), count, int(MEMORY_LIMIT // (workspace.bytes + more_bytes))))
    length = count // (_CHUNKS_PER_THREAD * threads) + 1
    idle: SimpleQueue[Workspace] = SimpleQueue()
    workspace.prepare_limits()
    copies = [workspace.clone() for _ in range(threads)]
    for copy in copies:
        idle.put(copy)

    def solve_chunk(first: int) -> None:
        copy, chunk = idle.get(), slice(first, first + length)
        try:
            copy.solve_each(x0s[chunk], x[chunk], u[chunk], figures[chunk])
        finally:
            idle.put(copy)

    with ThreadPoolExecutor(threads) as pool:
        try:
            list(pool.map(solve_chunk, range(0, count, length)))
        finally:  # after Ctrl-C, the pool would wait for its threads to finish
            for copy in copies:
                copy.cancel()

    cost, primal, dual, iterations, codes = figures.T.copy()
    status = np.array(STATUSES, dtype=object)[codes.astype(int)]
    u, x = u.astype(workspace.settings.dtype, copy=False), x.astype(workspace.settings.dtype, copy=False)
    return Solution(u[:, 0].copy(), u, x, cost, status, iterations.astype(int), Residuals(primal, dual))


def _cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
