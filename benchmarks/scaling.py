"""How time and memory grow with the horizon, the active limits and the states, for each method."""

from __future__ import annotations

from functools import partial

import numpy as np

import cases
import tinympc
from replay import Calls, print_table, time_calls

STEPS = 20


def own_loop(case: cases.Case) -> tuple[dict[str, object], list[np.ndarray], int]:
    """The problem, the states of its closed loop, and the most limits that are active at once."""
    problem, rng, states, most = case.problem | case.changes(0), np.random.default_rng(0), [case.x0], 0
    solver = tinympc.Solver(**problem)
    for _ in range(STEPS):
        plan = solver.solve(states[-1])
        states.append(plan.x[1] + case.noise * rng.standard_normal(len(case.x0)))
        most = max(most, sum(map(len, plan.active.values())))
    return problem, states[:-1], most


def calls(problem: dict[str, object], states: list[np.ndarray], **settings: object) -> Calls:
    solver = tinympc.Solver(**problem, **settings)
    return [partial(solver.step, x) for x in states]


def row_of(case: cases.Case) -> list[object]:
    problem, states, active = own_loop(case)
    start, N = partial(calls, problem, states), problem["horizon"]
    (auto, exact), (admm, rough) = (time_calls(partial(start, method=method), 3) for method in ("auto", "admm"))
    few, many = (time_calls(partial(start, method="admm", tol=0, max_iter=n), 3)[0].mean() for n in (10, 60))
    memory = tinympc.Solver(**problem, method="admm")._workspace.bytes
    cells = [1e3 * (many - few) / 50 / N, memory / N, auto.mean(), admm.mean()]
    ratio, difference = auto.mean() / min(auto.mean(), admm.mean()), np.abs(exact - rough).max() / case.u_scale
    return [case.name, N, active, *(f"{cell:,.0f}" for cell in cells), f"{ratio:.1f}", f"{difference:.0e}"]


def main() -> None:
    chosen = [cases.quadrotor(N) for N in (10, 100, 1000)] + [cases.cruise(N) for N in (30, 100, 300, 1000)]
    chosen += [cases.masses(count, count // 2, N) for count, N in ((6, 300), (16, 100), (30, 30), (50, 30))]
    heads = ["Case", "Horizon", "Active", "ADMM, ns an iteration and stage", "ADMM, bytes a stage", "auto, µs"]
    print_table([*heads, "ADMM, µs", "auto over the better", "Difference"], map(row_of, chosen))
