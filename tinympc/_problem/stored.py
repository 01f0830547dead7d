"""A stated problem as keywords of built-in types, as pickles and problem files hold it."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

from .._constraints import Ball, Cone, Linear, Output
from .._decisions import Exclusive, Levels, Peak, Switch
from .arguments import NAMES, Stated
from .internal import EndSet, HeldInputs
from .settings import Settings, check_settings

SETTINGS = ("dtype", "method", "tol", "max_iter", "rho", "relax", "time_limit", "names", "gap")
KINDS: dict[str, Any] = dict(linear=Linear, cone=Cone, ball=Ball, switch=Switch, levels=Levels, exclusive=Exclusive)
COSTS: dict[str, Any] = dict(output=Output, peak=Peak)
_ALL_KINDS = KINDS | COSTS | {"end set": EndSet, "held inputs": HeldInputs}


def settings_keywords(settings: Settings) -> Stated:
    """The keywords that give these settings."""
    return {name: getattr(settings, name) for name in SETTINGS} | ({} if settings.capped else {"max_iter": None})


def tables_of(objects: Any) -> list[Stated]:
    """Checked constraints or costs, as in a problem file."""
    words = {kind: word for word, kind in _ALL_KINDS.items()}
    return [{"type": words[type(owner)], **vars(owner)} for owner in objects]


def objects_of(tables: Any) -> list[Any]:
    """The reverse."""
    return [_ALL_KINDS[table.pop("type")](**table) for table in map(dict, tables)]


def solver_keywords(stated: Stated, horizon: int, settings: Settings) -> Stated:
    """The keywords of a solver, with each constraint and cost as a table."""
    tables = {name: tables_of(stated[name]) for name in ("constraints", "costs")}
    return stated | settings_keywords(settings) | {"horizon": horizon} | tables


def with_objects(keywords: Stated) -> Stated:
    """`keywords`, with each table turned back into its constraint or its cost."""
    return keywords | {name: objects_of(keywords.get(name, ())) for name in ("constraints", "costs")}


def restored(keywords: Stated) -> tuple[Stated, int, Settings, Stated]:
    """The problem, its horizon, its settings and its runs. What an earlier format lacks takes its default."""
    given: Stated = dict.fromkeys(NAMES) | with_objects(keywords)
    chosen = {name: given.pop(name, getattr(Settings, name)) for name in SETTINGS}
    names, runs = chosen.pop("names"), {"runs": given.pop("runs")} if "runs" in given else {}
    return given, given.pop("horizon"), replace(check_settings(**chosen), names=names), runs
