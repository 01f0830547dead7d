"""The two halves of a simulated loop, each behind one interface: whatever controls, and whatever is controlled."""

from __future__ import annotations

import copy
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from .._base import arrays
from .._base.arrays import Array, shown
from .._base.names import Names
from .._controller.controller import Controller
from .._controller.plant import check_delay, sample
from .._controller.specification import labels_of
from .._controller.systems import System, is_from, read_system, time_base
from .._estimation import Estimator, OutputFeedback
from .._nonlinear import Model, NonlinearSolver
from .._solver import Solver
from .observed import Observed
from .result import Layout


@dataclass(frozen=True, eq=False)
class Side:
    """What a simulation needs to know of a solver or a controller, of which it holds a copy."""

    controller: Any
    horizon: int
    model: System
    layout: Layout
    u_prev: Array
    reference: Array
    """Unless another is given."""
    delay: Array
    disturbances: list[int]
    sensors: list[int]
    """The outputs that it reads."""
    origin: tuple[Array, Array]
    """The operating point: of y, and of (u, d)."""
    c: Array
    labels: Names
    """What the labels of pandas must match."""
    prices: dict[str, Array]
    """Unless others are given."""
    linear: bool = True
    """Otherwise the A and B of `model` mean nothing."""
    observed: Observed | None = None
    """For an `OutputFeedback`, whose `sensors` only count its readings."""


def side_of(controller: Any, x0: Any, dt: Any) -> Side:
    """A fresh copy of `controller`, described."""
    dt = None if dt is None else arrays.number("dt", dt)
    if isinstance(controller, Controller):
        controller = copy.deepcopy(controller)
        controller.reset()
        given, model = controller._given, controller._design.system
        model = model._replace(dt=time_base("the controller", model.dt or True, dt)[1])
        y_limits, u_limits = ((given[f"{letter}_min"][0], given[f"{letter}_max"][0]) for letter in "yu")
        layout = Layout("y", bool(model.dt), y_limits, u_limits, given["names"], given["Qy"].any(axis=0).tolist())
        return Side(
            controller, given["horizon"], model, layout, controller._observer.u.copy(), given["y_op"], given["delay"],
            given["disturbances"], given["measured"], (given["y_op"], np.r_[given["u_op"], given["d_op"]]),
            np.zeros(len(model.A)), labels_of(given), {"r": given["r"][0]},
        )  # fmt: skip
    if isinstance(controller, OutputFeedback):
        loop = copy.deepcopy(controller)
        side, observed = side_of(loop.solver, x0, dt), Observed(loop)
        labels = {key: names for key, names in side.labels.items() if key != "sensors"}
        sensors = list(range(observed.stated.measure.function.size))
        return replace(side, controller=loop, sensors=sensors, labels=labels, observed=observed)
    if isinstance(controller, Estimator):
        raise TypeError("controller is an Estimator, which gives no input; join it to a solver with OutputFeedback.")
    if not _steps(controller):
        raise TypeError(
            f"controller is {shown(controller)}; expected a tinympc.Solver or Controller, or any object with a step(x)."
        )
    # Only our own solvers have a stated problem, and only the linear one has an A in it.
    stated, known = getattr(controller, "_stated", {}), getattr(controller, "model", None)
    N, nx, nu = controller._sizes if stated else (getattr(controller, "horizon", 1), *_sizes(controller, known, x0))
    now = dict(A=np.eye(nx), B=np.zeros((nx, nu)), c=np.zeros(nx), x_ref=np.zeros(nx), u_prev=np.zeros(nu))
    for name, size in (("x", nx), ("u", nu)):
        now |= {f"{name}_min": np.full(size, -np.inf), f"{name}_max": np.full(size, np.inf)}
    now |= {name: stated[name][0].copy() for name in now if name in stated}
    model = System(now["A"], now["B"], np.eye(nx), np.zeros((nx, nu)), False, dt)
    names = (
        (controller._options if isinstance(controller, NonlinearSolver) else controller._workspace.settings).names
        if stated
        else None
    )
    layout = Layout("x", bool(dt), (now["x_min"], now["x_max"]), (now["u_min"], now["u_max"]), names)
    if isinstance(controller, Solver) and controller._promise.disturbance is not None:
        solved = controller._workspace.stated
        layout = layout._replace(tightened={key: solved[key][-1] for key in now if key.endswith(("_min", "_max"))})
    return Side(
        copy.deepcopy(controller), N, model, layout, now["u_prev"], now["x_ref"], np.zeros((nx, nu)),
        [], list(range(nx)), (np.zeros(nx), np.zeros(nu)), now["c"],
        names | {"sensors": names["x"]} if names and "x" in names else names or {},
        {name: stated[name][0] for name in "qr" if name in stated}, "A" in stated,
    )  # fmt: skip


def _steps(value: Any) -> bool:
    return callable(getattr(value, "step", None)) and not isinstance(value, type)


def _sizes(controller: Any, model: Any, x0: Any) -> tuple[int, int]:
    """nx and nu: as the controller or its model says, or else as a trial step shows."""
    for owner in (controller, model):
        if hasattr(owner, "nx") and hasattr(owner, "nu"):
            return owner.nx, owner.nu
    x = arrays.real("x0", x0).ravel()
    return len(x), np.size(copy.deepcopy(controller).step(x.copy()))


@dataclass(frozen=True, eq=False)
class Truth:
    """The simulated plant."""

    start: Array
    order: int
    """How many states the user knows of."""
    advance: Callable[[int, Array, Array, Array], Array]
    """The next state, from (step, state, u, d)."""
    read: Callable[[int, Array, Array, Array], Array]
    """y, from (step, state, the last u, d)."""
    known: Callable[[Array], Array] = np.asarray
    """The user's states, from the state; and a change of the state, from one of those."""
    pushed: Callable[[Array], Array] = np.asarray
    linear: bool = False
    """If so, c adds to its next state."""


def truth_of(side: Side, plant: Any, output: Any, delay: Any, x0: Any, d0: Array) -> Truth:
    """The plant that `simulate` was given, or else the controller's own model."""
    if side.observed:  # which holds the inputs back itself
        plant, delay = side.observed.plant(plant), None
    if plant is None and not side.linear:
        plant = getattr(side.controller, "model", None)
        if not _steps(plant):
            raise TypeError("plant is missing; give one, since the controller has no model with a step(x, u).")
    if isinstance(plant, Model) and plant.parameters and isinstance(side.controller, NonlinearSolver):
        model, solver = plant, side.controller
        plant = lambda x, u: model.step(x, u, solver._workspace.p[0])  # noqa: E731
    if _steps(plant) and not is_from("scipy.signal", "lti dlti", plant):
        plant = plant.step
    nonlinear = is_from("control", "NonlinearIOSystem", plant) and not is_from("control", "StateSpace", plant)
    function = callable(plant) and not is_from("control", "InputOutputSystem", plant)
    if output is not None and not (function and callable(output)):
        raise TypeError("output must be a function y = output(x), and goes with a plant that is a function.")
    if (nonlinear or function) and delay is not None:
        raise TypeError("delay is for a linear plant; a nonlinear one keeps its past inputs in its own state.")
    if nonlinear:
        return _from_control(side, plant, x0)
    if function:
        return _from_functions(side, plant, output, x0)
    if plant is None:
        return _from_system(side, side.model, delay, x0, d0)
    if isinstance(plant, tuple | list) and len(plant) == 2:
        plant = (*plant, side.model.C, side.model.D)
    system = read_system("plant", plant, side.model.dt)
    _check_ports(side, *system.D.shape)
    return _from_system(side, system, delay, x0, d0)


def _check_ports(side: Side, outputs: int, inputs: int) -> None:
    if (outputs, inputs) != side.model.D.shape:
        expected = "{} and {}".format(*side.model.D.shape)
        raise ValueError(f"plant has {outputs} outputs and {inputs} inputs; the controller's model has {expected}.")


def _state(x0: Any, order: int) -> Array:
    state: Array = arrays.vectors("x0", x0, order, None, "one value for each of the plant's states")[0]
    return state


def _from_system(side: Side, system: System, delay: Any, x0: Any, d0: Array) -> Truth:
    """Its state is the plant's x, and then the past of its ports."""
    plant = sample(system, side.delay if delay is None else check_delay(delay, system), side.disturbances)
    (y_op, ports_op), order, nx = side.origin, len(system.A), len(plant.A)
    past = np.tile(np.r_[side.u_prev, d0] - ports_op, plant.depth - 1)
    taps = plant.taps[:, 1] * len(ports_op) + plant.taps[:, 0]

    def history(state: Array, u: Array, d: Array) -> Array:
        return np.concatenate([np.concatenate([u, d]) - ports_op, state[nx:]])

    def advance(k: int, state: Array, u: Array, d: Array) -> Array:
        ports = history(state, u, d)
        return np.concatenate([plant.A @ state[:nx] + plant.B @ ports[taps], ports[: len(past)]])

    return Truth(
        np.r_[plant.spread @ _state(x0, order), past],
        order,
        advance,
        lambda k, state, u, d: plant.C @ state[:nx] + plant.D @ history(state, u, d)[taps] + y_op,
        lambda state: plant.gather @ state[:nx],
        lambda push: np.concatenate([plant.spread @ push, 0 * past]),
        linear=True,
    )


def _from_functions(side: Side, plant: Callable[..., Any], output: Callable[[Array], Any] | None, x0: Any) -> Truth:
    model = side.model
    order = len(model.A) if output is None else arrays.real("x0", x0).size
    if output is None and (model.D.any() or (np.any(side.origin[0]) and side.layout.letter == "y")):
        raise TypeError("output is missing; with an operating point or a D, give y as a function of the plant's state.")

    def advance(k: int, x: Array, u: Array, d: Array) -> Array:
        return returned("plant", plant(x.copy(), u, *([d.copy()] if d.size else [])), order)

    def read(k: int, x: Array, u: Array, d: Array) -> Array:
        return model.C @ x if output is None else returned("output", output(x.copy()), len(model.C))

    return Truth(_state(x0, order), order, advance, read)


def returned(name: str, value: Any, size: int) -> Array:
    array = np.asarray(value)
    if array.dtype.kind not in "iuf" or array.size != size:
        raise ValueError(f"{name} returned {shown(value)}; expected an array of shape ({size},).")
    return array.astype(np.float64).ravel()


def _from_control(side: Side, plant: Any, x0: Any) -> Truth:
    import scipy.integrate  # here, as it is slow to import

    continuous, dt = time_base("plant", plant.dt, side.model.dt)
    _check_ports(side, plant.noutputs, plant.ninputs)
    ports = np.argsort([j for j in range(plant.ninputs) if j not in side.disturbances] + side.disturbances)
    period = dt or 1

    def advance(k: int, x: Array, u: Array, d: Array) -> Array:
        inputs = np.concatenate([u, d])[ports]
        if not continuous:
            return returned("plant", plant.dynamics(k * period, x, inputs), len(x))
        times = (k * period, (k + 1) * period)
        path = scipy.integrate.solve_ivp(lambda t, x: plant.dynamics(t, x, inputs), times, x, rtol=1e-8, atol=1e-11)
        return np.asarray(path.y[:, -1] if path.success else np.nan * x, np.float64)

    def read(k: int, x: Array, u: Array, d: Array) -> Array:
        return returned("plant", plant.output(k * period, x, np.concatenate([u, d])[ports]), plant.noutputs)

    return Truth(_state(x0, plant.nstates), plant.nstates, advance, read)
