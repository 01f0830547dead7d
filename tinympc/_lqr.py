"""The linear-quadratic regulator, by the core's Riccati factorisation."""

from __future__ import annotations

import numpy as np
from numpy.typing import ArrayLike

from . import _arrays
from ._arrays import Array
from ._constraints import Sizes
from ._packing import Packed, check_memory, check_sizes
from ._problem import DEFAULTS, model_sizes, restate
from ._settings import Settings


def lqr(
    A: ArrayLike, B: ArrayLike, Q: ArrayLike, R: ArrayLike, horizon: int | None = None, *, Qf: ArrayLike | None = None
) -> tuple[Array, Array]:
    """Return (K, P): the optimal feedback u = -K x of a discrete-time model, and its cost-to-go x' P x / 2.

    The cost is the sum of (x' Q x + u' R u) / 2, with the arguments as for `Solver`.

    Without a `horizon`, K is (nu, nx) and P is (nx, nx). With a horizon of N, K is (N, nu, nx)
    and P is (N + 1, nx, nx), where P[N] is `Qf`. That defaults, as in `Solver`, to the infinite
    horizon's P, which makes every gain the same unless the model or the weights vary.
    """
    sizes = Sizes(1 if horizon is None else _arrays.integer("horizon", horizon, 1), *model_sizes(A, B))
    check_sizes(sizes)
    check_memory(8 * sizes.N * sizes.nx**2, sizes)
    given = dict(A=A, B=B, Q=Q, R=R, Qf=Qf)
    for name, value in given.items():
        if horizon is None and value is not None and (name == "Qf" or _arrays.real(name, value).ndim > 2):
            what = "ends" if name == "Qf" else "varies over"
            raise ValueError(f"{name} {what} a horizon, but horizon is None; give the number of steps.")

    workspace = Packed(restate({}, DEFAULTS | given, sizes), sizes, Settings()).workspace
    K, P = np.empty((sizes.N, sizes.nu, sizes.nx)), np.empty((sizes.N + 1, sizes.nx, sizes.nx))
    workspace.policy(K, P)
    return (K[0], P[1]) if horizon is None else (K, P)
