"""Where a plant rests, and what an endless horizon costs from there.

Most of the work depends only on which directions the weights see, so it is kept for the next weights that see the same.
"""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from .._base.arrays import Array
from .._base.sizes import Sizes
from .._engine.core import Workspace
from .._problem.arguments import Stated
from .._problem.lqr import unlimited
from . import modes
from .modes import Units
from .plant import Plant


class Root(NamedTuple):
    """A weight in natural units, as `size` times the squares of these rows."""

    rows: Array
    size: float
    weighed: list[int]
    """The entries that have any weight."""

    @property
    def span(self) -> bytes | tuple[int, ...]:
        """Equal for weights that plainly see the same directions."""
        return tuple(self.weighed) if len(self.rows) == len(self.weighed) else self.rows.tobytes()


class Weights(NamedTuple):
    """R and Qy."""

    u: Root
    y: Root


def weights_of(given: Stated, units: Units) -> Weights:
    """From the checked arguments of `Controller`."""
    return Weights(_root(given["R"], units.u), _root(given["Qy"], units.y))


def _root(weight: Array, units: Array) -> Root:
    diagonal = weight.diagonal()
    weighed = diagonal.nonzero()[0].tolist()
    if np.count_nonzero(weight) == len(weighed):
        sizes, vectors = diagonal * units**2, np.eye(len(units))
    else:
        sizes, vectors = np.linalg.eigh(weight * units * units[:, None])
    largest = sizes.max()
    kept = sizes > 1e-15 * largest
    return Root((vectors[:, kept] * np.sqrt(sizes[kept] / largest)).T, largest, weighed)


class Steady:
    """For the solver's model (A, B). The signals (w, d, y_ref) have `pushed` the state, and C x is `wanted` of them."""

    def __init__(
        self, plant: Plant, units: Units, A: Array, B: Array, pushed: Array, wanted: Array, offset_free: bool
    ) -> None:
        self._plant = own_A, own_B, C = units.scale(plant.A, plant.B, plant.C)
        if (growth := modes.hidden_growth(own_A.T, own_B.T)) > 1 - 1e-9:
            raise ValueError(
                f"The plant cannot be held at a reference: it has a mode that does not decay "
                f"(of magnitude {growth:.4g}) and that no input moves. Check the model, or take that state out of it."
            )
        nx, nu = own_B.shape
        self._A, self._B, self._units, self._z, self._offset_free = A, B, units, np.concatenate(units), offset_free
        self._output, self._input = np.pad(C, ((0, 0), (0, nu))), np.eye(nu, nx + nu, nx)
        self._wanted = wanted / units.y[:, None]
        self._still = modes.ranked_least_squares((np.hstack([own_A - np.eye(nx), own_B]), -pushed / units.x[:, None]))
        self._spans: Any = None
        self._regulator: Workspace | None = None

    def rest(self, weights: Weights) -> Array:
        """The (x, u) at which the plant rests with C x nearest to what is wanted, and then with the least input."""
        self._adopt(weights)
        u, y = weights.u.rows, weights.y.rows
        goals = (y @ self._output, y @ self._wanted), (u @ self._input, np.zeros((len(u), self._wanted.shape[1])))
        rest: Array = self._z[: -len(self._output), None] * modes.ranked_least_squares(*goals, start=self._still)[0]
        return rest

    def regulator(self, weights: Weights, R_du: Array) -> tuple[Array, Array]:
        """The feedback and the cost of an endless horizon."""
        self._adopt(weights)
        into, (nx, nu, _) = self._into, map(len, self._units)
        u, y = weights.u.rows @ self._kept[nx : nx + nu], weights.y.rows @ self._kept[nx + nu :]
        given = dict(Q=weights.u.size * u.T @ u + weights.y.size * y.T @ y, R=R_du)
        if self._regulator is None or self._regulator.update(given):
            model = dict(A=into @ self._A @ (self._kept * self._z[:, None]), B=into @ self._B)
            try:
                self._regulator = unlimited(model | given, Sizes(1, len(into), nu))
            except ValueError as error:
                raise ValueError(
                    "No stabilising feedback can be computed for these weights. Give every input a weight in R_du, "
                    "and check that the inputs move each unstable mode by more than rounding."
                ) from error
        K, P = self._regulator.policy()
        factor = _factor(P[1]) @ into
        return K[0] @ into, factor.T @ factor

    def _adopt(self, weights: Weights) -> None:
        """Check the directions that the weights see, and leave out the motions that cost nothing.

        Spare inputs can drift against each other so, which would leave the Riccati equation on the edge of having a
        solution.
        """
        if (spans := (weights.u.span, weights.y.span)) == self._spans:
            return
        (A, _, C), weighed, z = self._plant, np.array(weights.y.weighed), self._z
        if (growth := modes.hidden_growth(A, C[weighed])) > 1 + 1e-5:
            raise ValueError(
                f"The plant has a mode that grows (of magnitude {growth:.4g}) and that shows only in outputs whose "
                "weight is zero. Give them a weight in Qy."
            )
        if self._offset_free:
            _check_holding(self._output[weighed] @ self._still[1], weighed)
        costly = modes.block_diagonal(np.zeros((0, len(A))), weights.u.rows, weights.y.rows)
        kept = modes.null_space(modes.hidden(self._A * z / z[:, None], costly).T)
        self._spans, self._kept, self._into, self._regulator = spans, kept, kept.T / z, None


def _factor(P: Array) -> Array:
    """F with F'F = P, less whatever rounding has made negative."""
    units = modes.diagonal_sizes(P)
    sizes, vectors = np.linalg.eigh(P / units / units[:, None])
    factor: Array = (vectors * np.sqrt(np.maximum(sizes, 0))).T * units
    return factor


def _check_holding(at_rest: Array, weighed: Any) -> None:
    """Refuse outputs that cannot each rest where they are told. One that always rests at zero, like a speed, passes."""
    settable = np.linalg.norm(at_rest, axis=1) > modes.NEGLIGIBLE
    count = modes.rank(at_rest)
    if count == 0:
        raise ValueError(
            "The plant cannot be held at a reference: its steady-state gain to the outputs that Qy weighs is zero. "
            "Check the model, or give offset_free=False to steer them to the operating point."
        )
    if count < settable.sum():
        raise ValueError(
            f"The plant cannot be held at every reference: its inputs can set only {count} of the outputs "
            f"{weighed[settable].tolist()} at rest. Give the others a weight of zero in Qy, which keeps their limits, "
            "or give offset_free=False for a compromise between them."
        )
