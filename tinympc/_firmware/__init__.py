"""Writes a solver out as C for a microcontroller.

`build` decides what the controller needs, `memory` where its arrays go, and `interface` what firmware can call.
`kernels` picks the core's files for its methods, `source` puts them into one file, `layouts` arranges the files, and
`folder` writes them. `profiling` runs the result in a `harness`, on the `emulator`.
"""

from .build import Build
from .generated import GeneratedCode, generate
from .interface import Interface
from .memory import Memory

__all__ = ["Build", "GeneratedCode", "Interface", "Memory", "generate"]
