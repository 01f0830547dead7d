"""Writes a solver out as C for a microcontroller.

`build` decides what the controller needs, `memory` where its arrays go, and `interface` what firmware can call.
`source` puts those into C, `layouts` arranges the files, and `folder` writes them.
"""

from __future__ import annotations

from dataclasses import dataclass
from pathlib import Path
from typing import Any

from . import layouts
from .build import Build
from .folder import write_files
from .interface import Interface
from .memory import Memory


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

    def __repr__(self) -> str:
        return f"<GeneratedCode: {len(self.files)} files in {self.folder}, flash {self.flash:,}, RAM {self.ram:,}>"

    def __str__(self) -> str:
        text = f"Wrote {len(self.files)} files to {self.folder}.\n"
        text += f"Data: {self.flash:,} bytes of flash and {self.ram:,} of RAM, before code and stack."
        if self.capacity is not None:
            text += f"\nA step with over {self.capacity} active limits fails; raise capacity, or pass fallback=True."
        return text


def generate(folder: Any, interface: Interface, layout: Any) -> GeneratedCode:
    """Write a controller with this interface."""
    memory = Memory(interface.build)
    files = layouts.arrange(layout, interface, memory)
    path = write_files(folder, files, interface.name)
    return GeneratedCode(path, tuple(files), memory.flash, memory.ram, interface.build.limited_capacity)


__all__ = ["Build", "GeneratedCode", "Interface", "generate"]
