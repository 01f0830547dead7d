"""What `invariant` and `disturbance` cost: the time to build, and a step, here and on a Cortex-M4F."""

from __future__ import annotations

import tempfile
from collections.abc import Iterator
from functools import partial
from time import perf_counter
from typing import Any

import numpy as np

import cases
import tinympc
from replay import print_table, time_calls, update_and_step
from tinympc._firmware import emulator


def figures_of(case: cases.Case, promise: dict[str, Any]) -> list[float]:
    """Milliseconds to build, the end's rows, microseconds of the mean step, and its instructions."""
    make = partial(tinympc.Solver, **case.problem, **promise)
    make()  # which imports SciPy
    began, solver = perf_counter(), make()
    built, goals = perf_counter() - began, np.array([case.changes(t)["x_ref"] for t in range(case.steps)])
    states = tinympc.simulate(solver, case.x0, case.steps, x_ref=goals).x[:-1]

    def start() -> list[Any]:
        own = make()
        return [partial(update_and_step, own, x, dict(x_ref=goal)) for x, goal in zip(states, goals, strict=True)]

    instructions = np.nan
    if not emulator.missing_tools():
        own_states = tinympc.simulate(make(dtype=np.float32), case.x0, case.steps, x_ref=goals).x[:-1]
        with tempfile.TemporaryDirectory() as folder:
            instructions = solver.generate_code(folder).profile(own_states, x_ref=goals).instructions.mean()
    return [1e3 * built, solver._workspace.layout.end_rows, time_calls(start)[0].mean(), instructions]


def rows_of(case: cases.Case, share: float) -> Iterator[list[str]]:
    """The disturbance is this share of the inputs' scale."""
    promises = dict(
        none={}, invariant=dict(invariant=True), disturbance=dict(disturbance=share * case.u_scale * case.problem["B"])
    )
    found = {name: figures_of(case, promise) for name, promise in promises.items()}
    for name, (built, rows, *step) in found.items():
        ratios = (
            f"{own:,.{int(own < 100)}f} ({own / plain:.1f}x)"
            for own, plain in zip(step, found["none"][2:], strict=True)
        )
        yield [case.name, name, f"{built:.0f}", f"{rows:,}", *ratios]


def main() -> None:
    heads = ["Case", "Promise", "Build, ms", "End rows", "Mean step, us", "On an M4F, instructions"]
    print_table(
        heads, (row for pair in ((cases.cartpole(), 0.02), (cases.quadrotor(10), 0.005)) for row in rows_of(*pair))
    )
