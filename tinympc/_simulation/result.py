"""What a simulation returns."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, NamedTuple

from numpy.typing import NDArray

from .._base.arrays import Array
from .._base.figures import new_figure
from .._base.names import Names
from .._solution import tally

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class Layout(NamedTuple):
    """What a plot needs beside the signals."""

    letter: str
    """What the controller reads: "x" or "y"."""
    timed: bool
    """Whether t is time, or only counts steps."""
    y_limits: tuple[Array, Array]
    """The lower and the upper: each for all times, or with a row for each."""
    u_limits: tuple[Array, Array]
    names: Names | None = None
    tracked: list[bool] | None = None
    """Whether each output's reference has a weight."""
    drivers: dict[str, Array] | None = None
    """The prices and the disturbances, by their keywords, with a row for each time."""
    tightened: dict[str, Array] | None = None
    """Under a disturbance: the bounds that a plan's last stage keeps, by their keywords."""
    estimated: dict[int, Array] | None = None
    """The true value of each estimated parameter at each time, by its place in p."""


@dataclass(frozen=True, eq=False, repr=False)
class Simulation:
    """A closed loop's signals. Row k of each is for the time `t[k]`."""

    t: Array
    """The times, (steps + 1,). Without a `dt` they count steps."""
    x: Array
    """The plant's states, (steps + 1, nx)."""
    y: Array
    """All the outputs, before measurement noise: (steps + 1, ny). For a `Solver`, the states."""
    reference: Array
    """What y should be, (steps + 1, ny)."""
    u: Array
    """The inputs, (steps, nu)."""
    status: NDArray[Any]
    """The `Status` of each step."""
    seconds: Array
    """How long the controller took over each step."""
    _layout: Layout
    estimate: Array | None = None
    """For an `OutputFeedback`: its x after each reading, (steps, nx)."""
    p_estimate: Array | None = None
    """Likewise all of its p."""
    deviation: Array | None = None
    """The standard deviations that it claims: of x, and then of the estimated parameters."""

    def plot(self) -> Figure:
        """Draw each output and input with its reference and limits, then any prices and disturbances, in a figure.

        An estimate is drawn over the truth, in a band of two standard deviations.
        Steps that did not end "solved" are shaded. Call `matplotlib.pyplot.show()` or the figure's `savefig` next.
        """
        from .plot import draw

        return draw(self, new_figure())

    def __repr__(self) -> str:
        return f"<Simulation of {len(self.u)} steps: {tally(self.status)}>"
