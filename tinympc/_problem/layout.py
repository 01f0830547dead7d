"""Gives every limit its group of rows: linear functions of one stage, which the core bounds or keeps in a cone."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from .._base.arrays import Array
from .._base.indices import holds_at
from .._base.sizes import Sizes
from .._constraints import Ball, Cone, Linear, Output
from .._decisions import Peak, Rule
from .._engine.core import constant
from .arguments import BOUNDS, Stated
from .fields import field_of
from .internal import EndSet
from .rules import Rules

INTERVAL, CONE, BALL = map(constant, ("INTERVAL", "CONE", "BALL"))
RATE, INPUT, STATE, STATES, WHOLE_STAGE = map(constant, ("RATE", "INPUT", "STATE", "STATES", "WHOLE_STAGE"))
HARD, SQUARE, PRICE = map(constant, ("HARD", "SQUARE", "PRICE"))
_LEAST_WEIGHT = 1e-300  # a weight or a price of less is none
_NEVER = np.full((1, 1), np.inf)


class Group(NamedTuple):
    """The rows of one limit, or of one peak."""

    name: str
    """One of `BOUNDS`, or as in "linear_0" and "round_1" for a constraint, and "peak_0" for a cost."""
    constraint: int
    """Its place in `constraints`, or -1."""
    set: int
    reads: int
    size: int
    """The entries that it is stated with."""
    entries: tuple[int, ...]
    """The one that each row stands for."""
    penalty: int = HARD
    varies: bool = False
    first: int = 0
    at_end: bool = False
    """Whether the last stage alone has them."""

    @property
    def is_peak(self) -> bool:
        """Its rows are then no limit, and the last of them keeps the peak from falling."""
        return self.name.startswith("peak")

    @property
    def rows(self) -> slice:
        """Within a stage."""
        return slice(self.first, self.first + len(self.entries))

    @property
    def ahead(self) -> bool:
        """Whether it limits x_1..x_N."""
        return self.reads in (STATE, STATES)

    def by_entry(self, forces: Array) -> Array:
        """From the multipliers of all rows, along the last axis, those of its own entries: zero where it has no row."""
        spread = np.zeros((*forces.shape[:-1], self.size), forces.dtype)
        entries = list(self.entries if self.set == INTERVAL else range(self.size))
        spread[..., entries] = forces[..., self.first : self.first + len(entries)]
        return spread


class Layout:
    """All that the core has to know of a problem before it takes its numbers.

    Rows that never limit anything are left out, but for those of a `Linear` if it is `whole`, and those of x and u
    with `all_bounds`. It keeps any room that the layout `before` had, so that a limit which comes and goes needs a new
    one only once. The states `held_inputs` stand for inputs, so their bounds are input limits.
    """

    def __init__(
        self,
        stated: Stated,
        sizes: Sizes,
        *,
        whole: bool = False,
        all_bounds: bool = False,
        planned: bool = False,
        held_inputs: range = range(0),
        before: Layout | None = None,
    ) -> None:
        self.sizes, self.planned = sizes, planned
        self.held_inputs: range = before.held_inputs if before else held_inputs
        constraints = list(enumerate(stated["constraints"]))
        # A planner's rows may be slopes, which say nothing of what a function involves.
        self._of_states = {i for i, c in constraints if planned and isinstance(c, Linear) and c.C is not None}
        self._of_states |= {i for i, c in constraints if isinstance(c, EndSet)}
        self.end: EndSet | None = next((c for _, c in constraints if isinstance(c, EndSet)), None)
        self.rules = Rules(stated["constraints"], sizes)
        peaks = [(i, cost) for i, cost in enumerate(stated["costs"]) if isinstance(cost, Peak)]
        outputs: list[Any] = [cost for cost in stated["costs"] if isinstance(cost, Output)]
        groups = [_bounded(stated, sizes.N, name, reads) for reads, name in enumerate(BOUNDS)]
        decided = groups[STATE if self.rules.held else INPUT]
        groups[decided.reads] = decided._replace(entries=tuple(sorted({*decided.entries, *self.rules.entries})))
        groups = [g._replace(entries=tuple(range(g.size))) if all_bounds and g.reads != RATE else g for g in groups]
        groups += [_linear(stated, sizes.N, i, c, whole or planned) for i, c in constraints if isinstance(c, Linear)]
        groups += [_peak(i, peak) for i, peak in peaks]
        groups += [_round(i, c) for i, c in constraints if isinstance(c, Cone | Ball)]
        old = {_identity(group): group for group in before.groups} if before else {}
        all_vary = whole and any(group.varies for group in groups)  # so that firmware can set a trajectory of each

        for place, group in enumerate(groups):
            was, entries = old.get(_identity(group), group), group.entries
            if group.set == INTERVAL and not group.is_peak:
                entries = tuple(sorted({*entries, *was.entries}))
            penalty = max(was.penalty, _penalty(stated, group, entries))
            varies = group.varies or was.varies or (all_vary and group.set == INTERVAL and group.reads > STATE)
            at_end = group.at_end and was.at_end and not varies
            groups[place] = group._replace(entries=entries, penalty=penalty, varies=varies, at_end=at_end)
        if planned or any(g.set != INTERVAL for g in groups) or not any(g.entries and not g.at_end for g in groups):
            groups = [group._replace(at_end=False) for group in groups]

        self.groups: list[Group] = []
        self.count = 0
        for group in sorted(groups, key=lambda group: group.at_end):
            self.groups.append(group._replace(first=self.count))
            self.count += len(group.entries)
        self.end_rows = sum(len(group.entries) for group in groups if group.at_end)
        self.all_rows = sizes.N * (self.count - self.end_rows) + self.end_rows

        def vary(*names: str) -> bool:
            return planned or any(len(stated[name]) > 1 for name in names)

        self.cones = sum(group.set != INTERVAL for group in groups)
        self.penalty = max(group.penalty for group in self.groups)
        self.soft = self.penalty > HARD
        self.prices: bool = any(stated[name].any() for name in "qr" if name in stated) or bool(before and before.prices)
        self.peaks = [place for place, group in enumerate(self.groups) if group.is_peak]
        self.prices |= bool(peaks)
        self.costs: list[tuple[int, bool]] = [(np.shape(cost.target)[1], cost.D is None) for cost in outputs]
        """For each `Output`, its entries and whether they are of x_1..x_N."""
        self.rates: bool = bool(self.groups[RATE].entries or stated["R_du"].any() or (before and before.rates))
        self.rates |= bool(peaks)
        self.varying_model: bool = vary("A", "B") or bool(before and before.varying_model)
        self.varying_weights: bool = vary("Q", "R", "R_du") or bool(before and before.varying_weights)
        self.varying_weights |= any(c.stages is not None or _varies(c.C, c.D, c.weight) for c in outputs)
        self.varying_weights |= self.end is not None
        self.infinite = isinstance(stated["Qf"], str)
        self.varying_rows = any(group.varies for group in self.groups)
        places = {group.constraint: place for place, group in enumerate(self.groups)}
        self.forms = tuple(_form(c, places.get(i, 0), self.groups[places.get(i, 0)].size) for i, c in constraints)
        of_outputs = (_form(cost, i, self.costs[i][0]) for i, cost in enumerate(outputs))
        of_peaks = (_form(peaks[j][1], place, self.groups[place].size, number=j) for j, place in enumerate(self.peaks))
        self.cost_forms = tuple(next(of_peaks if isinstance(cost, Peak) else of_outputs) for cost in stated["costs"])
        self.unsmooth = _unsmooth(stated)
        """Why the plan has no derivatives, and is not that of one quadratic program; or None."""

    @property
    def rests(self) -> int:
        """The entries of its rest point."""
        return np.shape(self.end.on_rest)[1] if self.end else 0

    @property
    def inputs(self) -> int:
        """Those that the core has: the plant's, the peaks and the rest point."""
        return self.sizes.nu + len(self.peaks) + self.rests

    def constants(self) -> Array:
        """Those of an mpc_layout, and a spare, since C has no empty arrays."""
        decided = self.groups[STATE if self.rules.held else INPUT]
        parts: list[Any] = [
            self.peaks,
            self.rules.constants({j: i for i, j in enumerate(decided.entries, decided.first)}),
        ]
        if self.end:
            group = next(g for g in self.groups if g.constraint >= 0 and self.forms[g.constraint][0] is EndSet)
            on_rest = np.zeros((self.count, self.rests))
            on_rest[group.rows] = np.asarray(self.end.on_rest)[list(group.entries)]
            no_rest = [-1] * self.rests  # which the reference does not have
            parts += [on_rest.ravel(), np.insert(self.end.cost, no_rest, 0, axis=1).ravel()]
        return np.concatenate([*parts, [0.0]])

    def tables(self) -> NDArray[np.intc]:
        """The groups, sizes, rows and costs of an mpc_layout, one after the other."""
        numbers: list[int] = []
        for g in self.groups:  # a planner may let any limit give way but the inputs' bounds
            penalty = max(g.penalty, self.planned and (g.reads > INPUT or g.set != INTERVAL))
            numbers += (g.first, len(g.entries), g.set, penalty, g.varies)
        numbers += (group.size for group in self.groups)
        for g in self.groups:
            for entry in g.entries:
                numbers += (WHOLE_STAGE if g.is_peak and entry < 0 else g.reads, entry, self._is_unrelaxable(g, entry))
        first = 0
        for count, ahead in self.costs:
            numbers += (first, count, ahead)
            first += count
        return np.array(numbers, np.intc)

    def _is_unrelaxable(self, group: Group, entry: int) -> bool:
        if group.ahead:
            return group.constraint < 0 and entry in self.held_inputs
        return not group.is_peak and group.constraint not in self._of_states

    def rows_in(self, other: Layout) -> NDArray[np.intc]:
        """For each row, the one that stands for the same limit in another layout, or -1."""
        theirs = {(_identity(g), entry): g.first + i for g in other.groups for i, entry in enumerate(g.entries)}
        return np.array([theirs.get((_identity(g), entry), -1) for g in self.groups for entry in g.entries], np.intc)


class Bounds(NamedTuple):
    """An interval's group. Where it does not hold, or costs nothing to break, it has no bounds."""

    lower: Array
    upper: Array
    soft: Array
    price: Array


def bounds_of(stated: Stated, N: int, name: str, constraint: int) -> Bounds:
    """Of the group with this name."""
    soft, price = _costs_of(stated, name, constraint)
    if constraint < 0:
        lower, upper, stages = stated[f"{name}_min"], stated[f"{name}_max"], None
    else:
        linear = stated["constraints"][constraint]
        lower, upper, stages = linear.lower, linear.upper, linear.stages
    if stages is None and min(soft.min(initial=np.inf), price.min(initial=np.inf)) >= _LEAST_WEIGHT:
        return Bounds(lower, upper, soft, price)
    holds = holds_at(stages, N)[:, None] & ~is_free(soft, price)
    return Bounds(np.where(holds, lower, -np.inf), np.where(holds, upper, np.inf), soft, price)


def is_free(soft: Array, price: Array) -> NDArray[np.bool_]:
    """Where a limit may be broken at no cost."""
    soft_cost, price_cost = (np.where(np.isinf(cost), 0, cost) for cost in (soft, price))
    return np.asarray((np.minimum(soft, price) < np.inf) & (np.maximum(soft_cost, price_cost) < _LEAST_WEIGHT))


def _costs_of(stated: Stated, name: str, constraint: int) -> tuple[Array, Array]:
    """A group's soft and price."""
    if constraint >= 0:
        return stated["constraints"][constraint].soft, stated["constraints"][constraint].price
    return stated.get(f"{name}_soft", _NEVER), stated.get(f"{name}_price", _NEVER)


def _penalty(stated: Stated, group: Group, entries: tuple[int, ...]) -> int:
    soft, price = _costs_of(stated, group.name, group.constraint)
    for penalty, cost in ((PRICE, price), (SQUARE, soft)):
        if entries and cost is not _NEVER and cost.min() < np.inf:
            least = cost.min(axis=0).tolist()
            if group.set != INTERVAL or any(least[entry] < np.inf for entry in entries):
                return int(penalty)
    return int(HARD)


def _varies(*staged: Array | None) -> bool:
    return any(array is not None and len(array) > 1 for array in staged)


def _identity(group: Group) -> tuple[Any, ...]:
    return group.name, group.set, group.reads, group.size


def _bounded(stated: Stated, N: int, name: str, reads: int, constraint: int = -1, whole: bool = False) -> Group:
    lower, upper, *_ = bounds_of(stated, N, name, constraint)
    limits: list[bool] = ((lower > -np.inf) | (upper < np.inf)).max(axis=0).tolist()
    entries = tuple(entry for entry, limited in enumerate(limits) if limited or whole)
    return Group(name, constraint, INTERVAL, reads, len(limits), entries)


def _linear(stated: Stated, N: int, index: int, linear: Any, whole: bool) -> Group:
    group = _bounded(stated, N, f"linear_{index}", STATES if linear.D is None else WHOLE_STAGE, index, whole)
    on_states = linear.D is None or (linear.C is not None and linear.C.any(axis=-1).all())
    at_end = N > 1 and linear.stages == (N - 1,) and bool(on_states or isinstance(linear, EndSet))
    return group._replace(varies=_varies(linear.C, linear.D), at_end=at_end)


def _peak(index: int, peak: Any) -> Group:
    size, reads = (peak.C if peak.D is None else peak.D).shape[1], STATES if peak.D is None else WHOLE_STAGE
    return Group(f"peak_{index}", -1, INTERVAL, reads, size, (*range(size), -1), varies=_varies(peak.C, peak.D))


def _unsmooth(stated: Stated) -> str | None:
    for keyword in ("constraints", "costs"):
        for i, owner in enumerate(stated[keyword]):
            if isinstance(owner, EndSet):
                return "invariant or disturbance is given"
            if isinstance(owner, Rule | Peak):
                return f"{keyword}[{i}] is a{'n' * (type(owner).__name__[0] == 'E')} {type(owner).__name__}"
    return None


def _round(index: int, limit: Any) -> Group:
    size = getattr(limit, "offset" if isinstance(limit, Cone) else "center").shape[1]
    reads = STATE if limit.states else INPUT if limit.inputs else STATES if limit.D is None else WHOLE_STAGE
    listed = limit.states or limit.inputs or tuple(range(size))
    varies = _varies(limit.C, limit.D, getattr(limit, "slope", None))
    kind, entries = (CONE, listed) if isinstance(limit, Cone) else (BALL, (*listed, -1))
    return Group(f"round_{index}", index, kind, reads, size, entries, varies=varies)


def _form(owner: Any, place: int, size: int, number: int = 0) -> tuple[Any, ...]:
    """What a constraint or a cost must share with this one to take its place, and the fields that it sets.

    A peak's rows go by the `place` of their group, and its other fields by its `number` among the peaks.
    """
    fixed, settable = [], []
    for name, value in vars(owner).items():
        field = field_of(owner, name)
        if field and (value is not None or name == "stages"):
            own = number if field.name.startswith("peak") else place
            settable.append((name, field.number, own, size, isinstance(owner, Cone | Ball)))
        else:
            fixed.append((name, value))
    return type(owner), tuple(fixed), tuple(settable)
