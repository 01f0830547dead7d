"""Exact, fast model-predictive control on a small C core.

`Solver` controls the state of a linear model, `NonlinearSolver` that of a nonlinear one, and `Controller` a plant's
measured outputs. `identify` fits a model to a log, `Estimator` finds a state from noisy readings, and `simulate` runs a
closed loop. Each controller's `generate_code` writes it as C for a microcontroller.
"""

from importlib import import_module as _import_module
from typing import TYPE_CHECKING

from ._base.package import VERSION as __version__  # noqa: F401
from ._constraints import Ball, Cone, Linear, Output
from ._decisions import Exclusive, Levels, Peak, Switch
from ._problem.discretize import discretize
from ._problem.lqr import lqr
from ._solution import Solution, SolveError, Status
from ._solver import Solver

if TYPE_CHECKING:
    from . import models, qp
    from ._controller import Controller, Margins
    from ._dropin import TinyMPC
    from ._estimation import Estimator, OutputFeedback
    from ._firmware import GeneratedCode
    from ._identification import Fit, identify
    from ._nonlinear import Cost, Model, Nonlinear, NonlinearSolver, Obstacle, Residual
    from ._simulation import Simulation, simulate, simulate_many

__all__ = [
    "Ball",
    "Cone",
    "Controller",
    "Cost",
    "Estimator",
    "Exclusive",
    "Fit",
    "GeneratedCode",
    "Levels",
    "Linear",
    "Margins",
    "Model",
    "Nonlinear",
    "NonlinearSolver",
    "Obstacle",
    "Output",
    "OutputFeedback",
    "Peak",
    "Residual",
    "Simulation",
    "Solution",
    "SolveError",
    "Solver",
    "Status",
    "Switch",
    "TinyMPC",
    "discretize",
    "identify",
    "lqr",
    "models",
    "qp",
    "simulate",
    "simulate_many",
]

# These are imported when they are first used, so that a script with a `Solver` alone starts quickly.
_LATER = {
    **dict.fromkeys(("Controller", "Margins"), "_controller"),
    **dict.fromkeys(("Estimator", "OutputFeedback"), "_estimation"),
    **dict.fromkeys(("Fit", "identify"), "_identification"),
    "GeneratedCode": "_firmware",
    "TinyMPC": "_dropin",
    **dict.fromkeys(("Cost", "Model", "Nonlinear", "NonlinearSolver", "Obstacle", "Residual"), "_nonlinear"),
    **dict.fromkeys(("Simulation", "simulate", "simulate_many"), "_simulation"),
}

if not TYPE_CHECKING:

    def __getattr__(name: str) -> object:
        if name not in __all__:
            raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
        module = _import_module(f".{_LATER.get(name, name)}", __name__)
        return globals().setdefault(name, getattr(module, name) if name in _LATER else module)

    def __dir__() -> list[str]:
        return sorted({*globals(), *__all__})
