"""Refuses a log that cannot tell what an input does."""

from __future__ import annotations

import numpy as np

from .._base.arrays import Array
from .channels import Channel
from .log import Log
from .regression import Candidate, Regression

_OWN_SHARE = 0.03  # the least of an input's spread that the others must leave unexplained
_FEWEST_AFTER = 10  # readings after an input first moves
_DOUBT = 0.2  # the most that a gain's standard error may be, as a share of it


def check_moves(log: Log) -> None:
    """Before the fit: every signal must move, and every input in its own way and in time to be answered."""
    read = np.flatnonzero(~np.isnan(log.y).all(axis=1))
    u = log.u[: read[-_FEWEST_AFTER]]
    for j, column in enumerate(log.u.T):
        name = log.name("u", j)
        if not np.ptp(column):
            raise ValueError(
                f"{name} never moves, so the log cannot tell what it does. Step it, with some rows from before the "
                "step, or leave it out of the inputs."
            )
        if not np.ptp(u[:, j]):
            raise ValueError(
                f"{name} moves only in the last rows, so the log cannot tell what it does. Log for longer."
            )
        if j and _own_share(u[:, j], u[:, :j]) < _OWN_SHARE:
            others = ", ".join(log.name("u", i) for i in range(j))
            raise ValueError(
                f"{name} moves together with {others}, so the log cannot tell them apart. Move each alone."
            )
    for i, column in enumerate(log.y.T):
        if np.nanmin(column) == np.nanmax(column):
            raise ValueError(
                f"{log.name('y', i)} never moves; move the inputs further, or leave it out of the outputs."
            )


def check_answers(log: Log, fits: list[tuple[Regression, Candidate]]) -> None:
    """After it: every input must have a gain that is known, and every output an input."""
    doubts = np.array([_doubts(*fit) for fit in fits])
    for j in np.flatnonzero(~(doubts < _DOUBT).any(axis=0)).tolist():
        raise ValueError(
            f"The log cannot tell the gain of {log.name('u', j)}: its effect is lost in the noise, or is far from "
            "settled at the end. Move it further, or log for longer."
        )
    for i in np.flatnonzero(np.isinf(doubts).all(axis=1)).tolist():
        raise ValueError(f"{log.name('y', i)} answers no input above its noise; leave it out of the outputs.")
    longest = int(max(channel.delay for _, model in fits for channel in model.channels)) + 1
    for j, k in np.argwhere(~np.eye(log.u.shape[1], dtype=bool)).tolist():
        for lag in range(1, longest + 1):
            if np.ptp(log.u[lag:, j]) and _own_share(log.u[lag:, j], log.u[:-lag, [k]]) < _OWN_SHARE:
                raise ValueError(
                    f"{log.name('u', j)} follows {log.name('u', k)} by {lag} samples, which could as well be a dead "
                    "time, so the log cannot tell them apart. Move each alone."
                )


def _own_share(signal: Array, others: Array) -> float:
    signal, others = signal - signal.mean(), others - others.mean(axis=0)
    others = others / np.maximum(np.abs(others).max(axis=0), 1e-300)
    return float(
        np.linalg.norm(signal - others @ np.linalg.lstsq(others, signal, rcond=None)[0]) / np.linalg.norm(signal)
    )


def _doubts(problem: Regression, model: Candidate) -> list[float]:
    """Each gain's standard error over its size, and inf where there is no channel."""
    coefficients, residuals = problem.solve(model)
    columns, slopes = problem.columns(model), []
    for j, channel in enumerate(model.channels):
        for change in 1e-4 * np.eye(len(channel.theta)):
            moved = problem.columns(model.but(j, Channel(channel.form, tuple(channel.theta + change))))
            slopes.append((moved - columns) @ coefficients)
    J = problem.whitened(np.column_stack([columns, *slopes])[problem.rows])
    J = J / (sizes := np.maximum(np.linalg.norm(J, axis=0), 1e-30))
    doubts, place = [], 0
    for j, channel in enumerate(model.channels):
        if not channel.form.order:
            doubts.append(np.inf)
            continue
        others = np.delete(J, place, axis=1)
        own = np.linalg.norm(J[:, place] - others @ np.linalg.lstsq(others, J[:, place], rcond=1e-8)[0])
        doubts.append(residuals.std() / max(own * sizes[place] * abs(coefficients[place]), 1e-30))
        watched = len(problem.u) - np.flatnonzero(problem.u[:, j])[0] - channel.delay
        if channel.form.integrators and watched < len(problem.u) / 10:  # any lag starts out as an integrator does
            doubts[-1] = 1
        place += 1 + channel.form.zeros
    return doubts
