"""`dtype=np.float32`, against Clarabel and against double precision."""

import numpy as np
import pytest

from problems import CART, INF, quadrotor, random_problem
from reference import Program
from tinympc import Ball, Cone, Solver


@pytest.mark.parametrize("seed", range(30))
def test_random_problems(seed, method):
    problem, x0 = random_problem(seed, cones=seed % 3 == 0)
    solution, best = Solver(**problem, method=method, dtype=np.float32).solve(x0), Program(problem, x0).solve()
    assert solution.status == best.status
    if best.status == "solved":
        np.testing.assert_allclose(solution.u0, best.u[0], atol=2e-3 * (1 + np.abs(best.u).max()))


def test_rounding_never_fails_a_closed_loop(method):
    """A large ADMM penalty would magnify rounding beyond the tolerance, at a few steps in a thousand."""
    problem, rng = quadrotor(10), np.random.default_rng(0)
    single, double, x = Solver(**problem, method=method, dtype=np.float32), Solver(**problem), np.zeros(12)
    for t in range(1500):
        if t % 25 == 0:
            x_ref = np.r_[rng.uniform(-2, 2, 3), np.zeros(9)]
            single.update(x_ref=x_ref), double.update(x_ref=x_ref)
        solution, u = single.solve(x), double.step(x)
        assert solution.status == "solved"
        assert solution.iterations < 1000
        np.testing.assert_allclose(solution.u0, u, atol=1e-2)
        x = problem["A"] @ x + problem["B"] @ u + problem["c"]


@pytest.mark.parametrize("seed", [130, 220])
def test_a_direction_far_flatter_than_the_damping_is_followed_to_its_end(seed):
    problem, x0 = random_problem(seed, singular=True, longest=14)
    program, solution = Program(problem, x0), Solver(**problem, dtype=np.float32).solve(x0)
    best = program.solve()
    assert solution.status == "solved"
    assert solution.cost == pytest.approx(program.judge(best.x, best.u)[0], rel=1e-2, abs=1e-4)


def test_rounding_under_a_high_penalty_does_not_keep_newtons_method_going():
    problem, x0 = random_problem(0, cones=True, longest=12)
    solution = Solver(**problem, dtype=np.float32).solve(x0)
    assert solution.status == "solved" and solution.iterations < 40
    np.testing.assert_allclose(solution.u, Program(problem, x0).solve().u, atol=5e-4)


def test_cones_that_all_but_conflict():
    """Their multipliers are up to 1e7 times the plan's own size."""
    declined = 0
    for seed in (3086, 3267, 3390, 3429, 3868, 3898, 3923):
        problem, x = random_problem(seed, cones=True, longest=25)
        single, double = Solver(**problem, dtype=np.float32), Solver(**problem)
        for _ in range(3 if seed == 3898 else 4):  # whose fourth step has no solution
            solution, best = single.solve(x), double.solve(x)
            x, declined = best.x[1], declined + (solution.status == "numerical")
            if solution.status != "numerical":
                assert solution.status == "solved"
                np.testing.assert_allclose(solution.u0, best.u0, atol=2e-3 * (1 + np.abs(best.u).max()))
    assert declined <= 1


def landing(rng):
    """Its thrust is large beside the push of the cones, as they cease to be active."""
    A, B = np.kron([[1, 0.1], [0, 1]], np.eye(3)), np.kron([[0.005], [0.1]], np.eye(3))
    cones = [Cone(inputs=[0, 1, 2], slope=0.25), Cone(states=[0, 1, 2], slope=0.6)]
    problem = dict(A=A, B=B / 10, c=B @ [0, 0, -9.81], Q=np.diag([10.0] * 3 + [20.0] * 3), R=0.05 * np.eye(3))
    problem |= dict(horizon=20, x_ref=[0, 0, 0.5, 0, 0, 0], u_ref=[0, 0, 98.1], u_max=[INF, INF, 140])
    return dict(problem, constraints=cones), rng.uniform(0.6, 1.1, 6) * [6, 4, 20, 1, -2, -5]


def speed_limit(rng):
    ball = Ball(states=[6, 7], radius=rng.uniform(0.3, 1))
    return dict(quadrotor(12), constraints=[ball]), np.r_[rng.uniform(-3, 3, 3), np.zeros(9)]


@pytest.mark.slow
@pytest.mark.parametrize("flight", [landing, speed_limit])
def test_a_cone_that_is_only_just_active_does_not_flicker(flight):
    for seed in range(40):
        problem, x = flight(np.random.default_rng(seed))
        single, double = Solver(**problem, dtype=np.float32), Solver(**problem)
        for _ in range(60):
            solution, best = single.solve(x), double.solve(x)
            if best.status == "infeasible":  # too fast to stay in the glide slope
                break
            assert solution.status == "solved" and solution.iterations < 100
            np.testing.assert_allclose(solution.u0, best.u0, atol=3e-3 * (1 + np.abs(best.u).max()))
            x = best.x[1]


def test_results_are_float32_and_keep_bounds_that_float32_cannot_state(method):
    solver = Solver(**dict(CART, u_min=-0.1, u_max=0.1), method=method, dtype=np.float32)
    u, plan, batch = solver.step([5, 0]), solver.solve([-5, 0]), solver.solve_batch([[5, 0], [-5, 0]])
    assert {array.dtype.name for array in (u, plan.x, plan.u, batch.u)} == {"float32"}
    assert 0.0999 < np.abs(batch.u.astype(float)).max() <= 0.1


def test_numbers_out_of_range_are_refused_and_change_nothing():
    solver = Solver(**CART, x_max=1e300, dtype=np.float32)  # a huge bound is none
    before = solver.step([0.3, 0])
    for changes in (dict(x_ref=[1e39, 0]), dict(B=1e-40 * CART["B"]), dict(u_min=1e35, u_max=1e36)):
        with pytest.raises(ValueError, match="beyond what float32"):
            solver.update(**changes)
    np.testing.assert_array_equal(solver.step([0.3, 0]), before)
