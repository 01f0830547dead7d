"""The list of methods that a solve tries in turn. Python and generated firmware share it."""

from __future__ import annotations

import math
from collections.abc import Iterable

from .._engine import core
from .layout import Layout
from .settings import Settings

METHODS = tuple(name for name, _ in core.method_table()[: core.constant("METHOD_COUNT")])
"""As in mpc_method, and in the order in which they run."""


def methods_for(layout: Layout, settings: Settings) -> list[str]:
    """The interior-point method finishes whatever another leaves, except where the count of iterations is fixed."""
    if settings.uses_admm and layout.rules.listed:
        raise ValueError(
            f"{layout.unsmooth}, and a search over decisions needs exact bounds, which ADMM does not give. "
            "Leave method and tol at their defaults."
        )
    if settings.uses_admm:
        return ["ADMM"] if settings.tol == 0 else ["ADMM", "INTERIOR_POINT"]
    if settings.method == "interior-point":
        return ["INTERIOR_POINT"]
    return ["NEWTON" if layout.cones else "ACTIVE_SET", "INTERIOR_POINT"]


def as_bits(methods: Iterable[str]) -> int:
    """As an mpc_shape holds them."""
    return sum(1 << METHODS.index(method) for method in methods)


def most_active(layout: Layout) -> int:
    """The most rows that can be active and independent."""
    return (
        layout.all_rows
        if layout.soft
        else min(layout.all_rows, layout.sizes.N * (layout.sizes.nu + len(layout.peaks)) + layout.rests)
    )


def chip_capacity(layout: Layout, small: bool = False) -> int:
    """The active set's room in firmware. Its factor grows with the square, and so stays in proportion to the data.

    That factor shares its memory with the interior-point method, all of which it may as well fill.
    """
    N, nx, nu = layout.sizes
    shared = 0 if small else 5 * layout.all_rows + N * nu * (nx + nu + nu * layout.rates)
    return max(72, 4 * (nx + nu), min(math.isqrt(2 * shared) - 5, 128))


def capacity_for(layout: Layout, settings: Settings) -> int:
    """In single precision it is firmware's. Past the desktop's, factorising stage by stage is quicker."""
    _, nx, nu = layout.sizes
    room = chip_capacity(layout) if settings.dtype == "float32" else min(96 + 8 * (nx + nu), 1024)
    return min(most_active(layout), room)
