"""Each nonlinear method on IPOPT's closed loops, beside IPOPT, Fatrop, and acados if it is installed."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial
from importlib.util import find_spec
from statistics import geometric_mean
from typing import Any

import casadi
import numpy as np

import tinympc
from nonlinear_cases import INF, NonlinearCase, all_cases
from replay import Calls, print_table, time_calls, update_and_step

METHODS = ("sqp", "al-ilqr", "penalty-ilqr", "alm")


class Peer:
    """Multiple shooting in the order of the stages. With rates, the last input is part of the state."""

    def __init__(self, case: NonlinearCase, plugin: str) -> None:
        p, self.N = case.problem, case.problem["horizon"]
        self.nx, self.nu = case.model.nx, case.model.nu
        self.nz = self.nx + self.nu * ("R_du" in p)
        Z = [casadi.SX.sym("z", self.nz) for _ in range(self.N + 1)]
        U = [casadi.SX.sym("u", self.nu) for _ in range(self.N)]
        start, x_ref = casadi.SX.sym("start", self.nz), casadi.SX.sym("x_ref", self.nx, self.N)
        cost, rows = 0, []

        def squares(error: Any, weights: list[float]) -> Any:
            return casadi.dot(casadi.DM(weights), error**2) / 2

        def bound(value: Any, name: str, k: int) -> None:
            ends = (p.get(f"{name}_min", -INF), p.get(f"{name}_max", INF))
            lower, upper = (np.broadcast_to(end, (self.N, value.numel()))[k] for end in ends)
            rows.extend(row for row in zip(casadi.vertsplit(value), lower, upper, strict=True) if row[2] - row[1] < INF)

        for k, z in enumerate(Z):
            x = z[: self.nx]
            if k < self.N:
                gap = Z[k + 1] - casadi.vertcat(case.function(x, U[k]), U[k])[: self.nz]
                rows.extend((entry, 0, 0) for entry in casadi.vertsplit(gap))
                cost += squares(U[k], p["R"])
                bound(U[k], "u", k)
            if k < self.N and "R_du" in p:
                cost += squares(U[k] - z[self.nx :], p["R_du"])
                bound(U[k] - z[self.nx :], "du", k)
            if k == 0:
                rows.extend((entry, 0, 0) for entry in casadi.vertsplit(z - start))
                continue
            cost += squares(x - x_ref[:, k - 1], p.get("Qf", p["Q"]) if k == self.N else p["Q"])
            bound(x, "x", k - 1)
            rows.extend((casadi.sumsqr(x[o.states] - o.center), o.radius**2, INF) for o in p.get("constraints", ()))

        g, lower, upper = zip(*rows, strict=True)
        options: dict[str, Any] = {plugin: dict(print_level=0, tol=1e-6, mu_init=1e-3), "print_time": False}
        if plugin == "fatrop":
            options |= dict(structure_detection="auto", equality=np.equal(lower, upper).tolist())
        else:
            options[plugin]["sb"] = "yes"
        variables = casadi.vertcat(*(v for stage in zip(Z, U, strict=False) for v in stage), Z[-1])
        nlp = dict(x=variables, p=casadi.vertcat(start, casadi.vec(x_ref)), f=cost, g=casadi.vertcat(*g))
        self.solve = casadi.nlpsol("peer", plugin, nlp, options)
        self.bounds = dict(lbg=casadi.DM(lower), ubg=casadi.DM(upper))

    def arguments(self, x: np.ndarray, u: np.ndarray, u_prev: np.ndarray, x_ref: np.ndarray) -> dict[str, Any]:
        """With the plan (x, u) as the first guess."""
        z = np.c_[x, np.vstack([u_prev, u])][:, : self.nz]
        parameters = np.r_[z[0], np.broadcast_to(x_ref, (self.N, self.nx)).ravel()]
        return dict(x0=casadi.DM(np.r_[np.c_[z[:-1], u].ravel(), z[-1]]), p=casadi.DM(parameters), **self.bounds)

    def plan(self, arguments: dict[str, Any]) -> tuple[np.ndarray, np.ndarray]:
        stages = np.r_[self.solve(**arguments)["x"].full().ravel(), np.zeros(self.nu)].reshape(self.N + 1, -1)
        return stages[:, : self.nx], stages[:-1, self.nz :]

    def first_input(self, arguments: dict[str, Any]) -> np.ndarray:
        return self.solve(**arguments)["x"][self.nz : self.nz + self.nu].full().ravel()


def record(case: NonlinearCase, ipopt: Peer) -> list[dict[str, Any]]:
    """For each step: the state, our keywords, the peers' arguments with their warm start, and IPOPT's input."""
    x, u, u_prev, trace = [case.x0], np.zeros((ipopt.N, ipopt.nu)), np.zeros(ipopt.nu), []
    for k in range(ipopt.N):
        x.append(case.model.step(x[k], u[k]))
    for t in range(case.steps):
        arguments = ipopt.arguments(np.array(x), u, u_prev, case.x_ref(t))
        x, u = ipopt.plan(arguments)
        trace.append(dict(x=x[0].copy(), changes=dict(x_ref=case.x_ref(t), u_prev=u_prev), arguments=arguments, u=u[0]))
        x, u, u_prev = np.vstack([x[1:], case.model.step(x[-1], u[-1])]), np.vstack([u[1:], u[-1]]), u[0].copy()
    return trace


def our_calls(case: NonlinearCase, trace: list[dict[str, Any]], method: str) -> Calls:
    solver = tinympc.NonlinearSolver(case.model, **case.problem, method=method)
    return [partial(update_and_step, solver, step["x"], step["changes"]) for step in trace]


def peer_calls(peer: Peer, trace: list[dict[str, Any]]) -> Calls:
    return [partial(peer.first_input, step["arguments"]) for step in trace]


def fastest_acados(case: NonlinearCase, trace: list[dict[str, Any]], ipopt: Peer) -> tuple[Callable[[], Calls], float]:
    """From Python; and the least time that any of its settings takes by its own clock.

    A loop starts from IPOPT's first plan, and a single solve from IPOPT's own guess.
    """
    import acados_peer

    first = trace[0]["arguments"]
    z = np.r_[(ipopt.solve(**first) if case.steps > 1 else {"x": first["x0"]})["x"].full().ravel(), np.zeros(ipopt.nu)]
    z = z.reshape(ipopt.N + 1, -1)
    starts = list(acados_peer.settings(case, trace, (z[:, : ipopt.nz], z[:-1, ipopt.nz :])))
    own = min(warm(np.min([acados_peer.own_times(start()) for _ in range(5)], axis=0)) for start in starts)
    return min(starts, key=lambda start: warm(time_calls(start, 3)[0])), own


def warm(times: np.ndarray) -> float:
    """The mean step, less the first unless that is the only one."""
    return float(times[len(times) > 1 :].mean())


def main() -> None:
    rows, leads, own = [], [], np.nan
    for case in all_cases():
        peers = {name: Peer(case, name.lower()) for name in ("IPOPT", "Fatrop")}
        trace = record(case, peers["IPOPT"])
        starts: dict[str, Any] = {method: partial(our_calls, case, trace, method) for method in METHODS}
        starts |= {name: partial(peer_calls, peer, trace) for name, peer in peers.items()}
        if find_spec("acados"):
            starts["acados"], own = fastest_acados(case, trace, peers["IPOPT"])
        runs = {name: time_calls(start, 5) for name, start in starts.items()}
        errors = [np.abs(inputs - [step["u"] for step in trace]).max() / case.u_scale for _, inputs in runs.values()]
        cells = [f"{warm(t):,.0f} ({error:.0e})" for (t, _), error in zip(runs.values(), errors, strict=True)]
        leads.append(min(warm(t) for name, (t, _) in runs.items() if name not in METHODS) / warm(runs["sqp"][0]))
        rows.append([case.name, *cells, f"{leads[-1]:.1f}", f"{own / warm(runs['sqp'][0]):.1f}"])
    print_table(["Case", *runs, "Lead of sqp", "On acados's own clock"], rows)
    print(f"Mean microseconds a step, and the error from IPOPT. Lead overall: {geometric_mean(leads):.1f}")
