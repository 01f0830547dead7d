"""The extended Kalman filter and the moving-horizon estimator."""

from __future__ import annotations

import os
from collections.abc import Callable, Iterable
from typing import Any, Literal

import numpy as np
from numpy.typing import ArrayLike, DTypeLike

from .._base import arrays, pickling
from .._base.arrays import Array
from .._base.names import counted
from .._engine.core import STATUSES, EstimatorLoop
from .._firmware import GeneratedCode
from .._nonlinear import Model, symbolic
from .._solution import Status
from . import firmware, memory
from .arguments import Stated, check_range, check_readings, restate, state


class Estimator(EstimatorLoop):
    """An extended Kalman filter or a moving-horizon estimator, for the state x and any unknown parameters p of

        x_next = model(x, u, p) + process noise,    p_next = p + drift,    y = measure(x, p) + measurement noise.

    Each error and noise is a standard deviation, not a variance: a scalar, a vector, or a matrix G whose covariance is
    G G'. Any but `measurement_noise` may be zero, or of low rank.

    Args:
        model: A `Model`, or a discrete-time (A, B).
        measure: A matrix C, or a function h(x) or h(x, p), in Python or as a `casadi.Function`. If the model runs in C,
            a Python function is compiled too.
        x0, x0_error: The guess of the state at the first reading, and the error of that guess.
        process_noise: The noise that adds to x in each step.
        measurement_noise: The noise that adds to each reading.
        p: All the parameters of `model` and `measure`, with a guess for each that is to be estimated.
        p_error, p_drift: The error of that guess, and the noise that adds to p in each step. A parameter is estimated
            if either is above zero.
        window: How many readings are fitted together. 1 is the extended Kalman filter, and more the moving-horizon
            estimator.
        x_min, x_max, p_min, p_max: Bounds, which every estimate keeps exactly. A known parameter must lie within its
            own.
        angles: The indices of the readings whose error is taken modulo 2 pi.
        dtype: np.float64, or np.float32 to compute as a microcontroller would.

    Raises:
        ValueError, TypeError: For a bad argument, which the message names.
    """

    _stated: Stated

    def __init__(
        self,
        model: Model | tuple[ArrayLike, ArrayLike],
        measure: ArrayLike | Callable[..., ArrayLike],
        x0: ArrayLike,
        x0_error: ArrayLike,
        process_noise: ArrayLike,
        measurement_noise: ArrayLike,
        *,
        p: ArrayLike | None = None,
        p_error: ArrayLike = 0,
        p_drift: ArrayLike = 0,
        window: int = 1,
        x_min: ArrayLike | None = None,
        x_max: ArrayLike | None = None,
        p_min: ArrayLike | None = None,
        p_max: ArrayLike | None = None,
        angles: Iterable[int] = (),
        dtype: DTypeLike = np.float64,
    ) -> None:
        if self._smoother is not None:
            raise TypeError("This estimator is initialised already; call update, or make a new Estimator.")
        given = dict(
            model=model, measure=measure, x0=x0, x0_error=x0_error, process_noise=process_noise,
            measurement_noise=measurement_noise, p=p, p_error=p_error, p_drift=p_drift, window=window,
            x_min=x_min, x_max=x_max, p_min=p_min, p_max=p_max, angles=angles, dtype=dtype,
        )  # fmt: skip
        self._adopt(state(given), None)

    @property
    def x(self) -> Array:
        """The estimate of the state at the last reading, or `x0` before the first."""
        with self._exclusive(looks=True):
            return self._smoother.state()

    @property
    def p(self) -> Array:
        """All the parameters: the known ones as they were given, and the estimates of the others."""
        with self._exclusive(looks=True):
            p = self._stated.p.copy()
            self._smoother.hand_parameters(p)
            return p

    @property
    def covariance(self) -> Array:
        """The covariance of x, followed by the estimated parameters. It takes no account of the bounds."""
        with self._exclusive(looks=True):
            columns = self._smoother.arrays["estimate" if self._smoother.live["started"] else "start"][1:]
            return np.asarray(columns.T @ columns)

    @property
    def status(self) -> Status | None:
        """How the last `step` ended, or None before the first. After any but "solved", the estimate is the filter's."""
        with self._exclusive(looks=True):
            live = self._smoother.live
            return STATUSES[live["status"]] if live["started"] else None

    def update(self, **data: Any) -> None:
        """Change the guesses, the parameters or the noise levels. If one change is refused, none is made.

        New noise levels apply from the next step, and earlier readings keep theirs. The guesses and their errors
        describe the first reading, so new ones wait for `reset`. But a parameter that was known until now starts from
        its guess and its error at once. An estimated parameter stays so until a reset, unless it is given a value in
        `p` while it has no error and no drift.

        Args:
            **data: New values for `x0`, `x0_error`, `process_noise`, `measurement_noise`, `p`, `p_error` or `p_drift`.
        """
        with self._exclusive():
            stated, smoother = restate(self._stated, data), self._smoother
            before = self._estimated
            estimated = sorted({*stated.uncertain, *before * (smoother.live["started"] and "p" not in data)})
            if estimated == before and memory.put(stated, smoother.arrays):
                self._stated = stated
            elif (kept := memory.recall(smoother)) is None or estimated == before:
                self._adopt(stated, kept)
            else:
                self._adopt(stated, memory.carry_over(kept, stated, estimated))

    def reset(self) -> None:
        """Forget every reading, and start again from `x0` and `p`."""
        with self._exclusive():
            if self._estimated == self._stated.uncertain:
                self._smoother.reset()
            else:
                self._adopt(self._stated, None)

    def generate_code(
        self,
        folder: str | os.PathLike[str],
        name: str = "estimator",
        dtype: DTypeLike = np.float32,
        *,
        layout: Literal["plain", "arduino", "platformio"] = "plain",
        capacity: int | None = None,
        optimize: Literal["speed", "size"] = "speed",
    ) -> GeneratedCode:
        """Write this estimator as C with no heap. The firmware starts from `x0` and `p`.

        The model and `measure` must be matrices or compiled functions: built in, traced or from CasADi.

        Args:
            folder, name, dtype, layout, optimize: As for `Solver.generate_code`.
            capacity: How many bounds can be active in the window at once. By default it is 40, or for a long window,
                enough for two entries to stay on their bounds throughout. It takes up to about `18 * capacity**2` bytes
                of RAM.
        """
        with self._exclusive():
            return firmware.generate_estimator(self._stated, folder, name, dtype, layout, capacity, optimize)

    def __reduce__(self) -> Any:
        with self._exclusive(looks=True):
            keywords, kept = self._stated.keywords(), memory.recall(self._smoother)
        if symbolic.is_symbolic(keywords["measure"]):
            keywords["measure"] = symbolic.serialised(keywords["measure"])
        return pickling.reduce(self, ("_stated",), keywords=keywords, memory=kept and kept._asdict())

    def __setstate__(self, stored: dict[str, Any]) -> None:
        pickling.begin_restoring(self, stored)
        keywords = dict.fromkeys(("p", "p_error", "p_drift", "p_min", "p_max")) | stored["keywords"]
        if isinstance(keywords["measure"], str):
            keywords["measure"] = symbolic.restored(keywords["measure"])
        self._adopt(state(keywords), stored["memory"] and memory.restored(stored["memory"]))

    def __repr__(self) -> str:
        if self._smoother is None:
            return super().__repr__()
        sizes = self._smoother.sizes
        signals = ", ".join(counted(None, letter, sizes[f"n{letter}"]) for letter in "xuy")
        parameters = f", {sizes['estimated']} of {sizes['np']} parameters estimated" * bool(sizes["np"])
        return f"<{type(self).__name__}: {signals}, window {self._stated.window}{parameters}>"

    @property
    def _estimated(self) -> list[int]:
        return list(self._smoother.arrays["estimated"].tolist())

    def _adopt(self, stated: Stated, kept: memory.Memory | None) -> None:
        self._smoother, self._stated = memory.new_smoother(stated, kept), stated

    def _checked_signals(self, y: Any, u: Any) -> tuple[Array, Array | None]:
        sizes, dtype = self._smoother.sizes, self._stated.dtype
        readings = check_readings(y, sizes["ny"], dtype)
        if u is None and self._smoother.live["started"]:
            raise TypeError("u is missing; give the input that has been held since the last reading.")
        if u is None:
            return readings, None
        held = arrays.vector("u", u, sizes["nu"], "input")
        check_range("u", held, dtype)
        return readings, held
