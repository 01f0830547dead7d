"""Generates a quadrotor's controller, builds it into bare-metal firmware, and flies that under QEMU."""

import argparse
import sys
import tempfile
from pathlib import Path

import numpy as np

import tinympc
from tinympc._firmware import emulator

MASS, GRAVITY = 0.5, 9.81


def quadrotor(dt: float) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """(A, B, c) about hover. The state is position, angles, velocity and rates; the inputs are four thrusts."""
    A, B = np.eye(12, k=6), np.zeros((12, 5))  # B's last column is for gravity
    A[6, 4], A[7, 3] = GRAVITY, -GRAVITY
    B[8] = [*[1 / MASS] * 4, -GRAVITY]
    B[9:, :4] = [[0, 48, 0, -48], [-48, 0, 48, 0], [3.6, -3.6, 3.6, -3.6]]  # rad/s^2 for each newton
    A, B = tinympc.discretize(A, B, dt)
    return A, B[:, :4], B[:, 4]


def c_array(name: str, array: np.ndarray) -> str:
    return f"static const float {name}[] = {{{', '.join(map(str, array.ravel()))}}};\n"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("core", nargs="?", default="m4f", choices=emulator.CORES)
    core = parser.parse_args().core
    if advice := emulator.missing_tools():
        sys.exit(advice)

    A, B, c = quadrotor(dt=0.04)
    tilt = np.r_[np.full(3, np.inf), 0.35, 0.35, np.full(7, np.inf)]
    solver = tinympc.Solver(
        A, B, Q=np.repeat([20, 2, 3, 0.1], 3), R=1, horizon=10, c=c, u_ref=MASS * GRAVITY / 4,
        u_min=0, u_max=2.2, x_min=-tilt, x_max=tilt,
    )  # fmt: skip

    with tempfile.TemporaryDirectory() as scratch:
        folder, image = Path(scratch), Path(scratch, "firmware.elf")
        solver.generate_code(folder)
        (folder / "plant.h").write_text(c_array("A", A) + c_array("B", B) + c_array("c", c))
        emulator.build([Path(__file__).with_name("main.c"), folder / "controller.c"], image, core, ["-I", scratch])
        print("Cortex-{}: {:,} bytes of flash and {:,} of static RAM".format(core.upper(), *emulator.size(image)))
        print(emulator.run(image, core), end="")


if __name__ == "__main__":
    main()
