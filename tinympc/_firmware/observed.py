"""Firmware for a `Controller`: a solver's, with the observer of observer.c in front of it."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from .._base.arrays import Array
from .._base.names import Names
from .._engine.core import Observer
from .._problem.fields import FIELDS, check_single
from .build import Build
from .generated import GeneratedCode, generate
from .interface import Interface, Signal
from .literals import named
from .memory import Memory
from .tuning import setter, tuning_of

# In the order of an mpc_observer, as C++ wants them.
_SIZES = "order nx nw nu nd ny sensors shifts depth relaxes span modes"
_CONSTANTS = """start predict measure gain drive target terminal y_op sensor_op u_op d_op u_ref u_min u_max
    gather spread unstable fading outputs at_rest settled_root drift_root deviations"""
_SHARED = ("get_status", "get_iterations", "get_gap", "set_max_iter", "set_stop", "prepare")  # with a solver
_TUNED_MODES = 4  # columns, of which each unstable mode takes two


class Window(NamedTuple):
    """As an mpc_window: where a signal with limits is in the solver's problem."""

    group: str
    entries: range
    origin: str | None
    """One of the observer's constants."""
    rows: NDArray[Any]
    varies: bool


class Observed(NamedTuple):
    """A controller's observer, and what firmware needs beside it."""

    observer: Observer
    constants: dict[str, Array]
    """In place of its own."""
    horizon: int
    measured: list[int]
    windows: dict[str, Window]
    """For "u", "du", "y" and "r"."""
    system: Any
    """All that gives the estimate its meaning."""


def generate_observed(
    folder: Any, name: Any, layout: Any, build: Build, observed: Observed, names: Names
) -> GeneratedCode:
    """Write a controller with this observer."""
    memory = _memory_of(build, observed)
    interface = _ObservedInterface(memory, name, observed)
    interface.names = names
    return generate(folder, interface, layout, memory)


def tuning(build: Build, observed: Observed) -> NDArray[Any]:
    """What `set_tuning` takes."""
    return tuning_of(_memory_of(build, observed), observed.system)


def _memory_of(build: Build, observed: Observed) -> Memory:
    build.features += ["PENALTIES"] * build.layout.soft if build.has("MODEL") else ["AFFINE_TERM"]  # each step writes c
    memory = Memory(build)
    _declare_observer(memory, observed)
    for signal, window in _windows(build, observed).items():
        group = [g.name for g in build.layout.groups].index(window.group)
        fields: dict[str, Any] = dict(group=group, first=window.entries.start, size=len(window.entries))
        fields["origin"] = f"data_observer_{window.origin}" if window.origin else "NULL"
        is_plain = (window.rows == np.arange(len(window.rows))[:, None]).all()
        fields["rows"] = "NULL" if is_plain else memory.declare(f"window_{signal}", window.rows.astype(np.intc), True)
        memory.declarations.append(f"static const mpc_window window_{signal} = {named(fields)};")
    return memory


def _windows(build: Build, observed: Observed) -> dict[str, Window]:
    """Those that the problem has room for."""
    limited = {group.name: set(group.entries) for group in build.layout.groups}
    return {
        signal: window
        for signal, window in observed.windows.items()
        if (build.layout.prices if signal == "r" else not limited[window.group].isdisjoint(window.entries))
    }


class _ObservedInterface(Interface):
    """The solver's states and inputs are not the plant's, so none of its own setters is offered."""

    parts = ("qp/small.c", "estimate", "firmware/observed.h")

    def __init__(self, memory: Memory, name: Any, observed: Observed) -> None:
        super().__init__(memory.build, name)
        shared = [f for f in self.functions if f.name in _SHARED]
        sizes, self.functions, self.signals = observed.observer.sizes, [], {}
        self.constants = dict(NY=sizes["ny"], NU=sizes["nu"], ND=sizes["nd"], NX=sizes["order"])
        self.constants |= dict(HORIZON=observed.horizon, SENSORS=sizes["sensors"])
        self.arguments = dict(y="SENSORS", y_ref="NY", **({"d": "ND"} if sizes["nd"] else {}), u="NU")
        self._add_steps(observed)
        self.add(
            "void",
            "reset",
            "void",
            "mpc_reset(&problem);\nobserver_started = MPC_NO_ESTIMATE;",
            "Forgets the estimate and the warm start, but not the last input. The next step takes the plant to be at "
            "rest.",
        )
        for key, place, meaning in (
            ("u_prev", "u", "The input (NU) that the plant got, if that is not the last step's."),
            ("u_ref", "u_ref", "Where spare inputs (NU) should rest."),
        ):
            body = f"if (!mpc_all_finite({sizes['nu']}, {key})) return MPC_REFUSED;\n"
            body += f"mpc_copy({sizes['nu']}, {key}, data_observer_{place});\nreturn 0;"
            self.add("int", f"set_{key}", f"const real *{key}", body, meaning)
            self.signals[key] = Signal(f"set_{key}", 0, 1, (sizes["nu"],), False, True)
        self.add(
            "int",
            "get_estimate",
            "real *x",
            "return mpc_get_estimate(&observer, x);",
            "Out: x (NX), the system's state at the last step. Returns 0, or REFUSED if there is no estimate.",
        )
        self.add(
            "int",
            "set_estimate",
            "const real *x",
            "return mpc_set_estimate(&observer, x);",
            "The system's state (NX) at the last step; or before the first, as it will be then.",
        )
        for signal, window in _windows(self.build, observed).items():
            self._add_window(signal, window.varies)
        if self.build.has("MODEL"):
            self._add_tuning(memory, tuning_of(memory, observed.system))
        self.functions += shared

    def _add_window(self, signal: str, varies: bool) -> None:
        shape = (self.constants["NY" if signal == "y" else "NU"],)
        if signal == "r":
            body = "return mpc_set_window_prices(&problem, &window_r, r, STAGES);"
            return self._add_setter("int", "r", "const real *r", body, "The price of each input (NU).", True, shape)
        body = f"return mpc_set_window(&problem, &window_{signal}, lower, upper, STAGES);"
        if signal == "u":
            body = "return mpc_set_input_window(&problem, &observer, &window_u, lower, upper, STAGES,\n"
            body += "                            data_observer_u_min, data_observer_u_max);"
        comment = (
            f"Bounds ({'NY' if signal == 'y' else 'NU'}), where INFINITY is none. A side that is NULL stays as it "
        )
        comment += "is. An entry that had no bound in Python can have none here."
        self._add_setter(
            "int", f"{signal}_bounds", "const real *lower, const real *upper", body, comment, varies, shape, shape
        )

    def _add_tuning(self, memory: Memory, first: NDArray[Any]) -> None:
        self.constants |= dict(TUNING=len(first), TUNING_LAYOUT=int(first[0]))
        self.add(
            "int",
            "set_tuning",
            "const real *tuning",
            setter(memory, first),
            "Takes on the model, filter, weights, limits and prices of another Controller, from its tuning() "
            "(TUNING). That is refused if it is damaged, or if its first entry is not TUNING_LAYOUT. The estimate is "
            "kept, unless the system differs: the next step then takes the plant to be at rest.",
        )

    def _add_steps(self, observed: Observed) -> None:
        d, measured = ("d", "const real *d, ") if self.constants["ND"] else ("NULL", "")

        def control(stages: int) -> str:
            y_ref, disturbance = (named(dict(entries=entries, stages=stages)) for entries in ("y_ref", d))
            signals = named(dict(y="y", y_ref=y_ref, d=disturbance))
            return f"const mpc_signals given = {signals};\nreturn mpc_control(&problem, &observer, &given, u);"

        parameters = f"const real *y, const real *y_ref, {measured}real *u"
        lost = " A reading that is NaN is missing, and the others are used." * ("settled_root" in observed.constants)
        self.add(
            "int",
            "step",
            parameters,
            control(1),
            f"Call this once in every time step. In: y (SENSORS), the outputs {observed.measured} as read just now; "
            "the references y_ref (NY) of all outputs, or NULL for the operating point"
            f"{'; the measured disturbances d (ND)' * bool(measured)}.{lost} Out: u (NU), inside the input bounds "
            "whatever the status that is returned. After INFEASIBLE it breaks the output limits as little as it can, "
            "or the plant is unstable and can no longer be held. "
            "It is the last input again after NUMERICAL, and after REFUSED, which means that an argument was not "
            "finite.",
        )
        self.add(
            "int",
            "step_with_preview",
            parameters,
            control(observed.horizon),
            "Likewise, with HORIZON rows of y_ref for the next steps"
            f"{', and HORIZON rows of d, of which the first is for now' * bool(measured)}.",
        )


def _declare_observer(memory: Memory, observed: Observed) -> None:
    observer, constants, build = observed.observer, observed.constants, memory.build
    real, sides = build.settings.dtype, ("u_min", "u_max")
    constants = constants | dict(zip(sides, np.broadcast_arrays(*(constants[side] for side in sides)), strict=True))
    if real == "float32":
        for name, array in (constants | {"u_prev": observer.u}).items():
            field = FIELDS[{"u_min": "lower", "u_max": "upper"}.get(name, "c")]
            check_single(name, field, array.reshape(1, array.size))
        constants = constants | dict(zip(sides, bounds_in_single(constants["u_min"], constants["u_max"]), strict=True))

    if build.has("MODEL"):
        constants = constants | _room_for_tunings(constants, observer, build)
    sizes = observer.sizes | dict(relaxes=1, modes=constants["unstable"].shape[1])
    fields: dict[str, Any] = {name: sizes[name] for name in _SIZES.split()}
    for name, indices in observer.indices.items():
        place = memory.declare(f"observer_{name}", indices, True)
        fields[name] = place if indices.ndim == 1 else named(dict(count=len(indices), list=place))
    for name in filter(constants.__contains__, _CONSTANTS.split()):
        array, is_bound = constants[name].astype(real), name in sides
        array, is_set = array if is_bound else array.T, is_bound or name == "u_ref" or build.has("MODEL")
        place = memory.declare(f"observer_{name}", array, not is_set)
        if is_set and array.size:
            memory.seeds[place] = array.ravel()
        fields[name] = named(dict(entries=place, stages=len(array))) if is_bound else place

    def working(name: str, count: int, dtype: Any = real) -> str:
        return memory.declare(f"observer_{name}", np.zeros(count, dtype), False)

    for name in ("root", "estimate", "history"):
        fields[name] = working(name, 0 if getattr(observer, name) is None else getattr(observer, name).size)
    fields["leeway"] = working("leeway", observer.leeway.size * bool(constants["fading"].size))
    fields["u"] = memory.declare("observer_u", observer.u.astype(real), False)
    shifts, plan = (
        bool(observer.sizes["shifts"]),
        (build.sizes.N + 1) * build.width * (observer.indices["lead"].min() < 0),
    )
    fields |= dict(started="&observer_started", runaway="NULL", scratch=working("scratch", observer.working["scratch"]))
    fields["room"] = working("room", max(plan, shifts * observer.working["shift"], observer.working["filter"]))
    fields["indices"] = working("indices", shifts * 3 * len(observer.u), np.intc)
    memory.declarations += ["static char observer_started;", f"static const mpc_observer observer = {named(fields)};"]


def _room_for_tunings(constants: dict[str, Array], observer: Observer, build: Build) -> dict[str, Array]:
    """Zeros, which do nothing, where another tuning may have unstable modes or default soft limits."""
    unstable = constants["unstable"]
    room = dict(unstable=np.pad(unstable, ((0, 0), (0, max(_TUNED_MODES - unstable.shape[1], 0)))))
    if build.layout.soft and not constants["fading"].size:
        room["fading"] = np.zeros((observer.leeway[2:].size, len(observer.estimate)))
    return room


def bounds_in_single(lower: Array, upper: Array) -> tuple[Any, Any]:
    """Rounded inwards, so that a clipped value keeps them exactly."""
    with np.errstate(over="ignore"):
        low, high = lower.astype(np.float32), upper.astype(np.float32)
    inner_low = np.where(low < lower, np.nextafter(low, np.float32(np.inf)), low)
    inner_high = np.where(high > upper, np.nextafter(high, np.float32(-np.inf)), high)
    fits = inner_low <= inner_high
    return np.where(fits, inner_low, low), np.where(fits, inner_high, high)
