"""The default weight on the moves.

Each input's share is what it does to the cost of the outputs, so no unit matters. Their common factor is the lightest,
from a usual one on, that leaves good margins; or a lighter one, if the loop would be slower than the plant alone.
"""

from __future__ import annotations

from functools import cache

import numpy as np

from .._base.arrays import Array
from .._problem.arguments import Stated
from . import modes
from .design import Design
from .feedback import Law, Probe
from .margins import Spectrum, delay_margin, gain_margins, is_stable
from .plant import Plant

_USUAL = 0.1  # over the cost of the largest response within the horizon. Each rung of the search doubles it
_LIGHTEST, _HEAVIEST, _HEAVIEST_UNSTABLE = -12, 30, 6  # rungs. To slow a loop further does not help an unstable plant
_LEAST_GAIN, _GOOD_GAIN, _GOOD_DELAY = 2.02, 2.5, 2.0  # margins
_BAND = 0.05  # of a step, within which it has settled
_WEAKEST = 0.03  # a direction of the gain that is weaker than this share of the strongest may be slow


def default_move_weight(parts: Design, given: Stated) -> Array:
    """For a controller's design and its other arguments."""
    plant, usual = parts.filter.plant, _USUAL * np.diag(_shares(parts, given))
    if not given["Qy"].any():
        return usual
    probe, spectrum = Probe(parts, given | {"R_du": usual}), Spectrum(parts)
    decays = modes.radius(plant.A) < 1 - 1e-6

    @cache
    def law(rung: int) -> Law:
        probe.reweigh(2.0**rung * usual)
        return probe.law()

    @cache
    def margins(rung: int) -> tuple[float, float]:
        """The factor by which the gain may be off either way, and the delay."""
        if not is_stable(law(rung), plant):
            return 0, 0
        T = spectrum.complementary(spectrum.answer(law(rung)))
        lowest, highest = gain_margins(T)
        return min(highest, 1 / max(lowest, 1e-9)), min(delay_margin(row, spectrum.omega) for row in T)

    def is_good(rung: int) -> bool:
        return margins(rung)[0] >= _GOOD_GAIN and margins(rung)[1] >= _GOOD_DELAY

    if not decays:
        rungs = range(_HEAVIEST_UNSTABLE + 1)
        good = next((rung for rung in rungs if margins(rung)[0] >= _LEAST_GAIN and margins(rung)[1] >= 1), None)
        return 2.0 ** (max(rungs, key=margins) if good is None else good) * usual

    held = Law(0 * law(0).by_estimate, 0 * law(0).by_past)
    starts = _steps(parts, given, held.by_past.shape[1])
    alone = _settling(held, plant, given["Qy"], starts)

    @cache
    def is_quick(rung: int) -> bool:
        """With a rung to spare, for the steps that are not tried."""
        return is_stable(law(rung + 1), plant) and bool(
            (_settling(law(rung + 1), plant, given["Qy"], starts) <= alone).all()
        )

    # Few moves, a zero or a weight R may keep a loop slow whatever R_du is, and haste would then gain nothing.
    rung = next(filter(is_quick, range(0, _LIGHTEST - 1, -3)), None)
    may_be_quick, rung = rung is not None, rung or 0
    while rung < 0 and is_quick(rung + 1):
        rung += 1
    while rung < _HEAVIEST and not is_good(rung):
        if margins(rung)[0] >= _LEAST_GAIN and may_be_quick and not is_quick(rung + 1):
            break
        rung += 1
    return 2.0 ** (rung if rung < _HEAVIEST else 0) * usual


def _shares(parts: Design, given: Stated) -> Array:
    (A, B, C, D), u = parts.filter.plant.undelayed(), parts.units.u
    responses, Qy = C @ modes.step_responses(A, B, given["horizon"]) + D, given["Qy"]
    weighed = (Qy if Qy.any() else np.eye(len(C))) @ responses
    costs = (responses * weighed).sum(axis=1).max(axis=0) * u**2
    # An input that moves no weighed output counts as the others do, in natural units.
    return np.asarray(np.where(costs > modes.NEGLIGIBLE**2 * costs.max(), costs, costs.max() or 1) / u**2)


def _steps(parts: Design, given: Stated, past: int) -> Array:
    """Columns of (x, past inputs) at rest: for a move of each input, and along each principal direction of the gain."""
    (A, B, C, D), scale = parts.filter.plant.undelayed(), _shares(parts, given) ** -0.5
    x = np.linalg.solve(np.eye(len(A)) - A, B)
    gain = (C @ x + D) * scale
    squares, directions = np.linalg.eigh(gain.T @ given["Qy"] @ gain)
    moves = np.hstack([np.eye(len(scale)), directions])
    sizes = np.r_[(gain * (given["Qy"] @ gain)).sum(axis=0), squares]
    moves = scale[:, None] * moves[:, sizes > _WEAKEST**2 * sizes.max()]
    return np.vstack([x @ moves, np.tile(moves, (past // len(scale), 1))])


def _settling(law: Law, plant: Plant, Qy: Array, starts: Array) -> Array:
    """The steps after which y stays near zero, from each start. Later times are sampled ever more thinly."""
    A, C = law.regulator(plant)
    span = plant.depth + 10 / (1 - modes.radius(plant.A))
    states, times, stride = [starts], [0], 1
    while times[-1] < span:
        for _ in range(32):
            states.append(A @ states[-1])
            times.append(times[-1] + stride)
        A, stride = (A @ A, 2 * stride) if times[-1] > plant.depth else (A, stride)
    y = C @ np.array(states)
    costs = (y * (Qy @ y)).sum(axis=1)
    return np.asarray((np.array(times)[:, None] * (costs > _BAND**2 * costs[0])).max(axis=0))
