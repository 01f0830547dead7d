"""The stored form of solvers and controllers: their arguments as built-in types, under a format number.

A workspace is never stored, so a pickle opens on any machine and in any later release.
"""

from __future__ import annotations

import copyreg
from collections.abc import Collection
from typing import Any

import numpy as np

# 2 adds keywords. 3 has a controller's `loads`, and a solver's shapes of N + 1 rows mean that inputs lost the last.
FORMAT = 3


def plain(value: Any) -> Any:
    """`value` with lists for arrays, whose own pickles differ between releases of NumPy."""
    if isinstance(value, dict):
        return {key: plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [plain(item) for item in value]
    return value.tolist() if isinstance(value, np.ndarray) else value


def reduce(owner: object, ours: Collection[str] = (), **contents: Any) -> Any:
    """The result of `__reduce__`. Attributes that are not `ours` are the user's, and go along as they are."""
    attributes = {name: value for name, value in vars(owner).items() if name not in ours}
    state = {"format": FORMAT, "attributes": attributes, **plain(contents)}
    return copyreg.__newobj__, (type(owner),), state  # type: ignore[attr-defined]


def begin_restoring(owner: object, state: dict[str, Any]) -> None:
    """Check the format, and put the user's attributes back."""
    if state["format"] > FORMAT:
        raise ValueError(
            f"This {type(owner).__name__} was pickled in format {state['format']}, and this release of tinympc "
            f"reads formats up to {FORMAT}. Upgrade tinympc."
        )
    vars(owner).update(state["attributes"])
