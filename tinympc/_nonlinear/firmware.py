"""Writes a nonlinear solver out as C: a linear controller whose model changes, with a planner on top."""

from __future__ import annotations

from typing import Any

import numpy as np

from .._base.arrays import Array
from .._base.sizes import Sizes
from .._constraints import Cone, Linear
from .._engine import core
from .._firmware import Build, Interface
from .._firmware.build import QP
from .._firmware.literals import braced, named
from .._firmware.memory import Memory
from .._problem.arguments import Stated
from .._problem.fields import Field
from .._problem.settings import Settings
from .compiling import CannotCompile
from .functions import COST, Function
from .limits import Nonlinear, Obstacle
from .options import Options
from .problem import as_linear, functions_of, room_for

_PLANNER_BYTES = 450  # about the size of an mpc_planner
_WEIGHTS = ("Q", "R", "R_du")
_LARGEST_FLOAT = 1e18  # it is squared


def design(
    stated: Stated, sizes: Sizes, options: Options, name: Any, dtype: Any, chosen: dict[str, Any]
) -> tuple[Interface, Memory]:
    """The controller's calls and its data. `chosen` are keywords of `Build`."""
    if options.method != "sqp":
        raise ValueError(f'method is "{options.method}", but generate_code has only "sqp"; make a solver with that.')
    linear = as_linear(stated, conic=True)
    parts = dict(runtime_model=True, runtime_rows=True, fallback=None, **chosen)
    parts["curved"] = any(c.function and c.function.role == COST for c in stated["costs"])
    build = Build(linear, sizes, Settings(names=options.names), dtype, planned=True, **parts)
    diagonals = _diagonals(build)
    interface, memory = _Interface(build, name, stated, diagonals), _Memory(build, diagonals)
    memory.add_planner(name, stated, options)
    return interface, memory


def _diagonals(build: Build) -> Array | None:
    """Those of Q, R and R_du at each stage, unless more of a weight varies over the horizon."""
    weights = [build.stated[name] for name in _WEIGHTS[: 2 + build.shape["rates"]]]
    if any(np.triu(W - W[0], 1).any() for W in weights):
        return None
    return np.hstack([np.broadcast_to(W.diagonal(axis1=1, axis2=2), (build.sizes.N, W.shape[1])) for W in weights])


class _Interface(Interface):
    """The linear controller's calls, less those for what the planner fills in."""

    parts = ("nonlinear/all.c", "firmware/planned.h")

    def __init__(self, build: Build, name: Any, stated: Stated, diagonals: Array | None) -> None:
        self._has_diagonals = diagonals is not None
        outputs = [i for i, checked in enumerate(stated["costs"]) if not checked.function]
        super().__init__(build, name, outputs)
        bodies = {
            "step": "return nl_step(PLANNER, x0, u0);",
            "reset": "mpc_planner_reset(PLANNER);",
            "get_iterations": "return planner.quality.iterations;",
            "get_plan": "return nl_get_plan(PLANNER, x, u);",
            "set_max_iter": "return nl_put_max_iter(PLANNER, max_iter);",
        }
        curved = {
            i: c.constraint for i, c in enumerate(stated["constraints"]) if not isinstance(c.constraint, Linear | Cone)
        }
        hidden = ("prepare", "set_A", "set_B", *(f"set_linear_{i}_" for i in curved))
        kept, self.functions = [f for f in self.functions if not f.name.startswith(hidden)], []
        for f in kept:
            self.add(f.returns, f.name, f.parameters, bodies.get(f.name, f.body), f.comment)
        comment = (
            "Moves the plan one stage on, and does all of the next step that needs no state. Call it once the last "
            "input is applied. It does not ask the function of set_stop. Returns 0, or NUMERICAL."
        )
        self.add("int", "prepare", "void", "return nl_prepare(PLANNER);", comment)
        comment = "Where the next step starts: x (HORIZON, NX) from x_1 on, and u (HORIZON, NU). Either may be NULL."
        self.add("int", "set_guess", "const real *x, const real *u", "return nl_put_guess(PLANNER, x, u);", comment)

        groups = {group.constraint: place for place, group in enumerate(build.layout.groups) if group.entries}
        for table, (i, constraint) in enumerate(curved.items(), 1):
            size = self.constants.pop(f"LINEAR_{i}_ROWS", 0)
            if isinstance(constraint, Obstacle):
                stages, count = np.shape(constraint.center)
                body = f"return nl_put_centre(&problem, data_table_{table}, center, STAGES);"
                comment = f"The centre ({count}) of constraints[{i}]."
                self._add_setter(
                    "int", f"obstacle_{i}_center", "const real *center", body, comment, stages > 1, (count,)
                )
            if i in groups:
                self._add_curved(i, groups[i], constraint, size)

        terms = [(i, checked.function) for i, checked in enumerate(stated["costs"]) if checked.function]
        for place, (i, function) in enumerate(terms, 1 + len(curved)):
            if function.target is not None:
                self._add_table(
                    f"cost_{i}_target",
                    f"target_{place}",
                    function.size,
                    f"COST_{i}_OUTPUTS",
                    f"The target of costs[{i}]",
                )
            if function.weight is not None:
                self._add_weight(i, f"data_weight_{place}", *function.weight.shape[:2])
        if names := stated["model"]._function.constants:
            body = f"return nl_put_constants(&problem, data_table_0, {len(names)}, constants);"
            comment = f"The model's {', '.join(names)}. Each must keep its sign."
            self.add("int", "set_model", "const real *constants", body, comment)
        if count := stated["p"].shape[1]:
            self._add_table("p", "parameters", count, "NP", "The parameters")

    def _quality(self) -> str:
        return "nl_get_quality(PLANNER)"

    def _add_field(self, field: Field) -> None:
        if field.name not in _WEIGHTS or not self._has_diagonals:
            return super()._add_field(field)
        name, shape, (_, nx, nu) = field.name, self._shape(field), self.build.sizes
        place, size = (0, nx, nx + nu)[_WEIGHTS.index(name)], "NX" if name == "Q" else "NU"
        tables = f"problem.edit_{name}, data_diagonals + {place}"
        body = f"return nl_put_diagonals(&problem, {tables}, {shape[0]}, {name}, STAGES);"
        comment = f"The weight {name} ({size}, {size}), symmetric and positive semidefinite. "
        comment += "Only its diagonal may vary along a trajectory."
        return self._add_setter("int", name, f"const real *{name}", body, comment, True, shape)

    def _add_weight(self, i: int, table: str, stages: int, size: int) -> None:
        body = f"static mpc_real room[{size * (size + 1)}];\n"
        body += f"return nl_put_weight(&problem, {table}, {stages}, {size}, weight, STAGES, room);"
        comment = f"The weight (COST_{i}_OUTPUTS, COST_{i}_OUTPUTS) of costs[{i}]."
        self._add_setter("int", f"cost_{i}_weight", "const real *weight", body, comment, stages > 1, (size, size))

    def _add_curved(self, i: int, group: int, constraint: Any, size: int) -> None:
        kind = type(constraint).__name__.lower()
        if isinstance(constraint, Nonlinear):
            self.constants[f"NONLINEAR_{i}_ROWS"] = size
            body = f"return mpc_set_bounds(&problem, {group}, lower, upper, STAGES);"
            comment = f"The bounds (NONLINEAR_{i}_ROWS) of constraints[{i}]. A side that is NULL stays as it is."
            parameters = "const real *lower, const real *upper"
            self._add_setter("int", f"{kind}_{i}_bounds", parameters, body, comment, True, (size,), (size,))
        elif hasattr(constraint, "radius"):
            sides = "radius, NULL" if isinstance(constraint, Obstacle) else "NULL, radius"
            body = "if (mpc_check_numbers(MPC_CHECK_NONNEGATIVE, STAGES, radius)) return MPC_REFUSED;\n"
            body += f"return mpc_set_bounds(&problem, {group}, {sides}, STAGES);"
            self._add_setter(
                "int",
                f"{kind}_{i}_radius",
                "const real *radius",
                body,
                f"The radius (1) of constraints[{i}].",
                True,
                (1,),
            )

    def _add_table(self, name: str, table: str, size: int, constant: str, comment: str) -> None:
        argument, self.constants[constant] = name.rpartition("_")[2], size
        body = f"return nl_put_rows(&problem, data_{table}, {self.build.sizes.N}, {size}, {argument}, STAGES);"
        self._add_setter("int", name, f"const real *{argument}", body, f"{comment} ({constant}).", True, (size,))


class _Memory(Memory):
    def __init__(self, build: Build, diagonals: Array | None) -> None:
        self._diagonals = diagonals
        super().__init__(build)

    def _place(self, array: dict[str, Any]) -> str:
        if array["path"] in _WEIGHTS and self._diagonals is not None:
            array = array | {"count": array["count"] // self.build.sizes.N}
        return super()._place(array | {"seeded": False} if array["path"] == f"{QP}.Ft" else array)

    def add_planner(self, name: str, stated: Stated, options: Options) -> None:
        """Declare the functions and the planner, which function bodies then know as PLANNER."""
        dtype, angles = self.build.settings.dtype, np.array(stated["model"]._angles, np.intc)
        native = options.native(dtype) | room_for(
            stated, "IN_LEAST_MEMORY" if self.build.is_composed else "IN_FIRMWARE"
        )
        length = core.planner_length(self.build.shape, self.build.kernels.engine, native)
        self.declare("planner", np.zeros(length, dtype), False)
        functions = functions_of(stated, self.build.layout)
        entries = [self._add_function(f"{name}_function_{i}", i, function) for i, function in enumerate(functions)]
        native |= {"seed": f"{native['seed']}u", "tol": np.dtype(dtype).type(native["tol"])}
        used = dict(list="function_list", count=len(entries), p=self._add_rows("parameters", "p", stated["p"]))
        used |= dict(angles=self.declare("angles", angles, True), angle_count=len(angles))
        if self._diagonals is not None:
            used["diagonals"] = self.declare("diagonals", self._diagonals.astype(dtype), False)
        self.declarations += [
            f"static const mpc_function function_list[] = {braced(entries)};",
            f"static const mpc_functions functions = {named(used)};",
            f"static const mpc_planner_options options = {named(native)};",
            "static mpc_planner planner;",
            "#define PLANNER nl_started(&planner, &problem, &options, data_planner, &functions)",
        ]
        self.ram += _PLANNER_BYTES

    def _add_rows(self, name: str, owner: str, rows: Array) -> str:
        """One for each stage, in RAM."""
        every = np.broadcast_to(rows, (self.build.sizes.N, rows.shape[1]))
        return self.declare(name, _narrowed(owner, every, self.build.settings.dtype), False)

    def _add_function(self, prefix: str, index: int, function: Function) -> str:
        """Returns its mpc_function."""
        dtype, call, derivatives = self.build.settings.dtype, "NULL", function.compiled_derivatives
        if not function.source and function.address is None:
            raise ValueError(
                f"generate_code cannot write {function.name} as C, because it is evaluated in Python. "
                "State it as a casadi.Function; or for a model, give compile=True or use one of tinympc.models."
            )
        if function.source:
            try:
                code, call, derivatives = function.source(prefix, dtype, self.build.small and function.role != COST)
            except CannotCompile as error:
                raise ValueError(f"generate_code cannot write {function.name} as C: {error}.") from error
            self.declarations.append(code)

        def constant(name: str, array: Array | None, fixed: bool = True) -> str:
            return (
                "NULL"
                if array is None
                else self.declare(f"{name}_{index}", _narrowed(function.name, array, dtype), fixed)
            )

        fields: dict[str, Any] = dict(call=call, context=constant("table", function.table, False))
        fields |= dict(size=function.size, differentiates=min(derivatives, 1 if function.ode else 2))
        fields |= dict(
            role=function.role, ahead=not function.nu, row=function.row, counted=constant("counted", function.counted)
        )
        if function.weight is not None and function.target is not None:
            fields["weight"] = named(
                dict(entries=constant("weight", function.weight, False), stages=len(function.weight))
            )
            target = self._add_rows(f"target_{index}", function.name, function.target)
            fields["target"] = named(dict(entries=target, stages=self.build.sizes.N))
        if function.ode:
            fields |= {
                "integrate": "mpc_integrate",
                **function.ode._asdict(),
                "dt": np.dtype(dtype).type(function.ode.dt),
            }
        return named(fields)


def _narrowed(name: str, table: Array, dtype: str) -> Array:
    if dtype == "float32" and np.abs(table).max(initial=0) > _LARGEST_FLOAT:
        raise ValueError(f"{name} has numbers too large for float32. Change its units, or use dtype=np.float64.")
    return table.astype(dtype)
