"""A problem that does not vary, over stages v = (z, u) in natural units.

The state z is x, and then the last input if rates need it.
"""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np
from scipy.linalg import block_diag, null_space

from .._base.arrays import Array
from .._base.sizes import Sizes
from .._constraints import Linear
from .._problem.arguments import Stated
from .._problem.layout import INPUT, RATE, STATE, Group, Layout, bounds_of
from .._problem.parts import parts_of

_SIGNALS = ("x_ref", "u_ref")  # which alone may vary
_MOST_ENTRIES = 100  # as the small QP solver takes
_NEEDS = "invariant and disturbance need"


class Limits(NamedTuple):
    """Each is one side of one row: G v <= h."""

    G: Array
    h: Array
    soft: Array
    price: Array
    places: list[tuple[Group, int, int]]
    """Its group, its entry there, and 1 for an upper side or -1 for a lower."""

    def where(self, chosen: Any) -> Limits:
        """Those that a mask marks."""
        places = [place for place, kept in zip(self.places, chosen, strict=True) if kept]
        return Limits(self.G[chosen], self.h[chosen], self.soft[chosen], self.price[chosen], places)

    @property
    def names(self) -> list[str]:
        """As in a conflict."""
        return [
            (f"constraints[{group.constraint}]." if group.constraint >= 0 else "")
            + f"{keyword_of(group, side)}[{entry}]"
            for group, entry, side in self.places
        ]


def keyword_of(group: Group, side: int) -> str:
    """Of the solver that states this side of a group, or of the group's constraint."""
    if group.constraint >= 0:
        return "upper" if side > 0 else "lower"
    return f"{group.name}_{'max' if side > 0 else 'min'}"


class Plant:
    """z+ = F v + c + E d. It rests at v = `rest` + `rests` p, for any p. `W` weighs `errors` v - ref."""

    def __init__(self, stated: Stated, sizes: Sizes, E: Array, dtype: str) -> None:
        _check_steady(stated)
        layout, (_, nx, nu) = Layout(stated, sizes), sizes
        self.sizes, self.nz = sizes, nx + nu * layout.rates
        if self.nz + nu > _MOST_ENTRIES:
            raise ValueError(
                f"{_NEEDS} at most {_MOST_ENTRIES} states and inputs together, with each input twice if it has rates; "
                f"this model has {self.nz + nu}."
            )
        self.is_single, self.is_filter = dtype == "float32", not stated["Q"].any()
        A, B, c = (stated[name][0] for name in "ABc")
        x_units, u_units = _units(stated)
        self.units = np.r_[np.r_[x_units, u_units][: self.nz], u_units]
        """A stage is these times v."""
        X, last, U = np.split(np.diag(self.units), [nx, self.nz])
        du, per_unit = U - last if layout.rates else 0 * U, np.eye(self.nz, nx) / x_units
        self.F = np.vstack([A @ X + B @ U, U])[: self.nz] / self.units[: self.nz, None]
        self.c, self.E = per_unit @ c, per_unit @ E
        self.errors, self.W = np.vstack([X, U, du]), block_diag(*(stated[name][0] for name in ("Q", "R", "R_du")))

        limits = _limits(stated, layout, {RATE: du, INPUT: U, STATE: X})
        is_hard = np.isinf(limits.soft) & np.isinf(limits.price)
        self.hard, self.soft = limits.where(is_hard), limits.where(~is_hard)

        motion = self.F - np.eye(self.nz, self.nz + nu)
        self.rests: Array = null_space(motion, rcond=1e-12)
        self.rest: Array = np.linalg.lstsq(motion, -self.c, rcond=1e-12)[0]
        self.room: Array = self.hard.h - self.hard.G @ self.rest
        """That each hard limit leaves at `rest`."""


def _units(stated: Stated) -> tuple[Array, Array]:
    """How far each input may go; and how far that takes each state, with any growth taken out."""
    A, B, R, room = stated["A"][0], stated["B"][0], stated["R"][0].diagonal(), (stated["u_max"] - stated["u_min"])[0]
    inputs = np.where((room > 0) & (room < np.inf), room / 2, np.where(R > 0, R, 1) ** -0.5)
    push, states, growth = B * inputs, np.zeros(len(A)), max(1, np.abs(np.linalg.eigvals(A)).max())
    for _ in range(len(A) + 20):
        states, push = states + np.abs(push).sum(axis=1), A @ push / growth
    return np.where(states > 0, states, 1), inputs


def _limits(stated: Stated, layout: Layout, picks: dict[int, Array]) -> Limits:
    rows, places = [], []
    for group in layout.groups:
        if group.constraint < 0:
            M = picks[group.reads]
        else:
            own = stated["constraints"][group.constraint]
            terms = ((own.C, picks[STATE]), (own.D, picks[INPUT]))
            M = np.sum([part[0] @ pick for part, pick in terms if part is not None], axis=0)
        lower, upper, *costs = (
            np.broadcast_to(b[0], group.size) for b in bounds_of(stated, 1, group.name, group.constraint)
        )
        for side, bound in ((1, upper), (-1, lower)):
            for entry in np.flatnonzero(np.isfinite(bound)).tolist():
                rows.append(np.r_[side * M[entry], side * bound[entry], costs[0][entry], costs[1][entry]])
                places.append((group, entry, side))
    table = np.reshape(rows, (len(rows), picks[STATE].shape[1] + 3))
    return Limits(table[:, :-3], table[:, -3], table[:, -2], table[:, -1], places)


def _check_steady(stated: Stated) -> None:
    for i, limit in enumerate(stated["constraints"]):
        if not isinstance(limit, Linear):
            raise ValueError(
                f"constraints[{i}] is a {type(limit).__name__}, but {_NEEDS} bounds and Linear rows alone."
            )
        if limit.stages is not None:
            raise ValueError(f"constraints[{i}] has stages, but {_NEEDS} limits that hold at every step.")
    if stated["costs"]:
        raise ValueError(
            f"costs[0] is of the class {type(stated['costs'][0]).__name__}, but {_NEEDS} a cost of Q, R and R_du alone."
        )
    for name, array in parts_of(stated).items():
        if name in ("q", "r") and array.any():
            raise ValueError(f"{name} is a price, but {_NEEDS} a cost of Q, R and R_du alone.")
        if name not in _SIGNALS and (array != array[0]).any():
            raise ValueError(f"{name} varies over the horizon, but {_NEEDS} a model, weights and limits that do not.")
