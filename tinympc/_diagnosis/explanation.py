"""What a solution can tell beyond its fields. A solve only takes notes; the work waits until someone asks."""

from __future__ import annotations

import re
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from functools import cached_property
from typing import Any, TypeVar

import numpy as np

from .._base import pickling
from .._base.arrays import MEMORY_LIMIT, Array
from .._base.names import Names, printable
from .._base.sizes import Sizes, model_sizes
from .._derivatives import exact, find_gains
from .._problem import stored
from .._problem.arguments import Stated, restate
from .._problem.batch import Batch
from .._problem.layout import CONE, Layout
from .._problem.rules import rules_in
from .._problem.settings import Settings
from .._problem.workspace import build
from .._solution import MEANINGS, Multipliers, Status
from .conflict import find_conflict
from .limits import Limit, list_limits, stated_multipliers

Steps = dict[str, list[int]]
Answer = TypeVar("Answer")

_MOST_NAMED = 8  # limits in a message
# A high penalty magnifies the rounding in ADMM's multipliers, though not in its plan. Past this dual residual they are
# taken from an exact solve.
_ROUGH = 1e-5


class Explanation:
    """The notes on one plan or on a batch. A batch has no `forces`: they are solved for again if wanted."""

    aliases: dict[str, tuple[str, int, str | None]]
    """For a problem that stands for another: a limit's `name`, `first_step` and `softener` in that one."""
    cause: str | None = None
    """Why that one is infeasible, where this one is not."""

    def __init__(
        self,
        stated: Stated,
        layout: Layout,
        settings: Settings,
        x0: Array,
        status: Any,
        dual: Any,
        forces: Array | None = None,
    ) -> None:
        self._stated, self._sizes, self._settings = stated, layout.sizes, settings
        self._x0, self._dual, self.aliases = x0, dual, {}
        self._statuses = [status] if x0.ndim == 1 else list(status)
        # A solver may have kept rows for limits that it once had.
        self._given_forces = None if forces is None else forces[:, self._layout.rows_in(layout)]

    def stand_for(self, aliases: dict[str, tuple[str, int, str | None]], names: Names, cause: str | None) -> None:
        """Speak of another problem's limits and signals."""
        self.aliases, self.cause, self._settings = aliases, cause, replace(self._settings, names=names)

    @cached_property
    def multipliers(self) -> Multipliers | None:
        """As for `Solution`, and so are the next four."""
        if self.aliases:  # they would be in the shapes of the wrong problem
            return None
        forces = self._forces.astype(self._settings.dtype)
        batch = self._x0.shape[:-1]
        forces, failed = forces.reshape(*batch, *forces.shape[1:]), np.reshape(self._each_failed(), batch)
        return stated_multipliers(self._layout, forces, failed.astype(bool))

    @cached_property
    def gains(self) -> Array | None:
        if self.aliases or self._layout.unsmooth:
            return None
        settings = replace(
            exact(self._settings), max_iter=max(Settings.max_iter, self._settings.max_iter), time_limit=None
        )
        gains = find_gains(Batch(build(self._stated, self._layout, settings), self._starts()))
        gains[self._each_failed()] = np.nan
        return gains.reshape(*self._x0.shape[:-1], *gains.shape[1:]).astype(self._settings.dtype)

    @cached_property
    def active(self) -> Steps | list[Steps]:
        failed = self._each_failed()
        return self._each(lambda i: {} if failed[i] else _steps({k: k.pushes(self._forces[i]) for k in self._limits}))

    @cached_property
    def conflict(self) -> Steps | list[Steps]:
        return self._each(lambda i: _steps(self._conflicts[i]))

    @cached_property
    def message(self) -> str | list[str]:
        if self.cause:
            return self.cause
        return self._each(self._message_of)

    def __getstate__(self) -> dict[str, Any]:
        keywords = pickling.plain(stored.solver_keywords(self._stated, self._sizes.N, self._settings))
        notes = dict(x0=self._x0, dual=self._dual, forces=self._given_forces, statuses=list(map(str, self._statuses)))
        return dict(
            format=pickling.FORMAT, attributes=dict(aliases=self.aliases, cause=self.cause), keywords=keywords, **notes
        )

    def __setstate__(self, state: dict[str, Any]) -> None:
        pickling.begin_restoring(self, state)
        given, horizon, self._settings, runs = stored.restored(state["keywords"])
        self._sizes = Sizes(horizon, *model_sizes(given["A"], given["B"]))
        self._stated = restate(runs, given, self._sizes)
        self._x0, self._dual, self._given_forces = state["x0"], state["dual"], state["forces"]
        self._statuses = list(map(Status, state["statuses"]))
        if state["format"] == 1 and self._given_forces is not None:  # a cone's last force was on slope * v[-1]
            self._given_forces = np.array(self._given_forces)
            for group in (group for group in self._layout.groups if group.set == CONE):
                self._given_forces[:, group.rows][:, -1:] *= self._stated["constraints"][group.constraint].slope

    def _message_of(self, i: int) -> str:
        described = _describe(self._conflicts[i], self._settings.names)
        rules = [f"{name} ({type(rule).__name__})" for name, rule in rules_in(self._stated["constraints"]).items()]
        if described or not rules or self._statuses[i] != Status.INFEASIBLE:
            return described or MEANINGS[self._statuses[i]]
        return (
            f"from this state, no inputs that {_listed(rules, 'and')} allow{'s' * (len(rules) == 1)} can keep the hard "
            "limits. Check the run times against the inputs' bounds, and soften the limits that may give way."
        )

    def _each(self, answer: Callable[[int], Answer]) -> Answer | list[Answer]:
        return answer(0) if self._x0.ndim == 1 else [answer(i) for i in range(len(self._x0))]

    def _each_failed(self) -> list[bool]:
        return [status in (Status.INFEASIBLE, Status.NUMERICAL, Status.UNBOUNDED) for status in self._statuses]

    def _starts(self) -> Array:
        return np.atleast_2d(self._x0).astype(np.float64)

    @cached_property
    def _layout(self) -> Layout:
        return Layout(self._stated, self._sizes)

    @cached_property
    def _limits(self) -> list[Limit]:
        """Those on states first: they are what is asked for, and those on inputs are what stands against it."""

        def renamed(limit: Limit) -> Limit:
            name, first_step, softener = self.aliases.get(limit.name, (limit.name, limit.first_step, limit.softener))
            return replace(limit, name=name, first_step=first_step, softener=softener)

        limits = [renamed(k) if self.aliases else k for k in list_limits(self._stated, self._layout)]
        return sorted(limits, key=lambda limit: (limit.first_step < 1, limit.softener is None))

    @cached_property
    def _forces(self) -> Array:
        """The rows' multipliers, (plans, N, rows)."""
        shape = (len(self._statuses), self._sizes.N, self._layout.count)
        if 8 * np.prod(shape, dtype=float) > MEMORY_LIMIT:
            raise ValueError(f"The multipliers of {shape[0]} plans need over {MEMORY_LIMIT >> 30} GiB; split x0s up.")
        forces = np.empty(shape)
        if self._given_forces is None:
            for i, _, found in self._solved_again(self._settings, range(len(forces))):
                forces[i] = found
        else:
            forces[0] = self._given_forces
        duals = np.atleast_1d(self._dual)
        rough = [i for i, status in enumerate(self._statuses) if status == Status.SOLVED and duals[i] > _ROUGH]
        for i, status, found in self._solved_again(Settings(), rough):
            if status == Status.SOLVED:
                forces[i] = found
        return forces

    def _solved_again(self, settings: Settings, plans: Sequence[int]) -> Iterator[tuple[int, Status, Array]]:
        if not plans:
            return
        workspace, starts = build(self._stated, self._layout, settings), self._starts()
        for i in plans:
            workspace.reset()
            status, _ = workspace.attempt(starts[i])
            yield i, status, workspace.multipliers()

    @cached_property
    def _conflicts(self) -> list[dict[Limit, Any]]:
        return [
            find_conflict(self._stated, self._sizes, self._settings, self._limits, x0)
            if status == Status.INFEASIBLE and not self.cause
            else {}
            for status, x0 in zip(self._statuses, self._starts(), strict=True)
        ]


def _steps(stages: dict[Limit, Any]) -> Steps:
    steps: Steps = {}
    for limit, own in stages.items():
        if own.any():
            steps[limit.name] = sorted({*steps.get(limit.name, ()), *limit.steps(own)})
    return steps


def _describe(conflict: dict[Limit, Any], names: Names | None) -> str:
    if not conflict:
        return ""
    lasting = {limit.name for limit in conflict if limit.lasting}
    first, *others = [
        f"{_named(name, names)} at {_span(steps)}{' and after' * (name in lasting)}"
        for name, steps in _steps(conflict).items()
    ]
    if len(others) > _MOST_NAMED:
        others[_MOST_NAMED - 1 :] = [f"{len(others) - _MOST_NAMED + 1} more limits"]
    against = f", against {_listed(others, 'and')}" if others else ""
    softeners = list(dict.fromkeys(limit.softener for limit in conflict if limit.softener))
    advice = "None of these can be soft, so widen one" if others else "It cannot be soft, so widen it"
    if softeners:
        advice = f"If a limit may give way, make it soft with a weight in {_listed(softeners, 'or')}; or else widen one"
    rates = ", or check u_prev" * any(
        limit.name.startswith("du_") and 0 in limit.steps(own) for limit, own in conflict.items()
    )
    return f"from this state, no inputs can keep {first}{against}. {advice}{rates}."


def _named(limit: str, names: Names | None) -> str:
    """As in "du_max[0] (steam)"."""
    bound = re.fullmatch(r"d?([xuy])_m..\[(\d+)\]", limit)
    if bound and names and bound[1] in names and (name := names[bound[1]][int(bound[2])]):
        return f"{limit} ({printable(name)})"
    return limit


def _span(steps: list[int]) -> str:
    if len(steps) == 1:
        return f"step {steps[0]}"
    runs = np.split(steps, np.flatnonzero(np.diff(steps) > 1) + 1)
    return "steps " + ", ".join(f"{run[0]} to {run[-1]}" if len(run) > 1 else f"{run[0]}" for run in runs)


def _listed(words: list[str], conjunction: str) -> str:
    return f"{', '.join(words[:-1])} {conjunction} {words[-1]}" if len(words) > 1 else words[0]
