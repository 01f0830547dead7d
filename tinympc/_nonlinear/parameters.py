"""A function restated so that its Jacobian is by some of its parameters, in place of its inputs."""

from __future__ import annotations

import functools
from dataclasses import replace
from importlib import import_module
from typing import Any

import numpy as np

from .._base.arrays import Array
from . import symbolic
from .functions import Function


@functools.lru_cache(64)
def by_parameters(function: Function, source: Any, chosen: tuple[int, ...], nu: int) -> Function:
    """As a function of (x, q, (u, p)), where q stands for the `chosen` entries of p, and u has `nu` entries.

    `source` is the `casadi.Function` that it was compiled from, or None.
    """
    count, places = function.parameters, list(chosen)

    def arguments(x: Any, u: Any, p: Any) -> list[Any]:
        return [x, *[u] * bool(function.nu), p]

    if source is not None:
        casadi = import_module("casadi")
        x, q, known = (casadi.MX.sym(*symbol) for symbol in (("x", function.nx), ("q", len(chosen)), ("k", nu + count)))
        p = casadi.vertcat(*(q[places.index(i)] if i in places else known[nu + i] for i in range(count)))
        restated = casadi.Function(source.name(), [x, q, known], [source(*arguments(x, known[:nu], p))])
        return replace(symbolic.from_casadi(function.name, restated, "xup", curves=False), ode=function.ode)

    def unpacked(x: Array, q: Array, known: Array) -> list[Array]:
        known[nu:][places] = q
        return arguments(x, known[:nu], known[nu:])

    def call(*given: Array) -> Array:
        return function.value(*unpacked(*given))

    def jacobians(*given: Array) -> tuple[Array, Array]:
        """Differences stand in for the NaNs."""
        return function.jacobian(*unpacked(*given))[:, : function.nx], np.full((function.size, len(chosen)), np.nan)

    own = jacobians if function.jacobians else None
    return replace(function, nu=len(chosen), parameters=nu + count, call=call, jacobians=own)
