"""A controller's `constraints`: decisions on its inputs, and `Linear` limits on its outputs or its inputs."""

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
        if isinstance(own, Linear) and own.C is not None and own.D is not None:
            raise ValueError(
                f"constraints[{i}] has both C and D; a Controller's Linear limits its outputs or its inputs. "
                "To limit a sum of both, give the system an output for it."
            )
    return checked


def staged_constraints(given: Stated, stages: Stages) -> list[Any]:
    """For `Solver`, whose states hold the inputs and the outputs. No signal that they name leads or lags."""
    every = tuple(range(stages.horizon)) if stages.count > stages.horizon else None

    def placed(values: Array) -> Array:
        return values if len(values) == 1 else np.take(values, np.arange(stages.count), axis=0, mode="clip")

    def staged(own: Any) -> Any:
        own = own if own.stages is not None else replace(own, stages=every)
        if not isinstance(own, Linear):
            return own
        M, entries, origin = (own.C, stages.outputs, "y_op") if own.D is None else (own.D, stages.inputs, "u_op")
        C, shift = np.zeros((*np.asarray(M).shape[:2], len(stages.A))), np.asarray(M) @ given[origin]
        C[..., entries] = M
        parts = (C, own.lower - shift, own.upper - shift, np.asarray(own.soft), np.asarray(own.price))
        C, *bounds = map(placed, parts)
        return Linear(C, None, bounds[0], bounds[1], bounds[2], bounds[3], own.stages)

    held = HeldInputs(stages.inputs.start, tuple(given["u_op"].tolist()))
    return [*map(staged, given["constraints"]), *[held] * bool(rules_in(given["constraints"]))]
