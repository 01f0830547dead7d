"""The functions that the planner calls, in Python or in C."""

from __future__ import annotations

import inspect
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from .._base.arrays import Array, shown
from .._engine.core import constant

MODEL, LIMIT, RESIDUAL, COST = map(constant, ("MODEL", "CONSTRAINT", "RESIDUAL", "COST"))


class Ode(NamedTuple):
    """How to step a model whose function gives the rates."""

    dt: float
    scheme: int
    substeps: int
    """Zero for as many as it needs."""


class Source(NamedTuple):
    """A function as firmware has it."""

    code: str
    call: str
    """The name of its mpc_call."""
    derivatives: int


@dataclass(frozen=True, eq=False)
class Function:
    """`size` values of (x, u), or of x alone if `nu` is 0; and of p, if it has `parameters`. As an mpc_function."""

    name: str
    """For messages."""
    size: int
    nx: int
    nu: int
    call: Callable[..., Any] | None = None
    jacobians: Callable[..., Any] | None = None
    address: int | None = None
    """Of an mpc_call, which is used in place of `call`. Zero stands for a distance."""
    table: Array = field(default_factory=lambda: np.zeros(0))
    """Its context."""
    constants: tuple[str, ...] = ()
    """The names of the table's entries, if firmware may set them."""
    source: Callable[[str, str, bool], Source] | None = None
    """For firmware: from a prefix for its names, a dtype, and whether it is to be small."""

    compiled_derivatives: int = 2
    """How many the call at that address knows."""
    parameters: int = 0
    role: int = MODEL
    row: int = 0
    counted: Array | None = None
    weight: Array | None = None
    target: Array | None = None
    ode: Ode | None = None

    @property
    def differentiates(self) -> int:
        """How many of its derivatives it knows."""
        own = self.compiled_derivatives if self.address is not None else int(self.jacobians is not None)
        return min(own, 1) if self.ode else own

    def value(self, *arguments: Array) -> Array:
        """The result of `call`, checked."""
        assert self.call is not None
        return _returned(self.name, self.call(*arguments), (self.size,))

    def jacobian(self, *arguments: Array) -> Array:
        """The results of `jacobians`, checked and side by side."""
        assert self.jacobians is not None
        name, result = f"The jacobians of {self.name}", self.jacobians(*arguments)
        if not self.nu:
            return _returned(name, result, (self.size, self.nx))
        if not isinstance(result, tuple | list) or len(result) != 2:
            raise TypeError(f"{name} returned {shown(result)}; expected a pair: the derivatives by x and by u.")
        by_x, by_u = _returned(name, result[0], (self.size, self.nx)), _returned(name, result[1], (self.size, self.nu))
        return np.concatenate([by_x, by_u], axis=1)


def _returned(name: str, value: Any, shape: tuple[int, ...]) -> Array:
    """A contiguous array of doubles. Axes of length 1 may be missing or extra."""
    try:
        array = np.asarray(value)
    except ValueError:
        array = np.asarray(None)
    if array.dtype.kind not in "biuf":
        raise TypeError(f"{name} returned {shown(value)}; expected real numbers, in an array of shape {shape}.")
    if array.shape != shape and array.squeeze().shape != tuple(size for size in shape if size > 1):
        raise ValueError(f"{name} returned an array of shape {array.shape}; expected {shape}.")
    return np.ascontiguousarray(array, np.float64).reshape(shape)


def check_callable(name: str, value: Any, example: str) -> None:
    """Refuse what is no function."""
    if not callable(value):
        raise TypeError(f"{name} is {shown(value)}; expected a function, such as {example}.")


def takes_parameters(function: Callable[..., Any], others: int) -> bool:
    """Whether it has one more argument than these: one without a default, or one that is called p."""
    try:
        arguments = [a for a in inspect.signature(function).parameters.values() if a.kind <= a.POSITIONAL_OR_KEYWORD]
    except (TypeError, ValueError):
        return False
    return len(arguments) > others and (
        arguments[others].default is inspect.Parameter.empty or arguments[others].name == "p"
    )
