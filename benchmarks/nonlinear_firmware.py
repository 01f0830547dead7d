"""The size and the steps of nonlinear firmware on an emulated Cortex-M4F, by the real-time iteration."""

from __future__ import annotations

import tempfile
from typing import Any

import casadi
import numpy as np

import tinympc
from nonlinear_cases import INF, NonlinearCase, overtaking, parking, sampled, tracking
from replay import print_table


def quadrotor() -> NonlinearCase:
    """Position, quaternion, velocity and spin, under four thrusts."""

    def rates(x: Any, u: Any) -> list[Any]:
        real, axis, spin, inertia = x[3], x[4:7], x[10:], casadi.DM([2.5e-3, 2.1e-3, 4.3e-3])
        side = casadi.cross(axis, casadi.DM([0, 0, 1]))
        up = casadi.DM([0, 0, 1]) + 2 * (real * side + casadi.cross(axis, side))
        torque = casadi.DM(np.array([[0.1], [0.1], [0.02]]) * [[1, -1, -1, 1], [-1, -1, 1, 1], [1, -1, 1, -1]]) @ u
        turning = [-casadi.dot(axis, spin) / 2, (real * spin + casadi.cross(axis, spin)) / 2]
        push = up * casadi.sum1(u) / 0.85 - casadi.DM([0, 0, 9.81])
        return [x[7:10], *turning, push, (torque - casadi.cross(spin, inertia * spin)) / inertia]

    most, hover, function = np.r_[[INF] * 10, 10, 10, 4], np.eye(13)[3], sampled(rates, 13, 4, 0.05)
    problem = dict(
        Q=[200, 200, 300, 0, 20, 20, 100, 5, 5, 5, 0.3, 0.3, 0.3], R=1, horizon=20, u_ref=2.085, u_min=0, u_max=7
    )
    model, x0 = tinympc.Model.from_casadi(function), hover + np.r_[2, -1.5, -1, np.zeros(10)]
    return NonlinearCase(
        "quadrotor", function, model, problem | dict(x_min=-most, x_max=most), x0, 40, lambda t: hover, 7
    )


def main() -> None:
    rows = []
    for case in (parking(), tracking(), overtaking(), quadrotor()):
        N, nx, nu = case.problem["horizon"], case.model.nx, case.model.nu
        x_ref, x = np.array([np.broadcast_to(case.x_ref(t), (N, nx)) for t in range(case.steps)]), [case.x0]
        solver, loop = (tinympc.NonlinearSolver(case.model, **case.problem, max_iter=1) for _ in range(2))
        for reference in x_ref[:-1]:
            loop.update(x_ref=reference)
            x.append(case.model.step(x[-1], loop.step(x[-1])))
        for optimize in ("speed", "size"):
            with tempfile.TemporaryDirectory() as folder:
                run = solver.generate_code(folder, optimize=optimize).profile(x, x_ref=x_ref)  # type: ignore[arg-type]
            figures = run.flash / 1024, run.ram / 1024, run.instructions.mean() / 1e3, run.instructions.max() / 1e3
            rows.append([case.name, f"{nx}, {nu}, {N}", optimize, *(f"{figure:,.0f}" for figure in figures)])
    print_table(["Case", "nx, nu, N", "`optimize`", "Flash, KiB", "RAM, KiB", "Mean step", "Longest step"], rows)
