"""Checks switches, levels and exclusions, and tabulates them for the core's search."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np

from .._base import arrays
from .._base.arrays import Array, shown
from .._base.indices import check_indices, check_stages, holds_at
from .._base.sizes import Sizes
from .._decisions import Exclusive, Levels, Rule, Switch
from .._engine.core import constant
from .internal import HeldInputs

_KINDS = {Switch: constant("SWITCH"), Levels: constant("LEVELS"), Exclusive: constant("EXCLUSIVE")}
_LONGEST_RUN = constant("LONG_RUN")
_MOST_LEVELS = 1000


def check_rule(name: str, rule: Rule, sizes: Sizes) -> Rule:
    """A copy in plain numbers and tuples. Levels rise."""
    stages = check_stages(f"{name}.stages", rule.stages, sizes.N)
    if isinstance(rule, Exclusive):
        inputs = check_indices(f"{name}.inputs", () if rule.inputs is None else rule.inputs, sizes.nu)
        return Exclusive(inputs or (), stages)
    j = arrays.integer(f"{name}.input", rule.input, 0)
    if j >= sizes.nu:
        raise ValueError(f"{name}.input is {j}; expected an index from 0 to {sizes.nu - 1}.")
    if isinstance(rule, Levels):
        values = arrays.real(f"{name}.values", rule.values)
        if values.squeeze().ndim > 1 or not 0 < values.size <= _MOST_LEVELS:
            raise ValueError(f"{name}.values is {shown(rule.values)}; expected a list of 1 to {_MOST_LEVELS} numbers.")
        return Levels(j, tuple((np.unique(values) + 0).tolist()), stages)
    minimum = None if rule.minimum is None else arrays.number(f"{name}.minimum", rule.minimum)
    runs = {key: max(arrays.integer(f"{name}.{key}", getattr(rule, key), 0), 1) for key in ("min_on", "min_off")}
    for key, steps in runs.items():
        if steps > _LONGEST_RUN:
            raise ValueError(f"{name}.{key} is {steps}; expected at most {_LONGEST_RUN} steps.")
    start_cost = arrays.number(f"{name}.start_cost", rule.start_cost, zero=True)
    return Switch(j, minimum, runs["min_on"], runs["min_off"], start_cost, stages)


def rules_in(constraints: Iterable[Any]) -> dict[str, Any]:
    """Each by its name."""
    return {f"constraints[{i}]": rule for i, rule in enumerate(constraints) if isinstance(rule, Rule)}


def inputs_of(rule: Any) -> tuple[int, ...]:
    """Those that a checked rule decides."""
    return tuple(rule.inputs) if isinstance(rule, Exclusive) else (rule.input,)


def check_bounded(constraints: Iterable[Any], u_min: Array, u_max: Array, horizon: int) -> None:
    """Refuse a decided input that has no finite bounds."""
    for name, rule in rules_in(constraints).items():
        for key, bounds in (("u_min", u_min), ("u_max", u_max)):
            for j in inputs_of(rule):
                if (holds_at(rule.stages, horizon) & np.isinf(bounds[:, j])).any():
                    kind = type(rule).__name__
                    raise ValueError(f"{name} ({kind}) needs finite bounds on input {j}; give it a finite {key}.")


def check_usable(constraints: Iterable[Any], u_min: Array, u_max: Array) -> None:
    """Refuse a new rule that the bounds make pointless. Bounds that change later may well do so, as in an outage."""
    for name, rule in rules_in(constraints).items():
        if isinstance(rule, Exclusive):
            continue
        least, most = u_min[:, rule.input].min(), u_max[:, rule.input].max()
        if isinstance(rule, Switch) and rule.minimum is not None and rule.minimum > most:
            raise ValueError(f"{name}.minimum is {rule.minimum:g}, above u_max[{rule.input}], which is {most:g}.")
        if isinstance(rule, Levels) and not any(least <= value <= most for value in np.ravel(rule.values)):
            raise ValueError(f"{name}.values has none from u_min[{rule.input}] to u_max, {least:g} to {most:g}.")


class Rules:
    """A problem's rules in the order of the search: those on one input by that input, and then the exclusions."""

    def __init__(self, constraints: Sequence[Any], sizes: Sizes) -> None:
        self.listed = sorted(rules_in(constraints).values(), key=lambda rule: getattr(rule, "input", sizes.nu))
        self.held = next((c for c in constraints if isinstance(c, HeldInputs)), None)
        self.inputs = sorted({j for rule in self.listed for j in inputs_of(rule)})
        self._sizes = sizes

    @property
    def entries(self) -> list[int]:
        """The decided inputs, as entries of u; or if they are held, of x."""
        return [j + (self.held.first if self.held else 0) for j in self.inputs]

    def shape(self) -> dict[str, int]:
        """Their part of an mpc_shape."""
        N, _, nu = self._sizes
        single = [rule for rule in self.listed if not isinstance(rule, Exclusive)]
        discrete = [rule.input for rule in single] == list(range(nu)) and all(
            holds_at(rule.stages, N).all() and getattr(rule, "minimum", None) is None for rule in single
        )
        return dict(
            rules=len(self.listed),
            rule_values=sum(len(_values(rule)) for rule in self.listed),
            depth=N * sum(len(_values(rule)) - 1 for rule in self.listed),
            discrete=discrete,
        )

    def constants(self, rows: dict[int, int]) -> list[float]:
        """As the core takes them. `rows` has the row that bounds each of `entries`."""
        if not self.listed:
            return []
        (N, _, nu), numbers, first = self._sizes, list[Any](), 0
        holds, ruled = np.zeros((N, len(self.listed))), np.zeros((N, nu))
        for r, rule in enumerate(self.listed):
            runs = (rule.min_off, rule.min_on) if isinstance(rule, Switch) else (1, 1)
            numbers += (_KINDS[type(rule)], inputs_of(rule)[0], len(_values(rule)), first, *runs)
            first += len(_values(rule))
            holds[:, r] = holds_at(rule.stages, N)
            ruled[:, inputs_of(rule)] += holds[:, [r]]
        own = dict(zip(self.inputs, self.entries, strict=True))
        numbers += (*holds.ravel(), *ruled.ravel(), *(rows[own[j]] if j in own else -1 for j in range(nu)))
        numbers += self.held.origin if self.held else [0] * nu
        return numbers + [value for rule in self.listed for value in _values(rule)]


def _values(rule: Any) -> Sequence[float]:
    """As for an mpc_rule_kind. Each kind has as many as it has options."""
    if isinstance(rule, Switch):
        return np.inf if rule.minimum is None else rule.minimum, rule.start_cost
    values: Sequence[float] = rule.inputs if hasattr(rule, "inputs") else rule.values
    return values
