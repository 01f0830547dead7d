"""Each example does what it says, and draws it."""

import runpy
from pathlib import Path
from types import SimpleNamespace

import matplotlib.pyplot as plt
import numpy as np
import pytest

from board import needs_arm


def load(name):
    return SimpleNamespace(**runpy.run_path(str(Path(__file__).parents[2] / "examples" / f"{name}.py")))


def assert_draws(example, result):
    figure = example.draw(result)
    figure.canvas.draw()
    assert all(axes.has_data() for axes in figure.axes)
    plt.close(figure)


def test_path_tracking():
    example = load("path_tracking")
    run = example.drive()
    rate = np.abs(np.diff(run.u[:, 1], prepend=0)) / example.DT
    assert abs(rate.max() - example.MOST_STEERING_RATE) < 1e-5
    road = np.array([example.road(t) for t in run.t])
    assert np.linalg.norm(run.x[60:, :2] - road[60:, :2], axis=1).max() < 0.2
    assert_draws(example, run)


def test_overtaking():
    example = load("overtaking")
    states = example.drive()
    slow = example.slow_car(example.DT * np.arange(1, example.STEPS + 1))
    for other in (slow, example.PARKED):
        assert np.linalg.norm(states[:, :2] - other, axis=1).min() > example.CLEARANCE - 1e-4
    assert states[-1, 0] > slow[-1, 0] + 10 and abs(states[-1, 1]) < 0.05
    assert_draws(example, states)


def test_swing_up():
    example = load("swing_up")
    run = example.swing()
    np.testing.assert_allclose(run.x[-1], example.UPRIGHT, atol=0.02)
    assert np.abs(run.x[:, 0]).max() < example.RAIL + 1e-4
    assert_draws(example, run)


def test_home_battery():
    example = load("home_battery")
    run = example.trade()
    assert set(run.status) == {"solved"} and example.profit(run) > 4
    assert run.x.min() > -1e-6 and run.x.max() == pytest.approx(example.CAPACITY)
    assert not np.prod(run.u, axis=1).any()  # it never charges and discharges at once
    assert_draws(example, run)


def test_house():
    example = load("house")
    result = example.run()
    pump, charge, discharge, grid = result["u"].T
    assert np.all((pump == 0) | (pump >= example.LEAST_POWER)) and not (charge * discharge).any()
    assert np.diff(np.flatnonzero(np.diff(pump > 0))).min() >= 2
    assert grid.max() < 3.5 and (example.comfort(result["t"]) - result["x"][:, 0]).max() < 0.3
    assert_draws(example, result)


@needs_arm
def test_converter():
    example = load("converter")
    run = example.drive()
    assert set(run.u.ravel()) == {-1, 0, 1} and np.abs(np.diff(run.u, axis=0)).max() == 1
    assert np.abs(run.x - run.reference).max() < 0.1 * example.AMPS
    assert set(example.profile(run).status) == {"solved"}
    assert_draws(example, run)


def test_wall():
    example = load("wall")
    runs = example.compare()
    assert runs["plain"].x[:, 0].max() > example.WALL + 0.1
    assert set(runs["robust"].status) == {"solved"} and 0.95 < runs["robust"].x[:, 0].max() <= example.WALL + 1e-9
    assert_draws(example, runs)


@needs_arm
def test_shield(monkeypatch):
    monkeypatch.syspath_prepend(Path(__file__).parents[2] / "examples/firmware")
    example = load("firmware/shield")
    flight = example.fly()
    assert not flight["status"].any() and 1.9 < flight["distance"].max() <= example.WALL
    assert flight["change"][60:125].max() < 1e-4 and flight["change"][125:250].max() > 1
    assert_draws(example, flight)


def test_rendezvous():
    example = load("rendezvous")
    plans = example.compare()
    sparse, smooth = plans.values()
    assert all(plan.status == "solved" and np.abs(plan.x[-1]).max() < 1e-4 for plan in plans.values())
    assert sparse.cost == pytest.approx(example.fuel_of(sparse), rel=1e-5) and sparse.cost < 0.8 * example.fuel_of(
        smooth
    )
    assert np.mean(np.abs(sparse.u) > 1e-6) < 0.15
    assert_draws(example, plans)


def test_distillation_column():
    example = load("distillation_column")
    run = example.operate()
    np.testing.assert_allclose(run.y[[75, 155, -1]], [[97, 0.5], [97, 1], [97, 1]], atol=0.03)
    assert_draws(example, run)


def test_heated_room():
    example = load("heated_room")
    run = example.heat()
    assert all(example.comfort(t) - 0.05 < y < 24.05 for t, y in zip(run.t, run.y[:, 0], strict=True))
    assert example.bill(run) < 0.8 * 0.325 * run.u.sum()  # which is the mean price
    assert_draws(example, run)


def test_arm():
    example = load("arm")
    states = example.reach()
    np.testing.assert_allclose([example.joints(move[-1])[-1] for move in states], example.GOALS, atol=0.03)
    assert_draws(example, states)


def test_reactor_profit():
    example = load("reactor_profit")
    run = example.operate()
    profit = -np.mean([example.loss(x, u, [p]) for x, u, p in zip(*run.values(), strict=True)])
    flows = np.linspace(0.01, 2, 200)
    left = (np.sqrt(flows**2 + 8 * flows) - flows) / 4  # at rest
    assert profit > 1.2 * -example.loss([left, 1 - left], [flows], [run["price"].mean()]).min()
    assert run["x"][:, 0].max() < example.MOST_FEED_LEFT + 1e-4
    assert_draws(example, run)


def test_minimum_time():
    example = load("minimum_time")
    plan = example.move()
    assert plan.status == "solved" and plan.u0[1] == pytest.approx(6.4025, abs=1e-3)  # as IPOPT finds
    np.testing.assert_allclose(plan.x[-1], [example.DISTANCE, 0, 0, 0], atol=1e-5)
    assert_draws(example, plan)


def test_ageing_catalyst():
    example = load("ageing_catalyst")
    run = example.operate()
    assert set(run.status) == {"solved"}
    assert (
        abs(run.x[-100:, 0].mean() - example.FEED_LEFT) < 3e-4
        and np.abs(run.x[100:, 0] - example.FEED_LEFT).max() < 3e-3
    )
    np.testing.assert_allclose(run.p_estimate[100:, 0], example.activity(run.t[100:-1]), atol=0.015)
    assert_draws(example, run)


@needs_arm
def test_windy():
    example = load("firmware/windy")
    log = example.fly()
    assert set(log["status"]) == {0}
    np.testing.assert_allclose(log["x"][-40:, :2], np.tile(example.GOAL, (40, 1)), atol=0.08)
    np.testing.assert_allclose(log["wind_found"][[110, -1]], log["wind"][[110, -1]], atol=0.6)
    assert_draws(example, log)
