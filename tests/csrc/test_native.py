"""The C alone: under AddressSanitizer and UBSan, on AArch64 under QEMU, and through other compilers."""

import functools
import shutil
import subprocess
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

from changes import changes_of, layout_of
from core import VECTOR_FLAGS
from problems import CART, INF, economic_problem, quadrotor, random_problem
from reference import Program
from sanitisers import SANITISERS
from tinympc import NonlinearSolver, Obstacle, Solver, Status, models, qp

ROOT = Path(__file__).parents[2]
SOURCES = [Path(__file__).with_name("replay.c")]
END, CREATE, UPDATE, TABULATE, SOLVE, PLAN, SMALL = range(7)
PACKAGES = "clang gcc-aarch64-linux-gnu libc6-dev-arm64-cross qemu-user gcc-mingw-w64-x86-64-win32"

SANITISED = f"cc {' '.join(SANITISERS)}"
VECTORS = " ".join(VECTOR_FLAGS)
BUILDS = {  # how to compile, and what runs the result
    "sanitised-plain": (SANITISED, ""),
    "sanitised-vector": (f"{SANITISED} {VECTORS}", ""),
    "aarch64": ("aarch64-linux-gnu-gcc -static -Og -U__OPTIMIZE__ -DMPC_NEON -DMPC_UNSIZED", "qemu-aarch64"),
    "clang": (f"clang -O1 -U__OPTIMIZE__ -DMPC_UNSIZED {VECTORS}", ""),
}


def need(*tools):
    if missing := [tool for tool in tools if not shutil.which(tool)]:
        pytest.skip(f"{missing[0]} not found; on Debian or Ubuntu: apt install {PACKAGES}")


def nudged(limit):
    parts = vars(limit).items()
    return replace(limit, **{k: 1.02 * v for k, v in parts if k in ("C", "upper", "slope", "radius") and v is not None})


class Script:
    """The numbers for replay.c, and the (status, answer) that each solve should print."""

    def __init__(self):
        self.numbers, self.expected = [], []

    def add(self, *values):
        self.numbers += [np.ravel(value) for value in values]

    def load(self, solver):
        self.add(CREATE, *layout_of(solver))
        self.update(solver)

    def update(self, solver):
        changes = changes_of(solver)
        self.add(UPDATE, len(changes))
        for field, group, stages in changes:
            self.add(field, group, *((1, 0) if stages is None else (len(stages), stages.size, stages)))

    def add_loop(self, problem, x, method, unique=True):
        """Cold, after a NaN; warm; and with new rows, bounds and weights."""
        solver = Solver(**problem, method=method)
        self.load(solver)
        self.add(TABULATE, SOLVE, np.full(len(x), np.nan))
        self.expected.append(("numerical", None))
        for step in range(3):
            if step == 2:
                changes = dict(constraints=[nudged(limit) for limit in problem.get("constraints", ())])
                changes |= dict(R=1.1 * problem["R"]) if len(x) % 2 else {}
                problem = problem | changes
                solver.update(**changes)
                self.update(solver)
            best = Program(problem, x).solve()
            self.add(SOLVE, x)
            self.expected.append((best.status, best.u if best.status == "solved" and unique else None))
            x = best.x[1] if best.status == "solved" else x / 3

    def add_car(self, single):
        """Against the package's own answer, which other tests put to IPOPT."""
        problem = dict(
            Q=[0, 1, 1, 1], R=[1, 10], Qf=1, horizon=15, x_ref=[0, 0, 0, 8], u_min=-0.5, u_max=0.5, du_max=0.1
        )
        solver = NonlinearSolver(models.kinematic_bicycle(0.1, 2.7), **problem, constraints=Obstacle([0, 1], [9, 1], 2))
        tables, x0 = (
            [function.table for function in (solver.model._function, solver._stated["constraints"][0][2])],
            [0, 0, 0, 8],
        )
        for method in range(4):
            self.load(solver)
            self.add(
                PLAN,
                method,
                1e-2 if single and method else 1e-4 if single or method == 2 else 1e-6,
                *tables,
                x0,
            )
            self.expected.append(("solved", solver.solve(x0).u))

    def add_small_qp(self, rng, n):
        A, q = rng.standard_normal((60, n)), 5 * rng.standard_normal(n)
        self.add(SMALL, n, 60, np.eye(n), q, A, np.ones(60))
        self.expected.append(("solved", qp.solve(np.eye(n), q, A, -INF, 1).x))


@functools.cache
def script_for(single):
    script, rng = Script(), np.random.default_rng(0)
    for method in ("active-set", "admm"):
        for seed in range(24):
            script.add_loop(*random_problem(seed, cones=seed % 3 == 0, longest=12), method)
        for seed in range(12):
            script.add_loop(*economic_problem(seed, cones=seed % 3 == 0, longest=8), method, unique=seed % 5)
        script.add_loop(dict(CART, R=np.zeros((1, 1)), Qf=np.eye(2)), np.array([3.0, 0]), method)
    script.add_loop(quadrotor(200), np.r_[30, -20, 10, np.zeros(9)] / (10 if single else 1), "auto")
    script.add_car(single)
    for n in (1, 2, 3, 5):
        script.add_small_qp(rng, n)
    return script


@pytest.mark.parametrize(
    ("build", "precision"),
    [*((build, "double") for build in BUILDS), *((build, "float") for build in BUILDS if build != "clang")],
)
def test_it_solves(build, precision, tmp_path):
    (compiler, runner), single = map(str.split, BUILDS[build]), precision == "float"
    need(compiler[0], *runner)
    flags = ["-std=c99", f"-I{ROOT / 'csrc'}", *["-DMPC_FLOAT"] * single]
    subprocess.run([*compiler, *flags, *SOURCES, "-lm", "-o", tmp_path / "replay"], check=True)
    script = script_for(single)
    numbers = np.concatenate(script.numbers, dtype=float).tobytes()
    output = subprocess.run([*runner, tmp_path / "replay"], input=numbers, stdout=subprocess.PIPE, check=True).stdout
    for i, (line, (status, answer)) in enumerate(zip(output.splitlines(), script.expected, strict=True)):
        code, *values = map(float, line.split())
        assert list(Status)[int(code)] == status, f"solve {i}"
        if answer is not None:
            tol = (2e-2 if single else 2e-4) * (1 + np.abs(answer).max())
            np.testing.assert_allclose(values, answer.ravel(), atol=tol, err_msg=f"solve {i}")
