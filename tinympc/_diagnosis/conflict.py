"""Narrows an infeasible problem down to a few limits that conflict by themselves.

A limit is left out only once a solve without it has ended "infeasible" too. So what remains is a conflict
whichever method failed first, for cones as for bounds, and also if the search is cut short.
"""

from __future__ import annotations

from bisect import bisect_left
from contextlib import suppress
from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from .._base.arrays import Array
from .._base.sizes import Sizes
from .._decisions import Rule
from .._problem.arguments import Stated
from .._problem.layout import INTERVAL, Layout
from .._problem.rules import Rules
from .._problem.settings import Settings
from .._problem.workspace import build
from .._solution import Status
from .limits import Limit

Kept = dict[Limit, NDArray[np.bool_]]  # the stages at which each limit is enforced

_SIDES = ("lower", "upper", "round")
_MOST_SEARCHING = 20_000  # iterations of one trial with rules
_MOST_WORK = 1e10  # multiply-adds, roughly; only the largest problems need so many


def find_conflict(stated: Stated, sizes: Sizes, settings: Settings, limits: list[Limit], x0: Array) -> Kept:
    """The conflict that comes soonest. It is empty if the solve cannot be repeated, as on the edge of feasibility.

    The rules count only if the limits do not conflict without them. The bounds of their inputs are then not named.
    """
    rules = Rules(stated["constraints"], sizes)
    relaxed = [replace(c, stages=()) if isinstance(c, Rule) else c for c in stated["constraints"]]
    trials = [
        (stated | {"constraints": relaxed}, chosen) for chosen in (Settings(), replace(settings, dtype="float64"))
    ]
    for problem, chosen in trials + [(stated, Settings(max_iter=_MOST_SEARCHING, capped=True))] * bool(rules.listed):
        decided = ("x" if rules.held else "u", rules.entries if problem is stated else [])
        hard = {limit: limit.hard for limit in limits if limit.hard.any()}
        always = {k: hard.pop(k) for k in list(hard) if k.group.name == decided[0] and k.entry in decided[1]}
        with suppress(ValueError):  # another method may need more memory than is allowed
            conflicts = _Trial(problem, sizes, chosen, x0, always)
            if conflicts(hard):
                return {} if always and conflicts({}) else _narrow(conflicts, hard, np.arange(sizes.N))
    return {}


def _narrow(conflicts: _Trial, kept: Kept, stage: NDArray[np.int_]) -> Kept:
    def within(limits: list[Limit], stages: NDArray[np.bool_]) -> Kept:
        """`kept`, with these limits held to these stages."""
        fewer = kept | {limit: kept[limit] & stages for limit in limits}
        return {limit: own for limit, own in fewer.items() if own.any()}

    def trim(limits: list[Limit], order: NDArray[np.int_]) -> Kept:
        """Keeps as few of their stages as will do, taking them in this order."""
        ends = np.unique(order[np.any([kept[limit] for limit in limits], axis=0)])

        def will_do(end: int) -> bool:
            return conflicts(within(limits, order <= end))

        needs_all = len(ends) == 1 or not will_do(ends[-2])  # the usual case, in one solve
        return kept if needs_all else within(limits, order <= ends[bisect_left(ends[:-2].tolist(), True, key=will_do)])

    kept = trim(list(kept), stage)
    while (fewer := conflicts.suspects(kept)) and conflicts(fewer):
        kept = fewer
    groups = [list(kept)]
    while groups:
        group = groups.pop()
        if conflicts(without := within(group, stage < 0)):
            kept = without
        elif len(group) > 1:
            groups += [group[: len(group) // 2], group[len(group) // 2 :]]
    for limit in list(kept):
        kept = trim([limit], stage)
        kept = trim([limit], -stage)
    return kept


class _Trial:
    """Call it to learn whether the problem is infeasible under some of its limits, and those that `always` hold."""

    def __init__(self, stated: Stated, sizes: Sizes, settings: Settings, x0: Array, always: Kept) -> None:
        # Prices have no part in a conflict, and without them no trial can be unbounded.
        self._stated: Stated = stated | {name: np.zeros_like(stated[name]) for name in "qr"}
        self._workspace = build(self._stated, Layout(self._stated, sizes), settings)
        self._x0, self._work, self._always = np.array(x0, np.float64), 0.0, always

    def _under(self, kept: Kept) -> Stated:
        """The keywords of the limits, with all but these lifted."""
        stated, layout = self._stated, self._workspace.layout
        used = {(g.name, side): np.zeros((layout.sizes.N, g.size), bool) for g in layout.groups for side in _SIDES}
        for limit, stages in (kept | self._always).items():
            used[limit.group.name, limit.side][stages, limit.entry] = True
        keywords: Stated = {}
        constraints = list(stated["constraints"])
        for group in (group for group in layout.groups if not group.is_peak):
            lower, upper, round_ = (used[group.name, side] for side in _SIDES)
            if group.constraint < 0:
                keywords[f"{group.name}_min"] = np.where(lower, stated[f"{group.name}_min"], -np.inf)
                keywords[f"{group.name}_max"] = np.where(upper, stated[f"{group.name}_max"], np.inf)
                continue
            own = constraints[group.constraint]
            if group.set == INTERVAL:
                parts = dict(lower=np.where(lower, own.lower, -np.inf), upper=np.where(upper, own.upper, np.inf))
            else:
                parts = dict(stages=np.flatnonzero(round_[:, 0]))
            constraints[group.constraint] = replace(own, **parts)
        return keywords | {"constraints": constraints}

    def __call__(self, kept: Kept) -> bool:
        workspace = self._workspace
        if not (kept or self._always) or self._work > _MOST_WORK or workspace.update(self._under(kept), False):
            return False
        workspace.reset()
        status, iterations = workspace.attempt(self._x0)

        layout, (N, nx, nu) = workspace.layout, workspace.layout.sizes
        sweep = N * (nx + nu) * (nx + nu + layout.count) + 100 * N
        self._work += (iterations + 10) * sweep * (nx + nu if layout.cones else 1)
        return status == Status.INFEASIBLE

    def suspects(self, kept: Kept) -> Kept:
        """The limits that a solve under these is struggling with when it stops; or none, if that is all of them."""
        if not self(kept):
            return {}
        forces = self._workspace.multipliers()
        fewer = {limit: stages & limit.pushes(forces) for limit, stages in kept.items()}
        if all(np.array_equal(fewer[limit], kept[limit]) for limit in kept):
            return {}
        return {limit: stages for limit, stages in fewer.items() if stages.any()}
