"""A discrete-time nonlinear model."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .._base import arrays, pickling
from .._base.arrays import Array, vector
from .._engine import core
from . import symbolic
from .functions import Function, check_callable

_BICYCLE_STATES = {"kinematic": 4, "dynamic": 6}


class Model:
    """The model x_next = step(x, u), for `NonlinearSolver`.

    Args:
        step: Any Python function of two arrays, (nx,) and (nu,). It should be smooth.
        nx, nu: The numbers of states and inputs.
        jacobians: A function of (x, u) that returns the derivatives of `step` by x and by u,
            as (nx, nx) and (nx, nu). Without it they are found by finite differences.
    """

    _function: Function
    _origin: dict[str, Any]  # what a pickle keeps

    def __init__(
        self,
        step: Callable[[Array, Array], ArrayLike],
        nx: int,
        nu: int,
        jacobians: Callable[[Array, Array], tuple[ArrayLike, ArrayLike]] | None = None,
    ) -> None:
        check_callable("step", step, "lambda x, u: x + u")
        if jacobians is not None:
            check_callable("jacobians", jacobians, "lambda x, u: (A, B)")
        nx, nu = arrays.integer("nx", nx, 1), arrays.integer("nu", nu, 1)
        self._function = Function("the model", nx, nx, nu, step, jacobians)
        self._origin = dict(step=step, nx=nx, nu=nu, jacobians=jacobians)

    @classmethod
    def from_ode(cls, rates: Callable[[Array, Array], ArrayLike], nx: int, nu: int, dt: float) -> Model:
        """The model of dx/dt = rates(x, u), by one step of RK4 with the input held for `dt`."""
        check_callable("rates", rates, "lambda x, u: u - x")
        nx, nu, dt = arrays.integer("nx", nx, 1), arrays.integer("nu", nu, 1), arrays.number("dt", dt)
        model = cls(_RungeKutta(Function("rates", nx, nx, nu, rates), dt), nx, nu)
        model._origin = dict(rates=rates, nx=nx, nu=nu, dt=dt)
        return model

    @classmethod
    def from_casadi(cls, function: Any) -> Model:
        """The model x_next = function(x, u) of a `casadi.Function`, compiled with its exact derivatives.

        The library is cached on disk. Without a C compiler the model is slower, and a `RuntimeWarning` says so.
        """
        compiled = symbolic.from_casadi("the model", function, (2,))
        if compiled.size != compiled.nx:
            raise ValueError(f"function takes {compiled.nx} states and returns {compiled.size}; expected as many.")
        return cls._of(compiled, casadi=function)

    @classmethod
    def _of(cls, function: Function, **origin: Any) -> Model:
        model = cls.__new__(cls)
        model._function, model._origin = function, origin
        return model

    @property
    def nx(self) -> int:
        """The number of states."""
        return self._function.nx

    @property
    def nu(self) -> int:
        """The number of inputs."""
        return self._function.nu

    def step(self, x: ArrayLike, u: ArrayLike) -> Array:
        """Return the next state."""
        value = np.empty(self.nx)
        core.Binding(self._function, -1).evaluate(self._argument(x, u), value, None)
        return value

    def linearize(self, x: ArrayLike, u: ArrayLike) -> tuple[Array, Array, Array]:
        """Return the A, B and c of x_next = A x + B u + c that hold near (x, u), as `Solver` takes them."""
        argument, value, jacobian = self._argument(x, u), np.empty(self.nx), np.empty((self.nx, self.nx + self.nu))
        core.Binding(self._function, -1).evaluate(argument, value, jacobian)
        if not (np.isfinite(value).all() and np.isfinite(jacobian).all()):
            raise ValueError("The model or its derivatives are not finite at this x and u; choose another point.")
        return jacobian[:, : self.nx].copy(), jacobian[:, self.nx :].copy(), value - jacobian @ argument

    def _argument(self, x: ArrayLike, u: ArrayLike) -> Array:
        return np.concatenate([vector("x", x, self.nx, "state"), vector("u", u, self.nu, "input")])

    def __repr__(self) -> str:
        return f"<tinympc.Model, nx={self.nx}, nu={self.nu}>"

    def __deepcopy__(self, memo: Any) -> Model:
        return self  # it never changes

    def __reduce__(self) -> Any:
        origin = {key: symbolic.serialised(value) if key == "casadi" else value for key, value in self._origin.items()}
        return pickling.reduce(self, ("_function", "_origin"), origin=origin)

    def __setstate__(self, state: dict[str, Any]) -> None:
        pickling.begin_restoring(self, state)
        origin = state["origin"]
        if "casadi" in origin:
            model = Model.from_casadi(symbolic.restored(origin["casadi"]))
        else:
            model = (bicycle if "kind" in origin else Model.from_ode if "rates" in origin else Model)(**origin)
        self._function, self._origin = model._function, model._origin


def bicycle(kind: str, parameters: list[float]) -> Model:
    """One of the models of bicycles.h."""
    nx, call = _BICYCLE_STATES[kind], f"mpc_{kind}_bicycle"
    address, table = core.bicycle_address(kind), np.array(parameters, np.float64)
    function = Function("the model", nx, nx, 2, address=address, table=table, source=lambda prefix, dtype: ("", call))
    return Model._of(function, kind=kind, parameters=parameters)


@dataclass(frozen=True)
class _RungeKutta:
    rates: Function
    dt: float

    def __call__(self, x: Array, u: Array) -> Array:
        """The user's function may write to its arguments, or return the same array each time."""
        slope = self.rates.value(x.copy(), u.copy())
        total = slope.copy()
        for time, weight in ((self.dt / 2, 2), (self.dt / 2, 2), (self.dt, 1)):
            slope = self.rates.value(x + time * slope, u.copy())
            total += weight * slope
        return x + self.dt / 6 * total
