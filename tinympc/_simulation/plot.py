"""Draws a simulation."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np

from .._base.arrays import Array
from .._base.names import label
from .._solution import Status

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_TALLEST = 6  # panels in a column
_FAR = 2  # a limit further from a signal than this many times its range would flatten it, and is left out of view
_DRIVERS = {
    "r": ("price of u", "u"), "q": ("price of x", "x"), "d": ("disturbance", "d"), "c": ("c", "x"),
    "load": ("load", "u"), "p": ("p", "p"),
}  # fmt: skip
_SHADES = {
    Status.MAX_ITER: "gold",
    Status.TIME_LIMIT: "orange",
    Status.INFEASIBLE: "tab:red",
    Status.NUMERICAL: "tab:purple",
}


def draw(run: Any, figure: Figure) -> Figure:
    """One panel for each output of a `Simulation`, one for each input, and one for each price or disturbance."""
    layout, ny, nu = run._layout, run.y.shape[1], run.u.shape[1]
    drivers = list((layout.drivers or {}).items())
    estimated = list((layout.estimated or {}).items())
    count = ny + nu + len(drivers) + len(estimated)
    columns = -(-count // _TALLEST)
    rows = -(-count // columns)
    figure.set_size_inches(3.5 + 4 * columns, 1 + 1.6 * rows)
    panels: list[Axes] = []
    for i in range(count):
        column, row = divmod(i, rows)
        panel = figure.add_subplot(rows, columns, row * columns + column + 1, sharex=panels[0] if panels else None)
        panels.append(panel)
        if i < ny:
            panel.plot(run.t, run.y[:, i], color="tab:blue")
            if layout.tracked is None or layout.tracked[i]:
                panel.step(run.t, run.reference[:, i], "--", where="post", color="0.2", linewidth=1, label="reference")
            if run.estimate is not None:
                _draw_estimate(panel, run, run.estimate[:, i], i)
            _finish(panel, run, label(layout.names, layout.letter, i), [side[..., i] for side in layout.y_limits])
        elif i >= count - len(estimated):
            place = i - count + len(estimated)
            entry, truth = estimated[place]
            panel.step(run.t, truth, where="post", color="tab:blue")
            _draw_estimate(panel, run, run.p_estimate[:, entry], ny + place)
            _finish(panel, run, label(None, "p", entry), [])
        elif i >= ny + nu:
            _draw_driver(panel, run, *drivers[i - ny - nu])
        else:
            panel.step(run.t, np.r_[run.u[:, i - ny], run.u[-1, i - ny]], where="post", color="tab:green")
            _finish(panel, run, label(layout.names, "u", i - ny), [side[..., i - ny] for side in layout.u_limits])
        if layout.tightened and i < ny + nu:
            _draw_tightened(panel, layout.tightened, *(("x", i) if i < ny else ("u", i - ny)))
        if row == rows - 1 or i == count - 1:
            panel.set_xlabel("time" if layout.timed else "step")
        else:
            panel.tick_params(labelbottom=False)

    keys = {text: key for panel in panels for key, text in zip(*panel.get_legend_handles_labels(), strict=True)}
    if keys:
        figure.legend(keys.values(), keys.keys(), loc="outside upper right", ncols=len(keys), frameon=False)
    figure.align_ylabels()
    return figure


def _draw_estimate(panel: Axes, run: Any, estimate: Array, column: int) -> None:
    """The band at first may be vast, so the view goes by its usual width."""
    times, width = run.t[:-1], 2 * run.deviation[:, column]
    panel.plot(times, estimate, color="tab:orange", linewidth=1, label="estimate")
    in_view, known = panel.dataLim.frozen(), np.isfinite(width)
    panel.fill_between(times, estimate - width, estimate + width, color="tab:orange", alpha=0.25, linewidth=0)
    panel.dataLim.set(in_view)
    if known.any():
        usual = np.minimum(width[known], np.median(width[known]))
        panel.update_datalim([(times[0], (estimate[known] - usual).min()), (times[0], (estimate[known] + usual).max())])


def _draw_tightened(panel: Axes, bounds: dict[str, Array], letter: str, i: int) -> None:
    low, high = panel.get_ylim()
    for bound in (bounds[f"{letter}_{side}"][i] for side in ("min", "max")):
        if low <= bound <= high:
            panel.axhline(bound, linestyle="-.", color="tab:orange", linewidth=1, label="tightened limit")


def _draw_driver(panel: Axes, run: Any, key: str, rows: Array) -> None:
    """A line for each entry that is not zero throughout."""
    (title, letter), names = _DRIVERS[key], run._layout.names
    entries = np.flatnonzero(rows.any(axis=0)).tolist()
    lines = [panel.step(run.t, rows[:, i], where="post", color=f"C{4 + k}")[0] for k, i in enumerate(entries)]
    if rows.shape[1] > 1:
        legend = panel.legend(lines, [f" {label(names, letter, i)}" for i in entries], frameon=False, fontsize="small")
        for text in legend.get_texts():
            text.set(parse_math=False, usetex=False)
    _finish(panel, run, label(names, "d", 0) if key == "d" and rows.shape[1] == 1 else title, [])


def _finish(panel: Axes, run: Any, name: str, limits: list[Array]) -> None:
    low, high = np.nan_to_num(panel.dataLim.intervaly, posinf=0, neginf=0)
    flat = high - low < 1e-12 * max(abs(low), abs(high), 1)
    reach = np.inf if flat else _FAR * (high - low)
    shown = [np.where((limit > low - reach) & (limit < high + reach), limit, np.nan) for limit in limits]
    near = [limit for limit in shown if not np.isnan(limit).all()]
    for limit in near:
        times = run.t if limit.ndim else run.t[[0, -1]]
        panel.step(times, np.broadcast_to(limit, len(times)), ":", where="post", color="tab:red", label="limit")
    if flat and not near:  # or its rounding would fill the panel
        panel.set_ylim(low - 1, high + 1)
    for status, shade in _SHADES.items():
        edges = np.flatnonzero(np.diff(np.r_[0, [ended == status for ended in run.status], 0]))
        for first, last in edges.reshape(-1, 2):
            panel.axvspan(run.t[first], run.t[last], color=shade, alpha=0.15, linewidth=0, label=str(status))
    panel.set_xlim(run.t[0], run.t[-1])
    panel.set_ylabel(name, parse_math=False, usetex=False)
    panel.ticklabel_format(axis="y", useOffset=False)
    panel.grid(alpha=0.25)
