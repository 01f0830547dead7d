"""Checks constraints and costs against a problem's sizes."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import replace
from typing import Any

from .._base import arrays
from .._base.arrays import shown
from .._base.indices import check_indices, check_stages
from .._base.sizes import Sizes
from .._constraints import Ball, Cone, Constraint, Linear, Output
from .._decisions import Peak, Rule
from . import fields
from .internal import EndSet, HeldInputs
from .rules import check_rule


def check_constraints(constraints: Any, sizes: Sizes) -> tuple[Any, ...]:
    """Copies of the constraints, in which every array is checked and has a leading axis."""
    listed = _listed("constraints", constraints, "Linear, Cone, Ball, Switch, Levels and Exclusive")
    return tuple(check_constraint(f"constraints[{i}]", constraint, sizes) for i, constraint in enumerate(listed))


def check_costs(costs: Any, sizes: Sizes) -> tuple[Any, ...]:
    """Likewise."""
    return tuple(
        check_cost(f"costs[{i}]", cost, sizes) for i, cost in enumerate(_listed("costs", costs, "Output and Peak"))
    )


def check_constraint(name: str, constraint: Any, sizes: Sizes) -> Any:
    """One of them."""
    if isinstance(constraint, Rule):
        return check_rule(name, constraint, sizes)
    if isinstance(constraint, HeldInputs):
        return constraint
    if isinstance(constraint, Linear):
        parts = _checked_parts(name, constraint, sizes, _height(name, constraint), "row")
        fields.check_order(f"{name}.lower", parts["lower"], f"{name}.upper", parts["upper"])
        return replace(constraint, **parts) if isinstance(constraint, EndSet) else Linear(**parts)
    if not isinstance(constraint, Cone | Ball):
        advice = " An Output or a Peak goes in costs." * isinstance(constraint, Output | Peak)
        kinds = "Linear, Cone, Ball, Switch, Levels or Exclusive"
        raise TypeError(f"{name} is {shown(constraint)}; expected a tinympc.{kinds}.{advice}")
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


def check_cost(name: str, cost: Any, sizes: Sizes) -> Any:
    """One of them."""
    if isinstance(cost, Peak):
        return Peak(**_checked_parts(name, cost, sizes, _height(name, cost), "quantity"))
    if not isinstance(cost, Output):
        advice = " A limit goes in constraints, with a price if it may be broken." * isinstance(cost, Constraint | Rule)
        raise TypeError(f"{name} is {shown(cost)}; expected a tinympc.Output or Peak.{advice}")
    return Output(**_checked_parts(name, cost, sizes, _height(name, cost), "output"))


def _listed(name: str, value: Any, kinds: str) -> Iterable[Any]:
    if isinstance(value, Constraint | Output | Rule | Peak):
        return [value]
    if not isinstance(value, Iterable) or isinstance(value, str | bytes):
        raise TypeError(f"{name} is {shown(value)}; expected a list of {kinds}.")
    return value


def _height(name: str, owner: Constraint | Output | Peak) -> int:
    """The entries of C x + D u."""
    key = "D" if owner.C is None else "C"
    if getattr(owner, key) is None:
        raise ValueError(f"{name} has neither C nor D; give the matrix that multiplies the state or the input.")
    first = arrays.real(f"{name}.{key}", getattr(owner, key))
    height = first.shape[-2] if first.ndim > 1 else 1
    if not height and not isinstance(owner, Linear):
        raise ValueError(f"{name}.{key} has shape {first.shape}; expected one row or more.")
    return int(height)


def _checked_parts(
    name: str, owner: Constraint | Output | Peak, sizes: Sizes, entries: int, noun: str
) -> dict[str, Any]:
    """Those of its arguments that are fields. A matrix that is None stays so."""
    parts: dict[str, Any] = {}
    if not isinstance(owner, Peak):
        parts["stages"] = check_stages(f"{name}.stages", owner.stages, sizes.N)
    for key in owner.__dataclass_fields__:
        field, value = fields.field_of(owner, key), getattr(owner, key)
        if field and key != "stages" and (value is not None or key not in ("C", "D")):
            is_round = isinstance(owner, Cone | Ball)
            parts[key] = fields.in_problem(f"{name}.{key}", field, value, sizes, entries, noun, is_round)
    return parts
