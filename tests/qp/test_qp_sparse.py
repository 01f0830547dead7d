"""`qp.solve` and `qp.Solver`."""

import signal
import threading

import numpy as np
import pytest
import scipy.sparse as sp

from programs import INF, Program, by_clarabel, in_other_units, random_program
from tinympc import qp
from tinympc.qp._kkt import Factoriser


def assert_optimal(solution, program, best_cost):
    P, q, A, lower, upper = program
    x, y = solution.x, solution.y
    assert solution.status == "solved"
    assert program.breach(x) < 1e-6
    np.testing.assert_allclose([solution.cost, program.cost(x)], best_cost, rtol=1e-6, atol=1e-7)
    np.testing.assert_allclose(P @ x + q + A.T @ y, 0, atol=1e-5)
    np.testing.assert_allclose(y * (A @ x - np.where(y > 0, upper, np.where(y < 0, lower, 0))), 0, atol=1e-5)


def smoothing(n):
    """The nearest convex sequence to a noisy concave one: degenerate, and so ill-conditioned that ADMM crawls."""
    A = sp.diags([1.0, -2, 1], [0, 1, 2], (n - 2, n))
    target = np.sqrt(np.linspace(0, 1, n)) + 0.1 * np.sin(np.arange(n))
    return Program(sp.identity(n), -target, A, np.zeros(n - 2), np.full(n - 2, INF))


@pytest.fixture
def factorisations(monkeypatch):
    """Gains an entry at each factorisation."""
    calls, factorise = [], Factoriser.__call__
    monkeypatch.setattr(Factoriser, "__call__", lambda self: calls.append(self) or factorise(self))
    return calls


@pytest.mark.parametrize("seed", range(100))
def test_agrees_with_clarabel(seed):
    program, best = random_program(seed)
    solution = qp.solve(*program)
    assert_optimal(solution, program, program.cost(best))
    assert solution.cost == pytest.approx(by_clarabel(*program).cost, rel=1e-4, abs=1e-7)  # its own error reaches 4e-5


@pytest.mark.parametrize("seed", range(61))
@pytest.mark.parametrize("decades", [4, 8])
def test_units_do_not_matter(seed, decades):
    program, best = random_program(seed)
    scaled, unit = in_other_units(program, seed, decades)
    solution = qp.solve(*scaled)
    assert solution.status == "solved"
    assert program.breach(unit * solution.x) < 1e-5
    assert program.cost(unit * solution.x) == pytest.approx(program.cost(best), rel=1e-5, abs=1e-5)


@pytest.mark.parametrize("seed", [*range(15), 43, 61, 73, 107, 119, 139])
@pytest.mark.parametrize("faint", [1e-6, 1e-17])
def test_faint_entries_are_not_taken_for_small_units(seed, faint):
    program, best = random_program(seed, faint=faint)
    solution = qp.solve(*program)
    assert solution.status == "solved"
    assert program.breach(solution.x) < 1e-5
    assert solution.cost == pytest.approx(program.cost(best), rel=1e-5, abs=1e-5)


@pytest.mark.parametrize("seed", [15, 72, 217, 276, 409, 504, 554, 597, 811, 1062, 1264, 1278, 1440, 1550])
def test_faint_entries_in_far_apart_units_excuse_no_error(seed):
    """No scale suits these, so they may end unsolved."""
    program, best = random_program(seed, faint=1e-17)
    scaled, unit = in_other_units(program, seed, decades=5)
    solution = qp.solve(*scaled, max_iter=1000)
    is_right = program.cost(unit * solution.x) == pytest.approx(program.cost(best), rel=1e-4)
    assert solution.status == "max_iter" or (solution.status == "solved" and is_right)


@pytest.mark.parametrize("weight", [1e-12, 1e-20, 1e-30, 1e-200])
def test_a_tie_break_hides_no_other_variable(weight):
    solution = qp.solve(np.diag([weight, 1, 1]), [1, -3, -3], [[1, 0, 0], [0, 1, 1]], -1, 1)
    np.testing.assert_allclose(solution.x, [-1, 0.5, 0.5])


@pytest.mark.parametrize("seed", range(50))
def test_infeasible_comes_with_a_proof(seed):
    _, _, A, lower, upper = program = random_program(seed, "infeasible")[0]
    solution = qp.solve(*program)
    assert (solution.status, solution.cost) == ("infeasible", INF)
    y = solution.y / np.abs(solution.y).max()
    np.testing.assert_allclose(A.T @ y, 0, atol=1e-9)
    assert y[y > 0] @ upper[y > 0] + y[y < 0] @ lower[y < 0] < -1e-7


@pytest.mark.parametrize("seed", range(50))
def test_unbounded_comes_with_a_ray(seed):
    P, q, A, lower, upper = program = random_program(seed, "unbounded")[0]
    solution = qp.solve(*program)
    assert (solution.status, solution.cost) == ("unbounded", -INF)
    ray = solution.x / np.abs(solution.x).max()
    np.testing.assert_allclose(P @ ray, 0, atol=1e-9)
    assert q @ ray < 0
    assert (A @ ray)[upper < INF].max(initial=0) < 1e-9
    assert (A @ ray)[lower > -INF].min(initial=0) > -1e-9


@pytest.mark.parametrize("kind, seed", [("infeasible", 1286), ("unbounded", 1035), ("unbounded", 1010)])
def test_iterates_that_run_off_excuse_nothing(kind, seed):
    assert qp.solve(*in_other_units(random_program(seed, kind)[0], seed, decades=4)[0]).status == kind


@pytest.mark.parametrize("kind", ["infeasible", "unbounded"])
@pytest.mark.parametrize("decades", [4.5, 8])
def test_units_do_not_change_the_status(kind, decades):
    programs = (in_other_units(random_program(seed, kind)[0], seed, decades)[0] for seed in range(200))
    others = [solution.status for program in programs if (solution := qp.solve(*program)).status != kind]
    assert others in ([], ["max_iter"])


@pytest.mark.parametrize("seed", [3003, 3066, 3538, 4448])
def test_a_slight_slope_far_along_a_ray_is_seen(seed):
    assert qp.solve(*in_other_units(random_program(seed, "unbounded")[0], seed, 4.5)[0]).status == "unbounded"


@pytest.mark.parametrize("unit", [1e-30, 1e-12, 1, 1e12, 1e30])
def test_one_variable_in_odd_units_hides_no_ray(unit):
    P, q, A = np.diag([1, 0]), [1, -unit], [[1, 0], [0, unit]]
    assert qp.solve(P, q, A, [2, 0], None).status == "unbounded"
    solver = qp.Solver(P, 0, A, None, None)  # whose units show only later
    assert solver.solve().status == "solved"
    solver.update(q=q, lower=[2, 0])
    assert solver.solve().status == "unbounded"
    solver.update(upper=[INF, 3])
    np.testing.assert_allclose(solver.solve().x, [2, 3 / unit])


@pytest.mark.parametrize("lower, status", [(0.2, "infeasible"), (1e-17, "solved")])
def test_a_row_of_zeros_is_excused_only_rounding(lower, status):
    assert qp.solve(1, -1e13, [[0]], lower, None).status == status


def test_a_newton_step_does_not_leap_so_far_along_a_ray_that_it_seems_flat():
    assert qp.solve(*in_other_units(random_program(1259, "unbounded")[0], 1259, decades=4)[0]).status == "unbounded"


def test_a_ray_without_a_feasible_point_is_infeasible():
    assert qp.solve(np.zeros((2, 2)), [-1, 0], [[0, 1], [0, 1]], [1, -INF], [INF, 0]).status == "infeasible"


def test_a_distant_optimum_is_neither_infeasible_nor_unbounded():
    np.testing.assert_allclose(qp.solve(np.diag([1, 1e-12]), [1, -1], None, None, None).x, [-1, 1e12])
    start = np.eye(15)[0]
    doubling = qp.solve(np.eye(15), 0, np.eye(15) - 2 * np.eye(15, k=-1), start, start)
    np.testing.assert_allclose(doubling.x, 2.0 ** np.arange(15), rtol=1e-6)


def test_a_problem_on_which_admm_crawls():
    program = smoothing(300)
    solution = qp.solve(*program)
    assert_optimal(solution, program, by_clarabel(*program).cost)
    assert solution.iterations < 1000


@pytest.mark.parametrize("n, order", [(6000, 2), (1000, 3), (300, 4)])
@pytest.mark.parametrize("seed", range(2))
def test_nearly_dependent_rows_with_huge_multipliers(n, order, seed, factorisations):
    """Built around its optimum: a line, held by every difference of this order."""
    A, t = sp.identity(n, format="csr"), np.linspace(0, 1, n)
    for _ in range(order):
        A = A[1:] - A[:-1]
    forces = (t * (1 - t))[: n - order] ** order * (2 + np.sin(np.pi * (1 + 2 * seed) * t[: n - order]))
    target = t - A.T @ (forces / np.abs(A.T @ forces).max()) - A.T @ np.random.default_rng(seed).random(n - order) / 9
    solution = qp.solve(sp.identity(n), -target, A, 0, None)
    assert solution.status == "solved"
    np.testing.assert_allclose(solution.x, t, atol=1e-4)
    assert len(factorisations) < 150


def test_multipliers_that_must_grow_a_lot_take_few_steps(factorisations):
    """The nearest convex sequence to a concave one is a line, which every row holds."""
    n = 2000
    t = np.linspace(0, 1, n)
    solution = qp.solve(*smoothing(n)._replace(q=-np.sqrt(t)))
    assert solution.status == "solved"
    np.testing.assert_allclose(solution.x, np.polyval(np.polyfit(t, np.sqrt(t), 1), t), atol=1e-6)
    assert len(factorisations) < 45


def test_free_rows_among_many_keep_their_places():
    P, q, A, lower, upper = smoothing(300)
    order = np.random.default_rng(0).permutation(598)
    A, lower, upper = sp.vstack([A, P], format="csr"), np.r_[lower, np.full(300, -INF)], np.full(598, INF)
    program = Program(P, q, A[order], lower[order], upper)
    assert_optimal(qp.solve(*program), program, by_clarabel(*program).cost)


def test_polishing_beats_a_loose_tolerance():
    solution = qp.solve([[4, 1], [1, 2]], [1, 1], [[1, 1], [1, 0], [0, 1]], [1, 0, 0], [1, 0.7, 0.7], tol=1e-2)
    np.testing.assert_allclose(solution.x, [0.3, 0.7], rtol=1e-12)


@pytest.mark.parametrize("P, q, lower, x", [(1, 1, 0, 0), (0, 1, 0, 0), (1, 0, -1, 0), (0, 0, 5, 5), (1, -9, None, 5)])
def test_one_variable(P, q, lower, x):
    solution = qp.solve(P, q, [1], lower, 5)
    assert solution.status == "solved"
    np.testing.assert_allclose(solution.x, [x], atol=1e-12)


def test_updates_follow_clarabel():
    rng = np.random.default_rng(0)
    program = random_program(4)[0]
    solver = qp.Solver(*program._replace(P=program.P + np.eye(len(program.q))))
    for _ in range(10):
        move = program.A @ rng.standard_normal(len(program.q))
        lower = np.where(rng.random(len(move)) < 0.3, -INF, program.lower + move)
        changed = dict(q=rng.standard_normal(len(program.q)), lower=lower, upper=program.upper + move)
        solver.update(**changed)
        now = program._replace(P=program.P + np.eye(len(program.q)), **changed)
        assert_optimal(solver.solve(), now, by_clarabel(*now).cost)


def test_a_small_change_needs_no_factorisation(factorisations):
    solver = qp.Solver([[2, 1], [1, 2]], [-4, 0], np.eye(2), -1, 1)
    solver.solve()
    assert factorisations
    factorisations.clear()
    solver.update(q=[-5, 0], upper=[1.2, 1])
    np.testing.assert_allclose(solver.solve().x, [1.2, -0.6], rtol=1e-12)
    assert not factorisations


def test_warm_starts_and_reset():
    program = smoothing(40)
    solver = qp.Solver(*program)
    cold = solver.solve()
    assert solver.solve().iterations == qp.Solver(*program).solve(cold.x, cold.y).iterations == 0 < cold.iterations
    solver.reset()
    again = solver.solve()
    assert again.iterations == cold.iterations
    np.testing.assert_array_equal(again.x, cold.x)


def test_no_failure_spoils_the_next_solve():
    solver = qp.Solver(np.diag([1, 0]), [0, 1], [[1, 1], [1, 1]], [1, -INF], [INF, 0])
    assert solver.solve().status == "infeasible"
    solver.update(lower=-INF)
    assert solver.solve().status == "unbounded"
    with pytest.raises(ValueError, match="no value between"):
        solver.update(q=[9, 9], lower=1)
    solver.update(lower=-2)
    np.testing.assert_allclose(solver.solve().x, [1, -3])
    np.testing.assert_allclose(solver.solve([1e300, -1e300]).x, [1, -3])


def test_limits_on_iterations_and_time():
    program = smoothing(3000)
    capped, timed = qp.solve(*program, max_iter=7), qp.solve(*program, time_limit=1e-9)
    assert (capped.status, capped.iterations, timed.status) == ("max_iter", 7, "time_limit")
    for solution in (capped, timed):
        assert solution.cost == pytest.approx(program.cost(solution.x))
        assert solution.cost < 0


def test_ctrl_c_stops_a_solve_and_the_solver_lives_on():
    solver = qp.Solver(*smoothing(20_000), tol=1e-14, max_iter=10**9, time_limit=20)  # beyond double precision
    timer = threading.Timer(0.05, signal.raise_signal, [signal.SIGINT])
    previous = signal.signal(signal.SIGINT, signal.default_int_handler)
    try:
        with pytest.raises(KeyboardInterrupt):
            timer.start()
            solver.solve()
    finally:
        timer.cancel()
        signal.signal(signal.SIGINT, previous)
    solver.update(lower=-INF)
    assert solver.solve().status == "solved"


def test_a_solver_in_use_refuses_another_call(monkeypatch):
    solver = qp.Solver(1, 1, [1], 0, 1)
    monkeypatch.setattr(Factoriser, "__call__", lambda _: solver.update(q=2))
    with pytest.raises(RuntimeError, match="in use"):
        solver.solve()
