"""What `generate_code` returns."""

from __future__ import annotations

from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from numpy.typing import ArrayLike

from . import layouts, profiling
from .folder import write_files
from .interface import Interface
from .memory import Memory
from .profiling import Profile, Program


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
        self, x0s: ArrayLike, core: str = "m4f", *, y_ref: ArrayLike | None = None, d: ArrayLike | None = None
    ) -> Profile:
        """Run a step from each row of `x0s` in turn under QEMU, and return what they took.

        Args:
            x0s: The states; or for a `Controller`, the readings.
            core: "m0plus", "m3", "m4f" or "m7".
            y_ref, d: A `Controller`'s references and measured disturbances: one row, or one for each step.

        Raises:
            RuntimeError: If the cross-compiler or QEMU is missing. The message says what to install.
        """
        if self._program is None:
            raise TypeError("Only the result of generate_code can be profiled.")
        return profiling.profile(self._program, core, x0s, dict(y_ref=y_ref, d=d))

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
    memory, name = memory or Memory(interface.build), interface.name
    files = layouts.arrange(layout, interface, memory)
    path = write_files(folder, files, name)
    texts = {Path(file).name: text for file, text in files.items() if Path(file).stem == name}
    arguments = {argument: interface.constants[size] for argument, size in interface.step_arguments().items()}
    program = Program(name, texts, interface.build.settings.dtype, arguments)
    return GeneratedCode(path, tuple(files), memory.flash, memory.ram, interface.build.limited_capacity, program)
