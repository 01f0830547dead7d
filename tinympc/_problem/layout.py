"""Gives every limit its group of rows: linear functions of one stage, which the core bounds or keeps in a cone."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from .._base.arrays import Array
from .._base.sizes import Sizes
from .._constraints import Ball, Cone, Linear
from .arguments import BOUNDS, Stated
from .fields import FIELDS

INTERVAL, CONE, BALL = range(3)  # the core's mpc_set
RATE, INPUT, STATE, STATES, WHOLE_STAGE = range(5)  # its mpc_reading
_LEAST_WEIGHT = 1e-300  # a soft limit with less is none


class Group(NamedTuple):
    """The rows of one limit."""

    name: str
    """One of `BOUNDS`, or as in "linear_0" and "round_1" for a constraint."""
    constraint: int
    """Its place in `constraints`, or -1."""
    set: int
    reads: int
    size: int
    """The entries that it is stated with."""
    entries: tuple[int, ...]
    """The one that each row stands for."""
    soft: bool = False
    varies: bool = False
    first: int = 0

    @property
    def rows(self) -> slice:
        """Within a stage."""
        return slice(self.first, self.first + len(self.entries))

    @property
    def ahead(self) -> bool:
        """Whether it limits x_1..x_N."""
        return self.reads in (STATE, STATES)


class Layout:
    """All that the core has to know of a problem before it takes its numbers.

    Rows that never limit anything are left out, but for those of a `Linear` if it is `whole`. It keeps any room that
    the layout `before` had, so that a limit which comes and goes needs a new one only once. The states
    `held_inputs` stand for inputs, so their bounds are input limits.
    """

    def __init__(
        self,
        stated: Stated,
        sizes: Sizes,
        *,
        whole: bool = False,
        planned: bool = False,
        held_inputs: range = range(0),
        before: Layout | None = None,
    ) -> None:
        self.sizes, self.planned = sizes, planned
        self.held_inputs: range = before.held_inputs if before else held_inputs
        constraints = list(enumerate(stated["constraints"]))
        # A planner's rows may be slopes, which say nothing of what a function involves.
        self._of_states = {i for i, c in constraints if planned and isinstance(c, Linear) and c.C is not None}
        groups = [_bounded(stated, name, reads) for reads, name in enumerate(BOUNDS)]
        groups += [_linear(stated, i, c, whole or planned) for i, c in constraints if isinstance(c, Linear)]
        groups += [_round(i, c) for i, c in constraints if not isinstance(c, Linear)]
        old = {_identity(group): group for group in before.groups} if before else {}
        all_vary = whole and any(group.varies for group in groups)  # so that firmware can set a trajectory of each

        self.groups: list[Group] = []
        self.count = 0
        for group in groups:
            was, entries, soft = old.get(_identity(group), group), group.entries, False
            if group.set == INTERVAL:
                entries = tuple(sorted({*entries, *was.entries}))
                least = bounds_of(stated, group.name, group.constraint)[2].min(axis=0).tolist() if entries else []
                soft = was.soft or any(least[entry] < np.inf for entry in entries)
            varies = group.varies or was.varies or (all_vary and group.reads > STATE)
            self.groups.append(group._replace(entries=entries, soft=soft, varies=varies, first=self.count))
            self.count += len(entries)

        def vary(*names: str) -> bool:
            return planned or any(len(stated[name]) > 1 for name in names)

        self.cones = sum(group.set != INTERVAL for group in groups)
        self.soft = any(group.soft for group in self.groups)
        self.rates: bool = bool(self.groups[RATE].entries or stated["R_du"].any() or (before and before.rates))
        self.varying_model: bool = vary("A", "B") or bool(before and before.varying_model)
        self.varying_weights: bool = vary("Q", "R", "R_du") or bool(before and before.varying_weights)
        self.infinite = isinstance(stated["Qf"], str)
        self.varying_rows = any(group.varies for group in self.groups)
        places = {group.constraint: place for place, group in enumerate(self.groups)}
        self.forms = tuple(_form(c, places[i], self.groups[places[i]].size) for i, c in constraints)

    def tables(self) -> NDArray[np.intc]:
        """The groups, sizes and rows of an mpc_layout, one after the other."""
        numbers: list[int] = []
        for g in self.groups:  # a planner may let any limit give way but those on inputs
            numbers += (g.first, len(g.entries), g.set, g.soft or (self.planned and g.reads > INPUT), g.varies)
        numbers += (group.size for group in self.groups)
        numbers += (n for g in self.groups for entry in g.entries for n in (g.reads, entry, self._is_firm(g, entry)))
        return np.array(numbers, np.intc)

    def _is_firm(self, group: Group, entry: int) -> bool:
        if group.ahead:
            return group.constraint < 0 and entry in self.held_inputs
        return group.constraint not in self._of_states

    def rows_in(self, other: Layout) -> NDArray[np.intc]:
        """For each row, the one that stands for the same limit in another layout, or -1."""
        theirs = {(_identity(g), entry): g.first + i for g in other.groups for i, entry in enumerate(g.entries)}
        return np.array([theirs.get((_identity(g), entry), -1) for g in self.groups for entry in g.entries], np.intc)


def bounds_of(stated: Stated, name: str, constraint: int) -> tuple[Array, Array, Array]:
    """The lower and upper bounds of an interval's group, and its weights. An entry that has no weight has no bounds."""
    if constraint < 0:
        lower, upper = stated[f"{name}_min"], stated[f"{name}_max"]
        soft = stated[f"{name}_soft"] if f"{name}_soft" in stated else np.full((1, lower.shape[1]), np.inf)
    else:
        linear = stated["constraints"][constraint]
        lower, upper, soft = linear.lower, linear.upper, linear.soft
    if soft.min(initial=np.inf) >= _LEAST_WEIGHT:
        return lower, upper, soft
    return np.where(soft < _LEAST_WEIGHT, -np.inf, lower), np.where(soft < _LEAST_WEIGHT, np.inf, upper), soft


def _identity(group: Group) -> tuple[Any, ...]:
    return group.name, group.set, group.reads, group.size


def _bounded(stated: Stated, name: str, reads: int, constraint: int = -1, whole: bool = False) -> Group:
    lower, upper, _ = bounds_of(stated, name, constraint)
    limits: list[bool] = ((lower > -np.inf) | (upper < np.inf)).max(axis=0).tolist()
    entries = tuple(entry for entry, limited in enumerate(limits) if limited or whole)
    return Group(name, constraint, INTERVAL, reads, len(limits), entries)


def _linear(stated: Stated, index: int, linear: Any, whole: bool) -> Group:
    group = _bounded(stated, f"linear_{index}", STATES if linear.D is None else WHOLE_STAGE, index, whole)
    return group._replace(varies=any(len(M) > 1 for M in (linear.C, linear.D) if M is not None))


def _round(index: int, limit: Any) -> Group:
    listed, reads = (limit.inputs, INPUT) if limit.states is None else (limit.states, STATE)
    if isinstance(limit, Cone):
        return Group(f"round_{index}", index, CONE, reads, len(listed), listed, varies=np.size(limit.slope) > 1)
    return Group(f"round_{index}", index, BALL, reads, len(listed), (*listed, -1))


def _form(constraint: Linear | Cone | Ball, group: int, size: int) -> tuple[Any, ...]:
    """What a new constraint must have in common with this one to take its place, and which fields it then sets."""
    parts = vars(constraint).items()
    fixed = tuple((name, value) for name, value in parts if not isinstance(value, np.ndarray))
    settable = tuple((name, FIELDS[name].number) for name, value in parts if isinstance(value, np.ndarray))
    return type(constraint), group, size, fixed, settable
