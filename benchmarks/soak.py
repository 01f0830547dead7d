"""A million seeded problems with known answers, in both precisions and by each method. No claim may be false.

No solver gives those answers. A problem is made from its plan: the references are chosen so that the plan meets the
optimality conditions. An infeasible one asks more of a state than the corner of the inputs' box can give.
"""

from __future__ import annotations

from collections import Counter
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from dataclasses import dataclass
from typing import Any

import numpy as np

import tinympc

PLANTS = 40_000
PER_PLANT = 25  # problems, which one solver takes one after the other
METHODS = ("auto", "interior-point", "admm")
OUTCOMES = ("Right", "Declined", "False")

Tally = Counter[tuple[str, str, str]]  # by two things, such as precision and method, and then by outcome


@dataclass(frozen=True)
class Precision:
    """Ranges are in decades."""

    dtype: str
    terminal: float  # of Qf over the other weights
    weights: float  # either way from 1, as are the units
    units: float
    nearness: float  # of an infeasible problem to a feasible one
    accuracy: float  # of the first input, as a share of its bound


PRECISIONS = (Precision("float64", 14, 2.5, 4, 4, 1e-3), Precision("float32", 7, 1, 2, 2, 2e-2))


def draw_plant(rng: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
    """A chain of integrators, or a random plant that may be unstable and nearly out of the inputs' reach."""
    nx, nu = int(rng.integers(2, 6)), int(rng.integers(1, 3))
    if rng.random() < 0.4:
        return tinympc.discretize(np.eye(nx, k=1), np.eye(nx)[:, -nu:], 10 ** rng.uniform(-1, -0.3))
    A = rng.standard_normal((nx, nx))
    A *= rng.uniform(0.6, 1.2) / max(np.abs(np.linalg.eigvals(A)).max(), np.linalg.norm(A, 2) / 2)
    return A, rng.standard_normal((nx, nu)) * 10 ** rng.uniform(-1, 0, (nx, 1))


def draw_problems(rng: np.random.Generator, precision: Precision) -> tuple[dict[str, Any], list[dict[str, Any]], Any]:
    """The keywords that stay, those of each problem with its x0, and each one's best inputs: NaN if there are none."""
    A, B = draw_plant(rng)
    (nx, nu), N, count = B.shape, int(rng.integers(3, 13)), PER_PLANT
    Q, R = (10 ** rng.uniform(-precision.weights, precision.weights, size) for size in (nx, nu))
    Q[rng.random(nx) < 0.15] = 0
    C = rng.standard_normal((3, nx))
    C[2] = [C[2], 3 * C[0], C[0] + C[1]][rng.integers(3)]

    # In half of the problems, the inputs up to some stage do all that they can to keep the first row down there.
    u = np.clip(rng.uniform(-1.5, 1.5, (count, N, nu)), -1, 1)
    effects = np.array([C[0] @ np.linalg.matrix_power(A, lag) @ B for lag in range(N)])
    edges = {i: int(rng.integers(N)) for i in range(count) if rng.random() < 0.5}
    for i, k in edges.items():
        u[i, : k + 1] = -np.sign(effects[k::-1])
    x = np.empty((count, N + 1, nx))
    x[:, 0] = rng.standard_normal((count, nx))
    for k in range(N):
        x[:, k + 1] = x[:, k] @ A.T + u[:, k] @ B.T

    def pushes(active: np.ndarray) -> np.ndarray:
        """A third of the limits that the plan touches exert no force."""
        return active * (rng.random(active.shape) < 2 / 3) * 10 ** rng.uniform(-2, 0.5, active.shape) * R.min()

    y, touches = x[:, 1:] @ C.T, rng.random((count, N, 3)) < 0.1
    upper, best = y + ~touches * 10 ** rng.uniform(-3, 1, y.shape), u.copy()
    for i, k in edges.items():
        touches[i, k, 0], upper[i, k, 0] = True, y[i, k, 0]
        if rng.random() < 0.4:
            span = np.abs(effects[: k + 1]).sum() + np.abs(y[i]).max()
            upper[i, k, 0] -= span * 10 ** rng.uniform(-precision.nearness, 0)
            best[i] = np.nan

    # A miss of d at the end moves the best inputs by up to d sqrt(Qf / R) / 2, and rounding the data must not do so.
    spread = sum(np.abs(x[:, N - lag]) @ np.abs(np.linalg.matrix_power(A, lag)).T for lag in range(N + 1))
    heaviest = R.min() * (precision.accuracy / (np.finfo(precision.dtype).eps * spread.max())) ** 2
    Qf = np.full(nx, min(10 ** rng.uniform(0, precision.terminal), heaviest))
    weights = np.vstack([np.tile(Q, (N - 1, 1)), Qf])
    error = rng.standard_normal((count, N, nx)) * R.min() / np.maximum(weights, R.min())
    forces, costate, u_ref = weights * error + pushes(touches) @ C, np.zeros((count, nx)), np.empty_like(u)
    on_inputs = pushes(np.abs(u) == 1) * u
    for k in reversed(range(N)):
        costate = forces[:, k] + costate @ A
        u_ref[:, k] = u[:, k] + (costate @ B + on_inputs[:, k]) / R

    of_x, of_u, of_y, of_cost = (10 ** rng.uniform(-precision.units, precision.units, n) for n in (nx, nu, 3, 1))
    fixed = dict(
        A=of_x[:, None] * A / of_x, B=of_x[:, None] * B / of_u, horizon=N, u_min=-of_u, u_max=of_u,
        Q=of_cost * Q / of_x**2, R=of_cost * R / of_u**2, Qf=of_cost * Qf / of_x**2, dtype=precision.dtype,
    )  # fmt: skip
    rows, x_ref = of_y[:, None] * C / of_x, x[:, 1:] - error
    each = [
        dict(x0=of_x * x[i, 0], x_ref=of_x * x_ref[i], u_ref=of_u * u_ref[i],
             constraints=[tinympc.Linear(rows, upper=of_y * upper[i])])
        for i in range(count)
    ]  # fmt: skip
    return fixed, each, of_u * best


def judge(plan: tinympc.Solution, best: np.ndarray, bound: np.ndarray, accuracy: float) -> str:
    """One of `OUTCOMES`. An input outside its bounds is false whatever the status."""
    if not (np.abs(plan.u) <= bound).all():
        return "False"
    if plan.status == "solved":
        return "Right" if (np.abs(plan.u0 - best[0]) <= accuracy * bound).all() else "False"
    if plan.status == "infeasible":
        return "Right" if np.isnan(best).all() else "False"
    return "Declined"


def soak(seeds: range) -> Tally:
    tally: Tally = Counter()
    for seed in seeds:
        precision = PRECISIONS[seed % 2]
        fixed, each, bests = draw_problems(np.random.default_rng(seed), precision)
        starts = [problem.pop("x0") for problem in each]
        for method in METHODS:
            solver = tinympc.Solver(**fixed, **each[0], method=method)
            for problem, x0, best in zip(each, starts, bests, strict=True):
                solver.update(**problem)
                tally[precision.dtype, method, judge(solver.solve(x0), best, fixed["u_max"], precision.accuracy)] += 1
    return tally


def on_all_cores(soak_some: Callable[[range], Tally], seeds: int, at_a_time: int) -> Tally:
    chunks = [range(first, first + at_a_time) for first in range(0, seeds, at_a_time)]
    with ProcessPoolExecutor() as pool:
        return sum(pool.map(soak_some, chunks), Counter())


def main() -> None:
    from replay import print_table  # here, as the tests run `soak` without the peers

    tally, rows = on_all_cores(soak, PLANTS, 500), []
    for dtype, method in sorted({key[:2] for key in tally}, reverse=True):
        counts = [tally[dtype, method, outcome] for outcome in OUTCOMES]
        rows.append([dtype, method, *(f"{count:,}" for count in counts), f"{counts[0] / sum(counts):.3%}"])
    print_table(["Precision", "Method", *OUTCOMES, "Share right"], rows)
