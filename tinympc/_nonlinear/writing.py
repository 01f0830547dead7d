"""A CasADi function and its derivatives as the C of an mpc_call."""

from __future__ import annotations

import re
from importlib import import_module
from typing import Any, NamedTuple

from .compiling import CannotCompile
from .scalar_code import MATHS, constant, is_scalar, pieces_of

_MOST_STACK = 1 << 14  # entries of work arrays
_PIECES_IN_A_FILE = 24
_PREAMBLE = """#include <math.h>
#include <stdlib.h>
typedef struct { const double *x, *u, *p, *weights; double *value, *jacobian, *hessian; } mpc_evaluation;
"""
_EXPORT = "#ifdef _WIN32\n__declspec(dllexport)\n#endif\n"
_FLOAT = r"(?<![\w.])(?:\d+\.\d*(?:e[-+]?\d+)?|\d+e[-+]?\d+)(?![\w.])"
_NOT_CALLS = {
    "if",
    "for",
    "while",
    "switch",
    "return",
    "sizeof",
    "defined",
    "__declspec",
    "__attribute__",
    "visibility",
}
_QUIETLY = """#ifdef __GNUC__
#pragma GCC diagnostic push
#pragma GCC diagnostic ignored "-Wunused-parameter"
#endif
{}
#ifdef __GNUC__
#pragma GCC diagnostic pop
#endif
"""


class Family(NamedTuple):
    """Functions of the arguments that `letters` name. Each gives one more derivative than the one before.

    The last input of the Hessian's is the weights. With `by_columns`, the Jacobian's takes a direction there, and
    gives the slopes along that.
    """

    members: list[Any]
    letters: str
    by_columns: bool = False


def for_library(family: Family, prefix: str) -> list[str]:
    """Files in double precision, which export <prefix>_call."""
    if not is_scalar(family.members[0]):
        code, call = _by_casadi(family, prefix, "double")
        return [_PREAMBLE + code + _EXPORT + call]
    pieces, call = _in_pieces(family, prefix, "double", has_heap=True)
    if len(pieces) <= _PIECES_IN_A_FILE:
        return [_PREAMBLE + "".join(f"static {piece}" for piece in pieces) + _EXPORT + call]
    heads = "".join(piece.partition("\n")[0] + ";\n" for piece in pieces)
    files = ["".join(pieces[i : i + _PIECES_IN_A_FILE]) for i in range(0, len(pieces), _PIECES_IN_A_FILE)]
    return [_PREAMBLE + file for file in (*files, heads + _EXPORT + call)]


def for_firmware(family: Family, prefix: str, dtype: str) -> str:
    """Static functions, the last of which is <prefix>_call. A float is never promoted on its way through them."""
    real = "float" if dtype == "float32" else "double"
    if is_scalar(family.members[0]):
        pieces, call = _in_pieces(family, prefix, real, has_heap=False)
        return "".join(f"static MPC_SHARED {piece}" for piece in pieces) + f"static {call}"
    code, call = _by_casadi(family, prefix, real)
    if real == "float":
        code = re.sub(_FLOAT, lambda number: constant(float(number[0]), real), code)
        code = re.sub(rf"\b({'|'.join(MATHS)})(?=\()", r"\1f", code)
    macros = dict.fromkeys(re.findall(r"#\s*define (\w+)", code))  # which the next function would define again
    undefined = "".join(f"#undef {macro}\n" for macro in macros if macro.lower().startswith("casadi"))
    return f"{_QUIETLY.format(code)}{undefined}static {call}"


def _in_pieces(family: Family, prefix: str, real: str, *, has_heap: bool) -> tuple[list[str], str]:
    value, inputs = family.members[0], [*family.letters, "weights"]
    columns = sum(value.numel_in(i) for i, letter in enumerate(family.letters) if letter != "p")
    outputs = [("value", 1), ("jacobian", columns if family.by_columns else 1), ("hessian", 1)]
    pieces: list[str] = []
    runs, room = [], 1
    for order, member in enumerate(family.members):
        bodies, own = pieces_of(member, inputs[: member.n_in()], outputs[: order + 1], real)
        names, room = [f"{prefix}_{order}_{i}" for i in range(len(bodies))], max(room, own)
        pieces += (
            f"void {n}(const mpc_evaluation *e, {real} *w)\n{{\n{b}}}\n" for n, b in zip(names, bodies, strict=True)
        )
        runs.append(", ".join(f"{name}(e, w)" for name in names) + ";")
    if family.by_columns:
        runs[1] = f"""for (int j = 0; j < {columns}; j++) {{
        static const {real} ones[{2 * columns - 1}] = {{{"0, " * (columns - 1)}1}};
        mpc_evaluation column = *e;
        column.weights = ones + {columns - 1} - j, column.jacobian += j;
        {runs[1].replace("(e,", "(&column,")}
    }}"""
    if room > _MOST_STACK and not has_heap:
        raise CannotCompile("its work arrays are too large for a stack")
    on_heap, fields = room > _MOST_STACK, [("jacobian", value.numel_out(0) * columns), ("hessian", columns**2)]
    lines = [
        f"{real} *w = malloc({room} * sizeof *w);\n    if (!w) return e->value[0] = NAN, 0;"
        if on_heap
        else f"{real} w[{room}];"
    ]
    lines += [
        f"if (e->{name}) for (int i = 0; i < {size}; i++) e->{name}[i] = 0;" for name, size in fields[: len(runs) - 1]
    ]
    lines += [f"if (!e->{name}) {run} else" for (name, _), run in zip(fields, runs[:-1], strict=False)]
    lines += [runs[-1], *["free(w);"] * on_heap]
    return pieces, _call(prefix, lines)


def _by_casadi(family: Family, prefix: str, real: str) -> tuple[str, str]:
    """For tables and the like, which have no scalar form."""
    casadi, members = import_module("casadi"), family.members
    options = {"casadi_real": real, "casadi_int": "int", "with_export": False, "verbose": False}
    generator, names = casadi.CodeGenerator(f"{prefix}_casadi", options), [f"{prefix}_{f.name()}" for f in members]
    try:
        for f, name in zip(members, names, strict=True):
            generator.add(f.factory(name, f.name_in(), [f"densify:{out}" for out in f.name_out()]))
        code = re.sub(r"(?s)/\*.*?\*/", "", generator.dump())
    except RuntimeError as error:
        raise CannotCompile("CasADi cannot write it as C") from error
    if re.search(r"(?m)^\s*#error", code):
        raise CannotCompile("CasADi cannot write all of it as C, as with an integrator of its own; see Model.from_ode")
    defined = re.findall(r"#\s*define (\w+)", code) + re.findall(r"(\w+)\s*\([^;{()]*\)\s*\{", code)
    if missing := sorted(
        {*re.findall(r"([A-Za-z_]\w*)\(", code)} - {*defined, *MATHS, *_NOT_CALLS, "isnan", "isinf", "abs"}
    ):
        raise CannotCompile(f"it calls {' and '.join(missing)}, which C does not have")
    # The generated code says what it needs, which is less than the function itself does where it has local variables.
    sizes = {key: max(4, *map(int, re.findall(rf"\*sz_{key} = (\d+);", code))) for key in ("arg", "res", "iw", "w")}
    if sum(sizes.values()) > _MOST_STACK:
        raise CannotCompile("its work arrays are too large for a stack")

    chosen = f"e->jacobian ? {names[1]} : {names[0]}"
    chosen = f"e->hessian ? {names[2]} : {chosen}" if names[2:] else chosen
    lines = [
        f"const {real} *arg[{sizes['arg']}];",
        f"{real} *res[{sizes['res']}], w[{sizes['w']}];",
        f"int iw[{sizes['iw']}];",
        ", ".join(f"arg[{i}] = e->{name}" for i, name in enumerate([*family.letters, "weights"])) + ";",
        "res[0] = e->value, res[1] = e->jacobian, res[2] = e->hessian;",
        f"if (({chosen})(arg, res, iw, w, 0)) e->value[0] = NAN;",
    ]
    return code, _call(prefix, lines)


def _call(prefix: str, lines: list[str]) -> str:
    body = "".join(f"    {line}\n" for line in [*lines, "(void)context;", "return 0;"])
    return f"int {prefix}_call(const void *context, const mpc_evaluation *e)\n{{\n{body}}}\n"
