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
    """What `generate_code` wrote. Print it for a summary."""

    folder: Path
    files: tuple[str, ...]
    """Relative to the folder."""
    flash: int
    """Bytes of constants and initial values. The code comes on top."""
    ram: int
    """Bytes of static data. The stack comes on top."""
    capacity: int | None
    """The most limits that can be active at once, past which a step fails; None if no step can fail so."""
    _program: Program | None = field(default=None, compare=False)

    def profile(
        self, x0s: ArrayLike, core: str = "m4f", budget: int | None = None, **each: ArrayLike | None
    ) -> Profile:
        """Run a step from each row of `x0s` in turn under QEMU, and return what they took.

        Args:
            x0s: The states; or the readings, for a `Controller`, an `Estimator` or an `OutputFeedback`.
            core: "m0plus", "m3", "m4f", "m7", "m7dp", "m33" or "m55".
            budget: The instructions after which each step is told to stop, through `set_stop`.
            each: Signals, each with one row or a row for each step: those of the setters, such as `x_ref`, `p` and
                `u_max`; a `Controller`'s `y_ref` and `d`; and an `Estimator`'s `u`. A step's count includes the
                setters whose rows are new.

        Raises:
            RuntimeError: If the cross-compiler or QEMU is missing. The message says what to install.
        """
        return profiling.profile(self._written(), x0s, core, budget, each)

    def worst_case(
        self, low: ArrayLike, high: ArrayLike, core: str = "m4f", seed: int = 0, **held: ArrayLike | None
    ) -> Profile:
        """Search for the longest step from the states between `low` and `high`, and return a profile of the dearest.

        `profile(worst.x0s)` repeats it. A search is no proof: only `set_stop` bounds a step.
        `held` are signals as for `profile`, with one row each.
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
