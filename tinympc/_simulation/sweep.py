"""Many simulations, on any executor."""

from __future__ import annotations

import copy
import inspect
from collections.abc import Iterable, Mapping
from functools import partial
from typing import TYPE_CHECKING, Any

from .._base import arrays
from .._base.arrays import shown
from .._base.progress import progress_bar
from .._base.spelling import advice
from .result import Simulation
from .run import seed_sequence, simulate

if TYPE_CHECKING:
    from concurrent.futures import Executor


def simulate_many(
    runs: int | Iterable[Mapping[str, Any]],
    *,
    executor: Executor | None = None,
    seed: int | None = None,
    progress: bool = True,
    **shared: Any,
) -> list[Simulation]:
    """Call `simulate` for each run, and return the results in order.

    Args:
        runs: For each run, a dict of the arguments of `simulate` that set it apart; or a number
            of runs that differ only in their noise.
        executor: Where to run them: any `concurrent.futures` executor. By default, here and in turn.
        seed: Gives each run its own noise, the same on any executor. A run may have a `seed` of its own.
        progress: Whether a sweep of more than a second shows its progress, if stderr is a terminal.
        **shared: The arguments of `simulate` that the runs have in common.
    """
    if isinstance(runs, Mapping):
        raise TypeError(f"runs is {shown(runs)}; expected a list with one such dict for each run.")
    listed = list(runs) if isinstance(runs, Iterable) else [{}] * arrays.integer("runs", runs, 0)
    seeds = seed_sequence(None if seed is None else arrays.integer("seed", seed, 0)).spawn(len(listed))
    tasks = [partial(_run, i, _arguments(i, run, shared | {"seed": seeds[i]})) for i, run in enumerate(listed)]

    futures, results = [], []
    try:
        if executor is not None:
            for task in tasks:
                futures.append(executor.submit(task))
        with progress_bar(len(tasks), "run", progress) as count:
            for result in [future.result for future in futures] or tasks:
                results.append(result())
                count()
    finally:
        for future in futures[len(results) :]:  # after an error or an interrupt
            future.cancel()
    return results


def _arguments(index: int, run: Any, shared: dict[str, Any]) -> dict[str, Any]:
    """A run's arguments, with their names checked before any work starts."""
    if not isinstance(run, Mapping):
        raise TypeError(f"runs[{index}] is {shown(run)}; expected a dict of arguments of simulate.")
    arguments, known = {**shared, **run, "progress": False}, inspect.signature(simulate).parameters
    for name in arguments:
        if name not in known:
            raise TypeError(f"simulate has no argument {name}; {advice(str(name), known)}")
    for name in ("controller", "x0", "steps"):
        if name not in arguments:
            raise TypeError(f"runs[{index}] has no {name}; give it there, or to simulate_many for all runs.")
    return arguments


def _run(index: int, arguments: dict[str, Any]) -> Simulation:
    try:
        # Another process would get copies, so a plant that keeps a state of its own must not be shared here either.
        return simulate(**copy.deepcopy(arguments))
    except (ValueError, TypeError) as error:
        raise (ValueError if isinstance(error, ValueError) else TypeError)(f"runs[{index}]: {error}") from error
