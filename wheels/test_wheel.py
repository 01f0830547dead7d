"""An installed wheel has both extensions, its command, and the C that the generators ship."""

import subprocess
import sys
import sysconfig
from pathlib import Path

import numpy as np
import pytest

import tinympc

A, B = np.array([[1, 0.1], [0, 1]]), np.array([[0.005], [0.1]])
CAR = dict(Q=1, R=0.1, horizon=10, x_ref=[9, 0, 0, 0], u_min=-0.5, u_max=0.5)


def python(script, folder):
    return subprocess.run([sys.executable, "-c", script], cwd=folder, check=True, stdout=subprocess.PIPE).stdout


def test_it_is_the_installed_package():
    package = Path(tinympc.__file__).resolve().parent
    assert package.parent == Path(sysconfig.get_path("platlib")).resolve()
    assert all((package / name).exists() for name in ("py.typed", "_engine/core.pyi", "_csrc/qp/small.c"))


def test_the_command_runs_the_demo_and_generates_code(tmp_path):
    def run(*arguments):
        command = Path(sysconfig.get_path("scripts"), "tinympc")
        return subprocess.run([command, *arguments], cwd=tmp_path, check=True, capture_output=True).stdout.decode()

    assert tinympc.__version__ in run("--version")
    assert "quadrotor" in run("demo").lower()
    run("new", "cart.toml")
    run("codegen", "cart.toml", "firmware")
    assert "controller_step" in (tmp_path / "firmware" / "controller.h").read_text()


def test_a_sparse_qp():
    assert tinympc.qp.solve(np.eye(2), [-2, -1], [[1, 1]], None, 1).x == pytest.approx([1, 0], abs=1e-6)


@pytest.mark.parametrize("method", ["sqp", "al-ilqr", "penalty-ilqr", "alm"])
def test_a_car_far_from_its_goal_accelerates_fully(method):
    solver = tinympc.NonlinearSolver(tinympc.models.kinematic_bicycle(0.1, 2.7), **CAR, method=method)
    assert solver.step(np.zeros(4)) == pytest.approx([0.5, 0], abs=1e-3)


def test_generated_code_compiles(tmp_path):
    tinympc.Solver(A, B, 1, 0.1, 10, u_max=1).generate_code(tmp_path, "cart")
    tinympc.Controller((0.9, 0.2, 1), 10, u_max=1).generate_code(tmp_path, "tank")
    tinympc.NonlinearSolver(tinympc.models.kinematic_bicycle(0.1, 2.7), **CAR).generate_code(tmp_path, "car")
    library = ("all", {"sources": ["cart.c", "tank.c", "car.c"]})  # setuptools finds the compiler on every platform
    python(
        f"from setuptools import setup; setup(libraries=[{library}], packages=[], script_args=['build_clib'])", tmp_path
    )
    assert {path.stem for path in tmp_path.glob("build/**/*.o*")} == {"cart", "tank", "car"}


def test_generated_code_gives_the_same_input(tmp_path):
    mpc = tinympc.TinyMPC()
    mpc.setup(A, B, np.eye(2), np.eye(1), 20, x_max=np.array([9, 0.5]))
    mpc.set_x0(np.array([-4, 0.4]))
    mpc.codegen(str(tmp_path))
    printed = python("import tinympcgen; print(tinympcgen.solve()['controls'][0])", tmp_path)
    assert float(printed) == pytest.approx(mpc.solve()["controls"][0]) == 1
