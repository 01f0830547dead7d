"""A generated `Controller` closes the loop from measured outputs, on an emulated Cortex-M."""

import subprocess

import control
import numpy as np
import pytest

from board import Firmware, Out, c_values, needs_arm
from plants import LAG, PUMPED, TANKS
from tinympc import Controller, simulate

DT = 0.4


def closed_loop(firmware, plant, steps, y_ref, load, *, delay=0, d=None, y_op=0, input_op=0):
    """Adds C that simulates a plant without D, whose last input is d if given. It gives the statuses, y and u."""
    plant = control.ss(plant).sample(DT)
    (ny, nx), ports = plant.C.shape, plant.ninputs
    nu = ports - (d is not None)
    arrays = dict(A=plant.A, B=plant.B, C=plant.C, load=load, d=np.zeros(steps) if d is None else d)
    for name, value, size in (("delay", delay, ports), ("y_op", y_op, ny), ("op", input_op, ports)):
        arrays[name] = np.broadcast_to(value, size)
    constants = "".join(f"static const double {name}[] = {c_values(value)};\n" for name, value in arrays.items())
    firmware.add(
        f"""{constants}
        static const controller_real y_ref[] = {c_values(y_ref)};
        static controller_real status[{steps}], y[{steps}][{ny}], u[{steps}][{nu}];
        static double x[{steps + 1}][{nx}];
        for (int k = 0; k < {steps}; k++) {{
            for (int i = 0; i < {ny}; i++) {{
                double sum = y_op[i];
                for (int a = 0; a < {nx}; a++) sum += C[i * {nx} + a] * x[k][a];
                y[k][i] = sum;
            }}
            status[k] = controller_step(y[k], y_ref, {"" if d is None else "&(controller_real){d[k]}, "}u[k]);
            for (int i = 0; i < {nx}; i++) {{
                for (int a = 0; a < {nx}; a++) x[k + 1][i] += A[i * {nx} + a] * x[k][a];
                for (int j = 0; j < {ports}; j++) {{
                    const int then = k - (int)delay[j];
                    if (then < 0) continue;
                    x[k + 1][i] += B[i * {ports} + j] * ((j < {nu} ? u[then][j] + load[then] : d[then]) - op[j]);
                }}
            }}
        }}
        emit(status, {steps}), emit(*y, {steps * ny}), emit(*u, {steps * nu});""",
        3,
    )


@needs_arm
@pytest.mark.parametrize(
    ("system", "gain", "y_ref", "options"),
    [
        (LAG, 1.25, [1], dict(delay=3, control_horizon=[1, 2, 4], u_min=-0.1, u_max=0.7, du_max=0.2)),
        (PUMPED, 0.75, [1, -0.5], dict(u_min=-1.5, u_max=1.5, method="admm")),
        (
            TANKS,
            1.25,
            [21, 4.5],
            dict(
                disturbances=[2], delay=[1, 3, 2], control_horizon=5, y_op=[20, 5], u_op=[3, 4], d_op=7,
                u_min=[0, 2.9], u_max=[4.1, 6], y_max=[21.2, np.inf],
            ),
        ),
    ],
)  # fmt: skip
def test_a_wrong_gain_and_a_load_leave_no_offset(tmp_path, system, gain, y_ref, options):
    controller, steps = Controller(system, 15, dt=DT, R_du=0.1, **options), 200
    load, d = 0.2 * (np.arange(steps) > 40), 7 + 0.3 * (np.arange(steps) > 70) if "d_op" in options else None
    controller.generate_code(tmp_path)
    firmware, get = Firmware(tmp_path), options.get
    origin = dict(y_op=get("y_op", 0), input_op=np.r_[get("u_op", 0), get("d_op", [])])
    closed_loop(firmware, gain * system, steps, y_ref, load, delay=get("delay", 0), d=d, **origin)
    ((status, y, u),) = firmware.run("m4f")
    y, u = y.reshape(steps, -1), u.reshape(steps, -1)

    assert not status.any()
    np.testing.assert_allclose(y[-10:] - y_ref, 0, atol=5e-5)
    assert (u >= options["u_min"]).all() and (u <= options["u_max"]).all()
    assert np.minimum(u - options["u_min"], options["u_max"] - u).min() < 1e-3  # so the limits were in play
    loads = np.tile(load[:, None], u.shape[1])
    run = simulate(controller, 0, steps, gain * system, y_ref=y_ref, load=loads, d=d)
    np.testing.assert_allclose(u, run.u, atol=2e-3)


@needs_arm
def test_it_rests_on_an_output_limit_that_slow_inputs_overshoot(tmp_path):
    controller = Controller(LAG, 30, dt=DT, y_max=0.8, u_max=1, du_min=-0.05, du_max=0.05)
    controller.generate_code(tmp_path)
    firmware = Firmware(tmp_path)
    closed_loop(firmware, LAG, 150, [1], 0.4 * (np.arange(150) > 20))
    ((status, y, _),) = firmware.run("m4f")
    assert not status.any() and y.max() > 0.85
    np.testing.assert_allclose(y[-10:], 0.8, atol=1e-3)


def test_every_call_agrees_with_python(tmp_path):
    """In double precision and under the sanitizers, with a d that reaches y at once, and a fractional delay."""
    system = control.ss(TANKS.A, TANKS.B, TANKS.C, [[0, 0, 0.4], [0.1, 0, 0]])
    limits = dict(u_min=[-1, 0], u_max=2, du_min=-0.5, y_max=1.5, y_soft=50)
    controller = Controller(system, 6, dt=DT, disturbances=[2], delay=[0, 1.5, 0], R=0.1, y_op=1, d_op=-1, **limits)
    controller.step([3, 3], 0, 1)  # firmware takes over its input, but not its estimate
    controller.generate_code(tmp_path, "observer", np.float64, fallback=False)
    controller.reset()
    firmware, rng, expected = Firmware(tmp_path, "double"), np.random.default_rng(0), []
    for k in range(16):
        rows = 6 if k % 3 else 1
        y, y_ref, d = (rng.uniform(0, 2, shape) for shape in (2, (rows, 2), (rows, 1)))
        if k == 5:
            firmware.call("observer_reset", returns=False), controller.reset()
        if k == 8:
            firmware.call("observer_set_u_prev", [0.3, 1], returns=False), controller.update(u_prev=[0.3, 1])
        firmware.call("observer_step_with_preview" if k % 3 else "observer_step", y, y_ref, d, Out(2))
        firmware.call("observer_get_estimate", Out(2))
        expected += [controller.step(y, y_ref, d), controller.estimate]
    statuses, values = zip(*firmware.run("host"), strict=True)
    assert not any(statuses)
    np.testing.assert_allclose(values, expected, atol=1e-8)


@pytest.mark.parametrize(
    ("core", "real", "error"), [("host", "double", 1e-7), pytest.param("m4f", "float", 5e-3, marks=needs_arm)]
)
def test_a_process_controller_agrees_with_python(tmp_path, core, real, error):
    """With dead times, an output with no sensor, lost readings, spare inputs, a schedule and a price."""
    system = control.ss(TANKS.A, TANKS.B, np.vstack([TANKS.C, [1, -1]]), 0)
    controller = Controller(
        system, 9, dt=DT, delay=[[1, 6, 0.5], [2, 7, 3], [1, 6, 0.5]], measured=[1, 0], missing="predict", Qy=[1, 0, 0],
        y_noise=[1, 2], R=[1, 0.1, 0], r=np.linspace(0, 0.2, 9)[:, None] * [1, 0, -1], y_op=[3, 4, 5], u_min=-0.3,
        u_max=np.linspace(0.6, 0.3, 9)[:, None], y_max=[np.inf, np.inf, 5.1], y_soft=20, names={"u": ["a", "b", "c"]},
    )  # fmt: skip
    controller.generate_code(tmp_path, dtype=np.dtype(real[0]))
    firmware, rng, expected = Firmware(tmp_path, real), np.random.default_rng(0), []
    for k in range(24):
        y, y_ref = rng.uniform([4, 3], [4.2, 3.2]) * np.where(rng.random(2) < 0.3, np.nan, 1), rng.uniform(3, 5, (9, 3))
        if k in (0, 15):
            firmware.call("controller_set_estimate", [0.1, 0.2], returns=False), controller.set_estimate([0.1, 0.2])
        if k == 9:
            firmware.call("controller_set_u_ref", [0.2, 0, 1], returns=False), controller.update(u_ref=[0.2, 0, 1])
        firmware.call("controller_step_with_preview", y, y_ref, Out(3))
        firmware.call("controller_get_estimate", Out(2))
        expected += [controller.step(y, y_ref), controller.estimate]
    statuses, values = zip(*firmware.run(core), strict=True)
    assert not any(statuses)
    np.testing.assert_allclose(np.concatenate(values), np.concatenate(expected), atol=error)


def test_a_failed_step_gives_a_safe_input_and_spoils_nothing(tmp_path):
    controller = Controller(LAG, 8, dt=DT, u_min=0.1, u_max=1, y_max=2, y_soft=np.inf)
    controller.generate_code(tmp_path)
    firmware = Firmware(tmp_path)
    firmware.call("controller_get_estimate", Out(2))
    firmware.call("controller_set_u_prev", [np.nan])
    for y, y_ref in [(0, 0.3), (np.nan, 0.3), (0, np.inf), (0.02, 0.3), (50, 0.3), (3e38, 0.3), (-3e38, 0.3)]:
        firmware.call("controller_step", [y], [y_ref], Out(1))
    firmware.call("controller_reset", returns=False)
    firmware.call("controller_step", [0.5], [0.3], Out(1))
    (unknown, _), refused, *steps = firmware.run("host")
    statuses, u = zip(*steps, strict=True)

    assert (unknown, refused) == (-1, -1)
    assert statuses[:5] + statuses[-1:] == (0, -1, -1, 0, 1, 0) and all(statuses[5:7])
    first, second = controller.step(0, 0.3), controller.step(0.02, 0.3)
    controller.reset()
    controller.update(u_prev=0.1)
    np.testing.assert_allclose(u, [*[first] * 3, second, *[[0.1]] * 3, controller.step(0.5, 0.3)], atol=1e-4)


@pytest.mark.parametrize(("system", "options"), [(LAG, {}), (TANKS, dict(disturbances=[2], R_du=0, u_max=1))])
def test_the_library_and_its_sketch_compile_without_a_warning(tmp_path, system, options):
    Controller(system, 5, dt=DT, **options).generate_code(tmp_path, "mpc", layout="arduino")
    strict = ["-Wall", "-Wextra", "-Wshadow", "-Wconversion", "-Wdouble-promotion", "-pedantic", "-Werror"]
    subprocess.run(["cc", "-std=c99", *strict, "-fsyntax-only", tmp_path / "src/mpc.c"], check=True)
    arduino = "#include <math.h>\nstruct Port { void begin(int), println(float); } Serial;\nvoid delay(int);\n"
    sketch = arduino + (tmp_path / "examples/mpc_loop/mpc_loop.ino").read_text()
    subprocess.run(["c++", "-fsyntax-only", "-I", tmp_path / "src", "-xc++", "-"], input=sketch, text=True, check=True)


def test_what_single_precision_cannot_hold_is_refused(tmp_path):
    with pytest.raises(ValueError, match=r"y_op has entries of size 1e\+40"):
        Controller(LAG, 5, dt=DT, y_op=1e40).generate_code(tmp_path)
    assert not list(tmp_path.iterdir())


def in_step(firmware, controller, expected, rng, steps=3):
    """Both take the same readings, and are pushed against their limits."""
    for _ in range(steps):
        y, y_ref = rng.uniform(2.9, 3.1, 2), rng.uniform(0, 6, 2)
        firmware.call("controller_step", y, y_ref, Out(3))
        expected.append([0, controller.step(y, y_ref)])


def assert_agree(found, expected, error):
    for i, (result, wanted) in enumerate(zip(found, expected, strict=True)):
        np.testing.assert_allclose(
            np.hstack([result] if np.isscalar(result) else result), np.hstack(wanted), 0, error, err_msg=f"call {i}"
        )


def test_noise_on_a_limit_and_a_runaway_are_met_as_in_python(tmp_path):
    controller = Controller((1.1, 0.1, 1), 12, R_du=1, y_max=0.3, u_min=-1, u_max=1, relax=True)
    controller.generate_code(tmp_path, dtype=np.float64)
    firmware, x, expected = Firmware(tmp_path, "double"), 0.0, []
    for k, noise in enumerate(0.003 * np.random.default_rng(0).standard_normal(90)):
        firmware.call("controller_step", [x + noise], [0.4], Out(1))
        u = controller.step(x + noise, 0.4)[0]
        expected.append((controller.status, u))
        x = 1.1 * x + 0.1 * u + (k == 60)
    firmware.call("controller_get_status")
    *found, last = firmware.run("host")
    assert (expected[59][0], expected[-1][0]) == ("solved", "infeasible") and last != 0
    assert [status for status, _ in found] == [0 if status == "solved" else last for status, _ in expected]
    np.testing.assert_allclose(np.ravel([u for _, u in found]), [u for _, u in expected], atol=1e-5)


LIMITED = dict(dt=DT, y_op=3, u_op=1, R=0.1, r=0.01, u_min=0, u_max=2, du_max=0.5, y_max=[3.5, np.inf], y_soft=30)
TIMINGS = [{}, dict(delay=[[1, 6, 0.5], [2, 7, 3]]), dict(control_horizon=[1, 2], delay=1)]


@pytest.mark.parametrize("timing", TIMINGS)
def test_limits_and_prices_change_on_the_device(tmp_path, timing):
    controller, ramp = Controller(TANKS, 10, **LIMITED, **timing), np.linspace(0, 0.3, 10)[:, None]
    controller.update(u_max=2 + ramp if "control_horizon" not in timing else 2)
    controller.generate_code(tmp_path, dtype=np.float64, fallback=False)
    firmware, rng, expected, INF = Firmware(tmp_path, "double"), np.random.default_rng(0), [], np.inf
    changes = [
        ("u_bounds", [0.5, 0.2, 0.8], None, dict(u_min=[0.5, 0.2, 0.8])),
        ("du_bounds", [-0.4] * 3, [0.2] * 3, dict(du_min=-0.4, du_max=0.2)),
        ("y_bounds", [2.95, -INF], [3.05, INF], dict(y_min=[2.95, -INF], y_max=[3.05, INF])),
        ("r_trajectory", 9 * ramp * [1, -1, 0], dict(r=9 * ramp * [1, -1, 0])),
        ("r", [0, 0.5, 0], dict(r=[0, 0.5, 0])),
        ("u_bounds", None, [1.95] * 3, dict(u_max=1.95)),
        ("u_bounds", [1.97] * 3, None, None),
        ("du_bounds", None, [0.2, np.nan, 0.2], None),
        ("y_bounds", [2, 2], None, None),
        ("r", [0, INF, 0], None),
    ]
    if "control_horizon" not in timing:
        changes.append(("u_bounds_trajectory", None, 1.9 - ramp * [2, 2, 0], dict(u_max=1.9 - ramp * [2, 2, 0])))
    for name, *arguments, keywords in changes:
        firmware.call(f"controller_set_{name}", *arguments)
        expected.append([0 if keywords else -1])
        controller.update(**keywords or {})
        in_step(firmware, controller, expected, rng)
    assert_agree(firmware.run("host"), expected, 1e-7)


@pytest.mark.parametrize(
    ("core", "real", "timing"),
    [("host", "double", TIMINGS[1]), ("host", "double", TIMINGS[2]), pytest.param("m4f", "float", {}, marks=needs_arm)],
)
def test_it_takes_on_another_tuning(tmp_path, core, real, timing):
    controller, dtype = Controller(TANKS, 10, **LIMITED | dict(y_soft=None), **timing), np.dtype(real[0])
    controller.generate_code(tmp_path, dtype=dtype, runtime_model=True, optimize="size" if timing else "speed")
    firmware, rng, expected = Firmware(tmp_path, real), np.random.default_rng(0), []
    in_step(firmware, controller, expected, rng)
    for keywords in (
        dict(Qy=[5, 0.5], R_du=1, R=[1, 0.1, 0.1]),
        dict(smoothing=3, u_max=1.5, r=0.2),
        dict(system=2 * TANKS),
    ):
        controller.update(**keywords)
        if "system" in keywords:
            controller.reset()
        firmware.call("controller_set_tuning", controller.tuning(dtype))
        expected.append([0])
        in_step(firmware, controller, expected, rng)

    damaged = controller.tuning(dtype)
    damaged[np.flatnonzero(np.isfinite(damaged))[len(damaged) // 2]] += 1e-3
    for tuning in (damaged, Controller(TANKS, 11, **LIMITED, **timing).tuning(dtype)):
        firmware.call("controller_set_tuning", tuning)
        expected.append([-1])
    in_step(firmware, controller, expected, rng)
    assert_agree(firmware.run(core), expected, 1e-6 if real == "double" else 5e-3)
