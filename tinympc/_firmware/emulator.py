"""Builds bare-metal firmware, and runs it on one of QEMU's boards."""

from __future__ import annotations

import re
import shutil
import subprocess
from collections.abc import Iterable
from pathlib import Path

from .._base.package import CSRC

BOARD = CSRC / "board"
PACKAGES = "gcc-arm-none-eabi libnewlib-arm-none-eabi qemu-system-arm"

# An M3 runs the instructions of an M0+, and an M55 those of an M33.
_MACHINES = dict(m0plus="mps2-an385", m3="mps2-an385", m4f="mps2-an386", m7="mps2-an500", m7dp="mps2-an500")
_MACHINES |= dict(m33="mps3-an547", m55="mps3-an547")
CORES = tuple(_MACHINES)
FLAGS = "-mthumb -std=c99 -O2 -ffp-contract=fast -ffunction-sections -fdata-sections"
LINK_FLAGS = "-nostartfiles --specs=nano.specs -Wl,--gc-sections"
QEMU_FLAGS = "-display none -serial none -monitor none -semihosting -icount shift=7,sleep=off"


def missing_tools() -> str | None:
    """What to install, or None if all is here."""
    missing = [tool for tool in ("arm-none-eabi-gcc", "qemu-system-arm") if not shutil.which(tool)]
    if not missing:
        return None
    return (
        f"{' and '.join(missing)} not found. On Debian or Ubuntu: apt install {PACKAGES}. "
        "Elsewhere, put the Arm GNU Toolchain and QEMU on the PATH."
    )


def flags_of(core: str) -> str:
    """As the toolchain file has them."""
    toolchain = (CSRC / "cmake/arm-none-eabi.cmake").read_text("utf-8")
    return str(dict(re.findall(r'set\(cortex_(\w+) "(.*)"\)', toolchain))[core])


def build(sources: Iterable[Path], image: Path, core: str = "m4f", flags: Iterable[str] = ()) -> None:
    """Compile the sources, which include a `main`, and link them with the start-up code."""
    script = BOARD / f"{_MACHINES[core].partition('-')[0]}.ld"
    options = [*f"{flags_of(core)} {FLAGS} {LINK_FLAGS}".split(), *flags, "-I", BOARD, "-L", BOARD, "-T", script]
    _output_of("arm-none-eabi-gcc", *options, *sources, BOARD / "startup.c", BOARD / "board.c", "-lm", "-o", image)


def size(image: Path) -> tuple[int, int]:
    """Bytes of flash and of static RAM."""
    code, initialised, zeroed = map(int, _output_of("arm-none-eabi-size", image).splitlines()[1].split()[:3])
    return code + initialised, initialised + zeroed


def run(image: Path, core: str = "m4f") -> str:
    """What the firmware prints. The files that it opens are beside its image."""
    machine = ("-machine", _MACHINES[core], *QEMU_FLAGS.split())
    return _output_of("qemu-system-arm", *machine, "-kernel", image.absolute(), folder=image.parent)


def _output_of(*command: object, folder: Path | None = None) -> str:
    words = list(map(str, command))
    done = subprocess.run(
        words, cwd=folder, stdin=subprocess.DEVNULL, stdout=subprocess.PIPE, stderr=subprocess.STDOUT, errors="replace"
    )
    if done.returncode:
        raise RuntimeError(f"{command[0]} ended with code {done.returncode}:\n{done.stdout[-2000:]}")
    return done.stdout
