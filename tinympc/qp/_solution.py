"""What the QP solvers return."""

from __future__ import annotations

from dataclasses import dataclass
from enum import Enum

from .._base.arrays import Array
from .._base.reprs import short


class Status(str, Enum):
    """How a solve ended. Each member equals its string, and so the `tinympc.Status` of the same name."""

    SOLVED = "solved"
    """The optimum, with the optimality conditions checked."""
    INFEASIBLE = "infeasible"
    """No x keeps the rows. `y` weighs the rows that conflict."""
    UNBOUNDED = "unbounded"
    """The rows can be kept, and the cost falls for ever in the direction `x`."""
    MAX_ITER = "max_iter"
    """Stopped at the iteration cap, with the best point so far."""
    TIME_LIMIT = "time_limit"
    """Stopped at the time limit, with the best point so far."""
    NUMERICAL = "numerical"
    """Overflow, or rounding too large to vouch for an answer."""
    INSIDE = "inside"
    """From `closest_point` only: the position is in the hull, or on it."""

    def __str__(self) -> str:
        return self.value


@dataclass(frozen=True, eq=False)
class Solution:
    """The answer to a quadratic program."""

    x: Array
    """The variables, (n,)."""
    y: Array
    """The multipliers, (m,), with Px + q + A'y = 0: positive at an upper bound, and negative at a lower one."""
    cost: float
    """x'Px/2 + q'x. It is inf for an infeasible problem, and -inf for an unbounded one."""
    status: Status
    """How the solve ended."""
    iterations: int = 0
    """ADMM iterations and Newton steps. Zero if a direct method gave the answer, or the start was already optimal."""

    def __repr__(self) -> str:
        return f"<qp.Solution {self.status}: x {short(self.x)}, cost {short(self.cost)}, {self.iterations} iterations>"


@dataclass(frozen=True, eq=False)
class ClosestPoint:
    """The point of a convex hull that is nearest to a position."""

    x: Array
    """The nearest point, which is the position itself if that is inside."""
    y: Array
    """A weight for each of the hull's points: zero or more, with a sum of one, and `y @ points` is `x`."""
    distance: float
    """From the position to `x`."""
    status: Status
    """One of "solved", "inside" and "numerical"."""

    @property
    def cost(self) -> float:
        """Half the square of the distance."""
        return self.distance * self.distance / 2

    def __repr__(self) -> str:
        return f"<qp.ClosestPoint {self.status}: x {short(self.x)}, distance {short(self.distance)}>"
