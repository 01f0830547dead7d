"""Checks constraints against a problem's sizes."""

from __future__ import annotations

from collections.abc import Iterable
from typing import Any

from .._base import arrays
from .._base.arrays import shown
from .._base.sizes import Sizes
from .._constraints import Ball, Cone, Constraint, Linear
from . import fields
from .fields import FIELDS


def check_constraints(constraints: Any, sizes: Sizes) -> tuple[Constraint, ...]:
    """Copies of the constraints, in which every array is checked and has a leading axis."""
    if isinstance(constraints, Constraint):
        constraints = [constraints]
    if not isinstance(constraints, Iterable) or isinstance(constraints, str | bytes):
        raise TypeError(f"constraints is {shown(constraints)}; expected a list of Linear, Cone and Ball.")
    return tuple(check_constraint(f"constraints[{i}]", constraint, sizes) for i, constraint in enumerate(constraints))


def check_constraint(name: str, constraint: Any, sizes: Sizes) -> Constraint:
    """One of them."""
    if isinstance(constraint, Linear):
        return _check_linear(name, constraint, sizes)
    if not isinstance(constraint, Cone | Ball):
        raise TypeError(f"{name} is {shown(constraint)}; expected a tinympc.Linear, Cone or Ball.")
    if (constraint.states is None) == (constraint.inputs is None):
        raise ValueError(f"{name} needs states or inputs, and not both; list the entries, as in inputs=[0, 1, 2].")
    states = check_indices(f"{name}.states", constraint.states, sizes.nx)
    inputs = check_indices(f"{name}.inputs", constraint.inputs, sizes.nu)
    parts = _checked_parts(name, constraint, sizes, len(states or inputs or ()), "listed entry")
    return (Cone if isinstance(constraint, Cone) else Ball)(states, inputs, **parts)


def _checked_parts(name: str, constraint: Constraint, sizes: Sizes, entries: int, noun: str) -> dict[str, Any]:
    """Those of a constraint's arguments that are fields. A matrix that is None stays so."""
    return {
        key: fields.in_problem(f"{name}.{key}", FIELDS[key], value, sizes, entries, noun)
        for key, value in vars(constraint).items()
        if key in FIELDS and (value is not None or FIELDS[key].height == "NONE")
    }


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


def _check_linear(name: str, linear: Linear, sizes: Sizes) -> Linear:
    key = "D" if linear.C is None else "C"
    if getattr(linear, key) is None:
        raise ValueError(f"{name} has neither C nor D; give the matrix that multiplies the state or the input.")
    first = arrays.real(f"{name}.{key}", getattr(linear, key))
    parts = _checked_parts(name, linear, sizes, first.shape[-2] if first.ndim > 1 else 1, "row")
    fields.check_order(f"{name}.lower", parts["lower"], f"{name}.upper", parts["upper"])
    return Linear(**parts)
