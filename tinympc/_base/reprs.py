"""Reprs that fit on a line or two, however large the arrays."""

from __future__ import annotations

import dataclasses
from typing import Any

import numpy as np

_MOST_SHOWN = 6  # entries of an array


def short(value: Any) -> str:
    """A few numbers as a list, and more by their shape."""
    if callable(value):
        return str(getattr(value, "__name__", type(value).__name__))
    try:
        array = np.asarray(value)
    except ValueError:
        return f"<{type(value).__name__}>"
    if array.dtype.kind not in "iuf":
        return f"<array {array.shape}>" if array.ndim else repr(value)
    if array.size > _MOST_SHOWN:
        return f"<array {array.shape}>"
    return f"[{', '.join(map(short, array))}]" if array.ndim else f"{array.item() + 0:.6g}"


def as_call(owner: Any) -> str:
    """A dataclass, without the fields that have their defaults."""
    given = ((field, getattr(owner, field.name)) for field in dataclasses.fields(owner))
    shown = (f"{f.name}={short(v)}" for f, v in given if not (isinstance(v, float | int | None) and v == f.default))
    return f"{type(owner).__name__}({', '.join(shown)})"
