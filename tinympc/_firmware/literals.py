"""Numbers and arrays as C."""

from __future__ import annotations

import textwrap
from collections.abc import Iterable
from typing import Any

import numpy as np


def literal(value: Any) -> str:
    """The shortest text that C reads back as this NumPy scalar."""
    if not isinstance(value, np.floating):
        return str(int(value))
    if np.isinf(value):
        return "MPC_INFINITY" if value > 0 else "-MPC_INFINITY"
    if value == 0:
        return "0"
    usual = 1e-4 <= abs(value) < 1e7
    text = np.format_float_positional(value, trim="0") if usual else np.format_float_scientific(value, trim="0")
    return text + ("f" if value.dtype == np.float32 else "")


def named(fields: dict[str, Any]) -> str:
    """A struct's initialiser. A string is C already."""
    return braced(f".{name} = {value if isinstance(value, str) else literal(value)}" for name, value in fields.items())


def braced(entries: Iterable[str]) -> str:
    """An initialiser, over several lines if it is long."""
    text = ", ".join(entries)
    if len(text) <= 60:
        return f"{{{text}}}"
    unbroken = " ".join(text.split()).replace(" = ", "\0=\0")
    lines = textwrap.fill(unbroken, 120, initial_indent="    ", subsequent_indent="    ", break_on_hyphens=False)
    return "{\n" + lines.replace("\0", " ") + "}"
