"""Draws a simulation."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np

from .._base.arrays import Array
from .._solution import Status

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_TALLEST = 6  # panels in a column
_FAR = 2  # a limit further from a signal than this many times its range would flatten it, and is left out of view
_SHADES = {
    Status.MAX_ITER: "gold",
    Status.TIME_LIMIT: "orange",
    Status.INFEASIBLE: "tab:red",
    Status.NUMERICAL: "tab:purple",
}


def draw(run: Any, figure: Figure) -> Figure:
    """One panel for each output of a `Simulation`, and then one for each input."""
    layout, ny, nu = run._layout, run.y.shape[1], run.u.shape[1]
    columns = -(-(ny + nu) // _TALLEST)
    rows = -(-(ny + nu) // columns)
    figure.set_size_inches(3.5 + 4 * columns, 1 + 1.6 * rows)
    panels: list[Axes] = []
    for i in range(ny + nu):
        column, row = divmod(i, rows)
        panel = figure.add_subplot(rows, columns, row * columns + column + 1, sharex=panels[0] if panels else None)
        panels.append(panel)
        if i < ny:
            panel.plot(run.t, run.y[:, i], color="tab:blue")
            panel.step(run.t, run.reference[:, i], "--", where="post", color="0.2", linewidth=1, label="reference")
            _finish(panel, run, f"{layout.letter}[{i}]", np.array(layout.y_limits)[:, i])
        else:
            panel.step(run.t, np.r_[run.u[:, i - ny], run.u[-1, i - ny]], where="post", color="tab:green")
            _finish(panel, run, f"u[{i - ny}]", np.array(layout.u_limits)[:, i - ny])
        if row == rows - 1 or i == ny + nu - 1:
            panel.set_xlabel("time" if layout.timed else "step")
        else:
            panel.tick_params(labelbottom=False)

    keys = {label: key for panel in panels for key, label in zip(*panel.get_legend_handles_labels(), strict=True)}
    figure.legend(keys.values(), keys.keys(), loc="outside upper right", ncols=len(keys), frameon=False)
    figure.align_ylabels()
    return figure


def _finish(panel: Axes, run: Any, name: str, limits: Array) -> None:
    low, high = np.nan_to_num(panel.dataLim.intervaly, posinf=0, neginf=0)
    flat = high - low < 1e-12 * max(abs(low), abs(high), 1)
    reach = np.inf if flat else _FAR * (high - low)
    near = limits[(limits > low - reach) & (limits < high + reach)]
    for limit in near:
        panel.plot(run.t[[0, -1]], [limit, limit], ":", color="tab:red", label="limit")
    if flat and not near.size:  # or its rounding would fill the panel
        panel.set_ylim(low - 1, high + 1)
    for status, shade in _SHADES.items():
        edges = np.flatnonzero(np.diff(np.r_[0, [ended == status for ended in run.status], 0]))
        for first, last in edges.reshape(-1, 2):
            panel.axvspan(run.t[first], run.t[last], color=shade, alpha=0.15, linewidth=0, label=str(status))
    panel.set(xlim=run.t[[0, -1]], ylabel=name)
    panel.ticklabel_format(axis="y", useOffset=False)
    panel.grid(alpha=0.25)
