"""Control from measured outputs."""

from __future__ import annotations

import os
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from itertools import product
from typing import Any, Literal

import numpy as np
from numpy.typing import ArrayLike, DTypeLike, NDArray

from .._base import arrays, pickling
from .._base.arrays import Array
from .._base.labels import all_by_name, by_name, is_labelled
from .._base.names import counted
from .._base.spelling import advice
from .._constraints import Linear
from .._decisions import Rule
from .._engine.core import ObservedLoop
from .._firmware import Build, GeneratedCode
from .._firmware import observed as firmware
from .._problem import stored
from .._problem.arguments import Stated
from .._problem.rules import check_usable
from .._solution import SolveError, Status, explained
from .._solver import Solver
from . import memory
from .constraints import outputs_now
from .design import Design, assemble, design, leeway
from .guards import has_leeway
from .margins import Margins, margins_of
from .memory import NO_ESTIMATE, Memory
from .move_weight import default_move_weight
from .plan import Plan
from .plant import check_disturbances
from .specification import CHANGEABLE, WEIGHTS, labels_of, own_by_name, respecify, signal, specify
from .systems import System, names_of, read_system, refusing_overflow
from .timing import timing_of
from .tracking import Costs, needs_shifts

_MODEL = frozenset({"system", "delay", "y_op", "u_op", "d_op"})
_KEYWORDS = frozenset({*CHANGEABLE, *_MODEL, "u_prev", "loads"})
_DEFAULTS = {"Qy": 1.0, "R": 0.0, "smoothing": 1.0, "delay": 0, "loads": "auto"}
_REDESIGNING = _MODEL | {"smoothing", "control_horizon", "loads"}
_TIMING = frozenset({*WEIGHTS, "y_soft", "constraints"})
_LEEWAY = frozenset({"y_min", "y_max", "y_soft"})
_OBSERVERS = ("u_min", "u_max", "u_ref")  # the arguments that it holds too
_BESIDE_THE_PLAN = frozenset({"u_min", "u_max", "y_min", "y_max", "u_ref", "u_prev"})  # the solver's, that is
_RUNAWAY = (
    "the plant is unstable, and has gone further than any inputs within their limits can bring it back from. "
    "Widen those limits, or keep it nearer with a longer horizon, a nearer reference or limits on y."
)


class Controller(ObservedLoop):
    """Offset-free control of a linear plant's measured outputs. Call `step(y, y_ref)` in each time step.

    A Kalman filter estimates the state and a constant disturbance, so that neither a wrong gain nor an unmeasured load
    leaves a steady offset. With N = `horizon` and du_k = u_k - u_{k-1}, each step minimises

          sum_{k=1..N}   (y_k - y_ref)' Qy (y_k - y_ref) / 2
        + sum_{k=0..N-1} (u_k - u_s)' R (u_k - u_s) / 2 + du_k' R_du du_k / 2 + r' u_k

    within the constraints, plus the same quadratic terms without constraints from step N on. u_s is the steady input:
    of the inputs within bounds that best hold `y_ref`, the nearest to `u_ref` in the weight `R`.

    The bounds and `r` may have N rows, of which row k is for u_k and y_{k+1}.

    Args:
        system: A linear system of python-control or scipy.signal, or the matrices (A, B, C) or (A, B, C, D) of a
            discrete-time one.
        horizon: N, the number of steps to plan. It must be longer than the dead time.
        dt: The time step, by default the system's. A continuous-time system needs it, and is sampled with a zero-order
            hold.
        Qy, R: The weights on the outputs and on the inputs. Each is positive semidefinite, and may be zero. A scalar or
            a vector is the diagonal.
        R_du: The weight on the change of the inputs in one step. By default it is tuned to the plant, and leaves a
            stable one a gain margin of 2 or more.
        r: A linear cost on each input, such as a tariff. Zero by default.
        u_ref: Where the inputs should rest if there are more than the outputs need, by default `u_op`. It acts on those
            that `R` weighs.
        y_min, y_max: Soft bounds on y_1..y_N.
        y_soft: The penalty on those bounds: a violation d costs `y_soft * d**2 / 2`, and inf makes them hard. The
            default is 10,000 times what it otherwise costs to move that output, and lets sensor noise pass.
        u_min, u_max: Hard bounds on the inputs.
        du_min, du_max: Hard bounds on the change of the inputs in one step.
        constraints: `Switch`, `Levels` and `Exclusive` decisions on u; and `Linear` constraints on C y + D u.
        control_horizon: How many moves to plan, by default N. Or a list of how many steps each move is held for (move
            blocking). The last move is held to step N.
        delay: The dead time of each of the system's inputs, in steps; or a matrix of them, outputs by inputs. For a
            continuous-time system they may be fractions.
        measured: The indices of the outputs that have sensors, by default all. Readings have an entry for each of
            these, and everything else one for every output.
        missing: What a NaN in a reading means. "refuse" raises an error. With "predict" that sensor's reading did not
            arrive, and the filter uses the others.
        y_noise: The standard deviation of each sensor's noise. Only their ratios count, up to 1,000.
        disturbances: The indices of the system's inputs that are measured disturbances d. The rest, in order, are u.
        y_op, u_op, d_op: The operating point about which `system` is the model, zero by default. All signals and
            constraints are absolute values, not deviations from it.
        u_prev: The input applied last. By default it is `u_op`, clipped to the bounds.
        offset_free: Whether to estimate the constant disturbance.
        loads: Where that disturbance is taken to act: on the "inputs" or on the "outputs". "auto" takes the inputs,
            unless that makes a much slower filter.
        smoothing: How slow the filter is, from 0.01 to 1000. More gives a calmer input under sensor noise, and less a
            quicker answer to loads.
        method, dtype, tol, max_iter, rho, relax, time_limit, gap: As for `Solver`.
        names: Lists of names for "y", "u", "d" and "x". By default they are those of a python-control system.

    Raises:
        ValueError, TypeError: For a bad argument, or a plant that cannot be observed or held at a reference.
    """

    _given: Stated
    _solver: Solver
    _design: Design
    _costs: Costs
    _is_restored = False  # while a pickle is opened, which is taken as it was

    def __init__(
        self,
        system: Any,
        horizon: int,
        *,
        dt: float | None = None,
        Qy: ArrayLike = 1.0,
        R: ArrayLike = 0.0,
        R_du: ArrayLike | None = None,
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
        method: Literal["auto", "active-set", "interior-point", "admm"] = "auto",
        dtype: DTypeLike = np.float64,
        tol: float | None = None,
        max_iter: int | None = None,
        rho: float | None = None,
        relax: bool = False,
        time_limit: float | None = None,
        measured: ArrayLike | None = None,
        missing: Literal["refuse", "predict"] = "refuse",
        u_ref: ArrayLike | None = None,
        r: ArrayLike | None = None,
        y_noise: ArrayLike | None = None,
        names: Mapping[str, Sequence[str]] | None = None,
        loads: Literal["auto", "inputs", "outputs"] = "auto",
        constraints: Iterable[Linear | Rule] = (),
        gap: float = 1e-4,
    ) -> None:
        model = read_system("system", system, dt)
        arguments = dict(
            horizon=horizon, Qy=Qy, R=R, R_du=R_du, y_min=y_min, y_max=y_max, y_soft=y_soft,
            u_min=u_min, u_max=u_max, du_min=du_min, du_max=du_max, control_horizon=control_horizon,
            delay=delay, disturbances=disturbances, y_op=y_op, u_op=u_op, d_op=d_op, offset_free=offset_free,
            smoothing=smoothing, measured=measured, missing=missing, u_ref=u_ref, r=r, y_noise=y_noise, names=names,
            loads=loads, constraints=constraints,
        )  # fmt: skip
        if names is None or isinstance(names, Mapping):
            arguments["names"] = names_of(system, check_disturbances(disturbances, model)) | dict(names or {})
        given = specify(model, arguments)
        if not self._is_restored:
            check_usable(given["constraints"], given["u_min"], given["u_max"])
        settings = dict(method=method, dtype=dtype, tol=tol, max_iter=max_iter, rho=rho, gap=gap)
        self._build(model, given, settings | dict(relax=relax, time_limit=time_limit), _last_input(u_prev, given))

    @property
    def status(self) -> Status | None:
        """How the last `step` ended, or None before the first."""
        return self._solver.status

    @property
    def estimate(self) -> Array | None:
        """The filter's estimate of the system's state at the last `step`, or None before the first.

        The state of a transfer function is in companion form.
        """
        return self._observer.get_estimate()

    @property
    def plan(self) -> Plan | None:
        """The outputs `y` and the inputs `u` that the last `step` planned, or None before the first."""
        with self._exclusive(looks=True):
            return self._keep_plan()

    def set_estimate(self, x: ArrayLike) -> None:
        """Overwrite the filter's estimate of the system's state.

        Args:
            x: The state at the last `step`. Before the first step, it is the state that this step will start from.
        """
        state = arrays.vector(
            "x", by_name("x", x, self._given["names"]), len(self._design.system.A), "of the system's states"
        )
        with self._exclusive():
            self._keep_plan()
            self._observer.set_estimate(state)

    def margins(self) -> Margins:
        """Return the loop's stability margins on its own model, as `Margins`. The controller is left as it was.

        They include the filter, the dead times and `control_horizon`. They assume that no constraint is active and that
        no reading is lost.
        """
        with self._solver._exclusive():
            return margins_of(self._design, self._given)

    def update(self, **data: Any) -> None:
        """Change the problem or the model between steps. If one change is refused, none is made.

        The estimate is kept, or carried over into a new model without a bump in the input.

        Args:
            **data: New values for the weights, the bounds, `y_soft`, `constraints`, `r`, `u_ref`, `u_prev`, `system`,
                `delay`, `y_op`, `u_op`, `d_op`, `loads`, `smoothing` or `control_horizon`. None restores a default.
                Give `u_prev` whenever the plant got another input than `step` returned.
        """
        with self._exclusive():
            self._update(data)

    def _update(self, data: Stated) -> None:
        if not _KEYWORDS.issuperset(data):
            name = next(name for name in data if name not in _KEYWORDS)
            if name in self._given or name in stored.SETTINGS or name == "dt":
                raise TypeError(f"update cannot change {name}; make a new Controller with it.")
            raise TypeError(f"update has no keyword {name}; {advice(name, _KEYWORDS)}")
        if "constraints" in data or any(map(is_labelled, data.values())):
            data = own_by_name(data, labels_of(self._given))
        changes = {k: _DEFAULTS.get(k) if v is None else v for k, v in data.items() if k not in ("u_prev", "system")}
        if not _REDESIGNING.isdisjoint(data) or changes.get("R_du", 0) is None:
            return self._rebuild(data, changes)
        given, parts, costs = respecify(self._given, changes), self._design, self._costs
        u = _last_input(data["u_prev"], given) if "u_prev" in data else None
        if "constraints" in data:
            check_usable(given["constraints"], given["u_min"], given["u_max"])
        if not _BESIDE_THE_PLAN.issuperset(data):
            self._keep_plan()
            plant = parts.filter.plant
            if plant.depth > 1 and not _TIMING.isdisjoint(data) and timing_of(plant, given) != parts.stages.timing:
                return self._rebuild(data, changes)
        reweighed = not changes.keys().isdisjoint(WEIGHTS)
        if reweighed or (not costs.shifts and ("u_min" in data or "u_max" in data) and needs_shifts(given)):
            with refusing_overflow():
                costs = parts.tracking.costs(given)
        keywords = parts.tracking.limits(given, costs, changes)
        self._solver.update(**(keywords | costs.keywords if reweighed else keywords))
        constants = {name: given[name] for name in _OBSERVERS if name in changes}
        if "constraints" in data:
            constants |= outputs_now(given, parts.filter)
        if not _LEEWAY.isdisjoint(data) and has_leeway(given) != bool(self._observer.constants["fading"].size):
            constants |= leeway(parts, given)
            self._observer.leeway[:] = 0
        self._observer.use(constants if costs is self._costs else constants | costs.maps(self._settings()["dtype"]))
        if isinstance(self._last_plan, tuple):  # it is read later, within the bounds that it had
            self._last_plan = (*self._last_plan, self._given)[:3]
        self._given, self._costs = given, costs
        if reweighed:
            self._needs_reference = given["Qy"].any()
        if u is not None:
            self._observer.u[:] = u

    def reset(self) -> None:
        """Forget the estimate and the warm start, but not `u_prev`. The next step takes the plant to be at rest."""
        with self._exclusive():
            self._solver.reset()
            self._observer.started, self._last_plan = NO_ESTIMATE, None

    def generate_code(
        self,
        folder: str | os.PathLike[str],
        name: str = "controller",
        dtype: DTypeLike = np.float32,
        *,
        layout: Literal["plain", "arduino", "platformio"] = "plain",
        runtime_model: bool = False,
        capacity: int | None = None,
        fallback: bool | None = None,
        optimize: Literal["speed", "size"] = "speed",
        simd: Literal["avx2", "neon", "helium"] | None = None,
    ) -> GeneratedCode:
        """Write this controller and its filter as C with no heap. Firmware calls it as `<name>_step(y, y_ref, u)`.

        The firmware starts from `u_prev`, with no estimate.

        Args:
            folder, name, dtype, layout, capacity, fallback, optimize, simd: As for `Solver.generate_code`.
            runtime_model: Whether the running firmware can take new weights or a new model, as an array from `tuning`.
        """
        options: Stated = dict(runtime_model=runtime_model, capacity=capacity, fallback=fallback, optimize=optimize)
        build, observed = self._for_firmware(dtype, options | {"simd": simd})
        return firmware.generate_observed(folder, name, layout, build, observed, self._given["names"])

    def tuning(self, dtype: DTypeLike = np.float32) -> NDArray[np.floating[Any]]:
        """Return the present model, filter, weights, bounds and costs as one array, for firmware's `<name>_set_tuning`.

        It fits firmware from a controller with the same sizes, dead times and kinds of constraints.

        Args:
            dtype: The firmware's precision.
        """
        return firmware.tuning(*self._for_firmware(dtype, dict(runtime_model=True, capacity=None, fallback=None)))

    def __repr__(self) -> str:
        if self._solver is None:
            return super().__repr__()
        given, dt = self._given, self._design.system.dt
        signals = [counted(given["names"], letter, count) for letter in "yud" if (count := len(given[f"{letter}_op"]))]
        return f"<Controller: {', '.join(signals)}, horizon {given['horizon']}{f', dt {dt:g}' if dt else ''}>"

    def __reduce__(self) -> Any:
        remembered = memory.recall(self._observer, self._design.filter)
        keywords = self._given | self._settings() | {"u_prev": self._observer.u}
        keywords["constraints"] = stored.tables_of(keywords["constraints"])
        contents = dict(system=self._design.system._asdict(), memory=remembered and remembered._asdict())
        contents["runs"] = self._solver._stated.get("runs")
        return pickling.reduce(self, ("_given", "_design", "_costs"), keywords=keywords, **contents)

    def __setstate__(self, state: dict[str, Any]) -> None:
        pickling.begin_restoring(self, state)
        system, remembered = state["system"], state["memory"]
        system = System(**system | {name: np.array(system[name]) for name in "ABCD"})
        keywords = {"loads": "inputs"} | state["keywords"]  # as before format 3
        keywords["constraints"], self._is_restored = stored.objects_of(keywords.get("constraints", ())), True
        Controller.__init__(self, system, **keywords)
        del self._is_restored
        self._take_runs(state.get("runs"))
        if remembered and "history" not in remembered:
            remembered = memory.migrated(remembered, system, self._given["delay"][0], self._given["disturbances"])
        elif remembered:
            remembered = Memory(**remembered)
        memory.restore(remembered, self._observer, self._design.filter)

    def _settings(self) -> Stated:
        keywords = stored.settings_keywords(self._solver._workspace.settings)
        del keywords["names"]
        return keywords

    def _for_firmware(self, dtype: Any, options: Stated) -> tuple[Build, firmware.Observed]:
        solver, given, parts = self._solver, self._given, self._design
        with solver._exclusive():
            stated = solver._stated | dict.fromkeys(("c", "x_ref"), np.zeros((1, solver._sizes.nx)))
            options = options | dict(runtime_rows=False, held_inputs=solver._held_inputs)
            build = Build(stated, solver._sizes, solver._workspace.settings, dtype, **options)
        constants = self._observer.constants | self._costs.maps(build.settings.dtype)
        origin = [given[f"{letter}_op"] for letter in "yud"]
        system = [np.asarray(part).tolist() for part in (*parts.system[:4], *origin, parts.filter.errors)]
        windows = {signal: firmware.Window(*window) for signal, window in parts.tracking.windows(given).items()}
        return build, firmware.Observed(self._observer, constants, self._horizon, given["measured"], windows, system)

    def _take_runs(self, runs: Any) -> None:
        """How long each input has been on or off, if both this and another design count that."""
        if runs is not None and self._solver._workspace.layout.rules.listed:
            self._solver._workspace.runs = runs

    def _keep_plan(self) -> Plan | None:
        """Read it from the core before a change there spoils it."""
        if isinstance(self._last_plan, tuple):
            workspace, d, *before = self._last_plan
            given = before[0] if before else self._given
            self._last_plan = Plan(self._design, given, self._observer, workspace.plan()[0], d)
        plan: Plan | None = self._last_plan
        return plan

    def _build(self, system: System, given: Stated, settings: Stated, u: Array) -> None:
        """Design it anew, and only then take that on."""
        with refusing_overflow():
            parts = design(system, given)
            if given["R_du"] is None:
                given = given | {"R_du": default_move_weight(parts, given)}
            self._costs, self._solver, self._observer = assemble(parts, given, settings)
        self._design = parts
        self._given, self._horizon, self._observer.u[:] = given, given["horizon"], u
        self._needs_reference = given["Qy"].any()

    def _rebuild(self, data: Stated, changes: Stated) -> None:
        last, before, status = self._design, self._given, self.status
        system, remembered, names = last.system, memory.recall(self._observer, last.filter), before["names"]
        if "system" in data:
            system = read_system("system", data["system"], system.dt)
            if system.D.shape != last.system.D.shape:
                ports = "{} outputs and {} inputs"
                raise ValueError(
                    f"system has {ports.format(*system.D.shape)}; expected {ports.format(*last.system.D.shape)}."
                )
            kept = {k: v for k, v in names.items() if k != "x" or len(v) == len(system.A)}
            names = names_of(data["system"], before["disturbances"]) | kept
        given = specify(system, before | changes | {"names": names})
        u = _last_input(data["u_prev"], given) if "u_prev" in data else self._observer.u
        self._keep_plan()
        runs = self._solver._stated.get("runs")
        self._build(system, given, self._settings(), u)
        self._take_runs(runs)
        estimator = self._design.filter
        if remembered and not (_MODEL.isdisjoint(data) and np.array_equal(last.filter.errors, estimator.errors)):
            y, *moved = (given[f"{letter}_op"] - before[f"{letter}_op"] for letter in "yud")
            remembered = memory.carry_over(
                remembered, u - before["u_op"], last.filter, estimator, self._horizon, (y, np.concatenate(moved))
            )
        memory.restore(remembered, self._observer, self._design.filter)
        self._solver._status = status

    def _failure(self) -> SolveError:
        """With the plant's states and inputs, and with the solver's limits under our names."""
        failed, plan, stages = self._solver._solution(), self._keep_plan(), self._design.stages
        assert plan is not None
        aliases: dict[str, tuple[str, int, str | None]] = {}
        for side in ("min", "max"):
            for j, lag in enumerate(stages.timing.lags):
                aliases[f"u_{side}[{j}]"] = (f"du_{side}[{j}]", -lag, None)
                aliases[f"x_{side}[{stages.inputs.start + j}]"] = (f"u_{side}[{j}]", -lag, None)
            for i, lead in enumerate(stages.y.rows[0].tolist()):
                aliases[f"x_{side}[{stages.outputs.start + i}]"] = (f"y_{side}[{i}]", 1 + lead, "y_soft")
        for i, own in enumerate(self._given["constraints"]):
            for side, row in product(("lower", "upper"), range(np.shape(getattr(own, "lower", [[]]))[1])):
                name = f"constraints[{i}].{side}[{row}]"
                aliases[name] = (name, int(own.D is None), f"constraints[{i}].soft")
        explanation = failed._explained()
        explanation.stand_for(aliases, self._given["names"], _RUNAWAY if self._observer.runaway else None)
        with np.errstate(all="ignore"):
            return SolveError(
                explained(replace(failed, u0=plan.u[0].copy(), u=plan.u, x=plan._response[0]), explanation)
            )

    def _checked_signals(self, y: Any, y_ref: Any, d: Any) -> tuple[Array, Array | None, Array | None]:
        given, sensors = self._given, len(self._given["measured"])
        y, y_ref, d = all_by_name(dict(y=y, y_ref=y_ref, d=d), labels_of(given)).values()
        noun = "output" if sensors == len(given["y_op"]) else "measured output"
        if sensors > 1 and np.isscalar(y):
            raise ValueError(f"y is one number; expected ({sensors},), one value for each {noun}.")
        y = _readings(y, sensors, f"one value for each {noun}", given["missing"] == "predict")
        if y_ref is None and self._needs_reference:
            raise TypeError("y_ref is missing; give the outputs' references. Only a controller with Qy=0 needs none.")
        if y_ref is not None:
            y_ref = np.ascontiguousarray(signal("y_ref", y_ref, len(given["y_op"]), given["horizon"]))
        return y, y_ref, self._checked_disturbance(d)

    def _checked_disturbance(self, d: Any) -> Array | None:
        count, N = len(self._given["d_op"]), self._given["horizon"]
        if d is None and not count:
            return None
        if d is None:
            raise TypeError(f"d is missing; give the measured disturbances, inputs {self._given['disturbances']}.")
        if not count:
            raise TypeError("d is given, but the controller has no measured disturbances; list them in disturbances.")
        return np.ascontiguousarray(signal("d", d, count, N))


def _last_input(u_prev: Any, given: Stated) -> Array:
    if u_prev is None:
        u_prev = np.clip(given["u_op"], given["u_min"][0], given["u_max"][0])
    u: Array = signal("u_prev", by_name("u_prev", u_prev, given["names"]), len(given["u_op"]))[0]
    return u


def _readings(y: Any, sensors: int, why: str, may_miss: bool) -> Array:
    """Where readings may be missing, so is one that is None or masked."""
    try:
        readings = np.ma.filled(np.ma.asarray(y, np.float64), np.nan)
    except (TypeError, ValueError, OverflowError):
        readings = np.zeros(0)
    lost = np.isnan(readings)
    if lost.any() and not may_miss:
        raise ValueError(f'{arrays.entry("y", lost, readings)}; if readings may be lost, give missing="predict".')
    checked: Array = arrays.vectors("y", np.where(lost, 0, readings) if lost.any() else y, sensors, None, why)[0]
    if lost.any():
        checked[lost.ravel()] = np.nan
    return checked
