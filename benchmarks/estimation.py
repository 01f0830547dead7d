"""`Estimator.step` beside IPOPT and Fatrop on a window of 20 readings, and beside a filter in NumPy on a window of one.

The peers are handed their arrival cost, from that filter, and their warm start for nothing. Then the same as firmware.
"""

from __future__ import annotations

import tempfile
from functools import partial
from statistics import geometric_mean
from typing import Any

import casadi
import numpy as np

from replay import Calls, print_table, time_calls
from sensed import DRONE, PENDULUM, SWUNG, Kalman, estimator_of, recorded, stepped
from tinympc._firmware import emulator

WINDOW, STEPS, REPEATS = 20, 60, 5


def tank(x: Any, u: Any, p: Any) -> list[Any]:
    """A stirred reactor's concentration, temperature and level. p is its catalyst's activity, and more inflow."""
    renewal, reaction = 0.66 / x[2], p[0] * casadi.exp(25 - 8750 / x[1]) * x[0]
    heat = renewal * (350 - x[1]) + 209 * reaction + 2.1 * (298 + u[0] - x[1])
    return [renewal * (1 - x[0]) - reaction, heat, 6.6 * (p[1] + 2e-3 * u[1])]


def cases() -> dict[str, tuple[dict[str, Any], dict[str, Any]]]:
    """Each problem, and how its truth differs. Every parameter is estimated."""
    reactor = dict(
        model=stepped(tank, 0.1, 3, 2, 2), measure=np.eye(3)[1:], x0=[0.88, 324, 0.66], x0_error=[0.03, 1, 0.01],
        process_noise=[1e-4, 0.01, 1e-4], measurement_noise=[0.1, 0.002], x_min=0,
        p=[1, 0], p_error=[0.1, 3e-3], p_drift=[5e-3, 1e-4], p_min=[0, -np.inf],
    )  # fmt: skip
    x, u, p = casadi.SX.sym("x", 6), casadi.SX.sym("u", 2), casadi.SX.sym("p")
    hovering = casadi.Function("f", [x, u, p], [DRONE["model"](x, 4.905 + 0.01 * u, p)])
    return dict(
        pendulum=(PENDULUM | dict(p_error=[0.4, 0.05, 0.1], p_min=[0, 0.5, -1]), SWUNG | dict(x0=[0.6, 0])),
        reactor=(reactor, dict(p=[0.9, 0.002])),
        drone=(DRONE | dict(model=hovering), dict(x0=[0.1, -0.1, 0.02, 0, 0, 0], p=[3])),
    )


class Peer:
    """The window by multiple shooting, in the order of the stages."""

    def __init__(self, problem: dict[str, Any], calls: list[Any], plugin: str) -> None:
        kalman, sym = Kalman(problem), casadi.SX.sym
        G, whiten, self.nz = kalman.G[:, kalman.G.any(axis=0)], np.linalg.inv(kalman.V), len(kalman.z)
        nz, nw = G.shape
        Z, W, prior, root = sym("z", nz, WINDOW), sym("w", nw, WINDOW - 1), sym("prior", nz), sym("root", nz, nz)
        Y, U = sym("y", len(whiten), WINDOW), sym("u", kalman.nu, WINDOW - 1)
        misses = casadi.veccat(root @ (Z[:, 0] - prior), W, casadi.DM(whiten) @ (Y - kalman.h(Z)[0]))
        gaps = casadi.vec(Z[:, 1:] - kalman.f(Z[:, :-1], U)[0] - casadi.DM(G) @ W)
        unknowns = casadi.veccat(casadi.vertcat(Z[:, :-1], W), Z[:, -1])
        options: dict[str, Any] = {plugin: dict(print_level=0, tol=1e-6, mu_init=1e-7), "print_time": False}
        if plugin == "fatrop":
            options |= dict(structure_detection="auto", equality=[True] * gaps.numel())
        else:
            options[plugin] |= dict(sb="yes", warm_start_init_point="yes")
        nlp = dict(x=unknowns, p=casadi.veccat(prior, root, Y, U), f=casadi.sumsqr(misses) / 2, g=gaps)
        self.solve, self.arguments = casadi.nlpsol("peer", plugin, nlp, options), []

        def stacked(z: Any, w: float) -> np.ndarray:
            return np.c_[np.broadcast_to(z, (WINDOW, nz)), np.full((WINDOW, nw), w)].ravel()[:-nw]

        arrivals, filtered = [], []
        for y, *u in calls:
            kalman.step(np.nan * y, *u)
            arrivals.append(np.r_[kalman.z, np.linalg.inv(np.linalg.cholesky(kalman.P)).T.ravel()])
            kalman.step(y)
            filtered.append(kalman.z)
        start = dict(x0=stacked(filtered[:WINDOW], 0))
        bounds = dict(lbg=0, ubg=0, lbx=stacked(kalman.lower, -np.inf), ubx=stacked(kalman.upper, np.inf))
        for k in range(len(calls) - WINDOW + 1):
            readings, inputs = (np.ravel([call[i] for call in calls[k + i : k + WINDOW]]) for i in (0, 1))
            given = start | bounds | dict(p=np.r_[arrivals[k], readings, inputs])
            self.arguments.append({name: casadi.DM(value) for name, value in given.items()})
            found = {name: value.full().ravel() for name, value in self.solve(**self.arguments[-1]).items()}
            assert self.solve.stats()["success"], f"{plugin} failed"
            after = kalman.moved(found["x"][-nz:], calls[min(k + WINDOW, len(calls) - 1)][1])
            start = dict(
                x0=np.r_[found["x"][nz + nw :], np.zeros(nw), after], lam_g0=np.r_[found["lam_g"][nz:], 0 * after]
            )
            start["lam_x0"] = np.r_[found["lam_x"][nz + nw :], np.zeros(nz + nw)]

    def calls(self) -> Calls:
        return [partial(self.last, arguments) for arguments in self.arguments]

    def last(self, arguments: dict[str, Any]) -> Any:
        return self.solve(**arguments)["x"][-self.nz :]


class PlainFilter(Kalman):
    """With CasADi's Jacobians, and no care for lost readings or for rounding."""

    def __init__(self, problem: dict[str, Any]) -> None:
        super().__init__(problem)
        self.Q, self.R = self.G @ self.G.T, self.V @ self.V.T

    def step(self, y: np.ndarray, u: np.ndarray | None = None) -> np.ndarray:
        if u is not None:
            z, A = (part.full() for part in self.f(self.z, u))
            self.z, self.P = z.ravel(), A @ self.P @ A.T + self.Q
        expected, C = (part.full() for part in self.h(self.z))
        CP = C @ self.P
        K = np.linalg.solve(CP @ C.T + self.R, CP).T
        self.z, self.P = self.z + K @ (y - expected.ravel()), self.P - K @ CP
        return self.z[: self.nx]


def steps_of(make: Any, calls: list[Any]) -> Calls:
    step = make().step
    return [partial(step, *call) for call in calls]


def on_desktop(problem: dict[str, Any], calls: list[Any]) -> tuple[list[str], list[float]]:
    """The cells of a row, and the leads. Errors are in the filter's deviations."""
    makers = dict(ours=partial(estimator_of, problem, window=WINDOW), filter=partial(estimator_of, problem))
    starts = {
        name: partial(steps_of, make, calls)
        for name, make in (makers | {"NumPy": partial(PlainFilter, problem)}).items()
    }
    starts |= {name: Peer(problem, calls, name.lower()).calls for name in ("IPOPT", "Fatrop")}
    runs = {name: time_calls(start, REPEATS) for name, start in starts.items()}
    full, kalman = STEPS - WINDOW + 1, Kalman(problem)
    us = {name: times[-full:].mean() for name, (times, _) in runs.items()}
    x = {name: np.reshape(found[-full:], (full, -1))[:, : kalman.nx] for name, (_, found) in runs.items()}
    sigma = np.array([(kalman.step(*call), kalman.sigma[: kalman.nx])[1] for call in calls])[-full:]
    first, filtered = (np.abs((x[a] - x[b]) / sigma) for a, b in (("ours", "IPOPT"), ("filter", "NumPy")))
    cells = [f"{us['ours']:.1f} ({first[0].max():.0e})", f"{us['IPOPT']:,.0f}", f"{us['Fatrop']:,.0f}"]
    cells += [f"{us['filter']:.2f} ({filtered.max():.0e})", f"{us['NumPy']:.0f}"]
    return cells, [us["IPOPT"] / us["ours"], us["Fatrop"] / us["ours"], us["NumPy"] / us["filter"]]


def on_chip(problem: dict[str, Any], calls: list[Any], window: int) -> str:
    with tempfile.TemporaryDirectory() as folder:
        code = estimator_of(problem, window=window).generate_code(folder)
    run = code.profile([call[0] for call in calls], u=[calls[1][1], *(call[1] for call in calls[1:])])
    assert set(run.status) == {"solved"}
    return f"{run.instructions[WINDOW:].mean():,.0f} / {run.flash:,} / {run.ram:,}"


def main() -> None:
    loops = {name: (problem, recorded(problem | truth, STEPS)[1]) for name, (problem, truth) in cases().items()}
    rows, leads = zip(*(on_desktop(*loop) for loop in loops.values()), strict=True)
    print_table(
        ["Case", f"Window of {WINDOW}", "IPOPT", "Fatrop", "Window of 1", "NumPy"],
        [[name, *cells] for name, cells in zip(loops, rows, strict=True)],
    )
    print("Mean microseconds a step, and the error in deviations: of the first full window, and of every filter step.")
    print(
        "Leads: {:.0f} on IPOPT, {:.0f} on Fatrop, {:.0f} on NumPy.\n".format(
            *map(geometric_mean, zip(*leads, strict=True))
        )
    )
    if not emulator.missing_tools():
        rows = [[name, *(on_chip(*loop, window) for window in (1, 5, WINDOW))] for name, loop in loops.items()]
        print_table(["Case", "Window of 1", "Window of 5", f"Window of {WINDOW}"], rows)
        print("On a Cortex-M4F in float32: mean instructions a step / bytes of flash / bytes of RAM.")
