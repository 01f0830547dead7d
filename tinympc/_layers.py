"""What the layers for PyTorch and JAX share: a solver's problem as a function of NumPy arrays, and its derivative."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from ._base.arrays import Array, shown
from ._derivatives import check_smooth, exact, find_gradients, solved
from ._diagnosis import failure_of
from ._problem.arguments import restate
from ._problem.batch import Batch, check_starts
from ._problem.layout import Layout
from ._problem.parts import as_keywords, field_for
from ._solver import Solver


class Layer:
    """The problem as it is now, whatever later happens to the solver. Its `values` are those of `names`, in order."""

    def __init__(self, solver: Any, shared: Any, each: Any, failed: Any) -> None:
        if not isinstance(solver, Solver):
            raise TypeError(f"solver is {shown(solver)}; expected a tinympc.Solver.")
        if failed not in ("raise", "zero"):
            raise ValueError(f'failed is {shown(failed)}; expected "raise" or "zero".')
        for name, given in (("shared", shared), ("each", each)):
            if not isinstance(given, Mapping | None):
                raise TypeError(f"{name} is {shown(given)}; expected a dict from keywords of update to arrays.")
        shared, each = shared or {}, each or {}
        if both := shared.keys() & each.keys():
            raise TypeError(f"{min(both)} is in both shared and each; keep one.")
        with solver._exclusive():
            workspace = solver._workspace
            self._stated, self._layout, self._settings = workspace.stated, workspace.layout, exact(workspace.settings)
        check_smooth(self._layout)
        self.sizes, self._raises = self._layout.sizes, failed == "raise"
        self.names, self.values = [*shared, *each], [*shared.values(), *each.values()]
        self.is_shared = [name in shared for name in self.names]
        self._weights = {name for name in self.names if field_for(name, self._stated).check == "WEIGHT"}

    def batch(self, x0s: Any, values: Sequence[Any], is_shared: Sequence[bool]) -> Batch:
        """For these arrays."""
        given: tuple[dict[str, Any], dict[str, Any]] = {}, {}
        for name, value, shared in zip(self.names, values, is_shared, strict=True):
            array = np.asarray(value, np.float64)
            square = name in self._weights and array.ndim >= 3 - shared and array.shape[-1] == array.shape[-2]
            given[shared][name] = (array + array.swapaxes(-1, -2)) / 2 if square else array  # as its gradient is
        each, stated, layout = given[False], self._stated, self._layout
        if given[True]:
            stated = restate(stated, as_keywords(stated, given[True]), self.sizes)
            layout = Layout(stated, self.sizes, before=layout)
        return Batch.of(stated, layout, self._settings, check_starts(x0s, self.sizes.nx), each)

    def forward(self, batch: Batch) -> tuple[Array, Array]:
        """The plans' x and u."""
        found = batch.run()
        if (failures := np.flatnonzero(np.logical_not(solved(found)))).size:
            if self._raises:
                others = f", the first of {len(failures)} to fail," * (len(failures) > 1)
                raise failure_of(batch, found, int(failures[0]), f"Member {failures[0]} of the batch{others}")
            return np.nan_to_num(found["x"], posinf=0, neginf=0), np.nan_to_num(found["u"], posinf=0, neginf=0)
        return found["x"], found["u"]

    def backward(self, batch: Batch, dx: Any, du: Any, shapes: Sequence[tuple[int, ...] | None]) -> list[Array | None]:
        """Each member's gradients by x0 and by those values that have a shape, which is that of one member's."""
        wanted = {name: shape for name, shape in zip(self.names, shapes, strict=True) if shape is not None}
        if not len(batch.x0s):
            return [batch.x0s, *(None if shape is None else np.zeros((0, *shape)) for shape in shapes)]
        dx, du = (np.ascontiguousarray(d, np.float64) for d in (dx, du))
        gradients = find_gradients(batch, dx, du, wanted)[1]
        return [gradients.get(name) for name in ("x0", *self.names)]
