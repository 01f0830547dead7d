"""Runs steps of a generated controller on an emulated Cortex-M, and counts what they take."""

from __future__ import annotations

import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .._base import arrays
from .._base.arrays import Array
from .._solution import Status
from . import emulator
from .harness import Harness, Program
from .interface import RESULTS

_STATUSES = {code: getattr(Status, key, key.lower()) for key, (code, _) in RESULTS.items() if key != "REFUSED"}
_LARGEST_BUDGET = 10**9  # which the board's counter does not wrap in
_MOST_SETTERS = 31  # that a step's flags have room for

# The search for the worst step: pairs of states at first, and then rounds of so many near the dearest few.
_PAIRS, _ROUNDS, _NEIGHBOURS, _DEAREST = 150, 6, 36, 6


@dataclass(frozen=True)
class Profile:
    """What some steps took on an emulated Cortex-M. Print it for a summary.

    Attributes:
        core: The core that was emulated.
        instructions: The count for each step. Instructions are not cycles.
        u: The result of each step: the input, or for an `Estimator`, the estimate.
        status: A `Status` for each step, or "full" if more constraints were active than `capacity`.
        flash: Bytes of the step's code and constants, with what it uses of the C library. Each setter that you call
            adds its own code.
        ram: Bytes of static data and stack together.
        stack: The most bytes of stack that these steps used.
        x0s: The states, or the readings, that the steps were given.
    """

    core: str
    instructions: NDArray[np.int64]
    u: Array
    status: NDArray[np.object_]
    flash: int
    ram: int
    stack: int
    x0s: Array

    def __repr__(self) -> str:
        solved, steps = int((self.status == "solved").sum()), len(self.status)
        return (
            f"<Profile on {self.core}: {self.instructions.mean():,.0f} instructions a step and "
            f"{self.instructions.max():,} at worst; flash {self.flash:,}, RAM {self.ram:,}; "
            f"{solved} of {steps} steps solved>"
        )


def profile(program: Program, x0s: Any, core: Any, budget: Any, each: dict[str, Any]) -> Profile:
    """As `GeneratedCode.profile`."""
    if budget is not None and arrays.integer("budget", budget, 0) > _LARGEST_BUDGET:
        raise ValueError(f"budget is {budget:,}; give at most {_LARGEST_BUDGET:,} instructions, or None.")
    measured, size = next(iter(program.arguments.items()))
    rows = arrays.real("x0s", x0s, lost=measured == "y")
    rows = rows.reshape(-1, size) if rows.ndim < 2 and rows.size in (size, rows.size * size) else rows
    if rows.ndim != 2 or rows.shape[1] != size or not len(rows):
        raise ValueError(f"x0s has shape {rows.shape}; expected (steps, {size}), with a row for each step.")
    tables = {measured: rows.copy()} | _signals(program, each, len(rows))
    with _harness(program, core, tables, budget) as harness:
        return _profile_of(harness, core, tables)


def worst_case(program: Program, low: Any, high: Any, core: Any, seed: Any, held: dict[str, Any]) -> Profile:
    """A step's cost depends on its warm start too, so the search is among pairs of states, each from power-up."""
    measured, size = next(iter(program.arguments.items()))
    low, high = (
        arrays.vectors(*side, size, 0, "one value for each entry")[0] for side in (("low", low), ("high", high))
    )
    if (low > high).any():
        raise ValueError(f"low[{np.argmax(low > high)}] is above high; expected the corners of a box.")
    signals, rng = _signals(program, held, 1), np.random.default_rng(arrays.integer("seed", seed, 0))

    def tables_of(pairs: Array) -> dict[str, Array]:
        """For pairs in the box from -1 to 1."""
        states = np.clip((low + high) / 2 + pairs.reshape(-1, size) * (high - low) / 2, low, high)
        return {measured: states} | {key: row.repeat(len(states), axis=0) for key, row in signals.items()}

    pairs = rng.uniform(-1, 1, (_PAIRS, 2, size))
    pairs[::3] = np.sign(pairs[::3])  # corners
    with _harness(program, core, tables_of(pairs), None) as harness:
        costs = np.zeros(0)
        for spread in 0.5 * 0.6 ** np.arange(_ROUNDS + 1):
            steps = harness.run(tables_of(pairs[len(costs) :]), restart_every=2)
            costs = np.append(costs, steps.instructions.reshape(-1, 2).max(axis=1))
            dearest = pairs[np.argsort(-costs, kind="stable")[:_DEAREST]]
            near = dearest.repeat(_NEIGHBOURS // _DEAREST, axis=0)
            pairs = np.concatenate([pairs, np.clip(near + spread * rng.standard_normal(near.shape), -1, 1)])
        return _profile_of(harness, core, tables_of(dearest))


@contextmanager
def _harness(program: Program, core: Any, tables: dict[str, Array], budget: int | None) -> Iterator[Harness]:
    if not isinstance(core, str) or core not in emulator.CORES:
        raise ValueError(f"core is {arrays.shown(core)}; expected one of {', '.join(emulator.CORES)}.")
    if program.simd and (program.simd, core) != ("helium", "m55"):
        advice = 'give core="m55"' if program.simd == "helium" else "time it on its own computer"
        raise ValueError(f'This code has simd="{program.simd}", which core "{core}" cannot run; {advice}.')
    if advice := emulator.missing_tools() or "":
        raise RuntimeError(advice)
    with tempfile.TemporaryDirectory() as folder:
        yield Harness(Path(folder), program, core, {key: table.shape[1:] for key, table in tables.items()}, budget)


def _profile_of(harness: Harness, core: str, tables: dict[str, Array]) -> Profile:
    steps, x0s = harness.run(tables), next(iter(tables.values()))
    status = np.array([_STATUSES.get(code, Status.NUMERICAL) for code in steps.status.tolist()], object)
    return Profile(
        core, steps.instructions, steps.u, status, harness.flash, harness.static + steps.stack, steps.stack, x0s
    )


def _signals(program: Program, each: dict[str, Any], steps: int) -> dict[str, Array]:
    """A row for each step, of `step`'s other arguments and of the setters'."""
    given, (_, *others, _) = {key: value for key, value in each.items() if value is not None}, program.arguments
    for key, meaning in dict(d="measured disturbances", u="input that was held until each reading").items():
        if key in others and key not in given:
            raise TypeError(f"{key} is missing; give the {meaning}.")
    if len(given) > _MOST_SETTERS:
        raise ValueError(f"{len(given)} signals are given; give at most {_MOST_SETTERS}.")
    tables = {}
    for key, value in given.items():
        if key not in (*others, *program.signals):
            raise TypeError(
                f"{key} is given, but this controller takes none; it has {', '.join([*others, *program.signals])}."
            )
        signal = None if key in others else program.signals[key]
        shape = signal.shape if signal else (program.arguments[key],)
        tables[key] = _rows(key, value, shape, steps, program.horizon * bool(signal and signal.has_trajectory))
    return tables


def _rows(name: str, value: Any, shape: tuple[int, ...], steps: int, horizon: int) -> Array:
    """One value for all steps, or one for each; and that may be a trajectory, where there is a `horizon`."""
    array, whole = arrays.real(name, value, infinite=True), (steps, *shape)
    if horizon and array.shape == (steps, horizon, *shape):
        return array
    if array.shape == (steps,) and np.prod(shape) == 1:
        return array.reshape(whole)
    if array.shape not in (shape, whole, (1, *shape), () if len(shape) == 1 else shape):
        trajectories = f", or {(steps, horizon, *shape)} for trajectories" * bool(horizon)
        raise ValueError(f"{name} has shape {array.shape}; expected {shape}, or {whole} for each step{trajectories}.")
    return np.broadcast_to(array, whole)
