"""A problem file: the keywords of `Solver`, and perhaps an x0, spelt as each format allows."""

from __future__ import annotations

import dataclasses
import inspect
from collections.abc import Collection, Mapping
from pathlib import Path
from typing import Any

import numpy as np

from .._base.arrays import shown
from .._base.sizes import model_sizes
from .._base.spelling import advice
from .._problem.stored import COSTS, KINDS, with_objects
from .._solver import Solver
from .file_formats import Table, read_table

_REQUIRED = ("A", "B", "Q", "R", "horizon")
_CUSTOMARY = {"N": "horizon", "Np": "horizon", "P": "Qf", "QN": "Qf", "Ad": "A", "Bd": "B"}
_NO_LIMIT = {
    **dict.fromkeys(("x_min", "u_min", "du_min", "lower"), -np.inf),
    **dict.fromkeys(("x_max", "u_max", "du_max", "upper", "x_soft", "x_price", "soft", "price", "radius"), np.inf),
}
_MATRICES = ("A", "B", "C", "D")
_WHOLE = ("horizon", "max_iter", "states", "inputs", "stages")


def read_problem(path: Path) -> tuple[Solver, Any]:
    """The solver that the file states, and its x0 or None."""
    table = _entries("", read_table(path), [*inspect.signature(Solver).parameters, "x0"])
    for key in _REQUIRED:
        if key not in table:
            raise ValueError(f"{key} is missing; a problem needs {', '.join(_REQUIRED)}.")
    if path.suffix.lower() == ".mat":
        # A column of bounds is for the entries, even if the horizon happens to be as long.
        nx, nu = model_sizes(table["A"], table["B"])
        for key in table.keys() & _NO_LIMIT:
            if np.shape(table[key]) == (nx if key[0] == "x" else nu, 1):
                table[key] = table[key].T
    for key, kinds in (("constraints", KINDS), ("costs", COSTS)):
        listed = table.get(key, [])
        listed = listed if isinstance(listed, list) else [listed]
        table[key] = [_object(f"{key}[{i}]", item, kinds) for i, item in enumerate(listed)]
    for owner in (*table["constraints"], *table["costs"]):  # MATLAB may hold a single row as a column
        for key, width in zip("CD", model_sizes(table["A"], table["B"]), strict=True):
            if np.shape(owner.get(key)) == (width, 1):
                owner[key] = np.transpose(owner[key])
    x0 = table.pop("x0", None)
    return Solver(**with_objects(table)), x0


def _object(name: str, table: Any, kinds: Mapping[str, type]) -> Table:
    if isinstance(table, dict) and len(kinds) == 1 and table.get("type") is None:
        table = table | {"type": next(iter(kinds))}
    if not isinstance(table, dict) or table.get("type") is None:
        raise ValueError(f"{name} is {shown(table)}; expected a table with a type: {', '.join(kinds)}.")
    kind = str(table["type"]).strip().lower()
    if kind not in kinds:
        raise ValueError(f"{name}.type is {shown(table['type'])}; {advice(kind, kinds)}")
    known = ["type", *(field.name for field in dataclasses.fields(kinds[kind]))]
    # MATLAB gives every struct of an array the fields of all, and leaves them empty.
    given = {key: value for key, value in table.items() if value is not None}
    return _entries(f"{name}.", given, known) | {"type": kind}


def _entries(prefix: str, table: Table, known: Collection[str]) -> Table:
    for key in table:
        if key not in known:
            hint = f"did you mean {_CUSTOMARY[key]}?" if _CUSTOMARY.get(key, "") in known else advice(key, known)
            raise ValueError(f"{prefix}{shown(key)[1:-1]} is not a key; {hint}")
    return {key: _value(key, value) for key, value in table.items() if value is not None}


def _value(key: str, value: Any) -> Any:
    if isinstance(value, np.ndarray):
        if value.size == 1:
            value = value.item()
        elif key in _WHOLE:
            value = value.ravel().tolist()
        elif value.shape[:-1] == (1,) and key not in _MATRICES:
            value = value[0]
    if key in ("states", "inputs", "stages"):
        return [_whole(index) for index in (value if isinstance(value, list) else [value])]
    if key == "relax" and isinstance(value, int | float) and value in (0, 1):  # as MATLAB saves a logical
        return bool(value)
    if key in _WHOLE:
        return _whole(value)
    return _with_infinities(value, _NO_LIMIT[key]) if key in _NO_LIMIT else value


def _whole(value: Any) -> Any:
    """MATLAB counts in doubles."""
    return int(value) if isinstance(value, float) and value.is_integer() else value


def _with_infinities(value: Any, none: float) -> Any:
    if isinstance(value, list):
        return [_with_infinities(item, none) for item in value]
    word = value.strip().lower().replace("infinity", "inf") if isinstance(value, str) else ""
    if value is None or word == "inf":
        return none
    return float(word) if word in ("+inf", "-inf") else value
