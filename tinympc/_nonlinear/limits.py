"""Limits that are not linear: their checks, and each as a function with bounds."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

from .._base import arrays
from .._base.arrays import shown
from .._base.indices import check_stages
from .._base.reprs import as_call
from .._base.sizes import Sizes
from .._constraints import Ball, Cone, Indices, Linear
from .._problem.limits import check_constraint
from .binding import Setting, bind, counted
from .functions import LIMIT, Function


@dataclass(frozen=True, eq=False)
class Obstacle:
    """The constraint |v - center| >= radius on x_1..x_N, for `NonlinearSolver`.

    Args:
        states: The indices of the states that make up the position v.
        center: The obstacle's centre. For one that moves, give a row for each stage.
        radius: The distance to keep: one number, or one for each stage.
        soft, price: As for `Linear`. The violation is the depth by which v enters the obstacle.
        stages: As for `Linear`.
    """

    states: Sequence[int] | NDArray[np.integer[Any]]
    center: ArrayLike
    radius: ArrayLike
    soft: ArrayLike | None = None
    price: ArrayLike | None = None
    stages: Indices | None = None

    __repr__ = as_call


@dataclass(frozen=True, eq=False)
class Nonlinear:
    """The constraint lower <= f <= upper on a nonlinear f, for `NonlinearSolver`.

    Args:
        function: Returns f = function(x_k, u_k), for k = 0..N-1. With one more argument it is also given the parameters
            p. It is a Python function or a `casadi.Function`, which is compiled.
        lower, upper, soft, price, stages: As for `Linear`.
        size: How many values a Python function returns.
        states_only: Whether f is function(x_k), for k = 1..N. A `casadi.Function` needs it only if its arguments are
            (x, p).
        jacobians: For a Python function, one with the same arguments that returns the derivatives with respect to x and
            u, or with `states_only`, to x alone. By default they are found by finite differences.
    """

    function: Callable[..., ArrayLike]
    lower: ArrayLike | None = None
    upper: ArrayLike | None = None
    soft: ArrayLike | None = None
    size: int = 1
    states_only: bool = False
    jacobians: Callable[..., Any] | None = None
    price: ArrayLike | None = None
    stages: Indices | None = None

    __repr__ = as_call


Limit = Linear | Cone | Ball | Obstacle | Nonlinear


class Checked(NamedTuple):
    """A constraint whose arrays are checked, and the rows that stand for it. A function fills in their matrices."""

    constraint: Limit
    rows: Linear
    function: Function | None = None


def check_limits(constraints: Any, setting: Setting) -> tuple[Checked, ...]:
    """As `check_constraints`, for all five kinds."""
    if isinstance(constraints, Limit):
        constraints = [constraints]
    if not isinstance(constraints, Iterable) or isinstance(constraints, str | bytes):
        raise TypeError(f"constraints is {shown(constraints)}; expected a list, such as [tinympc.Obstacle(...)].")
    return tuple(_check(f"constraints[{i}]", constraint, setting) for i, constraint in enumerate(constraints))


def _check(name: str, constraint: Any, setting: Setting) -> Checked:
    sizes = setting.sizes
    if isinstance(constraint, Obstacle):
        return _check_obstacle(name, constraint, sizes)
    if isinstance(constraint, Nonlinear):
        return _check_nonlinear(name, constraint, setting)
    if not isinstance(constraint, Limit):
        raise TypeError(f"{name} is {shown(constraint)}; expected a tinympc.Linear, Cone, Ball, Obstacle or Nonlinear.")
    checked: Any = check_constraint(name, constraint, sizes)
    if isinstance(checked, Linear):
        return Checked(checked, checked)
    _refuse_linear_only(name, checked)
    function = _distance(name, checked, sizes)
    return Checked(checked, _rows(function, sizes, None, getattr(checked, "radius", 0), checked), function)


def _refuse_linear_only(name: str, limit: Any) -> None:
    given = {"C": limit.C is not None, "D": limit.D is not None}
    if isinstance(limit, Cone):
        given |= {key: bool(np.isfinite(getattr(limit, key)).any()) for key in ("soft", "price")} | {
            "offset": bool(np.any(limit.offset))
        }
    for key in filter(given.get, given):
        raise ValueError(
            f"{name}.{key} is for a linear Solver; for a NonlinearSolver, state that limit as a Nonlinear."
        )


def _check_obstacle(name: str, obstacle: Obstacle, sizes: Sizes) -> Checked:
    if obstacle.states is None:
        raise TypeError(f"{name}.states is None; expected a list of indices, such as [0, 1].")
    ball: Any = check_constraint(
        name, Ball(obstacle.states, None, obstacle.radius, obstacle.center, stages=obstacle.stages), sizes
    )
    if np.isinf(ball.radius).any():
        raise ValueError(f"{name}.radius is inf, which leaves nowhere to go; a radius of zero is no obstacle.")
    function = _distance(name, ball, sizes)
    rows = _rows(function, sizes, np.where(ball.radius > 0, ball.radius, -np.inf), None, obstacle)
    return Checked(Obstacle(ball.states, ball.center, ball.radius, rows.soft, rows.price, rows.stages), rows, function)


def _check_nonlinear(name: str, limit: Nonlinear, setting: Setting) -> Checked:
    if limit.lower is None and limit.upper is None:
        raise ValueError(f"{name} has neither lower nor upper; for function(x, u) <= 0, give upper=0.")
    stages, size = (
        check_stages(f"{name}.stages", limit.stages, setting.sizes.N),
        arrays.integer(f"{name}.size", limit.size, 1),
    )
    function = bind(name, limit, setting, LIMIT, stages, size, limit.jacobians)
    rows = _rows(function, setting.sizes, limit.lower, limit.upper, limit)
    checked = {key: getattr(rows, key) for key in ("lower", "upper", "soft", "price", "stages")}
    return Checked(replace(limit, **checked), rows, function)


def _rows(function: Function, sizes: Sizes, lower: Any, upper: Any, owner: Any) -> Linear:
    """Zeros for each stage, within checked bounds, and with the owner's ways to give."""
    C, D = (np.zeros((sizes.N, function.size, width)) if width else None for width in (function.nx, function.nu))
    rows: Any = check_constraint(
        function.name, Linear(C, D, lower, upper, owner.soft, owner.price, owner.stages), sizes
    )
    return rows  # type: ignore[no-any-return]


def _distance(name: str, round_: Any, sizes: Sizes) -> Function:
    """With the table that distance.c describes."""
    on_states = round_.states is not None
    columns = np.asarray(round_.states) if on_states else np.asarray(round_.inputs) + sizes.nx
    if isinstance(round_, Cone):
        stages = np.pad(np.asarray(round_.slope), ((0, 0), (len(columns) - 1, 0)))
    else:
        columns, stages = np.append(columns, 0), np.asarray(round_.center)
        stages = np.concatenate([stages, np.zeros((len(stages), 1))], axis=1)
    table = np.concatenate([[len(columns) - 1, len(stages)], columns, stages.ravel()])
    return Function(
        name,
        1,
        sizes.nx,
        0 if on_states else sizes.nu,
        address=0,
        table=table,
        role=LIMIT,
        counted=counted(round_.stages, sizes.N),
    )
