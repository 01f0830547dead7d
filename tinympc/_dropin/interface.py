"""The class that scripts for the published package use."""

from __future__ import annotations

import os
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .._base import arrays
from .._base.arrays import Array, shown
from .._base.sizes import Sizes, check_sizes, model_sizes
from .._problem.fields import weight
from .._solver import Solver
from . import codegen, cost, layouts, limits
from .knots import KnotLoop
from .limits import Limits
from .settings import NAMES, Settings, check_settings, flag

_CONE_KEYS = ("Acu", "qcu", "cu", "Acx", "qcx", "cx")
_STIFFNESS = 1e3  # of a limit that gives way, as a multiple of the largest weight


class TinyMPC(KnotLoop):
    """The interface of the published tinympc 0.0.8, for existing scripts. For new code, use `Solver`.

    Call `setup` once, and then `set_x0` and `solve` in each time step.

    Args:
        exact: The default for the `exact` of `setup`.
    """

    def __init__(self, *, exact: bool = False) -> None:
        self.nx = self.nu = self.N = 0
        self.A = self.B = self.Q = self.R = self.fdyn = np.empty((0, 0))
        self.rho, self.verbose = 0.0, False
        self.settings: Settings | None = None
        self._exact = flag("exact", exact)

    def __repr__(self) -> str:
        return f"<TinyMPC: nx {self.nx}, nu {self.nu}, N {self.N}>" if self.N else "<TinyMPC, not set up>"

    def setup(
        self,
        A: ArrayLike,
        B: ArrayLike,
        Q: ArrayLike,
        R: ArrayLike,
        N: int,
        rho: float = 1.0,
        fdyn: ArrayLike | None = None,
        x_min: ArrayLike | None = None,
        x_max: ArrayLike | None = None,
        u_min: ArrayLike | None = None,
        u_max: ArrayLike | None = None,
        cone_constraints: dict[str, ArrayLike] | None = None,
        verbose: bool = False,
        *,
        exact: bool | None = None,
        **settings: Any,
    ) -> None:
        """State a new problem. The state and the references start at zero.

        Args:
            A, B, fdyn: The discrete-time model x_next = A x + B u + fdyn.
            Q, R: The weights. Only their diagonals count, unless `exact`.
            N: The number of knot points, which is one more than `Solver`'s horizon.
            rho: A number that is added to the weights, as in the published package, unless `exact`.
            x_min, x_max, u_min, u_max: As for `set_bound_constraints`.
            cone_constraints: The arguments of `set_cone_constraints`, by name.
            verbose: Whether to print the problem's sizes, and a line for each step that is not solved.
            exact: Whether to give the optimum for Q and R as written, with their Riccati solution as the terminal
                weight.
            **settings: As for `update_settings`.
        """
        sizes = Sizes(arrays.integer("N", N, 2) - 1, *model_sizes(A, B))
        check_sizes(sizes)
        steps, nx, nu = sizes
        A, B = layouts.matrix("A", A, nx, nx), layouts.matrix("B", B, nx, nu)
        Q = weight("Q", Q, nx, "one value for each state")
        R = weight("R", R, nu, "one value for each input")
        fdyn = arrays.vectors("fdyn", 0 if fdyn is None else fdyn, nx, None, "one value for each state")
        rho, verbose = arrays.number("rho", rho, zero=True), flag("verbose", verbose)
        exact = self._exact if exact is None else flag("exact", exact)

        given: Limits = {}
        if any(bound is not None for bound in (x_min, x_max, u_min, u_max)):
            given |= limits.bounds(sizes, x_min, x_max, u_min, u_max)
        if cone_constraints is not None:
            if not isinstance(cone_constraints, dict) or not set(cone_constraints) <= set(_CONE_KEYS):
                raise TypeError(f"cone_constraints is {shown(cone_constraints)}; expected a dict of {_CONE_KEYS}.")
            given |= limits.cones(sizes, *map(cone_constraints.get, _CONE_KEYS))
        chosen = Settings(**check_settings(settings) | _switches(given))

        weights = cost.exact_cost(Q, R) if exact else cost.published_cost(A, B, Q, R, rho, steps)
        in_use = _lessened(weights, rho, given, _switches(given))
        problem: dict[str, Any] = dict(A=A, B=B, Q=in_use.Q, R=in_use.R, horizon=steps, Qf=in_use.Qf, c=fdyn)
        keywords = limits.in_force(given, _switches(given))
        with self._exclusive():
            self._solver = Solver(**problem, **keywords)
            self._problem, self._limits, self._keywords, self.settings = problem, given, keywords, chosen
            self._relaxed: Solver | None = None
            self._relaxed_for: object = None
            chosen._owner = self.update_settings
            self._sizes, self._weights = sizes, weights
            self._use(in_use)
            self._x0, self._x_ref, self._u_ref = np.zeros(nx), np.zeros((steps, nx)), np.zeros((steps, nu))
        self.nx, self.nu, self.N, self.rho, self.verbose = nx, nu, steps + 1, rho, verbose
        self.A, self.B, self.Q, self.R, self.fdyn = A.copy(), B.copy(), Q.copy(), R.copy(), fdyn.T.copy()
        if verbose:
            kind = "the weights as written" if exact else f"rho = {rho:g} in the weights"
            print(f"Set up {nx} states and {nu} inputs over {N} knot points, with {kind}.")

    def update_settings(self, **kwargs: Any) -> None:
        """Change fields of `settings`.

        Args:
            **kwargs: The published package's settings. The `en_*` switches turn constraints off and on. The others are
                stored, but change no answer.
        """
        self._ready()
        self._change({}, check_settings(kwargs))

    def set_bound_constraints(
        self, x_min: ArrayLike | None, x_max: ArrayLike | None, u_min: ArrayLike | None, u_max: ArrayLike | None
    ) -> None:
        """Replace all four bounds, and switch them on. None or [] is no bound.

        Args:
            x_min, x_max: A scalar, (nx,), or (nx, N) with a column for each knot point.
            u_min, u_max: A scalar, (nu,), or (nu, N - 1) with a column for each step.
        """
        self._ready()
        self._change(limits.bounds(self._sizes, x_min, x_max, u_min, u_max), {})

    def set_linear_constraints(
        self, Alin_x: ArrayLike, blin_x: ArrayLike, Alin_u: ArrayLike, blin_u: ArrayLike
    ) -> None:
        """Replace the linear constraints, and switch them on.

        Args:
            Alin_x, blin_x: The constraint Alin_x x <= blin_x on the states. Both may be empty.
            Alin_u, blin_u: The constraint Alin_u u <= blin_u on the inputs. Both may be empty.
        """
        self._ready()
        self._change(limits.rows(self._sizes, "lin", Alin_x, blin_x, Alin_u, blin_u), {})

    def set_equality_constraints(
        self, Aeq_x: ArrayLike, beq_x: ArrayLike, Aeq_u: ArrayLike | None = None, beq_u: ArrayLike | None = None
    ) -> None:
        """Replace the linear constraints, inequalities included, with equalities.

        Args:
            Aeq_x, beq_x: The constraint Aeq_x x = beq_x on the states.
            Aeq_u, beq_u: The constraint Aeq_u u = beq_u on the inputs.
        """
        self._ready()
        self._change(limits.rows(self._sizes, "eq", Aeq_x, beq_x, Aeq_u, beq_u), {})

    def set_cone_constraints(
        self, Acu: ArrayLike, qcu: ArrayLike, cu: ArrayLike, Acx: ArrayLike, qcx: ArrayLike, cx: ArrayLike
    ) -> None:
        """Replace the cones. Each is |v[:-1]| <= slope * v[-1], where v is a run of inputs or of states.

        Args:
            Acu, qcu, cu: For each cone on the inputs: the index of its first entry, its dimension and its slope. All
                three may be empty.
            Acx, qcx, cx: The same for the cones on the states.
        """
        self._ready()
        self._change(limits.cones(self._sizes, Acu, qcu, cu, Acx, qcx, cx), {})

    def compute_cache_terms(self) -> cost.Terms:
        """Return K, P, (R + rho I + B'PB)^-1 and (A - BK)' of the regulator for Q + rho I and R + rho I."""
        self._ready()
        return cost.cache_terms(self.A, self.B, self.Q, self.R, self.rho)

    def compute_sensitivity_autograd(self) -> cost.Terms:
        """Return the derivatives in rho of what `compute_cache_terms` returns. It needs no autograd."""
        self._ready()
        return cost.sensitivities(self.A, self.B, self.Q, self.R, self.rho)

    def set_sensitivity_matrices(self, dK: ArrayLike, dP: ArrayLike, dC1: ArrayLike, dC2: ArrayLike) -> None:
        """Accept the matrices that the published package adapts rho with. They change no answer here.

        Args:
            dK, dP, dC1, dC2: What `compute_sensitivity_autograd` returns. Only their shapes are checked.
        """
        self._ready()
        _, nx, nu = self._sizes
        for name, value, *shape in (("dK", dK, nu, nx), ("dP", dP, nx, nx), ("dC1", dC1, nu, nu), ("dC2", dC2, nx, nx)):
            layouts.matrix(name, value, *shape)

    def codegen(self, codegen_folder: str | os.PathLike[str], verbose: bool = False) -> None:
        """Write this controller as C, and build the Python module `tinympcgen` from it in the same folder.

        Args:
            codegen_folder: Where to write. Nothing in it is deleted.
            verbose: Whether to print where the code went.

        Raises:
            FileExistsError: If it would have to replace a file that it did not write, or that has been edited.
            RuntimeError: If the module cannot be built, as without a C compiler.
        """
        solver, verbose = self._ready(), flag("verbose", verbose)
        assert self.settings is not None
        x_ref, u_ref = cost.exact_cost(self.Q, self.R).restated(self._x_ref, self._u_ref, self._cost)
        bounds = limits.knots(self._limits, self._sizes)
        work = (
            dict(Adyn=self.A, Bdyn=self.B, fdyn=self.fdyn, Xref=np.vstack([x_ref[0], x_ref]).T, Uref=u_ref.T) | bounds
        )
        work |= {name: np.diag(W)[:, None] for name, W in (("Q", self._weights.Q), ("R", self._weights.R))}
        script = codegen.Script(self._x0, self._cost, work, self.settings, self.rho)
        folder = codegen.write(codegen_folder, solver, self._relaxed_solver(), script)
        codegen.build_module(folder)
        if verbose:
            print(f"Wrote the controller to {folder}, and built tinympcgen there.")

    def codegen_with_sensitivity(
        self,
        codegen_folder: str | os.PathLike[str],
        dK: ArrayLike,
        dP: ArrayLike,
        dC1: ArrayLike,
        dC2: ArrayLike,
        verbose: bool = False,
    ) -> None:
        """Call `set_sensitivity_matrices`, and then `codegen`.

        Args:
            codegen_folder, verbose: As for `codegen`.
            dK, dP, dC1, dC2: As for `set_sensitivity_matrices`.
        """
        self.set_sensitivity_matrices(dK, dP, dC1, dC2)
        self.codegen(codegen_folder, verbose)

    def expand_ndarray(self, array_: Any, expected_rows: int, expected_cols: int, fallback: float) -> Array:
        """Return an array of the expected shape, as the published package's helper does.

        Args:
            array_: An array of that shape; a vector, which becomes every column; or None.
            expected_rows, expected_cols: The shape.
            fallback: The value of every entry, if the array is None.
        """
        return layouts.columns("array_", array_, expected_rows, expected_cols, fallback)

    def _change(self, given: Limits, settings: dict[str, Any]) -> None:
        """Take new limits and settings, or neither if `Solver` refuses them."""
        with self._exclusive():
            current = {name: getattr(self.settings, name) for name in NAMES}
            kept, chosen = self._limits | given, current | settings | _switches(given)
            if given or any(chosen[switch] != current[switch] for switch in kept):
                keywords, weights = limits.in_force(kept, chosen), _lessened(self._weights, self.rho, kept, chosen)
                if np.array_equal(weights.Q, self._cost.Q) and np.array_equal(weights.R, self._cost.R):
                    self._ready().update(**keywords)
                else:
                    x_ref, u_ref = weights.restated(self._x_ref, self._u_ref, self._cost)
                    changes = dict(Q=weights.Q, R=weights.R, Qf=weights.Qf)
                    self._ready().update(**keywords, **changes, x_ref=x_ref, u_ref=u_ref)
                    self._problem, self._x_ref, self._u_ref = self._problem | changes, x_ref, u_ref
                    self._use(weights)
                self._limits, self._keywords = kept, keywords
            for name, value in chosen.items():
                object.__setattr__(self.settings, name, value)

    def _use(self, weights: cost.Cost) -> None:
        self._cost, self._aim, self._x_scale, self._u_scale = weights, weights.aim, weights.x_scale, weights.u_scale

    def _checked_reference(self, name: str, value: Any, rows: int, count: int) -> Array:
        return layouts.columns(name, value, rows, count, 0.0)

    def _recover(self, result: dict[str, Any]) -> dict[str, Any]:
        """A failed step's last iterate may steer anywhere, so plan again with the limits on states giving way."""
        relaxed = self._relaxed_solver()
        if relaxed is not None:
            second = self._plan(relaxed)
            if second["status"] == "solved":
                result = second | {
                    "status": result["status"],
                    "iterations": result["iterations"] + second["iterations"],
                }
        if self.verbose:
            print(f'The step ended "{result["status"]}" after {result["iterations"]} iterations.')
        return result

    def _relaxed_solver(self) -> Solver | None:
        """It is made when first needed, as most scripts never need it."""
        if self._relaxed_for is not self._keywords:
            weights = (self._problem[name] for name in ("Q", "R", "Qf"))
            largest = max(weight.max() for weight in weights if weight is not None) or 1.0
            keywords = limits.relaxed(self._keywords, _STIFFNESS * largest, self._sizes.nx)
            self._relaxed = None if keywords is None else Solver(**self._problem, **keywords)
            self._relaxed_for = self._keywords
        if self._relaxed is not None:
            self._relaxed.update(x_ref=self._x_ref, u_ref=self._u_ref)
        return self._relaxed


def _lessened(weights: cost.Cost, rho: float, given: Limits, settings: dict[str, Any]) -> cost.Cost:
    """The published package's penalty on cones, and that on half-spaces, each take rho off the weights that it has."""
    kinds = ([f"en_{signal}_{kind}" for kind in ("soc", "linear")] for signal in ("state", "input"))
    return weights.lessened(*(rho * sum(bool(given.get(k) and settings[k]) for k in switches) for switches in kinds))


def _switches(given: Limits) -> dict[str, int]:
    """Limits switch themselves on as they are given, whatever the settings said."""
    return {switch: int(bool(limit)) for switch, limit in given.items()}
