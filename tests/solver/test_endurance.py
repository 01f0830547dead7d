"""Long runs, threads, and the limits of size."""

import gc
import sys
import tracemalloc
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

from problems import CART, INF, quadrotor
from reference import Program
from tinympc import Controller, Linear, NonlinearSolver, SolveError, Solver, TinyMPC, lqr, models, qp

WALLED = dict(CART, x_max=[4, INF], x_min=[-INF, -1.2])
CAR = dict(model=models.kinematic_bicycle(0.1, 2.7), Q=[0, 1, 1, 1], R=1, horizon=8, u_min=-0.3, u_max=0.3)


def bytes_held():
    """Without the garbage and the names that CPython caches, which come and go by tens of kilobytes."""
    gc.collect()
    (sys._clear_internal_caches if sys.version_info >= (3, 13) else sys._clear_type_cache)()
    return tracemalloc.get_traced_memory()[0]


def growth(call, count):
    """Bytes that stay allocated after so many more calls. The extensions allocate through Python, so they count."""
    tracemalloc.start()
    try:
        call()
        before = bytes_held()
        for _ in range(count):
            call()
        return bytes_held() - before
    finally:
        tracemalloc.stop()


@pytest.mark.slow
def test_a_million_steps_neither_leak_nor_drift():
    """The warm start is never reset, and some limit is active at every step."""
    solver, rng = Solver(**WALLED, x_ref=[6, 0]), np.random.default_rng(0)
    states = list(np.c_[rng.uniform(-3, 2, 1000), rng.uniform(-0.8, 0.8, 1000)])
    inputs = np.empty((1000, 1))

    def counts():
        return [sys.getrefcount(x) for x in (*states[:10], solver)]

    def lap():
        for i, x in enumerate(states):
            inputs[i] = solver.step(x)

    lap()
    first, references = inputs.copy(), counts()
    assert growth(lap, 1000) < 10_000
    assert counts() == references
    np.testing.assert_allclose(inputs, first, atol=1e-11)
    for x, u in zip(states[:10], inputs, strict=False):
        np.testing.assert_allclose(u, Program(dict(WALLED, x_ref=[6, 0]), x).solve().u[0], atol=1e-6)


@pytest.mark.slow
def test_no_call_leaks(method):
    solver, car, x = Solver(**WALLED, method=method), NonlinearSolver(**CAR), np.array([1.0, 0])
    general = qp.Solver(*solver.to_qp(x))

    def calls():
        solver.update(x_ref=[3, 0], A=CART["A"]), solver.step(x), solver.solve(x), solver.solve_batch([x])
        solver.update(u_max=1), car.step([0, 1, 0, 5]), general.reset(), general.solve()
        qp.solve_small(np.eye(2), x, [[1, 1]], [0])
        Solver(**CART), NonlinearSolver(**CAR)
        for failure, state in ((SolveError, [9, 0]), (ValueError, [np.nan, 0])):
            try:
                solver.step(state)
            except failure:
                continue
            raise AssertionError

    growth(calls, 30)  # caches fill, some of them much later
    assert any(growth(calls, 300) < 4000 for _ in range(5))  # less than a small object for each call


def test_separate_solvers_work_in_parallel(method):
    def fly(seed):
        problem, x = quadrotor(60), np.r_[np.random.default_rng(seed).uniform(-3, 3, 3), np.zeros(9)]
        solver, car = Solver(**problem, method=method), NonlinearSolver(**CAR)
        for _ in range(30):
            x = problem["A"] @ x + problem["B"] @ solver.step(x) + problem["c"]
            steering = car.step([0, x[0], 0, 5])
        return np.r_[x, steering]

    with ThreadPoolExecutor(4) as pool:
        np.testing.assert_array_equal(list(pool.map(fly, range(8))), list(map(fly, range(8))))


@pytest.mark.parametrize("kind", ["linear", "nonlinear"])
def test_one_solver_in_many_threads_answers_rightly_or_refuses(kind):
    """Some of the updates replace the workspace that another thread is solving in."""
    if kind == "linear":
        solver, x = Solver(**quadrotor(150)), np.r_[5, -3, 2, np.zeros(9)]
    else:
        solver, x = NonlinearSolver(**CAR | dict(horizon=60)), np.array([0, 3, 0, 5.0])
    expected, idle = solver.solve(x).u0, Linear(np.eye(len(x)), upper=1e6)

    def work(thread):
        answers, refusals = [], 0
        while len(answers) < 20:
            try:
                solver.update(constraints=[idle] * ((thread + len(answers)) % 3))
                answers.append(solver.step(x))
            except RuntimeError as refusal:
                assert "another thread" in str(refusal)
                refusals += 1
        return answers, refusals

    with ThreadPoolExecutor(3) as pool:
        answers, refusals = zip(*pool.map(work, range(3)), strict=True)
    np.testing.assert_allclose(np.array(answers) - expected, 0, atol=1e-4)
    assert sum(refusals) > 0


def huge(*shape):
    """An array that takes no memory of its own."""
    return np.broadcast_to(1.0, shape)


TOO_LARGE = {
    "horizon": lambda: Solver(**CART | dict(horizon=10**8)),
    "absurd horizon": lambda: Solver(**CART | dict(horizon=10**30)),
    "states": lambda: Solver(huge(20_000, 20_000), huge(20_000, 1), 1, 1, 5),
    "rows": lambda: Solver(**CART | dict(horizon=10**5), constraints=[Linear(huge(2000, 2), upper=1)]),
    "batch": lambda: Solver(**CART | dict(horizon=10**4)).solve_batch(huge(10**5, 2)),
    "regulator": lambda: lqr(CART["A"], CART["B"], 1, 1, horizon=10**9),
    "nonlinear": lambda: NonlinearSolver(**CAR | dict(horizon=10**7)),
    "controller": lambda: Controller((0.9, 1, 1), 10**9),
    "delay": lambda: Controller((0.9, np.ones((1, 2)), [[1], [2]]), 10, delay=[[0, 10**5], [10**5, 0]]),
    "knot points": lambda: TinyMPC().setup(CART["A"], CART["B"], CART["Q"], CART["R"], 10**9),
    "small QP": lambda: qp.solve_small(np.eye(101), 0, huge(5, 101), 1),
}


@pytest.mark.parametrize("name", TOO_LARGE)
def test_what_is_too_large_is_refused_before_it_is_built(name):
    tracemalloc.start()
    try:
        with pytest.raises(ValueError, match=r"2 GiB|at most 100"):
            TOO_LARGE[name]()
        assert tracemalloc.get_traced_memory()[1] < 1e8
    finally:
        tracemalloc.stop()
