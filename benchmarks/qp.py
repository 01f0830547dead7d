"""Times `tinympc.qp` against DAQP and OSQP, from Python.

Each time is the least of several calls, and includes setting the problem up.
"""

import timeit
from collections.abc import Callable, Iterator
from typing import Any

import daqp
import numpy as np
import osqp
import scipy.sparse as sp

import tinympc
from replay import print_table
from tinympc import qp

Program = tuple[Any, ...]


def least_time(function: Callable[..., Any], *arguments: Any) -> float:
    return min(timeit.repeat(lambda: function(*arguments), number=1, repeat=9))


def small_program(rng: np.random.Generator, n: int, m: int) -> Program:
    """A point far outside a polytope whose faces all touch the unit sphere, so that no row is redundant."""
    A, root = rng.standard_normal((m, n)), rng.standard_normal((n, n))
    P = root @ root.T + np.eye(n)
    return P, 10 * P @ rng.standard_normal(n), A / np.linalg.norm(A, axis=1, keepdims=True), np.ones(m)


def compare_small() -> Iterator[list[object]]:
    rng = np.random.default_rng(0)
    for n, m in ((3, 10), (3, 100), (3, 1000), (3, 100_000), (6, 1000), (10, 30), (10, 1000), (20, 60), (20, 1000)):
        programs = [small_program(rng, n, m) for _ in range(20)]
        ours, theirs = (1e6 * np.mean([least_time(f, *p) for p in programs]) for f in (qp.solve_small, daqp.solve))
        difference = max(np.abs(qp.solve_small(*p).x - daqp.solve(*p)[0]).max() for p in programs)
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


def by_osqp(P: Any, q: np.ndarray, A: Any, lower: np.ndarray, upper: np.ndarray) -> Any:
    solver = osqp.OSQP()
    solver.setup(P=P, q=q, A=A, l=lower, u=upper, verbose=False, eps_abs=1e-6, eps_rel=1e-6, max_iter=100_000)
    return solver.solve(raise_error=True)


def compare_sparse() -> Iterator[list[object]]:
    rng = np.random.default_rng(0)
    programs = {f"{count} masses, horizon {N}": masses(rng, count, N) for count, N in ((2, 10), (6, 30), (12, 100))}
    for name, program in (programs | {"classifier": classifier(rng, 30, 500)}).items():
        ours, theirs = (1e3 * least_time(f, *program) for f in (qp.solve, by_osqp))
        difference = np.abs(qp.solve(*program).x - by_osqp(*program).x).max()
        yield [name, len(program[1]), len(program[3]), f"{ours:.1f}", f"{theirs / ours:.2f}", f"{difference:.0e}"]


def main() -> None:
    print_table(["Variables", "Rows", "`solve_small`, µs", "ns a row", "Lead over DAQP", "Difference"], compare_small())
    print_table(["Problem", "Variables", "Rows", "`solve`, ms", "Lead over OSQP", "Difference"], compare_sparse())
