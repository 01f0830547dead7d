"""The problem as stated: each keyword of `Solver`, checked, with its default filled in."""

from __future__ import annotations

import difflib
from typing import Any

import numpy as np

from . import _arrays
from ._constraints import Sizes, check_constraints

Stated = dict[str, Any]

_REQUIRED = ("A", "B", "Q", "R")
DEFAULTS: Stated = {
    **dict.fromkeys(("c", "R_du", "x_ref", "u_ref", "u_prev"), 0.0),
    **dict.fromkeys(("x_min", "u_min", "du_min"), -np.inf),
    **dict.fromkeys(("x_max", "u_max", "du_max", "x_soft"), np.inf),
    "Qf": None,
    "constraints": (),
}
_OF_STATES = ("Q", "Qf", "c", "x_ref", "x_min", "x_max", "x_soft")
_FIXED = ("horizon", "method", "dtype", "tol", "max_iter", "rho")


def model_sizes(A: Any, B: Any) -> tuple[int, int]:
    """The numbers of states and inputs."""
    A, B = _arrays.real("A", A), _arrays.real("B", B)
    if not A.size or (A.size > 1 if A.ndim < 2 else A.shape[-1] != A.shape[-2]):
        raise ValueError(f"A has shape {A.shape}; expected a square matrix, with one row and column for each state.")
    nx = A.shape[-1] if A.ndim else 1
    if not B.size or (B.shape[-2] != nx if B.ndim > 1 else nx not in (1, B.size)):
        raise ValueError(
            f"B has shape {B.shape}; expected ({nx}, nu) with nu >= 1, because A has {nx} states. "
            "Give B one row for each state and one column for each input."
        )
    return nx, B.shape[-1] if B.ndim > 1 else B.size // nx


def check_keyword(name: str, value: Any, sizes: Sizes) -> Any:
    """One keyword's value, in the form that `_arrays` describes."""
    if name not in DEFAULTS and name not in _REQUIRED:
        raise _unknown(name)
    if value is None and name in _REQUIRED:
        raise TypeError(f"{name} is None, but it has no default; give an array.")
    value = DEFAULTS[name] if value is None else value
    if name == "constraints":
        return check_constraints(value, sizes)

    size, noun = (sizes.nx, "state") if name in _OF_STATES else (sizes.nu, "input")
    horizon = None if name in ("Qf", "u_prev") else sizes.N
    why = f"one value for each {noun}"
    if name in ("A", "B"):
        shape = (sizes.nx, sizes.nx if name == "A" else sizes.nu)
        why = f"for {sizes.nx} states and {sizes.nu} inputs"
        return _arrays.matrices(name, _arrays.real(name, value), shape, horizon, why)
    if name in ("Q", "Qf", "R", "R_du"):
        return None if value is None else _arrays.weights(name, value, size, horizon, why)
    if name == "x_soft":
        return _arrays.soft_weights(name, value, size, sizes.N, why)
    return _arrays.vectors(name, value, size, horizon, why, limit=name.endswith(("_min", "_max")))


def restate(stated: Stated, changes: Stated, sizes: Sizes) -> Stated:
    """A copy of `stated` with the changes, all checked."""
    stated = stated | {name: check_keyword(name, value, sizes) for name, value in changes.items()}
    for lower, upper in (("x_min", "x_max"), ("u_min", "u_max"), ("du_min", "du_max")):
        if lower in changes or upper in changes:
            _arrays.check_order(lower, stated[lower], upper, stated[upper])
    return stated


def _unknown(name: str) -> TypeError:
    if name in _FIXED:
        return TypeError(f"update cannot change {name}; make a new Solver with it.")
    known = [*_REQUIRED, *DEFAULTS]
    nearest = difflib.get_close_matches(name, known, n=1)
    advice = f"did you mean {nearest[0]}?" if nearest else f"it takes {', '.join(known)}."
    return TypeError(f"update has no keyword {name}; {advice}")
