"""What the terminal cost passes on to the arrays that it follows from."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from .._base.arrays import Array
from .._problem.fields import KEYWORDS
from .terms import Pair, Terms

_DOUBLINGS = 24  # the tail is summed over 2 to this many stages, unless it has died away by then
_MOST_GROWTH = 1e8  # of a mode that costs nothing, and so is not stabilised


def add_tail(gradients: dict[str, Array], terms: Terms, tail: Array, pool: int) -> None:
    """`tail` is as in an mpc_adjoint, and `pool` as for `find_gradients`."""
    layout, data = terms.layout, terms.data
    nx, nu = layout.sizes[1:]
    z = tail.shape[2] - nu
    if layout.infinite:
        names = [name for name in gradients if name.startswith("costs") or KEYWORDS.get(name, (0, 0))[1] < 0]
        later = _endless(terms, tail[:, :z, :z], tail[:, z, :z], tail[:, z + 1 : -1], tail[:, -1])
        shares = {name: later.gradient(name) for name in names if name != "u_prev"}
    else:
        P, error = tail[:, :nx, :nx], terms.end_error()
        shares = {"x_ref": -error.times(P[:, None]).hat} if "x_ref" in gradients else {}
        if "Qf" not in data and not gradients.keys().isdisjoint("ABQR"):
            # The gradient is linear in that by P, so a pool takes one Lyapunov equation. A failed member's P is zero.
            plan, hat = (part.reshape(-1, pool, nx) for part in error)
            chosen = np.trace(P, axis1=1, axis2=2).reshape(-1, pool).argmax(axis=1) + np.arange(0, len(P), pool)
            A, B, R = (data[name][::pool, -1] for name in "ABR")
            found = _riccati(A, B, R, P[chosen], Pair(plan, hat))
            shares |= {name: np.repeat(found[name] / pool, pool, axis=0) for name in gradients.keys() & found}
    for name in gradients.keys() & shares:
        gradients[name] = np.array(gradients[name])
        gradients[name][:, -1:] += shares[name]


def _turned(M: Array) -> Array:
    return M.swapaxes(-1, -2)


def _inverse(M: Array) -> Array:
    """Of semidefinite matrices in any units."""
    diagonal = np.diagonal(M, axis1=-2, axis2=-1)
    scale = np.sqrt(np.where(diagonal > 0, diagonal, 1))
    scales = scale[..., None] * scale[..., None, :]
    inverse: Array = np.linalg.pinv(M / scales, 1e-13, hermitian=True) / scales
    return inverse


def _summed(left: Array, X: Array, right: Array) -> Array:
    """The sum of left^k X right'^k over all k, by doubling."""
    for _ in range(_DOUBLINGS):
        more = left @ X @ _turned(right)
        X = X + more
        if (np.abs(more) <= 1e-17 * np.abs(X)).all():
            break
        alive = (np.abs(np.trace(left, axis1=1, axis2=2)) < _MOST_GROWTH)[:, None, None]
        squared = left @ left * alive
        left, right = squared, squared if right is left else right @ right * alive
    return X


def _riccati(A: Array, B: Array, R: Array, P: Array, error: Pair) -> dict[str, Array]:
    """For the default Qf, which is the cost of the endless loop under u = K x."""
    K = -_inverse(R + _turned(B) @ P @ B) @ _turned(B) @ P @ A
    closed, half = A + B @ K, _turned(error.hat) @ error.plan / 2
    X = _summed(closed, half + _turned(half), closed)
    by_A = 2 * P @ closed @ X
    return {name: M[:, None] for name, M in dict(A=by_A, B=by_A @ _turned(K), Q=X, R=K @ X @ _turned(K)).items()}


def _endless(terms: Terms, P: Array, slope: Array, W: Array, gradient: Array) -> Terms:
    """A few stages whose terms sum to those of the whole tail. Each term is linear in the adjoint's z and in (z, 1).

    The core measures the tail's z and u from the last reference.
    """
    data, (count, z), (_, nx, nu) = {name: a[:, -1:] for name, a in terms.data.items()}, slope.shape, terms.layout.sizes
    F = np.zeros((count, z, z + nu))
    F[:, :nx, :nx], F[:, :nx, z:], F[:, nx:, z:] = data["A"][:, 0], data["B"][:, 0], np.eye(z - nx, nu)
    references = (data[name][:, 0] for name in ("x_ref", *["u_ref"] * (1 + (z > nx))))
    origin = np.hstack([np.broadcast_to(part, (count, part.shape[1])) for part in references])
    drift = (F @ origin[..., None])[..., 0] - origin[:, :z] + np.pad(data["c"][:, 0], ((0, 0), (0, z - nx)))
    H = W + _turned(F) @ P @ F
    h = gradient[..., None] + _turned(F) @ (P @ drift[..., None] + slope[..., None])
    policy = -_inverse(H[:, z:, z:]) @ np.concatenate([H[:, z:, :z], h[:, z:]], axis=2)  # u, from (z, 1)
    step = np.concatenate([F[:, :, :z], drift[..., None]], axis=2) + F[:, :, z:] @ policy
    affine = np.concatenate([step, np.broadcast_to(np.eye(1, z + 1, z), (count, 1, z + 1))], axis=1)

    plan, hat = (
        np.concatenate([x[:, -1:], u[:, -1:, : z - nx]], axis=2) for x, u in zip(terms.ahead, terms.u, strict=True)
    )
    X = _summed(step[..., :z], _turned(hat) @ np.dstack([plan - origin[:, None, :z], np.ones((count, 1))]), affine)
    X[..., z] -= X[..., :z].sum(axis=2)
    now = Pair(np.broadcast_to(np.eye(z + 1, z), (count, z + 1, z)), _turned(X))

    def through(M: Array) -> Pair:
        return now.times(M[:, None, :, :z]).less(-M[:, None, :, z])

    u, ahead = through(policy).less(-origin[:, None, z:]), through(step)
    costate = ahead.times(P[:, None]).less(-slope[:, None])
    now, ahead = now.less(-origin[:, None, :z]), ahead.less(-origin[:, None, :z])
    x, ahead, costate = (Pair(*(part[..., :nx] for part in pair)) for pair in (now, ahead, costate))
    du = Pair(*(own - last[..., nx:] if z > nx else 0 * own for own, last in zip(u, now, strict=True)))
    return replace(terms, data=data, x=x, u=u, du=du, ahead=ahead, costate=costate, in_tail=True)
