"""A script's limits, kept by the name of the switch that turns each on, and restated for `Solver`."""

from __future__ import annotations

from typing import Any

import numpy as np

from .._base import arrays
from .._base.arrays import Array
from .._base.sizes import Sizes
from .._constraints import Cone, Linear
from . import layouts

Limits = dict[str, Any]

_NO_BOUND = 1e17  # the published package's infinity


def bounds(sizes: Sizes, x_min: Any, x_max: Any, u_min: Any, u_max: Any) -> Limits:
    """For each switch, `Solver`'s keywords."""
    return {
        "en_state_bound": _box("x", x_min, x_max, sizes.nx, sizes.N + 1, sizes.N),
        "en_input_bound": _box("u", u_min, u_max, sizes.nu, sizes.N, sizes.N),
    }


def _box(letter: str, lower: Any, upper: Any, size: int, count: int, horizon: int) -> dict[str, Array]:
    box = {}
    for name, value, sign in ((f"{letter}_min", lower, -1), (f"{letter}_max", upper, 1)):
        stages = layouts.columns(name, value, size, count, sign * np.inf).T[-horizon:]
        stages[sign * stages >= _NO_BOUND] = sign * np.inf
        box[name] = stages[:1] if (stages == stages[0]).all() else stages  # one stage takes firmware less memory
    return box


def knots(limits: Limits, sizes: Sizes) -> dict[str, Array]:
    """All four bounds, on or off, as the published package holds them."""
    given = limits.get("en_state_bound", {}) | limits.get("en_input_bound", {})
    found = {}
    for letter, size, count in (("x", sizes.nx, sizes.N + 1), ("u", sizes.nu, sizes.N)):
        for name, none in ((f"{letter}_min", -_NO_BOUND), (f"{letter}_max", _NO_BOUND)):
            stages = given.get(name, np.full((1, size), none)).clip(-_NO_BOUND, _NO_BOUND)
            found[name] = np.pad(stages, ((count - len(stages), 0), (0, 0)), "edge").T
    return found


def rows(sizes: Sizes, kind: str, A_x: Any, b_x: Any, A_u: Any, b_u: Any) -> Limits:
    """For each switch, a list of `Linear`. The `kind`, "lin" or "eq", is as in the arguments' names."""
    return {
        "en_state_linear": _linear(kind, "x", A_x, b_x, sizes.nx),
        "en_input_linear": _linear(kind, "u", A_u, b_u, sizes.nu),
    }


def _linear(kind: str, letter: str, A: Any, b: Any, size: int) -> list[Linear]:
    A_name, b_name = f"A{kind}_{letter}", f"b{kind}_{letter}"
    A, b = arrays.real(A_name, [] if A is None else A), layouts.vector(b_name, b, infinite=kind == "lin")
    if not A.size and not b.size:
        return []
    if np.atleast_2d(A).shape != (len(b), size):
        raise ValueError(
            f"{A_name} has shape {A.shape}; expected {(len(b), size)}, with a row for each entry of {b_name} "
            f"and a column for each {'state' if letter == 'x' else 'input'}."
        )
    if (b == -np.inf).any():
        raise ValueError(f"{arrays.entry(b_name, b == -np.inf, b)}, which nothing is below; use np.inf for no limit.")
    A, b = np.atleast_2d(A), b[None]
    lower = b if kind == "eq" else None
    return [Linear(C=A, lower=lower, upper=b) if letter == "x" else Linear(D=A, lower=lower, upper=b)]


def cones(sizes: Sizes, Acu: Any, qcu: Any, cu: Any, Acx: Any, qcx: Any, cx: Any) -> Limits:
    """For each switch, a list of `Cone`."""
    return {"en_state_soc": _cones("x", Acx, qcx, cx, sizes.nx), "en_input_soc": _cones("u", Acu, qcu, cu, sizes.nu)}


def _cones(letter: str, starts: Any, lengths: Any, slopes: Any, size: int) -> list[Cone]:
    names = (f"Ac{letter}", f"qc{letter}", f"c{letter}")
    given = [layouts.vector(name, value) for name, value in zip(names, (starts, lengths, slopes), strict=True)]
    if len({len(values) for values in given}) > 1:
        raise ValueError(
            f"{', '.join(names)} have {', '.join(str(len(values)) for values in given)} entries; "
            "expected a first index, a dimension and a slope for each cone."
        )
    found = []
    for i, (start, length, slope) in enumerate(zip(*given, strict=True)):
        if start % 1 or length % 1 or not 0 <= start < start + length <= size:
            raise ValueError(
                f"{names[0]}[{i}] is {start:g} and {names[1]}[{i}] is {length:g}; expected a first index and a "
                f"dimension that fit in the {size} {'states' if letter == 'x' else 'inputs'}."
            )
        if slope <= 0:
            raise ValueError(f"{names[2]}[{i}] is {slope:g}; expected the tangent of the half-angle, above zero.")
        entries = range(int(start), int(start + length))
        found.append(Cone(states=entries, slope=slope) if letter == "x" else Cone(inputs=entries, slope=slope))
    return found


def in_force(limits: Limits, settings: dict[str, Any]) -> dict[str, Any]:
    """`Solver`'s keywords for the limits whose switches are on."""
    keywords: dict[str, Any] = {**dict.fromkeys(("x_min", "x_max", "u_min", "u_max")), "constraints": []}
    for switch in (switch for switch in limits if settings[switch]):
        if switch.endswith("_bound"):
            keywords |= limits[switch]
        else:
            keywords["constraints"] += limits[switch]
    return keywords


def relaxed(keywords: dict[str, Any], weight: float, nx: int) -> dict[str, Any] | None:
    """The same limits, with those on states made soft. None if there are none on states."""
    bounded = any(keywords[name] is not None and np.isfinite(keywords[name]).any() for name in ("x_min", "x_max"))
    constraints = [_softened(constraint, weight, nx) for constraint in keywords["constraints"]]
    if not bounded and constraints == keywords["constraints"]:
        return None
    return keywords | {"x_soft": weight, "constraints": constraints}


def _softened(constraint: Any, weight: float, nx: int) -> Any:
    if isinstance(constraint, Cone) and constraint.states is not None:
        return Cone(constraint.states, slope=constraint.slope, soft=weight)
    if isinstance(constraint, Cone) or constraint.C is None:
        return constraint
    squares = np.square(constraint.C).sum(axis=1)  # so that the weight is on a distance
    soft = weight / np.where(squares > 0, squares, 1)
    return Linear(C=constraint.C, lower=constraint.lower, upper=constraint.upper, soft=soft[None])
