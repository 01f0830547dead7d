"""The cost that the published package's iterations converge to, and the matrices that it caches."""

from __future__ import annotations

from collections import deque
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from .._base.arrays import Array
from .._problem.lqr import lqr

_STEPS_AT_ONCE = 100
_LEAST_LEFT = 1e-3  # of a weight, so that the cost stays convex

Terms = tuple[Array, Array, Array, Array]


class Cost(NamedTuple):
    """`Solver`'s weights. Its references are the script's times the scales, or at the last stage times `aim`."""

    Q: Array
    R: Array
    Qf: Array | None
    aim: Array
    x_scale: Array
    u_scale: Array

    def lessened(self, by_states: float, by_inputs: float) -> Cost:
        """With this much less on the diagonals of the quadratic terms, and the same linear terms."""
        if self.Qf is None or not by_states + by_inputs:
            return self
        q, r = (np.diag(W) for W in (self.Q, self.R))
        left_q, left_r = np.maximum(q - by_states, _LEAST_LEFT * q), np.maximum(r - by_inputs, _LEAST_LEFT * r)
        Qf = self.Qf - np.diag(q - left_q)
        aim = np.ascontiguousarray(np.linalg.solve(Qf, self.Qf @ self.aim))
        return Cost(np.diag(left_q), np.diag(left_r), Qf, aim, q / left_q, r / left_r)

    def restated(self, x_ref: Array, u_ref: Array, old: Cost) -> tuple[Array, Array]:
        """References that were for the old cost."""
        last = self.aim @ np.linalg.solve(old.aim, x_ref[-1])
        return np.vstack([x_ref[:-1] * (self.x_scale / old.x_scale), last]), u_ref * (self.u_scale / old.u_scale)


def exact_cost(Q: Array, R: Array) -> Cost:
    """The weights as written."""
    return Cost(Q, R, None, np.eye(len(Q)), np.ones(len(Q)), np.ones(len(R)))


def published_cost(A: Array, B: Array, Q: Array, R: Array, rho: float, horizon: int) -> Cost:
    """The diagonals of Q and R plus rho, and x'(P - rho I)x / 2 - x_ref'Px at the end, with P for 2 rho."""
    Q, R = np.diag(np.diag(Q) + rho), np.diag(np.diag(R) + rho)
    if rho == 0:
        return exact_cost(Q, R)
    penalty = rho * np.eye(len(Q))
    # It stops its recursion where a plant that is sampled fast is still far from the solution, and keeps that gain.
    steps = _recursion(A, B, Q + penalty, _plus(R, rho), penalty, settled=1e-5, most_steps=1000)
    last = deque(((count, P) for count, (_, P) in enumerate(steps, 1)), maxlen=horizon + 1)
    count, P = last[-1]
    # The horizon carries the recursion on. If that was long, begin a horizon earlier, so as to end on the same gain.
    Qf = (last[0][1] if count > 2 * horizon else P) - penalty
    return Cost(Q, R, Qf, np.ascontiguousarray(np.linalg.solve(Qf, P)), np.ones(len(Q)), np.ones(len(R)))


def cache_terms(A: Array, B: Array, Q: Array, R: Array, rho: float) -> Terms:
    """K, P, (R + rho I + B'PB)^-1 and (A - BK)', for the weights Q + rho I and R + rho I."""
    steps = _recursion(A, B, _plus(Q, rho), _plus(R, rho), Q, settled=1e-10, most_steps=5000)
    K, P = deque(steps, maxlen=1).pop()
    return K.copy(), P.copy(), np.linalg.inv(_plus(R, rho) + B.T @ P @ B).astype(np.float64), (A - B @ K).T


def sensitivities(A: Array, B: Array, Q: Array, R: Array, rho: float) -> Terms:
    """The derivatives of `cache_terms` in rho.

    With F = A - BK, P = Q + rho I + K'(R + rho I)K + F'PF is stationary in K, so dP = I + K'K + F' dP F.
    With H = R + rho I + B'PB, HK = B'PA gives H dK = B' dP F - K.
    """
    import scipy.linalg  # here, as it is slow to import

    K, P, H_inv, F_t = cache_terms(A, B, Q, R, rho)
    if np.abs(np.linalg.eigvals(F_t)).max() > 1 - 1e-9:
        raise ValueError("A has a mode that does not decay and that B cannot move, so P has no derivative in rho.")
    dP = np.asarray(scipy.linalg.solve_discrete_lyapunov(F_t, np.eye(len(P)) + K.T @ K), np.float64)
    dK = H_inv @ (B.T @ dP @ F_t.T - K)
    return dK, dP, -H_inv @ _plus(B.T @ dP @ B, 1) @ H_inv, -(B @ dK).T


def _plus(W: Array, rho: float) -> Array:
    return W + rho * np.eye(len(W))


def _recursion(
    A: Array, B: Array, Q: Array, R: Array, P: Array, *, settled: float, most_steps: int
) -> Iterator[tuple[Array, Array]]:
    """(K, P) of each Riccati step back from P, up to the first that changes no entry of K by `settled`."""
    previous = np.zeros(B.T.shape)
    for _ in range(most_steps // _STEPS_AT_ONCE):
        gains, costs = lqr(A, B, Q, R, _STEPS_AT_ONCE, Qf=P)
        for K, P in zip(gains[::-1], costs[-2::-1], strict=True):
            yield K, P
            if np.abs(K - previous).max() < settled:
                return
            previous = K
