"""Turns a CasADi function into one that the planner can call, with its exact derivatives."""

from __future__ import annotations

import contextlib
import functools
import os
import sys
import warnings
from dataclasses import replace
from importlib import import_module
from typing import Any

import numpy as np

from .._base.arrays import shown
from .._base.progress import compiling_bar
from . import writing
from .compiling import CannotCompile, address_of
from .functions import Function, Source
from .scalar_code import is_scalar

_LARGEST_CURVED = 12_000  # instructions of a Jacobian, past which a Hessian takes longer to compile than it saves
_LARGEST_QUIET = 100_000  # instructions times columns, past which it shows progress from the start


def is_symbolic(value: Any) -> bool:
    """Whether it is a CasADi function. Whoever has one has imported CasADi."""
    return isinstance(value, getattr(sys.modules.get("casadi"), "Function", ()))


def serialised(function: Any) -> str:
    """Text that `restored` reads."""
    return str(function.serialize())


def restored(text: str) -> Any:
    """The CasADi function that `serialised` wrote."""
    try:
        casadi = import_module("casadi")
    except ImportError as error:
        raise ValueError(
            'This pickle has a compiled function, which needs CasADi; install "tinympc[casadi]".'
        ) from error
    try:
        return casadi.Function.deserialize(text)
    except (RuntimeError, MemoryError) as error:
        raise ValueError(
            f"This pickle has a function that CasADi {casadi.__version__} cannot read. A newer CasADi may have "
            "written it, so upgrade casadi; or else the pickle is damaged."
        ) from error


def from_casadi(name: str, function: Any, arguments: str, curves: bool = True) -> Function:
    """`function` compiled, if it can be. It may have any of these arguments, as in "xu xup".

    It gets second derivatives only if its caller `curves`.
    """
    if not is_symbolic(function):
        raise TypeError(f'{name} is {shown(function)}; expected a casadi.Function("f", [x, u], [result]).')
    letters = next((letters for letters in arguments.split() if len(letters) == function.n_in()), None)
    if letters is None or function.n_out() != 1:
        raise ValueError(
            f"{name} has {function.n_in()} inputs and {function.n_out()} outputs; expected the inputs "
            f"{' or '.join('(' + ', '.join(letters) + ')' for letters in arguments.split())}, and one output."
        )
    shapes = [*map(function.size_in, range(function.n_in())), function.size_out(0)]
    if any(min(shape) != 1 for shape in shapes):
        raise ValueError(f"{name} has inputs and an output of shapes {shapes}; expected vectors, none of them empty.")
    compiled, problem = _compiled(_Same(function), letters, curves, os.environ.get("CC"))
    if problem:
        message = f"{name} will be evaluated through Python, which is many times slower, because {problem}."
        warnings.warn(message, RuntimeWarning, stacklevel=3)
    return replace(compiled, name=name)


class _Same:
    """A function as a key. A control loop may restate its constraints at each step."""

    def __init__(self, function: Any) -> None:
        self.function = function

    def __hash__(self) -> int:
        return hash(self.function)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, _Same) and hash(other) == hash(self)


@functools.lru_cache(64)
def _compiled(key: _Same, letters: str, curves: bool, compiler: str | None) -> tuple[Function, str | None]:
    """Also returns why it is not compiled, if it is not."""
    casadi, function = import_module("casadi"), key.function
    given = [casadi.MX.sym(letter, function.numel_in(i)) for i, letter in enumerate(letters)]
    value = casadi.Function("value", given, [casadi.densify(casadi.vec(function(*given)))])
    with contextlib.suppress(RuntimeError):  # tables and solvers have no scalar form
        value = value.expand("value", {"cse": True})
    nx, nu, count = (value.numel_in(letters.index(letter)) if letter in letters else 0 for letter in "xup")

    with compiling_bar(function.name(), value.n_instructions() * (nx + nu) > _LARGEST_QUIET) as bar:
        family = [value, _differentiated(value, letters, "slopes")]
        if curves and family[1].n_instructions() < _LARGEST_CURVED:
            with contextlib.suppress(RuntimeError):  # nor need they have second derivatives
                family.append(_differentiated(value, letters, "curved"))

        def jacobians(*arguments: Any) -> Any:
            jacobian = family[1](*arguments)[1].full().T
            return np.hsplit(jacobian, [nx]) if nu else jacobian

        slow = Function("", value.numel_out(0), nx, nu, lambda *v: value(*v).full(), jacobians, parameters=count)
        for kept in dict.fromkeys((len(family), 2)):
            members = writing.Family(family[:kept], letters)
            slow = replace(slow, source=functools.partial(_source, members), compiled_derivatives=kept - 1)
            try:
                return replace(
                    slow, address=address_of(writing.for_library(members, "tinympc"), "tinympc_call", bar)
                ), None
            except CannotCompile as error:
                problem = str(error)
    return slow, problem


def _differentiated(function: Any, letters: str, name: str) -> Any:
    """The value, with its "slopes"; or "curved", with the Hessian of its weighted sum too; or "along" a direction."""
    casadi = import_module("casadi")
    kind = casadi.SX if function.is_a("SXFunction") else casadi.MX
    given = [kind.sym(letter, function.numel_in(i)) for i, letter in enumerate(letters)]
    value, columns = function(*given), casadi.vertcat(*given[: 1 + ("u" in letters)])
    weights = kind.sym("weights", (columns if name == "along" else value).numel())
    results = [value, casadi.jtimes(value, columns, weights) if name == "along" else casadi.jacobian(value, columns).T]
    if name == "curved":
        results.append(casadi.hessian(casadi.dot(weights, value), columns)[0])
    return casadi.Function(name, given + [weights] * (name != "slopes"), results, {"cse": kind is casadi.SX})


def _source(family: writing.Family, prefix: str, dtype: str, small: bool) -> Source:
    """A `small` one has no Hessian, and finds its Jacobian a column at a time if that takes far less code."""
    if small:
        value, slopes, *_ = family.members
        along = _differentiated(value, family.letters, "along") if is_scalar(value) else slopes
        by_columns = 3 * along.n_instructions() < 2 * slopes.n_instructions()
        family = writing.Family([value, along if by_columns else slopes], family.letters, by_columns)
    return Source(writing.for_firmware(family, prefix, dtype), f"{prefix}_call", len(family.members) - 1)
