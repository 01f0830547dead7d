"""A three-level converter drives a sine through a motor's windings, and its controller is profiled on a Cortex-M4F.

Needs matplotlib; and for the profile, the ARM compiler and QEMU.
"""

import tempfile

import matplotlib.pyplot as plt
import numpy as np
from matplotlib.figure import Figure

import tinympc

DT, HORIZON, STEPS = 1e-4, 3, 200  # s, and steps
AMPS, HERTZ = 40, 50
RESISTANCE, INDUCTANCE, VOLTS = 1.0, 4e-3, 150  # of a winding; and from one level to the next
CLARKE = np.array([[2, -1, -1], [0, np.sqrt(3), -np.sqrt(3)]]) / 3


def wanted(t: float) -> list[float]:
    """The current, in the two axes of the stator."""
    return [AMPS * np.cos(2 * np.pi * HERTZ * t), AMPS * np.sin(2 * np.pi * HERTZ * t)]


def make_solver() -> tinympc.Solver:
    """Each leg moves by one level at a time, and R_du makes it switch less often."""
    A, B = tinympc.discretize(-RESISTANCE / INDUCTANCE * np.eye(2), VOLTS / INDUCTANCE * CLARKE, DT)
    legs = [tinympc.Levels(leg, [-1, 0, 1]) for leg in range(3)]
    return tinympc.Solver(
        A, B, Q=1, R=0.05, R_du=3, Qf=1, horizon=HORIZON, u_min=-1, u_max=1, du_min=-1, du_max=1, constraints=legs
    )


def drive() -> tinympc.Simulation:
    return tinympc.simulate(make_solver(), wanted(0), STEPS, dt=DT, x_ref=wanted, preview=True)


def profile(run: tinympc.Simulation):
    previews = [[wanted(t + DT * k) for k in range(1, HORIZON + 1)] for t in run.t[:-1]]
    with tempfile.TemporaryDirectory() as folder:
        return make_solver().generate_code(folder).profile(run.x[:-1], "m4f", x_ref=previews)


def draw(run: tinympc.Simulation) -> Figure:
    figure, (current, *legs) = plt.subplots(4, sharex=True, height_ratios=[3, 1, 1, 1], layout="constrained")
    current.plot(1e3 * run.t, run.x)
    current.plot(1e3 * run.t, run.reference, "k--", linewidth=0.8)
    current.set(ylabel="current, A")
    for axes, levels, name in zip(legs, run.u.T, "abc", strict=True):
        axes.stairs(levels, 1e3 * run.t, baseline=None, color="tab:green")
        axes.set(ylabel=f"leg {name}")
    legs[-1].set(xlabel="time, ms")
    return figure


if __name__ == "__main__":
    result = drive()
    draw(result)
    try:
        print(profile(result))
    except RuntimeError as missing_tools:
        print(missing_tools)
    plt.show()
