"""Builds bare-metal firmware, and runs it on one of QEMU's MPS2 boards."""

from __future__ import annotations

import shutil
import subprocess
from collections.abc import Iterable
from pathlib import Path

from .._base.package import CSRC

BOARD = CSRC / "board"
PACKAGES = "gcc-arm-none-eabi libnewlib-arm-none-eabi qemu-system-arm"

CORES = {
    "m0plus": ("mps2-an385", "-mcpu=cortex-m0plus -mfloat-abi=soft"),  # an M3 runs the same instructions
    "m3": ("mps2-an385", "-mcpu=cortex-m3 -mfloat-abi=soft"),
    "m4f": ("mps2-an386", "-mcpu=cortex-m4 -mfloat-abi=hard -mfpu=fpv4-sp-d16"),
    "m7": ("mps2-an500", "-mcpu=cortex-m7 -mfloat-abi=hard -mfpu=fpv5-d16"),
}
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


def build(sources: Iterable[Path], image: Path, core: str = "m4f", flags: Iterable[str] = ()) -> None:
    """Compile the sources, which include a `main`, and link them with the start-up code."""
    options = [*f"{CORES[core][1]} {FLAGS} {LINK_FLAGS}".split(), *flags, "-I", BOARD, "-T", BOARD / "mps2.ld"]
    _output_of("arm-none-eabi-gcc", *options, *sources, BOARD / "startup.c", BOARD / "board.c", "-lm", "-o", image)


def size(image: Path) -> tuple[int, int]:
    """Bytes of flash and of static RAM."""
    code, initialised, zeroed = map(int, _output_of("arm-none-eabi-size", image).splitlines()[1].split()[:3])
    return code + initialised, initialised + zeroed


def run(image: Path, core: str = "m4f") -> str:
    """What the firmware prints."""
    return _output_of("qemu-system-arm", "-machine", CORES[core][0], *QEMU_FLAGS.split(), "-kernel", image)


def _output_of(*command: object) -> str:
    words = list(map(str, command))
    done = subprocess.run(
        words, stdin=subprocess.DEVNULL, stdout=subprocess.PIPE, stderr=subprocess.STDOUT, errors="replace"
    )
    if done.returncode:
        raise RuntimeError(f"{command[0]} ended with code {done.returncode}:\n{done.stdout[-2000:]}")
    return done.stdout
