"""acados's SQP with HPIPM, through its Cython interface. docs/nonlinear.md says how to install it."""

from __future__ import annotations

import contextlib
import ctypes
import importlib.util
import io
import itertools
import os
import subprocess
import sys
import sysconfig
import tempfile
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path
from typing import Any

import acados
import casadi
import numpy as np
from acados.acados_template import AcadosOcp, AcadosOcpSolver

from nonlinear_cases import INF, NonlinearCase
from replay import Calls

ACCURACY = 1e-2
TOLERANCES = (10.0, 3.0, 1.0, 0.3, 0.1, 3e-2, 1e-2, 1e-3, 1e-4)
_run = partial(subprocess.run, check=True, stdout=subprocess.DEVNULL)


def _stated(case: NonlinearCase) -> AcadosOcp:
    """With rates, the last input is part of the state."""
    p, ocp, nx, nu = case.problem, AcadosOcp(), case.model.nx, case.model.nu
    N, nz, limits = p["horizon"], nx + nu * ("R_du" in p), ocp.constraints
    z, u = casadi.SX.sym("z", nz), casadi.SX.sym("u", nu)
    ocp.model.name, ocp.model.x, ocp.model.u, ocp.dims.N, limits.x0 = "peer", z, u, N, np.zeros(nz)
    ocp.model.disc_dyn_expr = casadi.vertcat(case.function(z[:nx], u), u)[:nz]
    V = np.eye(nz + nu)  # the residuals are x, du and u
    V[nx:nz] = V[nz:][: nz - nx] - V[nx:nz]
    ocp.cost.Vx, ocp.cost.Vu, ocp.cost.W = V[:, :nz], V[:, nz:], np.diag(np.r_[p["Q"], p.get("R_du", []), p["R"]])
    ocp.cost.Vx_e, ocp.cost.W_e = V[:nx, :nz], np.diag(np.array(p.get("Qf", p["Q"]), float))
    ocp.cost.yref, ocp.cost.yref_e = np.zeros(nz + nu), np.zeros(nx)
    for name, size, k, field in (("u", nu, 0, "bu"), ("x", nx, 0, "bx"), ("x", nx, -1, "bx_e"), ("du", nu, 0, "g")):
        lower, upper = (
            np.broadcast_to(p.get(name + end, far), (N, size))[k] for end, far in (("_min", -INF), ("_max", INF))
        )
        if not len(rows := np.flatnonzero(upper - lower < INF)):
            continue
        setattr(limits, f"l{field}", lower[rows].astype(float))
        setattr(limits, f"u{field}", upper[rows].astype(float))
        if name == "du":
            limits.C, limits.D = V[nx + rows, :nz], V[nx + rows, nz:]
        else:
            setattr(limits, f"idx{field}", rows)
    if discs := p.get("constraints", ()):
        distances = casadi.vertcat(*(casadi.norm_2(z[disc.states] - disc.center) for disc in discs))
        ocp.model.con_h_expr = ocp.model.con_h_expr_e = distances
        limits.lh = limits.lh_e = np.array([disc.radius for disc in discs], float)
        limits.uh = limits.uh_e = np.full(len(discs), 200.0)
    return ocp


def _built(case: NonlinearCase, stages: int, hessian: str) -> Any:
    """A solver whose QP is condensed to this many stages, or fully."""
    ocp, N = _stated(case), case.problem["horizon"]
    options = ocp.solver_options
    options.tf, options.integrator_type, options.nlp_solver_type = float(N), "DISCRETE", "SQP"  # costs stay unscaled
    options.qp_solver, options.qp_solver_cond_N = f"{'PARTIAL' if stages else 'FULL'}_CONDENSING_HPIPM", stages or N
    options.hpipm_mode, options.nlp_solver_max_iter, options.hessian_approx = "SPEED", 200, hessian
    if hessian == "EXACT":
        options.regularize_method = "MIRROR"
    ocp.code_export_directory = folder = tempfile.mkdtemp(dir=Path.cwd())
    with contextlib.redirect_stdout(io.StringIO()):
        AcadosOcpSolver.generate(ocp, json_file=f"{folder}/ocp.json")
    _run(["make", "-C", folder, "ocp_shared_lib"])
    if not Path("wrapper.o").exists():  # which is the same for every problem
        source = f"{acados.TEMPLATE_DIR}/acados_ocp_solver_pyx.pyx"
        _run([sys.executable, "-m", "cython", "-I", folder, "-I", acados.TEMPLATE_DIR, source, "-o", "wrapper.c"])
        headers = [folder, np.get_include(), sysconfig.get_path("include")]
        headers += [acados.INCLUDE_DIR + part for part in ("", "/blasfeo/include", "/hpipm/include")]
        _run(["cc", "-c", "-O2", "-w", "-fPIC", "wrapper.c", *(f"-I{header}" for header in headers)])
    _run(["cc", "-shared", "wrapper.o", f"{folder}/libacados_ocp_solver_peer.so", "-o", f"{folder}/wrapper.so"])
    spec: Any = importlib.util.spec_from_file_location("acados_ocp_solver_pyx", f"{folder}/wrapper.so")
    spec.loader.exec_module(module := importlib.util.module_from_spec(spec))
    solver = module.AcadosOcpSolverCython("peer", "SQP", N)
    if "constraints" in case.problem:
        solver.constraints_set(0, "lh", 0 * ocp.constraints.lh)  # x_0 has no limits
    return solver


def _calls(
    solver: Any, trace: list[dict[str, Any]], guess: tuple[Any, Any], shifts: bool, qp_tol: float, tol: float
) -> Calls:
    (z, u), nx, held = guess, len(trace[0]["x"]), [b""]
    N, references = len(u), np.zeros((len(u), z.shape[1] + u.shape[1]))
    solver.reset()
    for name in ("stat", "eq", "ineq", "comp"):
        solver.options_set(f"tol_{name}", tol)
        solver.options_set(f"qp_tol_{name}", min(tol, qp_tol))
    for name, rows in (("x", z), ("u", u)):
        for k, row in enumerate(rows):
            solver.set(k, name, row)

    def step(moves_on: bool, x: np.ndarray, x_ref: np.ndarray, u_prev: np.ndarray) -> np.ndarray:
        if held[0] != (key := x_ref.tobytes()):
            references[:, :nx], held[0] = x_ref, key
            for k in range(1, N + 1):
                solver.set(k, "yref", references[k - 1] if k < N else references[-1, :nx])
        for name, count in (("x", N), ("u", N - 1)) if moves_on else ():
            for k in range(count):
                solver.set(k, name, solver.get(k + 1, name))
        start = np.concatenate((x, u_prev)) if z.shape[1] > nx else x
        solver.set(0, "lbx", start)
        solver.set(0, "ubx", start)
        return solver.get(0, "u") if solver.solve() == 0 else np.full(u.shape[1], np.nan)

    step.solver = solver  # type: ignore[attr-defined]
    return [
        partial(step, shifts and t > 0, now["x"], np.asarray(now["changes"]["x_ref"]), now["changes"]["u_prev"])
        for t, now in enumerate(trace)
    ]


def own_times(calls: Calls) -> np.ndarray:
    """Each call's microseconds by acados's own clock, which leaves out its Python."""
    times = []
    for call in calls:
        call()
        times.append(1e6 * np.sum(call.func.solver.get_stats("time_tot")))  # type: ignore[attr-defined]
    return np.array(times)


def settings(case: NonlinearCase, trace: list[dict[str, Any]], guess: tuple[Any, Any]) -> Iterator[Callable[[], Calls]]:
    """Each way to run it that is accurate, at the loosest tolerance that is."""
    os.environ.update(
        ACADOS_SOURCE_DIR=acados.DIR, ACADOS_PYTHON_INTERFACE_PATH=acados.TEMPLATE_DIR, TERA_PATH=acados.TERA_PATH
    )
    for library in ("blasfeo", "hpipm", "qpOASES_e", "acados"):
        ctypes.CDLL(f"{acados.LIB_DIR}/lib{library}.so", ctypes.RTLD_GLOBAL)
    N, best = case.problem["horizon"], np.array([now["u"] for now in trace])
    with tempfile.TemporaryDirectory() as scratch, contextlib.chdir(scratch):
        solvers = [_built(case, *choice) for choice in itertools.product((0, N // 5, N), ("GAUSS_NEWTON", "EXACT"))]
    for solver, shifts, qp_tol in itertools.product(solvers, (False, True), (1e-3, INF)):
        for tol in TOLERANCES:
            start = partial(_calls, solver, trace, guess, shifts, qp_tol, tol)
            if all(np.abs(call() - u).max() <= ACCURACY * case.u_scale for call, u in zip(start(), best, strict=True)):
                yield start
                break
