"""DAQP's own C, at its best: all that depends on neither the state nor the reference is worked out beforehand.

It solves a least-distance problem in w = L'(u - free), for the condensed Hessian L L' and the unconstrained plan.
"""

from __future__ import annotations

import shutil
import subprocess
import sys
from importlib.metadata import version
from pathlib import Path

import numpy as np

import peers
from cases import Case
from recording import state_program

CHIP_FLAGS = ["-DDAQP_SINGLE_PRECISION", "-fsingle-precision-constant"]
DESKTOP_FLAGS = ["-fassociative-math", "-fno-signed-zeros", "-fno-trapping-math", "-flto", "-w"]  # its own, and LTO

CODE = """
#include "api.h"
enum {{ N = {n}, M = {m}, BOUNDS = {bounds}, NU = {nu}, NX = {nx}, MOVING = {moving} }};
static const int moving[] = {{{entries}}}; /* the entries of the reference that are ever set */
static c_float most[M], least[M], moved[M - BOUNDS + 1], w[N], last_w[N], at_rest[M + NU];
static c_float multipliers[2][N + 1], solved[2][N + 1], factor[(N + 1) * (N + 2) / 2], pivots[N + 1];
static int kinds[M], working[N + 1];
static DAQPSettings chosen;
static DAQPWorkspace space = {{
    .n = N, .m = M, .ms = BOUNDS, .settings = &chosen, .sing_ind = DAQP_EMPTY_IND, .sense = kinds, .WS = working,
    .Rinv = (c_float *)bound_rows[0], .M = (c_float *)other_rows[0], .Mu = moved, .dlower = least, .dupper = most,
    .u = w, .x = w, .xold = last_w, .lam = multipliers[0], .lam_star = multipliers[1],
    .xldl = solved[0], .zldl = solved[1], .L = factor, .D = pivots}};

static inline c_float dot(int count, const c_float *a, const c_float *b)
{{
    c_float sum = 0;
#pragma GCC unroll 24
    for (int i = 0; i < count; i++) sum += a[i] * b[i];
    return sum;
}}

#if {on_chip} /* a row at a time, as it is needed */
#define PRODUCT(name, count, table, v)
#define ENTRY(name, count, table, v, i) dot(count, table[i], v)
#else /* by columns, which suits vector registers */
#define PRODUCT(name, count, table, v) \\
    c_float name[M + NU] = {{0}}; \\
    for (int j = 0; j < count; j++) for (int i = 0; i < M + NU; i++) name[i] += table[j][i] * v[j]
#define ENTRY(name, count, table, v, i) name[i]
#endif

static void aim(const c_float *reference)
{{
    c_float set[MOVING];
    for (int j = 0; j < MOVING; j++) set[j] = reference[moving[j]];
    PRODUCT(pull, MOVING, by_reference, set);
    for (int i = 0; i < M + NU; i++) at_rest[i] = ENTRY(pull, MOVING, by_reference, set, i);
}}

static int control(const c_float *restrict state, c_float *restrict u)
{{
    if (!chosen.iter_limit) daqp_default_settings(&chosen), chosen.primal_tol = {tol};
    PRODUCT(drift, NX, by_state, state);
    for (int i = 0; i < M; i++) {{
        const c_float free = at_rest[i] + ENTRY(drift, NX, by_state, state, i);
        least[i] = sides[0][i] - free, most[i] = sides[1][i] - free;
    }}
    space.reuse_ind = 0;
    const int flag = daqp_ldp(&space);
    for (int j = 0; j < NU; j++)
        u[j] = at_rest[M + j] + ENTRY(drift, NX, by_state, state, M + j) + dot(N, first_input[j], w);
    return flag != DAQP_EXIT_OPTIMAL;
}}
"""


def source_folder() -> Path:
    """Of the installed version, which pip fetches once."""
    folder, name = Path(__file__).parents[1] / "build", f"daqp-{version('daqp')}"
    if not (folder / name).exists():
        wanted = ["--no-deps", "--no-binary", "daqp", "--dest", str(folder), name.replace("-", "==")]
        subprocess.run([sys.executable, "-m", "pip", "download", "--quiet", *wanted], check=True)
        shutil.unpack_archive(folder / f"{name}.tar.gz", folder)
    return folder / name / "csrc"


def table(name: str, rows: np.ndarray, real: str) -> str:
    values = ", ".join(map(repr, rows.clip(-peers.NO_BOUND, peers.NO_BOUND).ravel().tolist()))
    return f"static const {real} {name}[][{rows.shape[1]}] = {{{values}}};\n"


def references(case: Case) -> np.ndarray:
    """Each step's, as firmware takes it: one that differs by stage has no row for now."""
    given = np.array([case.changes(t).get("x_ref", 0 * case.x0) for t in range(case.steps)])
    return given[:, -case.problem["horizon"] :] if given.ndim == 3 else given


def declarations(case: Case, on_chip: bool) -> str:
    """C with `aim(x_ref)` and `control(x, u)`, for a case whose limits are bounds and rows that do not move."""
    (nx, nu), given = case.problem["B"].shape, references(case)
    moving = np.flatnonzero(given.any(axis=0)).tolist() or [0]  # as C has no empty arrays
    units, no_reference = np.eye(given[0].size)[moving].reshape(-1, *given[0].shape), 0 * given[0]

    def data_for(x0: np.ndarray, x_ref: np.ndarray) -> dict[str, np.ndarray]:
        return peers.condensed(state_program(case.problem | dict(x_ref=x_ref), x0))

    rest = data_for(np.zeros(nx), no_reference)
    n, bounds = len(rest["f"]), len(rest["bupper"]) - len(rest["A"])
    rows, by_w = np.vstack([np.eye(bounds, n), rest["A"]]), np.linalg.inv(np.linalg.cholesky(rest["H"])).T
    lengths = np.linalg.norm(rows @ by_w, axis=1).clip(1e-20)

    def free_values(data: dict[str, np.ndarray]) -> np.ndarray:
        free, side = -np.linalg.solve(rest["H"], data["f"]), np.where(rest["bupper"] < peers.NO_BOUND, 1, 0)
        offsets = np.choose(side, [rest[name] - data[name] for name in ("blower", "bupper")])
        return np.r_[(rows @ free + offsets) / lengths, free[:nu]]

    unit_rows = rows @ by_w / lengths[:, None]
    by_state = np.array([free_values(data_for(unit, no_reference)) for unit in np.eye(nx)])
    by_reference = np.array([free_values(data_for(np.zeros(nx), unit)) for unit in units])
    tables = dict(
        by_state=by_state.T if on_chip else by_state,
        by_reference=by_reference.T if on_chip else by_reference,
        sides=np.array([rest["blower"], rest["bupper"]]) / lengths,
        bound_rows=unit_rows[:n][np.triu_indices(n)][None],
        other_rows=np.append(unit_rows[bounds:], 0)[None],
        first_input=by_w[:nu],
    )
    text = "".join(table(name, values, "float" if on_chip else "double") for name, values in tables.items())
    sizes = dict(n=n, m=len(rows), bounds=bounds, nu=nu, nx=nx, moving=len(moving), entries=str(moving)[1:-1])
    return text + CODE.format(**sizes, on_chip=int(on_chip), tol=1e-5 if on_chip else 1e-6)
