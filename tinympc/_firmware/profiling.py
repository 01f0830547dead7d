"""Runs steps of a generated controller on an emulated Cortex-M, and counts what they take."""

from __future__ import annotations

import tempfile
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from .._base import arrays
from .._base.arrays import Array
from .._solution import Status
from . import emulator
from .interface import RESULTS
from .literals import braced, literal

_MOST_NUMBERS = 200_000  # given to all the steps, which the board's memory has room for
_STATUSES = {code: getattr(Status, key, key.lower()) for key, (code, _) in RESULTS.items() if key != "REFUSED"}

# The tables are never dropped, and the step is called through a pointer, so that all else is alike without it.
_MAIN = """\
#include <math.h>
#include "board.h"
#include "controller/{name}.h"
#define MPC_INFINITY INFINITY
{tables}
static int no_step({parameters}) {{ return 0; }}
static int (*volatile steps[])({parameters}) = {{no_step, STEP}};

static void print(uint32_t word)
{{
    char text[] = "........ ";
    for (int i = 0; i < 8; i++) text[i] = "0123456789abcdef"[word >> (28 - 4 * i) & 15];
    board_print(text);
}}

int main(void)
{{
    static union {{ {name}_real value[{nu}]; uint32_t bits[{words}]; }} u;
    for (int t = 0; t < {count}; t++) {{
        for (int i = 0; i < 2; i++) {{
            const uint32_t started = board_clock();
            const int status = steps[i]({arguments}, u.value);
            print(board_instructions_since(started));
            print((uint32_t)status);
        }}
        for (int j = 0; j < {words}; j++) print(u.bits[j]);
    }}
    print(board_stack_used());
    return 0;
}}
"""


class Program(NamedTuple):
    """A controller's C, as it was written."""

    name: str
    texts: dict[str, str]
    dtype: str
    arguments: dict[str, int]
    """The length of each of `step`'s."""


@dataclass(frozen=True)
class Profile:
    """Steps on an emulated Cortex-M. Print it for a summary."""

    core: str
    instructions: NDArray[np.int64]
    """For each step. They are not cycles."""
    u: Array
    status: NDArray[np.object_]
    """For each step: a `Status`, or "full"."""
    flash: int
    """Bytes of the step's code and constants, with what it uses of the C library."""
    ram: int
    """Bytes of its static data, and of `stack`."""
    stack: int
    """The most that these steps used."""

    def __repr__(self) -> str:
        solved, steps = int((self.status == "solved").sum()), len(self.status)
        return (
            f"<Profile on {self.core}: {self.instructions.mean():,.0f} instructions a step and "
            f"{self.instructions.max():,} at worst; flash {self.flash:,}, RAM {self.ram:,}; "
            f"{solved} of {steps} steps solved>"
        )


def profile(program: Program, core: Any, x0s: Any, others: dict[str, Any]) -> Profile:
    """`others` are the further arguments of a `Controller`'s step."""
    if not isinstance(core, str) or core not in emulator.CORES:
        raise ValueError(f"core is {arrays.shown(core)}; expected one of {', '.join(emulator.CORES)}.")
    tables = _tables(program, x0s, others)
    if advice := emulator.missing_tools():
        raise RuntimeError(advice)
    name, count, nu = program.name, len(next(iter(tables.values()))), program.arguments["u"]
    passed = [argument for argument in program.arguments if argument != "u"]
    with tempfile.TemporaryDirectory() as scratch:
        folder, image, main = Path(scratch, "controller"), Path(scratch, "image.elf"), Path(scratch, "main.c")
        folder.mkdir()
        for file, text in program.texts.items():
            (folder / file).write_text(text, "utf-8")
        text = _MAIN.format(
            name=name, count=count, nu=nu, words=nu * np.dtype(program.dtype).itemsize // 4,
            tables="\n".join(_table(name, key, rows) for key, rows in tables.items()),
            parameters=", ".join([*(f"const {name}_real *{key}" for key in passed), f"{name}_real *u"]),
            arguments=", ".join(f"given_{key}[t]" if key in tables else "0" for key in passed),
        )  # fmt: skip
        main.write_text(text, "utf-8")
        emulator.build([main], image, core, ["-DSTEP=no_step"])
        harness = emulator.size(image)
        emulator.build([main, folder / f"{name}.c"], image, core, [f"-DSTEP={name}_step"])
        flash, static = np.subtract(emulator.size(image), harness).tolist()
        *words, stack = (int(word, 16) for word in emulator.run(image, core).split())
    results = np.array(words, np.uint32).reshape(count, -1)
    status = np.array([_STATUSES.get(code, Status.NUMERICAL) for code in results[:, 3].tolist()], object)
    instructions = results[:, 2].astype(np.int64) - results[:, 0]
    return Profile(core, instructions, results[:, 4:].copy().view(program.dtype), status, flash, static + stack, stack)


def _tables(program: Program, x0s: Any, others: dict[str, Any]) -> dict[str, Array]:
    """A row for each step, by the arguments' names."""
    first, size = next(iter(program.arguments.items()))
    rows = arrays.real("x0s", x0s)
    rows = rows.reshape(-1, size) if rows.ndim < 2 and rows.size in (size, rows.size * size) else rows
    if rows.ndim != 2 or rows.shape[1] != size or not len(rows):
        raise ValueError(f"x0s has shape {rows.shape}; expected (steps, {size}), with a row for each step.")
    if len(rows) * sum(program.arguments.values()) > _MOST_NUMBERS:
        raise ValueError(
            f"x0s has {len(rows):,} rows; give at most {_MOST_NUMBERS // sum(program.arguments.values()):,}."
        )
    tables = {first: rows}
    for name, value in others.items():
        if value is not None and name not in program.arguments:
            raise TypeError(f"{name} is given, but this controller's step takes none.")
        if value is None and name == "d" and name in program.arguments:
            raise TypeError("d is missing; give the measured disturbances.")
        if value is not None:
            given = arrays.vectors(name, value, program.arguments[name], len(rows), "one value for each signal")
            tables[name] = np.broadcast_to(given, (len(rows), given.shape[1]))
    with np.errstate(over="ignore"):
        return {name: table.astype(program.dtype) for name, table in tables.items()}


def _table(name: str, key: str, rows: Array) -> str:
    entries = braced(braced(map(literal, row)) for row in rows)
    return f"static const {name}_real given_{key}[][{rows.shape[1]}] = {entries};"
