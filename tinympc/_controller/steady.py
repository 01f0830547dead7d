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
from .observer import Filter
from .plant import Plant
from .stages import Stages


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
    largest = sizes.max() or 1
    kept = sizes > 1e-15 * largest
    return Root((vectors[:, kept] * np.sqrt(sizes[kept] / largest)).T, largest, weighed)


def check_gain(plant: Plant, units: Units, weighed: list[int]) -> None:
    """Refuse a plant that can rest only with these outputs at zero."""
    A, B, C = units.scale(*plant.undelayed()[:3])
    outputs = np.hstack([C, plant.undelayed()[3] * units.u / units.y[:, None]])[weighed]
    if weighed and not modes.rank(outputs @ modes.null_space(np.hstack([A - np.eye(len(A)), B]))):
        raise ValueError(
            "The plant cannot be held at a reference: its steady-state gain to the outputs that Qy weighs is zero. "
            "Check the model, or give offset_free=False to steer them to the operating point."
        )


class Rest(NamedTuple):
    """Maps from the signals (w, d, y_ref, u_ref, shift) to where the plant rests.

    A shift gives up some of what is wanted, so as to bring the inputs within their bounds. Its first entries cost
    their squares in the error of y. The next leave y alone, and cost theirs in the distance from u_ref. Any others
    are free. `levels` counts those ranks for each signal, from zero.
    """

    z: Array
    """With y_ref for y."""
    price: Array
    """On each input. It stands for the bounds, after the horizon: with it, a plant without them rests there too."""
    levels: list[int]


class Steady:
    """For one model."""

    def __init__(self, design: Filter, units: Units, stages: Stages, offset_free: bool) -> None:
        self._model = plant = design.plant
        self._plant = A, B, C = units.scale(*plant.undelayed()[:3])
        if (growth := modes.hidden_growth(A.T, B.T)) > 1 - 1e-9:
            raise ValueError(
                f"The plant cannot be held at a reference: it has a mode that does not decay "
                f"(of magnitude {growth:.4g}) and that no input moves. Check the model, or take that state out of it."
            )
        (nx, nu), ny = B.shape, len(C)
        self._stages, self._units, self._offset_free = stages, units, offset_free
        self._output = np.hstack([C, plant.undelayed()[3] * units.u / units.y[:, None]])
        self._input = np.eye(nu, nx + nu, nx)
        effects = np.hstack([design.effects, plant.summed(np.vstack([plant.B, plant.D]))[:, nu:]])
        known = effects.shape[1]
        effects = np.pad(effects, ((0, 0), (0, ny + nu)))
        self._y_ref = np.eye(ny, known + ny + nu, known)
        self._u_ref = np.eye(nu, known + ny + nu, known + ny) / units.u[:, None]
        self._wanted = (self._y_ref - effects[nx:]) / units.y[:, None]
        self._still = modes.ranked_least_squares((np.hstack([A - np.eye(nx), B]), -effects[:nx] / units.x[:, None]))
        free = self._still[1]
        self._prices = -np.linalg.pinv(free[nx:].T, modes.NEGLIGIBLE) @ (self._output @ free).T / units.u[:, None]
        """Those that balance a slope of the cost in y."""
        self._spans: Any = None
        self._regulator: Workspace | None = None

    def rest(self, weights: Weights, shifts: bool) -> Rest:
        """Where the plant rests with y nearest to y_ref, and then with u nearest to u_ref."""
        self._adopt(weights)
        (X, free), u, y, stages = self._still, weights.u.rows, weights.y.rows, self._stages
        signals = X.shape[1]
        levels, level = [0] * signals, 0
        for M, Y in ((y @ self._output, y @ self._wanted), (u @ self._input, u @ self._u_ref)):
            moves, reached, free = modes.split(M, free)
            if moves.size:
                left = -M @ X
                left[:, :signals] += Y
                X = X + moves @ (reached.T @ left)
            if moves.size and shifts:
                X, levels, level = np.hstack([X, moves]), levels + [level] * moves.shape[1], level + 1
        if shifts and free.size:
            X, levels = np.hstack([X, free]), levels + [level] * free.shape[1]
        z, price = np.zeros((len(stages.A), len(levels))), np.zeros((len(self._input), len(levels)))
        z[: stages.outputs.start] = X[stages.at_rest]
        z *= stages.units[:, None]
        z[stages.outputs, :signals] = self._y_ref
        price[:, signals:] = self._prices @ (weights.y.size * y.T @ (y @ (self._output @ X[:, signals:])))
        return Rest(z, price, levels)

    def regulator(self, weights: Weights, R_du: Array) -> tuple[Array, Array]:
        """The feedback and the cost of an endless horizon."""
        self._adopt(weights)
        into, stages = self._into, self._stages
        if not (weights.u.weighed or weights.y.weighed):
            return np.zeros(stages.B.T.shape), np.zeros(stages.A.shape)
        u, y = weights.u.rows @ self._kept[stages.inputs], weights.y.rows @ self._kept[stages.outputs]
        given = dict(Q=weights.u.size * u.T @ u + weights.y.size * y.T @ y, R=R_du)
        if self._regulator is None or self._regulator.update(given):
            model = dict(A=into @ stages.A @ (self._kept * stages.units[:, None]), B=into @ stages.B)
            try:
                self._regulator = unlimited(model | given, Sizes(1, len(into), len(R_du)))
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
        (A, _, C), weighed, stages, z = self._plant, weights.y.weighed, self._stages, self._stages.units
        if (growth := modes.hidden_growth(A, C[weighed])) > 1 + 1e-5:
            raise ValueError(
                f"The plant has a mode that grows (of magnitude {growth:.4g}) and that shows only in outputs whose "
                "weight is zero. Give them a weight in Qy."
            )
        if self._offset_free:
            check_gain(self._model, self._units, weighed)
        entries = np.eye(len(z))
        costly = np.vstack([weights.u.rows @ entries[stages.inputs], weights.y.rows @ entries[stages.outputs]])
        kept = modes.null_space(modes.hidden(stages.A * z / z[:, None], costly).T)
        self._spans, self._kept, self._into, self._regulator = spans, kept, kept.T / z, None


def _factor(P: Array) -> Array:
    """F with F'F = P, less whatever rounding has made negative."""
    units = modes.diagonal_sizes(P)
    sizes, vectors = np.linalg.eigh(P / units / units[:, None])
    factor: Array = (vectors * np.sqrt(np.maximum(sizes, 0))).T * units
    return factor
