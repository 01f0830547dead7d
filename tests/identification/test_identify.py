"""`identify`, judged against the plant that python-control simulated for the log."""

import json
import pickle
from pathlib import Path

import control
import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest

from plants import LAG, s
from tinympc import _cli, identify, simulate


def response(plant, delay, u, dt=1):
    """From rest, with the dead time in quarters of a step."""
    fine = np.r_[np.zeros(round(4 * delay)), np.repeat(u, 4)][: 4 * len(u)]
    return np.asarray(control.forced_response(control.ss(plant).sample(dt / 4), U=fine).outputs[::4])


def switching(rows, hold, seed=0):
    return np.repeat(np.random.default_rng(seed).choice([-1.0, 1], rows // hold + 1), hold)[:rows]


def noisy(y, share=0.02, seed=0):
    return y + share * y.std() * np.random.default_rng(seed).standard_normal(y.shape)


def misfit(fit, plant, delay, j=0, i=0):
    moves = np.outer(switching(200, 25, 9), np.eye(len(fit.u_op))[j])
    true = response(plant, delay, moves[:, j], fit.dt)
    return np.std(fit.predict(fit.u_op + moves)[:, i] - fit.y_op[i] - true) / true.std()


PLANTS = {
    "lag": (-3 / (7 * s + 1), 21.5),
    "two lags": (LAG * 1e5, 0),
    "ringing": (1 / (9 * s**2 + 0.9 * s + 1), 2),
    "inverse": ((1 - 6 * s) / (9 * s + 1) / (4 * s + 1), 1.25),
    "integrator": (0.1 / s / (5 * s + 1), 3),
    "lag and ringing": (1 / (15 * s + 1) / (4 * s**2 + 0.4 * s + 1), 1),
}


@pytest.mark.parametrize("start", [0, 90])
@pytest.mark.parametrize("name", PLANTS)
def test_it_finds_the_plant(name, start):
    (plant, delay), u = PLANTS[name], switching(500, 11)
    y = noisy(response(plant, delay, u), 0.003 if name == "integrator" else 0.02)
    y[np.random.default_rng(1).random(500) < 0.1] = np.nan
    fit = identify(u[start:] + 5, y[start:] + 30, 1)
    assert misfit(fit, plant, delay) < 0.03 and 0.95 < fit.score[0] < 1
    assert fit.delay[0, 0] == pytest.approx(delay, abs=0.6)
    assert len(fit.den[0][0]) == len(plant.den[0][0])
    rest = (5, fit.y_op[0]) if name == "integrator" else (fit.u_op[0], 30 + plant.dcgain() * (fit.u_op[0] - 5))
    assert (fit.u_op[0], fit.y_op[0]) == pytest.approx(rest, abs=0.01 * max(np.nanstd(y), 1))


@pytest.mark.parametrize("before", [1, 30])
def test_a_step_test_starts_at_its_operating_point(before):
    u = 2.0 * (np.arange(200) >= before)
    y = noisy(response(LAG, 4, u, 0.25))
    fit = identify(list(u + 1), list(y + 20), 0.25)
    assert misfit(fit, LAG, 4) < 0.04 and (fit.u_op[0], fit.y_op[0]) == pytest.approx((1, 20), abs=0.04)
    assert fit.score[0] == pytest.approx(
        1 - np.linalg.norm(fit.predict(u + 1)[:, 0] - 20 - y) / np.linalg.norm(y - y.mean())
    )


def test_a_drift_is_not_taken_for_the_plant():
    u, drift = switching(900, 10), 0.03 * np.random.default_rng(2).standard_normal(900).cumsum()
    fit = identify(u, noisy(response(LAG, 3, u)) + drift, 1)
    assert misfit(fit, LAG, 3) < 0.05


U = np.c_[switching(400, 9, 1), switching(400, 13, 2)]
CHANNELS = {(0, 0): (2 / (6 * s + 1), 1), (0, 1): (-1 / (9 * s + 1), 4), (1, 1): (3 / (4 * s + 1), 2.5)}
Y = noisy(np.transpose([sum(response(*c, U[:, j]) for (row, j), c in CHANNELS.items() if row == i) for i in (0, 1)]))
FRAME = pd.DataFrame(dict(b=Y[:, 1], note="ok", feed=U[:, 1], a=Y[:, 0], valve=U[:, 0]))
COLUMNS = dict(inputs=["valve", "feed"], outputs=["a", "b"])


def test_a_frame_becomes_a_controller():
    frame = FRAME.set_axis(pd.date_range("2026-03-29", periods=400, freq="1min", tz="Europe/Berlin"))
    fit = pickle.loads(pickle.dumps(identify(frame.drop(frame.index[[1, 2, 119, 120]]), dt=1, **COLUMNS)))
    assert max(misfit(fit, *channel, j, i) for (i, j), channel in CHANNELS.items()) < 0.02 and fit.num[1][0] == [0]
    np.testing.assert_array_equal(fit.predict(FRAME[["feed", "valve"]]), fit.predict(U))
    controller = fit.controller(20, disturbances=[1], Qy=[1, 0])
    assert "1 input (valve), 1 measured disturbance (feed)" in repr(controller)
    assert simulate(controller, 0, 99, y_ref=[1, 0], d=0.5).y[-1] == pytest.approx([1, 1.5], abs=0.02)
    assert [panel.get_ylabel() for panel in fit.plot().axes] == ["a", "b", "valve", "feed"]
    plt.close("all")


STEP = 1.0 * (np.arange(60) > 9)
SHORT = pd.DataFrame(dict(u=STEP, y=noisy(response(1 / (4 * s + 1), 2, STEP), 0.002)))
TIMES = pd.date_range("2026-02-01 23:50", periods=60, freq="30s")


@pytest.mark.parametrize(
    "frame",
    [
        SHORT.set_axis(TIMES),
        SHORT.set_axis(TIMES - TIMES[0]).iloc[::-1],
        SHORT.set_axis(pd.Index(30 * np.arange(60), name="time")),
        SHORT.assign(T=300, t=30 * np.arange(60) + np.r_[0, np.sin(np.arange(58)), 0]).drop(range(30, 40)),
        SHORT.assign(when=TIMES.strftime("%d.%m.%Y %H:%M:%S")),
        SHORT.assign(when=TIMES.strftime("%m/%d/%Y %I:%M:%S %p")),
        SHORT.assign(when=TIMES.strftime("%H:%M:%S")),
    ],
)
def test_a_frames_clock(frame):
    fit = identify(frame, inputs="u", outputs="y")
    assert (fit.dt, fit.delay[0, 0], fit.den[0][0][0]) == pytest.approx((30, 2, 120), rel=0.02)


LATE = 1.0 * (np.arange(400) > 380)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ((U * [1, 0], Y, 1), r"u\[1\] never moves"),
        ((U[:, [0, 0]] * [1, -3], Y, 1), r"u\[1\] moves together with u\[0\]"),
        ((np.c_[U[:, 0], np.arange(400) > 397], Y, 1), r"u\[1\] moves only in the last rows"),
        ((LATE, noisy(response(1 / (300 * s + 1), 0, LATE), 0.1), 1), r"cannot tell the gain of u\[0\]"),
        ((U, Y[:, 1], 1), r"cannot tell the gain of u\[0\]"),
        ((U[:, 1], np.c_[Y[:, 1], np.random.default_rng(0).random(400)], 1), r"y\[1\] answers no input"),
        ((U, 0 * Y, 1), r"y\[0\] never moves"),
        ((U, np.nan * Y, 1), r"y\[0\] has 0 values"),
        ((U * np.inf, Y, 1), r"u\[0\] is -?inf in row 0"),
        ((U[1:], Y, 1), "u has 399 rows and y has 400"),
        ((U.T, Y.T, 1), r"u has shape \(2, 400\)"),
        ((U, Y, -1), "dt is -1"),
        ((U, Y), "dt is None"),
        ((FRAME,), "inputs is None"),
    ],
)
def test_a_log_that_cannot_tell_is_refused(arguments, message):
    with pytest.raises((ValueError, TypeError), match=message):
        identify(*arguments)


@pytest.mark.parametrize(
    ("frame", "inputs", "message"),
    [
        (FRAME, ["valve"], "dt is missing"),
        (FRAME, ["valv"], "did you mean valve"),
        (FRAME, ["note"], "the column note has 'ok' in row 0"),
        (FRAME, ["a"], "a is listed twice"),
        (FRAME.assign(time=np.arange(400) % 300), ["valve"], "turns back at row 300"),
        (FRAME.assign(timestamp=46000 + np.arange(400) / 1440), ["valve"], "a spreadsheet's days"),
        (FRAME.assign(time=np.r_[:399, 1e9]), ["valve"], "jumps by"),
    ],
)
def test_a_doubtful_frame_is_refused(frame, inputs, message):
    with pytest.raises((ValueError, TypeError), match=message):
        identify(frame, inputs=inputs, outputs=["a"])


@pytest.mark.parametrize(
    ("top", "options"),
    [
        ("", {}),
        ("Rig 2, run 7\n\n", dict(sep=";", decimal=",", date_format="%d.%m.%Y %H:%M:%S", na_rep="#NV")),
        ("# notes\n", dict(sep="\t", date_format="%H:%M:%S")),
    ],
)
def test_a_log_becomes_firmware_in_two_commands(top, options, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    frame = SHORT.assign(y=SHORT["y"].mask(np.arange(60) % 7 == 0), note="ok").set_axis(TIMES)
    Path("log.csv").write_bytes((top + frame.rename(columns={"y": '21TI4 "°C"'}).to_csv(**options)).encode("cp1252"))
    command = ["identify", "log.csv", "p.toml", "--inputs", "u", "--outputs", '21TI4 "°C"']
    assert _cli.main([*command, "--plot", "fit.png"]) == _cli.main(["codegen", "p.toml", "c"]) == 0
    written = Path("p.toml").read_bytes()
    assert _cli.main(command) == 2 and "p.toml exists" in capsys.readouterr().err
    assert Path("p.toml").read_bytes() == written and Path("fit.png").exists()
    Path("goal.csv").write_text("3\n")
    assert _cli.main(["simulate", "p.toml", "--reference", "goal.csv", "--format", "json"]) == 0
    run = json.loads(capsys.readouterr().out)
    assert run["names"]["y"] == ['21TI4 "°C"'] and run["u"][-1] == pytest.approx([3], rel=0.01)
