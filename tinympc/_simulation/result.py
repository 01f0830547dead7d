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
    """The signals of a simulated closed loop. Row k of each is for the time `t[k]`.

    Attributes:
        t: The times, (steps + 1,). Without a `dt` they count steps.
        x: The plant's states, (steps + 1, nx).
        y: All the outputs, without measurement noise, (steps + 1, ny). For a solver they are the states.
        reference: The reference for y, (steps + 1, ny).
        u: The controller's inputs, without any `load`, (steps, nu).
        status: The `Status` of each step.
        seconds: How long the controller took over each step.
        estimate: For an `OutputFeedback`, its estimate of x after each reading, (steps, nx). Otherwise None.
        p_estimate: The same for all of its parameters.
        deviation: The standard deviations that the estimator reports: of x, followed by the estimated parameters.
    """

    t: Array
    x: Array
    y: Array
    reference: Array
    u: Array
    status: NDArray[Any]
    seconds: Array
    _layout: Layout
    estimate: Array | None = None
    p_estimate: Array | None = None
    deviation: Array | None = None

    def plot(self) -> Figure:
        """Return a matplotlib figure of the run. Call its `savefig`, or `matplotlib.pyplot.show()`, next.

        It has a panel for each output and input, with its name, reference and bounds, and then for any linear costs,
        disturbances and loads. A bound far from its signal is left out of view. An estimate is drawn over the true
        value, in a band of two standard deviations. Steps that did not end "solved" are shaded.
        """
        from .plot import draw

        return draw(self, new_figure())

    def __repr__(self) -> str:
        return f"<Simulation of {len(self.u)} steps: {tally(self.status)}>"
