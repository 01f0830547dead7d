"""The response of one output to one input: a transfer function and a dead time. Time is in samples."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from scipy.signal import lfilter

from .._base.arrays import Array

_LEAK = -1e-12  # stands for an integrator's pole, so that the same formulas serve
_SHORTEST_LAG = 0.05
_DAMPING = 0.003, 100.0


class Form(NamedTuple):
    """Its counts of each."""

    integrators: int
    lags: int
    """A first-order lag, a second-order one that may ring, or with 3 both."""
    zeros: int

    @property
    def order(self) -> int:
        """Zero if the input does nothing."""
        return self.integrators + self.lags

    @property
    def parameters(self) -> int:
        """With the gain and the dead time."""
        return 2 + self.lags + self.zeros if self.order else 0


class Channel(NamedTuple):
    """All but the numerator, which enters linearly."""

    form: Form
    theta: tuple[float, ...] = ()
    """The dead time; then the logarithms of a second-order lag's time and damping, and of a first-order lag's time."""

    @property
    def delay(self) -> float:
        """In samples."""
        return self.theta[0] if self.theta else 0.0

    def bounds(self, rows: int) -> tuple[list[float], list[float]]:
        """Of theta, for a log of this length. What rings faster than it is sampled cannot be told."""
        limits = [(0, rows / 2)] * bool(self.form.order)
        limits += np.log([(1 / np.pi, 10 * rows), _DAMPING]).tolist() * (self.form.lags // 2)
        limits += np.log([(_SHORTEST_LAG, 10 * rows)]).tolist() * (self.form.lags % 2)
        return [low for low, _ in limits], [high for _, high in limits]

    def lag_poles(self) -> list[complex]:
        """No two are equal, so that partial fractions exist."""
        sizes, poles = np.exp(self.theta[1:]).tolist(), []
        if self.form.lags >= 2:
            fast = -sizes[1] - complex(sizes[1] ** 2 - 1 or 1e-12) ** 0.5
            poles += [fast / sizes[0], 1 / fast / sizes[0]]
        if self.form.lags % 2:
            poles.append(-(1 + 1e-7) / sizes[-1])
        return poles

    def denominator(self) -> Array:
        """Highest power first. Its last entry that is not zero is 1."""
        lags = np.atleast_1d(np.poly(self.lag_poles())).real
        return np.pad(lags / lags[-1], (0, self.form.integrators))

    def responses(self, u: Array) -> Array:
        """(rows, 1 + zeros): those of 1, s, ... over the denominator, from rest, to an input held for each row."""
        lags, whole, part = self.lag_poles(), int(self.delay), self.delay % 1
        poles, total = lags + [_LEAK] * self.form.integrators, np.zeros((len(u), 1 + self.form.zeros))
        for i, pole in enumerate(poles):
            if pole.imag < 0:  # it is counted with its conjugate
                continue
            residue = np.prod(np.negative(lags)) / np.prod([pole - other for j, other in enumerate(poles) if j != i])
            p = pole if pole.imag else pole.real
            late, full = np.expm1(p * (1 - part)) / p, np.expm1(p) / p
            mode = lfilter([0, late, full - late], [1, -np.exp(p)], u[: len(u) - whole])
            total[whole:] += np.outer(mode, (2 if pole.imag else 1) * residue * p ** np.arange(total.shape[1])).real
        return total if poles else total[:, :0]

    def transients(self, rows: int) -> Array:
        """(rows, order): how it may move from inputs before the log, once the dead time is over. A slope comes last."""
        t = np.maximum(np.arange(rows) - self.delay, 0)
        modes = [np.exp(pole * t).imag if pole.imag < 0 else np.exp(pole * t).real for pole in self.lag_poles()]
        return np.reshape(modes + [t] * self.form.integrators, (-1, rows)).T
