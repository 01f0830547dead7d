"""A problem's arrays by name, as in "Q" or "constraints[0].upper", and the shapes in which they may be given."""

from __future__ import annotations

import math
import re
from dataclasses import is_dataclass, replace
from typing import Any

import numpy as np

from .._base.arrays import Array
from .._base.spelling import advice
from .arguments import OBJECTS, Stated
from .fields import KEYWORDS, Field, field_of
from .layout import Layout

Shape = tuple[int, ...]

_INSIDE = re.compile(r"(constraints|costs)\[(\d+)\]\.(\w+)")


def parts_of(keywords: Stated) -> dict[str, Any]:
    """The arrays among these keywords and inside their objects, but for those left to their defaults."""
    parts = {name: keywords[name] for name in KEYWORDS if not isinstance(keywords.get(name), str | None)}
    for kind in OBJECTS:
        listed = keywords.get(kind) or ()
        for i, owner in enumerate([listed] if is_dataclass(listed) else listed):
            own = ((key, value) for key, value in vars(owner).items() if key != "stages" and value is not None)
            parts |= {f"{kind}[{i}].{key}": value for key, value in own if field_of(owner, key)}
    return parts


def field_for(name: str, stated: Stated) -> Field:
    """Raises TypeError if the problem can have no such array."""
    if name in KEYWORDS:
        return KEYWORDS[name][0]
    inside, known = _INSIDE.fullmatch(name), [*KEYWORDS, *parts_of(stated)]
    if not inside or name not in known:
        hint = f'name one array of it, as in "{name}[0].C".' if name in OBJECTS else advice(name, dict.fromkeys(known))
        raise TypeError(f"{name} is not one of the problem's arrays; {hint}")
    field = field_of(stated[inside[1]][int(inside[2])], inside[3])
    assert field is not None
    return field


def as_keywords(stated: Stated, parts: dict[str, Any]) -> Stated:
    """The changes to `stated` that give it these arrays."""
    changes: Stated = {}
    for name, value in parts.items():
        if inside := _INSIDE.fullmatch(name):
            owners = changes.setdefault(inside[1], list(stated[inside[1]]))
            owners[int(inside[2])] = replace(owners[int(inside[2])], **{inside[3]: value})
        else:
            changes[name] = value
    return changes


def slots_of(layout: Layout) -> dict[str, int]:
    """The place of each array among a workspace's."""
    names = list(KEYWORDS)
    for kind, forms in zip(OBJECTS, (layout.forms, layout.cost_forms), strict=True):
        names += [f"{kind}[{i}].{part[0]}" for i, form in enumerate(forms) for part in form[2]]
    return {name: slot for slot, name in enumerate(names)}


def _rows_and_entries(given: Shape, stated: Shape) -> tuple[int, int]:
    """How many stages an array is given with, which may be one too many; and how many numbers for each."""
    count = math.prod(given)
    rows = given[0] if stated[0] > 1 or count not in (1, stated[-1], math.prod(stated)) else 1
    return rows, count // max(rows, 1)


def spread_out(values: Array, stated: Shape, on_inputs: bool) -> Array:
    """Arrays in a form that is given, along a leading axis, in the form that is stated."""
    rows, entries = _rows_and_entries(values.shape[1:], stated)
    first = 0 if on_inputs else rows - stated[0]
    stages = values.reshape(len(values), rows, entries)[:, first : first + stated[0]]
    if entries == math.prod(stated[1:]):
        return np.array(stages.reshape(len(values), *stated), order="C")
    return stages[..., None] * np.eye(stated[-1]) if len(stated) == 3 else np.repeat(stages, stated[-1], axis=2)


def gathered(gradients: Array, given: Shape, on_inputs: bool) -> Array:
    """The transpose of that."""
    rows, entries = _rows_and_entries(given, gradients.shape[1:])
    if entries != math.prod(gradients.shape[2:]):
        gradients = np.diagonal(gradients, axis1=2, axis2=3) if gradients.ndim == 4 else gradients
        gradients = gradients.sum(axis=2) if entries == 1 else gradients
    if rows > gradients.shape[1]:
        gradients = np.insert(gradients, rows - 1 if on_inputs else 0, 0, axis=1)
    return np.array(gradients).reshape(len(gradients), *given)


def without_spare_rows(stated: Stated, shapes: dict[str, Any]) -> dict[str, Any]:
    """For the shapes in a pickle of format 2, whose arrays on inputs had lost the first of N + 1 rows."""
    parts, kept = parts_of(stated), dict(shapes)
    for name, shape in shapes.items():
        if field_for(name, stated).on_inputs and _rows_and_entries(shape, parts[name].shape)[0] > len(parts[name]):
            kept[name] = (len(parts[name]), *shape[1:])
    return kept


def stand_ins(stated: Stated, shapes: dict[str, Any]) -> Stated:
    """Keywords that have arrays of these shapes, and no others."""
    absent = dict.fromkeys(parts_of(stated))
    arrays = {name: np.broadcast_to(0.0, shape) for name, shape in shapes.items()}
    return dict.fromkeys(OBJECTS, ()) | as_keywords(stated, absent | arrays)
