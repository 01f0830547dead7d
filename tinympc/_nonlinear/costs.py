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
    """A cost of (f - target)' weight (f - target) / 2, for f = function(x_k, u_k) at k = 0..N-1.

    With `states_only`, f is function(x_k) at k = 1..N. A function with one more argument is given p.
    `weight`, `target` and `stages` are as in `Output`. A `casadi.Function` is compiled.
    For a Python one, `jacobians` may return the derivatives, as in `Nonlinear`.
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
    """Any smooth cost: the scalar that `function` returns, which is otherwise as in `Residual`."""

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
