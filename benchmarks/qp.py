"""Times `tinympc.qp` against DAQP and OSQP, from Python.

Each time is the least of several calls, and includes setting the problem up.
"""

from collections.abc import Callable, Iterator, Sequence
from functools import partial
from statistics import geometric_mean
from typing import Any

import daqp
import numpy as np
import osqp
import scipy.sparse as sp

import tinympc
from replay import in_turns, print_table, time_calls
from tinympc import qp

Program = tuple[Any, ...]


def compare(solvers: Sequence[Callable[..., np.ndarray]], programs: list[Program]) -> tuple[np.ndarray, float]:
    """Each solver's microseconds on each program, and the largest difference between their answers."""
    times, difference = [], 0.0
    for program in programs:
        runs = [partial(time_calls, partial(list, [partial(solve, *program)]), 3) for solve in solvers]
        took, answers = zip(*in_turns(runs, 5), strict=True)
        times.append(np.ravel(took))
        difference = max(difference, np.ptp(answers, axis=0).max())
    return np.transpose(times), difference


def small_program(rng: np.random.Generator, n: int, m: int) -> Program:
    """A point far outside a polytope whose faces all touch the unit sphere, so that no row is redundant."""
    A, root = rng.standard_normal((m, n)), rng.standard_normal((n, n))
    P = root @ root.T + np.eye(n)
    return P, 10 * P @ rng.standard_normal(n), A / np.linalg.norm(A, axis=1, keepdims=True), np.ones(m)


def compare_small() -> Iterator[list[object]]:
    rng = np.random.default_rng(0)
    for n, m in ((3, 10), (3, 100), (3, 1000), (3, 100_000), (6, 1000), (10, 30), (10, 1000), (20, 60), (20, 1000)):
        programs = [small_program(rng, n, m) for _ in range(20)]
        times, difference = compare((lambda *p: qp.solve_small(*p).x, lambda *p: daqp.solve(*p)[0]), programs)
        ours, theirs = times.mean(axis=1)
        yield [n, f"{m:,}", f"{ours:,.1f}", f"{1e3 * ours / m:,.0f}", f"{theirs / ours:.2f}", f"{difference:.0e}"]


def masses(rng: np.random.Generator, count: int, horizon: int) -> Program:
    """MPC of a row of masses and springs, with a bounded force on every other one."""
    springs = np.eye(count, k=1) + np.eye(count, k=-1) - 2 * np.eye(count)
    A, B = np.eye(2 * count, k=count), np.eye(2 * count)[:, count::2]
    A[count:, :count] = springs
    solver = tinympc.Solver(*tinympc.discretize(A, B, 0.3), 1, 0.1, horizon, u_min=-0.5, u_max=0.5, x_min=-4, x_max=4)
    return solver.to_qp(rng.uniform(-1.5, 1.5, 2 * count))


def classifier(rng: np.random.Generator, features: int, samples: int) -> Program:
    """A support-vector machine, whose cost is linear in most of its variables."""
    data = rng.standard_normal((samples, features)) * (rng.random((samples, features)) < 0.15)
    P = sp.diags(np.r_[np.ones(features), np.zeros(samples)], format="csc")
    A = sp.bmat([[sp.csc_matrix(data), sp.identity(samples)], [None, sp.identity(samples)]], format="csc")
    return P, 1 - P.diagonal(), A, np.r_[np.ones(samples), np.zeros(samples)], np.full(2 * samples, np.inf)


def by_osqp(P: Any, q: np.ndarray, A: Any, lower: np.ndarray, upper: np.ndarray) -> np.ndarray:
    solver = osqp.OSQP()
    solver.setup(P=P, q=q, A=A, l=lower, u=upper, verbose=False, eps_abs=1e-6, eps_rel=1e-6, max_iter=100_000)
    return solver.solve(raise_error=True).x


def compare_sparse() -> Iterator[list[object]]:
    rng = np.random.default_rng(0)
    kinds = {f"{n} masses, horizon {N}": partial(masses, rng, n, N) for n, N in ((2, 10), (6, 30), (12, 100))}
    kinds["classifier"] = partial(classifier, rng, 30, 500)
    draws = [{name: draw() for name, draw in kinds.items()} for _ in range(8)]  # the iterations vary widely
    for name in kinds:
        programs = [draw[name] for draw in draws]
        times, difference = compare((lambda *p: qp.solve(*p).x, by_osqp), programs)
        ours, theirs = times / 1e3
        leads = f"{geometric_mean(theirs / ours):.2f} / {min(theirs / ours):.2f}"
        yield [name, len(programs[0][1]), len(programs[0][3]), f"{ours.mean():.1f}", leads, f"{difference:.0e}"]


def main() -> None:
    print_table(["Variables", "Rows", "`solve_small`, µs", "ns a row", "Lead over DAQP", "Difference"], compare_small())
    heads = ["Problem", "Variables", "Rows", "`solve`, ms", "Lead over OSQP, mean / least", "Difference"]
    print_table(heads, compare_sparse())
