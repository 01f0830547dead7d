"""A discrete-time nonlinear model."""

from __future__ import annotations

from collections.abc import Callable, Iterable
from dataclasses import replace
from typing import Any, Literal, overload

import numpy as np
from numpy.typing import ArrayLike

from .._base import arrays, pickling
from .._base.arrays import Array, shown, vector
from .._base.indices import check_angles
from .._engine import core
from . import symbolic
from .functions import Function, Ode, Source, check_callable
from .parameters import by_parameters

_BICYCLE_STATES = {"kinematic": 4, "dynamic": 6}
_SCHEMES = {"auto": "ANY_SCHEME", "rk4": "RK4", "radau": "RADAU"}
_MOST_SUBSTEPS = 10_000


class Model:
    """A nonlinear discrete-time model x_next = step(x, u), for `NonlinearSolver` and `Estimator`.

    Args:
        step: A smooth Python function of two arrays, (nx,) and (nu,); and of a third, p, if there are `parameters`.
        nx, nu: The numbers of states and of inputs.
        jacobians: A function of the same arguments that returns the derivatives of `step` with respect to x and u, as
            (nx, nx) and (nx, nu). By default they are found by finite differences.
        parameters: The length of p. The solver is given its values, which may change at any time.
        angles: The indices of the states whose error from `x_ref` is taken modulo 2 pi. Their measured values may wrap
            too.
        compile: Whether to trace `step` into C, with exact derivatives. It must then use NumPy alone, and the globals
            and attributes that it reads are fixed. This needs CasADi.
    """

    _function: Function
    _angles: tuple[int, ...]
    _origin: dict[str, Any]  # what a pickle keeps

    def __init__(
        self,
        step: Callable[..., ArrayLike],
        nx: int,
        nu: int,
        jacobians: Callable[..., tuple[ArrayLike, ArrayLike]] | None = None,
        *,
        parameters: int = 0,
        angles: Iterable[int] = (),
        compile: bool = False,
    ) -> None:
        check_callable("step", step, "lambda x, u: x + u")
        if jacobians is not None:
            check_callable("jacobians", jacobians, "lambda x, u: (A, B)")
        sizes = _sizes(nx, nu, parameters)
        if arrays.flag("compile", compile):
            traced = _traced("step", step, sizes)
            self._become(symbolic.from_casadi("the model", traced, "xu xup"), angles, casadi=traced)
        else:
            function = Function("the model", sizes["nx"], call=step, jacobians=jacobians, **sizes)
            self._become(function, angles, step=step, jacobians=jacobians, **sizes)

    @classmethod
    def from_ode(
        cls,
        rates: Callable[..., ArrayLike],
        nx: int,
        nu: int,
        dt: float,
        *,
        parameters: int = 0,
        angles: Iterable[int] = (),
        compile: bool = False,
        integrator: Literal["auto", "rk4", "radau"] = "auto",
        substeps: int | None = None,
    ) -> Model:
        """Return the model of dx/dt = rates(x, u), with the input held for each time step.

        Args:
            rates: A Python function or a `casadi.Function`. It is also given p, if there are `parameters`.
            nx, nu, parameters, angles, compile: As for `Model`.
            dt: The time step.
            integrator: "rk4"; "radau", which is implicit, for stiff plants; or "auto", which takes RK4 where that is
                stable and Radau elsewhere. It decides anew for each stage of each solve, while "rk4" checks nothing.
            substeps: How many integration steps make up `dt`. By default "rk4" takes one. The others double the number,
                up to 256, until the error is within 0.3% of how far each state moves.
        """
        check_callable("rates", rates, "lambda x, u: u - x")
        sizes, dt = _sizes(nx, nu, parameters), arrays.number("dt", dt)
        if not isinstance(integrator, str) or integrator not in _SCHEMES:
            raise ValueError(f'integrator is {shown(integrator)}; expected "auto", "rk4" or "radau".')
        if substeps is not None and arrays.integer("substeps", substeps, 1) > _MOST_SUBSTEPS:
            raise ValueError(f'substeps is {substeps}; give at most {_MOST_SUBSTEPS}, and "radau" for a stiff plant.')
        if arrays.flag("compile", compile) and not symbolic.is_symbolic(rates):
            rates = _traced("rates", rates, sizes)
        function = Function("rates", sizes["nx"], call=rates, **sizes)
        if symbolic.is_symbolic(rates):
            function = symbolic.from_casadi("rates", rates, "xu xup", curves=False)
            found = (function.nx, function.nu, function.size, function.parameters)
            if found != (nx, nu, nx, parameters or function.parameters):
                raise ValueError(
                    "rates takes {} states and {} inputs, returns {} and has {} parameters; ".format(*found)
                    + f"expected {nx}, {nu}, {nx} and {parameters}."
                )
        function = replace(function, ode=Ode(dt, core.constant(_SCHEMES[integrator]), int(substeps or 0)))
        return cls.__new__(cls)._become(
            function, angles, rates=rates, dt=dt, integrator=integrator, substeps=substeps, **sizes
        )

    @classmethod
    def from_casadi(cls, function: Any, *, angles: Iterable[int] = ()) -> Model:
        """Return the model of a `casadi.Function`, compiled with its exact derivatives.

        The compiled library is cached on disk. Without a C compiler the model is slower, and a `RuntimeWarning` says
        so.

        Args:
            function: x_next = function(x, u) or function(x, u, p). It may hold lookup tables and nested calls.
            angles: As for `Model`.
        """
        compiled = symbolic.from_casadi("the model", function, "xu xup")
        if compiled.size != compiled.nx:
            raise ValueError(f"function takes {compiled.nx} states and returns {compiled.size}; expected as many.")
        return cls.__new__(cls)._become(compiled, angles, casadi=function)

    def _become(self, function: Function, angles: Any, **origin: Any) -> Model:
        self._angles = check_angles(angles, function.nx)
        self._function, self._origin = function, origin | {"angles": self._angles}
        return self

    @property
    def nx(self) -> int:
        """The number of states."""
        return self._function.nx

    @property
    def nu(self) -> int:
        """The number of inputs."""
        return self._function.nu

    @property
    def parameters(self) -> int:
        """The length of p."""
        return self._function.parameters

    def step(self, x: ArrayLike, u: ArrayLike, p: ArrayLike | None = None) -> Array:
        """Return the next state.

        Args:
            x, u: The state and the input.
            p: The parameters, if the model has any.
        """
        value = np.empty(self.nx)
        core.Binding(self._function).evaluate(self._argument(x, u, p), value, None)
        return value

    @overload
    def linearize(
        self, x: ArrayLike, u: ArrayLike, p: ArrayLike | None = None, *, by_p: Literal[False] = False
    ) -> tuple[Array, Array, Array]: ...

    @overload
    def linearize(
        self, x: ArrayLike, u: ArrayLike, p: ArrayLike | None = None, *, by_p: Literal[True]
    ) -> tuple[Array, Array, Array, Array]: ...

    def linearize(
        self, x: ArrayLike, u: ArrayLike, p: ArrayLike | None = None, *, by_p: bool = False
    ) -> tuple[Array, ...]:
        """Return the (A, B, c) of x_next = A x + B u + c that approximate the model near a point, for `Solver`.

        Args:
            x, u: The state and the input to linearise about.
            p: The parameters, if the model has any.
            by_p: Whether to return a fourth array: the derivative of x_next with respect to p, (nx, parameters).
        """
        argument, nx, width = self._argument(x, u, p), self.nx, self.nx + self.nu
        value, jacobian = _differentiated(self._function, argument)
        results = jacobian[:, :nx].copy(), jacobian[:, nx:].copy(), value - jacobian @ argument[:width]
        if not arrays.flag("by_p", by_p):
            return results
        if not self.parameters:
            return *results, np.zeros((nx, 0))
        function = by_parameters(self._function, self._symbolic, tuple(range(self.parameters)), self.nu)
        return *results, _differentiated(function, np.r_[argument[:nx], argument[width:], argument[nx:]])[1][:, nx:]

    @property
    def _symbolic(self) -> Any:
        """The casadi.Function that it is compiled from, or None."""
        return next(filter(symbolic.is_symbolic, self._origin.values()), None)

    def _argument(self, x: ArrayLike, u: ArrayLike, p: ArrayLike | None) -> Array:
        if p is None and self.parameters:
            raise TypeError(f"p is missing; give the model's {self.parameters} parameters.")
        values = np.zeros(0) if p is None else vector("p", p, self.parameters, "parameter")
        return np.concatenate([vector("x", x, self.nx, "state"), vector("u", u, self.nu, "input"), values])

    def __repr__(self) -> str:
        return f"<tinympc.Model, nx={self.nx}, nu={self.nu}{f', parameters={self.parameters}' * bool(self.parameters)}>"

    def __deepcopy__(self, memo: Any) -> Model:
        return self  # it never changes

    def __reduce__(self) -> Any:
        origin = {key: symbolic.serialised(v) if symbolic.is_symbolic(v) else v for key, v in self._origin.items()}
        return pickling.reduce(self, ("_function", "_angles", "_origin"), origin=origin)

    def __setstate__(self, state: dict[str, Any]) -> None:
        pickling.begin_restoring(self, state)
        origin = dict(state["origin"])
        for key in ("casadi", "rates"):
            if isinstance(origin.get(key), str):
                origin[key] = symbolic.restored(origin[key])
        if "casadi" in origin:
            model = Model.from_casadi(origin.pop("casadi"), **origin)
        else:
            model = (bicycle if "kind" in origin else Model.from_ode if "rates" in origin else Model)(**origin)
        self._function, self._angles, self._origin = model._function, model._angles, model._origin


def _differentiated(function: Function, argument: Array) -> tuple[Array, Array]:
    value, jacobian = np.empty(function.size), np.empty((function.size, function.nx + function.nu))
    core.Binding(function).evaluate(argument, value, jacobian)
    if not (np.isfinite(value).all() and np.isfinite(jacobian).all()):
        raise ValueError("The model or its derivatives are not finite at this x and u; choose another point.")
    return value, jacobian


def _sizes(nx: Any, nu: Any, parameters: Any) -> dict[str, Any]:
    least = dict(nx=(nx, 1), nu=(nu, 1), parameters=(parameters, 0))
    return {name: arrays.integer(name, *given) for name, given in least.items()}


def _traced(name: str, function: Callable[..., Any], sizes: dict[str, int]) -> Any:
    from .tracing import trace  # here, as few models need it

    return trace(name, function, [size for size in sizes.values() if size])


def bicycle(kind: str, parameters: list[float], angles: Any = ()) -> Model:
    """One of the models of bicycles.h."""
    nx, call = _BICYCLE_STATES[kind], f"mpc_{kind}_bicycle"
    address, table = core.bicycle_address(kind), np.array(parameters, np.float64)
    names = ("dt", "wheelbase") if kind == "kinematic" else ("dt", "mass", "inertia", "lf", "lr", "kf", "kr")
    function = Function(
        "the model", nx, nx, 2, address=address, table=table, constants=names, source=lambda *_: Source("", call, 2)
    )
    return Model.__new__(Model)._become(function, angles, kind=kind, parameters=parameters)
