"""The closed loop, simulated."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from time import perf_counter
from typing import Any, Literal

import numpy as np
from numpy.typing import ArrayLike

from .._base import arrays
from .._base.arrays import MEMORY_LIMIT, Array, shown
from .._base.labels import all_by_name, by_name, row_spacing
from .._base.progress import progress_bar
from .._base.spelling import advice
from .._controller.controller import Controller
from .._nonlinear import NonlinearSolver
from .._solution import SolveError, Status
from .._solver import Solver
from .loops import Side, returned, side_of, truth_of
from .result import Layout, Simulation

Signal = ArrayLike | Callable[[float], ArrayLike]

_SIDES = ("_min", "_max")
_TIME_UNITS = 1e-3, 1, 60, 3600, 86400  # seconds
_DIVERGED = 1e100  # well short of where a controller's sums of squares overflow


def simulate(
    controller: Any,
    x0: ArrayLike,
    steps: int,
    plant: Any = None,
    *,
    output: Callable[[Array], ArrayLike] | None = None,
    delay: ArrayLike | None = None,
    dt: float | None = None,
    x_ref: Signal | None = None,
    u_ref: Signal | None = None,
    q: Signal | None = None,
    r: Signal | None = None,
    y_ref: Signal | None = None,
    d: Signal | None = None,
    load: Signal | None = None,
    preview: bool = False,
    process_noise: ArrayLike = 0.0,
    measurement_noise: ArrayLike = 0.0,
    seed: int | np.random.SeedSequence | None = None,
    progress: bool = True,
    limits: Mapping[str, Signal] | None = None,
    sensor_period: ArrayLike = 1,
    p: Signal | None = None,
    c: Signal | None = None,
    disturbance: Literal["uniform", "corners"] | None = None,
) -> Simulation:
    """Run a copy of a controller in closed loop, and return the `Simulation`. Yours is left as it was.

    A signal is a constant, a function of time, or an array with a row for each step, whose last row holds from then on.
    When a step fails, the last input is held and the run goes on. If the plant diverges, the rest of the run is NaN.

    Args:
        controller: A `Solver`, a `NonlinearSolver`, a `Controller` or an `OutputFeedback`. Or any object whose
            `step(x)` returns the input; that needs a `plant` or a `model` attribute, and an `update` to take
            references.
        x0: The plant's first state. 0 stands for all zeros.
        steps: How many time steps to run.
        plant: By default the controller's own model, or its first stage if it varies. Otherwise a linear system as for
            `Controller`, a discrete-time (A, B), a nonlinear system of python-control, a model with a `step(x, u)`, or
            a function `plant(x, u)` that returns the next state. With measured disturbances, that is `plant(x, u, d)`.
        output: The function y = output(x), for a plant that is a function. By default y is the model's C x.
        delay: A linear plant's dead times in steps, by default the controller's. For an `OutputFeedback`, the steps by
            which any plant gets its input late, by default the loop's `delay`.
        dt: The time step, by default the controller's, or else 1.
        x_ref, q: Signals for a solver's state reference and linear state cost. By default it keeps its own.
        u_ref, r: Signals for the input reference and the linear input cost, of a solver or a `Controller`.
        y_ref, d: Signals for a `Controller`'s reference and measured disturbances. By default, its operating point.
        c: A signal for the constant term of a `Solver`'s model, such as a forecast. A linear plant gets it too.
        p: A signal for a `NonlinearSolver`'s parameters. A plant that is a `Model` gets it too. For an `OutputFeedback`
            it holds the true values, and the loop is told only those that it does not estimate.
        limits: Signals for bounds that move, under their keywords, as in {"y_min": comfort}.
        load: A signal that adds to the plant's input, unknown to the controller.
        preview: Whether the controller sees the references, linear costs, bounds, `c`, `p` and `d` a horizon ahead.
        process_noise: The standard deviation of the Gaussian noise that adds to each state in each step.
        measurement_noise: The same for each value that the controller reads.
        disturbance: For a `Solver` with a `disturbance`, adds a random w from that set in each step: from anywhere in
            it with "uniform", or from its "corners".
        sensor_period: The steps from one reading of each sensor to the next. In between it reads NaN, so this is for an
            `OutputFeedback`, or a `Controller` with `missing="predict"`.
        seed: Makes the noise repeatable.
        progress: Whether a run of more than a second shows a progress bar, if stderr is a terminal.
    """
    side, steps = side_of(controller, x0, dt), arrays.integer("steps", steps, 1)
    ny, nu, period, letter = len(side.reference), len(side.u_prev), side.model.dt or 1, side.layout.letter
    _check_steps(steps, len(side.model.A) + 3 * ny + 3 * nu + 3)
    observed, lag = side.observed, side.observed.loop.delay if side.observed else 0
    times = period * np.arange(steps + 1.0 + (side.horizon + lag if preview else 0))
    given = dict(x_ref=x_ref, u_ref=u_ref, q=q, r=r, y_ref=y_ref, d=d, p=p, c=c) | _limits(limits, letter)
    _check_spacing(given | {"load": load}, side.model.dt)
    others = dict(x0=x0, delay=delay, process_noise=process_noise, measurement_noise=measurement_noise)
    x0, delay, process_noise, measurement_noise = all_by_name(others, side.labels).values()
    signals, periods = (
        _signals(side, given, times),
        _periods(by_name("sensor_period", sensor_period, side.labels), side),
    )
    reference = signals.get(f"{letter}_ref", np.tile(side.reference, (steps + 1, 1)))
    measured = signals.get("d", np.empty((steps + 1, 0)))
    loads = _sampled("load", 0 if load is None else load, nu, times[:steps], side)
    truth = truth_of(side, plant, output, delay, x0, measured[0])
    if observed:
        observed.begin(steps, side.u_prev, delay, signals.get("p"))

    # Each noise has its own stream, so a longer run starts as a shorter one does.
    sequence = seed_sequence(seed)
    streams = np.random.default_rng(sequence).integers(2**63, size=3)
    pushes = _noise("process_noise", process_noise, (steps, truth.order), streams[0])
    if disturbance is not None:
        pushes += _disturbances(disturbance, side, pushes.shape, streams[2])
    if truth.linear and (c is not None or (side.c.any() and not (observed and plant is None))):
        if truth.order != ny:
            raise ValueError(f"plant has {truth.order} states, but c has a value for each of the solver's {ny}.")
        pushes += signals["c"][:steps] if "c" in signals else side.c
    errors = _noise("measurement_noise", measurement_noise, (steps, len(periods)), streams[1])
    errors[np.arange(steps)[:, None] % periods > 0] = np.nan

    x, y, u = (np.full(shape, np.nan) for shape in ((steps + 1, truth.order), (steps + 1, ny), (steps, nu)))
    status, seconds = np.array([Status.NUMERICAL] * steps, object), np.full(steps, np.nan)
    state, last, applied = truth.start, side.u_prev, side.u_prev
    with progress_bar(steps, "step", progress) as count:
        for k in range(steps + 1):
            if not (np.abs(state) < _DIVERGED).all():
                break
            x[k], y[k] = truth.known(state), truth.read(k, state, applied, measured[k])
            if k == steps or not (np.abs(y[k]) < _DIVERGED).all():
                break
            reading = observed.read(y[k]) if observed else y[k, side.sensors]
            if (np.abs(reading) >= _DIVERGED).any():
                break
            seen = {
                name: rows[ahead(name, k + lag, side.horizon, letter) if preview else k]
                for name, rows in signals.items()
            }
            last, status[k], seconds[k] = _step(observed or side.controller, reading + errors[k], seen, last)
            u[k], applied = last, (observed.send(last) if observed else last) + loads[k]
            state = truth.advance(k, state, applied, measured[k]) + truth.pushed(pushes[k])
            count()
    shown_rows = {name: np.tile(price, (steps + 1, 1)) for name, price in side.prices.items()}
    shown_rows |= {name: rows[: steps + 1] for name, rows in signals.items()} | {"load": np.vstack([loads, loads[-1]])}
    if observed and p is not None:  # the estimated ones get panels of their own
        shown_rows["p"] = shown_rows["p"] * ~np.isin(range(observed.p.shape[1]), observed.stated.uncertain)
    layout = _with_signals(side.layout, shown_rows | ({"d": np.zeros(0)} if d is None else {}))
    estimates: tuple[Array, ...] = ()
    if observed:
        truths = np.broadcast_to(observed.p[: steps + 1], (steps + 1, observed.p.shape[1]))
        layout = layout._replace(estimated={i: truths[:, i] for i in observed.stated.uncertain})
        estimates = observed.estimate, observed.p_estimate, observed.deviation
    return Simulation(times[: steps + 1], x, y, reference[: steps + 1], u, status, seconds, layout, *estimates)


def _check_steps(steps: int, width: int) -> None:
    """Refuse a run whose signals, with this many numbers in a step, cannot fit."""
    if 8 * steps * width > MEMORY_LIMIT:
        raise ValueError(f"steps is {steps}, whose signals need more than {MEMORY_LIMIT >> 30} GiB; simulate fewer.")


def seed_sequence(seed: Any) -> np.random.SeedSequence:
    """A seed, checked. A generator will not do: what it gave would depend on which run drew from it first."""
    if isinstance(seed, np.random.SeedSequence):
        return seed
    return np.random.SeedSequence(None if seed is None else arrays.integer("seed", seed, 0))


def _limits(limits: Any, letter: str) -> dict[str, Any]:
    if limits is not None and not isinstance(limits, Mapping):
        raise TypeError(f'limits is {shown(limits)}; expected a dict of signals, as in {{"u_max": rows}}.')
    known = [f"{signal}_{side}" for signal in (letter, "u", "du") for side in ("min", "max")]
    for name in limits or ():
        if name not in known:
            raise TypeError(f"limits has the key {shown(name)}; {advice(str(name), known)}")
    return dict(limits or {})


def _with_signals(layout: Layout, signals: dict[str, Array]) -> Layout:
    y_limits, u_limits = (
        (signals.get(f"{letter}_min", lower), signals.get(f"{letter}_max", upper))
        for letter, (lower, upper) in ((layout.letter, layout.y_limits), ("u", layout.u_limits))
    )
    drivers = {name: signals[name] for name in ("r", "q", "d", "c", "p", "load") if np.any(signals.get(name, 0))}
    return layout._replace(y_limits=y_limits, u_limits=u_limits, drivers=drivers)


def _check_spacing(given: dict[str, Any], dt: float | None) -> None:
    """Rows that are labelled with times must be a step apart, with dt in one of the usual units."""
    spacings = {name: seconds for name, value in given.items() if (seconds := row_spacing(name, value))}
    steps = [dt * unit for unit in _TIME_UNITS] if dt else list(spacings.values())[:1]
    for name, seconds in spacings.items():
        if not np.isclose(steps, seconds, rtol=0.02, atol=0).any():
            step = f"dt is {dt:g}" if dt else f"{next(iter(spacings))} has one every {steps[0]:g}"
            raise ValueError(
                f"{name} has a row every {seconds:g} seconds, but {step}; give it a row for each step, "
                "as resample(...).ffill() makes."
            )
        steps = [seconds]


def _periods(sensor_period: Any, side: Side) -> Array:
    periods: Array = arrays.vectors("sensor_period", sensor_period, len(side.sensors), None, "one for each sensor")[0]
    if periods.min() < 1 or (periods % 1).any():
        raise ValueError(f"sensor_period is {shown(sensor_period)}; expected whole numbers of steps, 1 or more.")
    if periods.max() > 1 and not side.observed and getattr(side.controller, "_given", {}).get("missing") != "predict":
        raise ValueError(
            'sensor_period leaves readings out, which needs an OutputFeedback, or a Controller with missing="predict".'
        )
    return periods


def _signals(side: Side, given: dict[str, Any], times: Array) -> dict[str, Array]:
    """The signals that the controller is to be told, with a row for each time."""
    ny, nu = len(side.reference), len(side.u_prev)
    if isinstance(side.controller, Controller):
        sizes = {"y_ref": ny, "u_ref": nu, "r": nu} | ({"d": len(side.disturbances)} if side.disturbances else {})
        defaults = {"y_ref": side.reference, "d": side.origin[1][nu:]}
    else:
        sizes, defaults = {"x_ref": ny, "u_ref": nu, "q": ny, "r": nu} | ({"c": ny} if side.linear else {}), {}
        if isinstance(side.controller, NonlinearSolver) and (count := side.controller._workspace.p.shape[1]):
            sizes["p"] = count
        if side.observed and side.observed.p.size:
            sizes["p"] = side.observed.p.shape[1]
    sizes |= {name: nu if "u_" in name else ny for name in given if name.endswith(_SIDES)}
    for name, value in given.items():
        if value is not None and name not in sizes:
            kind = type(side.controller).__name__
            raise TypeError(f"{name} is given, but this {kind} takes only {', '.join(sizes)}.")
        if value is not None and not hasattr(side.observed or side.controller, "update"):
            raise TypeError(f"{name} is given, but the controller has no update({name}=...) to take it.")
    values = {name: defaults.get(name) if given[name] is None else given[name] for name in sizes}
    return {name: _sampled(name, v, sizes[name], times, side) for name, v in values.items() if v is not None}


def _sampled(name: str, signal: Any, size: int, times: Array, side: Side) -> Array:
    """(len(times), size). An array's last row holds from then on."""
    limit = name.endswith(_SIDES)
    if callable(signal):
        return np.vstack(
            [
                arrays.vectors(
                    f"{name}({t:g})", by_name(name, signal(t), side.labels), size, None, "at one time", limit=limit
                )
                for t in times.tolist()
            ]
        )
    rows = arrays.real(name, _by_columns(name, signal, side), infinite=limit)
    if rows.ndim == 0 or (rows.size == size and rows.squeeze().ndim < 2 and not row_spacing(name, signal)):
        return np.tile(np.broadcast_to(rows.ravel(), size), (len(times), 1))
    if not len(rows) or rows.shape[1:] not in ([(size,)] if size > 1 else [(1,), ()]):
        raise ValueError(
            f"{name} has shape {rows.shape}; expected ({size},) for a constant, or a row of that for each step."
        )
    return rows.reshape(-1, size)[np.minimum(np.arange(len(times)), len(rows) - 1)]


def _by_columns(name: str, signal: Any, side: Side) -> Any:
    """A Series over time is one signal, however many rows it happens to have."""
    over_time = row_spacing(name, signal) and signal.ndim == 1
    return by_name(name, signal.to_frame() if over_time else signal, side.labels)


def ahead(name: str, k: int, horizon: int, letter: str) -> slice:
    """The rows that a plan made at step k covers: states and outputs begin a step later than inputs."""
    first = k + (name[0] in "xqy")
    return slice(first, first + (1 if (name, letter) == ("u_ref", "y") else horizon))


def _noise(name: str, deviation: Any, shape: tuple[int, int], seed: int) -> Array:
    sizes = arrays.vectors(name, deviation, shape[1], None, "one standard deviation for each entry")
    if sizes.min() < 0:
        raise ValueError(f"{name} is {shown(deviation)}; expected standard deviations, zero or more.")
    return sizes * np.random.default_rng(seed).standard_normal(shape)


def _disturbances(kind: Any, side: Side, shape: tuple[int, ...], seed: int) -> Array:
    solver = side.observed.loop.solver if side.observed else side.controller
    E = solver._promise.disturbance if isinstance(solver, Solver) else None
    if not isinstance(kind, str) or kind not in ("uniform", "corners"):
        raise ValueError(f'disturbance is {shown(kind)}; expected "uniform" or "corners". The set is the solver\'s.')
    if E is None or len(E) != shape[1]:
        raise ValueError("disturbance is given, which needs a Solver that has one, and a plant with the same states.")
    d = np.random.default_rng(seed).uniform(-1, 1, (shape[0], E.shape[1]))
    pushes: Array = (np.sign(d) if kind == "corners" else d) @ E.T
    return pushes


def _step(controller: Any, reading: Array, seen: dict[str, Array], last: Array) -> tuple[Array, Any, float]:
    """The input, which is `last` if the step fails; its status; and the seconds that it took."""
    started = perf_counter()
    try:
        if isinstance(controller, Controller):
            signals = {name: seen.pop(name, None) for name in ("y_ref", "d")}
            if seen:
                controller.update(**seen)
            u = controller.step(reading, **signals)
        else:
            if seen:
                controller.update(**seen)
            u = controller.step(reading)
    except SolveError as error:
        return last, error.solution.status, perf_counter() - started
    seconds = perf_counter() - started
    return returned("step", u, len(last)), getattr(controller, "status", None) or Status.SOLVED, seconds
