"""A plant as the solver's model.

The solver's state is z = (x, past inputs, y) and its input is the change du. So the Riccati terminal cost counts R_du,
a held input is a stage whose B is zero, and disturbances change only c and x_ref, never a limit.
"""

from __future__ import annotations

from collections import defaultdict

import numpy as np

from .._base.arrays import Array
from .._base.sizes import Sizes, check_sizes
from .modes import Units
from .observer import Filter
from .timing import Timing, Window


class Stages:
    """z+ = A z + B du + drive (w, stage taps). The first of the past inputs are the last ones, in order."""

    def __init__(self, design: Filter, units: Units, timing: Timing, horizon: int, blocks: list[int] | None) -> None:
        plant, self.timing, self.horizon = design.plant, timing, horizon
        (ny, nx), nu = plant.C.shape, plant.nu
        lags, leads = np.array(timing.lags), np.take(timing.leads, np.r_[plant.x_copies, plant.y_copies])

        # For each entry of B and D: how many steps before its stage's own the port is read. y is a step later.
        effects = np.vstack([plant.B, plant.D])
        rows, taps = np.nonzero(effects)
        ports = plant.taps[taps, 0]
        ages = plant.taps[taps, 1] - leads[rows] - (rows >= nx) - np.pad(lags, (0, plant.nd))[ports]
        lengths = [int(ages[ports == j].max(initial=1)) for j in range(nu)]
        self.count = horizon + int(max(lags.max(), ages[ports >= nu].max(initial=0)))
        """Enough for all that is known of the inputs and the disturbances to take effect."""
        nz = nx + sum(lengths) + ny
        check_sizes(Sizes(self.count, nz, nu))
        self.inputs, self.outputs = slice(nx, nx + nu), slice(nz - ny, nz)

        pasts = [(j, 1) for j in range(nu)] + [(j, age) for j in range(nu) for age in range(2, lengths[j] + 1)]
        place = {past: nx + i for i, past in enumerate(pasts)}
        spread = np.zeros((nz, nx + ny))  # what is added to x and to y, as a change of z
        spread[:nx, :nx], spread[self.outputs] = np.eye(nx), np.hstack([plant.C, np.eye(ny)])
        self.A, self.B = np.pad(spread[:, :nx] @ plant.A, ((0, 0), (0, nz - nx))), np.eye(nz, nu, -nx)
        for j, age in pasts:
            self.A[place[j, age], place[j, max(age - 1, 1)]] = 1
        driven: dict[tuple[int, int], Array] = defaultdict(lambda: np.zeros(nz))
        for row, tap, port, age in zip(rows, taps, ports.tolist(), ages.tolist(), strict=True):
            column = spread[:, row] * effects[row, tap]
            if port >= nu:
                driven[port, age] += column
            else:
                self.A[:, place[port, max(age, 1)]] += column
                self.B[:, port] += column * (age == 0)
        for j in np.flatnonzero(lags).tolist():  # a move that has been made
            driven[j, lags[j]], driven[j, lags[j] + 1] = self.B[:, j], -self.B[:, j]

        self.drive = np.column_stack([spread @ design.effects, *driven.values()])
        self.steady_drive = spread @ np.hstack([design.effects, plant.summed(effects)[:, nu:]])
        """From (w, d), where d is held."""
        inputs = [j for j, _ in pasts]
        self.at_rest = np.r_[:nx, np.add(inputs, nx)]
        """Which entry of (x, u) each of z rests at, as far as y."""
        self.units = np.r_[units.x, units.u[inputs], units.y]
        self.indices = dict(
            taps=plant.taps,
            stage_taps=np.reshape(list(driven), (-1, 2)),
            past_inputs=np.array([(j, lags[j] + age) for j, age in pasts]),
            lead=np.r_[leads[:nx], -lags[inputs], leads[nx:]],
        )
        self.depth = 1 + max(int(self.indices[name][:, 1].max(initial=0)) for name in ("taps", "past_inputs"))
        self.depth = max(self.depth, int(lags.max()) + 2)

        self.u, self.y = Window(-lags, horizon, self.count), Window(leads[nx:], horizon, self.count)
        starts = np.arange(horizon) if blocks is None else np.cumsum([0, *blocks[:-1]])
        self.moving = np.isin(self.u.rows, starts) | (self.u.rows >= horizon)
        """Whether each input may change at each stage."""
        self.chosen = None if len(starts) == horizon else self.moving & self.u.inside
        """The moves that have limits, if they are not all those of the horizon."""

    def model(self) -> dict[str, Array | int]:
        """The keywords of `Solver`."""
        B = self.B if self.moving.all() else self.moving[:, None] * self.B
        return dict(A=self.A, B=B, horizon=self.count)
