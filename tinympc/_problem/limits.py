"""Checks constraints and costs against a problem's sizes."""

from __future__ import annotations

import numbers
from collections.abc import Iterable
from typing import Any

import numpy as np

from .._base import arrays
from .._base.arrays import shown
from .._base.sizes import Sizes
from .._constraints import Ball, Cone, Constraint, Linear, Output
from . import fields


def check_constraints(constraints: Any, sizes: Sizes) -> tuple[Constraint, ...]:
    """Copies of the constraints, in which every array is checked and has a leading axis."""
    listed = _listed("constraints", constraints, "Linear, Cone and Ball")
    return tuple(check_constraint(f"constraints[{i}]", constraint, sizes) for i, constraint in enumerate(listed))


def check_costs(costs: Any, sizes: Sizes) -> tuple[Output, ...]:
    """Likewise."""
    return tuple(check_cost(f"costs[{i}]", cost, sizes) for i, cost in enumerate(_listed("costs", costs, "Output")))


def check_constraint(name: str, constraint: Any, sizes: Sizes) -> Constraint:
    """One of them."""
    if isinstance(constraint, Linear):
        parts = _checked_parts(name, constraint, sizes, _height(name, constraint), "row")
        fields.check_order(f"{name}.lower", parts["lower"], f"{name}.upper", parts["upper"])
        return Linear(**parts)
    if not isinstance(constraint, Cone | Ball):
        advice = " An Output goes in costs." * isinstance(constraint, Output)
        raise TypeError(f"{name} is {shown(constraint)}; expected a tinympc.Linear, Cone or Ball.{advice}")
    by_matrix = constraint.C is not None or constraint.D is not None
    if (constraint.states is not None) + (constraint.inputs is not None) + by_matrix != 1:
        raise ValueError(
            f"{name} needs states or inputs, and not both; list the entries, as in inputs=[0, 1, 2]. "
            "Or give C, D or both in their place."
        )
    states = check_indices(f"{name}.states", constraint.states, sizes.nx)
    inputs = check_indices(f"{name}.inputs", constraint.inputs, sizes.nu)
    size, noun = (
        (_height(name, constraint), "entry of v") if by_matrix else (len(states or inputs or ()), "listed entry")
    )
    parts = _checked_parts(name, constraint, sizes, size, noun)
    return (Cone if isinstance(constraint, Cone) else Ball)(states, inputs, **parts)


def check_cost(name: str, cost: Any, sizes: Sizes) -> Output:
    """One of them."""
    if not isinstance(cost, Output):
        advice = " A limit goes in constraints, with a price if it may be broken." * isinstance(cost, Constraint)
        raise TypeError(f"{name} is {shown(cost)}; expected a tinympc.Output.{advice}")
    return Output(**_checked_parts(name, cost, sizes, _height(name, cost), "output"))


def check_indices(name: str, value: Any, size: int) -> tuple[int, ...] | None:
    """Distinct indices below `size`, unless `value` is None."""
    if value is None:
        return None
    if not isinstance(value, Iterable) or getattr(value, "ndim", 1) != 1:
        raise TypeError(f"{name} is {shown(value)}; expected a list of indices, such as [0, 1].")
    indices = tuple(arrays.integer(f"{name}[{i}]", index, 0) for i, index in enumerate(value))
    if not indices or max(indices) >= size or len(set(indices)) < len(indices):
        raise ValueError(f"{name} is {shown(value)}; expected one or more distinct indices from 0 to {size - 1}.")
    return indices


def check_stages(name: str, value: Any, horizon: int) -> tuple[int, ...] | None:
    """The stages in order, counted from the first; or None, for all."""
    if value is None:
        return None
    if not isinstance(value, Iterable) or isinstance(value, str | bytes) or getattr(value, "ndim", 1) != 1:
        raise TypeError(f"{name} is {shown(value)}; expected a list of stages, such as [-1] for the last.")
    stages = set()
    for i, stage in enumerate(value):
        if isinstance(stage, bool) or not isinstance(stage, numbers.Integral):
            advice = "; for a mask, give np.flatnonzero(mask)" * isinstance(stage, bool | np.bool_)
            raise TypeError(f"{name}[{i}] is {shown(stage)}; expected an integer{advice}.")
        if not -horizon <= int(stage) < horizon:
            raise ValueError(
                f"{name}[{i}] is {stage}, which is outside the horizon; expected 0 to {horizon - 1}, "
                f"or -1 to -{horizon} from the end."
            )
        stages.add(int(stage) % horizon)
    return tuple(sorted(stages))


def _listed(name: str, value: Any, kinds: str) -> Iterable[Any]:
    if isinstance(value, Constraint | Output):
        return [value]
    if not isinstance(value, Iterable) or isinstance(value, str | bytes):
        raise TypeError(f"{name} is {shown(value)}; expected a list of {kinds}.")
    return value


def _height(name: str, owner: Constraint | Output) -> int:
    """The entries of C x + D u."""
    key = "D" if owner.C is None else "C"
    if getattr(owner, key) is None:
        raise ValueError(f"{name} has neither C nor D; give the matrix that multiplies the state or the input.")
    first = arrays.real(f"{name}.{key}", getattr(owner, key))
    height = first.shape[-2] if first.ndim > 1 else 1
    if not height and not isinstance(owner, Linear):
        raise ValueError(f"{name}.{key} has shape {first.shape}; expected one row or more.")
    return int(height)


def _checked_parts(name: str, owner: Constraint | Output, sizes: Sizes, entries: int, noun: str) -> dict[str, Any]:
    """Those of its arguments that are fields. A matrix that is None stays so."""
    parts: dict[str, Any] = {"stages": check_stages(f"{name}.stages", owner.stages, sizes.N)}
    for key in owner.__dataclass_fields__:
        field, value = fields.field_of(owner, key), getattr(owner, key)
        if field and key != "stages" and (value is not None or key not in ("C", "D")):
            is_round = isinstance(owner, Cone | Ball)
            parts[key] = fields.in_problem(f"{name}.{key}", field, value, sizes, entries, noun, is_round)
    return parts
