"""Chooses the form of each channel of one output. A richer one must do better on rows that it was not fitted to."""

from __future__ import annotations

from functools import cache

import numpy as np

from .._base.arrays import Array
from .channels import Channel, Form
from .regression import Candidate, Regression

_NONE, _LAG = Form(0, 0, 0), Form(0, 1, 0)
_FORMS = (
    _LAG, Form(1, 0, 0), Form(1, 1, 0), Form(0, 2, 0), Form(0, 2, 1), Form(1, 1, 1), Form(1, 2, 0), Form(0, 3, 0),
    Form(0, 3, 2), _NONE,
)  # fmt: skip
_MOST_ROWS = 2000  # that the search looks at. The last fit has them all
_SLOWEST_ZERO = 8  # times its time constant must fit into the log
_COLOURED = 0.5  # the correlation of successive residuals from which the noise is not taken to be white


def search(u: Array, y: Array) -> tuple[Regression, Candidate]:
    """The model of an output of unit spread, which is NaN where it was lost, for inputs that start at zero."""
    rows = np.flatnonzero(~np.isnan(y))
    few = rows[np.unique(np.linspace(0, len(rows) - 1, _MOST_ROWS).astype(int))]
    problem = Regression(u, y, few)
    model = _best(problem)
    # Inputs from before the log may have moved, and act until the dead time is over.
    first, left = 2 + max(channel.delay for channel in model.channels), problem.solve(model)[1] ** 2
    early = few < first
    is_spoilt = not model.at_rest or left[early].sum() > 2 * early.sum() * left.mean()
    if is_spoilt and u[: len(u) // 10].any() and early.mean() < 0.5 and _last_move(u) > max(first, len(u) / 10):
        later = Regression(u, y, few[~early])
        if not (other := _best(later)).at_rest:
            rows, problem, model = rows[rows >= first], later, other
    if memory := _memory(problem, model):  # a drift would otherwise be fitted as if it were the plant's
        problem = Regression(u, y, problem.rows, memory)
        model = _best(problem, model)
    problem = Regression(u, y, rows, memory)
    return problem, problem.refined(model, tol=1e-6)


def _best(problem: Regression, start: Candidate | None = None) -> Candidate:
    """From rest and from a start under way, each on its own, since a spare lag can pass for a transient."""
    count, found = problem.u.shape[1], []
    # After a step in the first rows alone, a transient cannot be told from the answer to it.
    starts = (True, False) if _last_move(problem.u) >= len(problem.u) / 10 else (True,)
    for at_rest in starts:
        model = Candidate(start.channels if start else (Channel(_NONE),) * count, at_rest)
        for j in [] if start else [*range(count)] * min(count, 2):
            model = problem.refined(_with_form(problem, model, j, _LAG))
        model = _chosen(problem, problem.refined(model))
        found += [problem.refined(model._replace(at_rest=each)) for each in starts]
    return min(found, key=lambda model: problem.unseen_error(model) + _price(problem) * model.parameters)


def _last_move(u: Array) -> int:
    """The row of the last move of the input that stops first."""
    return min(int(np.flatnonzero(column)[-1]) + 1 for column in np.diff(u, axis=0).T)


def _price(problem: Regression) -> float:
    """By how much a parameter must lower the logarithm of the error, which is more than chance would."""
    return 0.004 + 5 / len(problem.rows)


def _chosen(problem: Regression, model: Candidate) -> Candidate:
    """Changes one channel at a time, for as long as that pays."""
    price, unseen_error = _price(problem), cache(problem.unseen_error)
    count, settled = len(model.channels), 0
    for j in [*range(count)] * 4:
        before = model
        for form in _FORMS:
            new = _with_form(problem, model, j, form)
            cost = price * (new.parameters - model.parameters)
            if problem.error(new) + cost < problem.error(model) - price / 2:
                new = problem.refined(new)
                if unseen_error(new) + cost < unseen_error(model) and not _fits_drift(problem, new):
                    model = new
        settled = settled + 1 if model is before else 0
        if settled == count:
            break
    return model


def _fits_drift(problem: Regression, model: Candidate) -> bool:
    """A zero that is about as slow as the log is long, beside its pole, changes the gain on the strength of a drift."""
    tops = problem.numerators(model)[0]
    return any((np.abs(np.roots(top[::-1])) < _SLOWEST_ZERO / len(problem.u)).any() for top in tops)


def _with_form(problem: Regression, model: Candidate, j: int, form: Form) -> Candidate:
    """With a channel of this form, fitted from the best on a grid and from the channel so far."""
    if not form.order:
        return model.but(j, Channel(form))
    recast = sorted((model.but(j, channel) for channel in _recast(model.channels[j], form)), key=problem.error)
    starts = [model.but(j, _best_on_grid(problem, model, j, form)), *recast[:1]]
    return min((problem.refined(start, [j]) for start in starts), key=problem.error)


def _best_on_grid(problem: Regression, model: Candidate, j: int, form: Form) -> Channel:
    """Of lags and dead times, in which the error has many minima."""
    n, rows, old = len(problem.u), problem.rows, model.channels[j]
    delays = np.unique(np.r_[np.arange(8), _ladder(8, n / 2.5, 1.15), old.delay].astype(int))
    late = (rows - delays[:, None]).clip(0)  # every response is zero in its first row
    others = problem.columns(model.but(j, Channel(_NONE)))[rows]
    best: list[tuple[float, tuple[float, ...]]] = []
    for shape in _shapes(form, old, n):
        channel = Channel(form, (0, *shape))
        known = others if model.at_rest else np.c_[others, Channel(form, (old.delay, *shape)).transients(n)[rows]]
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
    return Channel(form, min(best)[1])


def _shapes(form: Form, old: Channel, rows: int) -> list[tuple[float, ...]]:
    """The lags to try, as theta has them."""
    lags = [(time,) for time in np.log(_ladder(0.5, rows, 2)).tolist()]
    ringing = [(time, np.log(0.15)) for time in np.log(_ladder(0.5, rows / 12, 1.4)).tolist()]
    if form.lags == 3:  # one of its factors is that of the channel so far
        slowest = -np.log(min(map(abs, old.lag_poles()), default=1 / rows))
        return [(*pair, slowest) for pair in ringing] + [(*old.theta[1:3], *lag) for lag in lags if old.form.lags >= 2]
    return [[()], lags, ringing + [(*lag, np.log(1.1)) for lag in lags]][form.lags]  # type: ignore[return-value]


def _recast(old: Channel, form: Form) -> list[Channel]:
    """The channel so far in that form, if it has about as many lags. Dead time may turn into a lag, or back."""
    if old.form.order and old.form.lags == form.lags:
        return [Channel(form, old.theta)]
    if old.form.lags == 3 and form.lags == 2:  # without its quickest pole, or its slowest
        times = np.sort(1 / np.abs(old.lag_poles()))
        pairs = [old.theta[1:3], _pair(times[1:]), _pair(times[:2])]
        return [Channel(form, (old.delay + late, *pair)) for pair in pairs for late in (0, times[0])]
    if not old.form.order or old.form.lags + 1 != form.lags:
        return []
    recast = []
    for lag in (0.5 + old.delay / 4, 0.5 + old.delay / 2):
        shape = (*old.theta[1:], np.log(lag))
        recast.append(Channel(form, (max(old.delay - lag, 0), *(_pair(np.exp(shape)) if form.lags == 2 else shape))))
    return recast


def _pair(times: Array) -> tuple[float, float]:
    """Two lags as one of second order."""
    time = np.sqrt(times.prod())
    return np.log(time), np.log(times.mean() / time)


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
