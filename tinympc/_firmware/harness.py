"""A generated controller in a program for an emulated board, which reads its steps from a file and counts each."""

from __future__ import annotations

from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from . import emulator
from .interface import Signal

RESTART = 1  # of a step's flags. Each of the others asks for a setter

# Steps go through a pointer, so that all else is alike without the controller.
_MAIN = """\
#include "board.h"
#include "controller/{name}.h"

static {name}_real given[{length}];
static struct {{ uint64_t instructions[2]; int32_t status, refused; {name}_real u[{nu}]; }} result;
static uint32_t began, allowed;

static int is_late(void) {{ return board_ticks() - began >= allowed; }}
static void no_step(uint32_t flags) {{ }}
static void step(uint32_t flags)
{{
#ifndef ALONE
{calls}
#endif
}}
static void (*volatile steps[])(uint32_t) = {{no_step, step}};

int main(void)
{{
    const int in = board_open("steps", 0), out = board_open("results", 1);
    for (uint32_t flags; board_read(in, &flags, 4);) {{
        if (flags & {restart}) board_reset_memory();
        board_read(in, given, sizeof given);
        allowed = (uint32_t)board_ticks_in({budget});
#if {stops} && !defined(ALONE)
        {name}_set_stop(is_late);
#endif
        for (int i = 0; i < 2; i++) {{
            const uint64_t started = board_clock();
            began = board_ticks();
            steps[i](flags);
            result.instructions[i] = board_instructions_since(started);
        }}
        board_write(out, &result, sizeof result);
    }}
    const uint32_t stack = board_stack_used();
    return !board_write(out, &stack, 4);
}}
"""


class Program(NamedTuple):
    """A controller's C, as it was written."""

    name: str
    texts: dict[str, str]
    dtype: str
    horizon: int
    arguments: dict[str, int]
    """The length of each of `step`'s. The first is measured, and the last is the result."""
    signals: dict[str, Signal]
    simd: str | None

    @property
    def outputs(self) -> int:
        """The length of that result."""
        return list(self.arguments.values())[-1]


class Steps(NamedTuple):
    """What some steps did."""

    instructions: NDArray[np.int64]
    status: NDArray[np.int32]
    u: NDArray[Any]
    stack: int


class Harness:
    """Built in an empty `folder`. `shapes` are those of one step's arguments and signals, by their names."""

    def __init__(
        self, folder: Path, program: Program, core: str, shapes: dict[str, tuple[int, ...]], budget: int | None
    ) -> None:
        self._program, self._core, self._image = program, core, folder / "image.elf"
        ends = np.cumsum([np.prod(shape, dtype=int) for shape in shapes.values()]).tolist()
        places = {key: f"given + {first}" for key, first in zip(shapes, [0, *ends], strict=False)}
        self._setters: dict[str, list[str]] = {}
        for key in shapes.keys() - program.arguments.keys():
            signal = program.signals[key]
            self._setters.setdefault(signal.setter + "_trajectory" * (shapes[key] != signal.shape), []).append(key)
        self._setters = dict(sorted(self._setters.items()))
        calls = [self._call(bit, *item, places) for bit, item in enumerate(self._setters.items(), 1)]
        passed = ", ".join(places.get(key, "0") for key in list(program.arguments)[:-1])
        calls.append(f"result.status = {program.name}_step({passed}, result.u);")

        (folder / "controller").mkdir()
        for file, text in program.texts.items():
            (folder / "controller" / file).write_text(text, "utf-8")
        main = folder / "main.c"
        fields = dict(name=program.name, length=ends[-1], nu=program.outputs, calls="\n".join(calls))
        main.write_text(_MAIN.format(**fields, restart=RESTART, budget=budget or 0, stops=int(budget is not None)))
        emulator.build([main], self._image, core, ["-DALONE"])
        alone = emulator.size(self._image)
        emulator.build([main, folder / "controller" / f"{program.name}.c"], self._image, core)
        self.flash, self.static = np.subtract(emulator.size(self._image), alone).tolist()

    def _call(self, bit: int, setter: str, keys: list[str], places: dict[str, str]) -> str:
        signals = self._program.signals
        given = {signals[key].place: places[key] for key in keys}
        call = (
            f"{self._program.name}_{setter}({', '.join(given.get(i, '0') for i in range(signals[keys[0]].arguments))})"
        )
        return f"if (flags >> {bit} & 1) " + (
            f"if ({call}) result.refused = {bit};" if signals[keys[0]].returns else f"{call};"
        )

    def run(self, tables: dict[str, NDArray[Any]], restart_every: int = 0) -> Steps:
        """A step for each row of the tables, from power-up. A setter is called where its values have changed."""
        real, count = np.dtype(self._program.dtype).newbyteorder("<"), len(next(iter(tables.values())))
        rows = {key: table.reshape(count, -1) for key, table in tables.items()}
        steps = np.zeros(count, [("flags", "<u4"), ("given", real, (sum(row.shape[1] for row in rows.values()),))])
        with np.errstate(over="ignore"):
            steps["given"] = np.hstack(list(rows.values()))
        is_first = np.arange(count) % (restart_every or count) == 0
        steps["flags"] = RESTART * is_first
        for bit, keys in enumerate(self._setters.values(), 1):
            values = np.hstack([rows[key] for key in keys])
            is_new = is_first | (values != np.roll(values, 1, axis=0)).any(axis=1) | ("u_prev" in keys)
            steps["flags"] |= is_new.astype(np.uint32) << bit
        self._image.with_name("steps").write_bytes(steps.tobytes())
        emulator.run(self._image, self._core)

        written = self._image.with_name("results").read_bytes()
        fields = [
            ("counts", "<i8", (2,)),
            ("status", "<i4"),
            ("refused", "<i4"),
            ("u", real, (self._program.outputs,)),
        ]
        results = np.frombuffer(written, np.dtype(fields, align=True), count)
        for step in np.flatnonzero(results["refused"])[:1]:
            keys = list(self._setters.values())[results["refused"][step] - 1]
            raise ValueError(
                f"The firmware refused {' and '.join(sorted(keys))} at step {step}; its header says what it takes."
            )
        instructions = results["counts"][:, 1] - results["counts"][:, 0]
        return Steps(instructions, results["status"], results["u"].copy(), int.from_bytes(written[-4:], "little"))
