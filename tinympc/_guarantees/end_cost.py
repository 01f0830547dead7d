"""What the time after the horizon costs: the stages' own cost, for a long while, as the feedback brings the plant to
the plan's rest point. So the plan takes the rest point of least cost that it can reach, and far from the limits it is
that of an endless horizon. Where no state has a weight that time costs nothing, as a safety filter needs.
"""

from __future__ import annotations

import numpy as np
from scipy.linalg import block_diag

from .._base.arrays import Array
from .plant import Plant
from .tube import Tube, summed_squares

_SETTLINGS = 2  # that the long while lasts
# A filter's later inputs weigh this share of its first. With equal weights it would first do the opposite of a wish
# that cannot be held, to have room for more of it later.
LATER_SHARE = 0.02
_ANCHOR = 1e-4  # the weight that keeps an idle rest point near the plan's end, as a share of what moving there costs


def steps_after(tube: Tube) -> float:
    """The length of that while."""
    return _SETTLINGS * tube.settling


def find_end_cost(plant: Plant, tube: Tube) -> tuple[Array, Array]:
    """(L, T) such that it is |L (e, p) + T (x_ref, u_ref, 1)|^2 / 2, but for what the plan cannot change."""
    (_, nx, nu), nz, W = plant.sizes, plant.nz, plant.W * (not plant.is_filter)
    by_error, by_rest = plant.errors @ tube.stage, plant.errors @ plant.rests
    by_reference = np.c_[-np.eye(len(W), nx + nu), plant.errors @ plant.rest]

    # A stage's errors are by_error closed^t e + by_rest p + by_reference (x_ref, u_ref, 1), and the first part fades.
    summed = by_error @ np.linalg.inv(np.eye(nz) - tube.closed)
    fading, M = summed_squares(tube.closed, by_error.T @ W @ by_error), steps_after(tube)
    cross, steady = summed.T @ W @ by_rest, by_rest.T @ W @ by_rest
    H = np.block([[fading, cross], [cross.T, M * steady]])
    slope = np.vstack([summed.T @ W @ by_reference, M * by_rest.T @ W @ by_reference])

    # A reference at which the plant cannot rest rewards where the while ends. An endless one has no such end.
    unrestful = by_reference - by_rest @ np.linalg.pinv(steady, 1e-12, hermitian=True) @ by_rest.T @ W @ by_reference
    slope[nz:] += plant.rests[:nz].T @ summed.T @ W @ unrestful

    anchor = _anchor(plant, tube)
    H += block_diag(anchor[:nz, :nz], anchor[nz:, nz:])
    units = np.sqrt(np.where(np.diag(H) > 0, np.diag(H), 1))
    sizes, directions = np.linalg.eigh(H / units / units[:, None])
    roots, directions = np.sqrt(sizes[sizes > 1e-13]), directions[:, sizes > 1e-13].T
    return roots[:, None] * directions * units, directions / units / roots[:, None] @ slope


def _anchor(plant: Plant, tube: Tube) -> Array:
    """A weight on the part of e that another rest point would remove, and on any p that moves no state."""
    nz, P, states = plant.nz, tube.P, plant.rests[: plant.nz]
    stated = plant.errors.T @ plant.W @ plant.errors
    B = plant.F[:, nz:]
    dearness = np.trace(stated[nz:, nz:] + B.T @ stated[:nz, :nz] @ B) / (np.trace(B.T @ P @ B) or 1) or 1
    moved = states.T @ P @ states
    inverse = np.linalg.pinv(moved, 1e-12, hermitian=True)
    idle = np.eye(len(moved)) - inverse @ moved
    weight: Array = (
        _ANCHOR * dearness * block_diag(P @ states @ inverse @ states.T @ P, idle.T @ idle * (np.trace(moved) or 1))
    )
    return weight
