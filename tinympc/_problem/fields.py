"""The core's table of fields, and arguments in the shapes that it gives them.

Whatever may vary over the horizon comes out with a leading axis: of N if it varies, and of 1 if not.
The core checks the values. This only words its refusals.
"""

from __future__ import annotations

import math
from typing import Any, NamedTuple

import numpy as np

from .._base import arrays
from .._base.arrays import Array, at_stage
from .._base.sizes import Sizes
from .._constraints import Output
from .._decisions import Peak, Rule
from .._engine import core

_SINGLE_RANGE = core.constant("NARROW_RANGE")
_NOUNS = {"STATES": "state", "INPUTS": "input"}
_TOO_LOW = {
    "soft": "has the weight {:g}; expected zero or more, or np.inf for a hard limit.",
    "price": "has the price {:g}; expected zero or more, or np.inf for none.",
    "peak_price": "is {:g}; expected zero or more.",
    "slope": "is {:g}; expected the tangent of the half-angle, above zero.",
    "radius": "is {:g}; expected zero or more.",
}


class Field(NamedTuple):
    """A row of csrc/include/fields.h, in its words."""

    number: int
    name: str
    height: str
    width: str
    stages: str
    check: str
    lifetime: str
    default: float
    """NaN if there is none."""
    on_inputs: bool = False
    """Whether, where it is used, its stages are those of u_0..u_{N-1}."""

    @property
    def may_be_infinite(self) -> bool:
        """As a bound may be, or the weight of a hard limit."""
        return self.check in ("LOWER", "UPPER", "NONNEGATIVE")


FIELDS = {row[0]: Field(number, *row) for number, row in enumerate(core.field_table())}
KEYWORDS = {
    name: (list(FIELDS.values())[field]._replace(on_inputs=core.is_on_inputs(name)), group)
    for name, (field, group) in core.keyword_table().items()
}
"""Each array that `Solver` takes: its field, and the group of rows that it belongs to or else -1."""


def field_of(owner: object, name: str) -> Field | None:
    """The field that an argument of a constraint or of a cost stands for, if any does."""
    if isinstance(owner, Rule):
        return None
    prefix = "cost_" if isinstance(owner, Output) else "peak_" if isinstance(owner, Peak) and name not in "CD" else ""
    field = FIELDS.get(prefix + name)
    return field and field._replace(on_inputs=any(getattr(owner, key, None) is not None for key in ("D", "inputs")))


def in_problem(
    name: str, field: Field, value: Any, sizes: Sizes, entries: int = 0, noun: str = "", is_round: bool = False
) -> Array:
    """`checked`, for a problem of these sizes. A limit or a cost is stated with `entries`, each a `noun`."""
    counts = {"NONE": 0, "ONE": 1, "STATES": sizes.nx, "INPUTS": sizes.nu, "ENTRIES": entries}
    width = {"LIMITS": "ONE" if is_round else "ENTRIES"}.get(field.width, field.width)
    why = "one number" if width == "ONE" else f"one value for each {_NOUNS.get(width, noun)}"
    if field.height == "ENTRIES" and width in _NOUNS:
        why = f"one row for each {'limit' if noun == 'row' else noun} and one column for each {_NOUNS[width]}"
    elif field.height != "NONE" and field.check != "WEIGHT":
        why = f"for {sizes.nx} states and {sizes.nu} inputs"
    horizon = None if field.stages == "ONCE" else sizes.N
    return checked(name, field, value, counts[field.height], counts[width], horizon, why)


def checked(name: str, field: Field, value: Any, height: int, width: int, horizon: int | None, why: str) -> Array:
    """A new array, (1 or N, height, width) or with no `height` (1 or N, width). None stands for the default."""
    if value is None and not math.isnan(field.default):
        value = field.default
    stages = core.usual_form(field.number, value, height, width, horizon or 0, field.on_inputs)
    if stages is None:
        stages = _unusual_form(name, field, value, height, width, horizon, why)
    if refusal := core.refusal(field.number, stages):
        arrays.real(name, value, infinite=field.may_be_infinite)  # which names the entry as it was given
        raise ValueError(f"{name} {_reason(name, refusal, field, stages)}")
    return stages


def weight(name: str, value: Any, size: int, why: str) -> Array:
    """(size, size), symmetric and positive semidefinite. A scalar or a vector is the diagonal."""
    W: Array = checked(name, FIELDS["Qf"], value, size, size, None, why)[0] / 2
    return W + W.T


def check_order(lower_name: str, lower: Array, upper_name: str, upper: Array) -> None:
    """Refuse bounds that no number lies between."""
    if core.are_in_order(lower, upper):
        return
    lower, upper = np.broadcast_arrays(lower, upper)
    k, i = np.argwhere((lower > upper) | (lower == np.inf) | (upper == -np.inf))[0]
    raise ValueError(
        f"{lower_name}[{i}] is {lower[k, i]:g} and {upper_name}[{i}] is {upper[k, i]:g}{at_stage(k, lower)}, "
        "which leaves no value between them. Check their signs and order."
    )


def check_single(name: str, field: Field, stages: Array) -> None:
    """Refuse numbers that single precision would turn into infinity or zero."""
    if core.refusal(field.number, stages, single=True):
        size = {"LOWER": stages, "UPPER": -stages}.get(field.check, np.abs(stages)).max()
        raise ValueError(
            f"{name} has entries of size {size:g}, beyond what float32 can work with "
            f"({1 / _SINGLE_RANGE:g} to {_SINGLE_RANGE:g}). Change its units, or use dtype=np.float64."
        )


def _unusual_form(name: str, field: Field, value: Any, height: int, width: int, horizon: int | None, why: str) -> Array:
    if not height:
        return arrays.vectors(name, value, width, horizon, why, limit=field.may_be_infinite, on_inputs=field.on_inputs)
    array = arrays.real(name, value)
    if field.check == "WEIGHT":
        why = f"or its diagonal, {why}"
        if array.size == 1 and array.ndim < 2:
            array = array.item() * np.eye(width)
        elif array.shape in ((width,), (width, 1), (1, width)):
            array = np.diag(array.ravel())
    return arrays.matrices(name, array, (height, width), horizon, why, on_inputs=field.on_inputs)


def _reason(name: str, refusal: str, field: Field, stages: Array) -> str:
    if refusal == "too low":
        return _TOO_LOW[field.name].format(stages.min())
    k = next(k for k in range(len(stages)) if core.refusal(field.number, stages[k : k + 1]))
    W = stages[k]
    if refusal == "indefinite":
        return (
            f"is not positive semidefinite{at_stage(k, stages)}: it has the eigenvalue "
            f"{np.linalg.eigvalsh(W)[0]:g}, which would reward error. Give weights of zero or more."
        )
    root = np.sqrt(np.maximum(np.abs(np.diag(W)), 1e-5 * np.abs(W).max()))
    i, j = np.unravel_index(np.triu(np.abs(W / 2 - W.T / 2) / root / root[:, None]).argmax(), W.shape)
    return (
        f"is not symmetric{at_stage(k, stages)}: [{i}, {j}] is {W[i, j]:.12g} "
        f"but [{j}, {i}] is {W[j, i]:.12g}. Give ({name} + {name}.T) / 2."
    )
