"""Writes CasADi's scalar functions as C, in short functions: a compiler's time grows faster than a function does."""

from __future__ import annotations

import functools
import re
from collections.abc import Iterator
from importlib import import_module
from typing import Any, NamedTuple

import numpy as np

from .compiling import CannotCompile

_PIECE = 300  # operations in one function
_LIBRARY = """sin cos tan asin acos atan atan2 sinh cosh tanh asinh acosh atanh exp expm1 log log1p pow sqrt hypot erf
    fabs fmod remainder floor ceil copysign fmin fmax"""
MATHS = tuple(_LIBRARY.split())
_FORMS = dict(
    ASSIGN="{0}", ADD="{0} + {1}", SUB="{0} - {1}", MUL="{0} * {1}", DIV="{0} / {1}", NEG="-{0}", SQ="{0} * {0}",
    TWICE="{0} + {0}", INV="1 / {0}", LT="{0} < {1}", LE="{0} <= {1}", EQ="{0} == {1}", NE="{0} != {1}",
    NOT="{0} == 0", AND="{0} != 0 && {1} != 0", OR="{0} != 0 || {1} != 0", IF_ELSE_ZERO="{0} != 0 ? {1} : 0",
    SIGN="{0} < 0 ? -1 : {0} > 0 ? 1 : {0}", CONSTPOW="pow{f}({0}, {1})",
)  # fmt: skip


class Pieces(NamedTuple):
    """Bodies of functions of (e, w), to be run in turn. They pass values on in `room` entries of w."""

    bodies: list[str]
    room: int


@functools.cache
def _forms() -> dict[int, str]:
    casadi, binary = import_module("casadi"), "atan2 pow hypot fmod remainder copysign fmin fmax"
    calls = {name.upper(): name + ("{f}({0}, {1})" if name in binary.split() else "{f}({0})") for name in MATHS}
    return {getattr(casadi, f"OP_{name}"): form for name, form in (calls | _FORMS).items()}


def is_scalar(function: Any) -> bool:
    """Whether `pieces_of` can write it."""
    casadi = import_module("casadi")
    known = {*_forms(), casadi.OP_CONST, casadi.OP_INPUT, casadi.OP_OUTPUT}
    return function.is_a("SXFunction") and known.issuperset(
        map(function.instruction_id, range(function.n_instructions()))
    )


def constant(value: float, real: str) -> str:
    """As C. One that a float cannot hold is refused."""
    if not np.isfinite(value):
        return "NAN" if np.isnan(value) else "INFINITY" if value > 0 else "(-INFINITY)"
    if (
        real == "float"
        and value
        and not float(np.finfo(np.float32).tiny) <= abs(value) <= float(np.finfo(np.float32).max)
    ):
        raise CannotCompile(
            f"it has the constant {value:g}, which float32 cannot hold; rescale it, or give dtype=np.float64"
        )
    text = repr(value) + "f" * (real == "float")
    return f"({text})" if text[0] == "-" else text


def pieces_of(function: Any, inputs: list[str], outputs: list[tuple[str, int]], real: str) -> Pieces:
    """`inputs` and `outputs` are fields of an mpc_evaluation; the second with the step from one entry to the next.

    An output's entries go column by column, and those that are always zero are not written.
    """
    statements = list(_statements(function, inputs, outputs, real))
    last_use = {v: i // _PIECE for i, (_, operands, _) in enumerate(statements) for v in operands if isinstance(v, int)}
    bodies, places, free = [], {}, []  # type: list[str], dict[int, int], list[int]
    for piece, first in enumerate(range(0, len(statements), _PIECE)):
        lines, read = [], set()
        for i, (form, operands, is_value) in enumerate(statements[first : first + _PIECE], first):
            earlier = {v for v in operands if isinstance(v, int) and v < first}
            read |= earlier
            names = (f"w[{places[v]}]" if v in earlier else f"v{v}" if isinstance(v, int) else v for v in operands)
            text = form.format(*names, f="f" * (real == "float"))
            lines.append(f"const {real} v{i} = {text};" if is_value else f"{text};")
            if last_use.get(i, piece) > piece:
                places[i] = free.pop() if free else len(places)
                lines.append(f"w[{places[i]}] = v{i};")
        free += sorted(places.pop(v) for v in read if last_use[v] == piece)
        body = "".join(f"    {line}\n" for line in lines)
        kinds = dict.fromkeys(inputs, f"const {real}") | {name: real for name, _ in outputs}
        used = (f"    {kind} *const {n} = e->{n};\n" for n, kind in kinds.items() if re.search(rf"\b{n}\[", body))
        bodies.append("".join(used) + body + "    (void)e, (void)w;\n")
    return Pieces(bodies, len(places) + len(free))


def _statements(
    function: Any, inputs: list[str], outputs: list[tuple[str, int]], real: str
) -> Iterator[tuple[str, list[int | str], bool]]:
    """Each one's form and operands, and whether it has a value. An operand is text, or the number of a statement."""
    casadi, forms, count = import_module("casadi"), _forms(), 0
    entries = [function.sparsity_out(i).find() for i in range(function.n_out())]
    held: dict[int, int | str] = {}  # by CasADi's own registers
    for i in range(function.n_instructions()):
        kind, sources, (target, *entry) = (
            function.instruction_id(i),
            function.instruction_input(i),
            function.instruction_output(i),
        )
        if kind == casadi.OP_CONST:
            held[target] = constant(function.instruction_constant(i), real)
        elif kind == casadi.OP_INPUT:
            held[target] = f"{inputs[sources[0]]}[{sources[1]}]"
        elif kind == casadi.OP_OUTPUT:
            name, step = outputs[target]
            yield f"{name}[{step * entries[target][entry[0]]}] = {{0}}", [held[sources[0]]], False
            count += 1
        else:
            yield forms[kind], [held[source] for source in sources], True
            held[target], count = count, count + 1
