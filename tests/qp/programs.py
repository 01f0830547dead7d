"""Seeded quadratic programs, and Clarabel's answers to them. Nothing here calls the code under test."""

from types import SimpleNamespace
from typing import NamedTuple

import clarabel
import numpy as np
import scipy.sparse as sp

INF = np.inf


class Program(NamedTuple):
    P: np.ndarray
    q: np.ndarray
    A: np.ndarray
    lower: np.ndarray
    upper: np.ndarray

    def cost(self, x):
        return x @ (self.P @ x) / 2 + self.q @ x

    def breach(self, x):
        return np.maximum(self.A @ x - self.upper, self.lower - self.A @ x).max(initial=0)


def by_clarabel(P, q, A, lower, upper):
    A, equal = sp.csr_matrix(A), lower == upper
    above, below = np.isfinite(upper) & ~equal, np.isfinite(lower) & ~equal
    rows, b = sp.vstack([A[equal], A[above], -A[below]], format="csc"), np.r_[upper[equal], upper[above], -lower[below]]
    cones = [clarabel.ZeroConeT(equal.sum()), clarabel.NonnegativeConeT(above.sum() + below.sum())]
    settings = clarabel.DefaultSettings()
    settings.verbose = False
    settings.tol_gap_abs = settings.tol_gap_rel = settings.tol_feas = 1e-11
    result = clarabel.DefaultSolver(sp.triu(sp.csc_matrix(P), format="csc"), q, rows, b, cones, settings).solve()
    names = {"Solved": "solved", "PrimalInfeasible": "infeasible", "DualInfeasible": "unbounded"}
    status = names.get(str(result.status).removeprefix("Almost"), "unknown")
    return SimpleNamespace(status=status, x=np.array(result.x), cost=result.obj_val)


def random_program(seed, kind="solved", largest=30, faint=None):
    """(program, an optimum or None), built around its answer: often degenerate, singular or with dependent rows.

    With `faint`, every variable has bounds, and a third of them have their entries in P and A multiplied by it.
    """
    rng = np.random.default_rng(seed)
    n = rng.integers(1 + (kind == "unbounded"), largest)
    m = rng.integers(2 * (kind == "infeasible"), 3 * n + 1)
    density = rng.choice([1, 0.3, min(1, 3 / n)])

    def matrix(height):
        values = rng.standard_normal((height, n)) if seed % 3 else rng.integers(-2, 3, (height, n)).astype(float)
        return values * (rng.random((height, n)) < density)

    root, A = matrix(rng.choice([0, n // 2, n, 2 * n])), matrix(m)
    if m > 3 and rng.random() < 0.5:
        A[0], A[1] = A[2], A[2] - 2 * A[3]
    if faint:
        root[:, ::3] *= faint
        A[:, ::3] *= faint
    if rng.random() < 0.4 or faint:
        A = np.vstack([A, np.eye(n)])
    m, x = len(A), rng.standard_normal(n) * (rng.random(n) < 0.8)
    side = rng.choice([-1, 0, 1], m, p=np.array([1, (idle := rng.choice([0.5, 2, 8])), 1]) / (2 + idle))
    y = side * rng.random(m) * (rng.random(m) < 0.8)
    room = rng.choice([0.01, 1, 100, INF], (2, m)) * (0.1 + rng.random((2, m)))
    room[0, side < 0] = room[1, side > 0] = 0
    room[:, (side != 0) & (rng.random(m) < rng.choice([0, 0.3]))] = 0

    if kind == "unbounded":  # along the first variable, and then sheared
        root[:, 0] = 0
        A[(room < INF).all(axis=0), 0] = 0
        A[:, 0] = np.abs(A[:, 0]) * np.where(room[1] == INF, 1, -1)
        shear = np.eye(n)
        shear[1:, 0] = rng.integers(-1, 2, n - 1)
        q = np.r_[-(10 ** rng.uniform(-3, 0)), rng.standard_normal(n - 1)] @ shear
        lower, upper = A @ x - room[0], A @ x + room[1]
        return Program((root @ shear).T @ (root @ shear), q, A @ shear, lower, upper), None

    P = root.T @ root
    program = Program(P, -P @ x - A.T @ y, A, A @ x - room[0], A @ x + room[1])
    if kind == "solved":
        return program, x
    # One more row, which asks for more than a sum of the others allows.
    program.upper[0] = min(program.upper[0], A[0] @ x + 1)
    weights = rng.integers(1, 4, m) * (program.upper < INF) * (rng.random(m) < rng.choice([0.1, 1]))
    weights[0] = 1
    most = weights[weights > 0] @ program.upper[weights > 0]
    lower, upper = np.r_[program.lower, most + 10 ** rng.uniform(-3, 0) * (1 + abs(most))], np.r_[program.upper, INF]
    return Program(P, rng.standard_normal(n), np.vstack([A, weights @ A]), lower, upper), None


def in_other_units(program, seed, decades):
    """(program, unit), where the old x is unit times the new."""
    rng = np.random.default_rng(seed)
    P, q, A, lower, upper = program
    unit, rows, cost, size = (10 ** rng.uniform(-decades, decades, count) for count in (len(q), len(A), 1, 1))
    unit *= size
    return Program(
        cost * unit[:, None] * P * unit, cost * unit * q, rows[:, None] * A * unit, rows * lower, rows * upper
    ), unit
