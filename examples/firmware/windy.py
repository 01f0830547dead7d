"""A drone that reads only its position and a gyro holds its place in an unknown wind, as firmware under QEMU.

The estimator and the nonlinear controller are one generated file, and windy.c flies it. Needs CasADi and matplotlib.
"""

import sys
import tempfile
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
from matplotlib.figure import Figure

import tinympc
from tinympc._firmware import emulator

DT, HOVER, GOAL = 0.05, 9.81 / 2, [1, 0.5]

# What windy.c writes at each step.
LOG = [
    ("x", "f4", 6),
    ("found", "f4", 6),
    ("wind", "f4"),
    ("wind_found", "f4"),
    ("status", "i4"),
    ("instructions", "u4"),
]


def rates(x: np.ndarray, u: np.ndarray, p: np.ndarray) -> list[float]:
    """x is the position in a vertical plane, the tilt, and their rates; u is two thrusts, and p the wind."""
    side, up = -(u[0] + u[1]) * np.sin(x[2]), (u[0] + u[1]) * np.cos(x[2])
    return [x[3], x[4], x[5], side + 0.4 * (p[0] - x[3]), up - 9.81 - 0.4 * x[4], 12 * (u[1] - u[0])]


def design() -> tinympc.OutputFeedback:
    model = tinympc.Model.from_ode(rates, 6, 2, DT, parameters=1, integrator="rk4", compile=True)
    solver = tinympc.NonlinearSolver(
        model, Q=[10, 10, 0, 1, 1, 0.1], R=0.1, R_du=0.5, horizon=20, x_ref=[*GOAL, 0, 0, 0, 0], p=[0],
        u_ref=HOVER, u_prev=HOVER, u_min=2, u_max=7,
    )  # fmt: skip
    estimator = tinympc.Estimator(
        model, lambda x: [x[0], x[1], x[5]], x0=np.zeros(6), x0_error=0.1, process_noise=[0, 0, 0, 5e-3, 5e-3, 0.01],
        measurement_noise=[0.01, 0.01, 0.005], p=[0], p_error=3, p_drift=0.05,
    )  # fmt: skip
    return tinympc.OutputFeedback(solver, estimator, delay=1)  # the chip has a whole step to compute in


def fly() -> np.ndarray:
    with tempfile.TemporaryDirectory() as scratch:
        folder, image = Path(scratch), Path(scratch, "firmware.elf")
        design().generate_code(folder)
        emulator.build([Path(__file__).with_name("windy.c"), folder / "controller.c"], image, "m4f", ["-I", scratch])
        emulator.run(image, "m4f")
        log = np.fromfile(folder / "log", LOG)
        print("Cortex-M4F: {:,} bytes of flash and {:,} of static RAM".format(*emulator.size(image)))
    print(f"instructions a step: mean {log['instructions'].mean():,.0f}, worst {log['instructions'].max():,}")
    return log


def draw(log: np.ndarray) -> Figure:
    figure, (place, tilt, wind) = plt.subplots(3, sharex=True, figsize=(8, 6), layout="constrained")
    seconds = DT * np.arange(len(log))
    place.plot(seconds, log["x"][:, :2], label=["across", "up"])
    place.hlines(GOAL, 0, seconds[-1], color="0.5", linestyle=":")
    tilt.plot(seconds, np.c_[log["x"][:, 2], log["found"][:, 2]], label=["true", "estimated"])
    wind.plot(seconds, np.c_[log["wind"], log["wind_found"]], label=["true", "estimated"])
    for panel, label in ((place, "position, m"), (tilt, "tilt, rad"), (wind, "wind, m/s")):
        panel.set_ylabel(label)
        panel.legend()
    wind.set_xlabel("seconds")
    return figure


if __name__ == "__main__":
    if advice := emulator.missing_tools():
        sys.exit(advice)
    draw(fly())
    plt.show()
