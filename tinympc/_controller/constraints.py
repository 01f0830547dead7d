"""A controller's `constraints`: decisions on its inputs, and `Linear` limits on its outputs and inputs."""

from __future__ import annotations

from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np

from .._base.arrays import Array
from .._base.sizes import Sizes
from .._constraints import Linear
from .._decisions import Rule
from .._problem.arguments import Stated
from .._problem.internal import HeldInputs
from .._problem.limits import check_constraints
from .._problem.rules import rules_in

if TYPE_CHECKING:
    from .observer import Filter
    from .stages import Stages


def check_own_constraints(constraints: Any, given: Stated) -> tuple[Any, ...]:
    """As a solver's, with the outputs for its states."""
    checked = check_constraints(
        () if constraints is None else constraints, Sizes(given["horizon"], len(given["y_op"]), len(given["u_op"]))
    )
    for i, own in enumerate(checked):
        if not isinstance(own, Linear | Rule):
            kind = type(own).__name__
            raise TypeError(f"constraints[{i}] is a {kind}; a Controller takes Linear, Switch, Levels and Exclusive.")
    return checked


def staged_constraints(given: Stated, stages: Stages) -> list[Any]:
    """For `Solver`, whose states hold the inputs and the outputs. No signal that they name leads or lags."""
    every = tuple(range(stages.horizon)) if stages.count > stages.horizon else None

    def placed(values: Any) -> Array:
        return values if len(values) == 1 else np.take(values, np.arange(stages.count), axis=0, mode="clip")

    def staged(own: Any) -> Any:
        own = own if own.stages is not None else replace(own, stages=every)
        if not isinstance(own, Linear):
            return own
        ny, nu = len(given["y_op"]), len(given["u_op"])
        rows = np.asarray(own.lower).shape[1]
        on_y, on_u = (np.zeros((1, rows, n)) if M is None else np.asarray(M) for M, n in ((own.C, ny), (own.D, nu)))
        C, shift = (
            np.zeros((max(len(on_y), len(on_u)), rows, len(stages.A))),
            on_y @ given["y_op"] + on_u @ given["u_op"],
        )
        C[..., stages.outputs], C[..., stages.inputs] = on_y, on_u
        D = placed(on_u) if _is_mixed(own) else None  # u_k is then the stage's last input and its move
        lower, upper, soft, price = map(placed, (own.lower - shift, own.upper - shift, own.soft, own.price))
        return Linear(placed(C), D, lower, upper, soft, price, own.stages)

    held = HeldInputs(stages.inputs.start, tuple(given["u_op"].tolist()))
    return [*map(staged, given["constraints"]), *[held] * bool(rules_in(given["constraints"]))]


def outputs_now(given: Stated, estimator: Filter) -> dict[str, Array]:
    """The observer's constant for that, which is empty unless a limit on the first input reads y too."""
    plant, is_read = estimator.plant, any(map(_is_mixed, given["constraints"]))
    return {
        "outputs": np.hstack([plant.C, estimator.effects[len(plant.A) :], plant.D]) if is_read else np.zeros((0, 0))
    }


def _is_mixed(own: Any) -> bool:
    return isinstance(own, Linear) and own.C is not None and own.D is not None
