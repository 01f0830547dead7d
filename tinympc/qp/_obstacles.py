"""Distances to convex obstacles, and the linear limits that keep a plan clear of them."""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike

from .._base import arrays
from .._base.arrays import Array, shown
from .._constraints import Linear
from .._solution import Solution
from . import _checks, _core
from ._small import solve_small
from ._solution import ClosestPoint, Status


def closest_point(points: ArrayLike, position: ArrayLike) -> ClosestPoint:
    """Return the point of a convex hull that is nearest to a position.

    If the position is in the hull, the status is "inside" and the distance is zero.

    Args:
        points: The points whose hull it is, (count, d). They need no order, and may repeat or lie inside.
        position: The position, (d,).

    Raises:
        ValueError, TypeError: For a bad argument, which the message names.
    """
    points = arrays.real("points", points)
    if points.ndim != 2 or not points.size or points.shape[1] > _core.MOST_SMALL_VARIABLES:
        raise ValueError(f"points has shape {points.shape}; expected (count, 2) or (count, 3), one point in each row.")
    return _closest(points, _checks.vector("position", position, points.shape[1], "column of points"))[0]


def _closest(points: Array, position: Array) -> tuple[ClosestPoint, Array]:
    """The answer, and the direction from it to the position, which keeps its accuracy however near they are."""
    # Planes z'(v - position) = 1 with every point beyond them are 1 / |z| away, so the shortest z gives the distance.
    offsets = position / 2 - points / 2
    size, d = np.abs(offsets).max() or 1.0, len(position)
    plane = solve_small(np.eye(d), np.zeros(d), offsets / size, np.full(len(points), -1.0))
    weights = plane.y / plane.y.sum()
    if plane.status is Status.INFEASIBLE:
        return ClosestPoint(position, weights, 0.0, Status.INSIDE), np.zeros(d)
    length = math.hypot(*plane.x)
    away, distance = -plane.x / length, 2 * float(size) / length
    return ClosestPoint(weights @ points, weights, distance, plane.status), away


def half_spaces(
    plan: Solution | ArrayLike,
    states: Sequence[int],
    *,
    points: ArrayLike | None = None,
    center: ArrayLike | None = None,
    radius: ArrayLike = 0.0,
    shift: int = 1,
    soft: ArrayLike | None = None,
) -> Linear:
    """Return a `Linear` constraint that keeps each stage of the next plan on the near side of an obstacle.

    Each stage gets the plane that touches the obstacle and faces where the last plan was at that time.
    Any plan that keeps the constraint is clear of the obstacle at every stage, however poor the last one was.

    Args:
        plan: The last `Solution`, or its states, (N + 1, nx).
        states: The entries of the state that are the position, such as [0, 1, 2].
        points: The obstacle as a convex hull, (count, d), or (N, count, d) if it moves.
        center: The obstacle as a sphere, (d,), or (N, d) if it moves.
        radius: The distance to keep from the hull or the centre. It may have one value for each stage.
        shift: The steps that were taken since `plan` was made.
        soft: As for `Linear`.

    Raises:
        ValueError, TypeError: For a bad argument, which the message names.
    """
    x = arrays.real("plan", plan.x if isinstance(plan, Solution) else plan)
    if x.ndim != 2 or len(x) < 2:
        raise ValueError(f"plan has shape {x.shape}; expected a Solution or its x, (N + 1, nx), with x0 first.")
    N, nx = len(x) - 1, x.shape[1]
    listed = _position_entries(states, nx)
    hulls = _hulls(points, center, N, len(listed))
    radius = arrays.vectors("radius", radius, 1, N, "one number")
    if radius.min() < 0 or (center is not None and radius.max() == 0):
        raise ValueError(f"radius is {radius.min():g}; expected the distance to keep, which a sphere needs above zero.")
    shift = min(arrays.integer("shift", shift, 0), N)
    positions = x[np.minimum(np.arange(1, N + 1) + shift, N)][:, listed]

    normals = _normals(hulls, positions)
    C = np.zeros((N, 1, nx))
    C[:, 0, listed] = normals
    return Linear(C=C, lower=np.einsum("kpd,kd->kp", hulls, normals).max(axis=1, keepdims=True) + radius, soft=soft)


def _position_entries(states: Sequence[int], nx: int) -> list[int]:
    if np.ndim(states) != 1:
        raise TypeError(f"states is {shown(states)}; expected a list of indices, such as [0, 1].")
    listed = [arrays.integer(f"states[{i}]", index, 0) for i, index in enumerate(states)]
    if not listed or max(listed) >= nx or len(set(listed)) < len(listed):
        raise ValueError(f"states is {shown(states)}; expected one or more distinct indices from 0 to {nx - 1}.")
    return listed


def _hulls(points: ArrayLike | None, center: ArrayLike | None, N: int, d: int) -> Array:
    """(N, count, d), where a centre is a hull of one point."""
    if (points is None) == (center is None):
        raise ValueError("The obstacle needs points or a center, and not both.")
    if points is None:
        hulls = arrays.vectors("center", center, d, N, "one value for each listed state")[:, None]
    else:
        hulls = arrays.real("points", points)
        count = max(hulls.shape[-2], 1) if hulls.ndim > 1 else 1
        hulls = arrays.matrices("points", hulls, (count, d), N, "one column for each listed state")
    return np.broadcast_to(hulls, (N, *hulls.shape[1:]))


def _normals(hulls: Array, positions: Array) -> Array:
    """Unit vectors from each hull to its position. One that is inside leaves by the side on which the plan came in."""
    outward = positions - hulls.mean(axis=1)
    normals: Array = outward.copy()
    if hulls.shape[1] > 1:
        normals = np.array([_closest(hull, position)[1] for hull, position in zip(hulls, positions, strict=True)])
    if not normals[0].any():
        normals[0] = outward[0] if outward[0].any() else np.eye(positions.shape[1])[0]
    for k in np.flatnonzero(~normals.any(axis=1)):
        normals[k] = normals[k - 1]
    normals /= np.abs(normals).max(axis=1, keepdims=True)
    normals /= np.linalg.norm(normals, axis=1, keepdims=True)
    return normals
