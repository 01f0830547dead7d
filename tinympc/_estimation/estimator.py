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
    """Estimates the state x, and any unknown parameters p, of the plant

        x_next = model(x, u, p) + process noise,    p_next = p + drift,    y = measure(x, p) + measurement noise.

    Each error and noise is a standard deviation: one for all entries, or a vector; or a matrix G, whose covariance is
    G G'. Any but `measurement_noise` may be zero, or of low rank.

    Args:
        model: A `Model`, or a discrete (A, B).
        measure: A matrix C, or a function h(x) or h(x, p): Python's, which is traced if the model runs in C, or
            CasADi's.
        x0, x0_error: The guess of the state at the first reading, and its error.
        process_noise: What adds to x in each step.
        measurement_noise: What adds to each reading.
        p: The parameters, with a guess for each that is estimated.
        p_error, p_drift: That guess's error, and what adds to p in each step. A parameter with either is estimated.
        window: With 1 it is the extended Kalman filter. With more it finds the most likely path over that many
            readings, with an arrival cost for those before.
        x_min, x_max, p_min, p_max: Bounds, which every estimate keeps exactly.
        angles: The readings whose error is taken modulo 2 pi.
        dtype: The precision: np.float64, or np.float32 to try what a microcontroller would compute.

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
        """The state at the last reading; before the first, `x0`."""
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
        """That of x, and then of the estimated parameters. It takes no account of the bounds."""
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
        """Change `x0`, `p`, or any of the errors and noises. If one is refused, none is changed.

        They hold from the next step on, and earlier readings keep theirs. The guesses and their errors are for the
        first reading, and so wait for `reset`. A parameter that has been estimated stays so until then, unless it
        is given a value in `p` while it has no error and no drift.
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
        """Write this estimator as heap-free C, as `Solver.generate_code` does. It starts from `x0` and `p`.

        The model and `measure` must be matrices, or compiled: built in, traced or from CasADi.

        Args:
            capacity: The most bounds that can be active in the window at once. RAM grows with its square.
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
