"""Finds the times of a table's rows. It imports pandas, so import it only where a table is at hand."""

from __future__ import annotations

import re
import warnings
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from .arrays import Array, shown

_TIMES = re.compile(
    r"(t|time ?stamp|date[ _/]?time|(elapsed[ _])?time|elapsed|zeit|seconds|minutes|hours)([ _\[(/].*)?"
)
_COUNTS = ("", "k", "step", "index", "unnamed: 0")
_DAY = r"(?:\d{4}[-/.]\d\d?[-/.]\d\d?|\d\d?[-/.]\d\d?[-/.]\d\d(?:\d\d)?|\d\d?[- ][A-Za-z]{3}[- ]\d\d(?:\d\d)?)"
_HOUR = r"\d+:\d\d(?::\d\d)?(?:[.,]\d+)?(?: ?[AaPp][Mm])?"
STAMP = re.compile(rf"{_DAY}(?:,?[T ]+{_HOUR} ?(?:Z|UTC|[+-]\d\d:?(?:\d\d)?)?)?|{_HOUR}")


class Clock(NamedTuple):
    """Where the times are."""

    heading: str
    columns: list[int]
    """One; or those of a date and a time of day; or none, for the index."""
    stamped: bool
    counts: bool = False
    """Whether it only counts the rows."""


def is_time(heading: Any) -> bool:
    """Whether it heads a column of times. T_in and T (K) are temperatures."""
    text = str(heading).strip()
    return bool(_TIMES.fullmatch(text.casefold())) and not re.match(r"T\b|[Tt]_(?!(m?s|sec|min|h)$)|t [^\[(]", text)


def find_clock(frame: pd.DataFrame) -> Clock | None:
    """Timestamps come first, then a heading such as "time", and then one such as "step"."""
    if isinstance(frame.index, pd.PeriodIndex) or _is_stamped(frame.index.to_series()):
        return Clock("the index", [], True)
    stamped = [i for i in range(frame.shape[1]) if _is_stamped(frame.iloc[:, i])]
    if stamped:
        first = [str(frame.iloc[:, i].dropna().iloc[0]) for i in stamped[:2]]
        days, hours = (
            [i for i, cell in zip(stamped, first, strict=False) if re.fullmatch(part, cell)] for part in (_DAY, _HOUR)
        )
        return Clock(
            f"the column {shown(frame.columns[stamped[0]])}", days + hours if days and hours else stamped[:1], True
        )
    if is_time(frame.index.name) or (frame.index.dtype.kind == "f" and not any(map(is_time, frame.columns))):
        return Clock("the index", [], False)
    for counts in (False, True):
        for i, heading in enumerate(frame.columns):
            if str(heading).strip().casefold() in _COUNTS if counts else is_time(heading):
                return Clock(f"the column {shown(heading)}", [i], False, counts)
    return None


def row_times(frame: pd.DataFrame, clock: Clock) -> Array:
    """In seconds if they are stamped, and else as they stand. NaN where a row has none."""
    index = frame.index.to_timestamp() if isinstance(frame.index, pd.PeriodIndex) else frame.index
    first, *more = [frame.iloc[:, i] for i in clock.columns] or [index.to_series()]
    if not clock.stamped:
        times = pd.to_numeric(first, errors="coerce").to_numpy(np.float64, na_value=np.nan)
    elif first.dtype.kind in "mM":
        times = (first - first.min()).dt.total_seconds().to_numpy()
    else:
        times = _seconds(first.astype(str) + " " + more[0].astype(str) if more else first.astype(str))
    if (wrong := ~np.isfinite(times) & np.asarray(first.notna())).any():
        raise ValueError(f"{clock.heading} has {shown(first.iloc[wrong.argmax()])}; expected a time like the others.")
    return np.asarray(times, np.float64)


def _is_stamped(column: pd.Series[Any]) -> bool:
    known = column.dropna()
    return len(known) > 0 and (column.dtype.kind in "mM" or bool(STAMP.fullmatch(str(known.iloc[0]).strip())))


def _seconds(text: pd.Series[Any]) -> Array:
    text = text.fillna("").str.strip().str.replace(r"(:\d\d),(\d)", r"\1.\2", regex=True)
    parts = text.str.extract(r"^(\d+):(\d\d)(?::(\d\d))?(\.\d+)?$").astype(float)
    if parts[0].notna().any():
        a, b, c, fraction = parts.to_numpy().T
        short = np.isnan(c).all() and not np.isnan(fraction).all()  # a spreadsheet's mm:ss.0
        return _unwrapped(
            (60 * a + b) * (1 if short else 60) + np.nan_to_num(c) + np.nan_to_num(fraction), 3600 if short else 86400
        )
    readings = []
    for day_first in (False,) if text.str.match(r"\d{4}").any() else (False, True):
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", UserWarning)  # of a date that fits only the other order
            form = "ISO8601" if text.str.fullmatch(r"(\d{4}-\d\d-\d\d([T ]\d\d:[\d:.Z+-]*)?)?").all() else "mixed"
            stamps = pd.to_datetime(text, errors="coerce", utc=True, dayfirst=day_first, format=form)
        readings.append(np.asarray((stamps - stamps.min()).dt.total_seconds(), np.float64))
    # Only differences count. With day and month swapped, each midnight would be a jump of a month.
    times = min(readings, key=lambda times: float(np.nan_to_num(times).max()))
    return _unwrapped(times, 86400) if text.str.fullmatch(_HOUR).any() else times


def _unwrapped(times: Array, period: float) -> Array:
    known = ~np.isnan(times)
    if times[known].max(initial=0) < period:  # or else they are durations
        times[known] = np.unwrap(times[known], period=period)
    return times
