"""Many nonlinear solves at once, whose data may differ."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np

from .._base.arrays import Array, real
from .._base.spelling import advice
from .._diagnosis import Several
from .._engine.core import Planner, Runner
from .._problem.arguments import OBJECTS, Stated
from .._problem.batch import Batch, check_count, naming_member
from .._problem.fields import KEYWORDS
from .._problem.parts import as_keywords
from .._solution import Solution, explained
from .explanation import Explanation
from .options import Options
from .planning import changed_planner, planner_bytes
from .problem import restate


class PlannerBatch(Batch):
    """A member with data of its own is solved by a copy of the planner, which takes those as it would an update."""

    def __init__(self, planner: Planner, stated: Stated, options: Options, x0s: Array, each: Mapping[str, Any]) -> None:
        super().__init__(planner, x0s, None, planner_bytes(stated, planner.layout, options))
        self._planner, self._common, self._options = planner, stated, options
        self._problems, self._layouts = [stated] * len(x0s), [planner.layout] * len(x0s)
        self._changed = {name.partition("[")[0] for name in each}
        objects = {kind: [checked[0] for checked in stated[kind]] for kind in OBJECTS}
        values = {name: _with_members(name, value, len(x0s), objects) for name, value in each.items()}
        for i in range(len(x0s) if each else 0):
            changes = as_keywords(objects, {name: members[i] for name, members in values.items()})
            self._problems[i] = naming_member(i, restate, stated, changes, planner.layout.sizes)

    def solve(self) -> Solution:
        """The plans, each with the explanation of its own problem."""
        plans, options = self.solution(self.run()), self._options
        members = zip(self._problems, self._layouts, plans.status.copy(), plans.x.copy(), plans.u.copy(), strict=True)
        own = (Explanation(stated, layout, options, end, None, x, u, None) for stated, layout, end, x, u in members)
        return explained(plans, Several(own))

    def planner_of(self, i: int) -> Planner:
        """A new one, for this member."""
        problems = self._common, self._problems[i]
        own: Planner = naming_member(i, changed_planner, self._planner.clone(), *problems, self._changed, self._options)
        self._layouts[i] = own.layout
        return own

    def _runners(self, count: int) -> list[Any]:
        return [_OneByOne(self) for _ in range(count)] if self._changed else super()._runners(count)


class _OneByOne:
    """Has the calls of a `Runner`, and makes one for each member."""

    def __init__(self, batch: PlannerBatch) -> None:
        self._batch, self._cancelled = batch, False
        self._runner: Runner | None = None

    def run(self, first: int, end: int, rows: dict[str, Array]) -> None:
        for i in range(first, end):
            self._runner = Runner(self._batch.planner_of(i), {}, self._batch.member)
            if self._cancelled:
                return
            self._runner.run(i, i + 1, rows)

    def cancel(self) -> None:
        self._cancelled = True
        if self._runner is not None:
            self._runner.cancel()


def _with_members(name: str, value: Any, count: int, objects: Stated) -> Array:
    known = [*(key for key in KEYWORDS if key not in ("A", "B", "c")), "p"]
    for kind, owners in objects.items():
        for i, owner in enumerate(owners):
            known += [f"{kind}[{i}].{key}" for key, part in vars(owner).items() if isinstance(part, np.ndarray)]
    if name not in known:
        inside = next((own for own in known if own.startswith(f"{name}[")), None)
        hint = f'name one array of it, as in "{inside}".' if inside else advice(name, dict.fromkeys(known))
        raise TypeError(f"{name} is not one of the problem's arrays; {hint}")
    return check_count(name, real(name, value, infinite=True), count)
