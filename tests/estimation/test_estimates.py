"""The filter against a Kalman filter in NumPy, and the window against IPOPT."""

from collections import Counter

import casadi
import numpy as np
import pytest
from numpy.testing import assert_allclose

from sensed import (
    CART,
    DRAINING,
    FENCE,
    INF,
    LORENZ,
    PENDULUM,
    SATURATING,
    SWUNG,
    Kalman,
    Plant,
    assert_is_kalman,
    deviations,
    estimator_of,
    most_likely,
    numpy_swing,
    random_linear,
    recorded,
    symbolic,
    z_of,
)
from tinympc import Estimator, Model, models

PRECISIONS = [np.float64, np.float32]


def some_lost(count):
    return lambda k: (np.random.default_rng(k).random(count) < 0.25) | (20 <= k < 30)


@pytest.mark.parametrize("window", [1, 7])
def test_a_linear_model_gives_the_kalman_filter(any_seed, window):
    """A bound that is never met keeps the window from being left out."""
    problem = random_linear(any_seed)
    calls = recorded(problem, 45, any_seed, some_lost(len(problem["measure"])))[1]
    assert_is_kalman(estimator_of(problem, window=window, x_max=1e9), problem, calls)


@pytest.mark.parametrize("dtype", PRECISIONS)
def test_a_linear_window_with_bounds_is_the_optimum(seeds, dtype):
    statuses = Counter()
    for seed in seeds:
        problem = random_linear(seed)
        path, calls = recorded(problem, 40, seed, some_lost(len(problem["measure"])))
        problem |= dict(x_min=np.quantile(path, 0.1 * (seed % 2), axis=0), x_max=np.quantile(path, 0.9, axis=0))
        estimator, has_all = estimator_of(problem, window=8, dtype=dtype), True
        for k, call in enumerate(calls):
            x = estimator.step(*call)
            assert x.dtype == dtype and np.all((problem["x_min"] <= x) & (x <= problem["x_max"]))
            if has_all and (k == 7 or estimator.status != "solved"):
                right, has_all = most_likely(problem, calls[: k + 1], path), False
                assert estimator.status == ("infeasible" if right is None else "solved")
                assert right is None or np.abs((x - right) / deviations(estimator, Plant(problem))).max() < 2e-3
            statuses[estimator.status] += 1
    assert set(statuses) <= {"solved", "infeasible"} and statuses["solved"] > 0.97 * statuses.total()


@pytest.mark.parametrize("dtype", PRECISIONS)
@pytest.mark.parametrize(
    ("problem", "truth"),
    [
        (PENDULUM, SWUNG),
        (PENDULUM | FENCE, SWUNG),
        (PENDULUM | dict(process_noise=0, p_drift=0, p_min=[1.3, 0, 0], p_max=[9, 9, 0.03]), SWUNG),
        (LORENZ, dict(x0=[-2, 5, 25], p=[28])),
        (SATURATING, dict(x0=[0.2])),
        (DRAINING, dict(x0=[0.08], p=[0.9])),
    ],
    ids=["pendulum", "fenced", "noiseless", "lorenz", "saturating", "draining"],
)
def test_a_window_that_holds_every_reading_is_the_likeliest_path(problem, truth, dtype):
    estimator, plant = estimator_of(problem, window=10, dtype=dtype), Plant(problem)
    path, calls = recorded(problem | truth, 10, lost=lambda k: k == 4)
    for k, call in enumerate(calls):
        estimator.step(*call)
        assert estimator.status == "solved"
        if k % 3 == 0:
            right = most_likely(problem, calls[: k + 1], np.clip(path, plant.lower, plant.upper))
            assert np.abs((z_of(estimator) - right) / deviations(estimator, plant)).max() < 3e-3


@pytest.mark.parametrize("dtype", PRECISIONS)
def test_a_parameter_whose_bounds_meet_is_as_good_as_known(dtype):
    pinned = estimator_of(PENDULUM, window=6, p_min=[0, 0, 0.125], p_max=[9, 9, 0.125], dtype=dtype)
    known = estimator_of(PENDULUM, window=6, p=[1.4, 1.2, 0.125], p_error=[0.4, 0, 0])
    for call in recorded(SWUNG, 40)[1]:
        assert_allclose(pinned.step(*call), known.step(*call), atol=1e-4)
        assert pinned.status == "solved" and pinned.p[2] == 0.125


def test_the_filter_moves_to_the_likeliest_point_inside_its_bounds_and_goes_on_from_there():
    estimator, kalman, moves = estimator_of(CART, x_max=[INF, 0.3]), Kalman(CART), 0
    for call in recorded(CART, 40)[1]:
        kalman.step(*call)
        if kalman.z[1] > 0.3:
            kalman.z, moves = kalman.z - kalman.P[1] / kalman.P[1, 1] * (kalman.z[1] - 0.3), moves + 1
        assert_allclose(estimator.step(*call), kalman.z, atol=1e-7)
    assert moves > 10


@pytest.mark.parametrize("compiled", [False, True])
def test_python_functions_give_the_extended_kalman_filter(compiled):
    heard = []

    def measure(x, p):
        heard.append(x)
        return [p[1] * np.sin(x[0]), x[1] + p[2]]

    model = Model.from_ode(numpy_swing, 2, 1, 0.05, parameters=3, integrator="rk4", compile=compiled)
    estimator = estimator_of(PENDULUM, model=model, measure=measure)
    heard.clear()
    assert_is_kalman(estimator, PENDULUM, recorded(SWUNG, 60, lost=lambda k: [k % 3 == 1, k % 7 == 0])[1])
    assert bool(heard) != compiled and estimator.p[1] == 1.2


def test_a_python_models_own_jacobians_are_used():
    heard, problem = [], CART | dict(p=[1], p_error=0.3)
    problem["model"] = symbolic(lambda x, u, p: [x[0] + 0.1 * x[1], x[1] + 0.1 * p * u], 2, 1, 1)

    def jacobians(x, u, p):
        heard.append(x)
        return [[1, 0.1], [0, 1]], [0, 0.1 * p[0]]

    model = Model(lambda x, u, p: [x[0] + 0.1 * x[1], x[1] + 0.1 * p[0] * u[0]], 2, 1, jacobians, parameters=1)
    assert_is_kalman(estimator_of(problem, model=model), problem, recorded(problem | dict(p=[1.4]), 30)[1])
    assert len(heard) == 29


def test_a_model_with_few_digits_is_differenced_accordingly():
    model = Model(lambda x, u, p: PENDULUM["model"](x, u, p).full().astype(np.float32), 2, 1, parameters=3)
    rough, exact = estimator_of(PENDULUM, model=model, window=4), estimator_of(PENDULUM, window=4)
    for call in recorded(SWUNG, 15)[1]:
        rough.step(*call), exact.step(*call)
        assert rough.status == "solved"
        assert np.abs((z_of(rough) - z_of(exact)) / deviations(exact, Plant(PENDULUM))).max() < 0.01


def test_a_built_in_model_with_a_parameter_of_its_sensors():
    model, rng, x = models.kinematic_bicycle(0.1, 2.5), np.random.default_rng(0), np.array([0, 0, 0, 5.0])
    problem = dict(x0=x, x0_error=0.1, process_noise=1e-3, measurement_noise=0.02, p=[1], p_error=0.2, window=4)
    estimator = Estimator(model, lambda x, p: [x[0], x[1], p[0] * x[3]], **problem)
    for _ in range(50):
        estimator.step(x[[0, 1, 3]] * [1, 1, 1.1] + rng.normal(0, 0.02, 3), [0.2, 0.1])
        x = model.step(x, [0.2, 0.1])
    assert estimator.p == pytest.approx([1.1], abs=0.005)


@pytest.mark.parametrize("window", [1, 6])
def test_the_covariance_is_honest(window):
    estimator, plant, squares = estimator_of(PENDULUM, window=window), Plant(PENDULUM), []
    for seed in range(6):
        estimator.reset()
        for z, call in zip(*recorded(PENDULUM, 400, seed), strict=True):
            estimator.step(*call)
            error = (z_of(estimator) - z)[plant.estimated]
            squares.append(error @ np.linalg.solve(estimator.covariance, error) / len(error))
    assert 0.75 < np.mean(squares) < 1.3


@pytest.mark.parametrize("in_python", [False, True])
@pytest.mark.parametrize(("window", "within"), [(1, 1e-4), (5, 0.2)])
def test_a_bearing_that_wraps(window, within, in_python):
    """The first guess lies right on the jump, where a difference would fall across it."""
    A, B = np.kron([[1, 0.1], [0, 0.9]], np.eye(2)), np.kron([[0], [0.1]], np.eye(2))
    problem = dict(model=(A, B), measure=symbolic(lambda x: [casadi.norm_2(x[:2]), casadi.atan2(x[1], x[0])], 4))
    problem |= dict(x0=[-30, 0, 0, 0], x0_error=0.3, process_noise=0.05 * B, measurement_noise=[0.1, 0.02], angles=[1])
    own = dict(
        model=Model(lambda x, u: A @ x + B @ u, 4, 2), measure=lambda x: [np.hypot(*x[:2]), np.arctan2(x[1], x[0])]
    )
    calls = recorded(problem | dict(x0=[-30, -0.3, 0, 0]), 50)[1]
    assert np.sum(np.abs(np.diff([y[1] for y, *_ in calls])) > 6) > 10
    assert_is_kalman(estimator_of(problem | (own if in_python else {}), window=window), problem, calls, within)


def test_a_model_that_wraps_its_own_angle():
    problem = dict(measure=[[1]], x0=[3], x0_error=0.2, process_noise=0.05, measurement_noise=0.1, angles=[0], window=6)
    wraps = symbolic(lambda x, u: [casadi.atan2(casadi.sin(x + u), casadi.cos(x + u))], 1, 1)
    wrapping, plain = Estimator(Model.from_casadi(wraps, angles=[0]), **problem), Estimator((1, 1), **problem)
    for y in np.pi + np.random.default_rng(0).normal(0, 0.1, 40):
        assert np.sin((wrapping.step([y], [0]) - plain.step([y], [0])) / 2) == pytest.approx([0], abs=1e-6)
        assert wrapping.status == "solved"


@pytest.mark.parametrize("window", [1, 4])
def test_float32_lasts_with_a_sensor_that_is_far_better_than_the_guess(window):
    A, B = np.array([[0.99, 0.1, 0], [-0.1, 0.99, 0.1], [0, 0, 0.98]]), np.array([[0], [0], [0.01]])
    problem = dict(model=(A, B), measure=[[0.8, 0.6, 0]], x0=[0.5, 0, 0], x0_error=100, x_max=1e6)
    problem |= dict(process_noise=[0, 1e-3, 1e-3], measurement_noise=1e-4)
    estimator, kalman = estimator_of(problem, window=window, dtype=np.float32), Kalman(problem)
    for k, call in enumerate(recorded(problem, 3000)[1]):
        assert np.abs((estimator.step(*call) - kalman.step(*call)) / kalman.sigma).max() < (1 if k < 30 else 0.05)
        assert estimator.status == "solved"
    assert_allclose(estimator.covariance, kalman.P, rtol=1e-3)


@pytest.mark.parametrize("window", [1, 5])
def test_bounds_that_the_model_cannot_keep_hold_all_the_same(window):
    """A tank is filled past its brim, and has no noise to explain that by."""
    estimator = Estimator((1, 1), 1, 0.5, 0, 0, 0.05, x_min=0, x_max=1, window=window)
    levels = [(estimator.step([0.9], [u])[0], estimator.status) for u in (0, 0.4, 0.4, -0.25)]
    assert levels == [(0.5, "solved"), (0.9, "solved"), (1, "infeasible"), (0.75, "solved")]


@pytest.mark.parametrize("window", [1, 5])
def test_an_estimate_outside_the_models_domain_is_led_back_by_the_readings(window):
    problem = {key: value for key, value in DRAINING.items() if key != "x_min"}
    estimator = estimator_of(problem, window=window, process_noise=0.05)
    estimator.step([-0.2])
    statuses = [(estimator.step([0.3], [0]), estimator.status)[1] for _ in range(20)]
    assert statuses[0] == "numerical" and set(statuses[5:]) == {"solved"}
    assert estimator.x == pytest.approx([0.3], abs=0.02)


def test_a_sensor_is_linearised_inside_the_bounds_where_it_is_not_defined_outside():
    estimator = Estimator((1, 1), symbolic(lambda x: [casadi.log(x)], 1), 1, 0.1, 0.5, 0.1, x_min=0.5)
    estimator.step([0])
    assert estimator.step([np.log(0.6)], [-2]) == pytest.approx([0.6], abs=0.03) and estimator.status == "solved"


def test_an_overflow_leaves_the_last_estimate():
    estimator = Estimator((1e17, 1), 1, 1, 1, 0, 1, dtype=np.float32, window=3, x_min=0)
    steps = [(estimator.step([np.nan], [0])[0], estimator.status) for _ in range(3)]
    assert steps == [(1, "solved"), (np.float32(1e17), "solved"), (np.float32(1e17), "numerical")]
    assert np.isfinite(estimator.covariance).all()


@pytest.mark.parametrize("form", ["casadi", "python", "ode", "compiled ode"])
def test_a_model_gives_its_derivative_by_p(form):
    model = Model.from_ode(numpy_swing, 2, 1, 0.05, parameters=3, integrator="rk4", compile=form == "compiled ode")
    model = dict(casadi=Model.from_casadi(PENDULUM["model"]), python=Model(model.step, 2, 1, parameters=3)).get(
        form, model
    )
    x, u, p = [0.4, -0.3], [0.7], [1.1, 1.3, 0.2]
    *usual, by_p = model.linearize(x, u, p, by_p=True)
    assert_allclose(by_p, Plant(PENDULUM).f(np.r_[x, p], u)[1].full()[:2, 2:], atol=1e-8)
    assert all(map(np.array_equal, usual, model.linearize(x, u, p)))
    assert models.kinematic_bicycle(0.1, 2).linearize([0, 0, 0, 1], [0, 0], by_p=True)[3].shape == (4, 0)
