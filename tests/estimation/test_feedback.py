"""`OutputFeedback` against the same loop written out with a Kalman filter in NumPy; and its simulation."""

import copy
import pickle

import matplotlib.pyplot as plt
import numpy as np
import pytest
from numpy.testing import assert_allclose

from sensed import (
    CART,
    DRONE,
    INF,
    PENDULUM,
    WINDY,
    Kalman,
    cart_solver,
    closed,
    drone_solver,
    estimator_of,
    symbolic,
)
from tinympc import Controller, Estimator, Model, NonlinearSolver, OutputFeedback, SolveError, simulate, simulate_many


class ByHand:
    def __init__(self, solver, problem, waiting):
        self.solver, self.kalman, self.inputs, self.k = solver, Kalman(problem), list(waiting), 0

    def step(self, y):
        self.kalman.step(y, self.inputs[self.k - 1] if self.k else None)
        z, nx = self.kalman.z, self.kalman.nx
        for u in self.inputs[self.k :]:
            z = self.kalman.moved(z, u)
        if len(z) > nx:
            self.solver.update(p=z[nx:])
        self.inputs.append(self.solver.step(z[:nx]))
        self.k += 1
        return self.inputs[-1]


@pytest.mark.parametrize("delay", [0, 1, 3])
@pytest.mark.parametrize(
    ("solver", "problem", "truth", "u_prev"),
    [(cart_solver, CART, CART, [0.5]), (drone_solver, DRONE, WINDY, [4.905] * 2)],
)
def test_it_plans_from_the_state_that_is_predicted_for_its_input(solver, problem, truth, u_prev, delay):
    loop, by_hand = OutputFeedback(solver(), estimator_of(problem), delay), ByHand(solver(), problem, [u_prev] * delay)
    ours, right = (closed(x.step, truth, [u_prev] * delay, 30, lost=lambda k: k % 6 == 4)[1] for x in (loop, by_hand))
    assert_allclose(ours, right, atol=2e-3)
    assert (loop.status, loop.delay) == ("solved", delay)


def test_the_solver_keeps_its_own_known_parameters():
    lengths = np.linspace([0, 1.1, 0], [0, 1.3, 0], 5)
    solver, twin = (NonlinearSolver(Model.from_casadi(PENDULUM["model"]), 1, 0.1, 5, p=lengths) for _ in range(2))
    loop = OutputFeedback(solver, estimator_of(PENDULUM))
    u = loop.step([0.7, 0.1])
    twin.update(p=lengths + loop.estimator.p * [1, 0, 1])
    assert loop.solver is solver and u == pytest.approx(twin.step(loop.estimator.x))


def test_the_estimator_is_told_the_input_that_was_really_applied():
    loop, kalman = OutputFeedback(cart_solver(x_max=[INF, 1]), estimator_of(CART)), Kalman(CART)
    loop.step([0.0]), kalman.step(np.zeros(1))
    loop.solver.update(u_prev=[0.25])
    with pytest.raises(SolveError):  # it seems far too fast
        loop.step([1.0])
    assert loop.status == "infeasible"
    assert_allclose(loop.estimator.x, kalman.step(np.ones(1), [0.25]))
    loop.solver.update(x_max=None)
    loop.step([2.0])
    assert_allclose(loop.estimator.x, kalman.step(np.full(1, 2.0), [0.25]))


def test_its_status_is_the_estimators_where_the_solver_has_done_well():
    loop = OutputFeedback(cart_solver(), estimator_of(CART, x0_error=0, x_min=1))
    loop.step([1])
    assert (loop.status, loop.solver.status) == ("infeasible", "solved")


def test_a_bad_reading_changes_nothing_and_a_reset_starts_again():
    loop, twin = (OutputFeedback(cart_solver(), estimator_of(CART), delay=2) for _ in range(2))
    for _ in range(2):
        for y in (0.1, 0.12, 0.15, 0.2):
            with pytest.raises(ValueError, match=r"y\[0\] is inf"):
                loop.step([INF])
            assert loop.step(y) == pytest.approx(twin.step([y]))
        loop.solver.update(u_prev=0.5), loop.reset()
        twin = OutputFeedback(cart_solver(), estimator_of(CART), delay=2)


def test_a_bad_loop_is_refused():
    cart, drone = estimator_of(CART), drone_solver()
    biased = estimator_of(DRONE, model=(np.eye(6), np.ones((6, 2))), measure=lambda x, p: x[:3] + p, p=[0, 0, 0])
    for name, *arguments in [
        ("delay", cart_solver(), cart, -1), ("delay", cart_solver(), cart, 0.5), ("delay", cart_solver(), cart, 10**9),
        ("estimator", drone, cart), ("estimator", drone, None), ("estimator", drone, biased),
        ("solver", Controller((0.5, 1, 1), 5), cart),
    ]:  # fmt: skip
        with pytest.raises((ValueError, TypeError), match=f"^{name} "):
            OutputFeedback(*arguments)


def test_a_pickle_has_the_inputs_on_their_way():
    loop, twins = OutputFeedback(drone_solver(), estimator_of(DRONE, window=4), delay=2), []

    def step(y):
        if len(twins) < 3:
            twins.append(copy.copy(loop) if len(twins) == 1 else pickle.loads(pickle.dumps(loop)))
        u = loop.step(y)
        for twin in twins:
            assert_allclose(np.r_[twin.step(y), twin.estimator.x], np.r_[u, loop.estimator.x], atol=1e-3)
        return u

    closed(step, WINDY, [[4.905] * 2] * 2, 10)


@pytest.mark.parametrize("delay", [0, 2])
@pytest.mark.parametrize("plant", [None, CART["model"], lambda x, u: CART["model"][0] @ x + CART["model"][1] @ u])
def test_simulate_runs_a_fresh_copy_on_any_plant(plant, delay):
    loop, x0, waiting = OutputFeedback(cart_solver(), estimator_of(CART), delay), [-0.5, 0.3], [[0.5]] * delay
    loop.estimator.step([7])
    run = simulate(loop, x0, 30, plant, x_ref=[1, 0], sensor_period=2)
    by_hand = ByHand(cart_solver(x_ref=[1, 0]), CART, waiting)
    path, u = closed(by_hand.step, CART | dict(x0=x0), waiting, 30, noise=0, lost=lambda k: k % 2)
    assert_allclose(np.c_[run.x[:-1], run.u], np.c_[path, u], atol=1e-6)
    assert_allclose(
        np.r_[run.estimate[-1], run.deviation[-1]], np.r_[by_hand.kalman.z, by_hand.kalman.sigma], atol=1e-6
    )
    assert loop.estimator.x[0] > 6 and set(run.status) == {"solved"}


def test_a_preview_starts_where_the_input_takes_effect():
    x_ref, loops = np.c_[np.arange(60) > 30, np.zeros(60)], []
    for delay in (0, 4):
        loops.append(OutputFeedback(cart_solver(u_prev=0), estimator_of(CART), delay))
    prompt, late = (simulate(loop, [0, 0], 50, x_ref=x_ref, preview=True) for loop in loops)
    assert_allclose(late.x, prompt.x, atol=1e-6)
    assert np.abs(simulate(loops[1], [0, 0], 50, x_ref=x_ref, preview=True, delay=2).x - prompt.x).max() > 0.02


def test_the_plant_has_the_true_parameters_and_the_loop_is_told_only_the_known_ones():
    model = Model.from_casadi(symbolic(lambda x, u, p: [0.9 * x + p[0] * u + p[1]], 1, 1, 2))
    solver = NonlinearSolver(model, 1, 0, 5, R_du=0.1, x_ref=1, p=[1, 0])
    estimator = Estimator(model, 1, 0, 0.1, 0, 0.01, p=[1, 0], p_error=[0, 1], p_drift=[0, 1e-3], window=3)
    run = simulate(OutputFeedback(solver, estimator), 0, 60, p=lambda t: [1 + 0.5 * (t > 30), 0.3])
    assert run.p_estimate[0].tolist() == [1, 0] and run.p_estimate[31:33, 0].tolist() == [1, 1.5]
    assert_allclose(run.p_estimate[5:, 1], 0.3, atol=1e-3)
    assert run.x[-1] == pytest.approx([1], abs=1e-3)

    figure = run.plot()
    figure.canvas.draw()
    state, *_, parameter = figure.axes
    assert parameter.get_ylabel() == "p[1]" and len(state.collections) == len(parameter.collections) == 1
    assert_allclose(parameter.lines[1].get_ydata(), run.p_estimate[:, 1])
    assert parameter.get_ylim()[1] < 0.5  # the first band, of 2, is left out of view
    plt.close(figure)


def test_simulated_noise_is_on_the_readings():
    loop = OutputFeedback(cart_solver(), estimator_of(CART))
    for run in simulate_many(2, controller=loop, x0=[0, 0], steps=150, measurement_noise=[0.01], seed=0):
        assert 0.002 < np.std(run.estimate[20:, 0] - run.x[20:-1, 0]) < 0.008


def test_a_plant_that_diverges_ends_the_run_and_an_estimator_alone_is_refused():
    loop = OutputFeedback(cart_solver(), estimator_of(CART, dtype="float32"))
    run = simulate(loop, [1, 1], 30, lambda x, u: 1e4 * x)
    assert np.isfinite(run.estimate[:5]).all() and np.isnan(run.estimate[-1]).all() and run.status[-1] == "numerical"
    plt.close(run.plot())
    with pytest.raises(TypeError, match="OutputFeedback"):
        simulate(loop.estimator, [0, 0], 5)


def test_a_solvers_own_disturbance_is_simulated():
    solver = cart_solver(x_max=[INF, 1], disturbance=[0, 0.01])
    loop = OutputFeedback(solver, estimator_of(CART, measure=np.eye(2), process_noise=0.01, measurement_noise=1e-6))
    run, alone = (simulate(each, [0, 0], 40, disturbance="corners", seed=0) for each in (loop, solver))
    assert_allclose(run.x, alone.x, atol=1e-3)
