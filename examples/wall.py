"""An axis has its reference behind a wall, and a disturbance pushes it at the worst moments. Needs matplotlib."""

import matplotlib.pyplot as plt
import numpy as np
from matplotlib.figure import Figure

import tinympc

DT, STEPS, WALL, PUSH = 0.05, 240, 1.0, 0.6  # s, steps, m, and m/s^2 of the motor's 3
A, B = tinympc.discretize([[0, 1], [0, 0]], [0, 1], DT)


def pushed(x: np.ndarray, u: np.ndarray) -> np.ndarray:
    """Toward the wall, unless the axis is well away from it and leaving: then it gets a longer run-up."""
    return A @ x + B @ (u + PUSH * (-1 if x[1] < 0 and x[0] < 0.5 * WALL else 1))


def compare() -> dict[str, tinympc.Simulation]:
    problem = dict(Q=[100, 2], R=0.1, horizon=6, u_min=-3, u_max=3, x_max=[WALL, np.inf], relax=True)
    solvers = {
        "plain": tinympc.Solver(A, B, **problem),
        "robust": tinympc.Solver(A, B, **problem, disturbance=PUSH * B),
    }
    return {
        name: tinympc.simulate(solver, [-1, 0], STEPS, pushed, dt=DT, x_ref=lambda t: [-1 if 4 < t < 7 else 2, 0])
        for name, solver in solvers.items()
    }


def draw(runs: dict[str, tinympc.Simulation]) -> Figure:
    figure, (position, force) = plt.subplots(2, sharex=True, figsize=(8, 5), layout="constrained")
    for name, run in runs.items():
        position.plot(run.t, run.x[:, 0], label=name)
        force.stairs(run.u[:, 0], run.t, baseline=None)
    position.axhline(WALL, linestyle=":", color="tab:red", label="wall")
    position.set(ylabel="position, m")
    position.legend(frameon=False)
    force.set(xlabel="time, s", ylabel="acceleration, m/s²")
    return figure


if __name__ == "__main__":
    draw(compare())
    plt.show()
