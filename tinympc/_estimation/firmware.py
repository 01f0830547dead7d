"""Writes an estimator out as C: alone, or in front of a solver."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .._base import arrays
from .._base.spelling import advice
from .._engine import core
from .._firmware import GeneratedCode, Interface, generate
from .._firmware.generated import write
from .._firmware.interface import RESULTS, Signal, check_name
from .._firmware.kernels import gathered
from .._firmware.literals import braced, literal, named
from .._firmware.source import assembled
from .._nonlinear.compiling import CannotCompile
from .._nonlinear.functions import Function
from .arguments import Stated, check_range, in_precision
from .functions import Equation
from .memory import design

_PARTS = ("linalg/dense.c", "qp/small.c", "mhe/all.c", "firmware/estimated.h")
_USUAL_CAPACITY = 40
_LIVE_BYTES = 32  # of an mhe_live
_MEANINGS = {
    "SOLVED": "the most likely estimate",
    "INFEASIBLE": "the model cannot keep the bounds; the estimate is the filter's, inside them",
    "MAX_ITER": "the window's path has not settled; likewise",
    "NUMERICAL": "a function gave no number, or the covariance overflowed",
    "FULL": "more bounds are active than there is room for; the estimate is the filter's",
    "TIME_LIMIT": "stopped by the function of set_stop; likewise, and the next step goes on with the window",
    "REFUSED": "the call has changed nothing",
}
_READINGS = "In: y (NY), as read just now, with NaN for a reading that did not arrive"


def generate_estimator(
    stated: Stated, folder: Any, name: Any, dtype: Any, layout: Any, capacity: Any, optimize: Any
) -> GeneratedCode:
    """Write the estimator, or nothing."""
    if not isinstance(optimize, str) or optimize not in ("speed", "size"):
        raise ValueError(f'optimize is {arrays.shown(optimize)}; expected "speed" or "size".')
    stated, small = in_precision(stated, dtype), optimize == "size"
    data = _Data(stated, check_name(name), _capacity("capacity", capacity, stated), small, 1, "&estimator_clock")
    interface = _EstimatorInterface(name, data)
    flags = dict(MPC_FLOAT=stated.dtype == "float32", MPC_SMALL=small)
    macros = {flag: "" for flag, wanted in flags.items() if wanted} | {"MPC_API": "static MPC_UNUSED"}
    declarations = ["static mpc_clock estimator_clock;", *data.declarations]
    private = gathered(_PARTS, set()) + "\n/* ---- The estimator ---- */\n\n" + "\n".join(declarations) + "\n"
    code = assembled(interface, macros | {"MPC_FIXED_SHAPE": "{0}"}, private, declarations)  # it has no stage QP
    return write(folder, interface, layout, code, data.flash, data.ram)


def generate_loop(
    solver: Any,
    stated: Stated,
    delay: int,
    folder: Any,
    name: Any,
    dtype: Any,
    layout: Any,
    capacity: Any,
    options: dict[str, Any],
) -> GeneratedCode:
    """Write the solver's firmware with the estimator in front of its step, or nothing."""
    defaults = {key: value for key, value in solver.generate_code.__kwdefaults__.items() if key != "layout"}
    for key in options.keys() - defaults.keys():
        raise TypeError(f"generate_code has no argument {key}; {advice(key, [*defaults, 'estimator_capacity'])}")
    stated = in_precision(stated, dtype)
    interface, memory = solver._firmware(name, dtype, defaults | options)
    build, capacity = interface.build, _capacity("estimator_capacity", capacity, stated)
    data = _Data(stated, name, capacity, build.small, build.kernels.lanes, memory.places["solver.iterate.clock"])
    data.add_feedback(delay, build.stated["u_prev"][0])
    interface.constants["DELAY"] = delay
    _put_in_front(interface, data)
    memory.declarations += data.declarations
    memory.flash, memory.ram = memory.flash + data.flash, memory.ram + data.ram
    return generate(folder, interface, layout, memory)


def _capacity(name: str, given: Any, stated: Stated) -> int:
    """By default, at least enough for two entries to rest on their bounds throughout the window."""
    if given is not None:
        return arrays.integer(name, given, 1)
    return max(_USUAL_CAPACITY, 2 * (stated.window + 1) + len(stated.x0) + len(stated.uncertain))


class _Data:
    """The `declarations` of an mhe_estimator, which function bodies then know as `estimator`."""

    def __init__(self, stated: Stated, name: str, capacity: int, small: bool, lanes: int, clock: str) -> None:
        self.dtype, self.flash, self.ram = stated.dtype, 0, _LIVE_BYTES
        self.declarations: list[str] = []
        self.sizes, model, measure, held = design(stated, None, capacity)
        lengths = core.estimator_lengths(self.sizes, lanes)
        self.macros = {"MHE_FIXED_SIZES": " ".join(named(self.sizes).split())}

        fields = {"sizes": "MHE_FIXED_SIZES"}
        for key, function, equation in (("model", model, stated.model), ("measure", measure, stated.measure)):
            fields[key] = self._add_function(key, f"{name}_{key}", function, equation, small)
        for key in ("estimated", "angles", "state_angles", "lower", "upper"):
            fields[key] = self._declare(key, held[key], constant=True)
        fields |= {key: self._declare(key, held[key]) for key in ("start", "noise", "estimate", "arrival")}
        fields["records"] = self._declare("records", np.frombuffer(held["records"].tobytes()))
        fields["live"] = "&estimator_live"
        for key, kind in (("evaluation", float), ("reals", float), ("indices", np.intc)):
            fields[key] = self._declare(key, np.zeros(int(lengths[key]), kind))
        self.declarations += [
            "static mhe_live estimator_live = {.status = MPC_REFUSED};",
            f"static const mhe_estimator estimator = {named(fields | {'clock': clock})};",
        ]

    def add_feedback(self, delay: int, u_prev: NDArray[Any]) -> None:
        """Declare an mhe_feedback, `feedback`, with `estimator_u_prev` and room for `estimator_ahead`."""
        check_range("u_prev", u_prev, self.dtype)
        waiting = self._declare("waiting", np.zeros(delay * len(u_prev)))
        fields = dict(estimator="&estimator", delay=delay, waiting=waiting, started="&feedback_started")
        self._declare("u_prev", u_prev)
        self._declare("ahead", np.zeros(self.sizes["nx"]))
        self.declarations += ["static int feedback_started;", f"static const mhe_feedback feedback = {named(fields)};"]

    def _declare(self, name: str, array: NDArray[Any], constant: bool = False) -> str:
        """Returns its name in C, or NULL if it is empty. C fills in the zeros at its end."""
        if not array.size:
            return "NULL"
        kind, array = (
            ("int", array.ravel()) if array.dtype.kind == "i" else ("mpc_real", array.astype(self.dtype).ravel())
        )
        entries = array if constant else np.trim_zeros(array, "b")
        values = f" = {braced(map(literal, entries))}" if entries.size else ""
        self.declarations.append(f"static {'const ' * constant}{kind} estimator_{name}[{array.size}]{values};")
        self.flash += array.nbytes * bool(values)
        self.ram += array.nbytes * (not constant)
        return f"estimator_{name}"

    def _add_function(self, key: str, prefix: str, function: Function, equation: Equation, small: bool) -> str:
        """Returns the address of its mpc_function."""
        if not function.source:
            raise ValueError(
                f"generate_code cannot write {key} as C, because {equation.obstacle}. "
                "Give the model compile=True, or state the function with CasADi."
            )
        try:
            code, call, _ = function.source(prefix, self.dtype, small)
        except CannotCompile as error:
            raise ValueError(f"generate_code cannot write {key} as C: {error}.") from error
        check_range(key, function.table, self.dtype)
        fields: dict[str, Any] = dict(call=call, context=self._declare(f"{key}_table", function.table, constant=True))
        fields |= dict(size=function.size, differentiates=1)
        if function.ode:
            fields |= function.ode._asdict() | {"dt": np.dtype(self.dtype).type(function.ode.dt)}
        self.declarations += [code, f"static const mpc_function estimator_{key} = {named(fields)};"]
        return f"&estimator_{key}"


class _EstimatorInterface(Interface):
    """It has no problem to solve, and so no build."""

    summary = "A state estimator. It uses no heap, and is not reentrant. Matrices are row-major."

    def __init__(self, name: str, data: _Data) -> None:
        self.name, self.dtype, self.functions, self.names, self.signals = name, data.dtype, [], {}, {}
        self.constants = dict(NX=data.sizes["nx"], NU=data.sizes["nu"])
        self.arguments = dict(y="NY", u="NU", x="NX")
        self.results = {key: (RESULTS[key][0], meaning) for key, meaning in _MEANINGS.items()}
        self.add(
            "int",
            "step",
            "const real *y, const real *u, real *x",
            "const int status = mhe_step(&estimator, y, u);\nmhe_get_state(&estimator, x);\nreturn status;",
            f"Call this once in every time step. {_READINGS}; and u (NU), the input that has been held since the last "
            "reading, which may be NULL at first. Out: x (NX), the estimate, which is finite and inside the bounds "
            "whatever the status that is returned. REFUSED means that y was infinite, or u not finite.",
        )
        self.add("void", "reset", "void", "mhe_reset(&estimator);", "Starts again from x0 and p.")
        self.add("int", "get_status", "void", "return estimator_live.status;", "Of the last step; REFUSED before any.")
        self.add("int", "get_iterations", "void", "return estimator_live.iterations;", "Over the window.")
        self.add(
            "void",
            "set_stop",
            "int (*should_stop)(void)",
            "estimator_clock = should_stop;",
            "A step asks this function at each stage of the window. Once it returns anything but 0, the step ends "
            "TIME_LIMIT. NULL removes it.",
        )
        _add_estimator(self, data, "p")


def _add_estimator(interface: Interface, data: _Data, p: str) -> None:
    """The calls that a loop has too. `p` is the name of its parameters, to set them by."""
    sizes = data.sizes
    interface.constants |= dict(NY=sizes["ny"], NZ=sizes["nx"] + sizes["estimated"])
    interface.macros = {**interface.macros, **data.macros}
    body = "mhe_get_state(&estimator, x);\nreturn 0;"
    interface.add("int", "get_estimate", "real *x", body, "Out: x (NX), the state at the last reading. Returns 0.")
    comment = "Out: P (NZ, NZ), the covariance of x, and then of the estimated parameters. Returns 0."
    interface.add("int", "get_covariance", "real *P", "return mhe_get_covariance(&estimator, P);", comment)
    setters = {
        "x0": ("start", "NX", "The guess (NX) of the state at the first reading, and at the first after a reset."),
        "measurement_noise": ("noise", "NY", "The deviations (NY) of the next readings, which are then independent."),
    }
    if sizes["np"]:
        size = "NP" if p == "p" else "ESTIMATOR_NP"
        interface.constants[size] = sizes["np"]
        comment = f"Out: p ({size}), the known parameters and the estimates of the others. Returns 0."
        interface.add("int", "get_p", "real *p", "return mhe_get_parameters(&estimator, p);", comment)
        comment = f"The estimator's parameters ({size}). Those that it estimates are guesses, as x0 is."
        setters[p] = ("parameters", size, comment)
    for key, (call, size, comment) in setters.items():
        interface.add("int", f"set_{key}", "const real *values", f"return mhe_set_{call}(&estimator, values);", comment)
        interface.signals[key] = Signal(f"set_{key}", 0, 1, (interface.constants[size],), False, True)


def _put_in_front(interface: Interface, data: _Data) -> None:
    """Make a solver's interface into that of the loop."""
    own, (nu, horizon) = (
        {f.name: f for f in interface.functions},
        (interface.constants[key] for key in ("NU", "HORIZON")),
    )
    hands = data.sizes["estimated"] and "NP" in interface.constants
    changed = f"mhe_hand_parameters(&estimator, {horizon}, data_parameters)"
    step = [
        "const int estimated = mhe_look_ahead(&feedback, y, estimator_u_prev, estimator_ahead);",
        "if (estimated == MPC_REFUSED) {",
        f"    mhe_copy({nu}, estimator_u_prev, u);",
        "    return estimated;",
        "}",
        *[f"nl_note_change(&problem, {changed}, MPC_DIRTY_GRADIENT);"] * bool(hands),
        "const mpc_real *x0 = estimator_ahead;",
        "mpc_real *u0 = u;",
        own["step"].body.replace("return ", "const int status = "),
        f"mhe_copy({nu}, u, estimator_u_prev);",
        "return status == MPC_SOLVED ? estimated : status;",
    ]
    comment = (
        f"Call this once in every time step. {_READINGS}. Out: u (NU), which is to take effect DELAY steps from now. "
        "It is finite and inside the input bounds whatever the status that is returned: the solver's, or if that is "
        "SOLVED, the estimator's. REFUSED means that y was infinite; u is then the last input again."
    )
    own["step"] = replace(own["step"], parameters="const real *y, real *u", body="\n".join(step), comment=comment)
    comment = "Forgets the readings, the warm start and the inputs on their way, but not the last input."
    body = f"{own['reset'].body}\nmhe_reset(&estimator);\nfeedback_started = 0;"
    own["reset"] = replace(own["reset"], body=body, comment=comment)
    body = f"{own['set_u_prev'].body}\nif (mpc_is_sound({nu}, u_prev)) mhe_copy({nu}, u_prev, estimator_u_prev);"
    comment = "The input (NU) that was sent to the plant, if that is not the last step's."
    own["set_u_prev"] = replace(own["set_u_prev"], body=body, comment=comment)
    own["get_status"] = replace(own["get_status"], comment="The solver's, of the last step; REFUSED before the first.")
    interface.functions, interface.arguments = list(own.values()), dict(y="NY", u="NU")
    interface.parts = (*interface.parts, *_PARTS)
    interface.add("int", "get_estimator_status", "void", "return estimator_live.status;", "The estimator's own.")
    _add_estimator(interface, data, "estimator_p")
