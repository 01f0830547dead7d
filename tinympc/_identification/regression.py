"""Fits one output by its simulation error. What enters linearly is solved for inside each residual."""

from __future__ import annotations

from collections.abc import Sequence
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.optimize import least_squares

from .._base.arrays import Array
from .channels import Channel

Rows = NDArray[np.intp]

_RESOLUTION = 1e-4  # of an output's spread. A log without noise is not fitted more finely than this
_BLOCKS = 60  # into which a log is cut, to be fitted and judged in turn


class Candidate(NamedTuple):
    """A model of one output."""

    channels: tuple[Channel, ...]
    at_rest: bool
    """Whether the log starts at rest under its first inputs. If not, the first state is fitted too."""

    @property
    def parameters(self) -> int:
        """Their count."""
        own = (channel.form.parameters + channel.form.order * (not self.at_rest) for channel in self.channels)
        return 1 + sum(own)

    def but(self, j: int, channel: Channel) -> Candidate:
        """With another channel from input j."""
        return self._replace(channels=(*self.channels[:j], channel, *self.channels[j + 1 :]))


class Regression:
    """On these rows of an output of unit spread, for inputs that start at zero.

    With a `memory`, the noise is taken to keep that share of itself from one sample to the next.
    """

    def __init__(self, u: Array, y: Array, rows: Rows, memory: float = 0) -> None:
        self.u, self.y, self.rows, self.memory = u, y, rows, memory
        self._kept = np.r_[0, memory ** np.diff(rows)][:, None]
        self._scale = np.sqrt((1 - memory**2) / (1 - self._kept**2))
        self._responses = lru_cache(4 * u.shape[1])(lambda j, channel: channel.responses(u[:, j]))
        self._transients = lru_cache(4 * u.shape[1])(lambda channel: channel.transients(len(u)))
        self.target = self.whitened(y[rows, None])[:, 0]

    def whitened(self, columns: Array) -> Array:
        """For an array whose last axis but one is our rows."""
        return (columns - self._kept * np.roll(columns, 1, axis=-2)) * self._scale if self.memory else columns

    def columns(self, model: Candidate) -> Array:
        """At every row of the log: the responses, then the transients, and last a constant."""
        n, parts = len(self.u), [self._responses(j, channel) for j, channel in enumerate(model.channels)]
        parts += [] if model.at_rest else [self._transients(channel) for channel in model.channels]
        return np.column_stack([*parts, np.ones(n)])

    def solve(self, model: Candidate, used: Any = slice(None)) -> tuple[Array, Array]:
        """The columns' coefficients, from those of our rows that are `used`; and the residuals of all of ours."""
        M = self.whitened(self.columns(model)[self.rows])
        sizes = np.maximum(np.abs(M).max(axis=0), 1e-9)
        coefficients = np.linalg.lstsq(M[used] / sizes, self.target[used], rcond=1e-9)[0] / sizes
        return coefficients, self.target - M @ coefficients

    def numerators(self, model: Candidate) -> tuple[list[Array], Array]:
        """Of each channel, lowest power first; and the coefficients of the other columns."""
        counts = [(1 + channel.form.zeros) * bool(channel.form.order) for channel in model.channels]
        *tops, rest = np.split(self.solve(model)[0], np.cumsum(counts))
        return tops, rest

    def refined(
        self, model: Candidate, inputs: Sequence[int] | None = None, used: Any = slice(None), tol: float = 3e-4
    ) -> Candidate:
        """With the dead times and the lags of these inputs, by default all, at a least error."""
        chosen = [(j, c) for j, c in enumerate(model.channels) if c.theta and (inputs is None or j in inputs)]
        if not chosen:
            return model
        low, high = (np.concatenate(side) for side in zip(*(c.bounds(len(self.u)) for _, c in chosen), strict=True))
        start = np.clip(np.concatenate([c.theta for _, c in chosen]), low + 1e-2, high - 1e-2)

        def model_at(change: Array) -> Candidate:
            changed, theta = model, iter((start + change - 1).tolist())
            for j, channel in chosen:
                changed = changed.but(j, Channel(channel.form, tuple(next(theta) for _ in channel.theta)))
            return changed

        def residuals(change: Array) -> Array:
            return np.asarray(self.solve(model_at(change), used)[1][used])

        # From ones, which makes the first trust region and the differences as wide for each.
        found = least_squares(
            residuals, np.ones(len(start)), diff_step=np.full(len(start), 1e-5),
            bounds=(low - start + 1, high - start + 1), ftol=tol, xtol=1e-5, gtol=1e-12, max_nfev=40,
        )  # fmt: skip
        return model_at(found.x)

    def error(self, model: Candidate) -> float:
        """The logarithm of the mean squared residual."""
        return _logarithm(self.solve(model)[1])

    def unseen_error(self, model: Candidate) -> float:
        """Likewise, where each half of the rows is judged by a fit to the other half.

        The halves are alternate blocks, since the end of a step test says nothing of its lags. Both fits have the
        first block, which alone shows how the log starts.
        """
        block = np.arange(len(self.rows)) * _BLOCKS // len(self.rows)
        halves = [(block % 2 == half) | (block <= block[3]) for half in (0, 1)]
        left = [self.solve(self.refined(model, used=half), half)[1][~half] for half in halves]
        return _logarithm(np.concatenate(left))


def _logarithm(residuals: Array) -> float:
    return float(np.log(np.mean(residuals**2) + _RESOLUTION**2))
