"""Reads a reference from a table."""

from __future__ import annotations

from pathlib import Path

import numpy as np

from .._base.arrays import Array, shown
from .._base.clocks import Clock, find_clock, row_times
from .._base.labels import places
from .table_file import naming, read_table


def read_reference(path: Path, labels: list[str], named: bool, dt: float | None) -> Array:
    """A row for each step, and a column for each label. Where those are `named`, so must any headings be."""
    with naming(path):
        table = read_table(path, len(labels))
        width = table.cells.shape[1]
        matches = [(header, places(header, labels)) for header in table.headers] or [(["?"] * width, [])]
        header, found = max(matches[::-1], key=lambda match: sum(i is not None for i in match[1]))
        columns = [i for i in found if i is not None]
        others = [i for i in range(width) if i not in columns]
        clock = find_clock(table.headed(header, columns))
        if len(columns) < len(labels):
            timed = [others[i] for i in clock.columns] if clock else []
            chosen = [i for i in range(width) if i not in timed]
            _check_order([header[i] for i in chosen], labels, named and bool(table.headers))
        else:
            chosen = columns
        if clock:
            times = (
                row_times(table.headed(header, columns), clock)
                if clock.stamped
                else table.numbers([others[clock.columns[0]]])[:, 0]
            )
            _check_steps(times, clock, dt)
        return table.numbers(chosen)


def _check_order(headings: list[str], labels: list[str], by_name: bool) -> None:
    """For columns that are taken as they come."""
    if len(headings) != len(labels):
        raise ValueError(f"it has {len(headings)} columns of values; expected {len(labels)}, for {', '.join(labels)}.")
    found = places(headings, labels)
    unnamed = len(labels) == 1 or headings == [str(i) for i in range(len(labels))]
    if (by_name and not unnamed) or any(place not in (None, i) for i, place in enumerate(found)):
        missing = labels[found.index(None)]
        raise ValueError(
            f"no column of {shown(headings)} is headed {missing}; head them {', '.join(labels)}, in any order."
        )


def _check_steps(times: Array, clock: Clock, dt: float | None) -> None:
    """Timestamps need only be evenly spaced, since dt may be in any unit."""
    gaps = np.diff(times)
    first = gaps[0] if gaps.size and gaps[0] > 0 else 1
    step = 1 if clock.counts else first if clock.stamped else dt or first
    if not np.allclose(gaps, step, rtol=0.02, atol=0):
        unit = " seconds" * clock.stamped
        raise ValueError(f"{clock.heading} does not rise by {step:g}{unit} in each row; give one row for each step.")
