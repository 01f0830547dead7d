"""A quadrotor flies to a goal, while a crate on a crane swings across its way and a ball comes at it.

At each step both obstacles become one half-space for each stage, facing the last plan. Needs matplotlib.
"""

import itertools

import matplotlib.pyplot as plt
import numpy as np
from matplotlib.figure import Figure

import tinympc
from tinympc import qp

DT, HORIZON, STEPS = 0.05, 30, 160
START, GOAL = np.array([0, 0, 1.5]), np.array([8, 0, 1.5])  # m
CLEARANCE, BALL_RADIUS = 0.3, 0.4  # m
CORNERS = np.array(list(itertools.product([-0.4, 0.4], [-0.6, 0.6], [-0.5, 0.5])))
POSITION = [0, 1, 2]


def crate(t: np.ndarray) -> np.ndarray:
    """Its corners at each of the times t, (len(t), 8, 3)."""
    center = np.column_stack([np.full_like(t, 3), 1.5 * np.cos(t), np.full_like(t, 1.2)])
    return center[:, None] + CORNERS


def ball(t: np.ndarray) -> np.ndarray:
    """Its centre at each of the times t."""
    return np.array([10, 0.1, 1.4]) + t[:, None] * np.array([-1.2, 0, 0])


def quadrotor() -> tuple[np.ndarray, np.ndarray]:
    """About hover. States: position, velocity, roll and pitch. Inputs: the roll and pitch to hold, and extra lift."""
    gravity, lag = 9.81, 0.15
    A, B = np.eye(8, k=3), np.zeros((8, 3))
    A[3:] = 0
    A[3, 7], A[4, 6] = gravity, -gravity
    A[6, 6] = A[7, 7] = -1 / lag
    B[6, 0] = B[7, 1] = 1 / lag
    B[5, 2] = 1
    return tinympc.discretize(A, B, DT)


def fly(avoid: bool = True) -> np.ndarray:
    """The position after each step."""
    A, B = quadrotor()
    most_input, most_state = np.array([0.4, 0.4, 5]), np.r_[np.full(3, np.inf), 2, 2, 2, np.inf, np.inf]
    solver = tinympc.Solver(
        A, B, Q=[4, 4, 4, 1, 1, 1, 1, 1], R=[5, 5, 0.2], horizon=HORIZON, x_ref=np.r_[GOAL, np.zeros(5)],
        u_min=-most_input, u_max=most_input, x_min=-most_state, x_max=most_state,
    )  # fmt: skip

    x, path = np.r_[START, np.zeros(5)], np.empty((STEPS, 3))
    plan = np.tile(x, (HORIZON + 1, 1))  # to begin with, the plan is to stay put
    for step in range(STEPS):
        if avoid:
            t = DT * (step + np.arange(1, HORIZON + 1))
            around_crate = qp.half_spaces(plan, POSITION, points=crate(t), radius=CLEARANCE)
            around_ball = qp.half_spaces(plan, POSITION, center=ball(t), radius=BALL_RADIUS + CLEARANCE)
            solver.update(constraints=[around_crate, around_ball])
        plan = solver.solve(x)
        if plan.status != "solved":
            raise tinympc.SolveError(plan)
        x = A @ x + B @ plan.u0
        path[step] = x[POSITION]
    return path


def distances(path: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """From the crate and from the ball, after each step."""
    t = DT * np.arange(1, len(path) + 1)
    to_crate = [qp.closest_point(corners, position).distance for corners, position in zip(crate(t), path, strict=True)]
    return np.array(to_crate), np.maximum(np.linalg.norm(path - ball(t), axis=1) - BALL_RADIUS, 0)


def least_distances(path: np.ndarray) -> tuple[float, float]:
    to_crate, to_ball = distances(path)
    return to_crate.min(), to_ball.min()


def draw(paths: dict[str, np.ndarray]) -> Figure:
    figure, panels = plt.subplots(2, sharex=True, layout="constrained")
    for name, path in paths.items():
        for axes, distance in zip(panels, distances(path), strict=True):
            axes.plot(DT * np.arange(1, len(path) + 1), distance, label=name)
    for axes, obstacle in zip(panels, ("crate", "ball"), strict=True):
        axes.axhline(CLEARANCE, color="0.5", linestyle="--", label="clearance")
        axes.set(ylabel=f"distance to the {obstacle} (m)", ylim=(-0.1, 3))
    panels[0].legend()
    panels[1].set_xlabel("time (s)")
    return figure


if __name__ == "__main__":
    print(f"{'metres from':16}{'crate':>8}{'ball':>8}{'goal':>8}")
    flights = {"flying straight": fly(avoid=False), "avoiding": fly()}
    for name, path in flights.items():
        print(f"{name:16}", *(f"{d:7.3f}" for d in (*least_distances(path), np.linalg.norm(path[-1] - GOAL))))
    draw(flights)
    plt.show()
