"""Derivatives of plans. The core finds each plan's adjoint; `terms` and `tail` turn that into gradients."""

from __future__ import annotations

from collections.abc import Mapping

import numpy as np

from .._base.arrays import Array
from .._engine.core import constant
from .._problem.batch import Batch
from .._problem.layout import Layout
from .._problem.parts import Shape, field_for, gathered
from .._problem.settings import Settings
from .tail import add_tail
from .terms import Terms


def exact(settings: Settings) -> Settings:
    """Derivatives need to know which limits are active, and all the digits that there are."""
    if settings.uses_admm or settings.dtype != "float64":
        return Settings(time_limit=settings.time_limit, names=settings.names)
    return settings


def check_smooth(layout: Layout) -> None:
    """Refuse a problem whose derivatives we do not have."""
    if layout.unsmooth:
        raise ValueError(f"{layout.unsmooth}, and gradients are not available with that. Leave it out to get them.")


def solved(found: dict[str, Array]) -> Array:
    """Whether each member of a run is."""
    mask: Array = found["figures"][:, 4] == constant("SOLVED")
    return mask


def find_gains(batch: Batch) -> Array:
    """(members, N, nu, nx), and NaN for a member that does not solve."""
    N, nx, nu = batch.workspace.layout.sizes
    found = batch.run({"gains": (N, nu, nx)})
    return np.where(solved(found)[:, None, None, None], found["gains"], np.nan)


def find_gradients(
    batch: Batch, dx: Array, du: Array, shapes: Mapping[str, Shape], pool: int = 1
) -> tuple[dict[str, Array], dict[str, Array]]:
    """The run; and each member's gradients by x0 and by these arrays, which are zero if it does not solve.

    Each `pool` members in a row have the same A, B, Q and R, and only the sum of their gradients by those is right.
    """
    layout = batch.workspace.layout
    N, nx, nu = layout.sizes
    z = nx + nu * layout.rates
    wanted = dict(x_hat=(N + 1, nx), u_hat=(N, nu), forces=(2, N, layout.count), costates=(2, N + 1, z))
    found = batch.run(wanted | {"tail": (2 * z + nu + 2, z + nu)}, dx=dx, du=du)
    terms = Terms.of_plans(batch, found, solved(found))
    gradients = {name: terms.gradient(name) for name in shapes}
    add_tail(gradients, terms, found["tail"], pool)
    return found, {"x0": found["costates"][:, 1, 0, :nx]} | {
        name: gathered(gradients[name], shapes[name], field_for(name, batch.stated).on_inputs) for name in shapes
    }
