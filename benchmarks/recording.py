"""A case as the sparse programs that other solvers take, and its optimal closed loop by Clarabel."""

from __future__ import annotations

from dataclasses import dataclass
from types import SimpleNamespace
from typing import Any

import clarabel
import numpy as np
import scipy.sparse as sp

import reference
import tinympc
from cases import Case


@dataclass
class Program:
    """As from `Solver.to_qp`. The first `states` variables are the states, and as many rows are the dynamics."""

    P: sp.csc_matrix
    q: np.ndarray
    A: sp.csc_matrix
    lower: np.ndarray
    upper: np.ndarray
    states: int
    u0: slice

    def conic_form(self) -> tuple[Any, ...]:
        """Clarabel's (P, q, A, b, cones)."""
        n, A = self.states, self.A.tocsr()
        above, below = (n + np.flatnonzero(np.isfinite(bound[n:])) for bound in (self.upper, self.lower))
        rows = sp.vstack([A[:n], A[above], -A[below]], format="csc")
        b = np.r_[self.upper[:n], self.upper[above], -self.lower[below]]
        kinds = [clarabel.ZeroConeT(n), clarabel.NonnegativeConeT(len(above) + len(below))]
        return sp.triu(self.P, format="csc"), self.q, rows, b, kinds


@dataclass
class Step:
    x: np.ndarray
    changes: dict[str, Any]  # for `Solver.update`
    program: Program
    u: np.ndarray  # the optimum


def state_program(problem: dict[str, Any], x0: np.ndarray) -> Any:
    """With cones it has only a `conic_form` and a `u0`."""
    N, (nx, nu) = problem["horizon"], problem["B"].shape[-2:]
    states = (N + 1) * nx
    if all(isinstance(limit, tinympc.Linear) for limit in problem.get("constraints", ())):
        return Program(*tinympc.Solver(**problem).to_qp(x0), states, slice(states, states + nu))
    return SimpleNamespace(conic_form=reference.Program(problem, x0).conic_form, u0=slice(states, states + nu))


def record(case: Case) -> list[Step]:
    """The optimal closed loop. Every solver replays it, so that all do the same work."""
    rng, problem, x, trace = np.random.default_rng(0), dict(case.problem), case.x0, []
    settings = clarabel.DefaultSettings()
    settings.verbose, settings.tol_gap_abs, settings.tol_gap_rel, settings.tol_feas = False, 1e-12, 1e-12, 1e-10
    for t in range(case.steps):
        changes = case.changes(t) | (dict(u_prev=trace[-1].u) if trace and "R_du" in problem else {})
        changes = {name: value for name, value in changes.items() if not np.array_equal(value, problem.get(name))}
        problem |= changes
        program = state_program(problem, x)
        optimum = clarabel.DefaultSolver(*program.conic_form(), settings).solve()
        if "Solved" not in str(optimum.status):
            raise RuntimeError(f"Clarabel ended with {optimum.status} at step {t} of {case.name}.")
        trace.append(Step(x, changes, program, np.array(optimum.x[program.u0])))
        x = np.array(optimum.x[len(x) : 2 * len(x)]) + case.noise * rng.standard_normal(len(x))
    return trace
