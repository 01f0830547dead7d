"""Turns a CasADi function into one that the planner can call, with its exact Jacobian."""

from __future__ import annotations

import contextlib
import functools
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


def from_casadi(name: str, function: Any, arguments: tuple[int, ...]) -> Function:
    """`function` compiled, if it can be. It may have any of these numbers of arguments."""
    if not is_symbolic(function):
        raise TypeError(f'{name} is {shown(function)}; expected a casadi.Function("f", [x, u], [result]).')
    if function.n_in() not in arguments or function.n_out() != 1:
        raise ValueError(
            f"{name} has {function.n_in()} inputs and {function.n_out()} outputs; expected the inputs "
            f"{' or '.join(('x', 'x and u')[count - 1] for count in arguments)}, and one output. "
            "Give any parameters their values first."
        )
    shapes = [*map(function.size_in, range(function.n_in())), function.size_out(0)]
    if any(min(shape) != 1 for shape in shapes):
        raise ValueError(f"{name} has inputs and an output of shapes {shapes}; expected vectors, none of them empty.")
    compiled, problem = _compiled(serialised(function)) if _can_serialise(function) else _compile(function)
    if problem:
        message = f"{name} will be evaluated through Python, which is many times slower, because {problem}."
        warnings.warn(message, RuntimeWarning, stacklevel=3)
    return replace(compiled, name=name)


def _can_serialise(function: Any) -> bool:
    with contextlib.suppress(RuntimeError):
        return bool(restored(serialised(function)))
    return False


@functools.lru_cache(64)
def _compiled(text: str) -> tuple[Function, str | None]:
    """A control loop may restate its constraints at each step."""
    return _compile(restored(text))


def _compile(function: Any) -> tuple[Function, str | None]:
    """Also returns why it is not compiled, if it is not."""
    casadi = import_module("casadi")
    symbols = [casadi.MX.sym(f"v{i}", max(function.size_in(i))) for i in range(function.n_in())]
    value = casadi.densify(casadi.vec(function(*symbols)))
    by_rows = casadi.densify(casadi.jacobian(value, casadi.vertcat(*symbols)).T)
    pair = [casadi.Function("value", symbols, [value]), casadi.Function("both", symbols, [value, by_rows])]
    with contextlib.suppress(RuntimeError):  # tables and solvers have no scalar form
        pair = [f.expand(f.name(), {"cse": True}) for f in pair]
    nx, nu = symbols[0].numel(), sum(symbol.numel() for symbol in symbols[1:])

    def jacobians(*arguments: Any) -> Any:
        jacobian = pair[1](*arguments)[1].full().T
        return np.hsplit(jacobian, [nx]) if nu else jacobian

    slow = Function("", value.numel(), nx, nu, lambda *arguments: pair[0](*arguments).full(), jacobians)
    try:
        source, symbol = _source(pair, "tinympc", "float64", exported=True)
        slow = replace(slow, source=functools.partial(_source, pair))
        return replace(slow, address=address_of(source, symbol)), None
    except CannotCompile as error:
        return slow, str(error)


def _source(pair: list[Any], prefix: str, dtype: str, *, exported: bool = False) -> tuple[str, str]:
    """CasADi's C for the value and for both it and the Jacobian, and an mpc_call that chooses between them."""
    casadi, real = import_module("casadi"), "float" if dtype == "float32" else "double"
    options = {"casadi_real": real, "casadi_int": "int", "with_export": False, "verbose": False}
    generator = casadi.CodeGenerator(f"{prefix}_casadi", options)
    sizes = {key: max(1, *(getattr(f, f"sz_{key}")() for f in pair)) for key in ("arg", "res", "iw", "w")}
    if pair[0].is_a("SXFunction"):
        sizes["w"] = 1  # it uses local variables
    try:
        for f in pair:
            generator.add(f.factory(f"{prefix}_{f.name()}", f.name_in(), f.name_out()))
        code = generator.dump()
    except RuntimeError as error:
        raise CannotCompile("CasADi cannot write it as C") from error
    if sum(sizes.values()) > _MOST_STACK:
        raise CannotCompile("its work arrays are too large for a stack")

    code = re.sub(r"/\*.*\*/", "", code) if exported else _for_firmware(re.sub(r"/\*.*\*/", "", code), real)
    linkage = "#ifdef _WIN32\n__declspec(dllexport)\n#endif\n" if exported else "static "
    code += f"""
{linkage}int {prefix}_call(const void *context, const {real} *x, const {real} *u, {real} *value, {real} *jacobian)
{{
    const {real} *arg[{max(sizes["arg"], 2)}];
    {real} *res[{max(sizes["res"], 2)}], w[{sizes["w"]}];
    int iw[{sizes["iw"]}];
    (void)context;
    arg[0] = x, arg[1] = u, res[0] = value, res[1] = jacobian;
    if ((jacobian ? {prefix}_both : {prefix}_value)(arg, res, iw, w, 0)) value[0] = NAN;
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
