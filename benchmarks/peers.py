"""Other solvers on a recorded closed loop, each at its best.

Whatever a peer needs is built before the clock starts, and it is warm-started where it can be. Each function here
returns one `Start` for each of the peer's settings, from the loosest to the tightest.
"""

from __future__ import annotations

from collections.abc import Collection
from functools import partial
from itertools import pairwise
from typing import Any

import clarabel
import daqp
import highspy
import numpy as np
import osqp
import piqp
import scipy.sparse as sp

from recording import Program
from replay import Calls, Start

NO_BOUND = 1e30


def on_one_pattern(matrices: list[sp.csc_matrix]) -> list[sp.csc_matrix]:
    union = sp.csc_matrix(sum(abs(M) for M in matrices))
    union.sort_indices()
    rows, columns = union.indices, np.repeat(np.arange(union.shape[1]), np.diff(union.indptr))
    values = (np.asarray(M.tocsr()[rows, columns]).ravel() for M in matrices)
    return [sp.csc_matrix((entries, union.indices, union.indptr), union.shape) for entries in values]


def only_changes(data: list[dict[str, Any]], always: Collection[str] = ()) -> list[dict[str, Any]]:
    """Of each step's data, what differs from the step before."""

    def differs(a: Any, b: Any) -> bool:
        return bool((a != b).nnz) if sp.issparse(a) else not np.array_equal(a, b)

    return [
        {name: value for name, value in now.items() if name in always or differs(value, before[name])}
        for before, now in pairwise([data[0], *data])
    ]


def osqp_starts(programs: list[Program]) -> list[Start]:
    first = programs[0]
    Ps = on_one_pattern([sp.triu(program.P, format="csc") for program in programs])
    As = on_one_pattern([program.A for program in programs])
    data = [dict(Px=P.data, Ax=A.data, q=p.q, l=p.lower, u=p.upper) for p, P, A in zip(programs, Ps, As, strict=True)]
    updates = only_changes(data, always=("l", "u"))

    def start(tol: float) -> Calls:
        solver, settings = osqp.OSQP(), dict(eps_abs=tol, eps_rel=tol, max_iter=20_000, check_termination=5)
        solver.setup(Ps[0], first.q, As[0], first.lower, first.upper, verbose=False, **settings)

        def step(update: dict[str, Any]) -> np.ndarray:
            solver.update(**update)
            return solver.solve(raise_error=False).x[first.u0]

        return [partial(step, update) for update in updates]

    return [partial(start, tol) for tol in (1e-3, 1e-4, 1e-5, 1e-6, 1e-7)]


def piqp_starts(programs: list[Program]) -> list[Start]:
    first, n = programs[0], programs[0].states
    Ps, As = on_one_pattern([p.P for p in programs]), on_one_pattern([p.A for p in programs])
    data = [
        dict(P=P, c=p.q, A=A[:n], b=p.lower[:n], G=A[n:], h_l=p.lower[n:], h_u=p.upper[n:])
        for p, P, A in zip(programs, Ps, As, strict=True)
    ]
    updates = only_changes(data, always=("b",))

    def start(tol: float) -> Calls:
        solver = piqp.SparseSolver()
        solver.settings.eps_abs = solver.settings.eps_duality_gap_abs = tol
        solver.setup(*data[0].values())

        def step(update: dict[str, Any]) -> np.ndarray:
            solver.update(**update)
            solver.solve()
            return solver.result.x[first.u0]

        return [partial(step, update) for update in updates]

    return [partial(start, tol) for tol in (1e-3, 1e-5, 1e-8)]


def condensed(program: Program) -> dict[str, Any]:
    """The states are eliminated, as z = T u + t, and the bounds on inputs are passed as simple bounds."""
    n = program.states
    P, (E, G) = program.P.toarray(), np.split(program.A.toarray(), [n])
    inverse = np.linalg.inv(E[:, :n])
    T = np.vstack([-inverse @ E[:, n:], np.eye(E.shape[1] - n)])
    t = np.r_[inverse @ program.lower[:n], np.zeros(T.shape[1])]
    simple = ~G[:, :n].any(axis=1) & (np.count_nonzero(G, axis=1) == 1)
    bounds = (np.r_[b[n:][simple], (b[n:] - G @ t)[~simple]] for b in (program.upper, program.lower))
    upper, lower = (np.clip(b, -NO_BOUND, NO_BOUND) for b in bounds)
    return dict(H=T.T @ P @ T, f=T.T @ (P @ t + program.q), A=G[~simple] @ T, bupper=upper, blower=lower)


def daqp_starts(programs: list[Program]) -> list[Start]:
    data, nu = [condensed(program) for program in programs], programs[0].u0.stop - programs[0].states
    updates = only_changes(data, always=("f", "bupper", "blower"))

    def start() -> Calls:
        solver = daqp.Model()
        solver.setup(*data[0].values(), np.zeros(len(data[0]["bupper"]), np.intc))

        def step(update: dict[str, Any]) -> np.ndarray:
            solver.update(**update)
            return solver.solve()[0][:nu]

        return [partial(step, update) for update in updates]

    return [start]


def clarabel_starts(programs: list[Program]) -> list[Start]:
    forms = [program.conic_form() for program in programs]

    def start(tol: float) -> Calls:
        settings = clarabel.DefaultSettings()
        settings.verbose = settings.presolve_enable = False
        settings.tol_gap_abs = settings.tol_gap_rel = settings.tol_feas = tol
        solver = clarabel.DefaultSolver(*forms[0], settings)

        def step(q: np.ndarray, b: np.ndarray) -> Any:
            solver.update(q=q, b=b)
            return solver.solve().x[programs[0].u0]

        return [partial(step, q, b) for _, q, _, b, _ in forms]

    return [partial(start, tol) for tol in (1e-4, 1e-6, 1e-8, 1e-10)]


def highs_starts(programs: list[Program]) -> list[Start]:
    """Its active-set method for QPs, where only the vectors change. A row with one entry is passed as a bound.

    It can cycle, so its iterations are capped, and its variables are scaled to a curvature of one.
    """
    first, curvature = programs[0], programs[0].P.diagonal()
    units = np.where(curvature > 0, curvature, 1) ** -0.5
    A, P = sp.csr_matrix(first.A @ sp.diags(units)), sp.tril(sp.diags(units) @ first.P @ sp.diags(units), format="csc")
    simple, n = np.diff(A.indptr) == 1, len(units)
    rows, bounded, sizes = A[~simple], A[simple].indices, A[simple].data
    columns, places = np.arange(n, dtype=np.int32), np.arange(rows.shape[0], dtype=np.int32)

    def vectors(program: Program) -> tuple[np.ndarray, ...]:
        sides, box = np.array([program.lower, program.upper]), np.outer([-np.inf, np.inf], np.ones(n))
        lower, upper = np.sort(sides[:, simple] / sizes, axis=0)
        np.maximum.at(box[0], bounded, lower)
        np.minimum.at(box[1], bounded, upper)
        return program.q * units, box, sides[:, ~simple].copy()

    updates = [vectors(program) for program in programs]

    def start() -> Calls:
        solver, (_, box, sides) = highspy.Highs(), updates[0]
        options = dict(output_flag=False, threads=1, qp_regularization_value=0.0, qp_iteration_limit=5 * n)
        for name, value in options.items():
            solver.setOptionValue(name, value)
        solver.addVars(n, *box)
        solver.addRows(len(places), *sides, rows.nnz, rows.indptr, rows.indices, rows.data)
        solver.passHessian(n, P.nnz, int(highspy.HessianFormat.kTriangular), P.indptr, P.indices, P.data)

        def step(q: np.ndarray, box: np.ndarray, sides: np.ndarray) -> Any:
            solver.changeColsCost(n, columns, q)
            solver.changeColsBounds(n, columns, *box)
            solver.changeRowsBounds(len(places), places, *sides)
            solver.run()
            return solver.getSolution().col_value[first.u0] * units[first.u0]

        return [partial(step, *update) for update in updates]

    return [start]


STARTS = dict(OSQP=osqp_starts, PIQP=piqp_starts, DAQP=daqp_starts, Clarabel=clarabel_starts, HiGHS=highs_starts)
