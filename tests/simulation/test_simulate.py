"""`simulate`, its plots, and sweeps of it."""

import io
import subprocess
import sys
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor
from contextlib import contextmanager
from multiprocessing import get_context

import control
import matplotlib.pyplot as plt
import numpy as np
import pytest

from plants import LAG, TANKS
from problems import CART
from tinympc import Controller, Solver, simulate, simulate_many
from tinympc._base import progress

A, B = CART["A"], CART["B"]


def test_without_limits_the_loop_is_python_controls_lqr():
    K = control.dlqr(A, B, CART["Q"], CART["R"])[0]
    run = simulate(Solver(**CART), [0.2, 0], 30, (A, 1.2 * B), dt=0.2)
    expected = control.initial_response(control.ss(A - 1.2 * B @ K, B, -K, 0, 0.2), run.t, [0.2, 0])
    np.testing.assert_allclose(run.x, expected.states.T, atol=1e-9)
    np.testing.assert_allclose(run.u[:, 0], expected.outputs[:-1], atol=1e-9)
    assert repr(run) == "<Simulation of 30 steps: 30 solved>"
    assert run.seconds.shape == (30,)
    assert (run.seconds > 0).all()


@pytest.mark.parametrize("preview", [False, True])
def test_it_is_the_loop_that_one_would_write(preview):
    solver, x = Solver(**CART, c=[0, -0.1], R_du=1), np.zeros(2)
    x_ref, u_ref = np.c_[np.sin(np.arange(40) / 3), np.zeros(40)], 0.5 + np.cos(np.arange(40))
    run = simulate(solver, x, 20, x_ref=x_ref, u_ref=lambda k: u_ref[int(k)], load=0.1, preview=preview)
    assert solver.status is None
    for k in range(20):
        solver.update(x_ref=x_ref[k + 1 : k + 9] if preview else x_ref[k], u_ref=u_ref[k : k + 8 if preview else k + 1])
        x = A @ x + B @ (solver.step(x) + 0.1) + [0, -0.1]
        np.testing.assert_allclose(run.x[k + 1], x, atol=1e-9)
    np.testing.assert_array_equal(run.reference, x_ref[:21])


def test_a_nonlinear_tank_settles_away_from_its_operating_point():
    tank = control.nlsys(lambda t, x, u, _: u[1] - u[0] * np.sqrt(x), None, states=1, inputs=2, outputs=1)
    model = tank.linearize([4], [1, 2])
    controller = Controller(model, 10, dt=0.5, disturbances=[0], y_op=4, u_op=2, d_op=1, u_min=0, u_max=4)
    euler = dict(plant=lambda x, u, d: x + 0.5 * (u - d * np.sqrt(x)), output=lambda x: x)
    for plant in (dict(plant=tank), euler):
        run = simulate(controller, 4, 70, **plant, y_ref=6.25, d=lambda t: 1 + 0.2 * (t > 5))
        assert (run.y[-1, 0], run.u[-1, 0]) == pytest.approx((6.25, 1.2 * 2.5), abs=1e-5)


class Drag:
    nx, nu = 2, 1

    def step(self, x, u):
        return A @ x + B @ (u - x[1] ** 3)


class Proportional:
    def step(self, x):
        return [-x[0] - 2 * x[1]]


def test_any_object_with_a_step_can_be_simulated():
    x, law = [np.array([1.0, 0])], Proportional()
    for _ in range(9):
        x.append(Drag().step(x[-1], law.step(x[-1])))
    with_model = Proportional()
    with_model.model = Drag()
    for run in (simulate(with_model, x[0], 9), simulate(law, x[0], 9, Drag()), simulate(law, x[0], 9, Drag().step)):
        np.testing.assert_allclose(run.x, x)
        assert repr(run) == "<Simulation of 9 steps: 9 solved>"
    plt.close(run.plot())


def test_the_plant_may_have_another_delay():
    run = simulate(Controller(LAG, 15, dt=0.4, delay=2), 0, 10, delay=4, y_ref=1)
    assert np.flatnonzero(run.y)[0] == 5


def test_noise_has_its_size_and_follows_the_seed():
    def pushes(steps, seed):
        run = simulate(Solver(**CART), 0, steps, process_noise=[0.01, 0], measurement_noise=0.1, seed=seed)
        return run.x[1:] - run.x[:-1] @ A.T - run.u @ B.T

    assert pushes(500, 1).std(axis=0) == pytest.approx([0.01, 0], abs=1e-3)
    np.testing.assert_array_equal(pushes(20, 1), pushes(50, 1)[:20])
    assert not np.allclose(pushes(20, 1), pushes(20, 2))


def test_a_failed_step_holds_the_input_and_a_diverged_plant_ends_in_nan():
    run = simulate(Solver(1e3, 1, 1, 1, 2, x_min=-1, x_max=1, u_min=-1, u_max=1, u_prev=0.5), 1, 60)
    assert (run.status[0], run.status[-1], run.u[5, 0]) == ("infeasible", "numerical", 0.5)
    assert np.isnan(run.x[-1, 0])
    plt.close(run.plot())


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        (dict(controller=A), "expected a tinympc.Solver or Controller"),
        (dict(controller=Proportional()), "plant is missing"),
        (dict(controller=Proportional(), plant=(A, B), x_ref=1), "has no update"),
        (dict(x0=[1, 2, 3]), r"x0 has shape \(3,\)"),
        (dict(steps=0), "steps is 0"),
        (dict(steps=10**12), "simulate fewer"),
        (dict(y_ref=1), "this Solver takes only x_ref, u_ref, q, r"),
        (dict(x_ref=np.zeros((2, 4))), r"x_ref has shape \(2, 4\).*\(2,\)"),
        (dict(load=lambda t: [1, 2]), r"load\(0\) has shape"),
        (dict(plant=lambda x, u: None), "plant returned None"),
        (dict(plant=TANKS, dt=1), "plant has 2 outputs and 3 inputs"),
        (dict(plant=LAG), "plant is continuous, so it needs dt"),
        (dict(output=abs), "goes with a plant that is a function"),
        (dict(plant=max, delay=1), "delay is for a linear plant"),
        (dict(process_noise=-1), "process_noise is -1"),
        (dict(seed=np.random.default_rng(0)), "seed is"),
        (dict(controller=Controller(LAG, 5, dt=1), dt=2), "dt is 2"),
        (dict(controller=Controller(LAG, 5, dt=1, y_op=3), plant=max), "output is missing"),
    ],
)
def test_a_bad_argument_is_named(changes, message):
    with pytest.raises((ValueError, TypeError), match=message):
        simulate(**dict(controller=Solver(**CART), x0=[1, 0], steps=10) | changes)


def test_the_plot_shows_signals_references_limits_and_failures():
    solver = Solver(**CART, x_max=[1e6, 0.5], x_ref=[5, 0])
    run = simulate(solver, 0, 30, dt=0.2, load=lambda t: 3 * (t > 4))
    figure = run.plot()
    figure.savefig(io.BytesIO())
    plt.close(figure)
    position, speed, force, load = figure.axes
    np.testing.assert_array_equal(load.lines[0].get_ydata(), 3 * (run.t > 4))
    assert [panel.get_ylabel() for panel in figure.axes] == ["x[0]", "x[1]", "u[0]", "load"]
    np.testing.assert_array_equal(position.lines[0].get_xydata(), np.c_[run.t, run.x[:, 0]])
    assert [line.get_ydata()[0] for line in (*position.lines[1:], *speed.lines[1:], *force.lines[1:])] == [
        5,
        0,
        0.5,
        -1.5,
        1.5,
    ]
    assert {text.get_text() for text in figure.legends[0].texts} == {"reference", "limit", "infeasible"}


def test_the_plot_shows_prices_and_disturbances():
    controller = Controller(TANKS, 8, dt=0.5, disturbances=[2], r=[0.1, 0], names={"d": ["$feed"], "u": ["_a", "b"]})
    run = simulate(controller, 0, 9, d=np.sin)
    figure = run.plot()
    figure.savefig(io.BytesIO())
    plt.close(figure)
    price, feed = figure.axes[4:]
    assert (price.get_ylabel(), price.get_legend().texts[0].get_text(), feed.get_ylabel()) == (
        "price of u",
        " _a",
        "$feed",
    )
    np.testing.assert_array_equal([price.lines[0].get_ydata(), feed.lines[0].get_ydata()], [[0.1] * 10, np.sin(run.t)])


@pytest.mark.parametrize("preview", [False, True])
def test_a_forecast_of_c_reaches_the_solver_and_the_plant(preview):
    solver, x, c = Solver(**CART), np.zeros(2), np.outer(np.arange(6), [0, 0.02])
    run = simulate(solver, x, 12, c=c, preview=preview)
    for k in range(12):
        rows = np.take(c, k + np.arange(CART["horizon"]), axis=0, mode="clip")
        solver.update(c=rows if preview else rows[0])
        x = A @ x + B @ solver.step(x) + rows[0]
        np.testing.assert_allclose(run.x[k + 1], x, atol=1e-9)


def test_a_plot_without_matplotlib_says_what_to_install(monkeypatch):
    monkeypatch.setitem(sys.modules, "matplotlib.pyplot", None)
    with pytest.raises(ImportError, match=r"tinympc\[plot\]"):
        simulate(Solver(**CART), 0, 1).plot()


def test_importing_the_package_imports_no_extras():
    extras = "{'matplotlib', 'control', 'scipy.signal', 'scipy.integrate', 'scipy.io'}"
    subprocess.run([sys.executable, "-c", f"import sys, tinympc; assert not {extras} & set(sys.modules)"], check=True)


@pytest.mark.parametrize(("terminal", "wanted"), [(True, True), (False, True), (True, False)])
def test_progress_shows_on_a_terminal_only(terminal, wanted, monkeypatch, capsys):
    monkeypatch.setattr(progress, "_PATIENCE", 0)
    monkeypatch.setattr(sys.stderr, "isatty", lambda: terminal)
    simulate(Solver(**CART), 0, 5, progress=wanted)
    simulate_many(3, controller=Solver(**CART), x0=0, steps=7, progress=wanted)
    out, err = capsys.readouterr()
    if terminal and wanted:
        assert ("0/5" in err, "0/3" in err, "0/7" in err, err[-2:]) == (True, True, False, " \r")
    else:
        assert err == ""
    assert out == ""


@contextmanager
def dask_cluster():
    from dask.distributed import Client, LocalCluster

    options = dict(host="127.0.0.1", dashboard_address=None, scheduler_kwargs={"dashboard_address": "127.0.0.1:0"})
    with LocalCluster(n_workers=2, processes=False, protocol="tcp", **options) as cluster, Client(cluster) as client:
        yield client.get_executor()


@pytest.mark.parametrize(
    "start",
    [lambda: ThreadPoolExecutor(3), lambda: ProcessPoolExecutor(2, get_context("spawn")), dask_cluster],
    ids=["threads", "processes", "dask"],
)
def test_a_sweep_is_the_same_wherever_it_runs(start):
    runs = [dict(controller=Controller(LAG, 10, dt=0.4, R_du=weight, u_max=1), y_ref=1) for weight in (0.1, 1)] * 2
    runs += [dict(controller=Solver(**CART), x0=[3, 0])] * 2
    shared = dict(x0=0, steps=25, measurement_noise=0.01, seed=7)
    with start() as executor:
        there = simulate_many(runs, executor=executor, **shared)
    for far, near in zip(there, simulate_many(runs, **shared), strict=True):
        np.testing.assert_array_equal(far.u, near.u)
    assert len({run.u.tobytes() for run in there}) == 6


def test_runs_may_share_a_seed_but_never_a_plants_memory():
    class Wearing:
        gain = 1.0

        def __call__(self, x, u):
            self.gain *= 0.9
            return A @ x + self.gain * B @ u

    shared = dict(controller=Solver(**CART), x0=[1, 0], steps=9, process_noise=0.1)
    alone = simulate(**shared, plant=Wearing(), seed=3)
    for run in simulate_many([{"seed": 3}] * 2, **shared, plant=Wearing()):
        np.testing.assert_array_equal(run.x, alone.x)


@pytest.mark.parametrize(
    ("runs", "message"),
    [
        ([{"x0": 0}, {"x0": [1, 2, 3]}], r"runs\[1\]: x0 has shape"),
        ([{"x0": 0}, {}], r"runs\[1\] has no x0"),
        ([{"x0": 0, "xref": 1}], "did you mean x_ref"),
        ([0], r"runs\[0\] is 0"),
        ({"x0": 0}, "one such dict for each run"),
    ],
)
def test_a_bad_run_is_named(runs, message):
    with ThreadPoolExecutor(1) as executor, pytest.raises((ValueError, TypeError), match=message):
        simulate_many(runs, executor=executor, controller=Solver(**CART), steps=3)
