"""All that follows from a controller's arguments."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from .._base.arrays import Array
from .._engine.core import Observer
from .._problem.arguments import Stated
from .._solver import Solver
from . import guards, modes
from .constraints import outputs_now
from .modes import Units
from .observer import Filter, check_observed, design_filter
from .plant import sample
from .stages import Stages
from .steady import check_gain
from .systems import System
from .timing import timing_of
from .tracking import Costs, Tracking


class MoveSolver(Solver):
    """One whose input is the change du, so that the plant's input is among its states."""

    def __init__(self, held_inputs: slice, **keywords: Any) -> None:
        self._held_inputs = range(held_inputs.start, held_inputs.stop)
        super().__init__(**keywords)


class Design(NamedTuple):
    """The parts that no limit or price changes, and a weight only if it changes the timing."""

    system: System
    units: Units
    filter: Filter
    stages: Stages
    tracking: Tracking


def design(system: System, given: Stated) -> Design:
    """For checked arguments."""
    plant, horizon = sample(system, given["delay"], given["disturbances"]), given["horizon"]
    A, B, C, D = plant.undelayed()
    units = modes.natural_units(A, B, C, horizon, D)
    check_observed(plant, units, given["measured"])
    if given["offset_free"]:  # before the filter, which takes far longer
        check_gain(plant, units, given["Qy"].diagonal().nonzero()[0].tolist())
    estimator = design_filter(plant, units, given)
    stages = Stages(estimator, units, timing_of(plant, given), horizon, given["control_horizon"])
    return Design(system, units, estimator, stages, Tracking(estimator, units, stages, given["offset_free"]))


def assemble(parts: Design, given: Stated, settings: Stated) -> tuple[Costs, MoveSolver, Observer]:
    """What the core steps, with these settings of `Solver`."""
    system, _, estimator, stages, tracking = parts
    plant = estimator.plant
    costs = tracking.costs(given)
    keywords = stages.model() | costs.keywords | tracking.limits(given, costs, given) | settings
    solver = MoveSolver(stages.inputs, **keywords)

    sizes = dict(
        order=len(system.A), nx=len(plant.A), nw=len(estimator.errors), nu=plant.nu, nd=plant.nd, ny=len(plant.C)
    )
    sizes |= dict(
        sensors=len(estimator.sensors), depth=stages.depth, span=guards.span(stages), relaxes=settings["relax"]
    )
    constants = estimator.constants | costs.maps(np.dtype(settings["dtype"]).name) | {"drive": stages.drive}
    constants |= {name: given[name] for name in ("y_op", "u_op", "d_op", "u_ref", "u_min", "u_max")}
    constants |= outputs_now(given, estimator)
    constants |= leeway(parts, given) | {"unstable": guards.unstable_modes(estimator, stages.depth)}
    if not np.array_equal(plant.spread, np.eye(len(system.A))):
        constants |= dict(gather=plant.gather, spread=plant.spread)
    observer = Observer(
        sizes, stages.indices, constants | {"sensor_op": given["y_op"][estimator.sensors]}, stages.count
    )
    return costs, solver, observer


def leeway(parts: Design, given: Stated) -> dict[str, Array]:
    """The observer's constant for that, which is empty where there is none."""
    return {"fading": guards.fading(parts.filter, parts.stages) if guards.has_leeway(given) else np.zeros((0, 0))}
