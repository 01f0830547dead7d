"""A steady-state Kalman filter for a plant's state and for the constant errors w of its model."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from .._base.arrays import Array
from .._problem.lqr import lqr
from . import modes
from .modes import Units
from .plant import Plant


@dataclass(frozen=True, eq=False)
class Observer:
    """For the estimate e = (x, w). Each w is a load on an input, or an offset on an output."""

    errors: NDArray[np.intp]
    """Which entry of (u, y) each w adds to."""
    predict: Array
    """The next e, from (e, u, d)."""
    measure: Array
    """y, from (e, d)."""
    gain: Array
    """The change of e, from the error in y."""
    start: Array
    """The first e, from (y, u, d)."""


def design_observer(plant: Plant, units: Units, horizon: int, offset_free: bool, smoothing: float) -> Observer:
    """The filter, designed in natural units and returned in the plant's."""
    (nx, nu), ny = plant.B.shape, len(plant.C)
    A, B, C = units.scale(plant.A, plant.B, plant.C)
    if (growth := modes.hidden_growth(A, C)) > 1 - 1e-9:
        raise ValueError(
            f"The plant cannot be observed: it has a mode that does not decay (of magnitude {growth:.4g}) and that "
            "no output shows. Measure another output, or take that state out of the model."
        )
    candidates = modes.block_diagonal(B, np.eye(ny))
    errors = _distinct(np.vstack([A - np.eye(nx), C]), candidates) if offset_free else np.empty(0, np.intp)
    nw = len(errors)
    A_e = np.block([[A, candidates[:nx, errors]], [np.zeros((nw, nx)), np.eye(nw)]])
    C_e = np.hstack([C, candidates[nx:, errors]])

    W, V = _noise(plant, A, B, C, errors, horizon, smoothing)
    try:
        P = lqr(A_e.T, C_e.T, W, V)[1]
    except ValueError as error:
        raise ValueError(
            "The plant cannot be observed well enough to compute a filter: a mode that does not decay barely shows "
            "in the outputs. Measure another output, or check the model."
        ) from error
    gain = np.linalg.solve(C_e @ P @ C_e.T + V, C_e @ P).T

    e = np.r_[units.x, np.r_[units.u, units.y][errors]]
    driven = np.pad(np.hstack([plant.B, plant.E]), ((0, nw), (0, 0)))
    # The first estimate explains y without offsets, and comes as near to rest as that allows.
    used = np.r_[np.ones(nx), errors < nu]
    restless = np.hstack([np.zeros((nx, ny)), -driven[:nx] / units.x[:, None]])
    seen = np.hstack([np.eye(ny), np.zeros((ny, nu)), -plant.F]) / units.y[:, None]
    start = modes.ranked_least_squares((C_e * used, seen), ((A_e - np.eye(nx + nw))[:nx] * used, restless))[0]
    return Observer(
        errors=errors,
        predict=np.hstack([e[:, None] * A_e / e, driven]),
        measure=np.hstack([units.y[:, None] * C_e / e, plant.F]),
        gain=e[:, None] * gain / units.y,
        start=e[:, None] * start,
    )


def _distinct(known: Array, candidates: Array) -> NDArray[np.intp]:
    """The first candidate errors that can be told apart at rest. With one for each output, no offset is left."""
    chosen: list[int] = []
    for j in range(candidates.shape[1]):
        if modes.rank(np.hstack([known, candidates[:, [*chosen, j]]])) > known.shape[1] + len(chosen):
            chosen.append(j)
    return np.array(chosen, np.intp)


def _noise(
    plant: Plant, A: Array, B: Array, C: Array, errors: NDArray[np.intp], horizon: int, smoothing: float
) -> tuple[Array, Array]:
    """The covariances of process and sensor noise, with which each w is learnt in about `learning` steps.

    Most of the process noise is white and enters with the inputs, which keeps much of the
    tolerance of state feedback to a wrong gain. A sensor's noise is what an input does to it early in the horizon.
    """
    learning, span = smoothing * max(horizon, 12) / 3, max(horizon // 4, 2)
    responses = np.abs(C @ modes.step_responses(A, B, span + int(plant.lags.max())))
    early = np.sum([responses[: lag + span, :, j].max(axis=0) for j, lag in enumerate(plant.lags)], axis=0)
    sensors = smoothing**2 * np.where(early > modes.NEGLIGIBLE, early, 1)
    drift = np.r_[np.ones(B.shape[1]), sensors / learning][errors]
    return modes.block_diagonal(learning**2 * B @ B.T, np.diag(drift**2)), np.diag(sensors**2)
