"""A nonlinear problem as stated, and as the linear one whose matrices the planner fills in."""

from __future__ import annotations

from dataclasses import replace
from itertools import accumulate
from typing import Any

import numpy as np

from .._base import arrays
from .._base.arrays import Array, shown
from .._base.sizes import Sizes
from .._constraints import Cone
from .._engine.core import constant
from .._problem import arguments
from .._problem.arguments import Stated
from .._problem.layout import INTERVAL, Layout
from .binding import Setting
from .costs import check_terms
from .functions import RESIDUAL, Function
from .limits import check_limits
from .model import Model

OWN = ("model", "constraints", "costs")  # the keywords that are objects, which the workspace does not hold as stated
_FIXED = ("horizon", "method", "dtype", "tol", "max_iter", "regularization", "seed", "relax", "time_limit", "names")


def check_model(model: Any) -> Model:
    """Refuse anything else."""
    if not isinstance(model, Model):
        raise TypeError(
            f"model is {shown(model)}; expected a tinympc.Model, such as Model(step, nx, nu), "
            "Model.from_ode(rates, nx, nu, dt) or Model.from_casadi(function)."
        )
    return model


def restate(stated: Stated, changes: Stated, sizes: Sizes) -> Stated:
    """As for a linear problem. Here "constraints" holds `Checked`s, and "costs" `CheckedCost`s."""
    for name in changes:
        if name in ("A", "B", "c"):
            raise TypeError(f"update has no keyword {name} for a NonlinearSolver; give a new model.")
        if name in _FIXED:
            raise TypeError(f"update cannot change {name}; make a new NonlinearSolver with it.")
    if isinstance(changes.get("Qf"), str):
        raise ValueError(f"Qf is {shown(changes['Qf'])}; a nonlinear problem needs a weight, or None for the last Q.")
    model = check_model(changes.get("model", stated.get("model")))
    if (model.nx, model.nu) != sizes[1:]:
        raise ValueError(f"model has {model.nx} states and {model.nu} inputs; expected {sizes.nx} and {sizes.nu}.")
    last = stated.get("p", np.zeros((1, 0)))
    p = _check_parameters(changes.get("p", last if last.size else None), model.parameters or last.shape[1], sizes.N)
    linear = {name: value for name, value in changes.items() if name not in (*OWN, "p")}
    stated = arguments.restate(stated, linear, sizes) | {"model": model, "p": p}
    setting = Setting(sizes, stated["x_ref"][0], stated["u_ref"][0], p[0])
    for name, check in (("constraints", check_limits), ("costs", check_terms)):
        if name in changes:
            stated[name] = check(() if changes[name] is None else changes[name], setting)
        elif p.shape[1] != last.shape[1]:
            stated[name] = check([checked[0] for checked in stated[name]], setting)
    return stated


def _check_parameters(p: Any, count: int, horizon: int) -> Array:
    """(1 or N, count). If no count is known, p itself says."""
    if p is None and count:
        raise ValueError(f"p is missing; give the {count} parameters, as ({count},) or ({horizon}, {count}).")
    if p is None or not (given := arrays.real("p", p)).size + count:
        return np.zeros((1, 0))
    count = count or (given.shape[-1] if given.ndim else 1)
    return np.ascontiguousarray(
        arrays.vectors("p", given, count, horizon, "one value for each parameter", on_inputs=True)
    )


def as_linear(stated: Stated, conic: bool) -> Stated:
    """The keywords that the core takes. The planner supplies the model, and the matrices of a function's rows.

    A cone is such a function too, unless the subproblems are `conic`.
    """
    linear = {name: value for name, value in stated.items() if name not in ("model", "p")}
    outputs = tuple(checked.cost for checked in stated["costs"] if not checked.function)
    limits = (c.constraint if conic and isinstance(c.constraint, Cone) else c.rows for c in stated["constraints"])
    return linear | {"costs": outputs, "constraints": tuple(limits)}


def functions_of(stated: Stated, layout: Layout) -> list[Function]:
    """The model's, the limits' and the costs'."""
    groups = (group for group in layout.groups if group.constraint >= 0 and group.set == INTERVAL)
    limits = [(stated["constraints"][group.constraint].function, group.first) for group in groups]
    costs = zip(_cost_functions(stated), _slope_places(stated), strict=False)
    return [stated["model"]._function, *(replace(f, row=row) for f, row in (*limits, *costs) if f)]


def room_for(stated: Stated, thrift: str = "ON_HOST") -> dict[str, int]:
    """The last fields of an mpc_planner_options."""
    return dict(
        parameters=stated["p"].shape[1],
        outputs=max((function.size for function in _cost_functions(stated)), default=0),
        slopes=_slope_places(stated)[-1],
        integrates=int(bool(stated["model"]._function.ode)),
        thrift=int(constant(thrift)),
    )


def _cost_functions(stated: Stated) -> list[Function]:
    return [checked.function for checked in stated["costs"] if checked.function]


def _slope_places(stated: Stated) -> list[int]:
    """Where the planner keeps each one's Jacobian in a stage, and where those end."""
    return [0, *accumulate(f.size * (f.nx + f.nu) * (f.role == RESIDUAL) for f in _cost_functions(stated))]
