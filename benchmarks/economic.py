"""Closed loops with prices, costs on outputs and general cones, beside the best of HiGHS, PIQP, DAQP and Clarabel.

HiGHS runs its simplex method on the linear programs, and its QP solver on the rest. It takes no cones.
"""

from __future__ import annotations

from typing import Any

import numpy as np

from cases import INF, Case
from contest import against_its_peers, hold, report
from live import point_mass
from lp_peers import as_linear_program
from tinympc import Ball, Cone, Linear, Output, discretize

SPARSE = ("PIQP", "HiGHS")
WITH_DAQP = (*SPARSE, "DAQP")


def tariff(hours: np.ndarray) -> np.ndarray:
    """With a peak in the morning, and a higher one in the evening."""
    return 0.2 - 0.08 * np.sin(np.pi * hours / 12) + 0.06 * np.sin(np.pi * (hours - 4.3) / 6)


def battery(horizon: int) -> Case:
    """It charges and discharges at a tariff, a quarter of an hour at a time. Its wear is the only square."""

    def changes(t: int) -> dict[str, Any]:
        return {"r": np.outer(tariff((t + np.arange(horizon)) / 4), [1, -0.97]) / 4}

    problem = dict(A=np.eye(1), B=np.array([[0.95, -1 / 0.95]]) / 4, Q=0, R=0.0025, horizon=horizon)
    problem |= dict(u_min=0.0, u_max=3.0, x_min=0.5, x_max=10.0)
    return Case(f"battery_{horizon}", problem | changes(0), np.array([4.0]), 96, 3.0, changes, peers=WITH_DAQP)


def building(rooms: int, horizon: int) -> Case:
    """A row of rooms and their walls, heated at a tariff. Each degree of discomfort has a price."""
    one, beside = np.eye(rooms), np.eye(rooms, k=1) + np.eye(rooms, k=-1)
    leaks = 0.1 * (beside - np.diag(beside.sum(axis=1)))
    weather = np.repeat([0.1, 0.01], rooms)
    rates = np.block([[leaks - 0.7 * one, 0.6 * one], [0.08 * one, -0.09 * one]])
    A, held = discretize(rates, np.c_[0.9 * np.eye(2 * rooms, rooms), weather], 0.5)

    def changes(t: int) -> dict[str, Any]:
        hours = (t + 1 + np.arange(horizon)) / 2
        wanted = np.where(abs(hours % 24 - 12.9) < 6, 21.0, 16.0)[:, None] - 0.5 * np.arange(rooms)
        return {
            "r": np.outer(tariff(hours), np.ones(rooms)),
            "c": np.outer(4 + 5 * np.sin(np.pi * (hours - 9) / 12), held[:, -1]),
            "x_min": np.c_[wanted, np.full_like(wanted, -INF)],
        }

    problem = dict(A=A, B=held[:, :-1], Q=0, R=0.02, horizon=horizon, u_min=0.0, u_max=4.5)
    problem |= dict(x_max=np.repeat([24.0, INF], rooms), x_price=0.8) | changes(0)
    return Case(f"building_{horizon}", problem, np.full(2 * rooms, 17.0), 60, 4.5, changes, peers=SPARSE)


def rendezvous(horizon: int) -> Case:
    """A spacecraft closes on a station, and pays for the size of each thrust."""
    rate, Q = 1.1e-3, np.repeat([1e-5, 1e-2], 3)
    rates = np.eye(6, k=3)
    rates[[3, 5, 3, 4], [0, 2, 4, 3]] = 3 * rate**2, -(rate**2), 2 * rate, -2 * rate
    A, B = discretize(rates, np.eye(6, 3, -3), 20.0)
    problem = dict(A=A, B=B, Q=Q, Qf=100 * Q, R=200, horizon=horizon, u_min=-0.01, u_max=0.01)
    problem["constraints"] = [Linear(D=np.eye(3), lower=0.0, upper=0.0, price=40.0)]
    x0, noise = np.array([-60.0, 300, 40, 0, 0, 0]), np.repeat([0, 1e-3], 3)
    return Case(f"rendezvous_{horizon}", problem, x0, 60, 0.01, noise=noise, peers=SPARSE)


def suspension(horizon: int) -> Case:
    """A wheel that sees the road ahead. The cost is the body's acceleration, which depends on the input too."""
    body, wheel, strut = 300.0, 40.0, np.array([-16e3, -1e3, 0, 1e3])
    rates = np.array([[0, 1, 0, -1], strut / body, [0, 0, 0, 1], (-strut - [0, 0, 16e4, 0]) / wheel])
    A, held = discretize(rates, [[0, 0], [1 / body, 0], [0, -1], [-1 / wheel, 0]], 0.01)

    def changes(t: int) -> dict[str, Any]:
        steps = t + np.arange(horizon)
        return {"c": np.outer(0.9 * np.sin(steps / 5) * (steps % 63 < 32), held[:, 1])}

    Q, travel = np.array([50.0, 1, 2e3, 0]), np.array([0.07, INF, INF, INF])
    problem = dict(A=A, B=held[:, :1], Q=Q, Qf=10 * Q, R=1e-8, horizon=horizon, u_min=-900.0, u_max=900.0)
    problem |= dict(x_min=-travel, x_max=travel, costs=[Output(strut / body, [1 / body])]) | changes(0)
    return Case(f"suspension_{horizon}", problem, np.zeros(4), 120, 900.0, changes, peers=WITH_DAQP)


def hillside(horizon: int) -> Case:
    """A lander starts outside a tilted cone that has a price, and must end inside an ellipsoid."""
    (A, B), cos, sin = point_mass(3, 0.2), np.cos(0.3), np.sin(0.3)
    tilted = np.array([[cos, 0, -sin], [0, 1, 0], [sin, 0, cos]]) @ np.eye(3, 6)
    limits = [
        Cone(C=tilted, offset=np.array([0, 0, 0.2]), slope=0.4, price=30.0),
        Ball(inputs=[0, 1, 2], radius=6.0, soft=20.0),
        Cone(inputs=[0, 1, 2], slope=0.8),
        Ball(C=np.diag([1.0, 1, 2, 3, 3, 3]), radius=0.5, stages=[-1]),
    ]
    problem = dict(A=A, B=B, c=-3.7 * B[:, 2], Q=np.eye(6), Qf=np.eye(6), R=0.5 * np.eye(3), horizon=horizon)
    problem |= dict(u_ref=np.array([0, 0, 3.7]), constraints=limits)
    return Case(f"hillside_{horizon}", problem, np.array([-3.0, 2, 10, 0, 1, -2]), 40, 6.0, peers=("Clarabel",))


def main() -> None:
    tariffs = [battery(48), battery(96), building(3, 48), building(5, 72)]
    print("Linear programs:\n")
    report((hold(as_linear_program(case, case.steps)) for case in tariffs), also="HiGHS")
    loops = [*tariffs, rendezvous(30), rendezvous(60), suspension(25), suspension(50), hillside(20), hillside(40)]
    print("With squares:\n")
    report((hold(against_its_peers(case)) for case in loops), also="HiGHS")
