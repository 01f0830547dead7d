"""Turns arguments, as people type them, into checked arrays of our own.

Whatever may vary over the horizon comes out with a leading axis: of N if it varies, and of 1 if not.
N + 1 rows start from now. So the first is spare, but for what is `on_inputs`, whose last is.
"""

from __future__ import annotations

import math
import numbers
import reprlib
import sys
from typing import Any

import numpy as np
from numpy.typing import NDArray

Array = NDArray[np.float64]

MEMORY_LIMIT = 2**31  # bytes, for one solver


def shown(value: object) -> str:
    """`value` in a few characters, for a message."""
    return " ".join(reprlib.repr(value).split())


def entry(name: str, mask: NDArray[np.bool_], array: Array) -> str:
    """The first entry that `mask` marks, as in "Q[0, 1] is nan"."""
    index = tuple(int(i) for i in np.argwhere(np.atleast_1d(mask))[0])[: array.ndim]
    return f"{name}{list(index) if index else ''} is {array[index]:g}"


def is_sparse(value: object) -> bool:
    """Whether it is one of SciPy's sparse matrices. If so that module has been imported, so we need not."""
    return "scipy.sparse" in sys.modules and bool(sys.modules["scipy.sparse"].issparse(value))


def real(name: str, value: Any, *, infinite: bool = False, lost: bool = False) -> Array:
    """A new C-contiguous array of doubles, with no infinity unless that is allowed, and no NaN unless it is `lost`."""
    sparse = is_sparse(value)
    if (sparse or isinstance(value, np.ndarray)) and 8 * math.prod(value.shape) > MEMORY_LIMIT:
        raise ValueError(
            f"{name} has shape {value.shape}, which as a dense array is more than the "
            f"{MEMORY_LIMIT >> 30} GiB that a solver may use. Reduce the model or the horizon."
        )
    if sparse:
        value = value.toarray()
    if "numpy.ma" in sys.modules and np.ma.is_masked(value):
        raise ValueError(f"{name} has masked entries; give a number for each, with {name}.filled(...).")
    try:
        given = np.asarray(value)
    except (ValueError, TypeError):
        raise ValueError(f"{name} is {shown(value)}, which is no array; give rows of equal length.") from None
    if given.dtype.kind not in "biuf" and not (
        given.dtype.kind == "O" and all(isinstance(item, numbers.Real) for item in given.flat)
    ):
        advice = ", with np.inf for no limit" if infinite else ""
        raise TypeError(f"{name} is {shown(value)}; expected real numbers{advice}.")
    try:
        array = np.array(given, np.float64, order="C")
    except OverflowError:
        raise ValueError(f"{name} is {shown(value)}, too large for a double; rescale it.") from None
    bad = np.isnan(array) if infinite else np.isinf(array) if lost else ~np.isfinite(array)
    if bad.any():
        advice = "use np.inf or -np.inf for no limit" if infinite else "every entry must be finite"
        advice += ", or NaN if it did not arrive" * lost
        raise ValueError(f"{entry(name, bad, array)}; {advice}.")
    return array


def flag(name: str, value: Any) -> bool:
    """True or False."""
    if not isinstance(value, bool | np.bool_):
        raise TypeError(f"{name} is {shown(value)}; expected True or False.")
    return bool(value)


def integer(name: str, value: Any, least: int) -> int:
    """A whole number of at least `least`."""
    if isinstance(value, bool) or not isinstance(value, numbers.Integral):
        raise TypeError(f"{name} is {shown(value)}; expected an integer, such as {least + 9}.")
    if int(value) < least:
        raise ValueError(f"{name} is {value}; it must be at least {least}.")
    return int(value)


def number(name: str, value: Any, *, zero: bool = False) -> float:
    """A finite scalar above zero, or zero too if that is allowed."""
    array = real(name, value)
    if array.size != 1 or array.item() < 0 or (array.item() == 0 and not zero):
        raise ValueError(f"{name} is {shown(value)}; expected one number, {'zero or more' if zero else 'above zero'}.")
    return float(array.item())


def vector(name: str, value: Any, size: int, noun: str) -> Array:
    """(size,), with one value for each state or input."""
    array = real(name, value)
    if array.size != size or array.squeeze().ndim > 1:
        raise ValueError(f"{name} has shape {array.shape}; expected ({size},), one value for each {noun}.")
    return array.reshape(size)


def _over_horizon(array: Array, shape: tuple[int, ...], horizon: int | None, on_inputs: bool) -> Array | None:
    """`array` with a leading axis, if it holds one stage of `shape` or a horizon of them."""
    if array.shape == shape or array.shape == (1, *shape):
        return array.reshape(1, *shape)
    if horizon and array.shape[1:] == shape and array.ndim and len(array) in (horizon, horizon + 1):
        return array[:horizon] if on_inputs else array[-horizon:]
    return None


def _wrong_shape(name: str, array: Array, shape: tuple[int, ...], horizon: int | None, why: str) -> ValueError:
    varying = f" To vary it over the horizon, give {(horizon, *shape)}." if horizon else ""
    return ValueError(f"{name} has shape {array.shape}; expected {shape}, {why}.{varying}")


def vectors(
    name: str, value: Any, size: int, horizon: int | None, why: str, *, limit: bool = False, on_inputs: bool = False
) -> Array:
    """(1 or N, size). A scalar holds for every entry. A limit may be infinite, and one number for each stage."""
    array = real(name, value, infinite=limit)
    if array.ndim == 0 or (limit and array.shape == (1,)):
        return np.full((1, size), array.item())
    if size == 1 and array.ndim == 1:
        array = array[:, None]
    by_stage = _over_horizon(array, (1,), horizon, on_inputs) if limit and size > 1 else None
    if array.shape == (size, 1) and by_stage is not None:
        raise ValueError(
            f"{name} has shape {array.shape}, which could be one value for each entry or for each stage; "
            f"give {(size,)} for the first, or {(horizon, size)} for the second."
        )
    if by_stage is not None:
        return np.repeat(by_stage, size, axis=1)
    stages = _over_horizon(array.T if array.shape == (size, 1) else array, (size,), horizon, on_inputs)
    if stages is None:
        raise _wrong_shape(name, np.asarray(array if size > 1 else value), (size,), horizon, why)
    return stages


def matrices(
    name: str, array: Array, shape: tuple[int, int], horizon: int | None, why: str, *, on_inputs: bool = False
) -> Array:
    """(1 or N, *shape), from the result of `real`. A single row or column may be flat."""
    if array.ndim < 2 and array.size == shape[0] * shape[1] and 1 in shape:
        array = array.reshape(shape)
    stages = _over_horizon(array, shape, horizon, on_inputs)
    if stages is None:
        raise _wrong_shape(name, array, shape, horizon, why)
    return stages


def at_stage(k: Any, stages: Array) -> str:
    """Names stage k for a message, if there is more than one."""
    return f" at stage {k}" if len(stages) > 1 else ""
