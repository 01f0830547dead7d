"""Closed loops whose limits, weights or model change at every step, beside the better of PIQP and DAQP."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np

import cases
from cases import Case
from contest import against_its_peers, hold, report
from tinympc import Linear, discretize


def point_mass(axes: int, dt: float) -> tuple[np.ndarray, np.ndarray]:
    """Positions and then speeds, driven by accelerations."""
    return discretize(np.eye(2 * axes, k=axes), np.eye(2 * axes, axes, -axes), dt)


def overheating(horizon: int) -> Case:
    """New bounds: each of the quadrotor's motors loses thrust at its own rate."""
    case, loss = cases.quadrotor(horizon), np.array([1.0, 1.5, 2, 2.5]) * 1e-3
    return replace(case, name=f"overheating_{horizon}", changes=lambda t: case.changes(t) | {"u_max": 0.42 - loss * t})


def slalom(horizon: int) -> Case:
    """New bounds at each stage: a cart looks ahead along a winding lane."""
    A, B = point_mass(2, 0.1)

    def changes(t: int) -> dict[str, Any]:
        angle = 0.08 * (t + 1 + np.arange(horizon))
        middle = np.c_[1 - np.cos(angle), np.sin(angle) ** 3]
        return {
            "constraints": [
                Linear(C=np.array([[1.0, 0.2, 0, 0], [0, 1, 0, 0]]), lower=middle - 0.3, upper=middle + 0.3)
            ]
        }

    problem = dict(A=A, B=B, Q=np.diag([1.0, 1, 0.5, 0.5]), R=0.1 * np.eye(2), horizon=horizon, u_min=-4.0, u_max=4.0)
    return Case(f"slalom_{horizon}", problem | changes(0), np.zeros(4), steps=120, u_scale=4.0, changes=changes)


def passing(horizon: int) -> Case:
    """New rows: the quadrotor gives way to a wall that turns as it sweeps through its goal."""
    case = cases.quadrotor(horizon)

    def changes(t: int) -> dict[str, Any]:
        time = 0.05 * (t + 1 + np.arange(horizon))
        normals = np.pad(np.c_[np.cos(0.5 * time), np.sin(0.5 * time)], ((0, 0), (0, 10)))
        return {"constraints": [Linear(C=normals[:, None], upper=0.4 * np.cos(time)[:, None])]}

    return replace(case, name=f"passing_{horizon}", problem=case.problem | changes(0), changes=changes)


def retuning(count: int, inputs: int, horizon: int) -> Case:
    """New weights: the mass that matters most moves along the row."""
    case = cases.masses(count, inputs, horizon)

    def changes(t: int) -> dict[str, Any]:
        return {"Q": np.diag(np.tile(1 + 4 * np.exp(-((np.arange(count) - count * t / case.steps) ** 2)), 2))}

    problem = case.problem | {"Qf": 5 * np.eye(2 * count)}
    return replace(case, name=f"retuning_{2 * count}", problem=problem, changes=changes)


def unloading(horizon: int) -> Case:
    """A new model: the quadrotor grows lighter as it sprays, and the default Qf follows."""
    case = cases.quadrotor(horizon)

    def changes(t: int) -> dict[str, Any]:
        return case.changes(t) | {"B": case.problem["B"] / (1 - 0.002 * t)}

    return replace(case, name=f"unloading_{horizon}", changes=changes)


def main() -> None:
    loops = [make(horizon) for make in (overheating, slalom, passing, unloading) for horizon in (10, 40)]
    loops += [retuning(4, 2, 15), retuning(12, 6, 30)]
    loops = [replace(case, peers=("PIQP", "DAQP")) for case in loops]  # OSQP takes minutes, and is never the fastest
    report(hold(against_its_peers(case)) for case in loops)
