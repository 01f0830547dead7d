"""Puts a stated problem into the C core, and changes it there."""

from __future__ import annotations

from collections.abc import Collection
from typing import TYPE_CHECKING, TypeVar

import numpy as np

from .._base.sizes import check_memory
from .._engine import core
from .._engine.core import Workspace
from .arguments import Stated, check_single
from .layout import INTERVAL, Layout
from .methods import as_bits, capacity_for, methods_for
from .schedule import propose
from .schur import riccati_by_schur
from .settings import Settings

if TYPE_CHECKING:
    from .._engine.core import Shape

Kind = TypeVar("Kind", bound=Workspace)

_CHEAP_TABLE = 1e7  # multiply-adds
_PATIENCE = 4  # nodes of a linear schedule, after which cuts and presolve are the quicker
_FOLLOWED = frozenset({"A", "B", "Q", "R", "Qf"})  # what the default Qf depends on


def shape_of(layout: Layout, settings: Settings) -> Shape:
    """The mpc_shape of a problem."""
    N, nx, nu = layout.sizes
    methods, rules = methods_for(layout, settings), layout.rules.shape()
    return {
        "horizon": N,
        "nx": nx,
        "nu": nu,
        "rates": layout.rates,
        "rows": layout.count - layout.end_rows,
        "groups": len(layout.groups),
        "cones": layout.cones,
        "end_rows": layout.end_rows,
        "varying_model": layout.varying_model,
        "varying_weights": layout.varying_weights,
        "varying_rows": layout.varying_rows,
        "looks_ahead": any(group.ahead and group.entries for group in layout.groups),
        "gradient": layout.planned or layout.prices or bool(layout.costs or layout.end),
        "prices": layout.prices,
        "costs": len(layout.costs),
        "outputs": sum(count for count, _ in layout.costs),
        "peaks": len(layout.peaks),
        "rests": layout.rests,
        "end_outputs": len(layout.end.cost) if layout.end else 0,
        "rules": rules["rules"],
        "rule_values": rules["rule_values"],
        "depth": rules["depth"],
        "discrete": rules["discrete"] and not layout.cones and not layout.end_rows and not layout.peaks,
        "infinite": layout.infinite,
        "methods": as_bits(methods),
        "insists": settings.method != "auto",
        "widest_cone": max((len(group.entries) for group in layout.groups if group.set != INTERVAL), default=0),
        "capacity": capacity_for(layout, settings) if "ACTIVE_SET" in methods else 0,
        "pool": 0,
        "span": N if "INTERIOR_POINT" in methods else 0,
    }


def fill(
    workspace: Kind, stated: Stated, layout: Layout, settings: Settings, shape: Shape | None = None, kernels: str = ""
) -> Kind:
    """Put a problem into a new workspace. Firmware has a `shape` and `kernels` of its own."""
    shape, kernels = (
        shape or shape_of(layout, settings),
        kernels or ("single" if settings.dtype == "float32" else "fastest"),
    )
    check_memory(core.workspace_bytes(shape, layout.planned, kernels), layout.sizes, shape["rows"])
    workspace.create(layout, shape, settings, kernels)
    runs, stated = stated.get("runs"), {name: value for name, value in stated.items() if name != "runs"}
    if layout.infinite:  # the layout holds that, so any new Qf needs another
        stated, workspace.reserved = stated | {"Qf": None}, frozenset({"Qf"})
    outcome = workspace.update(stated)
    if outcome == "no Riccati solution":
        schur = riccati_by_schur(*(stated[name][-1] for name in "ABQR"))
        stated = stated | {"Qf": schur[None] / 2 + schur.T / 2}
        outcome = workspace.update(stated, False)
        if not outcome and workspace.update({"Qf": None}):  # which polishes it, if it can
            if layout.infinite:
                raise ValueError('Qf is "infinite", but that cost cannot be computed for this model. Give a matrix.')
            workspace.freeze_terminal(_FOLLOWED)
    if outcome == "overflow":
        raise ValueError(
            f"The cost overflows over a horizon of {layout.sizes.N}: A grows in a direction that B cannot hold, "
            "or the entries of A, B, Q, R or Qf are too large. Check the model, or shorten the horizon."
        )
    if outcome:
        check_single(stated)
        raise AssertionError(f"The core refused a checked problem: {outcome}.")
    if runs is not None and layout.rules.listed:  # but not of an input that a new u_prev has switched
        workspace.runs = np.where(
            bool(layout.rules.held) | (np.multiply(runs, workspace.runs) > 0), runs, workspace.runs
        )
    return workspace


def build(stated: Stated, layout: Layout, settings: Settings) -> Workspace:
    """A workspace that is ready for its first solve to meet a limit."""
    workspace = fill(Workspace(), stated, layout, settings)
    N, nx, nu = layout.sizes
    workspace.prepare_constraints()
    workspace.tabulate_sweeps()
    if workspace.shape["capacity"] and layout.all_rows * N * (nx + nu) ** 2 < _CHEAP_TABLE:
        workspace.tabulate_responses()
    if layout.rules.listed and not layout.rules.held and settings.dtype == "float64" and not settings.capped:
        workspace.hand_over_to(propose, _PATIENCE)
    return workspace


def changed(workspace: Workspace, stated: Stated, names: Collection[str]) -> Workspace:
    """`workspace` with these keywords of `stated`; or if they do not fit, a new one with its warm start."""
    is_free = not workspace.reserved or workspace.reserved.isdisjoint(names)
    if is_free and not workspace.update({name: stated[name] for name in names}):
        return workspace
    layout = Layout(stated, workspace.layout.sizes, before=workspace.layout)
    successor = build(stated, layout, workspace.settings)
    successor.inherit(workspace, np.append(layout.rows_in(workspace.layout), np.intc(-1)))  # C has no empty arrays
    return successor
