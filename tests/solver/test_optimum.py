"""Seeded random problems, with every feature mixed in, against Clarabel."""

import numpy as np
import pytest

from problems import quadrotor, random_problem
from reference import assert_optimal
from tinympc import Linear, Solver
from units import Units

FAMILIES = {"dense": {}, "singular": dict(singular=True), "cones": dict(cones=True), "long": dict(longest=90)}


@pytest.mark.parametrize("seed", range(40))
@pytest.mark.parametrize("family", FAMILIES)
def test_cold_and_then_warm(family, seed, method):
    problem, x = random_problem(seed, **FAMILIES[family])
    solver = Solver(**problem, method=method)
    for _ in range(3):
        solution = solver.solve(x)
        assert_optimal(solution, problem, x, unique=family != "singular")
        if solution.status == "solved":
            problem["u_prev"], x = solver.step(x), solution.x[1] + 0.01
        else:
            x = 0.3 * x


def test_the_random_problems_meet_their_limits_and_some_conflict():
    problems = [random_problem(seed, **family) for family in FAMILIES.values() for seed in range(40)]
    solutions = [Solver(**problem).solve(x0) for problem, x0 in problems]
    assert sum(s.status == "solved" and s.iterations > 0 for s in solutions) >= 80
    assert sum(s.status == "infeasible" for s in solutions) >= 8


@pytest.mark.parametrize("far_origin", [False, True])
@pytest.mark.parametrize("seed", range(100, 112))
@pytest.mark.parametrize("family", FAMILIES)
def test_units_do_not_change_the_answer(family, seed, far_origin, method):
    problem, x0 = random_problem(seed, **FAMILIES[family])
    units = Units(problem, seed, far_origin)
    solution = Solver(**units.problem, method=method).solve(units.x(x0))
    assert_optimal(units.back(solution), problem, x0, unique=family != "singular")


@pytest.mark.parametrize("seed", range(15))
@pytest.mark.parametrize("family", FAMILIES)
def test_plain_kernels_give_the_same_answers(family, seed, method, monkeypatch):
    problem, x0 = random_problem(seed, **FAMILIES[family])
    fastest = Solver(**problem, method=method).solve(x0)
    monkeypatch.setenv("TINYMPC_KERNELS", "plain")
    solver = Solver(**problem, method=method)
    plain = solver.solve(x0)
    assert solver._workspace.kernels == "plain"
    assert plain.status == fastest.status
    if plain.status == "solved":
        assert plain.cost == pytest.approx(fastest.cost, rel=1e-6, abs=1e-9)
    if plain.status == "solved" and family != "singular":
        np.testing.assert_allclose(plain.u, fastest.u, atol=1e-6)


@pytest.mark.parametrize("horizon", [200, 700])
def test_hundreds_of_active_limits_over_a_long_horizon(horizon, method):
    problem, x0 = quadrotor(horizon), np.r_[30, -20, 10, np.zeros(9)]
    assert_optimal(Solver(**problem, method=method).solve(x0), problem, x0)


def test_many_states(method):
    rng = np.random.default_rng(0)
    A = np.linalg.qr(rng.standard_normal((61, 61)))[0]
    problem = dict(A=A, B=rng.standard_normal((61, 17)), Q=np.eye(61), R=np.eye(17), horizon=9, u_min=-0.1, u_max=0.1)
    x0 = rng.standard_normal(61)
    assert_optimal(Solver(**problem, method=method).solve(x0), problem, x0)


@pytest.mark.parametrize("seed", [283, 288, 314, 450, 467])
def test_cones_with_a_singular_cost(seed, method):
    """Each round against the damping is a solve of its own, here with hardly anything left to correct."""
    problem, x = random_problem(seed, cones=True, singular=True)
    solver = Solver(**problem, method=method)
    for _ in range(3):
        solution = solver.solve(x)
        assert_optimal(solution, problem, x, unique=False)
        x = solution.x[1]


@pytest.mark.parametrize("seed", range(655, 665))
def test_rounding_never_excuses_a_broken_limit(seed, method):
    """This infeasible problem drives the plan to 1e15, where rounding is as large as the limits."""
    problem, x0 = random_problem(659, longest=120)
    units = Units(problem, seed, seed % 2)
    assert Solver(**units.problem, method=method).solve(units.x(x0)).status in ("infeasible", "numerical")


@pytest.mark.parametrize("seed", range(20))
def test_a_model_that_repeats_over_runs_of_stages(seed, method):
    """Such runs share their products, until an update moves them."""
    rng, problem = np.random.default_rng(seed), quadrotor(24)
    x, B = np.r_[rng.uniform(-2, 2, 3), np.zeros(9)], problem["B"]

    def runs():
        return np.repeat(rng.choice([0, 0.7, 1], 24), rng.integers(1, 9, 24))[:24, None, None] * B

    problem |= dict(B=runs(), Qf=problem["Q"], x_ref=np.r_[rng.uniform(-1, 1, (24, 3)).T, np.zeros((9, 24))].T)
    solver = Solver(**problem, method=method)
    for changes in ({}, dict(x_ref=-problem["x_ref"]), dict(B=runs())):
        solver.update(**changes)
        problem |= changes
        assert_optimal(solver.solve(x), problem, x)


@pytest.mark.parametrize("seed", range(8))
def test_inputs_with_no_effect_in_the_last_stages(seed, method):
    """Sweeps pass over those stages, unless a reference or a limit moves the inputs there."""
    rng, problem = np.random.default_rng(seed), quadrotor(20)
    x = np.r_[rng.uniform(-2, 2, 3), np.zeros(9)]
    B = (np.arange(20) < rng.integers(1, 9))[:, None, None] * problem["B"]
    problem |= dict(B=B, Qf=problem["Q"], x_min=None, x_max=None)
    solver, preview = Solver(**problem, method=method), rng.uniform(-1, 1, (20, 12))
    for changes in ({}, dict(x_ref=preview), dict(u_ref=0.1), dict(u_ref=0, u_min=0.05), dict(B=B[::-1])):
        solver.update(**changes)
        problem |= changes
        assert_optimal(solver.solve(x), problem, x)


@pytest.mark.parametrize("length", [18, 25, 60])
def test_a_large_sparse_model_whose_zeros_come_and_go(length, method):
    """A cart behind a delay line."""
    rng, nx = np.random.default_rng(length), length + 2
    A, B = np.eye(nx, k=1), np.eye(nx)[:, -1:]
    A[:2, :3] = [[1, 0.1, 0], [0, 0.9, 0.1]]
    Q = np.diag(np.r_[10, 1, np.zeros(length)])
    problem = dict(A=A, B=B, Q=Q, Qf=Q, R=0.1, horizon=length + 15, u_min=-1, u_max=1, x_ref=np.eye(nx)[0])
    solver, x = Solver(**problem, method=method), rng.uniform(-0.5, 0.5, nx)
    leak, mixing = np.outer(np.eye(nx)[1], np.eye(nx)[-3]), rng.standard_normal((nx, nx)) / nx
    preview = np.outer(rng.uniform(-1, 1, length + 15), np.eye(nx)[0])
    for changes in (
        {},
        dict(A=A + leak),
        dict(Q=Q + mixing @ mixing.T),
        dict(Q=Q),
        dict(x_ref=preview),
        dict(A=A + mixing / 9),
    ):
        solver.update(**changes)
        problem |= changes
        assert_optimal(solver.solve(x), problem, x)


@pytest.mark.parametrize("horizon", [30, 60, 75, 150])
def test_an_active_set_that_outgrows_its_room_and_shrinks_again(horizon):
    A, B = np.kron(np.eye(2), [[1, 0.1], [0, 1]]), np.kron(np.eye(2), [[0.005], [0.1]])
    problem = dict(A=A, B=B, Q=np.eye(4), R=0.1 * np.eye(2), horizon=horizon, u_min=-0.1, u_max=0.1)
    solver = Solver(**problem)
    for distance in (0.1, 1, 30, 29, 1, -30, *np.linspace(0.5, 0.1, 10)):
        x = np.array([distance, 0, -0.9 * distance, 0])
        assert_optimal(solver.solve(x), problem, x)


@pytest.mark.parametrize("moves_limits", [False, True])
def test_the_active_set_finishes_ordinary_steps(moves_limits):
    """A fault in it would otherwise go unseen, as a slower method takes over."""
    rng, problem = np.random.default_rng(0), quadrotor(12)
    solver = Solver(**problem)
    x, most = np.zeros(12), 0
    for step in range(45):
        changes = dict(x_ref=np.r_[rng.uniform(-2, 2, 3), np.zeros(9)]) if step % 9 == 0 else {}
        if moves_limits:
            changes["constraints"] = [Linear(C=[[np.cos(0.1 * step), np.sin(0.1 * step)] + [0] * 10], upper=1.2)]
        problem |= changes
        solver.update(**changes)
        solution = solver.solve(x)
        assert_optimal(solution, problem, x)
        active = np.count_nonzero(solver._workspace.multipliers())
        assert solution.methods == (("active-set",) if active else ())
        x, most = solution.x[1], max(most, active)
    assert most > 16
