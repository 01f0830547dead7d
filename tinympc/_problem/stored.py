"""A stated problem as keywords of built-in types, as pickles and problem files hold it."""

from __future__ import annotations

from .._constraints import Ball, Cone, Linear, Output
from .arguments import NAMES, Stated
from .settings import Settings

SETTINGS = ("dtype", "method", "tol", "max_iter", "rho", "relax", "time_limit", "names")
KINDS: dict[str, type[Linear | Cone | Ball]] = {"linear": Linear, "cone": Cone, "ball": Ball}
COSTS = {"output": Output}


def settings_keywords(settings: Settings) -> Stated:
    """The keywords that give these settings."""
    return {name: getattr(settings, name) for name in SETTINGS}


def solver_keywords(stated: Stated, horizon: int, settings: Settings) -> Stated:
    """The keywords of a solver, with each constraint and cost as a table, as in a problem file."""
    tables = [
        {"type": name, **vars(constraint)}
        for constraint in stated["constraints"]
        for name, kind in KINDS.items()
        if isinstance(constraint, kind)
    ]
    costs = [{"type": "output", **vars(cost)} for cost in stated["costs"]]
    return stated | settings_keywords(settings) | {"horizon": horizon, "constraints": tables, "costs": costs}


def with_objects(keywords: Stated) -> Stated:
    """`keywords`, with each table turned back into its constraint or its cost."""
    objects = {}
    for name, kinds in (("constraints", KINDS), ("costs", COSTS)):
        tables = [dict(table) for table in keywords.get(name, ())]
        objects[name] = [kinds[table.pop("type")](**table) for table in tables]
    return keywords | objects


def restored(keywords: Stated) -> tuple[Stated, int, Stated]:
    """The problem, its horizon and its settings. What an earlier format lacks takes its default."""
    given: Stated = dict.fromkeys(NAMES) | with_objects(keywords)
    settings = {name: given.pop(name, getattr(Settings, name)) for name in SETTINGS}
    return given, given.pop("horizon"), settings
