"""Takes the function of a limit or of a cost, for one problem."""

from __future__ import annotations

from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from .._base.arrays import Array, flag, shown
from .._base.indices import holds_at
from .._base.sizes import Sizes
from . import symbolic
from .functions import Function, check_callable, takes_parameters


class Setting(NamedTuple):
    """What such a function is checked against."""

    sizes: Sizes
    x: Array
    """A point at which it is likely to be defined."""
    u: Array
    p: Array


def bind(
    name: str, owner: Any, setting: Setting, role: int, stages: Any, size: int | None, jacobians: Any = None
) -> Function:
    """`owner` has the `function` and `states_only`. Without a `size`, a Python function is called to find that."""
    (N, nx, nu), count = setting.sizes, len(setting.p)
    alone = flag(f"{name}.states_only", owner.states_only)
    if jacobians is not None:
        check_callable(f"{name}.jacobians", jacobians, "lambda x, u: (by_x, by_u)")
    if symbolic.is_symbolic(owner.function):
        function = symbolic.from_casadi(name, owner.function, "x xp" if alone and count else "x xu xup")
        if function.nx != nx or function.nu not in (0, nu):
            raise ValueError(
                f"{name}.function takes {function.nx} states and {function.nu} inputs; the model has {nx} and {nu}."
            )
        if function.parameters not in (0, count):
            raise ValueError(f"{name}.function takes {function.parameters} parameters, but p has {count}.")
    else:
        check_callable(f"{name}.function", owner.function, "lambda x, u: x[0] * u[0]")
        takes = count * takes_parameters(owner.function, 2 - alone)
        arguments = [setting.x, *[setting.u] * (not alone), *[setting.p] * bool(takes)]
        size = size or _size(name, owner.function, arguments)
        function = Function(name, size, nx, nu * (not alone), owner.function, jacobians, parameters=takes)
    return replace(function, role=role, counted=counted(stages, N))


def counted(stages: tuple[int, ...] | None, horizon: int) -> Array | None:
    """As an mpc_function has it."""
    return None if stages is None else holds_at(stages, horizon).astype(np.float64)


def _size(name: str, function: Any, arguments: list[Array]) -> int:
    with np.errstate(all="ignore"):
        try:
            value = function(*(argument.copy() for argument in arguments))
        except (ArithmeticError, ValueError):  # outside its domain, as the reference of zero often is
            value = function(*(argument + np.linspace(0.5, 1, len(argument)) for argument in arguments))
    if not np.size(value) or value is None:
        raise ValueError(f"{name} returned {shown(value)}; expected one number or more.")
    return int(np.size(value))
