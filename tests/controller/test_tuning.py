"""A `Controller`'s margins and defaults, judged by running its loop."""

import pickle

import control
import numpy as np
import pytest

from plants import LAG, PUMPED, lags, s
from tinympc import Controller, SolveError, _cli, simulate

HEATER = 60 / (40 * s + 1) / (8 * s + 1)
COLUMN, LATE = lags([[12.8, -18.9], [6.6, -19.4]], [[16.7, 21], [10.9, 14.4]]), np.array([[1, 3], [7, 3]])


def scaled(system, factors):
    """With each input that many times as strong."""
    if isinstance(system, control.StateSpace):
        return system * np.diag(factors)
    return control.tf([[top * k for top, k in zip(row, factors, strict=True)] for row in system.num], system.den)


def decays(controller, system, delay):
    y = np.abs(simulate(controller, 0, 900, system, delay=delay, load=lambda t: 1.0 * (t == 0)).y).max(axis=1)
    return y[-150:].max() < max(y[300:450].max(), 1e-9)


@pytest.mark.parametrize(
    ("system", "delay", "options"),
    [
        (HEATER, 4, dict(R_du=500, u_max=1e-3)),
        (LAG, 0.5, dict(R_du=0.1)),
        (LAG, 6, dict(control_horizon=2, loads="outputs", R=0.1)),
        (1 / (25 * s**2 - 1), 0, dict(R_du=1)),
        (1 / s**2, 1, {}),
        (COLUMN, LATE, dict(R_du=50, missing="predict")),
        (PUMPED, np.array([0, 7]), {}),
    ],
)
def test_the_margins_are_where_the_loop_gives_way(system, delay, options):
    margins = Controller(system, 15, dt=1, delay=delay, **options).margins()
    controller = Controller(system, 15, dt=1, delay=delay, **options | dict(u_max=None))

    def stands(gain=1.0, late=0.0):
        each = np.eye(system.ninputs)
        return all(decays(controller, scaled(system, 1 + (gain - 1) * one), delay + late * one) for one in each)

    (lowest, highest), late = margins.gain, margins.delay
    assert stands(0.95 * highest) and not stands(1.05 * highest)
    assert stands(max(1.05 * lowest, 0.2)) and not (lowest and stands(0.95 * lowest))
    assert stands(late=0.95 * late) and not stands(late=1.05 * late)


def test_phase_sensitivity_and_poles_are_those_of_the_answer_to_a_pulse():
    controller = Controller(HEATER, 20, dt=2, delay=2, R_du=500)
    margins, u = controller.margins(), simulate(controller, 0, 600, load=lambda t: 1.0 * (t == 0)).u[:, 0]
    S = 1 + np.fft.rfft(u, 2**15)[1:]
    crossing = (1 / S - 1)[1:][np.diff(np.abs(1 / S - 1) > 1)]
    assert margins.sensitivity == pytest.approx(np.abs(S).max(), rel=2e-3)
    assert margins.phase == pytest.approx(np.abs(np.angle(-crossing, deg=True)).min(), abs=0.2)
    assert np.abs(np.convolve(u, np.poly(margins.poles).real)[15:500]).max() < 1e-9 and abs(margins.poles[-1]) > 1e-3


def test_the_command_prints_the_margins(tmp_path, capsys):
    (tmp_path / "p.toml").write_text("num = 2\nden = [5, 6, 1]\ndt = 1\nN = 9\nloads = 'Outputs'")
    margins = Controller(LAG, 9, dt=1, loads="outputs").margins()
    assert _cli.main(["margins", str(tmp_path / "p.toml")]) == 0
    assert f"0 to {margins.gain[1]:.3g} " in capsys.readouterr().out


def settling(error):
    return np.flatnonzero(np.abs(error).max(axis=1) > 0.05 * np.abs(error[0]).max())[-1]


@pytest.mark.parametrize(
    ("system", "delay"),
    [(HEATER, 2), (COLUMN, LATE), (1e-8 / (s + 1), 20), (1 / (9 * s**2 + s + 1), 1), ((1 - 4 * s) * LAG, 0)],
)
def test_the_default_weight_is_robust_quick_and_free_of_units(system, delay):
    controller, move = Controller(system, 30, dt=1, delay=delay), np.array([1, 0.3])[: system.ninputs]
    goal = np.atleast_2d(system.dcgain()) @ move
    alone = simulate(Controller(system, 30, dt=1, delay=delay, Qy=0), 0, 200, load=move).y
    y = simulate(controller, 0, 200, y_ref=goal).y
    assert settling(y - goal) <= settling(alone - goal) and decays(controller, 2 * system, delay)
    other = scaled(system, 50 * np.array([1e3, 1e-2])[: system.ninputs])
    y_other = simulate(Controller(other, 30, dt=1, delay=delay), 0, 200, y_ref=50 * goal).y
    np.testing.assert_allclose(y_other / 50, y, atol=1e-3 * np.abs(goal).max())


def test_the_default_weight_stays_until_it_is_asked_for_again():
    controller, fresh = Controller(LAG, 20, dt=1), Controller(10 * LAG, 20, dt=1)
    controller.update(system=10 * LAG)
    assert controller.margins().sensitivity > 1.1 * fresh.margins().sensitivity
    controller.update(R_du=None)
    assert controller.step(0, 1) == pytest.approx(fresh.step(0, 1))


def test_a_load_is_soon_gone_where_the_gain_has_a_weak_direction():
    gains, times, errors = np.array([[4, 2], [5.4, 3]]), np.array([[12, 15], [12, 9]]), {}
    delay, kept = np.array([[6, 7], [4, 3]]), np.exp(-1 / times)
    for loads in ("auto", "inputs"):
        controller = Controller(lags(gains, times), 30, dt=1, delay=delay, R_du=0.1, loads=loads)
        x, past = np.zeros((2, 2)), np.zeros((8, 2))
        for k in range(120):
            y = x.sum(axis=1) + np.array([1, -1]) * (1 - 0.9**k)
            past = np.vstack([controller.step(y, 0), past[:-1]])
            x = kept * x + (1 - kept) * gains * past[delay, [0, 1]]
        errors[loads] = np.abs(y).max()
    assert errors["auto"] < 0.005 < errors["inputs"]


def test_a_load_on_a_slow_plant_is_taken_at_its_input():
    runs = [
        simulate(Controller(2 / (100 * s + 1), 20, dt=1, R_du=1, loads=k), 0, 99, load=1) for k in ("auto", "outputs")
    ]
    assert abs(runs[0].y[-1, 0]) < abs(runs[1].y[-1, 0]) / 100


@pytest.mark.parametrize("missing", [1, 3])
@pytest.mark.parametrize("gain", [1, 1.25])
def test_noise_does_not_rattle_the_input_on_a_limit(gain, missing):
    def run(y_ref, **limit):
        controller = Controller(HEATER, 30, dt=2, delay=2, R_du=300, u_min=0, u_max=1, missing="predict", **limit)
        noise = dict(measurement_noise=0.05, seed=0, sensor_period=missing)
        return simulate(controller, 0, 600, gain * HEATER, y_ref=y_ref, load=lambda t: 0.2 * (t > 1000), **noise)

    limited, tracking, rigid = run(50, y_max=42), run(42), run(50, y_max=42, y_soft=1e4)
    assert limited.u[200:500].std() < tracking.u[200:500].std() < rigid.u[200:500].std() / 3
    assert np.abs(limited.y[200:500] - 42).max() < 0.1
    assert limited.y[500:].max() - 42 < 1.5 * (tracking.y[500:].max() - 42)  # a real load is still met


def test_a_copy_keeps_its_leeway():
    controller, readings = Controller(LAG, 9, dt=1, y_max=1), 1 + 0.01 * np.random.default_rng(0).standard_normal(40)
    for y in readings[:30]:
        controller.step(y, 2)
    twin = pickle.loads(pickle.dumps(controller))
    np.testing.assert_allclose(*([each.step(y, 2) for y in readings[30:]] for each in (controller, twin)), atol=1e-8)


@pytest.mark.parametrize("delay", [0, 2])
@pytest.mark.parametrize(
    ("system", "limits"),
    [
        (1 / (4 * s - 1), dict(u_min=-1, u_max=1)),
        (1 / (4 * s - 1), dict(u_min=-1)),
        (1 / (4 * s - 1), dict(du_min=-0.2, du_max=0.2)),
        (1 / (4 * s**2 - s + 1), dict(u_min=-1, u_max=1)),
    ],
)
def test_a_runaway_is_infeasible_and_a_recovery_is_not(system, limits, delay):
    controller, ends = Controller(system, 12, dt=0.5, delay=delay, relax=True, **limits), set()
    for kick in (0.2, 0.5, 1, 2, 4, 8, 30):
        run = simulate(controller, 0, 150, load=lambda t: kick * (2 <= t < 3))  # noqa: B023
        lost = bool(np.abs(run.y[-20:]).max() > 10)
        assert ("infeasible" in set(run.status), run.status[-1] != "solved") == (lost, lost), kick
        ends.add(lost)
    assert ends == {False, True}


def test_a_runaway_is_named():
    controller, x = Controller((1.2, 1, 1), 5, u_min=-1, u_max=1), 6.0
    with pytest.raises(SolveError, match="unstable, and has gone further") as caught:
        for _ in range(30):
            x = 1.2 * x + controller.step(x, 0)[0]
    assert pickle.loads(pickle.dumps(caught.value)).solution.message == caught.value.solution.message
    assert controller.status == "infeasible" and not caught.value.solution.conflict


def test_a_large_plant_without_a_gain_is_refused_for_that():
    w, rng = np.geomspace(0.6, 60, 60), np.random.default_rng(0)
    A = np.block([[0 * np.diag(w), np.eye(60)], [-np.diag(w**2), -np.diag(0.01 * w)]])
    B, C = np.r_[np.zeros((60, 2)), rng.random((60, 2))], np.c_[np.zeros((2, 60)), rng.random((2, 60))]
    with pytest.raises(ValueError, match=r"steady-state gain .* is zero"):
        Controller(control.ss(A, B, C, 0), 20, dt=0.01)


@pytest.mark.parametrize("system", [LAG, 0.2 / s / (s + 1)])
@pytest.mark.parametrize(
    "changes", [dict(delay=4.5), dict(y_op=3), dict(u_op=-1, delay=None), dict(loads="outputs")], ids=str
)
def test_a_new_dead_time_or_operating_point_gives_no_bump(system, changes):
    options = dict(system=system, horizon=15, dt=1, delay=2, R_du=1, u_prev=0.3, u_max=2)
    controller = Controller(**options)
    for _ in range(3):
        controller.step(1, 1)
    controller.update(**changes)
    np.testing.assert_allclose([controller.step(1, 1) for _ in range(9)], 0.3, atol=1e-7)
    fresh = Controller(**options | changes | dict(delay=changes.get("delay", 2) or 0))
    fresh.step(1, 1)
    np.testing.assert_allclose(*([each.step(y, 2) for y in (1, 1.1, 1.3)] for each in (controller, fresh)), atol=1e-6)
