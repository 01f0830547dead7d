"""The functions that firmware calls, and the header that declares them."""

from __future__ import annotations

import re
import textwrap
from collections.abc import Mapping
from dataclasses import dataclass
from types import MappingProxyType
from typing import Any, NamedTuple

from .._base.arrays import shown
from .._base.names import Names, printable
from .._constraints import Output
from .._engine.core import constant
from .._problem.fields import FIELDS, KEYWORDS, Field
from .._problem.layout import INTERVAL, WHOLE_STAGE, Group
from .build import Build

_KEYWORDS = """auto break case char const continue default do double else enum extern float for goto if inline int long
    register restrict return short signed sizeof static struct switch typedef union unsigned void volatile while"""
_SYSTEM_HEADERS = """alloca arduino assert complex ctype endian errno features fenv float inttypes limits locale math
    newlib setjmp signal stdarg stdbool stddef stdint stdio stdlib string strings time wchar"""
_LONGEST_NAME = 64

_MEANINGS = {
    "SOLVED": "the optimum",
    "INFEASIBLE": "no inputs can keep the hard limits; u0 breaks them least",
    "MAX_ITER": "stopped at the iteration cap",
    "NUMERICAL": "a NaN, an overflow, or too much rounding",
    "FULL": "more limits are active than there is room for",
    "TIME_LIMIT": "stopped by the function of set_stop; the next step goes on from there",
    "UNBOUNDED": "the cost has no least value; u0 is its reference, inside the input limits",
    "REFUSED": "the call has changed nothing",
}
RESULTS = {name: (constant(name), meaning) for name, meaning in _MEANINGS.items()}


@dataclass(frozen=True)
class Function:
    """A function of the header. In its parameters, `real` stands for the controller's type."""

    returns: str
    name: str
    parameters: str
    body: str
    comment: str


class Signal(NamedTuple):
    """What a setter takes, as `profile` calls it."""

    setter: str
    place: int
    """Among its arguments."""
    arguments: int
    shape: tuple[int, ...]
    has_trajectory: bool
    returns: bool


class Interface:
    """A controller's name, its constants and its functions."""

    parts: tuple[str, ...] = ("firmware/linear.h",)
    """The folders and files of csrc/ that it needs beyond the core."""
    macros: Mapping[str, str] = MappingProxyType({})
    """What those need defined."""
    summary = """A model-predictive controller. It uses no heap, and is not reentrant.
 * Matrices are row-major. A trajectory is HORIZON stages, of which stage k is for u_k and x_(k+1)."""

    def __init__(self, build: Build, name: Any, cost_numbers: list[int] | None = None) -> None:
        """`cost_numbers` are the places of the `Output`s in the user's list, if it has other costs too."""
        self.build, self.name, self.dtype = build, check_name(name), build.settings.dtype
        self.arguments = dict(x="NX", u="NU")
        """Those of `step`, each with the constant that is its length. The first is measured; the last is the result."""
        self.constants = {"NX": build.sizes.nx, "NU": build.sizes.nu, "HORIZON": build.sizes.N}
        self.results = {key: result for key, result in RESULTS.items() if key != "UNBOUNDED" or build.layout.prices}
        self.functions: list[Function] = []
        self.names = build.settings.names or {}
        self.signals: dict[str, Signal] = {}
        self._add_loop()
        for keyword, (field, group) in KEYWORDS.items():
            if group < 0 and keyword != "u_prev" and self.can_set(field):
                self._add_field(field)
        for place, limit in enumerate(build.layout.groups):
            if limit.is_peak:
                self._add_peak(build.layout.peaks.index(place), limit.name)
            elif (
                limit.set == INTERVAL and limit.entries and not build.layout.end
            ):  # whose guarantee is for these limits
                self._add_limit(place, limit)
        numbers = cost_numbers or [i for i, cost in enumerate(build.stated["costs"]) if isinstance(cost, Output)]
        for place, (count, _) in enumerate(build.layout.costs):
            self._add_cost(place, numbers[place], count)
        if build.searches:
            body = "return problem.decisions.live->quality.gap;"
            self.add("real", "get_gap", "void", body, "(cost - bound) / |cost| of the last step's search, or INFINITY.")
        if build.has("ROWS"):
            comment = "Factorises for the changes now, so that the next step need not. Returns 0, or NUMERICAL."
            self.add("int", "prepare", "void", "return mpc_catch_up(&problem);", comment)

    def can_set(self, field: Field) -> bool:
        """Whether a field lives long enough in this build, and the problem has any use for it."""
        build = self.build
        idle = {"R_du": not build.shape["rates"], "Qf": isinstance(build.stated["Qf"], str | None)}
        idle |= dict.fromkeys("qr", not build.layout.prices)
        return (field.lifetime == "ANY" or build.has(field.lifetime)) and not idle.get(field.name)

    def add(self, returns: str, name: str, parameters: str, body: str, comment: str) -> None:
        """Add a function, whose name gets the controller's as a prefix."""
        self.functions.append(Function(returns, name, parameters, body, comment))

    def signature(self, function: Function) -> str:
        """As C."""
        returns, parameters = (
            re.sub(r"\breal\b", f"{self.name}_real", t) for t in (function.returns, function.parameters)
        )
        return f"{returns} {self.name}_{function.name}({parameters})"

    def identifiers(self) -> set[str]:
        """All that the header declares."""
        lower = [f"{self.name}_{name}" for name in ("real", *(function.name for function in self.functions))]
        return {*lower, *(f"{self.name.upper()}_{name}" for name in (*self.constants, *self.results))}

    def header(self) -> str:
        """The text of the .h file."""
        name, upper = self.name, self.name.upper()
        real = "float" if self.dtype == "float32" else "double"
        constants = "".join(f"#define {upper}_{key} {value}\n" for key, value in self.constants.items())
        results = ",\n".join(f"    {upper}_{key} = {code} /* {why} */" for key, (code, why) in self.results.items())
        functions = "".join(f"{_comment(f.comment)}{self.signature(f)};\n" for f in self.functions)
        return f"""\
/* {self.summary}
 * Arguments are copied. A setter that returns an int returns 0, or REFUSED. */
#ifndef {upper}_GENERATED_H
#define {upper}_GENERATED_H

#ifdef __cplusplus
extern "C" {{
#endif

typedef {real} {name}_real;

{constants}{_signals(self.names)}
enum {{
{results}
}};
{functions}
#ifdef __cplusplus
}}
#endif

#endif
"""

    def sketch(self) -> str:
        """An example for Arduino."""
        name, upper, arguments = self.name, self.name.upper(), self.arguments
        return f"""\
#include <{name}.h>

{name}_real {", ".join(f"{argument}[{upper}_{size}]" for argument, size in arguments.items())};

void setup() {{ Serial.begin(115200); }}

void loop()
{{
    // Once in each period of the model: measure {next(iter(arguments))}, step, and apply u.
    const int status = {name}_step({", ".join(arguments)});
    Serial.println(status == {upper}_SOLVED ? {list(arguments)[-1]}[0] : NAN);
    delay(1000);
}}
"""

    def _add_loop(self) -> None:
        self.add(
            "int",
            "step",
            "const real *x0, real *u0",
            "return mpc_step(&problem, x0, u0);",
            "In: x0 (NX). Out: u0 (NU), which is finite and inside the input bounds whatever the status that "
            "is returned, and which becomes the previous input.",
        )
        self.add("void", "reset", "void", "mpc_reset(&problem);", "Forgets the warm start.")
        self.add(
            "int", "get_status", "void", "return problem.live->status;", "Of the last step; REFUSED before the first."
        )
        self.add("int", "get_iterations", "void", "return problem.solver.iterate.live->iterations;", "")
        self.add(
            "int",
            "get_plan",
            "real *x, real *u",
            "return mpc_get_plan(&problem, data_plan, x, u);",
            "The last step's plan. Out: x (HORIZON + 1, NX), u (HORIZON, NU); either may be NULL. Returns 0, or "
            "REFUSED if that step found no plan or none that keeps the limits, or the problem has been changed since.",
        )
        self.add(
            "int",
            "get_residuals",
            "real *primal, real *dual",
            f"return mpc_give_quality(&problem, {self._quality()}, NULL, primal, dual);",
            "How far the last step's plan is from the optimum, whatever its status: the largest violation of a hard "
            "limit, and the Lagrangian's gradient as a share of the limits' force. Either may be NULL. They are NaN, "
            "and it returns REFUSED, before the first step or if the problem has been changed since.",
        )
        self.add(
            "real",
            "get_cost",
            "void",
            f"mpc_real cost;\nmpc_give_quality(&problem, {self._quality()}, &cost, NULL, NULL);\nreturn cost;",
            "That plan's cost; or NaN, likewise.",
        )
        self.add(
            "void",
            "set_stop",
            "int (*should_stop)(void)",
            "*problem.solver.iterate.clock = should_stop;",
            "A step asks this function often. Once it returns anything but 0, the step ends TIME_LIMIT with an input "
            "that keeps its limits, and the next step goes on from there. NULL removes it.",
        )
        self.add(
            "int",
            "set_max_iter",
            "int max_iter",
            "if (max_iter < 1) return MPC_REFUSED;\n"
            "*problem.solver.iterate.max_iter = mpc_fewer(max_iter, 1000000000);\nreturn 0;",
            "The cap on a step's iterations, at least 1.",
        )
        self.add(
            "void",
            "set_u_prev",
            "const real *u_prev",
            "mpc_apply_input(&problem, u_prev);",
            "The input (NU) that was applied, if that is not the last step's. Only rates and switches use it.",
        )
        self.signals["u_prev"] = Signal("set_u_prev", 0, 1, (self.build.sizes.nu,), False, False)

    def _quality(self) -> str:
        """The last step's mpc_quality."""
        return "mpc_get_quality(&problem, data_plan, data_judging)"

    def _add_setter(
        self, returns: str, name: str, parameters: str, body: str, comment: str, varies: bool, *shapes: tuple[int, ...]
    ) -> None:
        """One that sets all stages alike, and one for a trajectory if the data may vary. `body` has a STAGES in it.

        `shapes` are those of its arguments, at one stage.
        """
        self.add(returns, f"set_{name}", parameters, body.replace("STAGES", "1"), comment)
        if varies:
            stages = str(self.constants["HORIZON"])
            self.add(returns, f"set_{name}_trajectory", parameters, body.replace("STAGES", stages), "")
        stem, _, kind = name.rpartition("_")
        endings = dict(bounds=("min", "max") if "_" not in stem else ("lower", "upper"), rows="CD").get(kind)
        for place, shape in enumerate(shapes):
            key = f"{stem}_{endings[place]}" if endings else name
            self.signals[key] = Signal(f"set_{name}", place, len(shapes), shape, varies, returns == "int")

    def _shape(self, field: Field, entries: str = "") -> tuple[int, ...]:
        return tuple(self.constants[size] for size in _sizes(field, entries).split(", "))

    def _varies(self, field: Field) -> bool:
        shape = self.build.shape
        kinds = {
            "AS_MODEL": shape["varying_model"],
            "AS_WEIGHTS": shape["varying_weights"],
            "AS_ROWS": shape["varying_rows"],
        }
        return (kinds | {"AS_BOUNDS": self.build.has("STAGE_BOUNDS"), "EACH": True, "ONCE": False})[field.stages]

    def _add_field(self, field: Field) -> None:
        name, sizes = field.name, _sizes(field, "")
        returns, body = "int", f"return mpc_set_field(&problem, MPC_FIELD_{name}, 0, {name}, STAGES);"
        comment = f"The model's {name} ({sizes})."
        if field.check == "WEIGHT":
            comment = f"The weight {name} ({sizes}), symmetric and positive semidefinite."
        elif name in ("q", "r"):
            comment = f"The price of each {'state' if name == 'q' else 'input'} ({sizes})."
        elif field.lifetime == "ANY":
            returns, body = "void", f"mpc_put_field(&problem, MPC_FIELD_{name}, 0, {name}, STAGES);"
            comment = f"The reference ({sizes})."
        self._add_setter(returns, name, f"const real *{name}", body, comment, self._varies(field), self._shape(field))

    def _add_cost(self, place: int, number: int, count: int) -> None:
        size = f"COST_{number}_OUTPUTS"
        self.constants[size] = count
        for name in ("target", "weight"):
            field = FIELDS[f"cost_{name}"]
            body = f"return mpc_set_field(&problem, MPC_FIELD_{field.name}, {place}, {name}, STAGES);"
            comment = f"The {name} ({_sizes(field, size)}) of costs[{number}]."
            if self.can_set(field):
                setter, shape = f"cost_{number}_{name}", self._shape(field, size)
                self._add_setter("int", setter, f"const real *{name}", body, comment, self._varies(field), shape)

    def _add_peak(self, number: int, name: str) -> None:
        for key in ("price", "floor"):
            body = f"return mpc_set_field(&problem, MPC_FIELD_peak_{key}, {number}, {key}, 1);"
            comment = f"The {key} (1) of costs[{name.removeprefix('peak_')}]."
            self._add_setter(
                "int", f"{name.replace('peak', 'cost')}_{key}", f"const real *{key}", body, comment, False, (1,)
            )

    def _add_limit(self, place: int, limit: Group) -> None:
        size = "NX" if limit.name == "x" else "NU"
        if limit.constraint >= 0:
            size = f"{limit.name.upper()}_ROWS"
            self.constants[size] = limit.size
            if self.build.settable_rows:
                self._add_rows(place, limit, size)
        missing = [j for j in range(limit.size) if j not in limit.entries]
        comment = f"Bounds ({size}), where INFINITY is none. A side that is NULL stays as it is."
        comment += f" Entries {missing} had no bound in Python, and can have none here." if missing else ""
        body = f"return mpc_set_bounds(&problem, {place}, lower, upper, STAGES);"
        parameters = "const real *lower, const real *upper"
        varies, shapes = self._varies(FIELDS["lower"]), [(limit.size,)] * 2
        self._add_setter("int", f"{limit.name}_bounds", parameters, body, comment, varies, *shapes)

    def _add_rows(self, place: int, limit: Group, size: str) -> None:
        terms = "CD" if limit.reads == WHOLE_STAGE else "C"
        shapes = " and ".join(f"{term} ({_sizes(FIELDS[term], size)})" for term in terms)
        self._add_setter(
            "int",
            f"{limit.name}_rows",
            ", ".join(f"const real *{term}" for term in terms),
            f"return mpc_set_rows(&problem, {place}, C, {'D' if 'D' in terms else 'NULL'}, STAGES);",
            f"{shapes} of constraints[{limit.constraint}]. A matrix that is NULL stays as it is.",
            self._varies(FIELDS["C"]),
            *(self._shape(FIELDS[term], size) for term in terms),
        )


def _sizes(field: Field, entries: str) -> str:
    names = {"STATES": "NX", "INPUTS": "NU", "ENTRIES": entries}
    return ", ".join(names[extent] for extent in (field.height, field.width) if extent != "NONE")


def _comment(text: str) -> str:
    return "\n" + textwrap.fill(text, 116, initial_indent="/* ", subsequent_indent=" * ") + " */\n" if text else ""


def _signals(names: Names) -> str:
    """A comment, which no name can end or turn into anything else."""
    lines = [
        f" * {letter}[{i}]: " + re.sub(r"(?<=[*?])(?=[/?])|(?<=/)(?=\*)", " ", printable(name)).rstrip("\\ ") + "\n"
        for letter, listed in names.items()
        for i, name in enumerate(listed)
        if name
    ]
    return f"\n/* The signals:\n{''.join(lines)} */\n" if lines else ""


def check_name(name: Any) -> str:
    """One that C can have."""
    if not isinstance(name, str):
        raise TypeError(f'name is {shown(name)}; expected a string, such as "controller".')
    if not re.fullmatch(r"[A-Za-z_][A-Za-z0-9_]*", name) or name in _KEYWORDS.split() or len(name) > _LONGEST_NAME:
        raise ValueError(
            f"name is {shown(name)}, which is no C identifier; use up to {_LONGEST_NAME} letters, digits and "
            "underscores, not starting with a digit, and no keyword."
        )
    if name.lower() in _SYSTEM_HEADERS.split():
        raise ValueError(f'name is "{name}", whose header would hide the system\'s own; choose another.')
    return name
