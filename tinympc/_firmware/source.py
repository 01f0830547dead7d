"""The controller's one C file: its configuration, the kernels, its data and its functions."""

from __future__ import annotations

import hashlib
import re
import textwrap
from typing import Any, NamedTuple

from .folding import products
from .interface import Interface
from .kernels import kernels, method_macros
from .literals import named
from .memory import Memory

_WARM_UP = """
/* Fills the tables as the program loads, so that no step has to. */
MPC_AT_LOAD static void warm_up(void) { mpc_warm_up(&problem); }
"""


class Source(NamedTuple):
    """A .c file."""

    text: str
    digest: str
    """Of the numbers that it holds, and of its sizes."""


def source(interface: Interface, memory: Memory) -> Source:
    """That of a controller."""
    data = "\n".join(memory.declarations) + "\n\n" + _problem(memory)
    folded = "".join("\n" + products(*item) for item in memory.folded.items())
    private = kernels(memory.build, interface.parts, folded)
    private += f"\n/* ---- The problem ---- */\n\n{data}"
    private += _WARM_UP * (memory.build.has("TABLES") and not memory.build.layout.planned)
    numbers = memory.build.shape, memory.declarations, [matrix.tolist() for matrix in memory.folded.values()]
    return assembled(interface, _configuration(memory), private, numbers)


def assembled(interface: Interface, macros: dict[str, Any], private: str, numbers: Any) -> Source:
    """From the code and the data that the interface's functions need."""
    defined = (f"#define {name} {value}".rstrip() + "\n" for name, value in {**macros, **interface.macros}.items())
    private = "".join(defined) + private

    # A name such as "mpc" gives the header some of the kernels' own identifiers, which then step aside.
    taken = sorted(interface.identifiers() & set(re.findall(r"\w+", private)))
    if taken:
        private = "".join(f"#define {word} private_{word}\n" for word in taken) + private
        private += "".join(f"#undef {word}\n" for word in taken)

    def aside(body: str) -> str:
        return re.sub(r"\w+", lambda word: "private_" * (word[0] in taken) + word[0], body)

    functions = (
        f"{interface.signature(f)}\n{{\n{textwrap.indent(aside(f.body), '    ')}\n}}\n" for f in interface.functions
    )
    text = "\n".join([private, f'#include "{interface.name}.h"\n', *functions])
    return Source(text, hashlib.sha256(repr(numbers).encode()).hexdigest()[:16])


def _configuration(memory: Memory) -> dict[str, Any]:
    build = memory.build
    flags = dict(
        FLOAT=build.settings.dtype == "float32",
        SMALL=build.small,
        SELDOM_CROWDED=build.is_seldom_crowded,
    )
    return {
        **{f"MPC_{name}": "" for name, wanted in flags.items() if wanted},
        "MPC_API": "static MPC_UNUSED",
        "MPC_FIXED_SHAPE": " ".join(named(dict(build.shape)).split()),
        **({f"MPC_{simd.upper()}": ""} if (simd := build.kernels.simd) else {"MPC_FIXED_WIDTH": build.width}),
        "MPC_FEATURES": "(" + " | ".join([f"MPC_WITH_{feature}" for feature in memory.features] or ["0"]) + ")",
        **method_macros(build),
        "MPC_INDEX": "short" if memory.index_bytes == 2 else "int",
        **{f"MPC_FOLDED_{name}": "" for name in memory.folded},
    }


def _problem(memory: Memory) -> str:
    """A constant problem lets the compiler put each array's address straight into the code."""
    tree: dict[str, Any] = {}
    for path, place in memory.places.items():
        *parts, name = path.split(".")
        branch = tree
        for part in parts:
            branch = branch.setdefault(part, {})
        branch[name] = place
    return f"static const mpc_problem problem = {_nested(tree)};\n"


def _nested(tree: dict[str, Any]) -> str:
    fields = {name: part if isinstance(part, str) else _nested(part) for name, part in tree.items()}
    lines = "".join(f".{name} = {text},\n" for name, text in fields.items() if text != "NULL")
    return "{\n" + textwrap.indent(lines, "    ") + "}" if lines else "NULL"
