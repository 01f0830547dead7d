"""The linear-quadratic regulator, by the core's Riccati factorisation."""

from __future__ import annotations

from numpy.typing import ArrayLike

from .._base import arrays
from .._base.arrays import Array
from .._base.sizes import Sizes, check_memory, check_sizes, model_sizes
from .._engine.core import Workspace
from .arguments import NAMES, Stated, restate
from .layout import Layout
from .settings import Settings
from .workspace import fill


def lqr(
    A: ArrayLike, B: ArrayLike, Q: ArrayLike, R: ArrayLike, horizon: int | None = None, *, Qf: ArrayLike | None = None
) -> tuple[Array, Array]:
    """Return (K, P): the optimal feedback u = -K x of a discrete-time model, and its cost-to-go x' P x / 2.

    The cost is the sum of (x' Q x + u' R u) / 2.

    Args:
        A, B, Q, R: The model and the weights, as for `Solver`.
        horizon: By default it is infinite, K is (nu, nx) and P is (nx, nx). With a horizon of N, K is (N, nu, nx) and P
            is (N + 1, nx, nx).
        Qf: P[N], for a finite horizon. By default it is the infinite horizon's P, which makes every gain the same
            unless the model or the weights vary.
    """
    sizes = Sizes(1 if horizon is None else arrays.integer("horizon", horizon, 1), *model_sizes(A, B))
    check_sizes(sizes)
    check_memory(8 * sizes.N * sizes.nx**2, sizes)
    given = dict(A=A, B=B, Q=Q, R=R, Qf=None if isinstance(Qf, str) and Qf == "infinite" else Qf)
    for name, value in given.items():
        if horizon is None and value is not None and (name == "Qf" or arrays.real(name, value).ndim > 2):
            what = "ends" if name == "Qf" else "varies over"
            raise ValueError(f"{name} {what} a horizon, but horizon is None; give the number of steps.")

    K, P = unlimited(given, sizes).policy()
    return (K[0], P[1]) if horizon is None else (K, P)


def unlimited(given: Stated, sizes: Sizes) -> Workspace:
    """A workspace for these keywords, with the defaults for the rest."""
    stated = restate({}, dict.fromkeys(NAMES) | given, sizes)
    return fill(Workspace(), stated, Layout(stated, sizes), Settings())
