"""An estimator in front of a solver."""

from __future__ import annotations

import copy
import os
from typing import Any, Literal

import numpy as np
from numpy.typing import DTypeLike

from .._base import arrays, pickling
from .._base.arrays import shown
from .._engine.core import FeedbackLoop
from .._firmware import GeneratedCode
from .._nonlinear import NonlinearSolver
from .._solution import Status
from .._solver import Solver
from . import firmware
from .estimator import Estimator

_LONGEST_DELAY = 10_000


class OutputFeedback(FeedbackLoop):
    """An estimator and a solver as one controller. `step(y)` takes a reading, and returns the input.

    Args:
        solver: A `Solver` or a `NonlinearSolver`, which gets the estimated state and parameters at each step. It is not
            copied, so its `update` takes effect.
        estimator: An `Estimator` with the same states and inputs. It is not copied either.
        delay: The steps from a reading until the input computed from it takes effect: 1 if computing takes up to a
            step. The solver plans from the state predicted for that time. Until the first input takes effect, the plant
            is taken to get the solver's `u_prev`.

    Raises:
        ValueError, TypeError: For a bad argument, which the message names.
    """

    _solver: Solver | NonlinearSolver
    _estimator: Estimator

    def __init__(self, solver: Solver | NonlinearSolver, estimator: Estimator, delay: int = 0) -> None:
        if self._estimator is not None:
            raise TypeError("This loop is initialised already; make a new OutputFeedback.")
        if not isinstance(solver, Solver | NonlinearSolver):
            raise TypeError(f"solver is {shown(solver)}; expected a tinympc.Solver or NonlinearSolver.")
        if not isinstance(estimator, Estimator):
            raise TypeError(f"estimator is {shown(estimator)}; expected a tinympc.Estimator.")
        if (delay := arrays.integer("delay", delay, 0)) > _LONGEST_DELAY:
            raise ValueError(f"delay is {delay}; give at most {_LONGEST_DELAY} steps.")
        (_, nx, nu), model = solver._sizes, estimator._stated.model.function
        if (model.nx, model.nu) != (nx, nu):
            raise ValueError(f"estimator has {model.nx} states and {model.nu} inputs; the solver has {nx} and {nu}.")
        _check_parameters(solver, estimator)
        self._solver, self._estimator, self._waiting = solver, estimator, np.zeros((delay, nu))

    @property
    def solver(self) -> Solver | NonlinearSolver:
        """The solver that was given. Call its `update` to change a reference or a constraint."""
        return self._solver

    @property
    def estimator(self) -> Estimator:
        """The estimator that was given."""
        return self._estimator

    @property
    def delay(self) -> int:
        """The steps from a reading until its input takes effect."""
        return len(self._waiting)

    @property
    def status(self) -> Status | None:
        """How the last `step` ended: the solver's status, or if that is "solved", the estimator's."""
        return self._status

    def reset(self) -> None:
        """Forget the readings, the warm start and any delayed inputs. The plant is taken to get `u_prev`."""
        with self._exclusive():
            self._estimator.reset()
            self._solver.reset()
            self._started, self._status = 0, None

    def generate_code(
        self,
        folder: str | os.PathLike[str],
        name: str = "controller",
        dtype: DTypeLike = np.float32,
        *,
        layout: Literal["plain", "arduino", "platformio"] = "plain",
        estimator_capacity: int | None = None,
        **options: Any,
    ) -> GeneratedCode:
        """Write the estimator and the solver as one C file and its header. The firmware starts from `x0` and `p`.

        Args:
            folder, name, dtype, layout: As for `Solver.generate_code`.
            estimator_capacity: The `capacity` of `Estimator.generate_code`.
            **options: The other arguments of the solver's `generate_code`.
        """
        self._check_parameters()
        with self._estimator._exclusive(), self._solver._exclusive():
            parts = self._solver, self._estimator._stated, self.delay
            return firmware.generate_loop(*parts, folder, name, dtype, layout, estimator_capacity, options)

    def __copy__(self) -> OutputFeedback:
        return copy.deepcopy(self)  # two loops cannot step one estimator

    def __reduce__(self) -> Any:
        parts: dict[str, Any] = dict(solver=self._solver, estimator=self._estimator, delay=self.delay)
        status = self._status and str(self._status)
        return pickling.reduce(self, **parts, waiting=self._waiting, started=self._started, status=status)

    def __setstate__(self, state: dict[str, Any]) -> None:
        pickling.begin_restoring(self, state)
        OutputFeedback.__init__(self, state["solver"], state["estimator"], state["delay"])
        self._waiting[:] = np.reshape(state["waiting"], self._waiting.shape)
        self._started, self._status = state["started"], state["status"] and Status(state["status"])

    def __repr__(self) -> str:
        if self._estimator is None:
            return super().__repr__()
        return f"<{type(self).__name__}: {self._solver!r}, window {self._estimator._stated.window}, delay {self.delay}>"

    def _check_parameters(self) -> None:
        _check_parameters(self._solver, self._estimator)


def _check_parameters(solver: Solver | NonlinearSolver, estimator: Estimator) -> None:
    """A solver that has any is handed the estimated ones, by their places."""
    own, count = len(estimator._stated.p), solver._workspace.p.shape[1] if isinstance(solver, NonlinearSolver) else 0
    if estimator._estimated and count not in (0, own):
        raise ValueError(
            f"estimator has {own} parameters and the solver {count}, so they do not match; give both the same p."
        )
