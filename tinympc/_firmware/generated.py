"""What `generate_code` returns."""

from __future__ import annotations

from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from numpy.typing import ArrayLike

from . import layouts, profiling
from .folder import write_files
from .harness import Program
from .interface import Interface
from .memory import Memory
from .profiling import Profile
from .source import Source, source


@dataclass(frozen=True)
class GeneratedCode:
    """The C that `generate_code` wrote. Print it for a summary.

    Attributes:
        folder: Where it is.
        files: The files' paths, relative to the folder.
        flash: Bytes of constants and initial values, without the code. `profile` counts that too.
        ram: Bytes of static data, without the stack.
        capacity: The number of active constraints past which a step fails, or None if no step can fail for that reason.
    """

    folder: Path
    files: tuple[str, ...]
    flash: int
    ram: int
    capacity: int | None
    _program: Program | None = field(default=None, compare=False)

    def profile(
        self, x0s: ArrayLike, core: str = "m4f", budget: int | None = None, **each: ArrayLike | None
    ) -> Profile:
        """Run one step from each row of `x0s` in turn on an emulated Cortex-M, and count instructions and memory.

        Args:
            x0s: The states; or the readings, for a `Controller`, an `Estimator` or an `OutputFeedback`.
            core: "m0plus", "m3", "m4f", "m7", "m7dp" (an M7 with a double-precision FPU), "m33" or "m55".
            budget: The number of instructions after which each step is told to stop, through `<name>_set_stop`.
            **each: Signals, each with one row or a row for each step: those that have setters, such as `x_ref`, `p` and
                `u_max`; a `Controller`'s `y_ref` and `d`; and an `Estimator`'s `u`. A step's count includes the setters
                whose values changed.

        Raises:
            RuntimeError: If the cross-compiler or QEMU is missing. The message says what to install.
        """
        return profiling.profile(self._written(), x0s, core, budget, each)

    def worst_case(
        self, low: ArrayLike, high: ArrayLike, core: str = "m4f", seed: int = 0, **held: ArrayLike | None
    ) -> Profile:
        """Search a box of states for the longest step, and return a profile of the longest that were found.

        A step's time depends on the step before, so it tries pairs of states. `profile(worst.x0s)` repeats the result.
        A search is no proof: only `<name>_set_stop` bounds a step's time.

        Args:
            low, high: The corners of the box, which must be finite.
            core: As for `profile`.
            seed: The seed of the search's random numbers.
            **held: Signals as for `profile`, with one row each.
        """
        return profiling.worst_case(self._written(), low, high, core, seed, held)

    def _written(self) -> Program:
        if self._program is None:
            raise TypeError("Only the result of generate_code can be profiled.")
        return self._program

    def __repr__(self) -> str:
        return f"<GeneratedCode: {len(self.files)} files in {self.folder}, flash {self.flash:,}, RAM {self.ram:,}>"

    def __str__(self) -> str:
        text = f"Wrote {len(self.files)} files to {self.folder}.\n"
        text += f"Data: {self.flash:,} bytes of flash and {self.ram:,} of RAM, before code and stack."
        if self.capacity is not None:
            text += f"\nA step with over {self.capacity} active limits fails; raise capacity, or leave fallback out."
        return text


def generate(folder: Any, interface: Interface, layout: Any, memory: Memory | None = None) -> GeneratedCode:
    """Write a controller with this interface."""
    memory, build = memory or Memory(interface.build), interface.build
    figures = memory.flash, memory.ram, build.limited_capacity, build.kernels.simd
    return write(folder, interface, layout, source(interface, memory), *figures)


def write(
    folder: Any,
    interface: Interface,
    layout: Any,
    code: Source,
    flash: int,
    ram: int,
    capacity: int | None = None,
    simd: str | None = None,
) -> GeneratedCode:
    """Write this .c file, and those that go with it."""
    name, files = interface.name, layouts.arrange(layout, interface, code)
    path = write_files(folder, files, name)
    texts = {Path(file).name: content for file, content in files.items() if Path(file).stem == name}
    arguments = {argument: interface.constants[size] for argument, size in interface.arguments.items()}
    horizon = interface.constants.get("HORIZON", 0)
    program = Program(name, texts, interface.dtype, horizon, arguments, interface.signals, simd)
    return GeneratedCode(path, tuple(files), flash, ram, capacity, program)
