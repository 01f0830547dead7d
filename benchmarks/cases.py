"""Closed-loop control problems, in the keywords of `tinympc.Solver`."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from tinympc import Cone, Linear, discretize

INF = np.inf


@dataclass
class Case:
    name: str
    problem: dict[str, Any]
    x0: np.ndarray
    steps: int
    u_scale: float  # input errors are quoted as a share of this
    changes: Callable[[int], dict[str, Any]] = lambda t: {}  # `Solver.update` keywords
    noise: np.ndarray | float = 0.0  # standard deviation of the process noise
    peers: tuple[str, ...] = ("OSQP", "PIQP", "DAQP")


def cartpole() -> Case:
    cart, pole, length, g = 0.5, 0.2, 0.3, 9.81
    A = np.zeros((4, 4))
    A[0, 1] = A[2, 3] = 1
    A[1, 2] = -pole * g / cart
    A[3, 2] = (cart + pole) * g / (cart * length)
    B = np.array([[0], [1 / cart], [0], [-1 / (cart * length)]])
    A, B = discretize(A, B, 0.02)
    x_max = np.array([2.0, INF, 0.2, INF])
    return Case(
        "cartpole",
        dict(A=A, B=B, Q=np.diag([10.0, 1, 10, 1]), R=np.array([[0.1]]), horizon=20,
             u_min=-3.0, u_max=3.0, x_min=-x_max, x_max=x_max),
        x0=np.array([0.0, 0, 0.05, 0]), steps=240, u_scale=3.0,
        changes=lambda t: {"x_ref": np.array([(-1.0) ** (t // 120), 0, 0, 0])},
    )  # fmt: skip


def quadrotor_model(dt: float) -> tuple[np.ndarray, np.ndarray]:
    """A 35 g quadrotor at hover: position, angles, velocity, rates; four motor commands."""
    mass, arm, thrust, drag, g = 0.035, 0.0325, 0.147, 8e-4, 9.81
    inertia = np.array([1.66e-5, 1.66e-5, 2.93e-5])
    A = np.zeros((12, 12))
    A[0:3, 6:9] = A[3:6, 9:12] = np.eye(3)
    A[6, 4], A[7, 3] = g, -g
    B = np.zeros((12, 4))
    B[8] = thrust / mass
    torque = np.array([[-1, -1, 1, 1], [-1, 1, 1, -1], [-1, 1, -1, 1]], float)
    B[9:12] = torque * np.array([[arm * thrust], [arm * thrust], [drag * thrust]]) / inertia[:, None]
    return discretize(A, B, dt)


QUAD_Q = np.diag([100.0, 100, 100, 4, 4, 100, 4, 4, 4, 2, 2, 4])


def quadrotor(horizon: int) -> Case:
    A, B = quadrotor_model(0.05)
    x_max = np.array([INF] * 3 + [0.5, 0.5, INF] + [INF] * 6)
    goals = np.array([[1.5, -1, 1.5], [-1, 1, 0.0], [0, 0, 2.0]])
    return Case(
        f"quadrotor_{horizon}",
        dict(A=A, B=B, Q=QUAD_Q, R=4 * np.eye(4), horizon=horizon,
             u_min=-0.58, u_max=0.42, x_min=-x_max, x_max=x_max),
        x0=np.zeros(12), steps=120, u_scale=0.5,
        changes=lambda t: {"x_ref": np.r_[goals[t // 40], np.zeros(9)]},
        noise=np.r_[np.zeros(6), np.full(3, 5e-3), np.full(3, 2e-2)],
    )  # fmt: skip


def cruise(horizon: int) -> Case:
    """The quadrotor on a flight as long as its horizon, with speed limits active for most of it."""
    case = quadrotor(horizon)
    x_max = np.r_[INF, INF, INF, 0.5, 0.5, INF, 2, 2, 1, INF, INF, INF]
    problem = dict(case.problem, x_min=-x_max, x_max=x_max, x_ref=np.r_[0.08, -0.05, 0.03, np.zeros(9)] * horizon)
    return Case(f"cruise_{horizon}", problem, case.x0, steps=30, u_scale=0.5, noise=case.noise)


def figure_eight() -> Case:
    dt, horizon = 0.02, 15
    A, B = quadrotor_model(dt)

    def changes(t: int) -> dict[str, Any]:
        w, s = 2.0, dt * (t + np.arange(horizon + 1))
        ref = np.zeros((horizon + 1, 12))
        ref[:, 0], ref[:, 6] = np.sin(w * s), w * np.cos(w * s)
        ref[:, 2], ref[:, 8] = 0.3 * np.sin(2 * w * s), 0.6 * w * np.cos(2 * w * s)
        return {"x_ref": ref}

    return Case(
        "figure_eight",
        dict(A=A, B=B, Q=QUAD_Q, R=4 * np.eye(4), horizon=horizon, u_min=-0.25, u_max=0.25),
        x0=np.zeros(12), steps=200, u_scale=0.25, changes=changes,
        noise=np.r_[np.zeros(6), np.full(3, 2e-3), np.full(3, 1e-2)],
    )  # fmt: skip


def masses(count: int, inputs: int, horizon: int) -> Case:
    """A row of unit masses and springs between two walls, pushed about by noise."""
    springs = -2 * np.eye(count) + np.eye(count, k=1) + np.eye(count, k=-1)
    A = np.block([[np.zeros((count, count)), np.eye(count)], [springs, np.zeros((count, count))]])
    B = np.zeros((2 * count, inputs))
    for j in range(inputs):
        B[count + 2 * j, j], B[count + 2 * j + 1, j] = 1, -1
    A, B = discretize(A, B, 0.5)
    x_max = np.r_[np.full(count, 4.0), np.full(count, INF)]
    return Case(
        f"masses_{2 * count}",
        dict(A=A, B=B, Q=np.eye(2 * count), R=np.eye(inputs), horizon=horizon,
             u_min=-0.5, u_max=0.5, x_min=-x_max, x_max=x_max),
        x0=np.r_[2.0 * np.cos(2.0 * np.arange(count)), np.zeros(count)], steps=60, u_scale=0.5,
        noise=np.r_[np.zeros(count), np.full(count, 0.15)],
    )  # fmt: skip


def aircraft() -> Case:
    """AFTI-16 pitch control: unstable, with weights six orders of magnitude apart."""
    A = np.array(
        [[-0.0151, -60.5651, 0, -32.174], [-0.0001, -1.3411, 0.9929, 0], [0.00018, 43.2541, -0.86939, 0], [0, 0, 1, 0]]
    )
    B = np.array([[-2.516, -13.136], [-0.1689, -0.2514], [-17.251, -1.5766], [0, 0]])
    A, B = discretize(A, B, 0.05)
    Q = np.diag([1e-4, 1e2, 1e-3, 1e2])
    x_max = np.array([INF, 0.5, INF, 100.0])
    return Case(
        "aircraft",
        dict(A=A, B=B, Q=Q, Qf=Q, R=1e-2 * np.eye(2), horizon=10,
             u_min=-25.0, u_max=25.0, x_min=-x_max, x_max=x_max),
        x0=np.zeros(4), steps=100, u_scale=25.0,
        changes=lambda t: {"x_ref": np.array([0, 0, 0, 10.0 * (t < 50)])},
    )  # fmt: skip


def rocket() -> Case:
    """Powered descent inside a glide slope, with the thrust inside a cone."""
    dt, horizon = 0.1, 20
    A = np.block([[np.zeros((3, 3)), np.eye(3)], [np.zeros((3, 6))]])
    A, G = discretize(A, np.vstack([np.zeros((3, 3)), np.eye(3)]), dt)
    return Case(
        "rocket",
        dict(A=A, B=G / 10.0, c=G @ [0, 0, -9.81], Q=np.diag([10.0] * 3 + [20.0] * 3),
             R=0.05 * np.eye(3), horizon=horizon, u_max=np.array([INF, INF, 140.0]),
             constraints=[Cone(inputs=[0, 1, 2], slope=0.25),
                          Cone(states=[0, 1, 2], slope=0.6)]),
        x0=np.array([6.0, 4, 20, 1, -2, -5]), steps=60, u_scale=100.0,
        changes=lambda t: {"x_ref": np.array([0, 0, 0.5, 0, 0, 0]), "u_ref": np.array([0, 0, 98.1])},
        peers=("Clarabel",),
    )  # fmt: skip


def lane_change() -> Case:
    """Lateral car model at a changing speed: new dynamics each step, limited steering rate."""
    dt, horizon = 0.05, 25
    m, Iz, lf, lr, cf, cr = 1412.0, 1536.7, 1.06, 1.85, 128916.0, 85944.0

    def model(v: float) -> tuple[np.ndarray, np.ndarray]:
        A = np.array(
            [
                [0, v, 1, 0],
                [0, 0, 0, 1],
                [0, 0, -(cf + cr) / (m * v), (lr * cr - lf * cf) / (m * v) - v],
                [0, 0, (lr * cr - lf * cf) / (Iz * v), -(lf**2 * cf + lr**2 * cr) / (Iz * v)],
            ]
        )
        return discretize(A, np.array([[0], [0], [cf / m], [lf * cf / Iz]]), dt)

    models = [model(8.0 + 0.1 * t) for t in range(120 + horizon)]

    def changes(t: int) -> dict[str, Any]:
        ahead = models[t : t + horizon]
        return {
            "A": np.array([a for a, _ in ahead]),
            "B": np.array([b for _, b in ahead]),
            "x_ref": np.array([3.5 * (t < 60), 0, 0, 0]),
        }

    Q = np.diag([2.0, 10, 0.1, 0.5])
    first = changes(0)
    return Case(
        "lane_change",
        dict(A=first["A"], B=first["B"], Q=Q, Qf=10 * Q, R=np.array([[1.0]]), R_du=np.array([[20.0]]),
             horizon=horizon, u_min=-0.3, u_max=0.3, du_min=-0.02, du_max=0.02,
             constraints=[Linear(C=np.array([[0, 0, 0, 1.0]]), lower=-0.4, upper=0.4, soft=1e3)]),
        x0=np.zeros(4), steps=120, u_scale=0.3, changes=changes,
        noise=np.array([0, 0, 5e-3, 2e-3]), peers=("OSQP", "PIQP"),
    )  # fmt: skip


def corridor() -> Case:
    """A point mass in a wedge of oblique walls, with a dense Q and a mixed state-input limit."""
    A = np.block([[np.zeros((2, 2)), np.eye(2)], [np.zeros((2, 4))]])
    A, B = discretize(A, np.vstack([np.zeros((2, 2)), np.eye(2)]), 0.1)
    Q = np.array([[5.0, 2, 0, 0], [2, 3, 0, 0], [0, 0, 1, 0.3], [0, 0, 0.3, 1]])
    walls = np.array([[1.0, 2, 0, 0], [1.0, -0.5, 0, 0], [-1.0, 0.2, 0, 0]])
    return Case(
        "corridor",
        dict(A=A, B=B, Q=Q, R=np.array([[0.5, 0.1], [0.1, 0.3]]), horizon=20, u_min=-3.0, u_max=3.0,
             constraints=[Linear(C=walls, upper=np.array([4.0, 2.0, 3.0])),
                          Linear(C=np.hstack([np.zeros((2, 2)), np.eye(2)]), D=np.eye(2),
                                          lower=-3.5, upper=3.5)]),
        x0=np.array([-2.0, -2, 0, 0]), steps=100, u_scale=3.0,
        changes=lambda t: {"x_ref": np.array([4.0, 3, 0, 0] if t < 50 else [-4.0, 0, 0, 0])},
    )  # fmt: skip


def fenced_carts(horizon: int) -> Case:
    """Five carts that are told to go through a fence, so that hundreds of limits are active at once."""
    A, B = discretize(np.eye(10, k=5), np.eye(10, 5, -5), 0.05)
    fence, goal = np.r_[np.ones(5), np.full(5, INF)], np.r_[np.linspace(1.2, 2, 5), np.zeros(5)]
    problem = dict(A=A, B=B, Q=np.diag([10.0] * 5 + [1.0] * 5), R=np.eye(5), horizon=horizon, u_min=-2.0, u_max=2.0)
    return Case(f"fenced_{horizon}", problem | dict(x_max=fence), np.zeros(10), 50, 2.0, lambda t: {"x_ref": goal})


def dense_plant(nx: int, nu: int) -> Case:
    """A stable model with no zeros, as identification gives, and goals that saturate many of its inputs."""
    rng = np.random.default_rng(1)
    A, B, goals = rng.standard_normal((nx, nx)), rng.normal(0, 0.6, (nx, nu)), rng.normal(0, 3, (3, nx))
    A *= 0.95 / np.abs(np.linalg.eigvals(A)).max()
    problem = dict(A=A, B=B, Q=5 * np.eye(nx), R=0.2 * np.eye(nu), horizon=10, u_min=-1.0, u_max=1.0)
    return Case(f"dense_{nx}", problem, np.zeros(nx), 30, 1.0, lambda t: {"x_ref": goals[t // 10]})


def all_cases() -> list[Case]:
    return [
        cartpole(),
        quadrotor(10),
        quadrotor(50),
        figure_eight(),
        masses(6, 3, 30),
        masses(16, 8, 30),
        aircraft(),
        rocket(),
        lane_change(),
        corridor(),
    ]
