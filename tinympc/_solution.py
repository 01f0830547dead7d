"""What a solve returns or raises."""

from __future__ import annotations

from collections import Counter
from dataclasses import dataclass
from enum import Enum
from typing import Any, NamedTuple

from ._base.arrays import Array
from ._base.reprs import short


class Status(str, Enum):
    """How a solve ended. Each member equals its name in lower case, so `status == "solved"` works.

    Attributes:
        SOLVED: The optimum of the problem as stated, with every constraint checked.
        INFEASIBLE: No inputs can keep the hard constraints. The plan keeps the input constraints, and violates the
            others as little as it can.
        MAX_ITER: Stopped at `max_iter`. The plan keeps the hard input constraints, but perhaps not the others.
        NUMERICAL: Overflow, or rounding errors too large to verify an answer.
        TIME_LIMIT: Stopped at `time_limit`, and otherwise like "max_iter".
        UNBOUNDED: The cost has no minimum. The plan keeps the constraints, and lies far along a direction in which the
            cost keeps falling.
    """

    SOLVED = "solved"
    INFEASIBLE = "infeasible"
    MAX_ITER = "max_iter"
    NUMERICAL = "numerical"
    TIME_LIMIT = "time_limit"
    UNBOUNDED = "unbounded"

    def __str__(self) -> str:
        return self.value


class Residuals(NamedTuple):
    """How far a plan is from the optimality conditions.

    Attributes:
        primal: The largest violation of a hard constraint, in that constraint's units.
        dual: The size of the Lagrangian's gradient, relative to the constraints' part of that gradient.
    """

    primal: Any
    dual: Any


class Multipliers(NamedTuple):
    """A plan's Lagrange multipliers. Row k of each array is for u_k and x_{k+1}.

    A multiplier is the fall in cost for each unit by which its bound is raised. So it is positive at an upper bound,
    negative at a lower one, and zero where the constraint is not active.

    Attributes:
        x: Those of `x_min` and `x_max`, (N, nx).
        u: Those of `u_min` and `u_max`, (N, nu).
        du: Those of `du_min` and `du_max`, (N, nu).
        constraints: An array for each item of `constraints`: (N, rows) for a `Linear`, (N, entries of v) for a `Cone`
            or a `Ball`, and (N, size) for a `Nonlinear`.
    """

    x: Array
    u: Array
    du: Array
    constraints: tuple[Array, ...]

    def __repr__(self) -> str:
        constraints = ", ".join(map(short, self.constraints))
        return f"Multipliers(x={short(self.x)}, u={short(self.u)}, du={short(self.du)}, constraints=[{constraints}])"


class _Explained:
    """Keeps a solution's explanation apart from its fields, which are all that `vars` and `dataclasses` see.

    A solve only takes notes: a function, and the arguments from which it makes the explanation if anyone asks.
    """

    __slots__ = ("_explanation", "_notes")
    _explanation: Any
    _notes: tuple[Any, ...]

    def _explained(self) -> Any:
        if not hasattr(self, "_explanation") and hasattr(self, "_notes"):
            explain, *notes = self._notes
            object.__setattr__(self, "_explanation", explain(*notes))
        return getattr(self, "_explanation", None)

    def _ask(self, question: str) -> Any:
        return getattr(self._explained(), question, None)

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | ({"_explanation": self._explained()} if self._explained() else {})

    def __setstate__(self, state: dict[str, Any]) -> None:
        for name, value in state.items():
            object.__setattr__(self, name, value)


@dataclass(frozen=True, eq=False)
class Solution(_Explained):
    """The plan that a solve found. From `solve_batch`, every field has a leading axis.

    The properties are computed when first read. They are None where the solver that made the plan does not provide
    them.

    Attributes:
        u0: The input to apply now, (nu,).
        u: The inputs u_0..u_{N-1}, (N, nu).
        x: The states x_0..x_N, (N + 1, nx).
        cost: The plan's cost, with the linear costs and the penalties on soft constraints.
        status: How the solve ended, as a `Status`.
        iterations: Active-set changes, Newton steps and ADMM iterations together. Zero if the unconstrained optimum
            keeps the constraints.
        residuals: The `primal` and the `dual` residual, as `Residuals`.
        methods: The names of the methods that ran, in order. Empty if the unconstrained optimum keeps the constraints.
        gap: With on/off decisions, (cost - bound) / |cost| for the best lower bound that the search has proved. It may
            be inf.
    """

    u0: Array
    u: Array
    x: Array
    cost: Any
    status: Any
    iterations: Any
    residuals: Residuals
    methods: Any = ()
    gap: Any = 0.0

    @property
    def multipliers(self) -> Any:
        """The Lagrange multipliers, as `Multipliers`. They are NaN if the solve failed, and estimates on "max_iter"."""
        return self._ask("multipliers")

    @property
    def gains(self) -> Any:
        """The derivative of each u_k with respect to x_k, while the same constraints stay active: (N, nu, nx).

        It is NaN if the solve failed, and None with on/off decisions, a `Peak` or a guarantee.
        """
        return self._ask("gains")

    @property
    def active(self) -> Any:
        """The constraints with a nonzero multiplier and their steps, as in {"u_max[0]": [0, 1]}.

        It is empty if the solve failed. A batch has a list of these.
        """
        return self._ask("active")

    @property
    def conflict(self) -> Any:
        """Hard constraints that cannot all be kept, listed as in `active`. Empty unless the status is "infeasible"."""
        return self._ask("conflict")

    @property
    def message(self) -> Any:
        """What the status means for this problem, and what to do about it. A batch has a list of these."""
        return self._ask("message")

    def __repr__(self) -> str:
        if not isinstance(self.status, str):
            return f"<Solution of {len(self.status)} problems: {tally(self.status)}>"
        return f"<Solution {self.status}: u0 {short(self.u0)}, cost {short(self.cost)}, {self.iterations} iterations>"


def tally(statuses: Any) -> str:
    """As in "9 solved, 1 infeasible"."""
    return ", ".join(f"{count} {status}" for status, count in Counter(statuses).items())


def explained(solution: Solution, explanation: Any) -> Solution:
    """`solution`, which from now on has the answers of `explanation` as its properties."""
    object.__setattr__(solution, "_explanation", explanation)
    return solution


MEANINGS = {
    Status.SOLVED: "the plan is the optimum.",
    Status.INFEASIBLE: "no inputs can keep the hard limits from this state. "
    "Soften the limits that may give way, or widen them.",
    Status.MAX_ITER: "the iteration cap came first, so limits other than the inputs' may not hold. Raise max_iter.",
    Status.NUMERICAL: "the numbers overflowed, or rounding grew too large to vouch for an answer. "
    "Check the size of x0, and that Q weighs every unstable mode.",
    Status.TIME_LIMIT: "the time limit came first, so limits other than the inputs' may not hold. Raise time_limit.",
    Status.UNBOUNDED: "the cost has no least value, since q or r rewards a move that nothing stops. "
    "Check their signs, and give that move a limit or a weight.",
}


class SolveError(RuntimeError):
    """Raised by `step` when it has no input to return. Its text is the solution's `message`.

    Args:
        solution: The failed solve, which is kept as `error.solution`. It has the status, the best plan found and any
            `conflict`.
    """

    _subject = "The step"

    def __init__(self, solution: Solution) -> None:
        super().__init__(solution)
        self.solution = solution

    def __str__(self) -> str:
        status = self.solution.status
        return f'{self._subject} ended "{status}": {self.solution.message or MEANINGS.get(status, "see its solution.")}'
