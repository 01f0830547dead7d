"""A controller as stated: each argument of `Controller`, checked, with its default filled in."""

from __future__ import annotations

from collections.abc import Iterable
from typing import Any

import numpy as np

from .._base import arrays
from .._base.arrays import Array, shown
from .._base.indices import check_indices
from .._base.labels import by_name
from .._base.names import Names, check_names, label
from .._base.sizes import Sizes, check_sizes
from .._problem import fields
from .._problem.arguments import Stated
from .._problem.fields import FIELDS
from .._problem.rules import check_bounded, rules_in
from .constraints import check_own_constraints
from .plant import check_delay, check_disturbances
from .systems import System

LIMITS = ("y_min", "y_max", "u_min", "u_max", "du_min", "du_max")
_PAIRS = tuple(zip(LIMITS[::2], LIMITS[1::2], strict=True))
WEIGHTS = ("Qy", "R", "R_du")
CHANGEABLE = (*WEIGHTS, *LIMITS, "y_soft", "r", "u_ref", "smoothing", "control_horizon", "constraints")


def signal(name: str, value: Any, size: int, horizon: int | None = None) -> Array:
    """(1 or N, size), for an argument with one value for each output, input or measured disturbance."""
    noun = "input" if name.startswith(("u", "du")) else "measured disturbance" if name[0] == "d" else "output"
    return arrays.vectors(name, value, size, horizon, f"one value for each {noun}", on_inputs=name[0] != "y")


def labels_of(given: Stated) -> Names:
    """The names, with those of the sensors and of the system's inputs too."""
    names, more = given["names"], {}
    if "y" in names:
        more["sensors"] = [names["y"][i] or label(names, "y", i) for i in given["measured"]]
    if "u" in names:
        more["ports"] = list(names["u"])
        for j, i in sorted((j, i) for i, j in enumerate(given["disturbances"])):
            more["ports"].insert(j, label(names, "d", i))
    return dict(names) | more


def own_by_name(keywords: Stated, labels: Names) -> Stated:
    """As `all_by_name`. A constraint's C is of the outputs."""
    of_outputs = {letter: labels[own] for letter, own in ("xy", "uu") if own in labels}
    return {key: by_name(key, value, of_outputs if key == "constraints" else labels) for key, value in keywords.items()}


def specify(system: System, given: Stated) -> Stated:
    """The checked arguments, which pass this check again unchanged."""
    horizon = arrays.integer("horizon", given["horizon"], 1)
    disturbances, (ny, ports) = check_disturbances(given["disturbances"], system), system.D.shape
    nu, nd = ports - len(disturbances), len(disturbances)
    measured = list(check_indices("measured", given["measured"], ny) or range(ny))
    names = check_names(given["names"], dict(x=len(system.A), u=nu, y=ny, d=nd))
    labels = labels_of(dict(names=names, measured=measured, disturbances=disturbances))
    given = own_by_name(given, labels)
    delay = check_delay(given["delay"], system)
    if (longest := np.delete(delay.min(axis=0), disturbances).max()) >= horizon:
        raise ValueError(f"horizon is {horizon}, but an input takes {longest:g} steps to act; plan further than that.")
    check_sizes(Sizes(horizon, len(system.A) + nu + ny, nu))
    offset_free = arrays.flag("offset_free", given["offset_free"])
    if not isinstance(given["missing"], str) or given["missing"] not in ("refuse", "predict"):
        raise ValueError(f'missing is {shown(given["missing"])}; expected "refuse" or "predict".')
    if not isinstance(given["loads"], str) or given["loads"] not in ("auto", "inputs", "outputs"):
        raise ValueError(f'loads is {shown(given["loads"])}; expected "auto", "inputs" or "outputs".')
    checked: Stated = dict(
        horizon=horizon, disturbances=disturbances, delay=delay, offset_free=offset_free,
        measured=measured, missing=given["missing"], y_noise=_noise(given["y_noise"], len(measured)),
        loads=given["loads"], names=names,
    )  # fmt: skip

    for name, size in (("y_op", ny), ("u_op", nu), ("d_op", nd)):
        checked[name] = signal(name, 0 if given[name] is None else given[name], size)[0]
    return respecify(checked, {name: given[name] for name in CHANGEABLE})


def respecify(checked: Stated, changes: Stated) -> Stated:
    """A copy of the checked arguments, with these changes to what `update` takes."""
    checked = checked | {name: _check(name, value, checked) for name, value in changes.items()}
    for lower, upper in _PAIRS:
        if lower in changes or upper in changes:
            fields.check_order(lower, checked[lower], upper, checked[upper])
    if ("du_min" in changes and checked["du_min"].max() > 0) or ("du_max" in changes and checked["du_max"].min() < 0):
        raise ValueError("du_min and du_max leave an input no way to stay as it is; give du_min <= 0 <= du_max.")
    if checked["constraints"] and (rules := rules_in(checked["constraints"])):
        check_bounded(checked["constraints"], checked["u_min"], checked["u_max"], checked["horizon"])
        if checked["control_horizon"] is not None:
            name, rule = rules.popitem()
            raise ValueError(f"control_horizon cannot go with {name} ({type(rule).__name__}); use min_on and min_off.")
    return checked


def _check(name: str, value: Any, checked: Stated) -> Any:
    size, noun = (len(checked["y_op"]), "output") if "y" in name else (len(checked["u_op"]), "input")
    why = f"one value for each {noun}"
    if name in LIMITS or name == "r":
        field = FIELDS[{"_min": "lower", "_max": "upper"}.get(name[-4:], name)]._replace(on_inputs=name[0] != "y")
        return fields.checked(name, field, value, 0, size, checked["horizon"], why)
    if name == "R_du" and value is None:  # it comes from the design
        return None
    if name in WEIGHTS:
        return fields.weight(name, value, size, why)
    if name == "u_ref":
        return checked["u_op"] if value is None else signal(name, value, size)[0]
    if name == "constraints":
        return check_own_constraints(value, checked)
    if name == "control_horizon":
        return _blocks(value, checked["horizon"])
    if name == "smoothing":
        smoothing = arrays.number("smoothing", value)
        if not 0.01 <= smoothing <= 1000:
            raise ValueError(f"smoothing is {smoothing:g}; expected from 0.01 to 1000, where 1 is the default.")
        return smoothing
    soft = None if value is None else arrays.vectors(name, value, size, None, why, limit=True)[0]
    if soft is not None and soft.min() < 0:
        raise ValueError(f"y_soft is {shown(value)}; expected zero or more, or np.inf for a hard limit.")
    return soft


def _noise(y_noise: Any, sensors: int) -> Array | None:
    if y_noise is None:
        return None
    noise: Array = arrays.vectors("y_noise", y_noise, sensors, None, "one standard deviation for each sensor")[0]
    if noise.min() < 0:
        raise ValueError(f"y_noise is {shown(y_noise)}; expected standard deviations, zero or more.")
    return noise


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
