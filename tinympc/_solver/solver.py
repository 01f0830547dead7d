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
    """Linear model-predictive control. Build it once, and call `step(x)` in each time step.

    With N = `horizon`, the present state x_0 and u_{-1} = `u_prev`, it finds the inputs that

        minimise    sum_{k=1..N}   (x_k - x_ref)' Q (x_k - x_ref) / 2 + q' x_k      with Qf for Q at k = N
                  + sum_{k=0..N-1} (u_k - u_ref)' R (u_k - u_ref) / 2 + r' u_k + du_k' R_du du_k / 2
                  + the terms in costs + the penalties on soft constraints
        subject to  x_{k+1} = A x_k + B u_k + c,    du_k = u_k - u_{k-1},    and the constraints.

    A scalar or a vector given for a weight is its diagonal. A scalar given for a vector applies to every entry. Any
    array but `Qf` and `u_prev` may vary over the horizon: give it a leading axis of N, whose row k is for u_k and
    x_{k+1}. With N + 1 rows, an array about states loses its first row, and one about inputs or the model its last.

    Args:
        A, B: The discrete-time model, (nx, nx) and (nx, nu).
        Q, R: The weights on the states and on the inputs, (nx, nx) and (nu, nu). Each is positive semidefinite, and may
            be zero.
        horizon: N, the number of steps to plan.
        Qf: The terminal weight, on x_N. By default it solves the Riccati equation for the last stage's A, B, Q and R,
            and follows them through `update`. "infinite" gives the plan of an infinite horizon, which also accounts for
            `R_du` and for references that are not an equilibrium.
        c: A constant term in the model, such as gravity, (nx,). Zero by default.
        R_du: The weight on the change of the inputs from one step to the next, (nu, nu). Zero by default.
        x_ref, u_ref: The references, (nx,) and (nu,). Zero by default.
        q, r: Linear costs on the states and on the inputs, such as a tariff, (nx,) and (nu,). Zero by default.
        costs: Further cost terms: `Output` and `Peak`.
        u_prev: The input applied last, zero by default. `step` keeps it up to date.
        x_min, x_max: Bounds on x_1..x_N, never on x_0. An infinite entry is no bound, and equal bounds are an equality.
        x_soft, x_price: A quadratic and a linear penalty that make those bounds soft: a violation d costs
            `x_price * d + x_soft * d**2 / 2`. By default the bounds are hard.
        u_min, u_max: Hard bounds on u_0..u_{N-1}.
        du_min, du_max: Hard bounds on the change of the inputs in one step.
        constraints: Further constraints: `Linear`, `Cone` and `Ball`; and the on/off decisions `Switch`, `Levels` and
            `Exclusive`.
        method: The method to run first: "active-set", "interior-point", "admm", or "auto" to let the solver choose. The
            interior-point method finishes what another cannot. "auto" takes ADMM only if `tol` is 0.
        dtype: np.float64; or np.float32 to compute as default firmware does, and return float32. That is for trying the
            precision, not for speed, and all numbers must then be smaller than 1e30.
        tol: The tolerance, relative to each constraint's scale. By default 1e-9, or 1e-6 for ADMM; in float32, 1e-5 and
            1e-4. With 0, ADMM runs exactly `max_iter` iterations, checks nothing and ends "max_iter".
        max_iter: The cap on active-set changes, Newton steps and ADMM iterations together. By default 10,000, or no cap
            with on/off decisions.
        rho: One fixed ADMM penalty, in place of the automatic ones. It changes the speed, not the answer.
        relax: Whether `step` returns the least-violation input when the problem is infeasible, instead of raising.
        time_limit: Seconds after which a solve stops with its best plan. The clock is read between iterations, so a
            solve may overrun by one iteration or one factorisation.
        names: What the signals are called, as in {"x": ["position", "speed"], "u": ["force"]}. Plots, tables, messages
            and generated code use them.
        gap: With on/off decisions, the fraction of its cost by which a "solved" plan may exceed the best one.
        invariant: Whether each plan must end in a state from which the hard constraints can be kept for ever. Once a
            step is solved, every later one then is. The cost of coming to rest takes the place of `Qf`.
        disturbance: Keeps that guarantee when a bounded w is added to each next state. A scalar or a vector bounds each
            |w_i|, and a matrix E means w = E d with |d_i| <= 1. It implies `invariant`.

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
        """Solve from many states, in parallel and each without a warm start. The solver is left as it was.

        Args:
            x0s: The states, (count, nx).
            **each: Arrays that differ among the problems, each with a leading axis of count. The keys are keywords of
                `update`, or name an array inside a constraint or a cost, as in "constraints[0].upper".

        Returns:
            One `Solution`, in which every field has a leading axis of count.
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
        """Differentiate a loss on the plan with respect to the problem's data. The solver is left as it was.

        Args:
            x0: The state to solve from.
            dx: The gradient of your loss with respect to the plan's states, (N + 1, nx). None is zero.
            du: The same for the plan's inputs, (N, nu).

        Returns:
            The loss's gradient for "x0" and for each array that the solver was given, in the shape that it was last
            given in. An array inside a constraint or a cost has a key like "constraints[0].upper". The gradient for a
            weight matrix is symmetric.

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
        """Write this controller as C with no heap: compile `<name>.c`, and include `<name>.h`.

        Args:
            folder: Where to write. It is created if need be, and nothing in it is deleted.
            name: A C identifier, which names the files and starts each function's name. Controllers with different
                names can share a folder and a program.
            dtype: The firmware's precision, whatever the solver's. Code in float32 uses no double-precision arithmetic.
            layout: "plain" comes with CMake files. "arduino" and "platformio" make a library for that tool.
            runtime_model: Whether firmware can set the model and the weights. It then factorises on the device.
            runtime_rows: Whether firmware can set the matrices of `Linear` constraints. As constants they take less
                RAM.
            capacity: How many active constraints the active-set method has room for. RAM grows with its square. By
                default it is 72 to 128, or 4 (nx + nu) if that is more.
            fallback: Whether the interior-point method finishes a step that the first method cannot, as it does in
                Python. By default it is included if the problem may need it. With False, such a step fails.
            optimize: "size" takes less flash and RAM. Steps with many active constraints then take far longer.
            simd: Vector instructions to use: "avx2" or "neon" on a computer, or "helium" on a Cortex-M55 or M85.

        Raises:
            ValueError: If `dtype` is too coarse for the problem. The message says what to change.
            FileExistsError: If it would have to replace a file that it did not write, or that has been edited.
        """
        from .. import _firmware  # here, as few scripts need it

        with self._exclusive():
            options: Stated = dict(capacity=capacity, fallback=fallback, optimize=optimize, simd=simd)
            options |= dict(runtime_model=runtime_model, runtime_rows=runtime_rows)
            interface, memory = self._firmware(name, dtype, options)
            return _firmware.generate(folder, interface, layout, memory)

    def to_qp(self, x0: ArrayLike) -> tuple[csc_matrix, Array, csc_matrix, Array, Array]:
        """Return the problem as the sparse (P, q, A, lower, upper) that `qp.solve` and OSQP take.

        The variables are x_0..x_N, u_0..u_{N-1}, and then a slack for each soft constraint row at each stage, with a
        second one if it has a `price`. The first nx rows fix x_0. The cost lacks a constant.

        Args:
            x0: The present state.

        Raises:
            ValueError: If the problem has a `Cone`, a `Ball`, an on/off decision, a `Peak` or a guarantee.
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
