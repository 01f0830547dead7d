"""Numbers and matrices that come as text. Nothing is evaluated."""

from __future__ import annotations

import re
from typing import Any

import numpy as np

from .._base.arrays import shown

_DECIMAL = r"[+-]?(?:\d+\.?\d*|\.\d+)(?:[eE][+-]?\d+)?"
_CALL = re.compile(rf"(?:({_DECIMAL})\s*\*\s*)?(diag|eye|ones|zeros)\s*\((.*)\)", re.S)
_LARGEST_SIDE = 4096  # of eye, ones, zeros and diag


def decimal(word: str) -> float | None:
    """The number that it spells, if it does."""
    word = word.replace("\N{MINUS SIGN}", "-")
    return float(word) if re.fullmatch(_DECIMAL, word, re.A) else None


def numbers_in(key: str, value: Any) -> Any:
    """`value`, with each string read in MATLAB's syntax. An unsigned "inf" that stands alone is left as it is."""
    if isinstance(value, list):
        # Unquoted in YAML, [1 0.1; 0 1] is a list of the pieces between its commas.
        if all(isinstance(item, str) for item in value) and any(re.search(r"\S[\s;]+\S|;", item) for item in value):
            rows = len(value) > 1 and not any(";" in item for item in value) and all(" " in item for item in value)
            return _matrix(key, "[" + (";" if rows else ", ").join(value) + "]")
        return [numbers_in(key, item) for item in value]
    if not isinstance(value, str):
        return value
    if not value.strip():
        raise ValueError(f"{key} has no value; give one, or leave the key out.")
    return "inf" if value.strip().lower().lstrip(".") in ("inf", "infinity") else _matrix(key, value)


def _matrix(key: str, given: str) -> Any:
    text = re.sub(r"\.\.\..*\n", " ", re.sub(r"%.*", "", given) if "[" in given else given).strip().rstrip("; ")
    if call := _CALL.fullmatch(text):
        return float(call[1] or 1) * _special(key, call[2], call[3])
    if re.fullmatch(r"[+-]?\d+,\d+", text):
        raise ValueError(f"{key} is {shown(given)}; write a decimal with a point, and several numbers in brackets.")
    turned = text.endswith("]'")
    text = re.sub(r"\]\s*[,;]?\s*\[", ";", text.removesuffix("'") if turned else text)
    rows = [row.replace(",", " ").split() for row in re.split(r"[;\n]", text.strip("[] \n"))]
    numbers = [[_number(key, word) for word in row] for row in rows if row]
    if len({len(row) for row in numbers}) > 1:
        raise ValueError(
            f"{key} has rows of {', '.join(str(len(row)) for row in numbers[:9])} numbers; give each as many."
        )
    if not numbers:
        return None
    matrix = np.transpose(numbers).tolist() if turned else numbers
    flat = matrix[0] if len(matrix) == 1 else matrix
    return flat if len(flat) > 1 else flat[0]


def _number(key: str, word: str) -> float:
    if infinite := re.fullmatch(r"([+-]?)\.?inf(inity)?", word, re.I):
        return float(infinite[1] + "inf")
    top, slash, bottom = word.partition("/")
    number, divisor = decimal(top), decimal(bottom) if slash else 1
    if number is None or not divisor:
        raise ValueError(f'{key} has {shown(word)}, which is no number; give numbers alone, as in "[1 0.1; 0 1]".')
    if re.match(r"[+-]?0\d", word):
        raise ValueError(f"{key} has {shown(word)}, with a zero in front; write a decimal with a point, not a comma.")
    return number / divisor


def _special(key: str, function: str, arguments: str) -> Any:
    given = np.ravel(_matrix(key, arguments if function == "diag" else f"[{arguments}]") or 0)
    sides = [len(given)] if function == "diag" else given.tolist()
    if len(sides) > 2 or not all(0 < side <= _LARGEST_SIDE and side % 1 == 0 for side in sides):
        raise ValueError(f"{key} has {function}({shown(arguments)[1:-1]}); expected sizes from 1 to {_LARGEST_SIDE}.")
    shape = int(sides[0]), int(sides[-1])
    return (
        np.diag(given)
        if function == "diag"
        else np.eye(*shape)
        if function == "eye"
        else np.full(shape, float(function == "ones"))
    )
