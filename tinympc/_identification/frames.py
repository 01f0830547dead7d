"""Takes a log from a pandas DataFrame, with its names and its clock."""

from __future__ import annotations

import re
from typing import Any

import numpy as np
import pandas as pd

from .._base import arrays
from .._base.arrays import Array, shown
from .._base.clocks import find_clock, row_times
from .._base.labels import places
from .._base.names import check_names
from .._base.spelling import advice
from .log import MOST_ROWS, Log, check_log, samples

_SPARSEST = 50  # samples for each row that is there


def log_of(frame: pd.DataFrame, inputs: Any, outputs: Any, dt: Any) -> Log:
    """The listed columns. A `dt` that is given is the time between samples, whatever unit the clock has."""
    u_at, y_at = columns_of(list(frame.columns), inputs, outputs)
    names = dict(u=[str(frame.columns[i]) for i in u_at], y=[str(frame.columns[i]) for i in y_at])
    names = check_names(names, dict(u=len(u_at), y=len(y_at)))
    u, y = (
        samples(key, np.column_stack([_numbers(frame.iloc[:, i]) for i in at]))
        for key, at in (("inputs", u_at), ("outputs", y_at))
    )
    others = frame.iloc[:, [i for i in range(frame.shape[1]) if i not in u_at + y_at]]
    clock = find_clock(others)
    if dt is None and (clock is None or clock.counts):
        raise ValueError('dt is missing, and neither the index nor a column such as "time" has the times; give dt.')
    if clock is None or len(frame) < 2:
        return check_log(u, y, dt, names)
    times = row_times(others, clock)
    if dt is None and not clock.stamped and re.search("(?i)stamp|date", clock.heading) and 3e4 < np.nanmin(times) < 7e4:
        raise ValueError(f"{clock.heading} may have seconds, or a spreadsheet's days; save it as dates, or give dt.")
    timed = ~np.isnan(times)
    rows, period = _sample_numbers(clock.heading, times[timed])
    filled = np.full((rows.max() + 1, len(u_at) + len(y_at)), np.nan)
    for column, values in zip(
        filled.T, np.c_[u, y][timed].T, strict=True
    ):  # rows that share a time may each have a part
        column[rows[~np.isnan(values)]] = values[~np.isnan(values)]
    period = period if dt is None else arrays.number("dt", dt)
    return check_log(filled[:, : len(u_at)], filled[:, len(u_at) :], period, names)


def columns_of(headings: list[Any], inputs: Any, outputs: Any) -> tuple[list[int], list[int]]:
    """Where the inputs are, and the outputs."""
    found: list[list[int]] = []
    for key, listed in (("inputs", inputs), ("outputs", outputs)):
        wanted = [str(name) for name in np.ravel(np.array(listed, object)) if name is not None]
        if not wanted:
            raise TypeError(f"{key} is {shown(listed)}; expected a list of the log's columns.")
        found.append([])
        for name in wanted:
            (place,) = places(headings, [name])
            if place is None and any(places([heading], [name]) == [0] for heading in headings):
                raise ValueError(f"more than one column is called {name}; give each a name of its own.")
            if place is None:
                raise ValueError(f"no column is called {name}; {advice(name, [str(h) for h in headings])}")
            if any(place in taken for taken in found):
                raise ValueError(f"the column {name} is listed twice; make it one input, or one output.")
            found[-1].append(place)
    return found[0], found[1]


def _numbers(column: pd.Series[Any]) -> Array:
    numbers = pd.to_numeric(column, errors="coerce")
    wrong = np.asarray(numbers.isna() & column.notna()) | (column.dtype.kind in "mMc")
    if wrong.any():
        raise ValueError(
            f"the column {column.name} has {shown(column.iloc[wrong.argmax()])} in row {wrong.argmax()}; "
            "expected numbers, and NaN for a lost sample."
        )
    return np.asarray(numbers.to_numpy(np.float64, na_value=np.nan))


def _sample_numbers(heading: str, times: Array) -> tuple[Any, float]:
    """The sample that each time is nearest to, and their period. A log may have its newest row first."""
    gaps = np.diff(times) * (-1 if len(times) and times[-1] < times[0] else 1)
    if (gaps < 0).any():
        raise ValueError(f"{heading} turns back at row {(gaps < 0).argmax() + 1}; sort the log, or cut it there.")
    if not gaps.size or not (usual := np.sort(gaps)[(len(gaps) - 1) // 2]):
        raise ValueError(f"{heading} stands still in most rows; give finer times, or leave them out and give dt.")
    near = gaps[np.abs(gaps - usual) < usual / 2].mean()  # as a logger never quite keeps its period
    count = np.round(gaps / near).sum()
    if not count < min(MOST_ROWS, _SPARSEST * len(times)):
        raise ValueError(f"{heading} jumps by {gaps.max():g} at row {gaps.argmax() + 1}; cut the log there.")
    period = gaps.sum() / count
    return np.round((times - times.min()) / period).astype(int), float(f"{period:.6g}")
