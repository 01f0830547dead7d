"""Writes a nonlinear solver out as C: a linear controller whose model changes, with a planner on top."""

from __future__ import annotations

from typing import Any

import numpy as np

from .._base.arrays import Array
from .._base.names import Names
from .._base.sizes import Sizes
from .._constraints import Linear
from .._engine import core
from .._firmware import Build, GeneratedCode, Interface, layouts
from .._firmware.folder import write_files
from .._firmware.literals import braced, named
from .._firmware.memory import Memory
from .._problem.arguments import Stated
from .._problem.settings import Settings
from .functions import Function
from .limits import Obstacle
from .options import Options
from .problem import as_linear, functions_of

_PLANNER_BYTES = 200  # about the size of an mpc_planner
_LARGEST_FLOAT = 1e18  # it is squared


def generate(
    stated: Stated,
    sizes: Sizes,
    options: Options,
    names: Names,
    folder: Any,
    name: Any,
    dtype: Any,
    layout: Any,
    capacity: Any,
) -> GeneratedCode:
    """Write the controller, or nothing."""
    if options.method != "sqp":
        raise ValueError(f'method is "{options.method}", but generate_code has only "sqp"; make a solver with that.')
    linear = as_linear(stated)
    linear["Qf"] = linear["Q"][-1:] if linear["Qf"] is None else linear["Qf"]
    parts = dict(runtime_model=True, runtime_rows=True, capacity=capacity, fallback=True)
    build = Build(linear, sizes, Settings(names=names), dtype, planned=True, **parts)
    interface, memory = _Interface(build, name, stated), _Memory(build)
    memory.add_planner(name, functions_of(stated, build.layout), options)
    files = layouts.arrange(layout, interface, memory)
    return GeneratedCode(write_files(folder, files, name), tuple(files), memory.flash, memory.ram, None)


class _Interface(Interface):
    """The linear controller's calls, less those for what the planner fills in."""

    parts = ("nonlinear",)

    def __init__(self, build: Build, name: Any, stated: Stated) -> None:
        super().__init__(build, name)
        bodies = {
            "step": "return nl_step(PLANNER, x0, u0);",
            "reset": "mpc_planner_reset(PLANNER);",
            "get_iterations": "return planner.iterations;",
            "get_plan": "return nl_get_plan(PLANNER, x, u);",
            "set_max_iter": "if (max_iter < 1) return MPC_REFUSED;\nPLANNER->options.max_iter = max_iter;\nreturn 0;",
        }
        curved = {i: c.constraint for i, c in enumerate(stated["constraints"]) if not isinstance(c.constraint, Linear)}
        hidden = ("prepare", "set_A", "set_B", *(f"set_linear_{i}_" for i in curved))
        kept, self.functions = [f for f in self.functions if not f.name.startswith(hidden)], []
        for f in kept:
            self.add(f.returns, f.name, f.parameters, bodies.get(f.name, f.body), f.comment)
        comment = "Where the next step starts: x (HORIZON, NX) from x_1 on, and u (HORIZON, NU). Either may be NULL."
        self.add("int", "set_guess", "const real *x, const real *u", "return nl_put_guess(PLANNER, x, u);", comment)

        for table, (i, constraint) in enumerate(curved.items(), 1):
            del self.constants[f"LINEAR_{i}_ROWS"]
            if isinstance(constraint, Obstacle):
                stages, count = np.shape(constraint.center)
                body = f"return nl_put_centre(&problem, data_table_{table}, center, STAGES);"
                comment = f"The centre ({count}) of constraints[{i}]."
                self._add_setter("int", f"obstacle_{i}_center", "const real *center", body, comment, stages > 1)


class _Memory(Memory):
    def add_planner(self, name: str, functions: list[tuple[Function, int]], options: Options) -> None:
        """Declare the functions and the planner, which function bodies then know as PLANNER."""
        dtype = self.build.settings.dtype
        length = core.planner_length(self.build.shape, "single" if dtype == "float32" else "plain", 0)
        self.declare("planner", np.zeros(length, dtype), False)
        entries = [self._add_function(f"{name}_function_{i}", i, *item) for i, item in enumerate(functions)]
        native = options.native(dtype)
        native |= {"seed": f"{native['seed']}u", "tol": np.dtype(dtype).type(native["tol"])}
        self.declarations += [
            f"static const mpc_function functions[] = {braced(entries)};",
            f"static const mpc_planner_options options = {named(native)};",
            "static mpc_planner planner;",
            f"#define PLANNER nl_started(&planner, &problem, &options, data_planner, functions, {len(entries)})",
        ]
        self.ram += _PLANNER_BYTES

    def _add_function(self, prefix: str, index: int, function: Function, row: int) -> str:
        """Returns its mpc_function."""
        dtype, call, context = self.build.settings.dtype, "NULL", "NULL"
        if function.source:
            code, call = function.source(prefix, dtype)
            self.declarations.append(code)
        elif function.address is None:
            raise ValueError(
                f"generate_code cannot write {function.name} as C, because it is evaluated in Python. "
                "State it as a casadi.Function, or use one of tinympc.models."
            )
        if function.table.size:
            context = self.declare(f"table_{index}", _narrowed(function.name, function.table, dtype), row < 0)
        return named(dict(call=call, context=context, size=function.size, differentiates=1, row=row))


def _narrowed(name: str, table: Array, dtype: str) -> Array:
    if dtype == "float32" and np.abs(table).max() > _LARGEST_FLOAT:
        raise ValueError(f"{name} has numbers too large for float32. Change its units, or use dtype=np.float64.")
    return table.astype(dtype)
