"""What `identify` returns."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np
import scipy.signal
from numpy.typing import ArrayLike

from .._base import arrays, pickling
from .._base.arrays import Array
from .._base.figures import new_figure
from .._base.labels import by_name
from .._base.names import Names, check_names, counted
from .._base.reprs import short
from .._controller import Controller
from .._controller.plant import check_disturbances, sample
from .._controller.systems import from_fractions
from .log import Log, held, samples

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class Fit:
    """The model that `identify` found. It holds its log, and can be pickled.

    Attributes:
        system: The continuous-time model about the operating point, as a `scipy.signal.StateSpace`.
        num, den: The same as transfer functions. Entry (i, j) is the polynomial from input j to output i, highest power
            first.
        delay: The dead times in steps, outputs by inputs.
        dt: The time between samples.
        y_op, u_op: The operating point: where the plant seems to have rested before the log began.
        names: The names of a DataFrame's columns, under "u" and "y".
        score: For each output, 1 - |error| / |y - mean| over the log. 1 is a perfect fit, and noise alone lowers it.
    """

    def __init__(self, fractions: Any, delay: Any, y_op: Any, u_op: Any, log: Log, fitted: Any) -> None:
        self.num: list[list[list[float]]] = [[list(map(float, top)) for top, _ in row] for row in fractions]
        self.den: list[list[list[float]]] = [[list(map(float, bottom)) for _, bottom in row] for row in fractions]
        self.delay: Array = np.array(delay)
        self.y_op: Array = np.array(y_op)
        self.u_op: Array = np.array(u_op)
        self.dt: float = log.dt
        self.names: Names = log.names
        self._log, self._fitted, self._fractions = log, np.array(fitted), fractions
        self._system = from_fractions("the fit", fractions, True, log.dt)
        self.system: Any = scipy.signal.StateSpace(*self._system[:4])
        y = np.where(np.isnan(self._fitted), np.nan, log.y)
        self.score: Array = 1 - np.sqrt(np.nanmean((y - self._fitted) ** 2, axis=0)) / np.nanstd(y, axis=0)

    def predict(self, u: ArrayLike) -> Array:
        """Simulate the model from rest at the operating point, and return the outputs, (rows, ny).

        Args:
            u: The inputs, with a row for each step.
        """
        rows, nu = samples("u", by_name("u", u, self.names)), len(self.u_op)
        if rows.shape[1] != nu or not len(rows):
            raise ValueError(f"u has shape {np.shape(u)}; expected (rows, {nu}), with a row for each step.")
        plant = sample(self._system, self.delay, [])
        moves = arrays.real("u", held(rows)) - self.u_op
        return plant.respond(np.zeros(len(plant.A)), np.zeros((plant.depth, nu)), moves)[1] + self.y_op

    def controller(self, horizon: int, **arguments: Any) -> Controller:
        """Return a `Controller` for this model, with its dead times, operating point and names.

        Args:
            horizon: The number of steps to plan.
            **arguments: Further arguments of `Controller`. `disturbances` lists the logged inputs that are measured but
                cannot be set.
        """
        measured = check_disturbances(arguments.get("disturbances"), self._system)
        moved = [j for j in range(len(self.u_op)) if j not in measured]
        own: dict[str, Any] = dict(dt=self.dt, y_op=self.y_op, u_op=self.u_op[moved], d_op=self.u_op[measured])
        own["delay"] = self.delay * self.dt / arrays.number("dt", arguments.get("dt") or self.dt)
        counts = dict(x=len(self._system.A), u=len(moved), y=len(self.y_op), d=len(measured))
        names = dict(self.names)
        for letter, ports in (("u", moved), ("d", measured)):
            names |= {letter: [self.names["u"][j] for j in ports]} if self.names and ports else {}
        own["names"] = names | check_names(arguments.pop("names", None), counts)
        return Controller(self.system, horizon, **own | {k: v for k, v in arguments.items() if v is not None})

    def plot(self) -> Figure:
        """Draw each logged output with its fit, and each input, and return the matplotlib figure."""
        log, (ny, nu), figure = self._log, self.delay.shape, new_figure()
        figure.set_size_inches(7.5, 1 + 1.6 * (ny + nu))
        panels, t = figure.subplots(ny + nu, sharex=True), self.dt * np.arange(len(log.u))
        for i in range(ny):
            panels[i].plot(t, log.y[:, i], ".", color="0.6", markersize=2, label="log")
            panels[i].plot(t, self._fitted[:, i], color="tab:blue", label=f"fit, score {self.score[i]:.2f}")
            panels[i].legend(loc="lower right", frameon=False)
        for j in range(nu):
            panels[ny + j].step(t, log.u[:, j], where="post", color="tab:green")
        names = [log.name(letter, i) for letter, count in (("y", ny), ("u", nu)) for i in range(count)]
        for panel, name in zip(panels, names, strict=True):
            panel.set_ylabel(name, parse_math=False, usetex=False)
            panel.grid(alpha=0.25)
        panels[-1].set_xlabel("time")
        return figure

    def __repr__(self) -> str:
        signals = (counted(self.names, letter, count) for letter, count in zip("yu", self.delay.shape, strict=True))
        return f"<Fit: {', '.join(signals)}, dt {self.dt:g}, score {short(self.score.round(3))}>"

    def __reduce__(self) -> Any:
        stated = dict(fractions=self._fractions, delay=self.delay, y_op=self.y_op, u_op=self.u_op, fitted=self._fitted)
        ours = (*stated, "num", "den", "dt", "names", "system", "score", "_log", "_fitted", "_fractions", "_system")
        return pickling.reduce(self, ours, keywords=stated, log=self._log)

    def __setstate__(self, state: dict[str, Any]) -> None:
        pickling.begin_restoring(self, state)
        u, y, dt, names = state["log"]
        Fit.__init__(self, **state["keywords"], log=Log(np.array(u), np.array(y), dt, names))
