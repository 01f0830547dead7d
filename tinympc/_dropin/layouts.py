"""Checks arrays in the published package's layouts, where time runs along the columns."""

from __future__ import annotations

from typing import Any

import numpy as np

from .._base import arrays
from .._base.arrays import Array


def columns(name: str, value: Any, rows: int, count: int, default: float) -> Array:
    """(rows, count), from that, one column or a scalar. None, whole or as an entry, and [] stand for `default`."""
    if isinstance(value, np.ndarray | list | tuple):
        value = _filled(value, default)
    array = arrays.real(name, default if value is None else value, infinite=bool(np.isinf(default)))
    if not array.size:
        return np.full((rows, count), default, float)
    if array.shape not in ((), (rows,), (rows, 1), (rows, count)):
        advice = f" Give {name}.T." if array.shape == (count, rows) else ""
        raise ValueError(
            f"{name} has shape {array.shape}; expected ({rows},), or ({rows}, {count}) with time along the columns."
            + advice
        )
    return np.full((rows, count), array.reshape(rows if array.ndim else 1, -1), np.float64)


def _filled(value: Any, default: float) -> Any:
    if isinstance(value, np.ndarray) and value.dtype == object:
        value = value.tolist()
    if isinstance(value, list | tuple):
        return [_filled(item, default) for item in value]
    return default if value is None else value


def matrix(name: str, value: Any, rows: int, count: int) -> Array:
    """(rows, count)."""
    stages = arrays.matrices(name, arrays.real(name, value), (rows, count), None, "for this model")
    return stages.reshape(rows, count)


def vector(name: str, value: Any, *, infinite: bool = False) -> Array:
    """Flat, from a row or a column. None is empty."""
    array = arrays.real(name, [] if value is None else value, infinite=infinite)
    if array.size and array.squeeze().ndim > 1:
        raise ValueError(f"{name} has shape {array.shape}; expected a vector.")
    return array.ravel()
