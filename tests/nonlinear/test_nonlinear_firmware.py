"""Generated nonlinear controllers, on an emulated Cortex-M and under the host's sanitisers."""

import subprocess

import casadi
import numpy as np
import pytest

import machines
from board import Firmware, Out, needs_arm
from machines import INF, compiled, in_python
from tinympc import Ball, Linear, Nonlinear, NonlinearSolver, Obstacle, Residual, models

X0 = np.array([0, 0.1, 0, 6])
STEPS = 40
WARNINGS = ["-Wall", "-Wextra", "-pedantic", "-Wdouble-promotion", "-Wshadow", "-Werror"]


def car(*limits):
    problem = dict(
        Q=[0, 1, 1, 1], R=[1, 10], R_du=[0, 5], horizon=15, x_ref=[0, 0, 0, 8], u_min=[-4, -0.5], u_max=[2, 0.5]
    )
    problem |= dict(du_min=[-INF, -0.05], du_max=[INF, 0.05], constraints=[Obstacle([0, 1], [15, -0.5], 2), *limits])
    return NonlinearSolver(compiled("kinematic"), **problem)


def drone():
    """It has no rates, and a model and a limit from CasADi."""
    _, problem, x0 = machines.flying(np.random.default_rng(0))
    x, u = casadi.SX.sym("x", 6), casadi.SX.sym("u", 2)
    lift = Nonlinear(
        casadi.Function("lift", [x, u], [casadi.fmax(u[0] + u[1], 1e-3) ** 1.5 * casadi.cos(x[2])]), upper=45
    )
    problem |= dict(horizon=12, constraints=[lift, *problem["constraints"]])
    return NonlinearSolver(compiled("drone"), **problem), x0


@needs_arm
def test_driving_the_car_on_a_cortex_m4(tmp_path):
    """The plant is on the chip too: the same bicycle, by many small steps of Euler's method."""
    solver = car()
    solver.generate_code(tmp_path)
    firmware = Firmware(tmp_path)
    firmware.add(f"""
        float x[4] = {{{", ".join(map(str, X0))}}}, u[2];
        for (int k = 0; k < {STEPS}; k++) {{
            emit_int(controller_step(x, u)); emit(x, 4); emit(u, 2);
            for (int i = 0; i < 20; i++) {{
                x[0] += 0.005f * x[3] * cosf(x[2]), x[1] += 0.005f * x[3] * sinf(x[2]);
                x[2] += 0.005f * x[3] * tanf(u[1]) / 2.7f, x[3] += 0.005f * u[0];
            }}
        }}""")
    (results,) = firmware.run("m4f")
    status, x, u = results[::3], np.array(results[1::3]), np.array(results[2::3])
    assert status == [0] * STEPS
    assert np.hypot(x[:, 0] - 15, x[:, 1] + 0.5).min() == pytest.approx(2, abs=0.02)
    assert x[-1, 0] > 25
    np.testing.assert_allclose(u, [solver.step(state) for state in x], atol=5e-3)
    assert not [
        name for name in firmware.symbols() if "alloc" in name or "sbrk" in name or name.startswith("__aeabi_d")
    ]


@pytest.mark.parametrize(("core", "real"), [("host", "double"), pytest.param("m4f", "float", marks=needs_arm)])
def test_casadi_functions_and_every_call(tmp_path, core, real):
    solver, x0 = drone()
    solver.generate_code(tmp_path, "mpc", "float32" if real == "float" else "float64")
    firmware, guess = Firmware(tmp_path, real), np.full((12, 2), 5.0)
    firmware.call("mpc_step", x0, Out(2))
    firmware.call("mpc_step", np.full(6, np.nan), Out(2))
    firmware.call("mpc_get_plan", None, None)
    firmware.call("mpc_set_obstacle_3_center", [np.nan, 0])
    firmware.call("mpc_set_obstacle_3_center", x0[:2])
    firmware.call("mpc_step", x0, Out(2))
    firmware.call("mpc_set_obstacle_3_center", x0[:2] + 0.8)
    firmware.call("mpc_set_guess", None, guess)
    firmware.call("mpc_step", x0, Out(2))
    firmware.call("mpc_get_plan", Out(13 * 6), None)
    firmware.call("mpc_set_max_iter", 2)
    firmware.call("mpc_reset", returns=False)
    firmware.call("mpc_step", x0, Out(2))
    firmware.call("mpc_get_iterations")
    first, broken, no_plan, refused, _, trapped, _, _, again, (_, x), _, capped, iterations = firmware.run(core)

    assert [first[0], broken[0], no_plan, refused, trapped[0], again[0], capped[0], iterations] == [
        0,
        3,
        -1,
        -1,
        1,
        0,
        2,
        2,
    ]
    assert all(((u >= 0) & (u <= 9.81)).all() for _, u in (broken, trapped, capped))
    tol = 5e-3 if real == "float" else 1e-6
    np.testing.assert_allclose(first[1], solver.step(x0), atol=tol)
    limits = [checked.constraint for checked in solver._stated["constraints"]]
    solver.update(constraints=[*limits[:3], Obstacle([0, 1], x0[:2] + 0.8, 0.7)])
    solver.set_guess(u=guess)
    np.testing.assert_allclose(x, solver.solve(x0).x.ravel(), atol=tol)
    if core == "m4f":
        assert not [name for name in firmware.symbols() if name.startswith("__aeabi_d")]


def test_weights_limits_and_the_model_change_on_the_device(tmp_path):
    x, u = casadi.SX.sym("x", 4), casadi.SX.sym("u", 2)
    grip = casadi.Function("grip", [x, u], [x[3] ** 2 * casadi.tan(u[1]) / 2.7])
    limits, solver = [Obstacle([0, 1], [10, -0.5], 1.5), Nonlinear(grip, -6, 6), Ball(inputs=[0, 1], radius=3)], car()
    solver.update(constraints=limits, costs=[Residual(grip, 0.01)], x_ref=[0, 0, 0, 12])
    solver.generate_code(tmp_path, "car", np.float64)

    def limited(i, limit):
        limits[i] = limit
        return dict(constraints=list(limits))

    firmware, inputs = Firmware(tmp_path, "double"), []
    changes = [
        ("Q", np.diag([0, 5.0, 1, 0.3]), dict(Q=[0, 5, 1, 0.3])),
        ("R", np.diag([0.2, 3]), dict(R=[0.2, 3])),
        ("R_du", np.diag([1.0, 1]), dict(R_du=1)),
        ("cost_0_weight", [0.3], dict(costs=[Residual(grip, 0.3)])),
        ("obstacle_0_radius", [2.0], limited(0, Obstacle([0, 1], [10, -0.5], 2))),
        ("nonlinear_1_bounds", None, [2.5], limited(1, Nonlinear(grip, -6, 2.5))),
        ("ball_2_radius", [0.2], limited(2, Ball(inputs=[0, 1], radius=0.2))),
        ("model", [0.1, 2.4], dict(model=models.kinematic_bicycle(0.1, 2.4))),
    ]
    for name, *arguments, keywords in changes:
        firmware.call(f"car_set_{name}", *(None if a is None else np.full_like(a, np.nan) for a in arguments))
        firmware.call(f"car_set_{name}", *arguments)
        firmware.call("car_step", X0, Out(2))
        solver.update(**keywords)
        inputs.append(solver.step(X0))
    for name, value in (("cost_0_weight", [-1.0]), ("obstacle_0_radius", [-1.0]), ("model", [0.1, 0.0])):
        firmware.call(f"car_set_{name}", value)
    *results, a, b, c = firmware.run("host")
    assert [a, b, c, *results[::3]] == [-1] * (3 + len(changes))
    assert results[1::3] == [status for status, _ in results[2::3]] == [0] * len(changes)
    np.testing.assert_allclose([u0 for _, u0 in results[2::3]], inputs, atol=1e-5)
    assert np.abs(np.diff(inputs, axis=0)).max(axis=1).min() > 1e-4  # so each change counted


@pytest.mark.parametrize("compiler", ["cc -std=c99", "c++ -x c++ -std=c++11"])
def test_no_warnings(tmp_path, compiler):
    moving = Obstacle([0, 1], np.zeros((15, 2)), 1, soft=1)
    car(moving, Linear(D=[1, 1], upper=3), Ball(inputs=[0, 1])).generate_code(tmp_path, "car", layout="arduino")
    NonlinearSolver(compiled("dynamic"), 1, 1, 1).generate_code(tmp_path, "bare", np.float64)
    drone()[0].generate_code(tmp_path, "drone")
    assert "car_set_obstacle_1_center_trajectory" in (tmp_path / "src/car.h").read_text()
    car().generate_code(tmp_path, "mpc_planner")  # which has the names of the kernels' own functions
    sources = ["src/car.c", "bare.c", "drone.c", "mpc_planner.c"]
    subprocess.run([*compiler.split(), *WARNINGS, "-fsyntax-only", *sources], cwd=tmp_path, check=True)


@pytest.mark.parametrize(
    ("make", "name", "words"),
    [
        (lambda: NonlinearSolver(in_python("unicycle"), 1, 1, 5), "car", "the model as C"),
        (lambda: car(Nonlinear(min, 0)), "car", r"constraints\[1\] as C"),
        (lambda: NonlinearSolver(compiled("kinematic"), 1, 1, 5, method="alm"), "car", 'only "sqp"'),
    ],
)
def test_what_cannot_be_written_leaves_no_files(tmp_path, make, name, words):
    with pytest.raises(ValueError, match=words):
        make().generate_code(tmp_path, name)
    assert not list(tmp_path.iterdir())
