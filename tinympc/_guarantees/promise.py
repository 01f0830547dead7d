"""From a problem as stated to the one that is solved: tighter limits, and an end with its set and its cost."""

from __future__ import annotations

from dataclasses import replace
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from .._base import arrays
from .._base.arrays import Array, shown
from .._base.sizes import Sizes
from .._problem.arguments import Stated
from .._problem.internal import EndSet

if TYPE_CHECKING:
    from .end_set import Rows
    from .plant import Plant
    from .tube import Tube

FREE = frozenset({"x_ref", "u_ref", "u_prev"})
"""The keywords that nothing here depends on."""


class Promise(NamedTuple):
    """The checked keywords."""

    invariant: bool = False
    disturbance: Array | None = None
    """As the matrix E."""

    @property
    def is_made(self) -> bool:
        return self.invariant or self.disturbance is not None


def check_promise(invariant: Any, disturbance: Any, nx: int) -> Promise:
    """None is the default of either."""
    if not isinstance(invariant, bool | np.bool_ | None):
        raise TypeError(f"invariant is {shown(invariant)}; expected True or False.")
    if disturbance is None:
        return Promise(bool(invariant))
    E = arrays.real("disturbance", disturbance)
    if E.shape[:1] not in ((), (nx,)) or E.ndim > 2:
        raise ValueError(
            f"disturbance has shape {E.shape}; expected ({nx},), a bound for each state, or a matrix of {nx} rows."
        )
    if E.ndim < 2 and E.min() < 0:
        raise ValueError(f"{arrays.entry('disturbance', E < 0, E)}; expected bounds of zero or more.")
    return Promise(bool(invariant), E if E.ndim == 2 else E * np.eye(nx))


def guarded(stated: Stated, sizes: Sizes, promise: Promise, dtype: str) -> Stated:
    """The problem whose plans keep the promise, if there is one, in this precision."""
    if not promise.is_made:
        return stated
    from .end_cost import LATER_SHARE
    from .end_set import MOST_ROWS, find_end_set
    from .plant import Plant  # here, as SciPy is slow to import
    from .tube import find_tubes

    E = np.zeros((sizes.nx, 0)) if promise.disturbance is None else promise.disturbance
    plant = Plant(stated, sizes, E, dtype)
    for tube in find_tubes(plant):
        if rows := find_end_set(plant, tube):
            break
    else:
        raise ValueError(f"The invariant set needs more than {MOST_ROWS} rows. Take longer steps, or fewer limits.")
    tightened = _tightened(stated, plant, tube)
    end: Stated = {
        "constraints": (*tightened["constraints"], _end(plant, tube, rows)),
        "Qf": np.zeros((1, sizes.nx, sizes.nx)),
    }
    if plant.is_filter:
        shares = np.where(np.arange(sizes.N) > 0, LATER_SHARE, 1)[:, None, None]
        end |= {name: shares * stated[name] for name in ("R", "R_du")}
    return tightened | end


def _tightened(stated: Stated, plant: Plant, tube: Tube) -> Stated:
    """Each hard limit, less what the disturbance can have added to it by each stage."""
    from .plant import keyword_of

    N, tight, constraints = plant.sizes.N, dict(stated), list(stated["constraints"])
    for (group, entry, side), margins in zip(plant.hard.places, tube.margins.T, strict=True):
        if not margins.any():
            continue
        key = keyword_of(group, side)
        stages = getattr(constraints[group.constraint], key) if group.constraint >= 0 else tight[key]
        bounds = np.array(np.broadcast_to(stages, (N, group.size)))
        bounds[:, entry] -= side * margins.take(np.arange(N) + group.ahead, mode="clip")
        if group.constraint >= 0:
            constraints[group.constraint] = replace(constraints[group.constraint], **{key: bounds})
        else:
            tight[key] = bounds
    return tight | {"constraints": constraints}


def _end(plant: Plant, tube: Tube, rows: Rows) -> EndSet:
    """Soft limits are paid for at the rest point, for as long as its own cost is."""
    from .end_cost import find_end_cost, steps_after

    (N, nx, nu), nz, soft = plant.sizes, plant.nz, plant.soft
    (L, T), rests = find_end_cost(plant, tube), plant.rests.shape[1]
    M = np.vstack([rows.M, np.c_[np.zeros((len(soft.h), nz)), soft.G @ plant.rests], np.zeros(nz + rests)])
    # The last row limits nothing, as C has no empty arrays.
    upper = np.r_[rows.upper, soft.h - soft.G @ plant.rest, np.inf]
    lower = np.r_[rows.lower, np.full(len(soft.h) + 1, -np.inf)]
    labels, lower_labels = (*rows.labels, *soft.names, ""), (*rows.lower_labels, *[""] * (len(soft.h) + 1))

    # (e, p), from the last stage's (x, u, p, 1).
    point = np.eye(nz + rests, nx + nu + rests + 1, nx + nu - nz)
    point[:nz] = np.c_[
        np.delete(plant.F / plant.units, np.s_[nx:nz], axis=1), -plant.rests[:nz], plant.c - plant.rest[:nz]
    ]
    # In terms in which each entry of p has a weight of its own, which single precision needs.
    own = point[:, nx + nu : -1]
    own[:] = own @ np.linalg.inv(np.linalg.qr(L @ own, "r"))
    C, D, on_rest, constant = np.split(M @ point, [nx, nx + nu, -1], axis=1)
    T[:, -1] += L @ point[:, -1]
    soft_costs = (
        np.r_[np.full(len(rows.M), np.inf), steps_after(tube) * cost, np.inf][None] for cost in (soft.soft, soft.price)
    )
    return EndSet(
        on_rest, np.c_[L @ point[:, :-1], T], labels, lower_labels,
        C=np.array(C[None]), D=np.array(D[None]), lower=lower - constant.T, upper=upper - constant.T,
        stages=(N - 1,), **dict(zip(("soft", "price"), soft_costs, strict=True)),
    )  # fmt: skip
