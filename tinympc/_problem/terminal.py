"""What the terminal cost does to the loop."""

from __future__ import annotations

import warnings

import numpy as np

from .._base.arrays import Array
from .._base.sizes import Sizes
from .._constraints import Output
from .arguments import Stated
from .lqr import unlimited

_WEIGHED = ("A", "B", "Q", "R", "R_du", "Qf", "costs")
_GROWS = 1 + 1e-6  # a repeated mode on the unit circle comes out a little off it


def _closed_loop(stated: Stated, sizes: Sizes) -> Array:
    """The first stage's, without limits; over x, and u_prev if `R_du` needs it."""
    outputs = [cost for cost in stated["costs"] if isinstance(cost, Output)]
    K = unlimited({name: stated[name] for name in _WEIGHED} | {"costs": outputs}, sizes).policy()[0][0]
    z, nx = K.shape[1], sizes.nx
    A, B = np.pad(stated["A"][0], (0, z - nx)), np.vstack([stated["B"][0], np.eye(z - nx, sizes.nu)])
    closed: Array = A - B @ K
    return closed


def warn_if_default_diverges(stated: Stated, sizes: Sizes) -> None:
    """The default Qf leaves `R_du` out, so the plan counts on moves after the horizon that will never be made."""
    if stated["Qf"] is not None or not stated["R_du"].any() or max(len(stated["A"]), len(stated["B"])) > 1:
        return

    def growth(problem: Stated) -> float:
        closed = _closed_loop(problem, sizes)
        return float(np.abs(np.linalg.eigvals(closed)).max()) if np.isfinite(closed).all() else np.nan

    rate = growth(stated)
    if rate > _GROWS and rate > _GROWS * growth(stated | {"R_du": None}):
        warnings.warn(
            f"With this R_du, the default Qf gives a loop that grows by {100 * (rate - 1):.2g}% at each step. "
            'Give Qf="infinite", which counts R_du, or lengthen the horizon.',
            RuntimeWarning,
            stacklevel=3,
        )


def infinite_cost(stated: Stated, sizes: Sizes) -> tuple[Array, Array]:
    """(P, q) such that the cost from x_N on is z' P z / 2 + q' z, for z = x_N and then u_{N-1} if `R_du` needs it."""
    workspace = unlimited({name: stated[name] for name in (*_WEIGHED, "c", "x_ref", "u_ref", "q", "r")}, sizes)
    slope, P = workspace.tail_slope(), workspace.policy()[1][-1]
    return P, slope - P @ np.concatenate([stated["x_ref"][-1], stated["u_ref"][-1]])[: len(P)]
