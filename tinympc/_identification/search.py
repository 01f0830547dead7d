"""Chooses the form of each channel of one output. A richer one must do better on rows that it was not fitted to."""

from __future__ import annotations

from functools import cache

import numpy as np

from .._base.arrays import Array
from .channels import Channel, Form
from .regression import Candidate, Regression

_NONE, _LAG = Form(0, 0, 0), Form(0, 1, 0)
_FORMS = [_LAG, *(Form(*counts) for counts in ((1, 0, 0), (1, 1, 0), (0, 2, 0), (0, 2, 1), (1, 1, 1), (1, 2, 0), (0, 3, 0), (0, 3, 2))), _NONE]  # fmt: skip
_MOST_ROWS = 2000  # that the search looks at. The last fit has them all
_COLOURED = 0.5  # the correlation of successive residuals from which the noise is not taken to be white


def search(u: Array, y: Array) -> tuple[Regression, Candidate]:
    """The model of an output of unit spread, which is NaN where it was lost, for inputs that start at zero."""
    rows = np.flatnonzero(~np.isnan(y))
    few = rows[np.unique(np.linspace(0, len(rows) - 1, _MOST_ROWS).astype(int))]
    problem, model = Regression(u, y, few), Candidate((Channel(_NONE),) * u.shape[1], True)
    for j in [*range(u.shape[1])] * min(u.shape[1], 2):
        model = problem.refined(_started(problem, model, j, _LAG))
    model = _chosen(problem, model)
    if (memory := _memory(problem, model)) > 0:  # a drift would otherwise be fitted as if it were the plant's
        problem = Regression(u, y, few, memory)
        model = _chosen(problem, problem.refined(model))
    # Inputs from before the log act until the dead time is over.
    known = rows[rows >= (0 if model.at_rest else max(channel.delay for channel in model.channels))]
    problem = Regression(u, y, known if 2 * len(known) > len(rows) else rows, memory)
    return problem, problem.refined(model, tol=1e-6)


def _chosen(problem: Regression, model: Candidate) -> Candidate:
    """Changes one thing at a time, for as long as that pays."""
    price, unseen_error = 0.004 + 5 / len(problem.rows), cache(problem.unseen_error)

    def better(old: Candidate, new: Candidate) -> Candidate:
        cost = price * (new.parameters - old.parameters)
        if problem.error(new) + cost > problem.error(old) - price / 2:
            return old
        new = problem.refined(new)
        return new if unseen_error(new) + cost < unseen_error(old) else old

    def restarted(old: Candidate) -> Candidate:
        return better(old, problem.refined(old._replace(at_rest=not old.at_rest)))

    model, count, settled = restarted(model), len(model.channels), 0
    for j in [*range(count)] * 4:
        before = model
        for form in _FORMS:
            model = better(model, problem.refined(_started(problem, model, j, form), [j]))
        model = restarted(model)
        settled = settled + 1 if model is before else int(model.at_rest == before.at_rest and count > 1)
        if settled == count:
            break
    return model


def _started(problem: Regression, model: Candidate, j: int, form: Form) -> Candidate:
    """With the channel of this form that is best on a grid, since the error has many minima in a dead time."""
    if not form.order:
        return model.but(j, Channel(form))
    n, rows, old = len(problem.u), problem.rows, model.channels[j]
    delays = np.unique(np.r_[np.arange(8), _ladder(8, n / 2.5, 1.15), old.delay].astype(int))
    late = (rows - delays[:, None]).clip(0)  # every response is zero in its first row
    others = problem.columns(model.but(j, Channel(_NONE)))[rows]
    if form.integrators and not model.at_rest:
        others = np.c_[others, rows]
    best = []
    for shape in _shapes(form, old, n):
        channel = Channel(form, (0, *shape))
        known = others if model.at_rest else np.c_[others, channel.transients(n)[rows]]
        if not best or not model.at_rest:
            basis = _basis(problem.whitened(known))
            left = problem.target - basis @ (problem.target @ basis)
        X = problem.whitened(channel.responses(problem.u[:, j])[late])
        whole, shared = X.swapaxes(1, 2) @ X, basis.T @ X
        gram = whole * (1 + 1e-9 * np.eye(X.shape[2])) - shared.swapaxes(1, 2) @ shared + 1e-30 * np.eye(X.shape[2])
        slopes = (left @ X)[..., None]
        errors = left @ left - (slopes * np.linalg.solve(gram, slopes)).sum(axis=(1, 2))
        errors *= 1 + delays / n  # an input that repeats itself fits as well a period later
        best.append((errors.min(), (float(delays[errors.argmin()]), *shape)))
    starts = [model.but(j, Channel(form, theta)) for _, theta in sorted(best)[:1]]
    return min(starts + [model.but(j, channel) for channel in _grown(old, form)], key=problem.error)


def _shapes(form: Form, old: Channel, rows: int) -> list[tuple[float, ...]]:
    """The lags to try, as theta has them."""
    lags = [(time,) for time in np.log(_ladder(0.5, rows, 2)).tolist()]
    ringing = [(time, np.log(0.15)) for time in np.log(_ladder(0.5, rows / 12, 1.4)).tolist()]
    if form.lags == 3:  # one of its factors is that of the channel so far
        slowest = -np.log(min(map(abs, old.lag_poles()), default=1 / rows))
        return [(*pair, slowest) for pair in ringing] + [(*old.theta[1:3], *lag) for lag in lags if old.form.lags >= 2]
    return [[()], lags, ringing + [(*lag, np.log(1.1)) for lag in lags]][form.lags]  # type: ignore[return-value]


def _grown(old: Channel, form: Form) -> list[Channel]:
    """The channel so far in that form, where that keeps its lags. Part of its dead time may be another lag."""
    if old.form.order and old.form.lags == form.lags:
        return [Channel(form, old.theta)]
    if not old.form.order or old.form.lags + 1 != form.lags:
        return []
    grown = []
    for lag in (0.3, 0.3 + old.delay / 4, 0.3 + old.delay / 2):
        shape = (*old.theta[1:], np.log(lag))
        if form.lags == 2:
            time = np.exp(np.mean(shape))
            shape = (np.log(time), np.log(np.exp(shape).mean() / time))
        grown.append(Channel(form, (max(old.delay - lag, 0), *shape)))
    return grown


def _ladder(low: float, high: float, ratio: float) -> Array:
    return np.asarray(low * ratio ** np.arange(max(np.log(high / low) / np.log(ratio), 1)))


def _basis(M: Array) -> Array:
    U, sizes, _ = np.linalg.svd(M / np.maximum(np.abs(M).max(axis=0), 1e-9), full_matrices=False)
    return U[:, sizes > 1e-9 * sizes[0]]


def _memory(problem: Regression, model: Candidate) -> float:
    """What share of a residual is left a sample later, or zero if that is little or they are all tiny."""
    left = problem.solve(model)[1]
    kept = left[1:] @ left[:-1] / (left @ left + 1e-6 * len(left))
    return float(min(kept, 0.99) ** (1 / np.median(np.diff(problem.rows)))) if kept > _COLOURED else 0.0
