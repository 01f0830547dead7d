"""Constraints as tables of built-in types, for pickles."""

from __future__ import annotations

from typing import Any

from .._problem.stored import KINDS
from . import symbolic
from .limits import Limit, Nonlinear, Obstacle

_KINDS: dict[str, type[Limit]] = {**KINDS, "obstacle": Obstacle, "nonlinear": Nonlinear}


def table_of(constraint: Limit) -> dict[str, Any]:
    """A Python function stays as it is, for pickle to find by its name."""
    table = {"type": next(name for name, kind in _KINDS.items() if isinstance(constraint, kind)), **vars(constraint)}
    if symbolic.is_symbolic(table.get("function")):
        table["function"] = symbolic.serialised(table["function"])
    return table


def constraint_of(table: dict[str, Any]) -> Limit:
    """The reverse."""
    fields = dict(table)
    if isinstance(fields.get("function"), str):
        fields["function"] = symbolic.restored(fields["function"])
    return _KINDS[fields.pop("type")](**fields)
