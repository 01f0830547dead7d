"""A model from a log."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from scipy.optimize import lsq_linear

from .._base.arrays import Array, shown
from .._base.labels import is_labelled
from .evidence import check_answers, check_moves
from .fit import Fit
from .log import Log, check_log, samples
from .regression import Candidate, Regression
from .search import search


def identify(
    u: Any,
    y: ArrayLike | None = None,
    dt: float | None = None,
    *,
    inputs: Sequence[Any] | None = None,
    outputs: Sequence[Any] | None = None,
) -> Fit:
    """Fit a transfer function and a dead time from each input to each output of a logged plant.

    A log has from 20 to 1,000,000 samples, of up to 30 inputs and 30 outputs. NaN is a lost sample, and a lost input is
    taken to be unchanged.

    Args:
        u: The inputs, with a row for each sample, each held until the next. Or the whole log, as a pandas DataFrame.
        y: The outputs, with a row for each sample, each read just before the same row of u was applied.
        dt: The time between samples. A DataFrame needs it only if it has no times, or to use another unit than theirs.
        inputs, outputs: The DataFrame's columns to use. Their names pass to the controller.

    Raises:
        ValueError, TypeError: For a bad argument, or a log that does not show what an input does.
    """
    log = _log(u, y, dt, inputs, outputs)
    check_moves(log)
    u_sizes, y_means, y_sizes = np.ptp(log.u, axis=0), np.nanmean(log.y, axis=0), np.nanstd(log.y, axis=0)
    moves = (log.u - log.u[0]) / u_sizes
    fits = [search(moves, column) for column in ((log.y - y_means) / y_sizes).T]
    check_answers(log, fits)
    parts = [_parts(*fit) for fit in fits]
    rest = _rest_input(moves, parts)

    def in_time(polynomial: Array, integrators: int = 0) -> Array:
        return np.asarray(polynomial * log.dt ** (np.arange(len(polynomial))[::-1] - integrators))

    fractions = [
        [
            (in_time(top, c.form.integrators) * size / per, in_time(c.denominator(), c.form.integrators))
            for c, top, per in zip(model.channels, part.numerators, u_sizes, strict=True)
        ]
        for (_, model), part, size in zip(fits, parts, y_sizes, strict=True)
    ]
    delay = np.array([[c.delay if c.form.order else np.nan for c in model.channels] for _, model in fits]).round(2)
    delay = np.where(np.isnan(delay), np.nanmin(delay, axis=0), delay)  # so that it costs a controller nothing
    y_op = y_means + y_sizes * np.array([part.level + part.level_gains @ rest for part in parts])
    fitted = y_means + y_sizes * np.transpose([part.fitted for part in parts])
    return Fit(fractions, delay, y_op, log.u[0] + u_sizes * rest, log, fitted)


def _log(u: Any, y: Any, dt: Any, inputs: Any, outputs: Any) -> Log:
    whole = is_labelled(u) and u.ndim == 2 and y is None
    if not whole and (y is None or inputs is not None or outputs is not None):
        raise TypeError("Give either the arrays u and y with dt, or one DataFrame with its inputs and outputs.")
    if whole:
        from .frames import log_of  # here, as pandas is slow to import

        return log_of(u, inputs, outputs, dt)
    if is_labelled(u) and is_labelled(y):
        import pandas as pd

        if not u.index.equals(y.index):
            raise ValueError("u and y have different indices; give each a row for each sample.")
        named = [pd.DataFrame(part) for part in (u, y)]
        if all(isinstance(name, str) for part in named for name in part.columns):
            return _log(pd.concat(named, axis=1), None, dt, *(list(part.columns) for part in named))
    if dt is None:
        raise TypeError(f"dt is {shown(dt)}; give the time between samples.")
    return check_log(samples("u", u), samples("y", y), dt, {})


class _Parts(NamedTuple):
    """Of one output's fit, in samples and scaled units. Inputs are measured from the log's first."""

    numerators: list[Array]
    fitted: Array
    free: Array
    """How it would have moved if the inputs had stayed, from where it would have ended; over the noise."""
    by_rest: Array
    """What `free` would be, had it been at rest under a unit of each input until the log began."""
    level: float
    level_gains: Array
    """With `level`, it gives the output at rest from the inputs."""
    slope: float
    slope_gains: Array
    """Likewise its slope, which for an integrator must be zero."""


def _parts(problem: Regression, model: Candidate) -> _Parts:
    (tops, own), columns, n = problem.numerators(model), problem.columns(model), len(problem.u)
    fitted, free = columns @ np.concatenate([*tops, own]), columns[:, -len(own) :] @ own
    steps = np.transpose([c.responses(np.ones(n)) @ top for c, top in zip(model.channels, tops, strict=True)])
    first = problem.rows[0]  # rows before it were not fitted
    fitted[:first], free, steps = np.nan, free[first:], steps[first:]
    gains = np.array([top[:1].sum() for top in tops])
    slopes = gains * [c.form.integrators for c in model.channels]
    # An integrator rests at any level, so it takes the one that best continues the log.
    level, gains = (free.mean(), steps.mean(axis=0)) if slopes.any() else (own[-1], gains)
    ends = np.cumsum([c.form.order for c in model.channels])[slopes != 0]
    slope = 0 if model.at_rest else own[ends - 1].sum()
    noise = max(float(np.nanstd(problem.y - fitted)), 1e-3)
    return _Parts(
        [top[::-1] if top.size else np.zeros(1) for top in tops], fitted, (free - level) / noise,
        (gains - steps) / noise, level, gains, slope, slopes,
    )  # fmt: skip


def _rest_input(moves: Array, parts: list[_Parts]) -> Array:
    """That under which the plant seems to have rested before the log; within the log's range, if integrators allow."""
    M = np.vstack([*(part.by_rest for part in parts), np.eye(moves.shape[1])])
    wanted = np.concatenate([*(part.free for part in parts), np.zeros(moves.shape[1])])
    rest = lsq_linear(M, wanted, (moves.min(axis=0), moves.max(axis=0)), "bvls").x
    slopes, gains = np.array([part.slope for part in parts]), np.array([part.slope_gains for part in parts])
    rest = rest - np.linalg.lstsq(gains, slopes + gains @ rest, rcond=None)[0]
    return np.where(np.abs(rest) < 1e-6, 0, rest)
