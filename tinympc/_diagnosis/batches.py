"""Explanations of a batch."""

from __future__ import annotations

from collections.abc import Iterable
from functools import cached_property
from typing import Any

import numpy as np

from .._problem.batch import Batch
from .._solution import Multipliers, Residuals, Solution, SolveError, explained
from .explanation import Explanation


def explain_batch(batch: Batch, plans: Solution) -> Any:
    """It shares no array with `plans`, which are the caller's to change."""
    notes = (batch.x0s, plans.status.copy(), plans.residuals.dual.copy())
    if batch.each:
        return Several(_explain_member(batch, i, *own) for i, own in enumerate(zip(*notes[1:], strict=True)))
    return Explanation(batch.stated, batch.workspace.layout, batch.workspace.settings, *notes)


def failure_of(batch: Batch, found: dict[str, Any], i: int, subject: str) -> SolveError:
    """For one member of a run, which its message calls `subject`."""
    plans = batch.solution(found)
    residuals = Residuals(*(float(part[i]) for part in plans.residuals))
    figures = float(plans.cost[i]), plans.status[i], int(plans.iterations[i]), residuals, plans.methods[i]
    own = Solution(plans.u0[i], plans.u[i], plans.x[i], *figures, float(plans.gap[i]))
    error = SolveError(explained(own, _explain_member(batch, i, own.status, residuals.dual)))
    error._subject = subject
    return error


def _explain_member(batch: Batch, i: int, status: Any, dual: float) -> Explanation:
    return Explanation(batch.member(i), batch.workspace.layout, batch.workspace.settings, batch.x0s[i], status, dual)


class Several:
    """For members that each have an explanation of their own, which `members` makes when it is first needed."""

    def __init__(self, members: Iterable[Any]) -> None:
        self._pending = members

    @cached_property
    def _members(self) -> list[Any]:
        return list(self._pending)

    def __getattr__(self, question: str) -> Any:
        if question not in ("multipliers", "gains", "active", "conflict", "message"):
            raise AttributeError(question)
        answers = [getattr(member, question) for member in self._members]
        if not answers:
            return answers
        if answers[0] is None:
            return None
        if question == "multipliers":
            *bounds, constraints = zip(*answers, strict=True)
            x, u, du = map(np.array, bounds)
            return Multipliers(x, u, du, tuple(map(np.array, zip(*constraints, strict=True))))
        return np.array(answers) if question == "gains" else answers

    def __getstate__(self) -> dict[str, Any]:
        return {"_members": self._members}
