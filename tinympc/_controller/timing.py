"""Which time each entry of the solver's stages stands for.

No input can change an output before its dead time is over, so the solver starts from the plant as it will be then:
that copy of the plant *leads*. Likewise an input that reaches every output later than the others do *lags*, and its
first stages replay moves that have been made. Only what is left of the dead times takes states.
"""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from .._base.arrays import Array
from .._problem.arguments import Stated
from .plant import Indices, Plant

_LEAST_SAVING = 4  # states. An input that lags makes the model vary over the horizon, which has its own cost.


class Timing(NamedTuple):
    """In steps."""

    leads: tuple[int, ...]
    """Of each copy of the plant."""
    lags: tuple[int, ...]
    """Of each input."""


def timing_of(plant: Plant, given: Stated) -> Timing:
    """For the checked arguments of `Controller`. Signals that a weight ties together keep the same time."""
    waits = np.full(
        (plant.y_copies.max() + 1, plant.nu), np.inf
    )  # until an input changes a copy's next state or output
    for M, copies, sooner in ((plant.B, plant.x_copies, 0), (plant.D, plant.y_copies, 1)):
        rows, taps = np.nonzero(M * (plant.taps[:, 0] < plant.nu))
        np.minimum.at(waits, (copies[rows], plant.taps[taps, 0]), plant.taps[taps, 1] - sooner)
    leads = np.nan_to_num(waits.min(axis=1), posinf=0)
    if given["y_soft"] is not None and np.isinf(given["y_soft"]).any():
        leads[:] = 0  # a hard limit can be broken before then, and the step must say so
    if any(getattr(constraint, "C", None) is not None for constraint in given["constraints"]):
        leads[:] = 0
    if not _is_diagonal(given["Qy"]):
        leads[:] = leads.min()
    lags = np.nan_to_num((waits - leads[:, None]).min(axis=0), posinf=0)
    if not (_is_diagonal(given["R"]) and (given["R_du"] is None or _is_diagonal(given["R_du"]))):
        lags[:] = lags.min()
    if given["constraints"]:
        lags[:] = 0
    return Timing(tuple(map(int, leads)), tuple(map(int, lags * (lags.sum() >= _LEAST_SAVING))))


def _is_diagonal(W: Array) -> bool:
    return bool(np.count_nonzero(W) == np.count_nonzero(W.diagonal()))


class Window:
    """Where a signal's N rows go among the stages. Entry i of stage k has row k + leads[i]."""

    def __init__(self, leads: Indices, horizon: int, stages: int) -> None:
        self.rows = np.arange(stages)[:, None] + leads
        self.inside = (self.rows >= 0) & (self.rows < horizon)
        self._plain = stages == horizon and not leads.any()

    def place(self, values: Array, outside: float, wanted: Any = None) -> Array:
        """(1 or stages, size), from (1 or N, size). `wanted` marks fewer stages than those inside."""
        if (self._plain and wanted is None) or (values == outside).all():
            return values if self._plain else values[:1]
        if len(values) > 1 and not self._plain:
            values = np.take_along_axis(values, self.rows.clip(0, len(values) - 1), axis=0)
        return np.where(self.inside if wanted is None else wanted, values, outside)

    def marked(self, wanted: Any = None) -> Indices:
        """The rows, with -1 where `place` puts none."""
        return np.where(self.inside if wanted is None else wanted, self.rows, -1)
