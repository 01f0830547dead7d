"""From the file of a log to a problem file."""

from __future__ import annotations

import json
import math
from pathlib import Path
from typing import Any

import numpy as np

from .._base.clocks import find_clock
from .._base.labels import places
from .._identification import Fit, identify
from .._identification.frames import columns_of
from .table_file import naming, read_table

_HORIZONS = 20, 100  # the fewest and the most steps to plan after the dead time


def fit_log(path: Path, inputs: list[str], outputs: list[str], dt: float | None) -> Fit:
    """Of these columns."""
    with naming(path):
        names = [name.strip() for name in inputs + outputs]
        table = read_table(path, len(names))
        if not table.headers:
            raise ValueError("it has no header; put a line with the columns' names above the values.")
        header = max(table.headers[::-1], key=lambda row: sum(i is not None for i in places(row, names)))
        inputs, outputs = names[: len(inputs)], names[len(inputs) :]
        columns = [i for listed in columns_of(header, inputs, outputs) for i in listed]
        others, frame = [i for i in range(len(header)) if i not in columns], table.headed(header, columns)
        clock = find_clock(frame)
        frame = frame.iloc[:, clock.columns if clock else []].copy()
        if clock and not clock.stamped:
            frame[frame.columns[0]] = table.numbers([others[clock.columns[0]]], may_be_lost=True)[:, 0]
        for name, values in zip(names, table.numbers(columns, may_be_lost=True).T, strict=True):
            frame[name] = values
        return identify(frame, dt=dt, inputs=inputs, outputs=outputs)


def problem_text(fit: Fit) -> str:
    """A problem file in TOML, with comments on what to add."""
    lowest, highest = fit._log.u.min(axis=0), fit._log.u.max(axis=0)
    return f"""# A model fitted to a log. Each output's score, where 1 is perfect: {_listed(fit.score.round(3))}

# A row for each output, and in it an entry for each input.
num = {_listed(fit.num)}
den = {_listed(fit.den)}
delay = {_listed(fit.delay)}  # steps
dt = {_listed(fit.dt)}
names = {{ y = {_listed(fit.names["y"])}, u = {_listed(fit.names["u"])} }}

# The operating point, about which that is the model. All else is in the plant's real units.
y_op = {_listed(fit.y_op)}
u_op = {_listed(fit.u_op)}

horizon = {_horizon(fit)}  # steps to plan
# R_du = 1  # the weight on the inputs' changes, which by default comes from the plant

# The inputs have no limits yet. The log stayed within these:
# u_min = {_listed(lowest)}
# u_max = {_listed(highest)}

y_ref = {_listed(fit.y_op)}  # or a row for each step
"""


def _horizon(fit: Fit) -> int:
    """Past the longest dead time, by twice the slowest lag."""
    poles = np.abs(np.concatenate([np.roots(np.trim_zeros(bottom, "b")) for row in fit.den for bottom in row]))
    return math.ceil(float(fit.delay.max() + np.clip(2 / (fit.dt * poles.min(initial=np.inf)), *_HORIZONS)))


def _listed(value: Any) -> str:
    if isinstance(value, str):  # JSON's escapes are TOML's too, but for pairs of surrogates and the lack of one for DEL
        return json.dumps(value, ensure_ascii=False).replace("\x7f", "\\u007f")
    return f"[{', '.join(map(_listed, value))}]" if isinstance(value, list | np.ndarray) else f"{value:.10g}"
