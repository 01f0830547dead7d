"""Nonlinear model-predictive control.

`model`, `limits` and `costs` take the user's functions, as those of `functions`. `tracing` turns NumPy's into CasADi's,
by running them on `symbols`. `symbolic` differentiates those, `writing` and `scalar_code` make C of them, and
`compiling` loads it. `problem` states the rest as a linear problem, whose matrices the C planner of `planning` fills
in. `solver` ties them together.
"""

from .costs import Cost, Residual
from .limits import Nonlinear, Obstacle
from .model import Model
from .solver import NonlinearSolver

__all__ = ["Cost", "Model", "Nonlinear", "NonlinearSolver", "Obstacle", "Residual"]
