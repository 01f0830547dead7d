"""All that follows from a controller's arguments."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from .._engine.core import Observer
from .._problem.arguments import Stated
from .._solver import Solver
from . import modes
from .observer import Filter, design_filter
from .plant import sample
from .stages import Stages
from .systems import System, refusing_overflow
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
    filter: Filter
    stages: Stages
    tracking: Tracking


@refusing_overflow()
def design(system: System, given: Stated, settings: Stated) -> tuple[Design, Costs, MoveSolver, Observer]:
    """For checked arguments, and the settings of `Solver`."""
    plant, horizon = sample(system, given["delay"], given["disturbances"]), given["horizon"]
    A, B, C, D = plant.undelayed()
    units = modes.natural_units(A, B, C, horizon, D)
    estimator = design_filter(plant, units, given)
    stages = Stages(estimator, units, timing_of(plant, given), horizon, given["control_horizon"])
    tracking = Tracking(estimator, units, stages, given["offset_free"])
    costs = tracking.costs(given)
    keywords = stages.model() | costs.keywords | tracking.limits(given, costs, given) | settings
    solver = MoveSolver(stages.inputs, **keywords)

    sizes = dict(order=len(system.A), nx=len(A), nw=len(estimator.errors), nu=plant.nu, nd=plant.nd, ny=len(C))
    sizes |= dict(sensors=len(estimator.sensors), depth=stages.depth, relaxes=settings["relax"])
    constants = estimator.constants | costs.maps(np.dtype(settings["dtype"]).name) | {"drive": stages.drive}
    constants |= {name: given[name] for name in ("y_op", "u_op", "d_op", "u_ref", "u_min", "u_max")}
    if not np.array_equal(plant.spread, np.eye(len(system.A))):
        constants |= dict(gather=plant.gather, spread=plant.spread)
    observer = Observer(
        sizes, stages.indices, constants | {"sensor_op": given["y_op"][estimator.sensors]}, stages.count
    )
    return Design(system, estimator, stages, tracking), costs, solver, observer
