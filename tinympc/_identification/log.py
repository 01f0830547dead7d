"""A log of evenly spaced samples, checked."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from .._base import arrays
from .._base.arrays import Array, shown
from .._base.names import Names, label

FEWEST_ROWS = 20
MOST_ROWS = 1_000_000
_MOST_SIGNALS = 30


class Log(NamedTuple):
    """Row k of y was read just before row k of u was set."""

    u: Array
    y: Array
    """NaN where a reading was lost."""
    dt: float
    names: Names

    def name(self, letter: str, i: int) -> str:
        """For a message."""
        return label(self.names, letter, i)


def samples(name: str, value: Any) -> Array:
    """(rows, signals), with NaN for what is None or masked."""
    try:
        given = np.ma.asarray(value)
        if given.dtype.kind not in "biufO":
            raise TypeError
        array: Array = np.ma.filled(given.astype(np.float64), np.nan)
    except (TypeError, ValueError):
        raise TypeError(f"{name} is {shown(value)}; expected real numbers, in a row for each sample.") from None
    if array.ndim not in (1, 2) or (array.ndim == 2 and not 0 < array.shape[1] <= _MOST_SIGNALS):
        raise ValueError(
            f"{name} has shape {array.shape}; expected a row for each sample, and from 1 to {_MOST_SIGNALS} columns."
        )
    return array[:, None] if array.ndim == 1 else array


def held(u: Array) -> Array:
    """With each lost input as it was last known, or at the start as it is first known."""
    known = ~np.isnan(u)
    rows = np.maximum.accumulate(np.where(known, np.arange(len(u))[:, None], known.argmax(axis=0)))
    return np.take_along_axis(u, rows, axis=0)


def check_log(u: Array, y: Array, dt: Any, names: Names) -> Log:
    """From the results of `samples`."""
    if len(u) != len(y):
        raise ValueError(f"u has {len(u)} rows and y has {len(y)}; give each a row for each sample.")
    if not FEWEST_ROWS <= len(u) <= MOST_ROWS:
        raise ValueError(f"u and y have {len(u):,} rows; expected from {FEWEST_ROWS} to {MOST_ROWS:,} samples.")
    log = Log(held(u), y, arrays.number("dt", dt), names)
    for letter, signals, least in (("u", u, 1), ("y", y, FEWEST_ROWS)):
        for i, column in enumerate(signals.T):
            if (wild := np.abs(column) > 1e100).any():
                row = wild.argmax()
                raise ValueError(f"{log.name(letter, i)} is {column[row]:g} in row {row}; give NaN for a lost sample.")
            if (count := np.count_nonzero(~np.isnan(column))) < least:
                raise ValueError(
                    f"{log.name(letter, i)} has {count} values that are not lost; expected {least} or more."
                )
    return log
