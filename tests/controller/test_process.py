"""`Controller` on process plants: dead times, zones, prices, spare inputs, poor sensors, and models that change."""

import copy
import pickle

import control
import numpy as np
import pytest

from plants import LAG, PUMPED, TANKS, best_plan, lags, pulse_responses, s, steady_input
from tinympc import Controller, SolveError, simulate


def random_process(seed):
    """A plant with coupled states, and options that between them take every path of the design."""
    rng, N = np.random.default_rng(seed), 9

    def often(share=0.5):
        return rng.random() < share

    (ny, nu), measured = rng.integers(1, 4, 2), int(often(0.3))
    A = rng.standard_normal((4, 4)) * (rng.random((4, 4)) < rng.choice([0.3, 1])) + np.diag(rng.uniform(0.5, 1, 4))
    D = np.pad(0.3 * rng.standard_normal((ny, measured)), ((0, 0), (nu, 0)))
    B, C = rng.standard_normal((4, nu + measured)), rng.standard_normal((ny, 4))
    system = control.ss(0.7 * A / np.abs(np.linalg.eigvals(A)).max(), B / 2, C / 2, D, 1)
    options = dict(Qy=rng.uniform(0.5, 2, ny) * often(0.8), R_du=rng.uniform(0.1, 1, nu), y_soft=30)
    options["delay"] = rng.integers(0, 8, D.shape if often() else nu + measured)
    options |= dict(u_min=-rng.uniform(0.2, 1, (N if often() else 1, nu)), u_max=rng.uniform(0.2, 1, (1, nu)))
    for name, value in dict(
        R=rng.uniform(0.1, 1, nu), u_ref=rng.uniform(-1, 1, nu), r=rng.uniform(-0.3, 0.3, (N, nu)),
        y_max=rng.uniform(0, 0.5, (N, ny)), y_min=-0.4, du_max=rng.uniform(0.1, 0.5, (N, nu)),
        control_horizon=[1, 2, 3],
    ).items():  # fmt: skip
        options |= (
            {name: value} if often() or (name == "R" and nu > ny) else {}
        )  # or spare inputs drift in a finite tail
    return (
        system,
        N,
        options,
        rng.uniform(-1, 1, (30, ny)),
        rng.uniform(-1, 1, (30, measured)) * (np.arange(30) > 0)[:, None],
    )


@pytest.mark.parametrize("seed", range(40))
def test_each_plan_is_clarabels(seed):
    system, N, options, y_ref, d = random_process(seed)
    (ny, ports), measured = system.D.shape, d.shape[1]
    controller = Controller(system, N, disturbances=[ports - 1] * measured, **options)
    pulses, past = pulse_responses(system, 13, options["delay"]), np.zeros((1, ports))
    unpriced = controller._design.stages.count - N - np.array(controller._design.stages.timing.lags)
    for k in range(11):
        y = np.einsum("kij,kj->i", pulses[: k + 2], np.vstack([past, np.pad(d[k], (ports - measured, 0))])[::-1])
        seen = dict(y_ref=y_ref[k : k + N], d=d[k : k + N] if measured else None)
        u = controller.step(y, **seen)
        if k in (0, 3, 10):
            best_u, best_y = best_plan(
                system, past, N, **seen, **options, unpriced=unpriced, tail=300 if seed in (4, 17) else 150
            )  # which is not quite endless
            np.testing.assert_allclose(u, controller.plan.u[0], atol=1e-8)
            np.testing.assert_allclose(controller.plan.u, best_u, atol=2e-3)
            np.testing.assert_allclose(controller.plan.y, best_y, atol=2e-3)
        past = np.vstack([past, np.r_[u, d[k]]])
    assert controller.plan.y.shape == (N, ny)


COLUMN, LATE = lags([[12.8, -18.9], [6.6, -19.4]], [[16.7, 21], [10.9, 14.4]]), [[1, 3], [7, 3]]
LEVELS = control.tf([[[0.2], [1]], [[0.1], [-1]]], [[[1, 0], [4, 1]], [[1, 0], [6, 1]]])  # one integrator shows in both


@pytest.mark.parametrize("dtype", [np.float64, np.float32])
@pytest.mark.parametrize("gain", [0.85, 1.15])
@pytest.mark.parametrize(
    ("system", "options"),
    [
        (COLUMN, dict(delay=LATE, R_du=20, du_min=-0.05, du_max=0.05)),
        (COLUMN, dict(delay=[[0.5, 3.25], [12.7, 0]], R_du=50, y_max=1.2)),
        (COLUMN, dict(delay=[2, 15], R_du=[[60, 10], [10, 60]], Qy=[[1, 0.2], [0.2, 1]])),
        (COLUMN, dict(delay=6, R_du=20, y_max=5, y_soft=np.inf)),
        (COLUMN, dict(R_du=20, missing="predict", y_noise=[0.01, 0.3])),
        (PUMPED, dict(delay=[[0, 2], [5, 1]], R_du=3)),
        (LEVELS, dict(delay=[[1, 0], [4, 2]], R_du=3)),
        (control.ss(np.zeros((2, 2)), [[0.2, 0.1], [-0.1, 0.3]], np.eye(2), 0), dict(delay=LATE, R_du=20)),
    ],
)
def test_dead_times_leave_no_offset(system, options, gain, dtype):
    controller = Controller(system, 25, dt=1, dtype=dtype, **options)
    slow = dict(sensor_period=[1, 7]) if "missing" in options else {}
    run = simulate(controller, 0, 700, gain * system, y_ref=[1, 0.5], load=[0.03, -0.02], **slow)
    assert set(run.status) == {"solved"}
    np.testing.assert_allclose(run.y[-10:], run.reference[-10:], atol=2e-3)


@pytest.mark.parametrize("system", [LEVELS, PUMPED, COLUMN])
def test_each_channel_of_the_model_has_its_own_dead_time(system):
    delay = np.array([[0.5, 3], [4.25, 1]])
    run = simulate(Controller(system, 10, dt=1, delay=delay), 0, 15, y_ref=1)
    expected = np.zeros_like(run.y)
    for i, j in np.ndindex(2, 2):
        u = np.r_[np.zeros(round(4 * delay[i, j])), np.repeat(run.u[:, j], 4), 0][:61]
        expected[:, i] += control.forced_response(control.ss(system[i, j]).sample(0.25), U=u).outputs[::4]
    np.testing.assert_allclose(run.y, expected, atol=1e-8)


@pytest.mark.parametrize("options", [dict(delay=90), dict(delay=[0, 90]), dict(delay=[[5, 90], [0, 85]])])
def test_a_long_dead_time_adds_no_states(options):
    assert Controller(COLUMN, 100, dt=1, **options)._solver._sizes.nx == 4 + 2 + 2


@pytest.mark.parametrize("dtype", [np.float64, np.float32])
@pytest.mark.parametrize("seed", range(12))
def test_it_rests_where_it_best_can(seed, dtype):
    rng = np.random.default_rng(seed)
    ny, nu = [(1, 3), (2, 3), (3, 2), (2, 2)][seed % 4]
    gains, Qy, R = rng.uniform(0.3, 1, (ny, nu)) + np.eye(ny, nu), rng.uniform(1, 3, ny), rng.uniform(0.5, 2, nu)
    y_ref, u_ref, u_max = rng.uniform(0.5, 2, ny), rng.uniform(0, 0.5, nu), rng.uniform(0.3, 1, nu)
    R *= nu > ny or seed % 2
    system = lags(gains, rng.uniform(2, 8, (ny, nu)))
    controller = Controller(system, 8, dt=1, Qy=Qy, R=R, u_ref=u_ref, u_min=0, dtype=dtype)
    controller.update(u_max=u_max)
    run = simulate(controller, 0, 300, y_ref=y_ref)
    np.testing.assert_allclose(run.u[-1], steady_input(gains, y_ref, Qy, R, u_ref, 0, u_max), atol=3e-3)


@pytest.mark.parametrize("R_du", [0, 0.1])
@pytest.mark.parametrize("units", [1e-3, 1, 1e4])
def test_by_default_a_zone_holds_against_any_price(units, R_du):
    controller = Controller(LAG, 20, dt=1, Qy=0, R_du=R_du, r=units, y_min=1, y_max=3, u_min=0, u_max=5, delay=2)
    run = simulate(controller, 0, 200, load=-0.2)
    assert set(run.status) == {"solved"}
    assert 0.998 < run.y[-50:].min() < 1.05


def test_a_tank_in_its_band_is_left_alone():
    run = simulate(Controller(0.1 / s, 20, dt=1, Qy=0, y_min=-1, y_max=1), 0, 300, load=lambda t: 0.3 * (t > 50))
    assert not run.u[:55].any() and np.abs(run.y).max() < 1.01 and run.u[-1, 0] == pytest.approx(-0.3, abs=0.02)


def test_limits_follow_their_schedule():
    comfort = np.where(np.arange(60) % 30 < 15, 0, 1.0)
    controller = Controller(LAG, 15, dt=1, Qy=0, R_du=1e-3, r=1, u_min=0, u_max=2, delay=3)
    run = simulate(controller, 0, 59, limits={"y_min": comfort}, preview=True)
    assert (run.y[:, 0] > comfort - 0.01).all() and run.y[38:41].min() < 0.4


def test_with_every_reading_there_the_filter_is_the_same():
    first, second = (
        simulate(Controller(COLUMN, 12, dt=1, delay=LATE, missing=missing), 0, 60, y_ref=1, load=0.1).u
        for missing in ("refuse", "predict")
    )
    np.testing.assert_allclose(first, second, atol=1e-7)


@pytest.mark.parametrize("lost", [[np.nan, np.nan], [None, None], np.ma.masked_all(2)])
def test_with_no_readings_it_follows_its_model(lost):
    controller = Controller(COLUMN, 12, dt=1, delay=LATE, missing="predict")
    expected = simulate(controller, 0, 3000, y_ref=1).u
    np.testing.assert_allclose([controller.step(lost, 1) for _ in expected], expected, atol=1e-7)
    assert np.isfinite(controller.step([1.1, np.nan], 1)).all()


def test_an_output_with_no_sensor_keeps_its_limit():
    oven = lags([[1], [1]], [[20], [3]])
    run = simulate(Controller(oven, 25, dt=1, Qy=[1, 0], measured=[0], y_max=[np.inf, 1.3]), 0, 200, y_ref=[1, 0])
    assert run.y[:, 1].max() == pytest.approx(1.3, abs=5e-3) and run.y[-1] == pytest.approx(1, abs=1e-4)


def test_the_quieter_sensor_is_believed():
    twice = control.ss(LAG).sample(1)[[0, 0], :]
    for noise, believed in (([0.01, 1], 1), ([1, 0.01], 2)):
        controller = Controller(twice, 10, y_noise=noise, u_min=0, u_max=0)
        for _ in range(200):
            controller.step([1, 2], 0)
        assert twice.C[0] @ controller.estimate == pytest.approx(believed, abs=1e-3)


def settled(controller, gains, y_ref, steps=500):
    """Steps a plant of equal lags until it rests. Returns its y and u."""
    y = np.zeros(len(gains))
    for _ in range(steps):
        u = controller.step(y[controller._given["measured"]], y_ref)
        y = 0.85 * y + 0.15 * np.dot(gains, u + 0.2)
    return y, u


@pytest.mark.parametrize(
    "options", [{}, dict(delay=[[1, 2], [3, 0], [2, 2]]), dict(measured=[0, 2], missing="predict")]
)
def test_a_new_system_leaves_a_plant_at_rest(options):
    gains = np.array([[2, 0.5], [0.4, 1.5], [1, -1]])
    controller = Controller(lags(gains, np.full((3, 2), 6)), 15, dt=1, Qy=[1, 0, 1], R_du=10, **options)
    y, u = settled(controller, 1.1 * gains, [1, 0, 0.5])
    controller.update(system=lags(gains * [1.5, 0.7], np.arange(3, 9).reshape(3, 2)) * control.ss(1 / (s + 1)))
    for _ in range(20):
        np.testing.assert_allclose(controller.step(y[controller._given["measured"]], [1, 0, 0.5]), u, atol=1e-5)


def test_the_same_system_changes_nothing_even_on_the_move():
    controller = Controller(COLUMN, 12, dt=1, delay=LATE, R_du=20)
    settled(controller, [[10, -15], [5, -16]], 1, 9)
    twin = copy.copy(controller)
    controller.update(system=COLUMN)
    np.testing.assert_allclose(controller.step([0.5, 0.4], 1), twin.step([0.5, 0.4], 1), atol=1e-8)


CHANGES = [
    dict(u_max=0.5), dict(y_max=np.linspace(0.1, 1, 10)[:, None]), dict(Qy=0), dict(Qy=[[2, 1], [1, 2]]),
    dict(R=1, u_ref=0.5, u_min=0.1), dict(y_max=9, y_soft=np.inf), dict(du_max=0.01), dict(control_horizon=2),
    dict(u_min=None, u_max=None), dict(R_du=[[2, 1], [1, 2]]), dict(u_ref=0.1, u_min=-0.1), dict(y_soft=3),
    dict(r=[1, -1]),
]  # fmt: skip


@pytest.mark.parametrize("changes", CHANGES, ids=lambda changes: ",".join(changes))
def test_an_update_gives_what_a_new_controller_would_and_keeps_the_last_plan(changes):
    options = dict(system=PUMPED, horizon=10, dt=0.5, delay=[[1, 6], [2, 8]], y_max=0.6, du_max=0.3, R=0.1, u_prev=0.1)
    options["R_du"] = 0.1
    changed, made = Controller(**options), Controller(**options | changes)
    for y in (0.1, 0.3, 0.2):
        twin = copy.copy(changed)
        made.step([y, 0], 1), twin.step([y, 0], 1)
        made.update(u_prev=changed.step([y, 0], 1))
    changed.update(**changes)
    np.testing.assert_allclose(np.c_[changed.plan.u, changed.plan.y], np.c_[twin.plan.u, twin.plan.y], atol=1e-8)
    np.testing.assert_allclose(changed.step([0.25, 0], 0.5), made.step([0.25, 0], 0.5), atol=1e-7)


def test_a_given_estimate_is_where_the_plan_starts():
    system = control.ss(LAG).sample(0.4)
    controller, x = Controller(system, 10), np.array([1.0, -2])
    assert controller.plan is None
    controller.set_estimate(x)
    controller = pickle.loads(pickle.dumps(controller))
    u = controller.step(system.C @ x, 0)
    np.testing.assert_allclose(controller.plan.y[0], system.C @ (system.A @ x + system.B @ u))


def test_a_pickle_has_the_inputs_on_their_way_and_the_filters_doubt():
    options = dict(delay=[[1.5, 0, 2], [6, 4, 0]], disturbances=[2], missing="predict", r=0.1, R=1, u_ref=0.2, u_max=1)
    controller, readings = Controller(TANKS, 8, dt=0.5, **options), np.random.default_rng(0).random((12, 2))
    readings[2:9, 1] = np.nan
    for y in readings[:6]:
        controller.step(y, 1, y[0])
    other = pickle.loads(pickle.dumps(controller))
    for y in readings[6:]:
        np.testing.assert_allclose(other.step(y, 1, y[0]), controller.step(y, 1, y[0]), atol=1e-9)


def test_a_conflict_is_told_in_the_plants_own_time():
    limits = dict(u_min=0, u_max=1, y_min=np.r_[np.zeros(7), 5, 0, 0], y_soft=np.inf)
    with pytest.raises(SolveError, match=r"y_min\[0\] \(heat\) at step 8, against u_max\[0\] at steps 0 to 2"):
        Controller(LAG, 10, dt=1, delay=5, names={"y": "heat"}, **limits).step(0, 0)
