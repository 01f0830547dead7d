"""The time and the error of one solver over a recorded closed loop."""

from __future__ import annotations

import gc
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from functools import partial
from itertools import chain
from time import perf_counter_ns
from typing import Any

import numpy as np

import tinympc
from cases import Case
from recording import Step

Calls = Sequence[Callable[[], Any]]  # one for each step, which returns its input
Start = Callable[[], Calls]  # makes a new solver
Timed = tuple[np.ndarray, np.ndarray]  # each call's microseconds, and what it returned

ACCURACY = 1e-3  # the largest error in an input, as a share of the case's input scale


@dataclass
class Figures:
    mean: float  # microseconds
    worst: float
    error: float

    def __str__(self) -> str:
        return f"{self.mean:,.{int(self.mean < 100)}f} / {self.worst:,.0f} ({self.error:.0e})"


def time_calls(start: Start, repeats: int = 5) -> Timed:
    """Each call's least time over the repeats, which leaves out the machine's noise, and what it returned."""
    times = []
    for _ in range(repeats):
        calls, results = start(), []
        gc.disable()
        for call in calls:
            before = perf_counter_ns()
            result = call()
            times.append(perf_counter_ns() - before)
            results.append(np.array(result))
        gc.enable()
    return np.reshape(times, (repeats, -1)).min(axis=0) / 1e3, np.array(results)


def in_turns(runs: Sequence[Callable[[], Timed]], turns: int) -> list[Timed]:
    """The least times of each, and the results of all its turns. All meet the same spells of a machine that drifts."""
    rounds = [[run() for run in runs] for _ in range(turns)]
    return [
        (np.min([times for times, _ in own], axis=0), np.array([results for _, results in own]))
        for own in zip(*rounds, strict=True)
    ]


def figures_of(timed: Timed, case: Case, trace: list[Step]) -> Figures:
    times, inputs = timed
    return Figures(times.mean(), times.max(), np.abs(inputs - [step.u for step in trace]).max() / case.u_scale)


def measure_in_turns(starts: Sequence[Start], case: Case, trace: list[Step], turns: int, repeats: int) -> list[Figures]:
    runs = [partial(time_calls, start, repeats) for start in starts]
    return [figures_of(timed, case, trace) for timed in in_turns(runs, turns)]


def measure(start: Start, case: Case, trace: list[Step], repeats: int = 5) -> Figures:
    return measure_in_turns([start], case, trace, 1, repeats)[0]


def loosest(starts: list[Start], case: Case, trace: list[Step]) -> Start:
    """The loosest setting that is accurate enough, or else the tightest."""
    return next((start for start in starts[:-1] if measure(start, case, trace, 1).error <= ACCURACY), starts[-1])


def update_and_step(solver: Any, x: np.ndarray, changes: dict[str, Any]) -> np.ndarray:
    solver.update(**changes)
    return solver.step(x)


def move_limit_and_step(solver: Any, x: np.ndarray, limit: dict[str, Any]) -> np.ndarray:
    solver.update(constraints=[tinympc.Linear(**limit)])
    return solver.step(x)


def our_calls(problem: dict[str, Any], trace: list[Step], **settings: Any) -> Calls:
    solver = tinympc.Solver(**problem, **settings)

    def call(step: Step) -> Callable[[], np.ndarray]:
        if step.changes.keys() == {"constraints"}:  # a loop pays for building its limit, too
            (limit,) = step.changes["constraints"]
            return partial(move_limit_and_step, solver, step.x, dict(C=limit.C, lower=limit.lower, upper=limit.upper))
        return partial(update_and_step, solver, step.x, step.changes) if step.changes else partial(solver.step, step.x)

    return [call(step) for step in trace]


def print_table(heads: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    """In Markdown, a row as soon as it is known."""
    for cells in chain([heads, ["---"] * len(heads)], rows):
        print("|", " | ".join(map(str, cells)), "|", flush=True)
    print()
