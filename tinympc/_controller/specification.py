"""A controller as stated: each argument of `Controller`, checked, with its default filled in."""

from __future__ import annotations

from collections.abc import Iterable
from typing import Any

import numpy as np

from .._base import arrays
from .._base.arrays import Array, shown
from .._problem import fields
from .._problem.arguments import Stated
from .._problem.fields import FIELDS
from .plant import check_delay, check_disturbances
from .systems import System

LIMITS = ("y_min", "y_max", "u_min", "u_max", "du_min", "du_max")
_PAIRS = tuple(zip(LIMITS[::2], LIMITS[1::2], strict=True))
WEIGHTS = ("Qy", "R", "R_du")


def signal(name: str, value: Any, size: int, horizon: int | None = None, *, limit: bool = False) -> Array:
    """(1 or N, size), for an argument with one value for each output, input or measured disturbance."""
    noun = "input" if name.startswith(("u", "du")) else "measured disturbance" if name[0] == "d" else "output"
    return arrays.vectors(name, value, size, horizon, f"one value for each {noun}", limit=limit)


def specify(system: System, given: Stated) -> Stated:
    """The checked arguments, which pass this check again unchanged."""
    horizon = arrays.integer("horizon", given["horizon"], 1)
    measured, delay = check_disturbances(given["disturbances"], system), check_delay(given["delay"], system)
    ny, nu = len(system.C), len(delay) - len(measured)
    if (longest := np.delete(delay, measured).max()) >= horizon:
        raise ValueError(f"horizon is {horizon}, but an input takes {longest:g} steps to act; plan further than that.")
    if not isinstance(given["offset_free"], bool | np.bool_):
        raise TypeError(f"offset_free is {shown(given['offset_free'])}; expected True or False.")
    checked: Stated = dict(
        horizon=horizon, disturbances=measured, delay=delay, offset_free=bool(given["offset_free"]),
        control_horizon=_blocks(given["control_horizon"], horizon),
    )  # fmt: skip

    for name, size in (("y_op", ny), ("u_op", nu), ("d_op", len(measured))):
        checked[name] = signal(name, 0 if given[name] is None else given[name], size)[0]
    return respecify(checked, {name: given[name] for name in (*WEIGHTS, *LIMITS, "y_soft", "smoothing")})


def respecify(checked: Stated, changes: Stated) -> Stated:
    """A copy of the checked arguments, with these changes to what `update` takes."""
    checked = checked | {name: _check(name, value, checked) for name, value in changes.items()}
    for lower, upper in _PAIRS:
        if lower in changes or upper in changes:
            fields.check_order(lower, checked[lower][None], upper, checked[upper][None])
    if ("du_min" in changes and checked["du_min"].max() > 0) or ("du_max" in changes and checked["du_max"].min() < 0):
        raise ValueError("du_min and du_max leave an input no way to stay as it is; give du_min <= 0 <= du_max.")
    return checked


def _check(name: str, value: Any, checked: Stated) -> Any:
    size, noun = (len(checked["y_op"]), "output") if "y" in name else (len(checked["u_op"]), "input")
    if name in LIMITS:
        field = FIELDS["lower" if name.endswith("_min") else "upper"]
        return fields.checked(name, field, value, 0, size, None, f"one value for each {noun}")[0]
    if name in WEIGHTS:
        weight = fields.weight(name, value, size, f"one value for each {noun}")
        if name == "Qy" and not weight.any():
            raise ValueError("Qy is zero, which leaves nothing to track; give at least one output a weight.")
        return weight
    if name == "control_horizon":
        return _blocks(value, checked["horizon"])
    if name == "smoothing":
        smoothing = arrays.number("smoothing", value)
        if not 0.01 <= smoothing <= 1000:
            raise ValueError(f"smoothing is {smoothing:g}; expected from 0.01 to 1000, where 1 is the default.")
        return smoothing
    soft = None if value is None else signal(name, value, size, limit=True)[0]
    if soft is not None and soft.min() < 0:
        raise ValueError(f"y_soft is {shown(value)}; expected zero or more, or np.inf for a hard limit.")
    return soft


def _blocks(moves: Any, horizon: int) -> list[int] | None:
    """For how many steps each input of the plan is held. The last is held to the end whatever its length."""
    if moves is None:
        return None
    if isinstance(moves, Iterable) and getattr(moves, "ndim", 1) != 0:
        blocks = [arrays.integer(f"control_horizon[{i}]", length, 1) for i, length in enumerate(moves)]
    else:
        blocks = [1] * min(arrays.integer("control_horizon", moves, 1), horizon + 1)
    if not 0 < sum(blocks) <= horizon:
        raise ValueError(f"control_horizon is {shown(moves)}; it must cover from 1 step to the horizon's {horizon}.")
    return blocks
