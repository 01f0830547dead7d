"""A stated problem as keywords of built-in types, as pickles and problem files hold it."""

from __future__ import annotations

from .._constraints import Ball, Cone, Linear
from .arguments import Stated
from .settings import Settings

SETTINGS = ("dtype", "method", "tol", "max_iter", "rho", "relax", "time_limit")
KINDS: dict[str, type[Linear | Cone | Ball]] = {"linear": Linear, "cone": Cone, "ball": Ball}


def settings_keywords(settings: Settings) -> Stated:
    """The keywords that give these settings."""
    return {name: getattr(settings, name) for name in SETTINGS}


def solver_keywords(stated: Stated, horizon: int, settings: Settings) -> Stated:
    """The keywords of a solver, with each constraint as a table, as in a problem file."""
    tables = [
        {"type": name, **vars(constraint)}
        for constraint in stated["constraints"]
        for name, kind in KINDS.items()
        if isinstance(constraint, kind)
    ]
    return stated | settings_keywords(settings) | {"horizon": horizon, "constraints": tables}


def with_constraints(keywords: Stated) -> Stated:
    """`keywords`, with each table turned back into its constraint."""
    tables = [dict(table) for table in keywords.get("constraints", ())]
    return keywords | {"constraints": [KINDS[table.pop("type")](**table) for table in tables]}
