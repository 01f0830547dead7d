"""Generated estimators and loops against Python: on this machine under the sanitisers, and under QEMU."""

import subprocess

import numpy as np
import pytest
from numpy.testing import assert_allclose

from board import FULL, REFUSED, SOLVED, WARNINGS, Firmware, Out, needs_arm, needs_avx2
from sensed import (
    CART,
    DRONE,
    FENCE,
    INF,
    PENDULUM,
    SWUNG,
    WINDY,
    cart_solver,
    closed,
    drone_solver,
    estimator_of,
    numpy_swing,
    random_linear,
    recorded,
)
from tinympc import Model, OutputFeedback, Peak, Switch

FENCED = PENDULUM | FENCE | dict(window=6)


def integrated():
    return PENDULUM | dict(model=Model.from_ode(numpy_swing, 2, 1, 0.05, parameters=3, compile=True), window=3)


def bounded_linear():
    problem = random_linear(3)
    return problem | dict(window=5, x_max=np.quantile(recorded(problem, 25)[0], 0.9, axis=0))


def call_steps(firmware, calls, nx):
    for y, *u in calls:
        firmware.call("estimator_step", y, *u or [None], Out(nx))


@pytest.mark.parametrize(
    ("problem", "truth", "options", "core"),
    [
        (bounded_linear, random_linear(3), dict(dtype="float64"), "host"),
        (integrated, SWUNG, dict(optimize="size"), "host"),
        pytest.param(FENCED.copy, SWUNG, {}, "m4f", marks=needs_arm),
    ],
    ids=["linear", "integrated", "fenced"],
)
def test_an_estimator_gives_what_python_does_and_again_after_a_reset(tmp_path, problem, truth, options, core):
    estimator, is_double = estimator_of(problem()), "dtype" in options
    calls = recorded(truth, 25, lost=lambda k: np.arange(len(truth["measurement_noise"])) == k % 5)[1]
    estimator.generate_code(tmp_path, **options)
    firmware = Firmware(tmp_path, "double" if is_double else "float")
    for _ in range(2):
        call_steps(firmware, calls, len(estimator.x))
        firmware.call("estimator_reset", returns=False)
    results = firmware.run(core)
    for call, (status, x), (_, again) in zip(calls, results, results[25:], strict=False):
        error = (x - estimator.step(*call)) / np.sqrt(estimator.covariance.diagonal()[: len(x)])
        assert status == SOLVED and np.abs(error).max() < (1e-6 if is_double else 0.01)
        assert_allclose(again, x, rtol=1e-4, atol=1e-5)
        assert np.all(x <= problem().get("x_max", INF))


def test_its_setters_getters_and_refusals(tmp_path):
    estimator, calls = estimator_of(FENCED), recorded(SWUNG, 8)[1]
    estimator.generate_code(tmp_path)
    firmware, changes = Firmware(tmp_path), dict(x0=[0.7, 0.1], p=[1.5, 1.1, 0.05], measurement_noise=[0.03, 0.1])
    estimator.update(**changes)
    for name, values in changes.items():
        firmware.call(f"estimator_set_{name}", values)
    call_steps(firmware, calls, 2)
    for name, *arguments in [
        ("set_x0", [0, np.nan]), ("set_p", [INF, 0, 0]), ("set_measurement_noise", [1, 0]),
        ("step", [INF, 0], [0.0], Out(2)), ("step", [0, 0], [np.nan], Out(2)), ("step", [0, 0], None, Out(2)),
        ("get_estimate", Out(2)), ("get_p", Out(3)), ("get_covariance", Out(16)), ("get_status",),
    ]:  # fmt: skip
        firmware.call(f"estimator_{name}", *arguments)
    results = firmware.run("host")
    for call in calls:
        estimator.step(*call)
    assert results[:3] == [0] * 3 and results[11:14] == [REFUSED] * 3 and results[-1] == SOLVED
    assert [code for code, _ in results[14:-1]] == [REFUSED] * 3 + [0] * 3
    for (_, found), right in zip(results[14:-1], [estimator.x] * 4 + [estimator.p, estimator.covariance], strict=True):
        assert_allclose(found, right.ravel(), atol=2e-5)


@pytest.mark.quick
def test_with_too_little_room_it_falls_back_inside_the_bounds(tmp_path):
    estimator_of(FENCED).generate_code(tmp_path, capacity=1)
    firmware = Firmware(tmp_path)
    call_steps(firmware, recorded(SWUNG, 30)[1], 2)
    status, x = zip(*firmware.run("host"), strict=True)
    assert set(status) == {SOLVED, FULL} and np.all((FENCE["x_min"] <= np.array(x)) & (np.array(x) <= FENCE["x_max"]))


@needs_arm
def test_a_profile_keeps_its_budget(tmp_path):
    estimator, (path, calls) = estimator_of(PENDULUM, window=12), recorded(SWUNG, 60, lost=lambda k: k == 7)
    code, y, u = estimator.generate_code(tmp_path), [call[0] for call in calls], [[0], *(call[1] for call in calls[1:])]
    whole = code.profile(y, u=u)
    assert set(whole.status) == {"solved"} and 0.8 * whole.ram < code.ram < whole.ram
    assert_allclose(whole.u, [estimator.step(*call) for call in calls], atol=2e-4)
    budget = int(np.median(whole.instructions) / 3)
    stopped = code.profile(y, budget=budget, u=u)
    assert set(stopped.status[20:]) == {"time_limit"} and stopped.instructions.max() < 1.3 * budget
    assert np.abs(stopped.u - whole.u)[20:].max() < 0.2 * np.abs(whole.u - path[:, :2])[20:].max()
    with pytest.raises(TypeError, match="u is missing"):
        code.profile(y)


def replayed(loop, folder, truth, waiting, x_ref, **options):
    """Firmware that is given the readings of Python's loop; and what Python found."""
    loop.generate_code(folder, **options)
    firmware, expected, nu = Firmware(folder, "double" if "dtype" in options else "float"), [], len(waiting[0])

    def step(y):
        if len(expected) == 10:
            loop.solver.update(x_ref=x_ref, u_prev=waiting[0])
            firmware.call("controller_set_x_ref", x_ref, returns=False)
            firmware.call("controller_set_u_prev", waiting[0], returns=False)
        firmware.call("controller_step", np.full_like(y, INF), Out(nu))
        firmware.call("controller_step", y, Out(nu))
        firmware.call("controller_get_estimate", Out(len(x_ref)))
        expected.append(np.r_[u := loop.step(y), loop.estimator.x])
        return u

    closed(step, truth, waiting, 20, lost=lambda k: k % 6 == 4)
    return firmware, expected


def assert_replays(results, expected):
    assert [result[0] for result in results] == [REFUSED, SOLVED, 0] * len(expected)
    assert_allclose(
        [np.r_[u, x] for (_, u), (_, x) in zip(results[1::3], results[2::3], strict=True)], expected, atol=0.01
    )
    assert np.array_equal(results[3][1], results[1][1])  # the last input again


@pytest.mark.parametrize(
    ("options", "core"),
    [
        ({}, "host"),
        pytest.param(dict(simd="avx2"), "host", marks=needs_avx2),
        pytest.param(dict(simd="helium"), "m55", marks=needs_arm),
    ],
)
def test_a_linear_loop(tmp_path, options, core):
    loop = OutputFeedback(cart_solver(), estimator_of(CART, window=4, x_max=[INF, 1]), delay=2)
    firmware, expected = replayed(loop, tmp_path, CART, [[0.5]] * 2, [-1, 0], **options)
    assert_replays(firmware.run(core, flags=["-mavx2", "-mfma"] * bool(options)), expected)


@pytest.mark.parametrize(
    "more",
    [dict(constraints=[Switch(0, minimum=0.4, min_on=3)], u_min=0, horizon=4), dict(costs=[Peak(D=[1], price=0.5)])],
    ids=["switch", "peak"],
)
def test_a_loop_with_decisions(tmp_path, more):
    loop = OutputFeedback(cart_solver(**more), estimator_of(CART), delay=1)
    firmware, expected = replayed(loop, tmp_path, CART, [[0.5]], [3, 0], dtype="float64")
    assert_replays(firmware.run("host", unwatched=["controller.c"]), expected)


@needs_arm
def test_a_drone(tmp_path):
    loop = OutputFeedback(drone_solver(), estimator_of(DRONE, window=3), delay=1)
    firmware, expected = replayed(loop, tmp_path, WINDY, [[4.905] * 2], np.zeros(6))
    assert_replays(firmware.run("m4f"), expected)


@needs_arm
def test_a_loop_shares_its_clock_with_its_window(tmp_path):
    loop = OutputFeedback(cart_solver(), estimator_of(CART, window=30, x_max=[INF, 0.05]))
    code, y = loop.generate_code(tmp_path), 0.01 * np.arange(50)
    whole = code.profile(y, x_ref=[1, 0])
    stopped = code.profile(y, budget=20_000, x_ref=[1, 0])
    assert set(whole.status) == {"solved"} and stopped.status[-1] == "time_limit" and np.abs(stopped.u).max() <= 2
    assert stopped.instructions.max() < 50_000 < whole.instructions.max() / 4


@pytest.mark.parametrize(
    "compiler",
    [
        pytest.param("cc -std=c99 -O2", id="c99"),
        pytest.param("c++ -x c++ -std=c++11", id="c++"),
        pytest.param("arm-none-eabi-gcc -std=c99 -mcpu=cortex-m4 -mfloat-abi=hard -Os", id="arm", marks=needs_arm),
    ],
)
def test_no_warnings(tmp_path, compiler):
    estimator_of(CART).generate_code(tmp_path, "mhe")
    estimator_of(integrated() | FENCE, angles=[0]).generate_code(tmp_path)
    OutputFeedback(cart_solver(), estimator_of(CART, window=3, x_min=-9)).generate_code(tmp_path, "feedback")
    subprocess.run([*compiler.split(), *WARNINGS, "-c", *tmp_path.glob("*.c")], cwd=tmp_path, check=True)


def test_a_sketch_for_arduino_compiles(tmp_path):
    estimator_of(CART).generate_code(tmp_path, layout="arduino")
    board = "#include <math.h>\nstruct { void begin(int) {} void println(float) {} } Serial; void delay(int);\n"
    (tmp_path / "main.cpp").write_text(board + (tmp_path / "examples/estimator_loop/estimator_loop.ino").read_text())
    subprocess.run(["c++", "-Isrc", "-fsyntax-only", "main.cpp"], cwd=tmp_path, check=True)


def test_what_cannot_be_written_is_named(tmp_path):
    estimator, in_python = estimator_of(CART), estimator_of(CART, model=Model(lambda x, u: x, 2, 1))
    loop = OutputFeedback(cart_solver(), estimator)
    for owner, words, options in [
        (in_python, "cannot write model as C", {}), (estimator_of(CART, x0_error=1e30), "x0_error", {}),
        (estimator, "name", dict(name="a b")), (estimator, "capacity", dict(capacity=0)),
        (estimator, "optimize", dict(optimize="fast")), (estimator, "layout", dict(layout="flat")),
        (loop, "no argument capcity", dict(capcity=3)), (loop, "estimator_capacity", dict(estimator_capacity=1.5)),
    ]:  # fmt: skip
        with pytest.raises((ValueError, TypeError), match=words):
            owner.generate_code(tmp_path, **options)
    assert not list(tmp_path.iterdir())
