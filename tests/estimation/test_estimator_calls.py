"""An estimator's arguments, updates and pickles."""

import base64
import copy
import pickle
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose

from sensed import (
    CART,
    FENCE,
    INF,
    PENDULUM,
    SWUNG,
    assert_is_kalman,
    cart_solver,
    estimator_of,
    recorded,
    symbolic,
    z_of,
)
from tinympc import Estimator, Model, OutputFeedback

# It is linear in z, so any window is the Kalman filter. p is the time since the last reading, a push, and an offset.
PUSHED = dict(
    model=symbolic(lambda x, u, p: [x[0] + p[0] * x[1], x[1] + p[0] * u + 0.1 * p[1]], 2, 1, 3),
    measure=symbolic(lambda x, p: [x[0], x[1] + p[2]], 2, 3),
    x0=[0, 0], x0_error=1, process_noise=[0, 0.02], measurement_noise=0.05, p=[0.1, 0.2, 0], p_error=[0, 0, 0.3],
)  # fmt: skip


@pytest.mark.parametrize("window", [1, 5])
def test_updates_hold_from_the_next_step(window):
    """Some of them need more room: for a noise of higher rank, and for correlated readings."""
    estimator = estimator_of(PUSHED, window=window)

    def change(k, kalman):
        kalman.z[2] = 0.1 + 0.02 * np.sin(k)
        kalman.V = np.array([[0.05, 0], [0.03 * (10 < k < 20), 0.02 * (1 + k % 3)]])
        kalman.G = np.eye(5, 2) * [0.01 * (6 < k < 14), 0.02 * (k < 25)]
        estimator.update(p=[kalman.z[2], 0.2, 0], measurement_noise=kalman.V, process_noise=kalman.G[:2])

    assert_is_kalman(estimator, PUSHED, recorded(PUSHED, 35, lost=lambda k: [k % 4 == 1, False])[1], before=change)


@pytest.mark.parametrize("window", [1, 5])
def test_a_parameter_starts_and_stops_being_estimated(window):
    estimator = estimator_of(PUSHED, window=window)

    def change(k, kalman):
        if k == 8:
            estimator.update(p_error=[0, 0.5, 0.3], p_drift=[0, 0.01, 0])
            kalman.P[3, 3], kalman.G[3, 3], kalman.estimated[3] = 0.25, 0.01, True
        if k == 16:  # what it has not learnt yet is still to be learnt
            estimator.update(p_error=0, p_drift=0)
            kalman.G[3, 3] = 0
        if k == 24:
            estimator.update(p=[0.1, 0.6, 0], p_error=[0, 0, 0.3])
            kalman.z[3], kalman.P[3], kalman.P[:, 3], kalman.estimated[3] = 0.6, 0, 0, False

    assert_is_kalman(estimator, PUSHED, recorded(PUSHED | dict(p=[0.1, 0.6, 0.2]), 32)[1], before=change)


@pytest.mark.parametrize("window", [1, 5])
def test_guesses_wait_for_a_reset(window):
    estimator, calls = estimator_of(PUSHED, window=window), recorded(PUSHED, 12)[1]
    guesses = dict(x0=[1, -1], x0_error=[0.5, 2], p=[0.1, 0.2, 0.4])
    assert estimator.status is None and estimator.x.tolist() == [0, 0] and estimator.p.tolist() == PUSHED["p"]
    assert_is_kalman(estimator, PUSHED, calls, before=lambda k, kalman: k == 5 and estimator.update(**guesses))
    estimator.update(p_error=0)
    estimator.reset()
    assert estimator.status is None and estimator.x.tolist() == [1, -1]
    assert_allclose(estimator.covariance, np.diag([0.25, 4]))
    assert_is_kalman(estimator, PUSHED | guesses | dict(p_error=0), calls)


@pytest.mark.parametrize("duplicate", [copy.copy, copy.deepcopy, lambda x: pickle.loads(pickle.dumps(x))])
@pytest.mark.parametrize(
    "problem",
    [PENDULUM, PENDULUM | FENCE | dict(window=5), CART | dict(window=3, x_max=0.3, process_noise=0, dtype="float32")],
    ids=["filter", "window", "noiseless"],
)
def test_a_copy_goes_on_from_where_it_was_made(problem, duplicate):
    estimator, twins = estimator_of(problem), []
    estimator.note = "the user's"
    for k, call in enumerate(recorded(SWUNG if "p" in problem else CART, 20, lost=lambda k: k % 5 == 2)[1]):
        if k in (0, 2, 11):
            twins.append(twin := duplicate(estimator))
            assert np.array_equal(z_of(twin), z_of(estimator)) and np.array_equal(twin.covariance, estimator.covariance)
            assert (twin.status, twin.note) == (estimator.status, estimator.note)
        estimator.step(*call)
        for twin in twins:
            twin.step(*call)
            assert_allclose(z_of(twin), z_of(estimator), atol=1e-5)


def test_a_traced_lambda_pickles():
    estimator = estimator_of(CART, measure=lambda x: [np.sin(x[0])])
    assert pickle.loads(pickle.dumps(estimator)).step([0.3]) == pytest.approx(estimator.step([0.3]))


def under_way():
    """What stored/estimation_3.base64 holds. Never replace that: every release must open it."""
    noise = [[0.01, 0], [0.01, 0.05]]
    estimator = estimator_of(CART, measure=np.eye(2), measurement_noise=noise, x_max=[INF, 0.3], window=4)
    loop = OutputFeedback(cart_solver(), estimator, delay=2)
    for k in range(7):
        loop.step([0.03 * k, np.nan if k == 5 else 0.31])
    return loop


def test_a_stored_loop_opens():
    old = pickle.loads(base64.b64decode((Path(__file__).parents[1] / "stored/estimation_3.base64").read_text()))
    new = under_way()
    for y in ([0.2, 0.3], [0.25, 0.4], [0.27, 0.2]):
        assert_allclose(np.r_[old.step(y), old.estimator.x], np.r_[new.step(y), new.estimator.x], atol=1e-7)


@pytest.mark.parametrize(
    "bad",
    [
        dict(model="pendulum"), dict(model=(np.eye(2), np.ones(3))), dict(model=(np.ones((3, 2, 2)), np.ones(2))),
        dict(measure=np.eye(3)), dict(measure="x"), dict(measure=symbolic(lambda x: [x], 3)),
        dict(measure=lambda x: []),
        dict(measure=symbolic(lambda x, p: [x], 2, 2)), dict(x0=[0, 0, 0]), dict(x0=[0, np.nan]), dict(x0_error=-1),
        dict(x0_error=1e20, dtype="float32"), dict(process_noise=np.eye(3)), dict(process_noise=[[0.1, 0.1]]),
        dict(process_noise=None), dict(measurement_noise=[0.1, 0]), dict(measurement_noise=np.ones((2, 2))),
        dict(measurement_noise=[[1], [2]]), dict(measurement_noise=1e-25, dtype="float32"), dict(p=None),
        dict(p=[1, 2]), dict(p=[1, 2, 3], p_max=1), dict(p=[1], **CART), dict(p_error=[1, 1]), dict(p_drift=INF),
        dict(p_drift=0.1, **CART, p=None, p_error=0), dict(p_min=0, **CART, p=None, p_error=0, p_drift=0),
        dict(window=0), dict(window=2.5), dict(window=10**7), dict(window=10**30), dict(x_min=1, x_max=0),
        dict(x_min=INF), dict(x_max=[1, 2, 3]), dict(p_max=np.nan), dict(angles=[2]), dict(angles=1), dict(dtype=int),
    ],
    ids=lambda bad: next(iter(bad)),
)  # fmt: skip
def test_a_bad_argument_is_named(bad):
    with pytest.raises((ValueError, TypeError), match=rf"\b{next(iter(bad))}\b"):
        estimator_of(PENDULUM, **bad)


@pytest.mark.parametrize("window", [1, 4])
def test_a_call_that_is_refused_changes_nothing(window):
    estimator = estimator_of(PUSHED, window=window)
    steps = [("y", [0], [0]), ("y", [0, INF], [0]), ("y", None, [0]), ("u", [0, 0], [np.nan]), ("u", [0, 0], [0, 0])]
    updates = [dict(measurement_noise=0), dict(window=3), dict(x_0=[0, 0]), dict(p=None), dict(p_drift=-1)]

    def blunder(k, kalman):
        for name, *call in steps + [("u", [0, 0])] * (k > 0):
            with pytest.raises((ValueError, TypeError), match=rf"\b{name}\b"):
                estimator.step(*call)
        for bad in updates:
            with pytest.raises((ValueError, TypeError), match=rf"\b{next(iter(bad))}\b"):
                estimator.update(process_noise=1, **bad)

    assert_is_kalman(estimator, PUSHED, recorded(PUSHED, 8)[1], before=blunder)


def test_signals_in_any_usual_form_and_too_large_for_float32():
    usual, other = estimator_of(CART, dtype="float32"), estimator_of(CART, dtype="float32")
    for y, u in ((1, 2), (np.float32(1), (2,)), ([[1]], np.array([[2]])), (np.ones(4)[::4], [2])):
        assert np.array_equal(other.step(y, u), usual.step(np.ones(1), np.full(1, 2.0)))
    with pytest.raises(ValueError, match=r"y has an entry of 1e\+300"):
        other.step([1e300], [0])
    assert np.array_equal(other.x, usual.x)


@pytest.mark.parametrize("fuse", [1, 12])
def test_an_exception_in_a_function_leaves_the_estimate_as_it_was(fuse):
    """The first fuse burns in the filter, and the second in the window."""
    left = [INF]

    def step(x, u):
        left[0] -= 1
        if left[0] == 0:
            raise ZeroDivisionError
        return CART["model"][0] @ x + CART["model"][1] @ u

    estimator = estimator_of(CART, model=Model(step, 2, 1), window=4)

    def stumble(k, kalman):
        if k == 6:
            left[0], x = fuse, estimator.x
            with pytest.raises(ZeroDivisionError):
                estimator.step([5], [1])
            assert np.array_equal(estimator.x, x)

    assert_is_kalman(estimator, CART, recorded(CART, 12)[1], before=stumble)


def test_a_function_cannot_call_back_into_its_estimator():
    estimator = Estimator(Model(lambda x, u: estimator.reset(), 1, 1), 1, 0, 1, 0, 1)
    estimator.step([0])
    with pytest.raises(RuntimeError, match="in use"):
        estimator.step([0], [0])


def test_a_thread_that_watches_the_estimate_fails_no_step_and_is_not_refused():
    loop = under_way()
    with ThreadPoolExecutor(1) as pool:
        watching = pool.submit(lambda: {(loop.estimator.x.shape, loop.estimator.covariance.shape) for _ in range(300)})
        while not watching.done():
            loop.step([0.2, 0.1])
    assert watching.result() == {((2,), (2, 2))}


def test_a_measure_that_cannot_be_traced_stays_in_python(tmp_path):
    with pytest.warns(RuntimeWarning, match="measure will be evaluated through Python") as heard:
        estimator = Estimator(Model.from_casadi(PUSHED["model"]), lambda x: float(x[0]), [0, 0], 1, 0, 1, p=[1, 0, 0])
    assert heard[0].filename == __file__ and estimator.step([1]) == pytest.approx([0.5, 0])
    with pytest.raises(ValueError, match="cannot write measure as C, because it could not be traced"):
        estimator.generate_code(tmp_path)
    assert not list(tmp_path.iterdir())


def test_reprs():
    assert repr(estimator_of(PENDULUM)).endswith("2 states, 1 input, 2 outputs, window 1, 2 of 3 parameters estimated>")
    assert repr(under_way()).endswith("horizon 15>, window 4, delay 2>")
    with pytest.raises(RuntimeError, match="never initialised"):
        Estimator.__new__(Estimator).step([0])
