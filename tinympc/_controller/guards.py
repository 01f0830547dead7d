"""The tables by which the core keeps noise from rattling a limit, and tells that a plant runs away."""

from __future__ import annotations

from typing import Any

import numpy as np

from .._base.arrays import Array
from .._problem.arguments import Stated
from . import modes
from .observer import Filter
from .stages import Stages

_MOST_GROWTH = 3  # e-folds of an unstable mode, by when a correction has faded in


def has_leeway(given: Stated) -> bool:
    """Whether there are limits on the outputs, with the default weight."""
    return given["y_soft"] is None and bool(np.isfinite(given["y_min"]).any() or np.isfinite(given["y_max"]).any())


def span(stages: Stages) -> int:
    """The steps over which a correction fades in. A loop may well be slower than its horizon."""
    return stages.count + stages.horizon


def fading(design: Filter, stages: Stages) -> Array:
    """As csrc/estimate/leeway.h has it: what a change of e does to each stage's y, less and less."""
    plant, size = design.plant, len(design.units)
    A, seen = design.constants["predict"][:, :size], np.hstack([plant.C, design.effects[len(plant.A) :]])
    steps = min(span(stages), 2 + int(_MOST_GROWTH / np.log(max(modes.radius(plant.A), 1 + 1e-9))))
    seen = np.array([row @ np.linalg.matrix_power(A, lead) for row, lead in zip(seen, stages.y.rows[0], strict=True)])
    table = np.zeros((span(stages), *seen.shape))
    for k in range(steps):
        seen, t = seen @ A, k / steps
        table[k] = (1 - t**3 * (10 - 15 * t + 6 * t**2)) * seen  # smooth at both ends, so the input need not jerk
    return table.reshape(-1, size)


def unstable_modes(design: Filter, depth: int) -> Array:
    """As csrc/estimate/runaway.h has them, for a history of this depth."""
    import scipy.linalg  # here, as it is slow to import

    plant, units = design.plant, design.units[: len(design.plant.A)]
    (nx, nu), ports, nw = (len(plant.A), plant.nu), plant.nu + plant.nd, len(design.errors)
    decomposition: Any = scipy.linalg.eig(plant.A * units / units[:, None], left=True)
    poles, left, right = decomposition
    # Rounding scatters repeated integrators by as much as their eigenvectors are askew.
    doubt = np.minimum(1e-12 / np.maximum(np.abs((left.conj() * right).sum(axis=0)), 1e-300), 1e-3)
    columns = []
    for i in np.flatnonzero((np.abs(poles) > 1 + np.maximum(doubt, 1e-7)) & (poles.imag >= 0)):
        pole, along = poles[i], left[:, i].conj() / units
        turns, pushes, lags = bool(pole.imag or pole.real < 0), along @ plant.B, plant.taps[:, 1]
        pull, past = plant.summed(pushes * pole**-lags), np.zeros((depth, ports), complex)
        for push, (port, lag) in zip(pushes, plant.taps, strict=True):
            past[1 : lag + 1, port] += push * pole ** np.arange(-lag, 0)
        for by_moves in (False, True):
            if by_moves:  # the last input is then part of the mode
                past[1, :nu] += pull[:nu] / (pole - 1)
                pull[:nu] *= pole / (pole - 1)
            pulls = np.r_[pull, along @ design.effects[:nx]]
            mode = (abs(pole) - 1) * np.r_[along, np.zeros(nw), past.ravel()]
            columns.append(np.r_[turns, by_moves, abs(pulls) if turns else pulls.real, mode.view(np.float64)])
    return np.reshape(columns, (-1, 2 + ports + nw + 2 * (nx + nw + depth * ports))).T
