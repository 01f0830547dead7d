"""A loss's gradient by each array of a problem, as csrc/derive/types.h defines it.

Every array here has an axis over the members, which may be 1, and then one over the stages.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from .._base.arrays import Array
from .._base.indices import holds_at
from .._problem.arguments import Stated
from .._problem.batch import Batch
from .._problem.fields import KEYWORDS
from .._problem.layout import BALL, INTERVAL, Group, Layout
from .._problem.parts import parts_of


class Pair(NamedTuple):
    """Something of the plan, and the same of its adjoint."""

    plan: Array
    hat: Array

    def times(self, M: Array) -> Pair:
        """M times each."""
        return Pair(*((M @ vectors[..., None])[..., 0] for vectors in self))

    def plus(self, other: Pair) -> Pair:
        """The sums."""
        return Pair(self.plan + other.plan, self.hat + other.hat)

    def less(self, constant: Array) -> Pair:
        """A constant has no adjoint."""
        return Pair(self.plan - constant, self.hat)


@dataclass(frozen=True, eq=False)
class Terms:
    """The stages of the Lagrangian. Stage k has x_k, u_k, du_k, x_{k+1}, and the multipliers that go with them."""

    stated: Stated
    layout: Layout
    data: dict[str, Array]
    """The problem's arrays, by name."""
    x: Pair
    u: Pair
    du: Pair
    ahead: Pair
    costate: Pair
    forces: Pair
    start: Array
    """The adjoint's multiplier of z_0."""
    in_tail: bool = False
    """The stages then all have the last one's data, and no limits."""

    @classmethod
    def of_plans(cls, batch: Batch, found: dict[str, Array], solved: Array) -> Terms:
        """From what the core has found."""
        data = {name: array[None] for name, array in parts_of(batch.stated).items()} | batch.each
        x, u = (np.where(solved[:, None, None], found[name], 0) for name in "xu")
        x_hat, u_hat, costates = found["x_hat"], found["u_hat"], found["costates"].swapaxes(0, 1)
        first = np.broadcast_to(data["u_prev"], u[:, :1].shape)
        du = Pair(np.diff(u, axis=1, prepend=first), np.diff(u_hat, axis=1, prepend=0))
        return cls(
            batch.stated, batch.workspace.layout, data, Pair(x[:, :-1], x_hat[:, :-1]), Pair(u, u_hat), du,
            Pair(x[:, 1:], x_hat[:, 1:]), Pair(*costates[:, :, 1:, : x.shape[2]]),
            Pair(*found["forces"].swapaxes(0, 1)), costates[1, :, 0],
        )  # fmt: skip

    def gradient(self, name: str) -> Array:
        """In the shape that is stated."""
        owner, _, key = name.rpartition(".")
        stages = self.data[name].shape[1]
        if owner:
            index = int(owner[owner.index("[") + 1 : -1])
            found = (self._of_cost if owner.startswith("costs") else self._of_constraint)(index, key, stages)
        elif (group := KEYWORDS[name][1]) >= 0:
            key = KEYWORDS[name][0].name
            found = self._of_interval(self.layout.groups[group], key, self.ahead, "x_")
        else:
            found = self._of_keyword(name, stages)
        return found.sum(axis=1, keepdims=True) if stages == 1 else found

    def end_error(self) -> Pair:
        """That of x_N."""
        return Pair(self.ahead.plan[:, -1:] - self.data["x_ref"][:, -1:], self.ahead.hat[:, -1:])

    def _of_keyword(self, name: str, stages: int) -> Array:
        data, nx = self.data, self.layout.sizes.nx
        if name in ("A", "B"):
            return _product(self.costate, self.x if name == "A" else self.u, stages)
        if name in ("c", "q", "r"):
            return {"c": self.costate, "q": self.ahead, "r": self.u}[name].hat
        if name == "u_prev":
            return self.start[:, None, nx:] if self.layout.rates else 0 * self.u.hat[:, :1]
        if name in ("R", "R_du"):
            return _square(self.u.less(data["u_ref"]) if name == "R" else self.du, stages)
        if name == "u_ref":
            return -self.u.times(data["R"]).hat
        if name == "Qf":
            return _square(self.end_error(), 1)
        error = self.ahead.less(data["x_ref"])
        if not self.layout.infinite:  # x_N has Qf in place of Q
            error = Pair(error.plan, np.concatenate([error.hat[:, :-1], 0 * error.hat[:, -1:]], axis=1))
        return _square(error, stages) if name == "Q" else -error.times(data["Q"]).hat

    def _values(self, prefix: str) -> tuple[Pair, Pair]:
        """C x + D u of a constraint or a cost, and the x that it reads."""
        C, D = self.data.get(f"{prefix}C"), self.data.get(f"{prefix}D")
        if D is None:
            assert C is not None
            return self.ahead.times(C), self.ahead
        return self.u.times(D) if C is None else self.x.times(C).plus(self.u.times(D)), self.x

    def _of_cost(self, index: int, key: str, stages: int) -> Array:
        prefix = f"costs[{index}]."
        counts = holds_at(self.stated["costs"][index].stages, self.layout.sizes.N)[-1 if self.in_tail else 0 :, None]
        values, x = self._values(prefix)
        error = Pair(*(counts * part for part in values.less(self.data[f"{prefix}target"])))
        if key == "weight":
            return _square(error, stages)
        force = error.times(self.data[f"{prefix}weight"])
        return -force.hat if key == "target" else _product(force, x if key == "C" else self.u, stages)

    def _forces_of(self, group: Group) -> Pair:
        return Pair(*map(group.by_entry, self.forces))

    def _of_constraint(self, index: int, key: str, stages: int) -> Array:
        group, prefix = next(g for g in self.layout.groups if g.constraint == index), f"constraints[{index}]."
        limit, force = self.stated["constraints"][index], self._forces_of(group)
        if listed := getattr(limit, "states", None) or getattr(limit, "inputs", None):
            values = Pair(*(part[..., list(listed)] for part in (self.ahead if limit.states else self.u)))
        else:
            values, x = self._values(prefix)
            if key in ("C", "D"):
                return _product(force, x if key == "C" else self.u, stages)
        if group.set == INTERVAL:
            return self._of_interval(group, key, values, prefix)
        if key in ("offset", "center"):
            return force.hat if key == "offset" else -force.hat
        if key in ("soft", "price"):
            size = np.linalg.norm(force.plan, axis=-1, keepdims=True)
            return self._of_penalty(key, size, _along(force.plan, values.hat), prefix)
        if group.set == BALL:
            return -np.asarray(_along(force.plan, force.hat), np.float64)
        return _of_slope(force, values.less(-self.data[f"{prefix}offset"]), self.data[f"{prefix}slope"])

    def _of_interval(self, group: Group, key: str, values: Pair, prefix: str) -> Array:
        """An equality that exerts no force goes by its upper bound."""
        force = self._forces_of(group)
        if key in ("lower", "upper"):
            return np.where((force.plan < 0) == (key == "lower"), -force.hat, 0)
        return self._of_penalty(key, np.abs(force.plan), np.sign(force.plan) * values.hat, prefix)

    def _of_penalty(self, key: str, force: Array, widening: Array, prefix: str) -> Array:
        """`widening` is the adjoint of the violation, which is zero where the limit holds."""
        soft, price = self.data[f"{prefix}soft"], self.data[f"{prefix}price"]
        if key == "price":
            return np.where(np.isfinite(price), widening, 0)
        excess = np.maximum(force - np.where(np.isfinite(price), price, 0), 0)
        return excess / np.where(soft > 0, soft, np.inf) * widening


def _product(force: Pair, v: Pair, stages: int) -> Array:
    """For the matrix M of a term force' M v."""
    return _outer(force.hat, v.plan, stages) + _outer(force.plan, v.hat, stages)


def _square(error: Pair, stages: int) -> Array:
    """For the weight W of a term error' W error / 2."""
    half = _outer(error.hat, error.plan, stages) / 2
    return half + half.swapaxes(2, 3)


def _outer(a: Array, b: Array, stages: int) -> Array:
    return (a.swapaxes(1, 2) @ b)[:, None] if stages == 1 else a[..., None] * b[:, :, None]


def _along(direction: Array, v: Array) -> Any:
    size = np.linalg.norm(direction, axis=-1, keepdims=True)
    return (direction * v).sum(axis=-1, keepdims=True) / np.where(size > 0, size, 1)


def _of_slope(force: Pair, v: Pair, slope: Array) -> Array:
    """The Lagrangian's gradient by it is -f t, for the force f on the head and the axis t of the nearest point."""
    normal = force.plan[..., :-1]
    f = Pair(*(_along(normal, part[..., :-1]) for part in force))
    t = Pair(*((part[..., -1:] + slope * _along(normal, part[..., :-1])) / (1 + slope**2) for part in v))
    at_apex = slope * f.plan < -(1 - 1e-6) * force.plan[..., -1:]
    return np.where(at_apex, 0, -(f.hat * t.plan + f.plan * t.hat))
