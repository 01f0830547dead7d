"""Real firmware under QEMU, against Python step by step."""

import re

import numpy as np
import pytest

from board import MAX_ITER, Out, needs_arm
from loops import LOOPS, Replay
from problems import CART
from tinympc import Solver
from tinympc._firmware import emulator

pytestmark = needs_arm

FORBIDDEN = re.compile(r"alloc|_sbrk|printf|(?<!in)puts|__aeabi_(d|cd|\w+2d$)|[ds]f2df|df[23]$|^sqrt$")


@pytest.mark.parametrize(
    ("loop", "method", "core"),
    [
        *[("quadrotor", "active-set", core) for core in emulator.CORES],
        ("quadrotor", "admm", "m4f"),
        ("rates", "active-set", "m3"),
        ("rates", "admm", "m7"),
        ("soft", "active-set", "m4f"),
        ("soft", "admm", "m3"),
        ("varying", "active-set", "m7"),
        ("varying", "admm", "m4f"),
        ("cones", "active-set", "m4f"),
        ("cones", "admm", "m3"),
        ("priced", "active-set", "m4f"),
        ("priced", "admm", "m7"),
        ("store", "active-set", "m4f"),
        ("yielding cones", "active-set", "m4f"),
        ("ended", "active-set", "m4f"),
        ("ended", "interior-point", "m4f"),
        ("singular", "active-set", "m4f"),
    ],
)
def test_closed_loop(tmp_path, loop, method, core):
    problem, x0 = LOOPS[loop]
    firmware = Replay(tmp_path, problem, dict(method=method))
    x = firmware.fly(x0, 1)
    firmware.expect("get_iterations", results=[None])
    x = firmware.fly(x, 15)
    firmware.set("x_ref", np.multiply(x0, 0.5), x_ref=np.multiply(x0, 0.5))
    firmware.fly(x, 15)
    assert firmware.verify(core)[2][0] > 0  # iterations, so limits were active
    assert "controller_step" in firmware.symbols()
    assert [name for name in firmware.symbols() if FORBIDDEN.search(name)] == []


def test_double_precision_is_exact_and_is_what_the_symbol_check_would_catch(tmp_path):
    problem, x0 = LOOPS["rates"]
    firmware = Replay(tmp_path, problem, dtype=np.float64)
    firmware.tol = 1e-9
    firmware.fly(x0, 20)
    firmware.verify("m4f")
    assert any(map(FORBIDDEN.search, firmware.symbols()))


def test_fixed_time_admm_takes_the_same_iterates_as_python(tmp_path):
    problem, x = LOOPS["quadrotor"]
    settings = dict(method="admm", tol=0, max_iter=15)
    firmware, solver = Replay(tmp_path, problem, settings), Solver(**problem, **settings)
    for _ in range(12):
        u = solver.step(x)
        firmware.expect("step", x, Out(4), results=[MAX_ITER, u])
        firmware.expect("get_iterations", results=[15])
        x = problem["A"] @ x + problem["B"] @ u + problem["c"]
    firmware.verify("m4f")


def test_the_model_changes_on_the_device(tmp_path):
    problem, x = LOOPS["quadrotor"]
    firmware = Replay(tmp_path, problem, runtime_model=True)
    for mass in (1.1, 0.9):
        firmware.set("B", problem["B"] / mass, B=problem["B"] / mass)
        x = firmware.fly(x, 4)
    firmware.verify("m4f")
    assert [name for name in firmware.symbols() if FORBIDDEN.search(name)] == []


def test_two_controllers_share_an_image(tmp_path):
    first = Replay(tmp_path, LOOPS["rates"][0], name="mpc")  # a name that the kernels use too
    second = Replay(tmp_path, LOOPS["cones"][0], dict(method="admm"), name="lander")
    second.lines, second.counts, second.checks = first.lines, first.counts, first.checks
    x, y = LOOPS["rates"][1], LOOPS["cones"][1]
    for _ in range(5):
        x, y = first.fly(x, 1), second.fly(y, 1)
    first.verify("m4f")


def test_unused_features_cost_no_flash(tmp_path):
    boxed, sizes = {name: CART[name] for name in ("A", "B", "Q", "R", "horizon", "u_min", "u_max")}, []
    for i, options in enumerate([dict(fallback=False), {}, dict(runtime_model=True)]):
        firmware = Replay(tmp_path / str(i), boxed, **options)
        firmware.fly([1, 0], 1)
        firmware.verify("m4f")
        flash, ram = emulator.size(firmware.image)
        sizes.append(flash)
        assert firmware.generated.flash < flash
        assert 0.7 * ram < firmware.generated.ram < 1.1 * ram
    assert np.diff(sizes).min() > 3000
