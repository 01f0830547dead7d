"""A quadrotor that flies through waypoints, under limits on its motors and its tilt."""

from __future__ import annotations

from dataclasses import dataclass
from time import perf_counter

import numpy as np

from .._base.arrays import Array
from .._problem.discretize import discretize
from .._solver import Solver

DT, HORIZON, STEPS_PER_LEG = 0.04, 25, 100
WAYPOINTS = np.array([[0, 0, 1.5], [3, 0, 1.5], [3, 3, 3], [-1, 2, 1], [0, 0, 0.5]])  # m
MASS, GRAVITY = 0.5, 9.81
MOST_THRUST = 2.2  # N, of each motor
MOST_TILT = np.radians(20)
GUST = 0.005  # m/s in each step

POSITION, ANGLES, VELOCITY, RATES = (slice(first, first + 3) for first in (0, 3, 6, 9))
TILT = slice(3, 5)  # roll and pitch


@dataclass(frozen=True)
class Flight:
    """The state after each step, the thrusts that led to it, and the seconds that choosing them took."""

    x: Array
    u: Array
    seconds: Array


def quadrotor() -> tuple[Array, Array, Array]:
    """The discrete (A, B, c) about hover, with the four motors' thrusts as inputs."""
    arm, drag, inertia = 0.12, 0.016, np.array([2.5e-3, 2.5e-3, 4.5e-3])  # m, N m / N, kg m^2
    A, B, weight = np.zeros((12, 12)), np.zeros((12, 4)), np.zeros((12, 1))
    A[POSITION, VELOCITY] = A[ANGLES, RATES] = np.eye(3)
    A[6, 4], A[7, 3] = GRAVITY, -GRAVITY
    B[8], weight[8] = 1 / MASS, -GRAVITY
    torques = np.array([[0, arm, 0, -arm], [-arm, 0, arm, 0], [drag, -drag, drag, -drag]])
    B[RATES] = torques / inertia[:, None]
    A, held = discretize(A, np.hstack([B, weight]), DT)
    return A, held[:, :4], held[:, 4]


def fly() -> Flight:
    """Simulate the flight on the controller's own model, with seeded gusts."""
    A, B, c = quadrotor()
    x_max = np.full(12, np.inf)
    x_max[TILT] = MOST_TILT
    solver = Solver(
        A, B, Q=np.repeat([20, 2, 3, 0.1], 3), R=1, horizon=HORIZON, c=c, u_ref=MASS * GRAVITY / 4,
        u_min=0, u_max=MOST_THRUST, x_min=-x_max, x_max=x_max,
    )  # fmt: skip

    steps, rng, x = STEPS_PER_LEG * len(WAYPOINTS), np.random.default_rng(0), np.zeros(12)
    flight = Flight(np.empty((steps, 12)), np.empty((steps, 4)), np.empty(steps))
    for t in range(steps):
        if t % STEPS_PER_LEG == 0:
            solver.update(x_ref=np.r_[WAYPOINTS[t // STEPS_PER_LEG], np.zeros(9)])
        started = perf_counter()
        u = solver.step(x)
        flight.seconds[t] = perf_counter() - started
        x = A @ x + B @ u + c
        x[VELOCITY] += GUST * rng.standard_normal(3)
        flight.x[t], flight.u[t] = x, u
    return flight


def summary(flight: Flight) -> str:
    """Tracking error, limit margins and step times, as text."""
    arrivals = flight.x[STEPS_PER_LEG - 1 :: STEPS_PER_LEG, POSITION]
    lines = [
        f"A {MASS} kg quadrotor: 12 states, 4 motors, a horizon of {HORIZON}, {len(flight.u)} steps at {1 / DT:g} Hz.",
        "",
        f"Tracking error, {STEPS_PER_LEG * DT:g} s after each waypoint is set",
    ]
    for goal, arrival in zip(WAYPOINTS, arrivals, strict=True):
        lines.append("  ({:4.1f}, {:4.1f}, {:4.1f}) m {:8.1f} mm".format(*goal, 1e3 * np.linalg.norm(arrival - goal)))

    least, most = flight.u.min(), flight.u.max()
    tilt, most_tilt = np.degrees(np.abs(flight.x[:, TILT]).max()), np.degrees(MOST_TILT)
    lines += ["", f"{'Limit margins':20}{'limit':>8}{'reached':>10}{'margin':>10}"]
    for name, limit, reached, margin in (
        ("least thrust, N", 0, least, least),
        ("most thrust, N", MOST_THRUST, most, MOST_THRUST - most),
        ("tilt, degrees", most_tilt, tilt, most_tilt - tilt),
    ):
        lines.append(f"  {name:18}{limit:8.3f}{reached:10.3f}{round(margin, 3) + 0.0:10.3f}")  # + 0.0 clears a -0.0

    micro = 1e6 * flight.seconds
    lines += ["", "Step times, microseconds"]
    lines.append(f"  median {np.median(micro):.1f}, mean {micro.mean():.1f}, worst {micro.max():.1f}")
    return "\n".join(lines)
