"""An arm with two joints reaches for points that are given in the plane, not as angles. Needs CasADi and matplotlib."""

import matplotlib.pyplot as plt
import numpy as np
from matplotlib.figure import Figure

import tinympc

DT, STEPS, TORQUE = 0.05, 50, 6.0  # s; steps for each goal; N m
GOALS = np.array([[0.2, 1.4], [-1.2, 0.6], [1.0, -0.8]])  # m


def rates(x: np.ndarray, u: np.ndarray) -> np.ndarray:
    """Links of 1 m, with 1 kg at the end of each. x is the joints' angles and their rates."""
    c, s = np.cos(x[1]), np.sin(x[1])
    inertia = np.array([[3 + 2 * c, 1 + c], [1 + c, 1]])
    torque = u + s * np.array([x[3] * (2 * x[2] + x[3]), -(x[2] ** 2)])
    return np.concatenate([x[2:], np.linalg.solve(inertia, torque)])


def joints(x: np.ndarray) -> np.ndarray:
    """The places of the shoulder, the elbow and the hand."""
    turns = np.cumsum(x[:2])
    return np.cumsum([[0, 0], *np.c_[np.cos(turns), np.sin(turns)]], axis=0)


def reach() -> np.ndarray:
    """Returns the states, for each goal and step."""
    model = tinympc.Model.from_ode(rates, 4, 2, DT, compile=True)
    miss = tinympc.Residual(lambda x, p: joints(x)[-1] - p, weight=40, states_only=True)
    limits = dict(u_min=-TORQUE, u_max=TORQUE)
    solver = tinympc.NonlinearSolver(model, Q=[0, 0, 0.5, 0.5], R=0.01, horizon=20, costs=[miss], p=GOALS[0], **limits)
    x, states = np.array([-0.3, 1, 0, 0]), []
    for goal in GOALS:
        solver.update(p=goal)
        for _ in range(STEPS):
            x = model.step(x, solver.step(x))
            states.append(x)
    return np.reshape(states, (len(GOALS), STEPS, 4))


def draw(states: np.ndarray) -> Figure:
    figure, axes = plt.subplots(1, len(GOALS), figsize=(10, 3.6), sharex=True, sharey=True, layout="constrained")
    for plot, goal, move in zip(axes, GOALS, states, strict=True):
        for step in range(0, STEPS, 3):
            plot.plot(*joints(move[step]).T, "o-", color="C0", alpha=0.1 + 0.6 * step / STEPS, markersize=3)
        plot.plot(*goal, "*", color="C3", markersize=14)
        plot.set(aspect="equal", xlabel="m")
    return figure


if __name__ == "__main__":
    draw(reach())
    plt.show()
