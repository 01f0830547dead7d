"""What a solve returns or raises."""

from __future__ import annotations

from collections import Counter
from dataclasses import dataclass
from enum import Enum
from typing import Any, NamedTuple

from ._base.arrays import Array
from ._base.reprs import short


class Status(str, Enum):
    """How a solve ended. Each member equals its string, so `status == "solved"` works."""

    SOLVED = "solved"
    """The optimum of the problem as stated, with every limit checked."""
    INFEASIBLE = "infeasible"
    """No inputs can keep the hard limits. The plan keeps the input limits, and breaks the others least."""
    MAX_ITER = "max_iter"
    """Stopped at the iteration cap. The inputs keep their own hard limits; other limits may not hold."""
    NUMERICAL = "numerical"
    """Overflow, or rounding too large to vouch for the answer."""
    TIME_LIMIT = "time_limit"
    """Stopped at the time limit, and otherwise as "max_iter"."""
    UNBOUNDED = "unbounded"
    """The cost has no least value. The plan keeps the limits, and lies far along a way down."""

    def __str__(self) -> str:
        return self.value


class Residuals(NamedTuple):
    """How far a plan is from the optimality conditions."""

    primal: Any
    """The largest breach of a hard limit, in that limit's units."""
    dual: Any
    """The gradient of the Lagrangian, as a share of the force that the limits exert."""


class Multipliers(NamedTuple):
    """By how much the cost would fall for each unit that a limited quantity could rise. Row k is for u_k and x_{k+1}.

    So a multiplier is positive at an upper bound, negative at a lower one, and zero where no limit acts.
    """

    x: Array
    """Of `x_min` and `x_max`, (N, nx)."""
    u: Array
    """Of `u_min` and `u_max`, (N, nu)."""
    du: Array
    """Of `du_min` and `du_max`, (N, nu)."""
    constraints: tuple[Array, ...]
    """For each constraint: (N, rows) of a `Linear`, or (N, entries of v) of a `Cone` or a `Ball`."""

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
    """A plan over the horizon. From `solve_batch`, every field is an array with a leading axis.

    The properties are worked out when first read. They are None for a solution that no `Solver` made.
    """

    u0: Array
    """The input to apply now, (nu,)."""
    u: Array
    """The inputs, (N, nu)."""
    x: Array
    """The states from x0 on, (N + 1, nx)."""
    cost: Any
    """The stated cost of the plan, prices and soft limits included."""
    status: Any
    """A `Status`."""
    iterations: Any
    """Changes of the active set, Newton steps and ADMM iterations together. Zero if no limit was in the way."""
    residuals: Residuals
    methods: Any = ()
    """The names of the methods that ran, in order. Empty if no limit was in the way."""
    gap: Any = 0.0
    """(cost - bound) / |cost|, for a bound that no plan costs less than; or inf. See `Solver`'s `gap`."""

    @property
    def multipliers(self) -> Any:
        """The limits' Lagrange multipliers: `x`, `u`, `du` and `constraints`. NaN if the solve failed."""
        return self._ask("multipliers")

    @property
    def gains(self) -> Any:
        """How each u_k changes with x_k while the active limits stay active, (N, nu, nx). NaN if the solve failed.

        None with decisions, a peak or a guarantee.
        """
        return self._ask("gains")

    @property
    def active(self) -> Any:
        """The limits that hold the plan back, with their steps, as in {"u_max[0]": [0, 1]}. A list for a batch."""
        return self._ask("active")

    @property
    def conflict(self) -> Any:
        """Hard limits that cannot all be kept, in the form of `active`. Empty unless the status is "infeasible"."""
        return self._ask("conflict")

    @property
    def message(self) -> Any:
        """What the status means here, and what to do about it. A list for a batch."""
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
    """`Solver.step` has no input to give. `solution` holds the status, the best plan found and any `conflict`."""

    _subject = "The step"

    def __init__(self, solution: Solution) -> None:
        super().__init__(solution)
        self.solution = solution

    def __str__(self) -> str:
        status = self.solution.status
        return f'{self._subject} ended "{status}": {self.solution.message or MEANINGS.get(status, "see its solution.")}'
