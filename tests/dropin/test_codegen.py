"""The generated module `tinympcgen`, against the `TinyMPC` that wrote it."""

import importlib.machinery
import importlib.util
import subprocess

import numpy as np
import pytest

from setups import cart, made, pendulum, solved


def load(folder):
    spec = importlib.machinery.PathFinder.find_spec("tinympcgen", [str(folder)])
    return importlib.util.module_from_spec(spec)


def contents(folder):
    return {path: path.read_bytes() for path in folder.rglob("*") if path.is_file()}


def assert_alike(module, mpc, status):
    found, expected = module.solve(), mpc.solve()
    assert found.keys() == expected.keys()
    assert found["status"] == expected["status"] == status
    for key in ("controls", "controls_all", "states_all"):
        assert found[key].shape == expected[key].shape
        np.testing.assert_allclose(found[key], expected[key], atol=1e-6)


@pytest.fixture(autouse=True)
def strict_compiler(monkeypatch):
    monkeypatch.setenv("CFLAGS", "-Wall -Wextra -Werror")


def test_the_module_plans_as_the_script_does(tmp_path):
    (setup, x0), rng, folder = cart(), np.random.default_rng(0), tmp_path / "my out; $HOME"
    (folder / "build").mkdir(parents=True)
    (folder / "build/notes.txt").write_text("mine")
    (folder / "pyproject.toml").write_text('[project]\nname = "mine"\nlicense = 3\n')
    (folder / "setup.cfg").write_text("[build_ext]\ncompiler = none\n")
    mpc = made(setup, rho=5, fdyn=[0, -0.01], u_max=np.linspace(2, 1, 11)[None])
    mpc.set_x0(x0)
    mpc.set_x_ref([-1.8, 0])
    mpc.codegen_with_sensitivity(folder, *mpc.compute_sensitivity_autograd())
    assert contents(folder / "build") == {folder / "build/notes.txt": b"mine"}

    module = load(folder)
    assert_alike(module, mpc, "solved")
    changes = [
        ("set_x_ref", rng.standard_normal((2, 12)) - [[2], [0]], "solved"),
        ("set_u_ref", rng.standard_normal((1, 11)), "solved"),
        ("set_x0", np.array([0, 1.3]), "infeasible"),
        ("set_x_ref", [1, 0], "infeasible"),
        ("set_u_ref", np.ones(1), "infeasible"),
        ("set_x0", np.array([[1], [0]]), "solved"),
    ]
    for name, value, status in changes:
        getattr(module, name)(value)
        getattr(mpc, name)(value)
        assert_alike(module, mpc, status)
    for name, value in (("x0", np.ones(3)), ("x0", [0, np.nan]), ("x_ref", np.ones((12, 2))), ("u_ref", 1.0)):
        with pytest.raises(ValueError, match=name):
            getattr(module, f"set_{name}")(value)
        assert_alike(module, mpc, "solved")


def test_a_failed_build_says_why_and_leaves_c_for_firmware(tmp_path, monkeypatch):
    setup, _ = pendulum()
    mpc = made(setup, rho=20, u_min=None, u_max=None)
    monkeypatch.setenv("CC", "no-such-compiler")
    with pytest.raises(RuntimeError, match=r"(?s)takes a C compiler.*no-such-compiler"):
        mpc.codegen(tmp_path)
    (tmp_path / "main.c").write_text("""
        #include <stdio.h>
        #include "controller.h"
        int main(void) {
            double x0[4] = {0}, x_ref[] = {1, 0.5, 0, 0}, u0;
            controller_set_x_ref(x_ref);
            return controller_step(x0, &u0) || printf("%.17g", u0) < 0;
        }""")
    subprocess.run(["cc", "-std=c99", "main.c", "controller.c", "-lm", "-o", "main"], cwd=tmp_path, check=True)
    mpc.set_x_ref([1, 0.5, 0, 0])
    assert float(subprocess.check_output(tmp_path / "main")) == pytest.approx(mpc.solve()["controls"][0], rel=1e-9)


def test_generating_again_rebuilds_the_module(tmp_path):
    setup, x0 = cart()
    made(setup, x_max=None, u_min=None, u_max=None).codegen(tmp_path)
    mpc = made(setup, x_max=None, exact=True)
    mpc.set_linear_constraints([], [], [[1]], [-3])  # which no bounded input can keep
    solved(mpc, x0)
    mpc.codegen(str(tmp_path))
    result = load(tmp_path).solve()
    assert result["status"] == "infeasible"
    assert abs(result["controls"][0]) <= 2


@pytest.mark.parametrize("file", ["setup.py", "controller.c", "relaxed.h", "tinympc/tiny_api.hpp"])
def test_a_file_in_the_way_stops_it(tmp_path, file):
    (tmp_path / file).parent.mkdir(exist_ok=True)
    (tmp_path / file).write_text("mine")
    mpc = made(cart()[0])
    with pytest.raises(FileExistsError, match="nothing was written"):
        mpc.codegen_with_sensitivity(tmp_path, *mpc.compute_sensitivity_autograd())
    assert contents(tmp_path) == {tmp_path / file: b"mine"}
