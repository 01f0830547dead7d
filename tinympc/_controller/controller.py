"""Control from measured outputs."""

from __future__ import annotations

import os
from dataclasses import replace
from functools import partial
from typing import Any, Literal

import numpy as np
from numpy.typing import ArrayLike, DTypeLike

from .._base import pickling
from .._base.arrays import Array
from .._base.sizes import Sizes, check_sizes
from .._base.spelling import advice
from .._engine.core import ObservedLoop, Observer
from .._firmware import Build, GeneratedCode
from .._firmware.observed import generate_observed
from .._problem import stored
from .._problem.arguments import Stated
from .._solution import SolveError, Status, explained
from .._solver import Solver
from . import modes
from .observer import design_observer
from .plant import sample
from .specification import LIMITS, WEIGHTS, respecify, signal, specify
from .systems import System, read_system
from .tracking import Costs, Tracking

_CHANGEABLE = (*WEIGHTS, *LIMITS, "y_soft", "smoothing", "control_horizon", "u_prev")
_DEFAULTS = {"Qy": 1.0, "R": 0.0, "R_du": 0.1, "smoothing": 1.0}


class _MoveSolver(Solver):
    """One whose input is the change du, so that the plant's input is among its states."""

    def __init__(self, held_inputs: range, **keywords: Any) -> None:
        self._held_inputs = held_inputs
        super().__init__(**keywords)


class Controller(ObservedLoop):
    """Model-predictive control of a plant's measured outputs. With N = `horizon`, it minimises

        sum_{k=1..N}   (y_k - y_ref)' Qy (y_k - y_ref) / 2
      + sum_{k=0..N-1} (u_k - u_s)' R (u_k - u_s) / 2 + du_k' R_du du_k / 2

    and the same cost, without limits, from then on. u_s is the input that holds the plant at y_ref.
    A Kalman filter estimates the state and a constant disturbance, so that neither a wrong
    gain nor an unmeasured load leaves an offset.

    Args:
        system: A linear system of python-control or scipy.signal, or the matrices (A, B, C) or
            (A, B, C, D) of a discrete one.
        horizon: The number of steps to plan, which must be more than the delay.
        dt: The time between steps. A continuous system needs it.
        Qy, R, R_du: Positive semidefinite weights. A scalar or a vector is the diagonal.
        y_min, y_max: Soft limits on the outputs.
        y_soft: A breach of those costs `y_soft * distance**2 / 2`. The default is firm in any
            units, and inf is hard.
        u_min, u_max, du_min, du_max: Hard limits on the inputs and on their changes in a step.
        control_horizon: How many moves to plan, after which the input is held; or a list of
            for how many steps each move is held.
        delay: The dead time of each of the system's inputs, in steps. For a continuous system
            it need not be whole.
        disturbances: Which of the system's inputs are measured disturbances d. The rest are u.
        y_op, u_op, d_op: The operating point, about which `system` is the model. All other
            signals and limits are then the plant's real ones.
        u_prev: The input applied last: by default the nearest to `u_op` within the limits.
        offset_free: Whether to estimate a disturbance.
        smoothing: How slow the filter is. It learns a load in about `smoothing * horizon / 3`
            steps. More gives a calmer input under sensor noise.
        method, dtype, tol, max_iter, rho, relax, time_limit: As for `Solver`.

    Raises:
        ValueError, TypeError: For a bad argument, or a plant that cannot be observed or held
            at a reference.
    """

    _given: Stated
    _solver: Solver
    _costs: Costs

    def __init__(
        self,
        system: Any,
        horizon: int,
        *,
        dt: float | None = None,
        Qy: ArrayLike = 1.0,
        R: ArrayLike = 0.0,
        R_du: ArrayLike = 0.1,
        y_min: ArrayLike | None = None,
        y_max: ArrayLike | None = None,
        y_soft: ArrayLike | None = None,
        u_min: ArrayLike | None = None,
        u_max: ArrayLike | None = None,
        du_min: ArrayLike | None = None,
        du_max: ArrayLike | None = None,
        control_horizon: int | ArrayLike | None = None,
        delay: ArrayLike = 0,
        disturbances: ArrayLike | None = None,
        y_op: ArrayLike | None = None,
        u_op: ArrayLike | None = None,
        d_op: ArrayLike | None = None,
        u_prev: ArrayLike | None = None,
        offset_free: bool = True,
        smoothing: float = 1.0,
        method: Literal["auto", "admm", "active-set"] = "auto",
        dtype: DTypeLike = np.float64,
        tol: float | None = None,
        max_iter: int | None = None,
        rho: float | None = None,
        relax: bool = False,
        time_limit: float | None = None,
    ) -> None:
        self._system = read_system("system", system, dt)
        given = dict(
            horizon=horizon, Qy=Qy, R=R, R_du=R_du, y_min=y_min, y_max=y_max, y_soft=y_soft,
            u_min=u_min, u_max=u_max, du_min=du_min, du_max=du_max, control_horizon=control_horizon,
            delay=delay, disturbances=disturbances, y_op=y_op, u_op=u_op, d_op=d_op, u_prev=u_prev,
            offset_free=offset_free, smoothing=smoothing,
        )  # fmt: skip
        settings = dict(method=method, dtype=dtype, tol=tol, max_iter=max_iter, rho=rho)
        self._design(given, settings | dict(relax=relax, time_limit=time_limit))

    @property
    def status(self) -> Status | None:
        """How the last `step` ended, or None before the first."""
        return self._solver.status

    @property
    def estimate(self) -> Array | None:
        """The system's state at the last `step`, as the filter has it, or None before the first."""
        return self._observer.estimate[: self._plant.order].copy() if self._observer.started else None

    def update(self, **data: Any) -> None:
        """Change weights, limits, `smoothing`, `control_horizon` or `u_prev`. If one is refused, none is changed.

        The estimate is kept, and None restores a default. Give `u_prev` whenever the plant got
        another input than `step` returned. A new `smoothing` or `control_horizon` designs the controller anew.
        """
        for name in data:
            if name not in _CHANGEABLE:
                if name in self._given:
                    raise TypeError(f"update cannot change {name}; make a new Controller with it.")
                raise TypeError(f"update has no keyword {name}; {advice(name, _CHANGEABLE)}")
        changes = {k: _DEFAULTS.get(k) if value is None else value for k, value in data.items() if k != "u_prev"}
        given = respecify(self._given, changes)
        u = _last_input(data["u_prev"], given) if "u_prev" in data else self._observer.u
        if "smoothing" in data or "control_horizon" in data:
            last = self._observer
            self._design(given | {"u_prev": u}, self._settings())
            self._observer.estimate[:], self._observer.started = last.estimate, last.started
            return
        costs = self._costs if changes.keys().isdisjoint(WEIGHTS) else self._tracking.costs(given)
        keywords = self._tracking.limits(given, costs, changes)
        self._solver.update(**(keywords if costs is self._costs else keywords | costs.keywords))
        bounds: Stated = {name: given[name] for name in ("u_min", "u_max") if name in changes}
        self._observer.use(bounds if costs is self._costs else bounds | costs.maps)
        self._given, self._costs, self._observer.u[:] = given, costs, u

    def reset(self) -> None:
        """Forget the estimate and the warm start, but not `u_prev`. The next step takes the plant to be at rest."""
        self._solver.reset()
        self._observer.started = False

    def generate_code(
        self,
        folder: str | os.PathLike[str],
        name: str = "controller",
        dtype: DTypeLike = np.float32,
        *,
        layout: Literal["plain", "arduino", "platformio"] = "plain",
        capacity: int | None = None,
        fallback: bool | None = None,
    ) -> GeneratedCode:
        """Write this controller and its filter as heap-free C, which firmware calls as `<name>_step(y, y_ref, u)`.

        It starts from `u_prev`, with no estimate. The arguments are those of `Solver.generate_code`, but
        `fallback` is also on by default where more than `capacity` limits could be active.
        """
        solver = self._solver
        with solver._exclusive():
            stated = solver._stated | dict.fromkeys(("c", "x_ref"), np.zeros((1, solver._sizes.nx)))
            options: Stated = dict(
                runtime_model=False, runtime_rows=False, capacity=capacity, held_inputs=solver._held_inputs
            )
            make = partial(Build, stated, solver._sizes, solver._workspace.settings, dtype, **options)
            build = make(fallback=fallback)
            if fallback is None and build.limited_capacity:
                build = make(fallback=True)
        return generate_observed(folder, name, layout, build, self._observer, self._plant.order)

    def __reduce__(self) -> Any:
        # Errors are stored for every input and output, so a later release may choose among them differently.
        (nx, nu), observer, memory = self._plant.B.shape, self._observer, None
        if observer.started:
            x, w, _, d = np.split(observer.estimate, np.cumsum([nx, len(self._errors), nu]))
            errors = np.zeros(nu + len(self._plant.C))
            errors[self._errors] = w
            memory = {"x": x, "errors": errors, "d": d}
        ours = ("_system", "_given", "_plant", "_errors", "_tracking", "_costs")
        keywords = self._given | self._settings() | {"u_prev": observer.u}
        return pickling.reduce(self, ours, system=self._system._asdict(), keywords=keywords, memory=memory)

    def __setstate__(self, state: dict[str, Any]) -> None:
        pickling.begin_restoring(self, state)
        system, memory = state["system"], state["memory"]
        matrices = {name: np.array(system[name]) for name in "ABCD"}
        Controller.__init__(self, System(**system | matrices), **state["keywords"])
        if memory is not None:
            errors = np.take(memory["errors"], self._errors)
            self._observer.estimate[:] = np.concatenate([memory["x"], errors, self._observer.u, memory["d"]])
            self._observer.started = True

    def _settings(self) -> Stated:
        return stored.settings_keywords(self._solver._workspace.settings)

    def _design(self, arguments: Stated, settings: Stated) -> None:
        """Build all that follows from the arguments, and only then take it on."""
        given = specify(self._system, arguments)
        u = _last_input(arguments["u_prev"], given)
        plant = sample(self._system, given["delay"], given["disturbances"])
        check_sizes(Sizes(given["horizon"], len(plant.A) + len(u) + len(plant.C), len(u)))
        units = modes.natural_units(plant.A, plant.B, plant.C, given["horizon"])
        observer = design_observer(plant, units, given["horizon"], given["offset_free"], given["smoothing"])
        tracking = Tracking(plant, units, observer, given)
        costs = tracking.costs(given)
        keywords = tracking.model() | costs.keywords | tracking.limits(given, costs, given) | settings
        self._solver = _MoveSolver(range(len(plant.A), len(plant.A) + len(u)), **keywords)
        self._given, self._plant, self._errors, self._tracking, self._costs = (
            given,
            plant,
            observer.errors,
            tracking,
            costs,
        )
        constants = {name: getattr(observer, name) for name in ("start", "predict", "measure", "gain")}
        constants |= {"drive": tracking.drive, "through": plant.F, **costs.maps}
        constants |= {name: given[name] for name in ("y_op", "u_op", "d_op", "u_min", "u_max")}
        self._observer = Observer(constants, len(plant.A), settings["relax"])
        self._observer.u[:] = u

    def _failure(self) -> SolveError:
        """With the plant's states and inputs, and with the solver's limits under our names."""
        failed = self._solver._solution()
        (nx, nu), explanation = self._plant.B.shape, failed._explained()
        for side in ("min", "max"):
            for j in range(nu):
                explanation.aliases[f"u_{side}[{j}]"] = (f"du_{side}[{j}]", 0, None)
                explanation.aliases[f"x_{side}[{nx + j}]"] = (f"u_{side}[{j}]", 0, None)
            for i in range(len(self._plant.C)):
                explanation.aliases[f"x_{side}[{nx + nu + i}]"] = (f"y_{side}[{i}]", 1, "y_soft")
        u = failed.x[1:, nx : nx + nu] + self._given["u_op"]
        return SolveError(
            explained(replace(failed, u0=u[0].copy(), u=u, x=failed.x[:, : self._plant.order]), explanation)
        )

    def _checked_signals(self, y: Any, y_ref: Any, d: Any) -> tuple[Array, Array, Array | None]:
        ny = len(self._plant.C)
        if ny > 1 and np.isscalar(y):
            raise ValueError(f"y is one number; expected ({ny},), one value for each output.")
        y, y_ref = signal("y", y, ny), signal("y_ref", y_ref, ny, self._given["horizon"])
        return y, np.ascontiguousarray(y_ref), self._checked_disturbance(d)

    def _checked_disturbance(self, d: Any) -> Array | None:
        count, N = len(self._given["d_op"]), self._given["horizon"]
        if d is None and not count:
            return None
        if d is None:
            raise TypeError(f"d is missing; give the measured disturbances, inputs {self._given['disturbances']}.")
        if not count:
            raise TypeError("d is given, but the controller has no measured disturbances; list them in disturbances.")
        rows = np.ascontiguousarray(signal("d", d, count, N))
        if np.size(d) > rows.size:  # to drop the first row, as elsewhere, would drop the present
            raise ValueError(f"d has {N + 1} rows; expected {N}, of which the first is for now.")
        return rows


def _last_input(u_prev: Any, given: Stated) -> Array:
    if u_prev is None:
        u_prev = np.clip(given["u_op"], given["u_min"], given["u_max"])
    u: Array = signal("u_prev", u_prev, len(given["u_op"]))[0]
    return u
