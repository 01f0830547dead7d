"""A safety filter for a quadrotor, flown under QEMU by a pilot who aims at a wall. Needs matplotlib."""

import sys
import tempfile
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
from fly import GRAVITY, MASS, c_array, quadrotor
from matplotlib.figure import Figure

import tinympc
from tinympc._firmware import emulator

DT, WALL, HOVER = 0.04, 2.0, MASS * GRAVITY / 4


def fly() -> dict[str, np.ndarray]:
    """For each step: the distance flown, what the filter changed in newtons, its status and its instructions."""
    A, B, c = quadrotor(DT)
    room = np.r_[WALL, WALL, 1, 0.35, 0.35, np.full(7, np.inf)]
    shield = tinympc.Solver(
        A, B, Q=0, R=1, horizon=8, c=c, u_ref=HOVER, u_min=0, u_max=2.2, x_min=-room, x_max=room, invariant=True
    )
    pilot = tinympc.lqr(A, B, Q=np.repeat([0.3, 2, 0.3, 0.1], 3), R=1)[0]
    with tempfile.TemporaryDirectory() as scratch:
        folder, image = Path(scratch), Path(scratch, "firmware.elf")
        shield.generate_code(folder)
        arrays = dict(A=A, B=B, c=c, pilot=pilot, hover=np.array([HOVER]))
        (folder / "plant.h").write_text("".join(c_array(*item) for item in arrays.items()))
        emulator.build([Path(__file__).with_name("shield.c"), folder / "controller.c"], image, "m4f", ["-I", scratch])
        words = np.array([int(word, 16) for word in emulator.run(image, "m4f").split()], np.uint32).reshape(-1, 4)
    distance, change = words[:, :2].view(np.float32).T
    return dict(distance=distance, change=change, status=words[:, 2], instructions=words[:, 3])


def draw(flight: dict[str, np.ndarray]) -> Figure:
    t = DT * np.arange(len(flight["distance"]))
    figure, (distance, change) = plt.subplots(2, sharex=True, figsize=(8, 5), layout="constrained")
    distance.plot(t, flight["distance"])
    distance.axhline(WALL, linestyle=":", color="tab:red")
    distance.set(ylabel="distance, m", title=f"{flight['instructions'].mean():,.0f} instructions in the mean step")
    change.plot(t, flight["change"], color="tab:green")
    change.set(xlabel="time, s", ylabel="change to the pilot's input, N")
    return figure


if __name__ == "__main__":
    if advice := emulator.missing_tools():
        sys.exit(advice)
    draw(fly())
    plt.show()
