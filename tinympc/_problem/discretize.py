"""From continuous time to discrete."""

from __future__ import annotations

import numpy as np
from numpy.typing import ArrayLike

from .._base import arrays
from .._base.arrays import Array
from .._base.sizes import model_sizes


def discretize(A: ArrayLike, B: ArrayLike, dt: float) -> tuple[Array, Array]:
    """Return the discrete-time (A, B) of dx/dt = A x + B u, by a zero-order hold.

    For a constant term such as gravity, add it as one more column of B. That column of the result is `Solver`'s `c`.

    Args:
        A, B: The continuous-time model, (nx, nx) and (nx, nu). With a leading axis, each stage has its own.
        dt: The time step, for which each input is held.
    """
    import scipy.linalg  # here, as it is slow to import

    nx, nu = model_sizes(A, B)
    A, B, dt = arrays.real("A", A), arrays.real("B", B), arrays.number("dt", dt)
    try:
        stages = np.broadcast_shapes(A.shape[:-2], B.shape[:-2])
    except ValueError:
        raise ValueError(f"A has shape {A.shape} and B {B.shape}; give both the same number of stages.") from None
    size = max(nx + nu, 3)  # SciPy 1.10 has a formula for 2 by 2, which overflows on a fast decay
    rates, inputs = np.zeros((*stages, size, size)), slice(nx, nx + nu)
    rates[..., :nx, :nx], rates[..., :nx, inputs] = A, B if B.ndim > 1 else B.reshape(nx, nu)
    with np.errstate(all="ignore"):
        held = np.asarray(scipy.linalg.expm(rates * dt), np.float64)
    if not np.isfinite(held).all():
        raise ValueError(f"dt is {dt:g}, over which A grows until it overflows; shorten dt, or check A's units.")
    return held[..., :nx, :nx].copy(), held[..., :nx, inputs].copy()
