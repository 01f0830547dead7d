"""What the layers for PyTorch and JAX share: a solver's problem as a function of NumPy arrays, and its derivative."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from ._base.arrays import Array, real, shown
from ._derivatives import check_smooth, exact, find_gradients, solved
from ._diagnosis import failure_of
from ._problem.arguments import restate
from ._problem.batch import Batch, check_starts
from ._problem.layout import Layout
from ._problem.parts import Shape, as_keywords, field_for
from ._solver import Solver

FIRST_ORDER_ONLY = (
    "tinympc's layer has only first derivatives, in reverse mode: no forward mode, and no derivative of a gradient. "
    "For a Jacobian use jacrev, and for a Hessian take differences of gradients."
)


class Layer:
    """The problem as it is now, whatever later happens to the solver. Its `values` are those of `names`: x0s first.

    Under `vmap`, the arrays that reach NumPy have more leading axes, of 1 where they are not mapped. Those `outer` axes
    join the batch's own, so that all is still one batch.
    """

    def __init__(self, solver: Any, x0s: Any, shared: Any, each: Any, failed: Any) -> None:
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
        self.names, self.values = ["x0s", *shared, *each], [x0s, *shared.values(), *each.values()]
        self._is_shared = [False] + [True] * len(shared) + [False] * len(each)
        self._fields = {name: field_for(name, self._stated) for name in self.names[1:]}

    def constant(self, name: str, value: Any) -> Array:
        """A value, or a part of one, that holds no tensor."""
        return real(name, value, infinite=name != "x0s" and self._fields[name].may_be_infinite)

    def take_shapes(self, shapes: Sequence[Shape]) -> None:
        """Those of the values, as the caller sees them. Call it before what follows."""
        self._shapes = [tuple(shape) for shape in shapes]
        self._lead = self._shapes[0][:-1]  # the axis of the batch, if there is one
        check_starts(np.zeros(self._shapes[0] if self._lead else (1, *self._shapes[0])), self.sizes.nx)
        for name, shape, shared in zip(self.names, self._shapes, self._is_shared, strict=True):
            if self._lead and not shared and shape[:1] != self._lead:
                raise ValueError(f"{name} has shape {shape}; expected a leading axis of {self._lead[0]}, as x0s has.")
        if not self._lead:  # one state is no batch
            self._is_shared[1:] = [True] * len(self._fields)

    @property
    def plan_shapes(self) -> tuple[Shape, Shape]:
        """Of x and u."""
        N, nx, nu = self.sizes
        return (*self._lead, N + 1, nx), (*self._lead, N, nu)

    def outer(self, arrays: Sequence[Array]) -> Shape:
        """For the values, which may follow gradients by x and u."""
        depth = arrays[-1].ndim - len(self._shapes[-1])
        return np.broadcast_shapes(*(array.shape[:depth] for array in arrays))

    def batch(self, values: Sequence[Array], outer: Shape) -> Batch:
        """For these values."""
        common, each, axes = {}, {}, (*outer, *self._lead)
        for name, array, own, shared in zip(self.names, values, self._own_shapes(), self._is_shared, strict=True):
            if name != "x0s" and self._fields[name].check == "WEIGHT" and len(own) >= 2 and own[-1] == own[-2]:
                array = (array + array.swapaxes(-1, -2)) / 2  # as its gradient is
            if shared and set(array.shape[: len(outer)]) <= {1}:
                common[name] = array.reshape(own)
            else:
                array = np.expand_dims(array, len(outer)) if shared and self._lead else array
                each[name] = _members(array, axes, own)
        stated, layout = self._stated, self._layout
        if common:
            stated = restate(stated, as_keywords(stated, common), self.sizes)
            layout = Layout(stated, self.sizes, before=layout)
        x0s = check_starts(each.pop("x0s"), self.sizes.nx)
        return Batch.of(stated, layout, self._settings, x0s, each)

    def forward(self, batch: Batch, outer: Shape) -> list[Array]:
        """The plans' x and u."""
        found = batch.run()
        plans = [found[name].reshape(*outer, *shape) for name, shape in zip("xu", self.plan_shapes, strict=True)]
        if (failures := np.flatnonzero(np.logical_not(solved(found)))).size:
            if self._raises:
                others = f", the first of {len(failures)} to fail," * (len(failures) > 1)
                raise failure_of(batch, found, int(failures[0]), f"Member {failures[0]} of the batch{others}")
            return [np.nan_to_num(part, posinf=0, neginf=0) for part in plans]
        return plans

    def backward(self, batch: Batch, outer: Shape, slopes: Sequence[Array], wanted: Sequence[int]) -> list[Array]:
        """From a loss's gradients by x and u, those by the values at these places. They keep the outer axes."""
        if not len(batch.x0s):
            return [np.zeros((*outer, *self._shapes[i])) for i in wanted]
        axes, own = (*outer, *self._lead), self._own_shapes()
        dx, du = (np.ascontiguousarray(_members(d, axes, d.shape[-2:])) for d in slopes)
        apart = {name for name, shared in zip(self.names, self._is_shared, strict=True) if not shared}
        pool = math.prod(self._lead) if apart.isdisjoint("ABQR") else 1
        found = find_gradients(batch, dx, du, {self.names[i]: own[i] for i in wanted if i}, pool)[1]
        gradients = ((found[self.names[i] if i else "x0"].reshape(axes + own[i]), self._is_shared[i]) for i in wanted)
        return [np.array(part.sum(axis=len(outer)) if shared and self._lead else part) for part, shared in gradients]

    def _own_shapes(self) -> list[Shape]:
        """Those of one member's values."""
        pairs = zip(self._shapes, self._is_shared, strict=True)
        return [shape if shared else shape[len(self._lead) :] for shape, shared in pairs]


def _members(array: Array, axes: Shape, own: Shape) -> Array:
    return np.broadcast_to(array, (*axes, *own)).reshape(math.prod(axes), *own)
