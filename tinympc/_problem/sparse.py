"""A problem's quantities and limits as sparse matrices, over the variables x_0..x_N and u_0..u_{N-1}."""

from __future__ import annotations

from functools import reduce
from operator import add
from typing import Any

import numpy as np
import scipy.sparse as sp

from .._base.arrays import Array
from .arguments import Stated
from .layout import Layout, bounds_of


class Sparse:
    """`x`, `x_next`, `u` and `du` pick a quantity out of the variables, for all stages. `du` lacks `u_prev`."""

    def __init__(self, stated: Stated, layout: Layout) -> None:
        self._stated, self._layout = stated, layout
        N, nx, nu = layout.sizes
        pick = sp.identity((N + 1) * nx + N * nu, format="csr")
        self.x, self.x_next, self.u = pick[: N * nx], pick[nx : (N + 1) * nx], pick[(N + 1) * nx :]
        self.du = self.u - sp.eye(N * nu, pick.shape[1], (N + 1) * nx - nu, format="csr").multiply(
            np.arange(N * nu)[:, None] >= nu
        )
        self.u_prev = np.concatenate([stated["u_prev"][0], np.zeros((N - 1) * nu)])

    def flat(self, stages: Array) -> Array:
        """A vector of each stage, as one."""
        return np.broadcast_to(stages, (self._layout.sizes.N, stages.shape[1])).ravel()

    def blocks(self, stages: Array) -> sp.csr_matrix:
        """A matrix of each stage, along a diagonal."""
        N, (height, width) = self._layout.sizes.N, stages.shape[1:]
        full = np.broadcast_to(stages, (N, height, width))
        k, i, j = np.nonzero(full)
        return sp.csr_matrix((full[k, i, j], (k * height + i, k * width + j)), (N * height, N * width))

    def values_of(self, owner: Any) -> Any:
        """C x + D u, of a constraint or of a cost."""
        terms = ((owner.C, self.x_next if owner.D is None else self.x), (owner.D, self.u))
        return reduce(add, (self.blocks(M) @ variable for M, variable in terms if M is not None))

    def limits(self, x0: Array) -> tuple[Any, ...]:
        """(A, lower, upper, soft, price): rows that fix x_0, the dynamics, and then the limits stage by stage."""
        stated, (N, nx, _) = self._stated, self._layout.sizes
        A = sp.vstack(
            [self.x[:nx], self.x_next - self.blocks(stated["A"]) @ self.x - self.blocks(stated["B"]) @ self.u]
        )
        fixed = np.concatenate([x0, self.flat(stated["c"])])
        heads, limits = (fixed, fixed.copy(), *np.full((2, len(fixed)), np.inf)), []
        for group in self._layout.groups:
            if not group.entries or group.is_peak:
                continue
            if group.constraint < 0:
                values: Any = {"du": self.du, "u": self.u, "x": self.x_next}[group.name]
            else:
                values = self.values_of(stated["constraints"][group.constraint])
            kept = (group.size * np.arange(N)[:, None] + group.entries).ravel()
            parts = bounds_of(stated, N, group.name, group.constraint)
            low, high, *costs = (np.broadcast_to(part, (N, group.size)).ravel()[kept] for part in parts)
            known = self.u_prev[kept] if group.name == "du" else 0
            limits.append((values[kept], low + known, high + known, *costs))
        if not limits:
            return A, *heads
        values, *vectors = zip(*limits, strict=True)
        by_stage = np.argsort(np.concatenate([np.repeat(np.arange(N), M.shape[0] // N) for M in values]), kind="stable")
        lower, upper, soft, price = (
            np.concatenate([head, np.concatenate(parts)[by_stage]]) for head, parts in zip(heads, vectors, strict=True)
        )
        stacked = sp.csr_matrix(sp.vstack(values))
        return sp.vstack([A, stacked[by_stage]]), lower, upper, soft, price


def with_slacks(P: Any, q: Array, A: Any, lower: Array, upper: Array, soft: Array, price: Array) -> tuple[Any, ...]:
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
