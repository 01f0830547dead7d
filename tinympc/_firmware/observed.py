"""Firmware for a `Controller`: a solver's, with the observer of observer.c in front of it."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from .._base.arrays import Array
from .._base.names import Names
from .._engine.core import Observer
from .._problem.fields import FIELDS, check_single
from . import GeneratedCode, layouts
from .build import Build
from .folder import write_files
from .interface import Interface
from .literals import named
from .memory import Memory

# In the order of an mpc_observer, as C++ wants them.
_SIZES = "order nx nw nu nd ny sensors shifts depth relaxes"
_CONSTANTS = """start predict measure gain drive target terminal y_op sensor_op u_op d_op u_ref u_min u_max
    gather spread at_rest settled drift noise"""


class Observed(NamedTuple):
    """A controller's observer, and what firmware needs beside it."""

    observer: Observer
    constants: dict[str, Array]
    """In place of its own."""
    horizon: int
    measured: list[int]


def generate_observed(
    folder: Any, name: Any, layout: Any, build: Build, observed: Observed, names: Names
) -> GeneratedCode:
    """Write a controller with this observer."""
    interface = _ObservedInterface(build, name, observed)
    interface.names = names
    build.features.append("AFFINE_TERM")  # each step writes c
    memory = Memory(build)
    _declare_observer(memory, observed)
    files = layouts.arrange(layout, interface, memory)
    files |= {file: _sketch(interface.name, interface.constants["ND"] > 0) for file in files if file.endswith(".ino")}
    path = write_files(folder, files, interface.name)
    return GeneratedCode(path, tuple(files), memory.flash, memory.ram, build.limited_capacity)


class _ObservedInterface(Interface):
    """The solver's states and inputs are not the plant's, so none of its own setters is offered."""

    parts = ("qp/small", "estimate")

    def __init__(self, build: Build, name: Any, observed: Observed) -> None:
        super().__init__(build, name)
        shared = [f for f in self.functions if f.name in ("get_status", "get_iterations", "set_max_iter")]
        sizes, self.functions = observed.observer.sizes, []
        self.constants = dict(NY=sizes["ny"], NU=sizes["nu"], ND=sizes["nd"], NX=sizes["order"])
        self.constants |= dict(HORIZON=observed.horizon, SENSORS=sizes["sensors"])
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
        self.functions += shared

    def _add_steps(self, observed: Observed) -> None:
        d, measured = ("d", "const real *d, ") if self.constants["ND"] else ("NULL", "")

        def control(stages: int) -> str:
            y_ref, disturbance = (named(dict(entries=entries, stages=stages)) for entries in ("y_ref", d))
            signals = named(dict(y="y", y_ref=y_ref, d=disturbance))
            return f"const mpc_signals given = {signals};\nreturn mpc_control(&problem, &observer, &given, u);"

        parameters = f"const real *y, const real *y_ref, {measured}real *u"
        lost = " A reading that is NaN is missing, and the others are used." * ("settled" in observed.constants)
        self.add(
            "int",
            "step",
            parameters,
            control(1),
            f"Call this once in every time step. In: y (SENSORS), the outputs {observed.measured} as read just now; "
            "the references y_ref (NY) of all outputs, or NULL for the operating point"
            f"{'; the measured disturbances d (ND)' * bool(measured)}.{lost} Out: u (NU), inside the input bounds "
            "whatever the status that is returned. After INFEASIBLE it breaks the output limits as little as it can. "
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
    real = build.settings.dtype
    if real == "float32":
        for name, array in (constants | {"u_prev": observer.u}).items():
            field = FIELDS[{"u_min": "lower", "u_max": "upper"}.get(name, "c")]
            check_single(name, field, array.reshape(1, array.size))
        constants = constants | _bounds_in_single(*np.broadcast_arrays(constants["u_min"], constants["u_max"]))

    fields: dict[str, Any] = {name: (observer.sizes | {"relaxes": 1})[name] for name in _SIZES.split()}
    for name, indices in observer.indices.items():
        place = memory.declare(f"observer_{name}", indices, True)
        fields[name] = place if indices.ndim == 1 else named(dict(count=len(indices), list=place))
    for name in filter(constants.__contains__, _CONSTANTS.split()):
        array, is_bound = constants[name].astype(real), name in ("u_min", "u_max")
        place = memory.declare(f"observer_{name}", array if is_bound else array.T, name != "u_ref")
        fields[name] = named(dict(entries=place, stages=len(array))) if is_bound else place

    def working(name: str, count: int, dtype: Any = real) -> str:
        return memory.declare(f"observer_{name}", np.zeros(count, dtype), False)

    for name in ("covariance", "estimate", "history"):
        fields[name] = working(name, 0 if getattr(observer, name) is None else getattr(observer, name).size)
    fields["u"] = memory.declare("observer_u", observer.u.astype(real), False)
    shifts, plan = (
        bool(observer.sizes["shifts"]),
        (build.sizes.N + 1) * build.width * (observer.indices["lead"].min() < 0),
    )
    fields |= dict(started="&observer_started", scratch=working("scratch", observer.working["scratch"]))
    fields["room"] = working("room", max(plan, shifts * observer.working["shift"]))
    fields["indices"] = working("indices", shifts * 3 * len(observer.u), np.intc)
    memory.declarations += ["static char observer_started;", f"static const mpc_observer observer = {named(fields)};"]


def _bounds_in_single(lower: Array, upper: Array) -> dict[str, Any]:
    """Rounded inwards, so that a clipped input keeps them exactly."""
    with np.errstate(over="ignore"):
        low, high = lower.astype(np.float32), upper.astype(np.float32)
    inner_low = np.where(low < lower, np.nextafter(low, np.float32(np.inf)), low)
    inner_high = np.where(high > upper, np.nextafter(high, np.float32(-np.inf)), high)
    fits = inner_low <= inner_high
    return {"u_min": np.where(fits, inner_low, low), "u_max": np.where(fits, inner_high, high)}


def _sketch(name: str, measured: bool) -> str:
    upper = name.upper()
    return f"""\
#include <{name}.h>

{name}_real y[{upper}_SENSORS], y_ref[{upper}_NY], {f"d[{upper}_ND], " * measured}u[{upper}_NU];

void setup() {{ Serial.begin(115200); }}

void loop()
{{
    // Once in each period of the model: measure y, step, and apply u.
    const int status = {name}_step(y, y_ref, {"d, " * measured}u);
    Serial.println(status == {upper}_SOLVED ? u[0] : NAN);
    delay(1000);
}}
"""
