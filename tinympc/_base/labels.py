"""Series and frames of pandas, whose labels must agree with the names of the signals."""

from __future__ import annotations

import dataclasses
import re
import sys
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from .arrays import shown
from .names import Names, label

# The signals along an argument's axes, where its name does not start with their letter. A port is u or d.
_AXES = {
    **dict.fromkeys(("A", "Q", "Qf"), ("x", "x")),
    **dict.fromkeys(("R", "R_du"), ("u", "u")),
    **dict.fromkeys(("c", "q", "C", "process_noise"), ("x",)),
    **dict.fromkeys(("r", "du_min", "du_max", "D", "load"), ("u",)),
    **dict.fromkeys(("y", "y_noise", "measurement_noise", "sensor_period"), ("sensors",)),
    "B": ("x", "u"),
    "Qy": ("y", "y"),
    "delay": ("y", "ports"),
}


def is_labelled(value: object) -> bool:
    """Whether it is a Series or a DataFrame. If so pandas has been imported, so we need not."""
    return "pandas" in sys.modules and isinstance(value, sys.modules["pandas"].Series | sys.modules["pandas"].DataFrame)


def places(headings: Sequence[Any], wanted: Sequence[str]) -> list[int | None]:
    """Where each name is the one such heading: to the letter, or else in any case, or else without a unit after it."""

    def folded(text: Any) -> str:
        return " ".join(str(text).casefold().lstrip("'").split())

    def bare(text: Any) -> str:
        return re.sub(r" ?(\(.*\)|\[.*\])$", "", folded(text))

    def place(name: str) -> int | None:
        for form, own in ((str, name), (folded, folded(name)), (bare, folded(name))):
            if found := [i for i, heading in enumerate(headings) if form(heading) == own]:
                return found[0] if len(found) == 1 else None
        return None

    found = list(map(place, wanted))
    return [i if found.count(i) == 1 else None for i in found]


def row_spacing(name: str, value: Any) -> float | None:
    """The seconds between the rows, if their labels are times. Rows are steps, so those must be evenly spaced."""
    index = value.index if is_labelled(value) else ()
    index = index.to_timestamp() if hasattr(index, "to_timestamp") else index
    if len(index) < 2 or getattr(index, "dtype", np.dtype(int)).kind not in "mM":
        return None
    gaps = np.asarray((index[1:] - index[:-1]).total_seconds())  # type: ignore[operator]
    if not (gaps[0] > 0 and np.allclose(gaps, gaps[0], rtol=0.11, atol=0)):  # as months are, and days in spring
        raise ValueError(f"{name} has times that do not rise evenly; give a row for each step, as resample makes.")
    return float(np.median(gaps))


def by_name(key: str, value: Any, names: Names | None, prefix: str = "") -> Any:
    """The value of this argument, in the order of the signals' names if it has labels and they have names."""
    if key in ("constraints", "costs") and names and "pandas" in sys.modules:
        return _terms_by_name(key, value, names)
    if not is_labelled(value):
        return value
    row_spacing(prefix + key, value)
    letters = _AXES.get(key, (key[0],) if re.fullmatch(r"[xyud](0s?|_\w+)?", key) else ())
    letters = ("x", "")[: value.ndim] if key == "disturbance" else letters  # a matrix's columns are no signals
    for axis, letter in zip(range(value.ndim - 1, -1, -1), reversed(letters), strict=False):
        letter = letter if letter in (names or {}) else {"sensors": "y"}.get(letter, letter)
        headings = value.axes[axis]
        if names and letter in names and any(isinstance(heading, str) for heading in headings):
            wanted = [name or label(names, letter, i) for i, name in enumerate(names[letter])]
            value = value.take(_order(prefix + key, list(headings), wanted, key == "y"), axis=axis)
    return value


def all_by_name(keywords: Mapping[str, Any], names: Names | None) -> dict[str, Any]:
    """Likewise, for each."""
    return {key: by_name(key, value, names) for key, value in keywords.items()}


def _order(name: str, headings: list[Any], wanted: list[str], has_others: bool) -> list[int]:
    found = [i for i in places(headings, wanted) if i is not None]
    if len(found) == len(wanted) and (has_others or len(found) == len(headings)):
        return found
    if not found and 1 in (len(headings), len(wanted)):  # there is no order to get wrong
        return list(range(len(headings)))
    raise ValueError(
        f"{name} has the labels {shown(headings)}; expected {shown(wanted)}, in any order. "
        "Rename them, or give its .to_numpy() to go by position."
    )


def _terms_by_name(key: str, terms: Any, names: Names) -> Any:
    def term_by_name(i: int, term: Any) -> Any:
        own = {part: getattr(term, part) for part in "CD" if is_labelled(getattr(term, part, None))}
        changes = {part: by_name(part, value, names, f"{key}[{i}].") for part, value in own.items()}
        return dataclasses.replace(term, **changes) if changes else term

    if isinstance(terms, list | tuple):
        return [term_by_name(i, term) for i, term in enumerate(terms)]
    return term_by_name(0, terms)
