"""Costs that are not quadratic, and their checks."""

from __future__ import annotations

from collections.abc import Callable, Iterable
from dataclasses import KW_ONLY, dataclass, replace
from typing import Any, NamedTuple

from numpy.typing import ArrayLike

from .._base.arrays import shown
from .._base.indices import check_stages
from .._base.reprs import as_call
from .._constraints import Indices, Output
from .._problem import fields
from .._problem.limits import check_cost
from .binding import Setting, bind
from .functions import COST, RESIDUAL, Function


@dataclass(frozen=True, eq=False)
class Residual:
    """The least-squares cost (f - target)' weight (f - target) / 2 on a nonlinear f, for `NonlinearSolver`.

    Args:
        function: Returns f = function(x_k, u_k), for k = 0..N-1. With one more argument it is also given the parameters
            p. It is a Python function or a `casadi.Function`, which is compiled.
        weight: A positive semidefinite matrix. A scalar or a vector is its diagonal.
        target: The reference for f.
        states_only: Whether f is function(x_k), for k = 1..N.
        stages: As for `Linear`.
        jacobians: As for `Nonlinear`.
    """

    function: Callable[..., ArrayLike]
    weight: ArrayLike = 1
    target: ArrayLike = 0
    _: KW_ONLY
    states_only: bool = False
    stages: Indices | None = None
    jacobians: Callable[..., Any] | None = None

    __repr__ = as_call


@dataclass(frozen=True, eq=False)
class Cost:
    """A general smooth cost, for `NonlinearSolver`. For a sum of squares, `Residual` converges more reliably.

    Args:
        function: Returns the cost of one stage as a scalar. It is called like that of a `Residual`.
        states_only, stages: As for `Residual`.
    """

    function: Callable[..., ArrayLike]
    _: KW_ONLY
    states_only: bool = False
    stages: Indices | None = None

    __repr__ = as_call


Term = Output | Residual | Cost


class CheckedCost(NamedTuple):
    """A cost whose arrays are checked, with its function unless it is an `Output`."""

    cost: Term
    function: Function | None = None


def check_terms(costs: Any, setting: Setting) -> tuple[CheckedCost, ...]:
    """As `check_costs`, for all three kinds."""
    costs = [costs] if isinstance(costs, Term) else costs
    if not isinstance(costs, Iterable) or isinstance(costs, str | bytes):
        raise TypeError(f"costs is {shown(costs)}; expected a list, such as [tinympc.Residual(...)].")
    return tuple(_check(f"costs[{i}]", cost, setting) for i, cost in enumerate(costs))


def _check(name: str, cost: Any, setting: Setting) -> CheckedCost:
    if isinstance(cost, Output):
        return CheckedCost(check_cost(name, cost, setting.sizes))
    if not isinstance(cost, Residual | Cost):
        raise TypeError(f"{name} is {shown(cost)}; expected a tinympc.Residual, Cost or Output.")
    stages = check_stages(f"{name}.stages", cost.stages, setting.sizes.N)
    if isinstance(cost, Cost):
        function = bind(name, cost, setting, COST, stages, 1)
        if function.size != 1:
            raise ValueError(
                f"{name}.function returns {function.size} values; expected one. For squares, use Residual."
            )
        return CheckedCost(replace(cost, stages=stages), function)
    function = bind(name, cost, setting, RESIDUAL, stages, None, cost.jacobians)
    arrays: dict[str, Any] = {
        key: fields.in_problem(
            f"{name}.{key}",
            fields.FIELDS[f"cost_{key}"]._replace(on_inputs=bool(function.nu)),
            getattr(cost, key),
            setting.sizes,
            function.size,
            "residual",
        )
        for key in ("weight", "target")
    }
    return CheckedCost(replace(cost, stages=stages, **arrays), replace(function, **arrays))
