"""C++ programs for the published package's generated code, on ours."""

import shutil
import subprocess
from pathlib import Path

import numpy as np
import pytest

from setups import cart, made, solved

EIGEN = Path("/usr/include/eigen3")
WARNINGS = ["-Wall", "-Wextra", "-Wshadow", "-Werror"]


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder, (setup, x0) = tmp_path_factory.mktemp("generated"), cart()
    mpc = made(setup, rho=5)
    mpc.set_x0(x0)
    mpc.codegen(folder)
    return folder


def in_python():
    """The plans of loop.cpp."""
    setup, _ = cart()
    mpc, x, plans = made(setup, rho=5), np.array([-1.8, 0.1]), []
    bounds = {name: setup.get(name) for name in ("x_min", "x_max", "u_min", "u_max")}
    mpc.set_x_ref([1, 0])
    mpc.set_u_ref(np.full(1, 0.1))
    for k in range(8):
        if k in (2, 4):
            bounds |= dict(u_max=0.5) if k == 2 else dict(x_max=[-1.5, bounds["x_max"][1]])
            mpc.set_bound_constraints(**bounds)
        mpc.settings.en_state_bound = k < 6
        if k == 7:
            mpc.set_u_ref(np.r_[0.5, np.full(mpc.N - 2, 0.1)][None])
        result = solved(mpc, x)
        plans.append(result["controls_all"].ravel())
        x = result["states_all"][1]
    return plans


@pytest.mark.parametrize(
    "eigen",
    [False, pytest.param(True, marks=pytest.mark.skipif(not EIGEN.exists(), reason="apt install libeigen3-dev"))],
)
def test_a_loop_builds_and_plans_as_the_script_does(folder, tmp_path, eigen):
    sources = [Path(__file__).with_name("loop.cpp"), folder / "src/tiny_data.cpp", *folder.glob("tinympc/*.cpp")]
    flags = ["-std=c++11", *WARNINGS, f"-I{folder}", *["-isystem", EIGEN] * eigen]
    subprocess.run(["c++", *flags, *sources, "-o", tmp_path / "loop"], check=True)
    *steps, failed = np.loadtxt(subprocess.check_output([tmp_path / "loop"], text=True).splitlines())
    np.testing.assert_allclose(steps, np.c_[np.zeros(8), in_python()], atol=1e-7)
    assert failed[0] == 1 and (failed[1:] == -2).all()
    if not eigen:
        needed = subprocess.check_output(["nm", "--undefined-only", "--demangle", tmp_path / "loop"], text=True)
        assert "abort" in needed and "alloc" not in needed and "operator new" not in needed


@pytest.mark.skipif(not shutil.which("cmake"), reason="cmake not found; apt install cmake")
def test_cmake_builds_the_example_and_a_users_changes_to_it_stay(folder, tmp_path):
    subprocess.run(["cmake", "-S", folder, "-B", tmp_path, "-DCMAKE_DISABLE_FIND_PACKAGE_Eigen3=ON"], check=True)
    subprocess.run(["cmake", "--build", tmp_path], check=True)
    setup, x0 = cart()
    u = float(subprocess.check_output([tmp_path / "tiny_codegen_example"]).split()[-1])
    assert u == pytest.approx(solved(made(setup, rho=5), x0)["controls"][0], abs=1e-5)

    again = shutil.copytree(folder, tmp_path / "again")
    (again / "src/tiny_main.cpp").write_text("mine")
    made(setup, rho=7).codegen(again)
    assert (again / "src/tiny_main.cpp").read_text() == "mine"
    assert "rho = 7" in (again / "src/tiny_data.cpp").read_text()
