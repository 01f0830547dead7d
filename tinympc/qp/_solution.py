"""What the QP solvers return."""

from __future__ import annotations

from dataclasses import dataclass
from enum import Enum

from .._base.arrays import Array
from .._base.reprs import short


class Status(str, Enum):
    """How a solve ended. Each member equals its name in lower case, and so the `tinympc.Status` of the same name.

    Attributes:
        SOLVED: The optimum, with the optimality conditions checked.
        INFEASIBLE: No x keeps the constraints. The nonzero entries of `y` mark the rows that conflict.
        UNBOUNDED: The constraints can be kept, and the cost falls without end in the direction `x`.
        MAX_ITER: Stopped at `max_iter`, with the best point so far.
        TIME_LIMIT: Stopped at `time_limit`, with the best point so far.
        NUMERICAL: Overflow, or rounding errors too large to verify an answer.
        INSIDE: From `closest_point` only: the position is in the hull, or on it.
    """

    SOLVED = "solved"
    INFEASIBLE = "infeasible"
    UNBOUNDED = "unbounded"
    MAX_ITER = "max_iter"
    TIME_LIMIT = "time_limit"
    NUMERICAL = "numerical"
    INSIDE = "inside"

    def __str__(self) -> str:
        return self.value


@dataclass(frozen=True, eq=False)
class Solution:
    """The answer to a quadratic program.

    Attributes:
        x: The variables, (n,).
        y: The multipliers, (m,), with Px + q + A'y = 0. They are positive at an upper bound, and negative at a lower
            one.
        cost: x'Px/2 + q'x. It is inf for an infeasible problem, and -inf for an unbounded one.
        status: How the solve ended, as a `qp.Status`.
        iterations: ADMM iterations and Newton steps. Zero if a direct method gave the answer, or the start was already
            optimal.
    """

    x: Array
    y: Array
    cost: float
    status: Status
    iterations: int = 0

    def __repr__(self) -> str:
        return f"<qp.Solution {self.status}: x {short(self.x)}, cost {short(self.cost)}, {self.iterations} iterations>"


@dataclass(frozen=True, eq=False)
class ClosestPoint:
    """The point of a convex hull that is nearest to a position.

    Attributes:
        x: The nearest point, which is the position itself if that is inside the hull.
        y: A weight for each of the hull's points, such that `y @ points` is `x`. They are zero or more, and sum to one.
        distance: The distance from the position to `x`.
        status: "solved", "inside" or "numerical".
    """

    x: Array
    y: Array
    distance: float
    status: Status

    @property
    def cost(self) -> float:
        """Half the square of the distance."""
        return self.distance * self.distance / 2

    def __repr__(self) -> str:
        return f"<qp.ClosestPoint {self.status}: x {short(self.x)}, distance {short(self.distance)}>"
