"""DAQP's C on the chip, at its best: all that depends on neither the state nor the reference is worked out beforehand.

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

FLAGS = ["-DDAQP_SINGLE_PRECISION", "-fsingle-precision-constant"]

CODE = """
#include "api.h"
enum {{ N = {n}, M = {m}, BOUNDS = {bounds}, NU = {nu}, NX = {nx} }};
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

static void aim(const c_float *reference)
{{
    for (int i = 0; i < M + NU; i++) at_rest[i] = dot(NX, by_reference[i], reference);
}}

static void control(const c_float *state, c_float *u)
{{
    if (!chosen.iter_limit) daqp_default_settings(&chosen), chosen.primal_tol = 1e-5f;
    for (int i = 0; i < M; i++) {{
        const c_float free = at_rest[i] + dot(NX, by_state[i], state);
        least[i] = sides[i][0] - free, most[i] = sides[i][1] - free;
    }}
    space.reuse_ind = 0;
    daqp_ldp(&space);
    for (int j = 0; j < NU; j++) u[j] = at_rest[M + j] + dot(NX, by_state[M + j], state) + dot(N, first_input[j], w);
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


def declarations(case: Case) -> str:
    """C with `aim(x_ref)` and `control(x, u)`, for a case whose limits are bounds and rows that do not move."""
    nx, nu = case.problem["B"].shape

    def data_for(x0: np.ndarray, x_ref: np.ndarray) -> dict[str, np.ndarray]:
        return peers.condensed(state_program(case.problem | dict(x_ref=x_ref), x0))

    rest = data_for(np.zeros(nx), np.zeros(nx))
    n, bounds = len(rest["f"]), len(rest["bupper"]) - len(rest["A"])
    rows, by_w = np.vstack([np.eye(bounds, n), rest["A"]]), np.linalg.inv(np.linalg.cholesky(rest["H"])).T
    lengths = np.linalg.norm(rows @ by_w, axis=1).clip(1e-20)

    def free_values(data: dict[str, np.ndarray]) -> np.ndarray:
        free, side = -np.linalg.solve(rest["H"], data["f"]), np.where(rest["bupper"] < peers.NO_BOUND, 1, 0)
        offsets = np.choose(side, [rest[name] - data[name] for name in ("blower", "bupper")])
        return np.r_[(rows @ free + offsets) / lengths, free[:nu]]

    unit_rows = rows @ by_w / lengths[:, None]
    tables = dict(
        by_state=np.transpose([free_values(data_for(unit, 0 * unit)) for unit in np.eye(nx)]),
        by_reference=np.transpose([free_values(data_for(0 * unit, unit)) for unit in np.eye(nx)]),
        sides=np.c_[rest["blower"], rest["bupper"]] / lengths[:, None],
        bound_rows=unit_rows[:n][np.triu_indices(n)][None],
        other_rows=np.append(unit_rows[bounds:], 0)[None],
        first_input=by_w[:nu],
    )
    text = ""
    for name, table in tables.items():
        values = ", ".join(f"{value:.9e}f" for value in table.clip(-1e30, 1e30).flat)
        text += f"static const float {name}[][{table.shape[1]}] = {{{values}}};\n"
    return text + CODE.format(n=n, m=len(rows), bounds=bounds, nu=nu, nx=nx)
