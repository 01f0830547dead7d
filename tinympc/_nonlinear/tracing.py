"""Turns a NumPy function into a CasADi one, by running it on symbols. What that cannot follow exactly is refused."""

from __future__ import annotations

import warnings
from collections.abc import Callable
from importlib import import_module
from typing import Any

import numpy as np

from .._base.arrays import shown
from .symbols import Symbol, Untraceable, plain, wrapped

_NUDGE = 1e-12
_CHECKS = 36  # points at which the trace is compared with the function


class CannotTrace(ValueError):
    """Its `reason` is a clause."""

    def __init__(self, message: str, reason: str = "CasADi is not installed") -> None:
        super().__init__(message)
        self.reason = reason


def trace(name: str, function: Callable[..., Any], sizes: list[int], length: int | None = None) -> Any:
    """A casadi.Function of vectors of these sizes, whose result has this length, or else the first one's."""
    try:
        casadi = import_module("casadi")
    except ImportError as error:
        raise CannotTrace('compile=True needs CasADi; install it, or "tinympc[casadi]", with pip.') from error
    symbols, refusals = [casadi.SX.sym(f"v{i}", size) for i, size in enumerate(sizes)], []  # type: list[Any], list[str]
    try:
        result = function(*(wrapped(plain([Symbol(v, refusals) for v in casadi.vertsplit(s)])) for s in symbols))
        entries = [entry for part in plain(result).flat for entry in plain(part).flat]
        values = [entry.value if isinstance(entry, Symbol) else float(entry) for entry in entries]
    except Exception as error:
        reason = refusals[0] if refusals else str(error) if isinstance(error, Untraceable) else f"it raised {error!r}"
        raise _refusal(name, reason) from error
    if refusals or len(values) != (length or sizes[0]):
        raise _refusal(name, refusals[0] if refusals else f"it returns {len(values)} values, for {sizes[0]} states")
    traced = casadi.Function("traced", symbols, [casadi.SX(casadi.vertcat(*values))])
    _compare(name, function, traced, sizes)
    return traced


def _compare(name: str, function: Callable[..., Any], traced: Any, sizes: list[int]) -> None:
    """It may treat symbols and numbers differently, or give another answer each time."""
    rng = np.random.default_rng(0)
    for check in range(_CHECKS):
        scale = 0 if check == _CHECKS - 1 else 10.0 ** (check // 2 % 6 - 2)
        arguments = [scale * rng.uniform(-(check % 2), 1, size) for size in sizes]
        found = traced(*arguments).full().ravel()
        try:
            with warnings.catch_warnings(), np.errstate(all="ignore"):
                warnings.simplefilter("ignore")
                expected = np.asarray(function(*(a.copy() for a in arguments)), np.float64).ravel()
        except (ArithmeticError, ValueError, AssertionError):  # outside its domain
            continue
        known = np.isfinite(expected)
        # Far from where it is used, a function may be so ill-conditioned that rounding alone tells the two apart.
        nearby = (
            traced(*(a * (1 + _NUDGE * rng.standard_normal(a.shape)) for a in arguments)).full() for _ in range(3)
        )
        with np.errstate(all="ignore"):
            rounding = np.nan_to_num(np.max([np.abs(value.ravel() - found) for value in nearby], axis=0), nan=0)
            allowed = rounding + 1e-7 * np.abs(expected) + 1e-9 * np.abs(expected[known]).max(initial=1e-3)
            agrees = (np.abs(found - expected) <= allowed) | (np.isnan(found) & (scale > 10))
        if not agrees[known].all():
            raise _refusal(
                name, f"at x = {shown(arguments[0].round(3).tolist())} it gives other values than its trace does"
            )


def _refusal(name: str, reason: str) -> CannotTrace:
    message = f"compile=True cannot follow {name}: {reason}. Or leave compile out, and it runs in Python."
    return CannotTrace(message, reason)
