"""`Controller` in closed loop: it is optimal, and it leaves no offset."""

import control
import numpy as np
import pytest
import scipy.signal

from plants import LAG, PUMPED, TANKS, best_plan, s
from tinympc import Controller, SolveError, simulate

CART = control.ss([[0, 1], [0, 0]], [[0], [1]], np.eye(2), 0)
SHARED_INTEGRATOR = control.tf([[[1], [2]]], [[[1, 1, 0], [1, 0]]])
COUPLED = control.tf([[[2], [-1]], [[1], [3]]], [[[4, 1], [6, 1]], [[3, 1], [5, 1]]])


@pytest.mark.parametrize("gain", [0.75, 1.25])
@pytest.mark.parametrize(
    ("system", "y_ref", "options"),
    [
        (LAG, 1, {}),
        (LAG, 1, dict(R=1, control_horizon=3, u_max=1, du_min=-0.2, du_max=0.2)),
        (LAG, 1, dict(delay=5.5, method="admm", u_max=1)),
        (100 * LAG, 1, {}),
        (1 / s, 1, dict(delay=3)),
        (1 / s**2, 1, dict(u_min=-1, u_max=1)),
        (1 / (2 * s - 1), 1, {}),
        ((1 - 2 * s) / ((s + 1) * (3 * s + 1)), 1, {}),
        ((1 - s) / (s + 1) ** 2, 1, dict(R_du=0)),
        ((2 * s + 1) / (s + 1), 1, {}),
        (control.tf(2, 1, 0), 1, dict(R_du=10)),
        (PUMPED, [1, -0.5], dict(u_min=-1.5, u_max=1.5)),
        (COUPLED, [1, 2], dict(delay=[1, 3], R=0.1, control_horizon=[1, 2, 4])),
        (SHARED_INTEGRATOR, 1, {}),
        (TANKS, [1, 2], dict(R=[1, 2, 3])),
        (CART, [1, 0], {}),
    ],
)
def test_a_wrong_gain_and_a_load_leave_no_offset(system, y_ref, options, gain):
    controller = Controller(system, 15, dt=0.4, **options)
    run = simulate(controller, 0, 260, gain * system, y_ref=y_ref, load=lambda t: 0.2 * (t > 8))
    assert set(run.status) == {"solved"}
    np.testing.assert_allclose(run.y[-10:], run.reference[-10:], atol=1e-5)


def test_without_the_disturbance_model_there_is_an_offset():
    run = simulate(Controller(LAG, 15, dt=0.4, offset_free=False), 0, 150, 1.25 * LAG, y_ref=1, load=0.2)
    assert abs(run.y[-1, 0] - 1) > 0.01


def test_a_biased_speed_sensor_does_not_move_the_position():
    A, B = np.array([[1, 0.2], [0, 1]]), np.array([[0.02], [0.2]])
    controller = Controller((A, B, np.eye(2)), 6)
    run = simulate(
        controller, [0, 0], 200, lambda x, u: A @ x + B @ u, output=lambda x: x + np.r_[0, 0.5], y_ref=[1, 0]
    )
    assert run.x[-1] == pytest.approx([1, 0], abs=1e-6)


def test_an_output_without_weight_is_kept_within_its_limits():
    run = simulate(Controller(TANKS[:, 0], 20, dt=0.4, Qy=[0, 1], y_max=[0.8, np.inf]), 0, 100, y_ref=[0, 0.9])
    assert run.y[:, 0].max() == pytest.approx(0.8, abs=2e-3)
    assert run.y[-1, 1] == pytest.approx(0.9, abs=1e-4)


def test_outputs_that_cannot_all_be_held_settle_at_the_weighted_compromise():
    system, weights, y_ref = TANKS[:, 0], np.array([1, 4]), np.array([1, -1])
    run = simulate(Controller(system, 5, dt=0.4, Qy=weights, offset_free=False), 0, 150, y_ref=y_ref)
    gain = system.dcgain().ravel()
    assert run.u[-1] == pytest.approx(gain @ (weights * y_ref) / (gain @ (weights * gain)), abs=1e-7)


LIMITED = dict(Qy=[2, 1], R_du=[0.3, 0.1], u_min=-0.9, u_max=[0.7, 1.5], du_min=-0.4, du_max=0.5)


@pytest.mark.parametrize(
    "options",
    [
        {},
        dict(delay=3),
        dict(delay=[0, 4], R=0.2),
        dict(control_horizon=[1, 1, 1]),
        dict(control_horizon=[1, 2, 3, 4], R_du=[0, 0.1]),
        dict(control_horizon=[2, 3], delay=[2, 1], y_max=[0.9, 2], y_min=-0.6, y_soft=50),
        dict(disturbances=[2], R=0.1, y_max=[0.9, 2], y_soft=50),
    ],
)
def test_each_input_is_clarabels(options):
    options, N = LIMITED | options, 10
    measured = "disturbances" in options
    system = control.ss(*control.ssdata(TANKS)[:3], [[0, 0, 0.2], [0, 0, 0]]) if measured else PUMPED
    system = system.sample(0.8)
    y_ref = np.where(np.arange(30)[:, None] < 6, [1, -0.5], [0.5, 1.5])
    d = 0.5 * np.sin(np.arange(30))[:, None]
    controller = Controller(system, N, **options)
    run = simulate(controller, 0, 8, y_ref=y_ref, preview=True, **({"d": d} if measured else {}))
    assert np.isclose(np.abs(np.diff(run.u, axis=0, prepend=0)), 0.5).any()
    for k in (0, 1, 4, 7):
        past = np.pad(np.c_[run.u, d[:8]][:k, : 2 + measured], ((1, 0), (0, 0)))
        seen = dict(y_ref=y_ref[k + 1 : k + 1 + N], d=d[k : k + N] if measured else None)
        np.testing.assert_allclose(run.u[k], best_plan(system, past, N, **seen, **options)[0][0], atol=1e-5)


@pytest.mark.parametrize(("one", "other"), [(None, [1] * 12), (None, 12), (3, [1, 1, 1]), ([1, 2, 9], [1, 2, 1])])
def test_equal_blockings_give_equal_inputs(one, other):
    first, second = (
        simulate(Controller(PUMPED, 12, dt=0.5, control_horizon=blocks, **LIMITED), 0, 30, y_ref=[1, 2])
        for blocks in (one, other)
    )
    np.testing.assert_array_equal(first.u, second.u)


@pytest.mark.parametrize("options", [{}, dict(y_noise=[1, 5]), dict(measured=[1])])
def test_the_filter_is_python_controls_kalman_filter(options):
    maps = Controller(PUMPED, 10, dt=0.5, missing="predict", **options)._observer.constants
    size, W = len(maps["gain"]), maps["drift_root"] @ maps["drift_root"].T
    A, C = maps["predict"][:, :size], maps["measure"][:, :size]
    gain = control.dlqe(A, np.eye(size), C, (W + W.T) / 2, np.diag(maps["deviations"] ** 2))[0]
    np.testing.assert_allclose(A @ maps["gain"], gain, atol=1e-6)


def test_the_estimate_finds_the_hidden_state():
    system = control.ss(LAG).sample(0.4)
    controller, x = Controller(system, 10), np.array([1.0, -2])
    assert controller.estimate is None
    for k in range(80):
        u, before = controller.step(system.C @ x, np.sin(k)), x
        x = system.A @ x + system.B @ (u + 0.3)
    np.testing.assert_allclose(controller.estimate, before, atol=1e-6)


def test_smoothing_calms_the_input():
    def roughness(smoothing):
        run = simulate(Controller(LAG, 15, dt=0.4, smoothing=smoothing), 0, 200, measurement_noise=0.01, seed=0)
        return np.diff(run.u[50:, 0]).std()

    assert roughness(5) < roughness(1) / 2


def test_taking_over_a_plant_at_rest_gives_no_bump():
    controller = Controller(PUMPED, 10, dt=0.5, u_prev=[0.3, 0.7], delay=2)
    for _ in range(5):
        np.testing.assert_allclose(controller.step([4, 5], [4, 5]), [0.3, 0.7], atol=1e-9)


def test_units_and_operating_points_change_nothing():
    A, B, C, _ = control.ssdata(TANKS.sample(0.5))
    runs = []
    for x, u, y, origin in (
        (np.ones(2), np.ones(3), np.ones(2), 0),
        (*map(np.array, ([1e4, 1e-3], [1e-2, 1e3, 7], [1e-4, 50])), 3),
    ):
        system, u, d = (A * x[:, None] / x, B * x[:, None] / u, C * y[:, None] / x), u[:2], u[2]
        controller = Controller(
            system, 12, Qy=y**-2.0, R=0.1 / u**2, R_du=0.1 / u**2, u_max=(origin + 0.9) * u, y_max=(origin + 1.01) * y,
            disturbances=[2], y_op=origin * y, u_op=origin * u, d_op=origin * d,
        )  # fmt: skip
        run = simulate(controller, 0, 40, y_ref=(origin + 1) * y, d=lambda k: (origin + (k > 20)) * d, load=0.2 * u)  # noqa: B023
        runs.append(np.c_[run.u / u, run.y[1:] / y] - origin)
    assert runs[0][:, :2].max() == pytest.approx(0.9)
    np.testing.assert_allclose(*runs, atol=1e-5)


def test_a_measured_disturbance_is_met_before_it_shows():
    def worst(preview=False, **options):
        controller = Controller(TANKS, 10, dt=0.5, disturbances=[2], R_du=0.01, **options)
        return np.abs(simulate(controller, 0, 40, d=lambda t: t >= 5, preview=preview).y).max()

    assert worst(delay=[0, 0, 0]) < 0.03
    assert worst(True, delay=[2, 2, 0]) < 0.03 < 0.3 < worst(delay=[2, 2, 0])


@pytest.mark.parametrize(
    "system",
    [
        control.ss(LAG),
        LAG.sample(0.4),
        control.similarity_transform(control.ss(LAG), [[1e3, 2], [0, 1e-3]]),
        LAG * s / s,
        scipy.signal.lti([2], [5, 6, 1]),
        scipy.signal.lti([], [-1, -0.2], 0.4),
        scipy.signal.lti([2], [5, 6, 1]).to_ss().to_discrete(0.4),
        scipy.signal.dlti(*control.ssdata(control.ss(LAG).sample(0.4)), dt=None),
        scipy.signal.dlti(*(part[0][0] for part in control.tfdata(LAG.sample(0.4)))),
        scipy.signal.dlti(*(part[0][0] for part in control.tfdata(LAG.sample(0.4))), dt=0.4).to_zpk(),
        control.ssdata(control.ss(LAG).sample(0.4)),
        [M.tolist() for M in control.ssdata(control.ss(LAG).sample(0.4))[:3]],
    ],
)
def test_every_form_of_a_system_gives_the_same_loop(system):
    first, second = (simulate(Controller(form, 10, dt=0.4), 0, 20, LAG, y_ref=1, load=0.3) for form in (LAG, system))
    np.testing.assert_allclose(first.u, second.u, atol=1e-6)


@pytest.mark.parametrize(("system", "delay"), [(LAG, 2.25), ((2 * s + 1) / (s + 1), 1.5), (COUPLED, [0.75, 2])])
def test_the_sampled_model_is_the_continuous_one(system, delay):
    run = simulate(Controller(system, 10, dt=0.4, delay=delay), 0, 15, y_ref=1)
    expected = np.zeros_like(run.y)
    for i, j in np.ndindex(system.noutputs, system.ninputs):
        u = np.r_[np.zeros(round(4 * np.ravel(delay)[j])), np.repeat(run.u[:, j], 4), 0][:61]
        expected[:, i] += control.forced_response(control.ss(system[i, j]).sample(0.1), U=u).outputs[::4]
    np.testing.assert_allclose(run.y, expected, atol=1e-9)


def test_update_keeps_the_estimate():
    changed, made = (
        Controller(LAG, 10, dt=0.4, R_du=0.1, **more) for more in (dict(u_max=0.1), dict(Qy=3, du_max=0.7))
    )
    for y in (0.1, 0.3, 0.2):
        made.step(y, 1)
        made.update(u_prev=changed.step(y, 1))
    changed.update(Qy=3, du_max=0.7, u_max=None)
    assert changed.step(0.25, 0.5) == pytest.approx(made.step(0.25, 0.5), abs=1e-9)


def test_a_failed_step_spoils_nothing():
    controller = Controller(LAG, 10, dt=0.4, u_min=-1, u_max=1, y_max=1, y_soft=np.inf)
    with pytest.raises(SolveError):
        controller.step(5, 0)
    assert controller.status == "infeasible"
    controller.reset()
    assert controller.step(0, 0.5) == pytest.approx(Controller(LAG, 10, dt=0.4, u_max=1).step(0, 0.5))


def test_inputs_keep_their_limits_at_the_iteration_cap():
    controller = Controller(PUMPED, 10, dt=0.5, method="admm", tol=0, max_iter=2, **LIMITED)
    run = simulate(controller, 0, 30, y_ref=[9, -9])
    assert set(run.status) == {"max_iter"}
    assert run.u.max(axis=0)[0] == 0.7 and run.u.min() >= -0.9
    assert -0.4 - 1e-15 <= np.diff(run.u, axis=0).min() <= np.diff(run.u, axis=0).max() <= 0.5 + 1e-15
