"""An estimator's model and sensors, as functions that the core can call."""

from __future__ import annotations

import warnings
from typing import Any, NamedTuple

import numpy as np

from .._base import arrays
from .._base.arrays import Array, shown
from .._base.sizes import model_sizes
from .._engine import core
from .._nonlinear import Model, symbolic
from .._nonlinear.functions import Function, Source, takes_parameters
from .._nonlinear.parameters import by_parameters


class Equation(NamedTuple):
    """f or h."""

    function: Function
    stated: Any
    """As a pickle keeps it: a `Model`, matrices, a Python function or a `casadi.Function`."""
    symbolic: Any = None
    """The `casadi.Function` that it is compiled from."""
    linear: bool = False
    obstacle: str = "it is evaluated in Python"
    """Why it is not compiled, if it is not."""

    def by_z(self, estimated: list[int], nu: int) -> tuple[Function, bool]:
        """With a Jacobian by x and by these parameters; and whether it had to be restated for that."""
        if not estimated or not self.function.parameters:
            return self.function, False
        return by_parameters(self.function, self.symbolic, tuple(estimated), nu), True

    def __call__(self, *arguments: Array) -> Array:
        """Its value at x, at u if it is the model, and at p."""
        value = np.empty(self.function.size)
        core.Binding(self.function).evaluate(np.concatenate(arguments), value, None)
        return value


def check_model(model: Any) -> Equation:
    """A `Model`, or a discrete (A, B)."""
    if isinstance(model, Model):
        return Equation(model._function, model, model._symbolic)
    if not isinstance(model, tuple | list) or len(model) != 2:
        raise TypeError(f"model is {shown(model)}; expected a tinympc.Model, or the pair (A, B) of a discrete one.")
    try:
        nx, nu = model_sizes(*model)
    except (ValueError, TypeError) as error:
        raise type(error)(f"model is no pair (A, B): {error}") from None
    A, B = arrays.real("A", model[0]), arrays.real("B", model[1])
    if A.size != nx * nx or B.size != nx * nu:
        raise ValueError("model has an A or a B for each of several stages; expected one. A Model can vary, through p.")
    A, B = A.reshape(nx, nx), B.reshape(nx, nu)
    return Equation(_linear("model", np.hstack([A, B]), nx), (A, B), linear=True)


def check_measure(measure: Any, model: Equation, x: Array, p: Array) -> Equation:
    """A matrix, or a function that is defined at this x and p."""
    nx = len(x)
    if symbolic.is_symbolic(measure):
        function = symbolic.from_casadi("measure", measure, "x xp", curves=False)
        if function.nx != nx:
            raise ValueError(f"measure takes {function.nx} states; the model has {nx}.")
        return Equation(function, measure, measure)
    if callable(measure):
        return _from_python(measure, model, x, p)
    C = arrays.real("measure", measure)
    C = C.reshape(1, nx) if C.ndim < 2 and C.size == nx else C
    if C.ndim != 2 or C.shape[1] != nx or not len(C):
        raise ValueError(f"measure has shape {C.shape}; expected a matrix (readings, {nx}), or a function of x.")
    return Equation(_linear("measure", C, nx), C, linear=True)


def _linear(name: str, M: Array, nx: int) -> Function:
    (rows, columns), source = M.shape, Source("", "mhe_linear", 1)
    table, address = np.r_[rows, nx, columns - nx, M.ravel()], core.linear_address()
    return Function(
        name, rows, nx, columns - nx, address=address, table=table, source=lambda *_: source, compiled_derivatives=1
    )


def _from_python(measure: Any, model: Equation, x: Array, p: Array) -> Equation:
    """It is traced if the model runs in C. If that fails it stays in Python."""
    takes_p = takes_parameters(measure, 1)
    if takes_p and not len(p):
        raise ValueError("p is missing; give the parameters that measure takes.")
    arguments = [x, p][: 1 + takes_p]
    with np.errstate(all="ignore"):
        value = measure(*(argument.copy() for argument in arguments))
    if value is None or not np.size(value):
        raise ValueError(f"measure returned {shown(value)}; expected one reading or more.")
    function = Function("measure", int(np.size(value)), len(x), 0, measure, parameters=len(p) * takes_p)
    if model.function.source is None:
        return Equation(function, measure)

    from .._nonlinear.tracing import CannotTrace, trace  # here, as few estimators need it

    try:
        traced = trace("measure", measure, list(map(len, arguments)), function.size)
    except CannotTrace as error:
        if model.symbolic is not None:
            message = f"measure will be evaluated through Python, which is many times slower, because {error.reason}."
            warnings.warn(message, RuntimeWarning, stacklevel=5)
        return Equation(function, measure, obstacle=f"it could not be traced: {error.reason}")
    return check_measure(traced, model, x, p)
