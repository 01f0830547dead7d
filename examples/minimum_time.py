"""A crane moves a load as soon as it can, and leaves it hanging still. Needs CasADi and matplotlib."""

import matplotlib.pyplot as plt
import numpy as np
from matplotlib.figure import Figure

import tinympc

HORIZON, DISTANCE, ROPE = 40, 6.0, 3.0  # steps, m and m
PUSH, SPEED = 1.0, 1.5  # the trolley's bounds, in m/s^2 and m/s


def rates(x: np.ndarray, u: np.ndarray) -> np.ndarray:
    """Time runs from 0 to 1 over the move. u is the trolley's acceleration, and the move's real duration."""
    return u[1] * np.array([x[1], u[0], x[3], -(9.81 * np.sin(x[2]) + u[0] * np.cos(x[2])) / ROPE])


def move() -> tinympc.Solution:
    model = tinympc.Model.from_ode(rates, 4, 2, 1 / HORIZON, compile=True)
    goal = [DISTANCE, 0, 0, 0]
    arrived = tinympc.Linear(C=np.eye(4), lower=goal, upper=goal, stages=[-1])
    change = np.array([[np.inf, np.inf]] + (HORIZON - 1) * [[np.inf, 0]])  # the first stage chooses the duration
    limits = dict(
        u_min=[-PUSH, 0], u_max=[PUSH, 20], du_min=-change, du_max=change, x_max=[np.inf, SPEED, np.inf, np.inf]
    )
    solver = tinympc.NonlinearSolver(
        model, Q=0, R=0, r=[0, 1 / HORIZON], horizon=HORIZON, constraints=[arrived], **limits
    )
    return solver.solve(np.zeros(4))


def draw(plan: tinympc.Solution) -> Figure:
    figure, (push, speed, swing) = plt.subplots(3, sharex=True, figsize=(8, 6), layout="constrained")
    t = np.linspace(0, plan.u0[1], HORIZON + 1)
    push.stairs(plan.u[:, 0], t, baseline=None)
    push.set(ylabel="push, m/s²", title=f"{DISTANCE:g} m in {plan.u0[1]:.2f} s")
    speed.plot(t, plan.x[:, 1])
    speed.set(ylabel="speed, m/s")
    swing.plot(t, np.degrees(plan.x[:, 2]))
    swing.set(ylabel="swing, degrees", xlabel="time, s")
    return figure


if __name__ == "__main__":
    draw(move())
    plt.show()
