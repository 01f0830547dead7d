"""Runs C against generated code, on an emulated Cortex-M or on this machine, and brings the results back.

    firmware = Firmware(folder)                      # every .c file directly in the folder
    firmware.call("controller_set_x_ref", x_ref, returns=False)
    firmware.call("controller_step", x, Out(nu))
    (status, u), = firmware.run("m4f")               # or "m3", "m7", "host"

`add` takes any other C for `main`, in which `emit_int(value)` and `emit(pointer, count)` give results.
"""

import subprocess
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pytest

from sanitisers import SANITISERS
from tinympc._engine.core import fastest_kernels
from tinympc._firmware import emulator

needs_avx2 = pytest.mark.skipif(fastest_kernels() != "avx2", reason="this machine has no AVX2")
needs_arm = pytest.mark.skipif(bool(emulator.missing_tools()), reason=str(emulator.missing_tools()))

SOLVED, INFEASIBLE, MAX_ITER, NUMERICAL, FULL, TIME_LIMIT, UNBOUNDED, REFUSED = 0, 1, 2, 3, 4, 5, 6, -1
WARNINGS = ["-Wall", "-Wextra", "-pedantic", "-Wdouble-promotion", "-Wshadow", "-Wcast-qual", "-Werror"]

PRELUDE = """\
#include <math.h>
#include <stddef.h>
#ifdef __arm__
#include "board.h"
#else
#include <stdio.h>
#define board_print(text) fputs(text, stdout)
#endif

__attribute__((noinline)) static void emit_bytes(const char *kind, const void *data, size_t size)
{
    board_print(kind);
    for (const unsigned char *byte = data; size; size--, byte++) {
        const char digits[] = {"0123456789abcdef"[*byte >> 4], "0123456789abcdef"[*byte & 15], 0};
        board_print(digits);
    }
    board_print("\\n");
}
#define emit(values, count) emit_bytes(sizeof *(values) == 4 ? "f4 " : "f8 ", values, (count) * sizeof *(values))
#define emit_int(value) emit_bytes("i4 ", &(int){value}, 4)
"""


@dataclass
class Out:
    """An array of this many entries, for the function to fill."""

    size: int


def c_values(values):
    """An initialiser that holds these numbers exactly."""
    names = {"nan": "NAN", "inf": "INFINITY", "-inf": "-INFINITY"}
    return "{" + ", ".join(names.get(str(v)) or v.hex() for v in np.asarray(values, float).ravel().tolist()) + "}"


class Firmware:
    def __init__(self, folder, real="float"):
        self.folder, self.real, self.lines, self.counts = Path(folder), real, [], []
        self.image = self.folder / "test" / "image"

    def add(self, code, results=None):
        """C for `main`. What it emits is one entry of `run`'s list; unless it comes last, say how many results."""
        self.lines.append(code)
        self.counts.append(results)

    def call(self, function, *arguments, returns=True):
        """Arrays, ints, None for NULL, and `Out`s. Its results are the int that it returns, and then the `Out`s."""
        before, passed, after = [], [], []
        for i, argument in enumerate(arguments):
            if isinstance(argument, Out):
                before.append(f"static {self.real} a{i}[{argument.size}];")
                after.append(f"emit(a{i}, {argument.size});")
            elif not isinstance(argument, int | None):
                before.append(f"static const {self.real} a{i}[] = {c_values(argument)};")
            passed.append("NULL" if argument is None else str(argument) if isinstance(argument, int) else f"a{i}")
        call = f"{function}({', '.join(passed)})"
        self.add(
            " ".join(["{", *before, f"emit_int({call});" if returns else f"{call};", *after, "}"]), returns + len(after)
        )

    def run(self, core="m4f", unwatched=(), flags=()):
        """One entry for each call that has results: the result, or a list if there are several.

        On the host, the `unwatched` files are spared the sanitisers, which take most of a build's time.
        """
        self.image.parent.mkdir(exist_ok=True)
        main = self.image.with_name("main.c")
        includes = "".join(f'#include "../{header.name}"\n' for header in sorted(self.folder.glob("*.h")))
        main.write_text(PRELUDE + includes + "int main(void)\n{\n" + "\n".join(self.lines) + "\nreturn 0;\n}\n")
        sources = [main, *sorted(self.folder.glob("*.c"))]
        if core == "host":
            for source in map(self.folder.joinpath, unwatched):
                sources[sources.index(source)] = plain = source.with_suffix(".o")
                subprocess.run(["cc", "-std=c99", "-c", source, "-o", plain], check=True)
            subprocess.run(["cc", "-std=c99", *SANITISERS, *flags, *sources, "-lm", "-o", self.image], check=True)
            output = subprocess.run([self.image], stdout=subprocess.PIPE, text=True, check=True).stdout
        elif core == "aarch64":
            subprocess.run(
                ["aarch64-linux-gnu-gcc", "-std=c99", "-static", *sources, "-lm", "-o", self.image], check=True
            )
            output = subprocess.check_output(["qemu-aarch64", self.image], text=True)
        else:
            emulator.build(sources, self.image, core)
            output = emulator.run(self.image, core)
        results, entries = [_parsed(line) for line in output.splitlines()], []
        for count in filter(lambda count: count != 0, self.counts):
            entries.append(results[0] if count == 1 else results[:count])
            del results[:count]
        return entries

    def symbols(self):
        """The names in the last image that was run on a Cortex-M."""
        return set(
            subprocess.check_output(["arm-none-eabi-nm", "--format=just-symbols", self.image], text=True).split()
        )


def _parsed(line):
    kind, _, digits = line.partition(" ")
    values = np.frombuffer(bytes.fromhex(digits), f"<{kind}")
    return int(values[0]) if kind == "i4" else values.astype(float)
