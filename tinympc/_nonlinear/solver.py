"""The nonlinear MPC solver."""

from __future__ import annotations

import os
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import asdict, replace
from typing import Any, Literal, cast

import numpy as np
from numpy.typing import ArrayLike, DTypeLike

from .._base import arrays, pickling
from .._base.arrays import Array
from .._base.labels import all_by_name, by_name
from .._base.names import check_names, described
from .._base.sizes import Sizes, check_sizes
from .._engine.core import Planner, PlannerLoop
from .._firmware import GeneratedCode, Interface, Memory, generate
from .._problem.arguments import Stated
from .._problem.batch import check_starts
from .._solution import Solution, SolveError, Status
from . import firmware, tables
from .batch import PlannerBatch
from .costs import Term
from .explanation import explain
from .limits import Limit
from .model import Model
from .options import Options, check_options
from .planning import changed_planner, new_planner
from .problem import OWN, check_model, restate


class NonlinearSolver(PlannerLoop):
    """Nonlinear model-predictive control: the cost and constraints of `Solver`, with x_{k+1} = model.step(x_k, u_k).

    "solved" means a local optimum that obeys the model and the constraints to the tolerance. "infeasible" means that no
    feasible plan was found from several guesses. Each solve starts from the last plan, shifted by one stage if x0 has
    changed.

    Args:
        model: A `Model`.
        Q, R, horizon, R_du, x_ref, u_ref, u_prev, q, r: As for `Solver`.
        x_min, x_max, x_soft, x_price, u_min, u_max, du_min, du_max: As for `Solver`.
        Qf: The terminal weight, by default the last stage's Q.
        constraints: `Linear`, `Obstacle` and `Nonlinear` constraints; and `Cone` and `Ball` on listed states or inputs.
            A cone must be hard.
        costs: Further cost terms: `Residual`, `Cost` and `Output`.
        p: The parameters of the model and of the other functions: a vector, or N rows of which row k is for u_k and
            x_{k+1}.
        method: "sqp", by multiple shooting; or "al-ilqr", "penalty-ilqr" or "alm", by single shooting.
        tol: The tolerance, relative to the plan's own scale. By default 1e-6, or 1e-4 for "penalty-ilqr"; and looser in
            float32.
        max_iter: The cap on the method's iterations. By default 1,000 for "sqp", 3,000 for iLQR and 10,000 for "alm".
            With "sqp", 1 is the real-time iteration.
        regularization: What is damped after an iteration fails: the Hessian in the "inputs", or the "cost-to-go".
        seed: The seed of the random guesses in cold starts and restarts, which makes solves repeatable.
        dtype, relax, time_limit, names: As for `Solver`.

    Raises:
        ValueError, TypeError: For a bad argument, which the message names.
    """

    _workspace: Planner
    _sizes: Sizes
    _options: Options
    _explain = staticmethod(explain)

    def __init__(
        self,
        model: Model,
        Q: ArrayLike,
        R: ArrayLike,
        horizon: int,
        *,
        Qf: ArrayLike | None = None,
        R_du: ArrayLike | None = None,
        x_ref: ArrayLike | None = None,
        u_ref: ArrayLike | None = None,
        u_prev: ArrayLike | None = None,
        x_min: ArrayLike | None = None,
        x_max: ArrayLike | None = None,
        x_soft: ArrayLike | None = None,
        u_min: ArrayLike | None = None,
        u_max: ArrayLike | None = None,
        du_min: ArrayLike | None = None,
        du_max: ArrayLike | None = None,
        constraints: Iterable[Limit] = (),
        method: Literal["sqp", "al-ilqr", "penalty-ilqr", "alm"] = "sqp",
        dtype: DTypeLike = np.float64,
        tol: float | None = None,
        max_iter: int | None = None,
        regularization: Literal["inputs", "cost-to-go"] = "inputs",
        seed: int = 0,
        relax: bool = False,
        time_limit: float | None = None,
        names: Mapping[str, Sequence[str]] | None = None,
        p: ArrayLike | None = None,
        q: ArrayLike | None = None,
        r: ArrayLike | None = None,
        costs: Iterable[Term] = (),
        x_price: ArrayLike | None = None,
    ) -> None:
        if self._workspace is not None:
            raise TypeError("This solver is initialised already; call update, or make a new NonlinearSolver.")
        self._options = check_options(method, dtype, tol, max_iter, regularization, seed, relax, time_limit)
        self._sizes = Sizes(arrays.integer("horizon", horizon, 1), check_model(model).nx, model.nu)
        check_sizes(self._sizes)
        self._options = replace(self._options, names=check_names(names, dict(x=model.nx, u=model.nu)))
        given = dict(
            model=model, Q=Q, R=R, Qf=Qf, R_du=R_du, x_ref=x_ref, u_ref=u_ref, u_prev=u_prev, constraints=constraints,
            x_min=x_min, x_max=x_max, x_soft=x_soft, u_min=u_min, u_max=u_max, du_min=du_min, du_max=du_max,
            p=p, q=q, r=r, costs=costs, x_price=x_price,
        )  # fmt: skip
        stated = restate({}, all_by_name(given, self._options.names), self._sizes)
        self._adopt(stated, new_planner(stated, self._sizes, self._options))

    @property
    def model(self) -> Model:
        """The model. `update(model=...)` replaces it."""
        return cast(Model, self._own["model"])

    @property
    def status(self) -> Status | None:
        """How the last `step` or `solve` ended, or None before the first."""
        return self._status

    def solve_batch(self, x0s: ArrayLike, **each: ArrayLike) -> Solution:
        """Solve from many states, each without a warm start. Compiled models run in parallel.

        Args:
            x0s: The states, (count, nx).
            **each: Arrays that differ among the problems, each with a leading axis of count. The keys are keywords of
                `update`, such as `p` and `x_ref`, or name an array inside a constraint or a cost, as in
                "constraints[0].center".

        Returns:
            One `Solution`, in which every field has a leading axis of count.
        """
        with self._exclusive():
            names = self._options.names
            starts, each = check_starts(by_name("x0s", x0s, names), self._sizes.nx), all_by_name(each, names)
            return PlannerBatch(self._workspace, self._stated, self._options, starts, each).solve()

    def prepare(self) -> None:
        """Do the part of the next step that does not depend on the state. Call it once the last input is applied.

        It shifts the plan by one stage, linearises along it and factorises. With `max_iter=1`, the next step is then
        one warm-started QP. An `update` in between still takes effect, but may make the step redo that work.
        """
        with self._exclusive():
            self._workspace.look_ahead()

    def set_guess(self, x: ArrayLike | None = None, u: ArrayLike | None = None) -> None:
        """Start the next solve from this plan, which need not obey the model or the constraints.

        Args:
            x: One state for all stages, or a row for each, as for `x_ref`. By default the model is simulated on `u`.
            u: One input for all stages, or a row for each, as for `u_ref`.
        """
        (N, nx, nu), (x, u) = self._sizes, all_by_name(dict(x=x, u=u), self._options.names).values()
        with self._exclusive():
            self._workspace.guess(_stages("x", x, N, nx, "state"), _stages("u", u, N, nu, "input"))

    def reset(self) -> None:
        """Forget the warm start, or the guess. `u_prev` is part of the problem, and is kept."""
        with self._exclusive():
            self._workspace.reset()

    def generate_code(
        self,
        folder: str | os.PathLike[str],
        name: str = "controller",
        dtype: DTypeLike = np.float32,
        *,
        layout: Literal["plain", "arduino", "platformio"] = "plain",
        capacity: int | None = None,
        optimize: Literal["speed", "size"] = "speed",
        simd: Literal["avx2", "neon", "helium"] | None = None,
    ) -> GeneratedCode:
        """Write this controller as C with no heap.

        The method must be "sqp", and the model and any other functions compiled: built in, traced or from CasADi.

        Args:
            folder, name, dtype, layout, capacity, optimize, simd: As for `Solver.generate_code`.
        """
        with self._exclusive():
            interface, memory = self._firmware(name, dtype, dict(capacity=capacity, optimize=optimize, simd=simd))
            return generate(folder, interface, layout, memory)

    def __reduce__(self) -> Any:
        keywords = tables.with_tables(self._stated) | asdict(self._options) | {"horizon": self._sizes.N}
        return pickling.reduce(self, ("_sizes", "_options"), keywords=keywords)

    def __setstate__(self, state: dict[str, Any]) -> None:
        pickling.begin_restoring(self, state)
        NonlinearSolver.__init__(self, **tables.with_objects(state["keywords"]))

    def __repr__(self) -> str:
        return super().__repr__() if self._workspace is None else described(self, self._sizes, self._options.names)

    @property
    def _stated(self) -> Stated:
        return self._workspace.stated | self._own | {"p": self._workspace.p}

    def _firmware(self, name: Any, dtype: Any, options: Stated) -> tuple[Interface, Memory]:
        """What `generate_code` writes, for these of its options."""
        return firmware.design(self._stated, self._sizes, self._options, name, dtype, options)

    def _adopt(self, stated: Stated, planner: Planner) -> None:
        self._own, self._workspace = {name: stated[name] for name in OWN}, planner

    def _update(self, data: Stated) -> None:
        last = self._stated
        stated = restate(last, all_by_name(data, self._options.names), self._sizes)
        self._adopt(stated, changed_planner(self._workspace, last, stated, data, self._options))

    def _checked_state(self, x0: ArrayLike) -> Array:
        return arrays.vector("x0", by_name("x0", x0, self._options.names), self._sizes.nx, "state")

    def _failure(self) -> SolveError:
        return SolveError(self._solution())


def _stages(name: str, value: ArrayLike | None, N: int, size: int, noun: str) -> Array | None:
    if value is None:
        return None
    stages = arrays.vectors(name, value, size, N, f"one value for each {noun}", on_inputs=name == "u")
    return np.ascontiguousarray(np.broadcast_to(stages, (N, size)))
