"""Constraints and costs as tables of built-in types, for pickles."""

from __future__ import annotations

from typing import Any

from .._problem.stored import COSTS, KINDS
from . import symbolic
from .costs import Cost, Residual
from .limits import Nonlinear, Obstacle

_KINDS: dict[str, Any] = KINDS | COSTS | dict(obstacle=Obstacle, nonlinear=Nonlinear, residual=Residual, cost=Cost)


def table_of(constraint: Any) -> dict[str, Any]:
    """A Python function stays as it is, for pickle to find by its name."""
    table = {"type": next(name for name, kind in _KINDS.items() if isinstance(constraint, kind)), **vars(constraint)}
    if symbolic.is_symbolic(table.get("function")):
        table["function"] = symbolic.serialised(table["function"])
    return table


def object_of(table: dict[str, Any]) -> Any:
    """The reverse."""
    fields = dict(table)
    if isinstance(fields.get("function"), str):
        fields["function"] = symbolic.restored(fields["function"])
    return _KINDS[fields.pop("type")](**fields)


def with_tables(stated: dict[str, Any]) -> dict[str, Any]:
    """The keywords of a stated problem, with its checked objects as tables."""
    return stated | {name: [table_of(checked[0]) for checked in stated[name]] for name in ("constraints", "costs")}


def with_objects(keywords: dict[str, Any]) -> dict[str, Any]:
    """Those tables, as objects that have yet to be checked."""
    return keywords | {name: list(map(object_of, keywords.get(name, ()))) for name in ("constraints", "costs")}
