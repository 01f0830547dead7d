"""What users call their signals. A name is any text, and whatever shows it keeps it as text."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from typing import Any

from .arrays import shown
from .spelling import advice

Names = dict[str, list[str]]
"""By the signal's letter, a name for each entry. An empty one is none."""

_NOUNS = {"x": "state", "u": "input", "y": "output", "d": "measured disturbance"}
_LONGEST = 200


def check_names(names: Any, counts: dict[str, int]) -> Names:
    """The argument `names`, for signals with these counts of entries."""
    if names is None:
        return {}
    if not isinstance(names, Mapping):
        raise TypeError(f'names is {shown(names)}; expected a dict of lists, as in {{"u": ["steam", "reflux"]}}.')
    checked = {}
    for letter, given in names.items():
        if letter not in counts:
            raise ValueError(f"names has the key {shown(letter)}; {advice(str(letter), counts)}")
        listed = list(given) if isinstance(given, Iterable) and not isinstance(given, str) else [given]
        if len(listed) != counts[letter] or not all(isinstance(name, str) for name in listed):
            raise ValueError(
                f'names["{letter}"] is {shown(given)}; expected {counts[letter]} strings, '
                f"one for each {_NOUNS[letter]}."
            )
        if any(len(name) > _LONGEST for name in listed):
            raise ValueError(f'names["{letter}"] has a name of over {_LONGEST} characters; shorten it.')
        checked[letter] = [str(name).strip() for name in listed]
    return checked


def label(names: Names | None, letter: str, i: int) -> str:
    """The entry's name on one line, or else as in "u[0]"."""
    name = names[letter][i] if names and letter in names else ""
    return printable(name) or f"{letter}[{i}]"


def printable(text: str) -> str:
    """With line breaks and terminal codes spelt out."""
    return "".join(c if c.isprintable() else repr(c)[1:-1] for c in text)


def counted(names: Names | None, letter: str, count: int) -> str:
    """For a repr, as in "2 inputs (steam, reflux)"."""
    text = f"{count} {_NOUNS[letter]}{'s' * (count != 1)}"
    listed = ", ".join(label(names, letter, i) for i in range(count)) if names and letter in names else ""
    return f"{text} ({listed})" if 0 < len(listed) <= 40 else text


def described(solver: object, sizes: tuple[int, int, int], names: Names | None) -> str:
    """The repr of a solver with this horizon and these counts of states and inputs."""
    N, nx, nu = sizes
    return f"<{type(solver).__name__}: {counted(names, 'x', nx)}, {counted(names, 'u', nu)}, horizon {N}>"
