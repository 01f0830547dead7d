"""Results as text: a table to read, or CSV or JSON for other programs."""

from __future__ import annotations

import csv
import io
import json
import math
import re
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .._base.names import Names, label
from .._controller import Margins

FORMATS = ("table", "json", "csv")


def render(form: str, summary: dict[str, Any], signals: dict[str, NDArray[Any]], names: Names) -> str:
    """The signals, each with a row for each step, and the summary wherever the format has room for it."""
    if form == "json":
        fields = summary | {name: rows.tolist() for name, rows in signals.items()} | ({"names": names} if names else {})
        return json.dumps({name: _finite(value) for name, value in fields.items()}, allow_nan=False)

    steps = max(len(rows) for rows in signals.values())
    columns: list[list[Any]] = [["step", *range(steps)]]
    for name, rows in signals.items():
        for i, column in enumerate(rows.reshape(len(rows), -1).T):
            columns.append(
                [label(names, name, i) if rows.ndim > 1 else name, *column.tolist(), *[""] * (steps - len(rows))]
            )
    if form == "csv":
        header, *lines = zip(*columns, strict=True)
        text = io.StringIO()
        # A spreadsheet would run a name that starts so as a formula, also after a semicolon if that is its delimiter.
        header = tuple(re.sub(r"""(^|;)(?=[\s"]*[=+@-])""", r"\1'", name) for name in header)
        csv.writer(text, lineterminator="\n").writerows([header, *lines])
        return text.getvalue().rstrip("\n")

    cells = np.array([list(map(_short, column)) for column in columns])
    aligned = [np.char.rjust(column, np.char.str_len(column).max()) for column in cells]
    heading = ", ".join(f"{name} {_short(value)}" for name, value in summary.items())
    return "\n".join([heading, "", *("  ".join(row).rstrip() for row in zip(*aligned, strict=True))])


def render_margins(margins: Margins) -> str:
    """A line for each."""
    slowest = f"slowest pole  {np.abs(margins.poles).max(initial=0):.4g}"
    if math.isinf(margins.sensitivity):
        return f"The loop is unstable on its own model.\n{slowest}"
    return (
        f"gain          {margins.gain[0]:.3g} to {margins.gain[1]:.3g} times the model's\n"
        f"phase         {margins.phase:.3g} degrees\n"
        f"delay         {margins.delay:.3g} steps\n"
        f"sensitivity   {margins.sensitivity:.3g}\n{slowest}"
    )


def _short(value: Any) -> str:
    return f"{value + 0.0:.6g}" if isinstance(value, float) else str(value)  # + 0.0 clears a -0.0


def _finite(value: Any) -> Any:
    """JSON has no NaN and no infinity, so they become null."""
    if isinstance(value, list):
        return [_finite(item) for item in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value
