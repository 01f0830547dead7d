"""What a discrete model's inputs can move and its outputs can see, judged whatever its units."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from .._base.arrays import Array

NEGLIGIBLE = 1e-10  # in natural units, where rounding is about 1e-16
_SLOW = 1 - 1e-3  # wide enough for a repeated integrator, whose eigenvalues rounding scatters


class Units(NamedTuple):
    """How much of each state, input and output makes a model's step responses about 1."""

    x: Array
    u: Array
    y: Array

    def scale(self, A: Array, B: Array, C: Array) -> tuple[Array, Array, Array]:
        """The model in these units."""
        return A * self.x / self.x[:, None], B * self.u / self.x[:, None], C * self.x / self.y[:, None]


def radius(A: Array) -> float:
    """The largest growth of any mode in one step."""
    return float(np.abs(np.linalg.eigvals(A)).max(initial=0))


def step_responses(A: Array, B: Array, steps: int) -> Array:
    """(steps, nx, nu): the state after each step of a unit input. Growth is divided out, so that none overflows."""
    A, responses = A / max(1, radius(A)), [B]
    for _ in range(steps - 1):
        responses.append(A @ responses[-1] + B)
    return np.array(responses)


def natural_units(A: Array, B: Array, C: Array, steps: int, D: Array | float = 0) -> Units:
    """Units from the responses over `steps`, and over enough more for an input to reach every state."""
    responses = step_responses(A, B, steps + len(A))
    gains = np.maximum(np.abs(C @ responses + D).max(axis=0), np.abs(D))
    u, y = np.ones(B.shape[1]), np.ones(len(C))
    for _ in range(20):
        u = 1 / _or_one((gains / y[:, None]).sum(axis=0))
        y = _or_one(gains @ u)
    moved = np.abs(responses * u).max(axis=(0, 2))
    seen = np.abs(step_responses(A.T, C.T / y, len(A))).max(axis=(0, 2))
    # A state that inputs move by no more than rounding goes by what it does to the outputs.
    return Units(np.where((seen > 0) & (moved * seen < NEGLIGIBLE), 1 / _or_one(seen), _or_one(moved)), u, y)


def _or_one(sizes: Array) -> Array:
    return np.where(sizes > 0, sizes, 1)


def block_diagonal(*blocks: Array) -> Array:
    """The matrix with these blocks down its diagonal."""
    joined = np.zeros((sum(len(block) for block in blocks), sum(block.shape[1] for block in blocks)))
    i = j = 0
    for block in blocks:
        joined[i : i + len(block), j : j + block.shape[1]] = block
        i, j = i + len(block), j + block.shape[1]
    return joined


def diagonal_sizes(P: Array) -> Array:
    """The roots of the diagonal of P, in natural units, with a floor that keeps rounding from being magnified."""
    sizes: Array = np.sqrt(np.maximum(P.diagonal(), 1e-5 * P.max() or 1))
    return sizes


def null_space(M: Array) -> Array:
    """Orthonormal columns that M, in natural units, takes to zero."""
    _, sizes, Vt = np.linalg.svd(M)
    return Vt[np.count_nonzero(sizes > NEGLIGIBLE) :].T


def rank(M: Array) -> int:
    """The rank of M, in natural units."""
    return int(M.shape[1] - null_space(M).shape[1])


def ranked_least_squares(*goals: tuple[Array, Array], start: tuple[Array, Array] | None = None) -> tuple[Array, Array]:
    """The X that best meets M X = Y for the first (M, Y), then for the next with what freedom is left, and so on.

    Returns it, and columns that span the freedom left. Such a pair may be the `start` for further goals.
    """
    size = goals[0][0].shape[1]
    X, free = start or (np.zeros((size, goals[0][1].shape[1])), np.eye(size))
    for M, Y in goals:
        moves, reached, free = split(M, free)
        X = X + moves @ (reached.T @ (Y - M @ X))
    return X, free


def split(M: Array, free: Array) -> tuple[Array, Array, Array]:
    """The motions within `free` that M takes to orthonormal columns; those columns; and the motions that it ignores."""
    if not (free.size and M.size):
        return free[:, :0], M[:, :0], free
    U, sizes, Vt = np.linalg.svd(M @ free)
    count = np.count_nonzero(sizes > NEGLIGIBLE)
    motions = free @ Vt.T
    return motions[:, :count] / sizes[:count], U[:, :count], motions[:, count:]


def hidden(A: Array, C: Array) -> Array:
    """Orthonormal columns that span the slow or growing motions which C never sees. Transposed: that B never moves.

    Modes that decay quickly do no harm when hidden, and to leave them out keeps the rank decisions few.
    """
    import scipy.linalg  # here, as it is slow to import

    _, vectors, count = scipy.linalg.schur(A, sort=lambda re, im: np.hypot(re, im) > _SLOW)
    basis: Array = vectors[:, :count] @ null_space(C @ vectors[:, :count])
    while basis.size:
        moved = A @ basis
        staying = null_space(moved - basis @ (basis.T @ moved))
        if staying.shape[1] == basis.shape[1]:
            break
        basis = basis @ staying
    return basis


def hidden_growth(A: Array, C: Array) -> float:
    """The largest growth in one step of the motions that `hidden` finds, or zero."""
    basis = hidden(A, C)
    return radius(basis.T @ A @ basis)


def shown_part(A: Array, B: Array, C: Array) -> tuple[Array, Array]:
    """Maps into the states that these outputs depend on, and back. No slow motion among those is hidden."""
    shown = C.any(axis=0)
    while ((wider := shown | A[shown].any(axis=0)) != shown).any():
        shown = wider
    into = np.eye(len(A))[shown if shown.any() else [0]]
    A, B, C = into @ A @ into.T, into @ B, C @ into.T
    units = natural_units(A, B, C, 1)
    unseen = hidden(*units.scale(A, B, C)[::2])
    if not unseen.size:
        return into, into.T
    kept = null_space(unseen.T)
    return kept.T / units.x @ into, into.T @ (kept * units.x[:, None])


def square_root(P: Array) -> Array:
    """An S with S S' = P, for a covariance that may be singular, and whose entries have any units."""
    units = np.sqrt(np.where(P.diagonal() > 0, P.diagonal(), 1))
    sizes, directions = np.linalg.eigh((P + P.T) / 2 / units / units[:, None])
    return np.asarray(units[:, None] * directions * np.sqrt(np.maximum(sizes, 0)))
