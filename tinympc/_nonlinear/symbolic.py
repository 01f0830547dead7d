"""Turns a CasADi function into one that the planner can call, with its exact derivatives."""

from __future__ import annotations

import contextlib
import functools
import os
import re
import sys
import warnings
from dataclasses import replace
from importlib import import_module
from typing import Any

import numpy as np

from .._base.arrays import shown
from .compiling import CannotCompile, address_of
from .functions import Function

_MOST_STACK = 1 << 14  # entries of work arrays
_LARGEST_HESSIAN = 30_000  # instructions, past which it takes longer to compile than it is likely to save
_EVALUATION = (
    "typedef struct { const double *x, *u, *p, *weights; double *value, *jacobian, *hessian; } mpc_evaluation;"
)
_MATHS = "a?(?:sin|cos|tan)h?|atan2|exp|expm1|log|log1p|pow|sqrt|hypot|erf|fabs|fmod|remainder|floor|ceil|copysign"
_FLOAT = r"(?<![\w.])(?:\d+\.\d*(?:e[-+]?\d+)?|\d+e[-+]?\d+)(?![\w.])"
_QUIETLY = """#ifdef __GNUC__
#pragma GCC diagnostic push
#pragma GCC diagnostic ignored "-Wunused-parameter"
#endif
{}
#ifdef __GNUC__
#pragma GCC diagnostic pop
#endif
"""


def is_symbolic(value: Any) -> bool:
    """Whether it is a CasADi function. Whoever has one has imported CasADi."""
    return isinstance(value, getattr(sys.modules.get("casadi"), "Function", ()))


def serialised(function: Any) -> str:
    """Text that `restored` reads."""
    return str(function.serialize())


def restored(text: str) -> Any:
    """The CasADi function that `serialised` wrote."""
    return import_module("casadi").Function.deserialize(text)


def from_casadi(name: str, function: Any, arguments: str) -> Function:
    """`function` compiled, if it can be. It may have any of these arguments, as in "xu xup"."""
    if not is_symbolic(function):
        raise TypeError(f'{name} is {shown(function)}; expected a casadi.Function("f", [x, u], [result]).')
    letters = next((letters for letters in arguments.split() if len(letters) == function.n_in()), None)
    if letters is None or function.n_out() != 1:
        raise ValueError(
            f"{name} has {function.n_in()} inputs and {function.n_out()} outputs; expected the inputs "
            f"{' or '.join('(' + ', '.join(letters) + ')' for letters in arguments.split())}, and one output."
        )
    shapes = [*map(function.size_in, range(function.n_in())), function.size_out(0)]
    if any(min(shape) != 1 for shape in shapes):
        raise ValueError(f"{name} has inputs and an output of shapes {shapes}; expected vectors, none of them empty.")
    compiled, problem = _compiled(_Same(function), letters, os.environ.get("CC"))
    if problem:
        message = f"{name} will be evaluated through Python, which is many times slower, because {problem}."
        warnings.warn(message, RuntimeWarning, stacklevel=3)
    return replace(compiled, name=name)


class _Same:
    """A function as a key. A control loop may restate its constraints at each step."""

    def __init__(self, function: Any) -> None:
        self.function = function

    def __hash__(self) -> int:
        return hash(self.function)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, _Same) and hash(other) == hash(self)


@functools.lru_cache(64)
def _compiled(key: _Same, letters: str, compiler: str | None) -> tuple[Function, str | None]:
    """Also returns why it is not compiled, if it is not."""
    casadi, function = import_module("casadi"), key.function
    symbols = {letter: casadi.MX.sym(letter, max(function.size_in(i))) for i, letter in enumerate(letters)}
    given, columns = list(symbols.values()), casadi.vertcat(*(symbols[letter] for letter in "xu" if letter in symbols))
    value = casadi.densify(casadi.vec(function(*given)))
    results = [value, casadi.densify(casadi.jacobian(value, columns).T)]
    family = [casadi.Function("value", given, results[:1]), casadi.Function("slopes", given, results)]
    with contextlib.suppress(RuntimeError):  # tables and solvers have no scalar form
        family = [f.expand(f.name(), {"cse": True}) for f in family]
    with contextlib.suppress(RuntimeError):  # nor need they have second derivatives
        curved = _with_hessian(casadi, family[0], "u" in letters)
        family += [curved] * (curved.n_instructions() < _LARGEST_HESSIAN)
    nx, nu, count = (symbols[letter].numel() if letter in symbols else 0 for letter in "xup")

    def jacobians(*arguments: Any) -> Any:
        jacobian = family[1](*arguments)[1].full().T
        return np.hsplit(jacobian, [nx]) if nu else jacobian

    slow = Function(
        "", value.numel(), nx, nu, lambda *arguments: family[0](*arguments).full(), jacobians, parameters=count
    )
    for kept in dict.fromkeys((len(family), 2)):
        write = functools.partial(_source, family[:kept], letters)
        slow = replace(slow, source=write, compiled_derivatives=kept - 1)
        try:
            return replace(slow, address=address_of(*write("tinympc", "float64", exported=True))), None
        except CannotCompile as error:
            problem = str(error)
    return slow, problem


def _with_hessian(casadi: Any, function: Any, has_inputs: bool) -> Any:
    """Of the arguments and the weights: the value, the Jacobian, and the Hessian of their product."""
    kind = casadi.SX if function.is_a("SXFunction") else casadi.MX
    given = [kind.sym(f"v{i}", function.numel_in(i)) for i in range(function.n_in())]
    value, columns = function(*given), casadi.vertcat(*given[: 1 + has_inputs])
    weights = kind.sym("weights", value.numel())
    results = [value, casadi.jacobian(value, columns).T, casadi.hessian(casadi.dot(weights, value), columns)[0]]
    return casadi.Function("curved", [*given, weights], list(map(casadi.densify, results)), {"cse": True})


def _source(family: list[Any], letters: str, prefix: str, dtype: str, *, exported: bool = False) -> tuple[str, str]:
    """CasADi's C for the value with each count of derivatives, and an mpc_call that chooses among them."""
    casadi, real = import_module("casadi"), "float" if dtype == "float32" else "double"
    options = {"casadi_real": real, "casadi_int": "int", "with_export": False, "verbose": False}
    generator, names = casadi.CodeGenerator(f"{prefix}_casadi", options), [f"{prefix}_{f.name()}" for f in family]
    try:
        for f, name in zip(family, names, strict=True):
            generator.add(f.factory(name, f.name_in(), f.name_out()))
        code = generator.dump()
    except RuntimeError as error:
        raise CannotCompile("CasADi cannot write it as C") from error
    if re.search(r"(?m)^\s*#error", code):
        raise CannotCompile("CasADi cannot write all of it as C, as with an integrator of its own")
    # The generated code says what it needs, which is less than the function itself does where it has local variables.
    sizes = {key: max(4, *map(int, re.findall(rf"\*sz_{key} = (\d+);", code))) for key in ("arg", "res", "iw", "w")}
    if sum(sizes.values()) > _MOST_STACK:
        raise CannotCompile("its work arrays are too large for a stack")

    code = re.sub(r"/\*.*\*/", "", code)
    code = f"{code}{_EVALUATION}\n" if exported else _for_firmware(code, real)
    linkage = "#ifdef _WIN32\n__declspec(dllexport)\n#endif\n" if exported else "static "
    arguments = ", ".join(f"arg[{i}] = e->{name}" for i, name in enumerate([*letters, "weights"]))
    chosen = f"e->jacobian ? {names[1]} : {names[0]}"
    code += f"""
{linkage}int {prefix}_call(const void *context, const mpc_evaluation *e)
{{
    const {real} *arg[{sizes["arg"]}];
    {real} *res[{sizes["res"]}], w[{sizes["w"]}];
    int iw[{sizes["iw"]}];
    (void)context;
    {arguments};
    res[0] = e->value, res[1] = e->jacobian, res[2] = e->hessian;
    if (({f"e->hessian ? {names[2]} : {chosen}" if names[2:] else chosen})(arg, res, iw, w, 0)) e->value[0] = NAN;
    return 0;
}}
"""
    return code, f"{prefix}_call"


def _for_firmware(code: str, real: str) -> str:
    """Several functions share a file there, and a float must not be promoted on its way through."""
    if real == "float":
        code = re.sub(rf"\b({_MATHS}|fmin|fmax)(?=\()", r"\1f", re.sub(_FLOAT, r"\g<0>f", code))
    code = _QUIETLY.format(code)
    macros = dict.fromkeys(re.findall(r"#\s*define (\w+)", code))
    return code + "".join(f"#undef {macro}\n" for macro in macros if macro.lower().startswith("casadi"))
