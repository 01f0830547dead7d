"""Writes a controller as C beside the files of module/, and builds `tinympcgen` from them."""

from __future__ import annotations

import subprocess
import sys
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from .._base.arrays import Array
from .._firmware import Build, Interface
from .._firmware.folder import write_files
from .._firmware.layouts import arrange, notice
from .._firmware.literals import braced, literal
from .._firmware.memory import Memory
from .._firmware.source import source
from .._solver import Solver
from .cost import Cost
from .settings import NAMES, Settings

_MODULE = Path(__file__).parent / "module"
_COMMENT_MARKS = {".py": "#", ".txt": "#", ".cpp": None, ".hpp": None}
_STARTERS = ("CMakeLists.txt", "src/tiny_main.cpp")
_LINES_SHOWN = 20


class Script(NamedTuple):
    """What a script has set, in the published package's layouts."""

    x0: Array
    cost: Cost
    work: dict[str, Array]
    """Matrices of a TinyWorkspace."""
    settings: Settings
    rho: float


def write(folder: Any, solver: Solver, relaxed: Solver | None, script: Script) -> Path:
    """Write all the files or none, and return the folder."""
    files = _controller("controller", solver, script.cost)
    files |= _controller("relaxed", relaxed, script.cost) if relaxed else {}
    for path in sorted(path for path in _MODULE.rglob("*") if path.suffix in _COMMENT_MARKS):
        files[path.relative_to(_MODULE).as_posix()] = notice(None, _COMMENT_MARKS[path.suffix]) + path.read_text(
            "utf-8"
        )
    N, nx, nu = solver._sizes
    sizes = dict(NX=nx, NU=nu, KNOTS=N + 1, HAS_RELAXED=int(relaxed is not None))
    macros = "".join(f"#define TINY_{name} {value}\n" for name, value in sizes.items())
    files["tinympc/problem.h"] = f"{notice(None)}{macros}#define TINY_X0 {{{', '.join(map(literal, script.x0))}}}\n"
    files["src/tiny_data.cpp"] = notice(None) + _data(script)
    return write_files(folder, files, "tinympcgen", _STARTERS)


def _data(script: Script) -> str:
    tables = "".join(
        f"static const tinytype {k}[] = {braced(map(literal, M.T.ravel()))};\n" for k, M in script.work.items()
    )
    lines = [f"settings.{name} = {getattr(script.settings, name)!r};" for name in NAMES]
    lines += [f"cache.rho = {script.rho!r};", "work.nx = TINY_NX;", "work.nu = TINY_NU;", "work.N = TINY_KNOTS;"]
    lines += ["work.x.setZero();", *(f"fill(work.{name}, {name});" for name in script.work)]
    body = "".join(f"    {line}\n" for line in lines)
    return f"""\
#include "../tinympc/tiny_data.hpp"

static const tinytype x0[] = TINY_X0;
{tables}
static TinySolution solution;
static TinySettings settings;
static TinyCache cache;
static TinyWorkspace work;

template <class Matrix> static void fill(Matrix &M, const tinytype *columns)
{{
    for (int i = 0; i < M.size(); i++) M.data()[i] = columns[i];
}}

static TinySolver as_generated()
{{
{body}    for (int i = 0; i < TINY_NX; i++) work.x(i, 0) = x0[i];
    return TinySolver{{&solution, &settings, &cache, &work}};
}}

TinySolver tiny_solver = as_generated();
"""


def _controller(name: str, solver: Solver, cost: Cost) -> dict[str, str]:
    options: dict[str, Any] = dict(runtime_model=False, runtime_rows=False, capacity=None, fallback=None)
    options["all_bounds"] = name == "controller"  # which C++ programs set as they please
    build = Build(solver._stated, solver._sizes, solver._workspace.settings, np.float64, **options)
    interface = Interface(build, name)
    _restate_reference(interface, "x_ref", cost.x_scale, cost.aim)
    _restate_reference(interface, "u_ref", cost.u_scale, np.diag(cost.u_scale))
    return arrange("plain", interface, source(interface, Memory(build)))


def _restate_reference(interface: Interface, name: str, scale: Array, last: Array) -> None:
    """Have both its setters apply these factors, so that firmware gives the same references as the script."""
    N, n, functions = interface.build.sizes.N, len(scale), interface.functions
    at = [function.name for function in functions].index(f"set_{name}")
    for i, stride in ((at, 0), (at + 1, n)):
        body = f"""\
static const mpc_real scale[] = {braced(map(literal, scale))};
static const mpc_real last[] = {braced(map(literal, last.ravel()))};
static mpc_real stages[{N * n}];
for (int i = 0; i < {n}; i++) {{
    for (int k = 0; k < {N - 1}; k++) stages[k * {n} + i] = scale[i] * {name}[k * {stride} + i];
    stages[{(N - 1) * n} + i] = mpc_dot({n}, last + i * {n}, {name} + {(N - 1) * stride});
}}
mpc_put_field(&problem, MPC_FIELD_{name}, 0, stages, {N});"""
        functions[i] = replace(functions[i], body=body)


def build_module(folder: Path) -> None:
    """Run the folder's setup.py, which adds nothing to it but the module."""
    command = [sys.executable, "setup.py", "build_ext", "--inplace"]
    run = subprocess.run(command, cwd=folder, stdout=subprocess.PIPE, stderr=subprocess.STDOUT, errors="replace")
    if run.returncode:
        raise RuntimeError(
            f"The C is written to {folder}, but tinympcgen could not be built from it. That takes a C compiler, "
            "Python's headers and setuptools; then run `python setup.py build_ext --inplace` there. It said:\n"
            + "\n".join(run.stdout.splitlines()[-_LINES_SHOWN:])
        )
