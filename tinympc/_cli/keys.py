"""A file's keys and values, from however its format and its writer spelt them to what Python takes."""

from __future__ import annotations

import dataclasses
from collections.abc import Collection, Mapping
from typing import Any

import numpy as np

from .._base.arrays import shown
from .._base.spelling import advice
from .file_formats import Table
from .numerals import numbers_in

NO_LIMIT = {
    **dict.fromkeys(("x_min", "y_min", "u_min", "du_min", "lower"), -np.inf),
    **dict.fromkeys(("x_max", "y_max", "u_max", "du_max", "upper", "radius"), np.inf),
    **dict.fromkeys(("x_soft", "y_soft", "x_price", "soft", "price"), np.inf),
}
_CASED = ("q", "r", "c", "Q", "R", "C")
_CUSTOMARY = {"Np": "horizon", "P": "Qf", "QN": "Qf", "Ad": "A", "Bd": "B", "Nc": "control_horizon"}
_MATRICES = ("A", "B", "C", "D", "delay")
_INDICES = ("states", "inputs", "stages", "measured", "disturbances")
_WHOLE = ("horizon", "max_iter", "control_horizon", "input", "min_on", "min_off", *_INDICES)
_WORDS = ("method", "dtype", "missing", "loads", "type")
_SWITCHES = {"true": True, "yes": True, "on": True, "1": True, "false": False, "no": False, "off": False, "0": False}


def spelt(table: Table, known: Collection[str], prefix: str = "") -> Table:
    """`table` under the known keys, without what it leaves to the defaults."""
    folded = {key.lower(): key for key in known if prefix or key not in _CASED}
    folded |= {} if prefix else {"n": "horizon"}
    found: dict[str, str] = {}
    for given in table:
        key = given.strip() if given.strip() in known else folded.get(given.strip().lower())
        if key is None and given != "ans":
            hint = f"did you mean {_CUSTOMARY[given]}?" if _CUSTOMARY.get(given, "") in known else advice(given, known)
            hint = "leave it out of a discrete model, and give dt with a continuous one." if given == "Ts" else hint
            raise ValueError(f"{prefix}{shown(given)[1:-1]} is not a key; {hint}")
        if key in found:
            raise ValueError(f"{prefix}{key} is given twice, as {found[key]} and as {given}; keep one.")
        if key:
            found[key] = given
    values = {key: _value(prefix, key, table[given]) for key, given in found.items() if table[given] is not None}
    return {key: value for key, value in values.items() if value is not None}


def tables_of(key: str, listed: Any, kinds: Mapping[str, type]) -> list[Table]:
    """Each constraint or cost, with its type."""
    return [
        _table(f"{key}[{i}]", item, kinds) for i, item in enumerate(listed if isinstance(listed, list) else [listed])
    ]


def _table(name: str, table: Any, kinds: Mapping[str, type]) -> Table:
    # MATLAB gives every struct of an array the fields of all, and leaves them empty.
    given = {key: value for key, value in table.items() if value is not None} if isinstance(table, dict) else None
    kind = next((value for key, value in (given or {}).items() if key.lower() == "type"), None)
    if given is None or (kind is None and "output" not in kinds):
        raise ValueError(f"{name} is {shown(table)}; expected a table with a type: {', '.join(kinds)}.")
    word = str("output" if kind is None else kind).strip().lower()
    if word not in kinds:
        raise ValueError(f"{name}.type is {shown(kind)}; {advice(word, kinds)}")
    return spelt(given, ["type", *(field.name for field in dataclasses.fields(kinds[word]))], f"{name}.") | {
        "type": word
    }


def _value(prefix: str, key: str, value: Any) -> Any:
    if isinstance(value, np.ndarray) and value.size == 1:
        value = value.item()
    if key in ("constraints", "costs", "names"):
        return value
    if isinstance(value, str) and (key in _WORDS or (key == "Qf" and value.strip().lower() == "infinite")):
        return value.strip().lower()
    if key in ("relax", "offset_free", "invariant"):  # MATLAB saves a logical as a number
        return _SWITCHES.get(str(_whole(value)).strip().lower(), value)
    value = numbers_in(prefix + key, value)
    if isinstance(value, np.ndarray) and value.shape[:-1] == (1,) and key not in _MATRICES:
        value = value[0]
    if key in _WHOLE and value is not None:
        listed = np.ravel(np.array(value, object)).tolist()
        return list(map(_whole, listed)) if key in _INDICES or np.ndim(np.array(value, object)) else _whole(value)
    return _with_infinities(value, NO_LIMIT.get(key))


def _whole(value: Any) -> Any:
    """MATLAB counts in doubles."""
    return int(value) if isinstance(value, float) and value.is_integer() else value


def _with_infinities(value: Any, none: float | None) -> Any:
    """In a limit, null and "inf" are none."""
    if isinstance(value, list):
        return [_with_infinities(item, none) for item in value]
    return (none or np.inf) if isinstance(value, str) else none if value is None else value
