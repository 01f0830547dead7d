"""What the terminal cost does to the loop."""

from __future__ import annotations

import warnings

import numpy as np

from .._base.arrays import Array
from .._base.sizes import Sizes
from .arguments import Stated
from .lqr import unlimited

_COST = ("A", "B", "Q", "R", "R_du", "Qf")
_GROWS = 1 + 1e-6  # a repeated mode on the unit circle comes out a little off it


def _loop(stated: Stated, sizes: Sizes) -> tuple[Array, Array]:
    """The first stage's closed loop without limits, and the terminal weight; over x, and u_prev if `R_du` needs it."""
    K, P = unlimited({name: stated[name] for name in _COST}, sizes).policy()
    z, nx = len(P[-1]), sizes.nx
    A, B = np.pad(stated["A"][0], (0, z - nx)), np.vstack([stated["B"][0], np.eye(z - nx, sizes.nu)])
    return A - B @ K[0], P[-1]


def warn_if_default_diverges(stated: Stated, sizes: Sizes) -> None:
    """The default Qf leaves `R_du` out, so the plan counts on moves after the horizon that will never be made."""
    if stated["Qf"] is not None or not stated["R_du"].any() or max(len(stated["A"]), len(stated["B"])) > 1:
        return

    def growth(problem: Stated) -> float:
        closed = _loop(problem, sizes)[0]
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
    last = {name: stated[name] if name == "Qf" else stated[name][-1:] for name in _COST}
    closed, P = _loop(last, sizes._replace(N=1))
    x, u = stated["x_ref"][-1], stated["u_ref"][-1]
    drift = np.pad(last["A"][0] @ x + last["B"][0] @ u + stated["c"][-1] - x, (0, len(P) - len(x)))
    # Of the solutions, the one in the range of P: a mode that costs nothing may never decay.
    shift = np.linalg.lstsq(P - closed.T @ P, closed.T @ P @ drift, rcond=1e-13)[0]
    return P, P @ (shift - np.concatenate([x, u])[: len(P)])
