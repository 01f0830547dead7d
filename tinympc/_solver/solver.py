"""The linear MPC solver."""

from __future__ import annotations

import os
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, Any, Literal

import numpy as np
from numpy.typing import ArrayLike, DTypeLike

from .._base import arrays, pickling
from .._base.arrays import Array
from .._base.labels import all_by_name, by_name
from .._base.names import check_names, described
from .._base.sizes import Sizes, check_sizes, model_sizes
from .._constraints import Constraint, Output
from .._decisions import Peak, Rule
from .._derivatives import check_smooth, exact, find_gradients, solved
from .._diagnosis import Explanation, explain_batch, failure_of
from .._engine.core import Loop, stated_of
from .._guarantees import FREE, Promise, check_promise, guarded
from .._problem import stored
from .._problem.arguments import NAMES, OBJECTS, Stated, restate
from .._problem.batch import Batch, check_starts
from .._problem.layout import Layout
from .._problem.parts import Shape, parts_of, stand_ins, without_spare_rows
from .._problem.rules import check_usable
from .._problem.settings import Settings, check_dtype, check_settings
from .._problem.terminal import warn_if_default_diverges
from .._problem.workspace import build, changed
from .._solution import Solution, SolveError, Status, explained

if TYPE_CHECKING:
    from scipy.sparse import csc_matrix

    from .._firmware import GeneratedCode, Interface, Memory


class Solver(Loop):
    """Linear model-predictive control. With N = `horizon` and u_{-1} = `u_prev`, it minimises

        sum_{k=1..N}   (x_k - x_ref)' Q (x_k - x_ref) / 2, with Qf for Q at k = N,
      + sum_{k=0..N-1} (u_k - u_ref)' R (u_k - u_ref) / 2 + du_k' R_du du_k / 2
      + sum_{k=1..N} q' x_k + sum_{k=0..N-1} r' u_k + the `costs`

    subject to x_{k+1} = A x_k + B u_k + c, du_k = u_k - u_{k-1}, and the limits.

    Any array but `Qf` and `u_prev` may vary over the horizon, by a leading axis of N. N + 1 rows
    start from now, so an array about states loses the first, and one about inputs or the model the last.
    A scalar or a vector given for a weight is its diagonal. A scalar given for a bound holds for every entry.

    Args:
        A, B, c: The discrete-time model.
        Q, R, R_du: Positive semidefinite weights. Each may be zero.
        horizon: The number of steps to plan.
        Qf: The terminal weight. By default it solves the Riccati equation of the last A, B, Q
            and R, and follows them through `update`. "infinite" gives the plan of an endless horizon,
            which also counts `R_du`, and references at which the plant cannot rest.
        x_ref, u_ref: References, zero by default.
        q, r: Prices on the states and on the inputs, zero by default.
        costs: `Output` and `Peak` costs.
        u_prev: The input applied last, zero by default. `step` keeps it up to date.
        x_min, x_max: Bounds on x_1..x_N, never on x_0.
        x_soft, x_price: Let those bounds be broken: by a distance d, at a cost of `x_price * d + x_soft * d**2 / 2`.
        u_min, u_max, du_min, du_max: Bounds on u_0..u_{N-1} and on their changes.
        constraints: `Linear`, `Cone` and `Ball` limits; and `Switch`, `Levels` and `Exclusive` decisions.
        method: The one to run first: "active-set", "interior-point", "admm", or "auto" to choose.
            The answer is the same.
        dtype: The precision: np.float64, or np.float32 to try what a microcontroller would compute.
        tol: The relative tolerance: by default 1e-9, and 1e-6 for ADMM; or 1e-5 and 1e-4 in single precision.
            Zero makes ADMM run exactly `max_iter` iterations.
        max_iter: The iteration cap, 10,000 by default. A search over decisions has none unless it is given.
        rho: A fixed penalty for ADMM, in place of the automatic one.
        relax: Where the hard limits conflict, have `step` return the least-breach input in place of raising.
        time_limit: Seconds after which a solve stops with its best plan.
        names: Lists of names for "x" and "u", which plots, tables, messages and generated code then use.
        gap: With decisions, the share of its cost by which a "solved" plan may be dearer than the best.
        invariant: End each plan where it could keep the hard limits for ever. Once a step is solved, every later one
            then is, whatever the references. The cost after the horizon takes the place of `Qf`.
        disturbance: Keep that promise when any w is added to each next state: a bound on each |w_i|, or a matrix E
            for w = E d with |d_i| <= 1. It implies `invariant`.

    Raises:
        ValueError, TypeError: For a bad argument, which the message names.
    """

    _held_inputs = range(0)  # as for `Layout`
    _promise = Promise()
    _unguarded: Stated  # where that is made: the problem as stated, of which the workspace has a stricter one

    def __init__(
        self,
        A: ArrayLike,
        B: ArrayLike,
        Q: ArrayLike,
        R: ArrayLike,
        horizon: int,
        *,
        Qf: ArrayLike | None = None,
        c: ArrayLike | None = None,
        R_du: ArrayLike | None = None,
        x_ref: ArrayLike | None = None,
        u_ref: ArrayLike | None = None,
        q: ArrayLike | None = None,
        r: ArrayLike | None = None,
        costs: Iterable[Output | Peak] = (),
        u_prev: ArrayLike | None = None,
        x_min: ArrayLike | None = None,
        x_max: ArrayLike | None = None,
        x_soft: ArrayLike | None = None,
        x_price: ArrayLike | None = None,
        u_min: ArrayLike | None = None,
        u_max: ArrayLike | None = None,
        du_min: ArrayLike | None = None,
        du_max: ArrayLike | None = None,
        constraints: Iterable[Constraint | Rule] = (),
        method: Literal["auto", "active-set", "interior-point", "admm"] = "auto",
        dtype: DTypeLike = np.float64,
        tol: float | None = None,
        max_iter: int | None = None,
        rho: float | None = None,
        relax: bool = False,
        time_limit: float | None = None,
        names: Mapping[str, Sequence[str]] | None = None,
        gap: float = 1e-4,
        invariant: bool = False,
        disturbance: ArrayLike | None = None,
    ) -> None:
        if self._workspace is not None:
            raise TypeError("This solver is initialised already; call update, or make a new Solver.")
        settings = check_settings(method, dtype, tol, max_iter, rho, relax, time_limit, gap)
        given = dict(
            A=A, B=B, Q=Q, R=R, Qf=Qf, c=c, R_du=R_du, x_ref=x_ref, u_ref=u_ref, u_prev=u_prev,
            x_min=x_min, x_max=x_max, x_soft=x_soft, u_min=u_min, u_max=u_max, du_min=du_min, du_max=du_max,
            q=q, r=r, x_price=x_price, constraints=constraints, costs=costs,
        )  # fmt: skip
        self._given = given
        stated = self._set_up(given | dict(invariant=invariant, disturbance=disturbance), horizon, settings, names)
        if not self._promise.is_made:
            warn_if_default_diverges(stated, self._sizes)

    @property
    def status(self) -> Status | None:
        """How the last `step` or `solve` ended, or None before the first."""
        return self._status

    def solve_batch(self, x0s: ArrayLike, **each: ArrayLike) -> Solution:
        """Solve from each row of `x0s`, on threads. Every field of the result has a leading axis.

        `each` has arrays that differ among the problems, as for `update` but with that axis too.
        Each solve starts cold. The solver's own problem, warm start and `status` are kept.
        """
        with self._exclusive():
            workspace, names = self._workspace, self._workspace.settings.names
            starts, each = check_starts(by_name("x0s", x0s, names), self._sizes.nx), all_by_name(each, names)
            if self._promise.is_made and (fixed := each.keys() - FREE):
                raise ValueError(f"{min(fixed)} cannot differ within a batch, as invariant or disturbance is given.")
            problem = workspace.stated, workspace.layout, workspace.settings
            batch = Batch.of(*problem, starts, each) if each else Batch(workspace, starts)
            plans = batch.solution(batch.run())
            return explained(plans, explain_batch(batch, plans))

    def gradients(self, x0: ArrayLike, dx: ArrayLike | None = None, du: ArrayLike | None = None) -> dict[str, Array]:
        """Return a loss's gradients by `x0` and by each array that the solver was given, in the shape given.

        Args:
            x0: The state to solve from.
            dx, du: The loss's gradients by the plan's x, (N + 1, nx), and by its u, (N, nu). None is zero.

        The arrays of constraints and costs have keys like "constraints[0].upper". The solver is left as it was.

        Raises:
            SolveError: If the solve does not end "solved".
        """
        with self._exclusive():
            workspace, (N, nx, nu) = self._workspace, self._sizes
            check_smooth(workspace.layout)
            start, settings = self._checked_state(x0)[None], exact(workspace.settings)
            slopes = _by_plan("dx", dx, (N + 1, nx)), _by_plan("du", du, (N, nu))
            own = settings is workspace.settings
            batch = Batch(workspace if own else build(workspace.stated, workspace.layout, settings), start)
            found, gradients = find_gradients(batch, *slopes, self._shapes())
            if not solved(found).all():
                raise failure_of(batch, found, 0, "The solve")
            return {name: gradient[0] for name, gradient in gradients.items()} | {
                "x0": gradients["x0"].reshape(np.shape(x0))
            }

    def reset(self) -> None:
        """Forget the warm start. `u_prev` is part of the problem, and is kept."""
        with self._exclusive():
            self._workspace.reset()

    def generate_code(
        self,
        folder: str | os.PathLike[str],
        name: str = "controller",
        dtype: DTypeLike = np.float32,
        *,
        layout: Literal["plain", "arduino", "platformio"] = "plain",
        runtime_model: bool = False,
        runtime_rows: bool = True,
        capacity: int | None = None,
        fallback: bool | None = None,
        optimize: Literal["speed", "size"] = "speed",
        simd: Literal["avx2", "neon", "helium"] | None = None,
    ) -> GeneratedCode:
        """Write this controller as heap-free C: compile `<name>.c`, and include `<name>.h`.

        Args:
            folder: Where to write. It is made if need be, and nothing in it is deleted.
            name: A C identifier, which names the files and starts each function's name.
            dtype: The firmware's precision.
            layout: "plain" comes with CMake files; the others are libraries for those tools.
            runtime_model: Keep the factorisation on the device, so that the model and the weights can be set there.
            runtime_rows: Let firmware set the matrices of `Linear` constraints. Without it they take less memory.
            capacity: The most active limits that the active set has room for. RAM grows with its square.
            fallback: Whether the interior-point method finishes a step that the first method gives up on, as it does in
                Python. Without it such a step fails.
            optimize: "size" gives looped kernels and little RAM.
            simd: The vector kernels: "avx2" or "neon" for a computer, and "helium" for a Cortex-M55 or M85.

        Raises:
            ValueError: If that precision cannot hold the problem.
            FileExistsError: If it would have to replace a file that it did not write, or that has been edited.
        """
        from .. import _firmware  # here, as few scripts need it

        with self._exclusive():
            options: Stated = dict(capacity=capacity, fallback=fallback, optimize=optimize, simd=simd)
            options |= dict(runtime_model=runtime_model, runtime_rows=runtime_rows)
            interface, memory = self._firmware(name, dtype, options)
            return _firmware.generate(folder, interface, layout, memory)

    def to_qp(self, x0: ArrayLike) -> tuple[csc_matrix, Array, csc_matrix, Array, Array]:
        """Return the problem from `x0` as the sparse (P, q, A, lower, upper) that `qp.solve` and OSQP take.

        The variables are x_0..x_N, u_0..u_{N-1}, and then a slack for each row of each stage that may give way, and
        a second for each that has a price. The first nx rows fix x_0. The cost lacks a constant.
        A `Cone`, a `Ball`, a decision, a `Peak` or a guarantee raises ValueError.
        """
        from .to_qp import to_qp  # here, as SciPy is slow to import

        with self._exclusive():
            if self._promise.is_made:
                raise ValueError("to_qp cannot state what invariant and disturbance add; leave them out.")
            return to_qp(self._stated, self._sizes, self._checked_state(x0))

    def __reduce__(self) -> Any:
        keywords = stored.solver_keywords(self._stated, self._sizes.N, self._workspace.settings)
        keywords |= self._promise._asdict()
        return pickling.reduce(self, ("_promise", "_unguarded"), keywords=keywords, shapes=self._shapes())

    def __setstate__(self, state: dict[str, Any]) -> None:
        pickling.begin_restoring(self, state)
        given, horizon, settings, runs = stored.restored(state["keywords"])
        self._set_up(given, horizon, settings, settings.names, runs)
        shapes = {name: array.shape[len(array) == 1 :] for name, array in parts_of(self._stated).items()}
        shapes = state.get("shapes", shapes)
        self._given = stand_ins(
            self._stated, without_spare_rows(self._stated, shapes) if state["format"] < 3 else shapes
        )

    def __repr__(self) -> str:
        if self._workspace is None:
            return super().__repr__()
        return described(self, self._sizes, self._workspace.settings.names)

    def _set_up(
        self, given: Stated, horizon: Any, settings: Settings, names: Any, runs: Stated | None = None
    ) -> Stated:
        """One that is restored has `runs`, and is taken as it was."""
        sizes = Sizes(arrays.integer("horizon", horizon, 1), *model_sizes(given["A"], given["B"]))
        check_sizes(sizes)
        if names is not None:
            settings = replace(settings, names=check_names(names, dict(x=sizes.nx, u=sizes.nu)))
        given = all_by_name(given, settings.names)
        promise = check_promise(given.pop("invariant", None), given.pop("disturbance", None), sizes.nx)
        stated = restate(runs or {}, given, sizes)
        if runs is None and not self._held_inputs:
            check_usable(stated["constraints"], stated["u_min"], stated["u_max"])
        self._build(stated, sizes, settings, promise)
        return stated

    def _build(self, stated: Stated, sizes: Sizes, settings: Settings, promise: Promise) -> None:
        solved = guarded(stated, sizes, promise, settings.dtype)
        self._workspace = build(solved, Layout(solved, sizes, held_inputs=self._held_inputs), settings)
        if promise.is_made:
            self._workspace.reserved, self._unguarded = frozenset(NAMES) - FREE, stated
        if promise.is_made or self._promise.is_made:
            self._promise = promise

    @property
    def _stated(self) -> Stated:
        stated = self._workspace.stated
        return self._unguarded | {name: stated[name] for name in FREE} if self._promise.is_made else stated

    @property
    def _sizes(self) -> Sizes:
        sizes: Sizes = self._workspace.layout.sizes
        return sizes

    def _firmware(self, name: Any, dtype: Any, options: Stated) -> tuple[Interface, Memory]:
        """What `generate_code` writes, for these of its options."""
        from .. import _firmware

        if self._promise.is_made and options["runtime_model"]:
            raise ValueError("runtime_model would void what invariant and disturbance promise; leave it out.")
        solved = guarded(self._stated, self._sizes, self._promise, check_dtype(dtype))
        build = _firmware.Build(solved, self._sizes, self._workspace.settings, dtype, **options)
        return _firmware.Interface(build, name), _firmware.Memory(build)

    def _shapes(self) -> dict[str, Shape]:
        """Of the arrays as they were given. Objects that came from an iterator are known only as they are stated."""
        spent = {kind: self._stated[kind] for kind in OBJECTS if isinstance(self._given[kind], Iterator)}
        return {name: np.shape(value) for name, value in parts_of(self._given | spent).items()}

    def _update(self, data: Stated) -> None:
        before, settings, sizes = self._stated, self._workspace.settings, self._sizes
        data = all_by_name(data, settings.names)
        promise = check_promise(
            nx=sizes.nx, **{key: data.pop(key, kept) for key, kept in self._promise._asdict().items()}
        )
        stated = restate(before, data, sizes)
        if "constraints" in data and not self._held_inputs:
            check_usable(stated["constraints"], stated["u_min"], stated["u_max"])
        if not (promise.is_made or self._promise.is_made):
            self._workspace = changed(self._workspace, stated, data)
        elif _basis(stated, promise) == _basis(before, self._promise):
            references = {name: stated[name] for name in FREE}
            self._workspace = changed(self._workspace, self._workspace.stated | references, FREE)
        else:
            self._build(stated, sizes, settings, promise)

    def _checked_state(self, x0: ArrayLike) -> Array:
        return arrays.vector("x0", by_name("x0", x0, self._workspace.settings.names), self._sizes.nx, "state")

    @staticmethod
    def _explain(arrays: list[Array | None], layout: Layout, *notes: Any) -> Explanation:
        return Explanation(stated_of(arrays, layout), layout, *notes)

    def _failure(self) -> SolveError:
        return SolveError(self._solution())


def _basis(stated: Stated, promise: Promise) -> Any:
    """All that a guarantee is worked out from, in a form that compares."""
    tables = {name: stored.tables_of(stated[name]) for name in OBJECTS}
    return pickling.plain([stated | tables | dict.fromkeys(FREE), promise])


def _by_plan(name: str, value: Any, shape: tuple[int, int]) -> Array:
    slopes = np.zeros(shape) if value is None else arrays.real(name, value)
    if slopes.shape not in (shape, shape[:1] if shape[1] == 1 else None):
        raise ValueError(f"{name} has shape {slopes.shape}; expected {shape}, as the plan's {name[1]} has.")
    return slopes.reshape(1, *shape)
