"""Firmware for a `Controller`: a solver's, with the observer of observer.c in front of it."""

from __future__ import annotations

from typing import Any

import numpy as np

from .._base.arrays import Array
from .._engine.core import Observer
from .._problem.fields import FIELDS, check_single
from . import GeneratedCode, layouts
from .build import Build
from .folder import write_files
from .interface import Interface
from .literals import named
from .memory import Memory

_CONSTANTS = "start predict measure gain drive through target terminal y_op u_op d_op u_min u_max"  # in its order


def generate_observed(
    folder: Any, name: Any, layout: Any, build: Build, observer: Observer, order: int
) -> GeneratedCode:
    """Write a controller with this observer. `order` entries of the estimate are the system's."""
    ny, nd = observer.constants["through"].shape
    interface = _ObservedInterface(build, name, {"NY": ny, "NU": len(observer.u), "ND": nd, "NX": order})
    build.features.append("AFFINE_TERM")  # each step writes c
    memory = Memory(build)
    _declare_observer(memory, observer.constants, observer.u)
    files = layouts.arrange(layout, interface, memory)
    files |= {file: _sketch(interface.name, nd > 0) for file in files if file.endswith(".ino")}
    path = write_files(folder, files, interface.name)
    return GeneratedCode(path, tuple(files), memory.flash, memory.ram, build.limited_capacity)


class _ObservedInterface(Interface):
    """The solver's states and inputs are not the plant's, so none of its own setters is offered."""

    parts = ("estimate",)

    def __init__(self, build: Build, name: Any, sizes: dict[str, int]) -> None:
        super().__init__(build, name)
        shared = [f for f in self.functions if f.name in ("get_status", "get_iterations", "set_max_iter")]
        self.constants, self.functions = sizes | {"HORIZON": build.sizes.N}, []
        d, measured = ("d", "const real *d, ") if sizes["ND"] else ("NULL", "")

        def control(stages: int) -> str:
            signals = named(dict(y="y", y_ref="y_ref", d=d, y_ref_stages=stages, d_stages=stages))
            return f"const mpc_signals given = {signals};\nreturn mpc_control(&problem, &observer, &given, u);"

        parameters = f"const real *y, const real *y_ref, {measured}real *u"
        self.add(
            "int",
            "step",
            parameters,
            control(1),
            "Call this once in every time step. In: the outputs y (NY) as measured just now, their references y_ref "
            f"(NY){', the measured disturbances d (ND)' * bool(measured)}. Out: u (NU), inside the input bounds "
            "whatever the status that is returned. After INFEASIBLE it breaks the output limits as little as it can. "
            "It is the last input again after NUMERICAL, and after REFUSED, which means that an argument was not "
            "finite.",
        )
        self.add(
            "int",
            "step_with_preview",
            parameters,
            control(build.sizes.N),
            "Likewise, with HORIZON rows of y_ref for the next steps"
            f"{', and HORIZON rows of d, of which the first is for now' * bool(measured)}.",
        )
        self.add(
            "void",
            "reset",
            "void",
            "mpc_reset(&problem);\nobserver_started = 0;",
            "Forgets the estimate and the warm start, but not the last input. The next step takes the plant to be at "
            "rest.",
        )
        self.add(
            "int",
            "set_u_prev",
            "const real *u_prev",
            f"if (!mpc_all_finite({sizes['NU']}, u_prev)) return MPC_REFUSED;\n"
            f"mpc_copy({sizes['NU']}, u_prev, data_observer_u);\nreturn 0;",
            "The input (NU) that the plant got, if that is not the last step's.",
        )
        self.add(
            "int",
            "get_estimate",
            "real *x",
            "if (!observer_started) return MPC_REFUSED;\n"
            f"mpc_copy({sizes['NX']}, data_observer_estimate, x);\nreturn 0;",
            "Out: x (NX), the system's state at the last step. Returns 0, or REFUSED if there is no estimate.",
        )
        self.functions += shared


def _declare_observer(memory: Memory, constants: dict[str, Array], u_prev: Array) -> None:
    real, (ny, nd), nu, ne = (
        memory.build.settings.dtype,
        constants["through"].shape,
        len(u_prev),
        len(constants["gain"]),
    )
    nx = memory.build.sizes.nx - nu - ny
    if real == "float32":
        for name, array in (constants | {"u_prev": u_prev}).items():
            field = FIELDS[{"u_min": "lower", "u_max": "upper"}.get(name, "c")]
            check_single(name, field, array.reshape(1, array.size))
        constants = constants | _bounds_in_single(constants["u_min"], constants["u_max"])

    fields: dict[str, Any] = dict(nx=nx, nw=ne - nx, nu=nu, nd=nd, ny=ny, relaxes=1)
    for name in _CONSTANTS.split():
        fields[name] = memory.declare(f"observer_{name}", constants[name].T.astype(real), True)
    for name, array in dict(
        estimate=np.zeros(ne + nu + nd), u=u_prev, scratch=np.zeros(3 * (ne + nu + nd + ny))
    ).items():
        fields[name] = memory.declare(f"observer_{name}", array.astype(real), False)
    memory.declarations += [
        "static char observer_started;",
        f"static const mpc_observer observer = {named(fields | {'started': '&observer_started'})};",
    ]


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

{name}_real y[{upper}_NY], y_ref[{upper}_NY], {f"d[{upper}_ND], " * measured}u[{upper}_NU];

void setup() {{ Serial.begin(115200); }}

void loop()
{{
    // Once in each period of the model: measure y, step, and apply u.
    const int status = {name}_step(y, y_ref, {"d, " * measured}u);
    Serial.println(status == {upper}_SOLVED ? u[0] : NAN);
    delay(1000);
}}
"""
