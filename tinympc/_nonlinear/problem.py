"""A nonlinear problem as stated, and as the linear one whose matrices the planner fills in."""

from __future__ import annotations

from typing import Any

from .._base.arrays import shown
from .._base.sizes import Sizes
from .._problem import arguments
from .._problem.arguments import Stated
from .._problem.layout import Layout
from .functions import Function
from .limits import check_limits
from .model import Model

_FIXED = ("horizon", "method", "dtype", "tol", "max_iter", "regularization", "seed", "relax", "time_limit")


def check_model(model: Any) -> Model:
    """Refuse anything else."""
    if not isinstance(model, Model):
        raise TypeError(
            f"model is {shown(model)}; expected a tinympc.Model, such as Model(step, nx, nu), "
            "Model.from_ode(rates, nx, nu, dt) or Model.from_casadi(function)."
        )
    return model


def restate(stated: Stated, changes: Stated, sizes: Sizes) -> Stated:
    """As for a linear problem. Here "constraints" holds `Checked`s."""
    changes, own = dict(changes), {}
    for name in changes:
        if name in ("A", "B", "c"):
            raise TypeError(f"update has no keyword {name} for a NonlinearSolver; give a new model.")
        if name in ("q", "r", "x_price", "costs"):
            raise TypeError(f"update has no keyword {name} for a NonlinearSolver.")
        if name in _FIXED:
            raise TypeError(f"update cannot change {name}; make a new NonlinearSolver with it.")
    if isinstance(changes.get("Qf"), str):
        raise ValueError(f"Qf is {shown(changes['Qf'])}; a nonlinear problem needs a weight, or None for the last Q.")
    if "model" in changes:
        model = own["model"] = check_model(changes.pop("model"))
        if (model.nx, model.nu) != sizes[1:]:
            raise ValueError(f"model has {model.nx} states and {model.nu} inputs; expected {sizes.nx} and {sizes.nu}.")
    limits = {}
    if "constraints" in changes:
        constraints = changes.pop("constraints")
        limits["constraints"] = check_limits(() if constraints is None else constraints, sizes)
    return arguments.restate(stated, changes, sizes) | own | limits


def as_linear(stated: Stated) -> Stated:
    """The keywords that the core takes. The planner supplies the model, and the matrices of a function's rows."""
    linear = {name: value for name, value in stated.items() if name != "model"}
    return linear | {"costs": (), "constraints": tuple(checked.rows for checked in stated["constraints"])}


def functions_of(stated: Stated, layout: Layout) -> list[tuple[Function, int]]:
    """The model and the limits' functions, each with its first row."""
    functions = [(stated["constraints"][g.constraint].function, g.first) for g in layout.groups if g.constraint >= 0]
    return [(stated["model"]._function, -1), *(item for item in functions if item[0])]
