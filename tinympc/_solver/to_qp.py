"""States a `Solver`'s problem as one sparse quadratic program."""

from __future__ import annotations

from typing import Any

import numpy as np
import scipy.sparse as sp

from .._base.arrays import Array
from .._base.indices import holds_at
from .._base.sizes import Sizes
from .._constraints import Linear, Output
from .._problem.arguments import OBJECTS, Stated
from .._problem.layout import Layout
from .._problem.lqr import lqr
from .._problem.sparse import Sparse, with_slacks
from .._problem.terminal import infinite_cost


def to_qp(stated: Stated, sizes: Sizes, x0: Array) -> tuple[sp.csc_matrix, Array, sp.csc_matrix, Array, Array]:
    """(P, q, A, lower, upper) over x_0..x_N, u_0..u_{N-1}, and the slacks of the rows that may give way."""
    for keyword in OBJECTS:
        for i, owner in enumerate(stated[keyword]):
            if not isinstance(owner, Linear | Output):
                raise ValueError(
                    f"{keyword}[{i}] is a {type(owner).__name__}, which a quadratic program cannot state. "
                    "Leave it out, or put Linear rows in its place."
                )
    (N, nx, nu), sparse = sizes, Sparse(stated, Layout(stated, sizes))
    x_next, u, flat, blocks = sparse.x_next, sparse.u, sparse.flat, sparse.blocks

    Q = np.broadcast_to(stated["Q"], (N, nx, nx)).copy()
    infinite = isinstance(stated["Qf"], str)
    if stated["Qf"] is None:
        Q[-1] = lqr(*(stated[name][-1] for name in "ABQR"))[1]
    else:
        Q[-1] = 0 if infinite else stated["Qf"][0]
    squares = [
        (x_next, blocks(Q), flat(stated["x_ref"])),
        (u, blocks(stated["R"]), flat(stated["u_ref"])),
        (sparse.du, blocks(stated["R_du"]), sparse.u_prev),
    ]
    before_tail = np.arange(N) < N - infinite  # an infinite tail has all that x_N costs
    for cost in stated["costs"]:
        counted = holds_at(cost.stages, N) & (before_tail | (cost.D is not None))
        squares.append((sparse.values_of(cost), blocks(cost.weight * counted[:, None, None]), flat(cost.target)))
    P: Any = sum(M.T @ W @ M for M, W, _ in squares)
    q: Any = x_next.T @ flat(stated["q"] * before_tail[:, None]) + u.T @ flat(stated["r"])
    q -= sum(M.T @ (W @ target) for M, W, target in squares)
    if infinite:
        weight, slope = infinite_cost(stated, sizes)
        end = sp.vstack([x_next[-nx:], u[-nu:]], format="csr")[: len(slope)]
        P, q = P + end.T @ sp.csr_matrix(weight) @ end, q + end.T @ slope

    P, q, A, lower, upper = with_slacks(P, q, *sparse.limits(x0))
    P, A = sp.csc_matrix((P + P.T) / 2), sp.csc_matrix(A)
    P.sort_indices()
    A.sort_indices()
    return P, q, A, lower, upper
