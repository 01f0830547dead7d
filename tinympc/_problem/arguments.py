"""The problem as stated: each keyword of `Solver`, checked, with its default filled in."""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from .._base.arrays import shown
from .._base.sizes import Sizes
from .._base.spelling import nearest
from . import fields
from .fields import KEYWORDS
from .internal import HeldInputs
from .limits import check_constraints, check_costs
from .rules import check_bounded

Stated = dict[str, Any]

OBJECTS = ("constraints", "costs")
NAMES = (*KEYWORDS, *OBJECTS)
BOUNDS = ("du", "u", "x")  # the first groups of rows, each with a _min and a _max
_FIXED = ("horizon", "method", "dtype", "tol", "max_iter", "rho", "relax", "time_limit", "gap")


def check_keyword(name: str, value: Any, sizes: Sizes) -> Any:
    """One keyword's value, in the form that `fields` describes."""
    if name == "constraints":
        return check_constraints(() if value is None else value, sizes)
    if name == "costs":
        return check_costs(() if value is None else value, sizes)
    if name not in KEYWORDS:
        raise _unknown(name)
    field, group = KEYWORDS[name]
    if value is None and name == "Qf":
        return None
    if isinstance(value, str) and name == "Qf":
        if value != "infinite":
            raise ValueError(f'Qf is {shown(value)}; expected a weight, None or "infinite".')
        return value
    if value is None and math.isnan(field.default):
        raise TypeError(f"{name} is None, but it has no default; give an array.")
    entries, noun = (sizes.nx, "state") if BOUNDS[group] == "x" else (sizes.nu, "input")
    return fields.in_problem(name, field, value, sizes, entries, noun)


def restate(stated: Stated, changes: Stated, sizes: Sizes) -> Stated:
    """A copy of `stated` with the changes, all checked."""
    stated = stated | {name: check_keyword(name, value, sizes) for name, value in changes.items()}
    for lower, upper in ((f"{name}_min", f"{name}_max") for name in reversed(BOUNDS)):
        if lower in changes or upper in changes:
            fields.check_order(lower, stated[lower], upper, stated[upper])
    is_held = any(isinstance(constraint, HeldInputs) for constraint in stated.get("constraints", ()))
    if not is_held and not changes.keys().isdisjoint(("constraints", "u_min", "u_max")):
        check_bounded(stated.get("constraints", ()), stated["u_min"], stated["u_max"], sizes.N)
    return stated


def check_single(stated: Stated) -> None:
    """Refuse numbers that single precision cannot work with."""
    for name, (field, _) in KEYWORDS.items():
        if not isinstance(stated.get(name), str | None):
            fields.check_single(name, field, stated[name])
    for keyword in OBJECTS:
        for i, owner in enumerate(stated[keyword]):
            for name, value in vars(owner).items():
                if isinstance(value, np.ndarray) and (own := fields.field_of(owner, name)):
                    fields.check_single(f"{keyword}[{i}].{name}", own, value)


def _unknown(name: str) -> TypeError:
    if name in _FIXED:
        return TypeError(f"update cannot change {name}; make a new Solver with it.")
    taken = (*NAMES, "invariant", "disturbance")
    known = nearest(name, taken)
    advice = f"did you mean {known}?" if known else f"it takes {', '.join(taken)}."
    return TypeError(f"update has no keyword {name}; {advice}")
