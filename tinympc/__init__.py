"""Exact, fast model-predictive control on a small C core."""

from importlib import import_module as _import_module
from typing import TYPE_CHECKING

from . import models
from ._constraints import Ball, Cone, Linear
from ._controller import Controller
from ._dropin import TinyMPC
from ._firmware import GeneratedCode
from ._nonlinear import Model, Nonlinear, NonlinearSolver, Obstacle
from ._problem.discretize import discretize
from ._problem.lqr import lqr
from ._simulation import Simulation, simulate, simulate_many
from ._solution import Solution, SolveError, Status
from ._solver import Solver

if TYPE_CHECKING:
    from . import qp

__version__ = "0.1.0"
__all__ = [
    "Ball",
    "Cone",
    "Controller",
    "GeneratedCode",
    "Linear",
    "Model",
    "Nonlinear",
    "NonlinearSolver",
    "Obstacle",
    "Simulation",
    "Solution",
    "SolveError",
    "Solver",
    "Status",
    "TinyMPC",
    "discretize",
    "lqr",
    "models",
    "qp",
    "simulate",
    "simulate_many",
]


if not TYPE_CHECKING:

    def __getattr__(name: str) -> object:
        """`qp` is imported when it is first used, since it brings SciPy with it."""
        if name == "qp":
            return _import_module(".qp", __name__)
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")

    def __dir__() -> list[str]:
        return sorted({*globals(), *__all__})
