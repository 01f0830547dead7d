"""HiGHS and PIQP on a closed loop of linear programs. There may be many optimal plans, so a step returns its cost."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import partial
from itertools import accumulate
from operator import or_
from typing import Any

import highspy
import numpy as np
import piqp
import scipy.sparse as sp

from cases import Case
from contest import Contest
from peers import only_changes
from recording import Step, record
from reference import staged
from replay import ACCURACY, Calls, Start
from tinympc import Solver


@dataclass
class LinearProgram:
    """Variables and rows both come stage by stage."""

    stages: int
    cost: np.ndarray
    box: np.ndarray  # the variables' lower bounds, and their upper
    A: sp.csr_matrix
    sides: np.ndarray  # likewise for the rows


def linear_program(problem: dict[str, Any], x0: np.ndarray) -> LinearProgram:
    """A stage has u_k and x_{k+1}. With `x_price` it also has how far each bounded state is below and above."""
    N, (nx, nu) = problem["horizon"], problem["B"].shape
    u_box, x_box = (
        np.array([staged(problem[v + end], N, n) for end in ("_min", "_max")]) for v, n in (("u", nu), ("x", nx))
    )
    priced = np.flatnonzero(np.isfinite(x_box).any(axis=(0, 1)) & ("x_price" in problem))
    m, unit = len(priced), np.eye(nx)
    own = np.block(
        [[problem["B"], -unit, np.zeros((nx, 2 * m))], [np.zeros((m, nu)), unit[priced], np.kron([1, -1], np.eye(m))]]
    )
    before = np.zeros_like(own)
    before[:nx, nu : nu + nx] = problem["A"]
    drift = -staged(problem.get("c"), N, nx) - np.outer(np.eye(N)[0], problem["A"] @ x0)
    sides = np.dstack([[drift, drift], x_box[:, :, priced]])
    x_box[:, :, priced] = [[[-np.inf]], [[np.inf]]]
    box = np.dstack([u_box, x_box, np.broadcast_to([[[0]], [[np.inf]]], (2, N, 2 * m))])
    cost = np.c_[problem["r"], np.zeros((N, nx)), np.full((N, 2 * m), problem.get("x_price", 0))]
    A = sp.kron(sp.eye(N), sp.csr_matrix(own), "csr") + sp.kron(sp.eye(N, k=-1), sp.csr_matrix(before), "csr")
    return LinearProgram(N, cost.ravel(), box.reshape(2, -1), A, sides.reshape(2, -1))


def piqp_starts(programs: list[LinearProgram]) -> list[Start]:
    first = programs[0]
    equal, n = first.sides[0] == first.sides[1], len(first.cost)
    data = [
        dict(P=sp.csc_matrix((n, n)), c=p.cost, A=p.A[equal].tocsc(), b=p.sides[0, equal], G=p.A[~equal].tocsc(),
             h_l=p.sides[0, ~equal], h_u=p.sides[1, ~equal], x_l=p.box[0], x_u=p.box[1])
        for p in programs
    ]  # fmt: skip

    def start(tol: float) -> Calls:
        solver = piqp.SparseSolver()
        solver.settings.eps_abs = solver.settings.eps_duality_gap_abs = tol
        solver.settings.preconditioner_reuse_on_update = True
        solver.setup(*data[0].values())

        def step(update: dict[str, Any]) -> float:
            solver.update(**update)
            solver.solve()
            return float(solver.result.info.primal_obj)

        return [partial(step, update) for update in only_changes(data, always=("b",))]

    return [partial(start, 10.0**-digits) for digits in range(2, 9)]


def new_highs(program: LinearProgram) -> highspy.Highs:
    """The dual simplex method, without the presolve and scaling that a warm start does not repay."""
    solver, A = highspy.Highs(), program.A
    options = dict(output_flag=False, threads=1, solver="simplex", presolve="off", simplex_scale_strategy=0)
    for name, value in dict(options, simplex_dual_edge_weight_strategy=1).items():
        solver.setOptionValue(name, value)
    solver.addVars(A.shape[1], *program.box)
    solver.addRows(A.shape[0], *program.sides, A.nnz, A.indptr, A.indices, A.data)
    return solver


def highs_starts(programs: list[LinearProgram]) -> list[Start]:
    """A step starts from the last one's basis, a stage later. That is made before the clock starts."""
    first, bases = programs[0], [None]
    columns = np.flatnonzero(first.cost).astype(np.int32)
    rows = np.flatnonzero(np.any([p.sides != first.sides for p in programs], axis=(0, 1))).astype(np.int32)
    updates = [(p.cost[columns], *p.sides[:, rows].copy()) for p in programs]

    def step(solver: highspy.Highs, basis: Any, cost: np.ndarray, lower: np.ndarray, upper: np.ndarray) -> float:
        solver.changeColsCost(len(columns), columns, cost)
        solver.changeRowsBounds(len(rows), rows, lower, upper)
        if basis is not None:
            solver.setBasis(basis)
        solver.run()
        return float(solver.getObjectiveValue())

    solver = new_highs(first)
    for update in updates[:-1]:
        step(solver, bases[-1], *update)
        bases.append(basis := solver.getBasis())
        basis.alien = True  # so that it is repaired
        for name in ("col_status", "row_status"):
            statuses = getattr(basis, name)
            width = len(statuses) // first.stages
            setattr(basis, name, statuses[width:] + statuses[-width:])

    def start() -> Calls:
        solver = new_highs(first)
        return [partial(step, solver, basis, *update) for basis, update in zip(bases, updates, strict=True)]

    return [start]


def as_linear_program(case: Case, steps: int) -> Contest:
    """Without its squares. A step is judged by its cost, to a millionth."""
    case = replace(case, name=f"{case.name}, linear", problem=case.problem | dict(R=0), steps=steps)
    trace = record(case)
    problems = list(accumulate((step.changes for step in trace), or_, initial=case.problem))[1:]
    programs = [linear_program(problem, step.x) for problem, step in zip(problems, trace, strict=True)]
    highs = highs_starts(programs)
    trace = [replace(step, u=np.array(least())) for step, least in zip(trace, highs[0](), strict=True)]

    def cost(solver: Solver, step: Step) -> float:
        solver.update(**step.changes)
        return float(solver.solve(step.x).cost)

    def ours() -> Calls:
        solver = Solver(**case.problem)
        return [partial(cost, solver, step) for step in trace]

    case = replace(case, u_scale=1e-6 / ACCURACY * abs(trace[0].u))
    return Contest(case, trace, ours, [("HiGHS", highs), ("PIQP", piqp_starts(programs))])
