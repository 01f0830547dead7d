"""States a `Solver`'s problem as one sparse quadratic program."""

from __future__ import annotations

from functools import reduce
from operator import add
from typing import Any

import numpy as np
import scipy.sparse as sp

from .._base.arrays import Array
from .._base.sizes import Sizes
from .._constraints import Linear
from .._problem.arguments import Stated
from .._problem.layout import Layout, bounds_of, holds_at
from .._problem.lqr import lqr
from .._problem.terminal import infinite_cost


def to_qp(stated: Stated, sizes: Sizes, x0: Array) -> tuple[sp.csc_matrix, Array, sp.csc_matrix, Array, Array]:
    """(P, q, A, lower, upper) over x_0..x_N, u_0..u_{N-1}, and the slacks of the rows that may give way."""
    for i, constraint in enumerate(stated["constraints"]):
        if not isinstance(constraint, Linear):
            raise ValueError(
                f"constraints[{i}] is a {type(constraint).__name__}, which a quadratic program cannot state. "
                "Leave it out, or put Linear rows in its place."
            )
    N, nx, nu = sizes

    def flat(stages: Array) -> Array:
        return np.broadcast_to(stages, (N, stages.shape[1])).ravel()

    def blocks(stages: Array) -> sp.csr_matrix:
        height, width = stages.shape[1:]
        full = np.broadcast_to(stages, (N, height, width))
        k, i, j = np.nonzero(full)
        return sp.csr_matrix((full[k, i, j], (k * height + i, k * width + j)), (N * height, N * width))

    # Each of these picks a quantity out of the variables, for all stages. The first u_prev is a constant.
    pick = sp.identity((N + 1) * nx + N * nu, format="csr")
    x, x_next, u = pick[: N * nx], pick[nx : (N + 1) * nx], pick[(N + 1) * nx :]
    u_prev = sp.eye(N * nu, k=-nu, format="csr") @ u
    first_u_prev = np.concatenate([stated["u_prev"][0], np.zeros((N - 1) * nu)])

    def values_of(owner: Any) -> Any:
        terms = ((owner.C, x_next if owner.D is None else x), (owner.D, u))
        return reduce(add, (blocks(M) @ variable for M, variable in terms if M is not None))

    Q = np.broadcast_to(stated["Q"], (N, nx, nx)).copy()
    infinite = isinstance(stated["Qf"], str)
    if stated["Qf"] is None:
        Q[-1] = lqr(*(stated[name][-1] for name in "ABQR"))[1]
    else:
        Q[-1] = 0 if infinite else stated["Qf"][0]
    squares = [
        (x_next, blocks(Q), flat(stated["x_ref"])),
        (u, blocks(stated["R"]), flat(stated["u_ref"])),
        (u - u_prev, blocks(stated["R_du"]), first_u_prev),
    ]
    before_tail = np.arange(N) < N - infinite  # an infinite tail has all that x_N costs
    for cost in stated["costs"]:
        counted = holds_at(cost.stages, N) & (before_tail | (cost.D is not None))
        squares.append((values_of(cost), blocks(cost.weight * counted[:, None, None]), flat(cost.target)))
    P: Any = sum(M.T @ W @ M for M, W, _ in squares)
    q: Any = x_next.T @ flat(stated["q"] * before_tail[:, None]) + u.T @ flat(stated["r"])
    q -= sum(M.T @ (W @ target) for M, W, target in squares)
    if infinite:
        weight, slope = infinite_cost(stated, sizes)
        end = sp.vstack([x_next[-nx:], u[-nu:]], format="csr")[: len(slope)]
        P, q = P + end.T @ sp.csr_matrix(weight) @ end, q + end.T @ slope

    A = sp.vstack([pick[:nx], x_next - blocks(stated["A"]) @ x - blocks(stated["B"]) @ u])
    lower = upper = np.concatenate([x0, flat(stated["c"])])
    soft = price = np.full(len(lower), np.inf)
    limits = []
    for group in Layout(stated, sizes).groups:
        if not group.entries:
            continue
        if group.constraint < 0:
            values = {"du": u - u_prev, "u": u, "x": x_next}[group.name]
        else:
            values = values_of(stated["constraints"][group.constraint])
        kept = (group.size * np.arange(N)[:, None] + group.entries).ravel()
        parts = bounds_of(stated, N, group.name, group.constraint)
        low, high, *costs = (np.broadcast_to(part, (N, group.size)).ravel()[kept] for part in parts)
        known = first_u_prev[kept] if group.name == "du" else 0
        limits.append((values[kept], low + known, high + known, *costs))
    if limits:
        values, *vectors = zip(*limits, strict=True)
        by_stage = np.argsort(np.concatenate([np.repeat(np.arange(N), M.shape[0] // N) for M in values]), kind="stable")
        A = sp.vstack([A, sp.vstack(values, format="csr")[by_stage]])
        lower, upper, soft, price = (
            np.concatenate([head, np.concatenate(parts)[by_stage]])
            for head, parts in zip((lower, upper, soft, price), vectors, strict=True)
        )

    P, q, A, lower, upper = _with_slacks(P, q, A, lower, upper.copy(), soft, price)
    P, A = sp.csc_matrix((P + P.T) / 2), sp.csc_matrix(A)
    P.sort_indices()
    A.sort_indices()
    return P, q, A, lower, upper


def _with_slacks(P: Any, q: Array, A: Any, lower: Array, upper: Array, soft: Array, price: Array) -> tuple[Any, ...]:
    """A slack is how far its row lies past a bound. A priced row has one for each side, which cannot be negative."""
    gives, priced = np.flatnonzero(np.minimum(soft, price) < np.inf), np.flatnonzero(price < np.inf)
    if not len(gives):
        return P, q, A, lower, upper
    rows = np.concatenate([gives, priced])
    weights, prices = (np.where(cost < np.inf, cost, 0)[rows] for cost in (soft, price))
    pick = sp.identity(len(lower), format="csc")
    A = sp.hstack([A, -pick[:, gives], pick[:, priced]])
    signed = sp.identity(A.shape[1], format="csr")[len(q) + np.flatnonzero(price[rows] < np.inf)]
    lower, upper = np.pad(lower, (0, signed.shape[0])), np.pad(upper, (0, signed.shape[0]), constant_values=np.inf)
    return sp.block_diag([P, sp.diags(weights)]), np.concatenate([q, prices]), sp.vstack([A, signed]), lower, upper
