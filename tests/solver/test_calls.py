"""`step`, `update`, `reset` and `solve_batch`."""

import threading
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

from problems import CART, INF, quadrotor
from reference import assert_optimal
from tinympc import Linear, Solver


@pytest.mark.parametrize(
    ("first", "changes"),
    [
        (dict(A=np.diag([2, 0.5, 0.1]), B=np.ones(3), Q=0, R=1), dict(A=np.diag([0.9, 0.5, 0.1]))),
        (dict(A=np.full((3, 3), 0.3), B=[1, 0, 0], Q=[1, 0, 0], R=1), dict(A=np.diag([0.9, 0.5, 1]))),
    ],
)
def test_the_default_terminal_weight_forgets_the_last_model(first, changes):
    solver, fresh = Solver(**first, horizon=4), Solver(**first | changes, horizon=4)
    solver.update(**changes)
    assert solver.solve([1, 1, 1]).cost == pytest.approx(fresh.solve([1, 1, 1]).cost)


def test_a_new_reference_counts_at_once_from_rest(method):
    solver = Solver(**CART, method=method)
    assert solver.step([0, 0]) == 0
    solver.update(x_ref=[-3, 0])
    assert_optimal(solver.solve([0, 0]), dict(CART, x_ref=np.array([-3, 0])), [0, 0])


def test_step_remembers_its_input_and_solve_does_not():
    solver = Solver(**CART, du_min=-0.25)
    assert solver.status is None
    np.testing.assert_allclose([solver.solve([9, 0]).u0 for _ in range(2)], -0.25)
    np.testing.assert_allclose([solver.step([9, 0])[0] for _ in range(3)], [-0.25, -0.5, -0.75])
    solver.update(x_max=[50, INF])  # a new layout
    solver.reset()
    np.testing.assert_allclose(solver.step([9, 0]), -1)


def test_a_warm_start_saves_work_and_reset_forgets_it(method):
    solver, x0 = Solver(**quadrotor(20), method=method), np.r_[3, -2, 1, np.zeros(9)]
    cold = solver.solve(x0)
    assert solver.solve(x0).iterations < cold.iterations / 2
    solver.reset()
    assert solver.solve(x0).iterations == cold.iterations


def test_no_array_is_shared_with_the_caller():
    A, x_ref, upper = CART["A"].copy(), np.array([1.0, 0]), np.array([0.4])
    solver = Solver(**dict(CART, A=A), R_du=1, constraints=[Linear([0, 1], upper=upper)])
    solver.update(x_ref=x_ref)
    u0, solution = solver.step([0, 0]), solver.solve([-2, 0])
    problem = dict(CART, R_du=np.eye(1), x_ref=x_ref.copy(), u_prev=u0.copy())
    problem["constraints"] = [Linear(np.array([[0, 1]]), upper=0.4)]
    A[:] = x_ref[:] = upper[:] = u0[:] = 7
    solver.update(x_max=[50, INF])  # packs everything again
    assert_optimal(solver.solve([1, 0]), problem, [1, 0])
    assert_optimal(solution, problem, [-2, 0])


def test_nothing_is_printed(capfd):
    solver = Solver(**CART, x_max=[1, INF])
    assert [solver.solve([x, 0]).status for x in (-3, 3)] == ["solved", "infeasible"]
    assert capfd.readouterr() == ("", "")


def test_a_long_solve_lets_other_threads_run_but_not_in():
    solver = Solver(**quadrotor(100), method="admm", tol=0, max_iter=20_000)
    started, refusals = threading.Event(), []

    def long_step():
        started.set()
        while True:
            try:
                return solver.step(np.ones(12))
            except RuntimeError:
                continue

    with ThreadPoolExecutor(1) as pool:
        step = pool.submit(long_step)
        started.wait()
        while not step.done() and not refusals:
            try:
                solver.update(u_ref=np.ones(4))
            except RuntimeError as refusal:
                refusals.append(str(refusal))
    assert "another thread" in refusals[0]
    assert np.isfinite(step.result()).all()


def test_a_batch_is_each_state_solved_cold(method):
    problem = dict(CART, x_max=np.array([2, INF]), du_min=-1, u_prev=[0.5])
    x0s, solver = np.random.default_rng(0).uniform(-3, 3, (70, 2)), Solver(**problem, method=method)
    solver.solve([-3, 0])
    batch = solver.solve_batch(x0s)
    assert set(batch.status) == {"solved", "infeasible"}
    for i, x0 in enumerate(x0s):
        single = Solver(**problem, method=method).solve(x0)
        assert (batch.status[i], batch.iterations[i]) == (single.status, single.iterations)
        for name in ("u0", "u", "x", "cost"):
            np.testing.assert_allclose(getattr(batch, name)[i], getattr(single, name), rtol=1e-9, atol=1e-9)
    assert (batch.status == "solved").sum() == list(batch.status).count("solved")


def test_an_empty_batch():
    assert Solver(**CART).solve_batch(np.empty((0, 2))).u.shape == (0, 8, 1)
