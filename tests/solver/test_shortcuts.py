"""Closed loops whose steps reuse the last one's work, or look it up, against Clarabel and a new solver."""

import numpy as np
import pytest

from problems import quadrotor, random_model, weight
from reference import Program, assert_optimal
from tinympc import Linear, Solver


def tracking(rng):
    nx, nu, N = rng.integers(1, 14), rng.integers(1, 6), int(rng.integers(3, 14))
    A, B = random_model(rng, nx, nu)
    problem = dict(A=A, B=B, Q=weight(rng, nx), R=weight(rng, nu), horizon=N, u_min=-0.6, u_max=0.5)
    return problem | (dict(x_max=0.8, x_soft=30.0) if rng.random() < 0.5 else {}), nx, nu, N


def test_a_preview_that_slides_stalls_and_skips(any_seed, method):
    rng = np.random.default_rng(any_seed)
    problem, nx, nu, N = tracking(rng)
    path, pushes = (rng.standard_normal((100, size)) * (rng.random((100, 1)) < 0.8) for size in (nx, nu))
    if any_seed % 2:
        pushes[:] = 0.1
    solver, x, t, handed_over = Solver(**problem, method=method), np.zeros(nx), 0, 0
    surprises = [
        dict(c=0.1 * rng.standard_normal(nx)),
        dict(c=0.1 * rng.standard_normal((N, nx))),
        dict(c=np.zeros(nx)),
        dict(R=2 * problem["R"]),
    ]
    for step in range(30):
        t += rng.choice([1, 1, 1, 1, 0, 2])
        changes = dict(x_ref=path[t : t + N], u_ref=pushes[t : t + N])
        changes |= surprises.pop(0) if step % 6 == 5 and surprises else {}
        problem |= changes
        solver.update(**changes)
        if rng.random() < 0.1:
            continue
        plan = solver.solve(x)
        new = Solver(**problem).solve(x)
        assert plan.status == new.status == "solved"
        handed_over += len(plan.methods) > 1
        np.testing.assert_allclose(plan.u, new.u, atol={"admm": 1e-3, "interior-point": 1e-5}.get(method, 1e-6))
        if step % 6 == 4:
            assert_optimal(plan, problem, x)
        x = np.clip(plan.x[1], -3, 3)
    assert handed_over <= 2  # the next method would mend what a shortcut had spoilt


def test_a_preview_does_not_slide_from_the_one_before_the_last():
    problem, x = quadrotor(6), np.zeros(12)
    first, last = np.ones((6, 12)), np.eye(6, 1, -5) * np.ones(12)  # that would follow from a reference of zeros
    solver = Solver(**problem, x_ref=first)
    solver.update(x_ref=last)
    assert_optimal(plan := solver.solve(x), problem | dict(x_ref=last), x)
    assert "interior-point" not in plan.methods


@pytest.mark.parametrize("wild", [1e9, 1e150, 1e308])
def test_a_wild_point_of_a_preview_leaves_nothing_behind(wild):
    rng = np.random.default_rng(0)
    A, B = random_model(rng, 3, 1)
    problem, path, x = dict(A=4 * A, B=B, Q=1, R=1, horizon=5, u_min=-9, u_max=9), rng.random((20, 3)), np.zeros(3)
    path[7] = wild
    solver = Solver(**problem)
    for t in range(14):
        solver.update(x_ref=path[t : t + 5])
        plan = solver.solve(x)
        if t > 7:
            assert plan.status == "solved"
            np.testing.assert_allclose(plan.u, Solver(**problem, x_ref=path[t : t + 5]).solve(x).u, atol=1e-9)


def test_inputs_that_cost_little_or_nothing(any_seed):
    rng = np.random.default_rng(any_seed)
    nx, nu = rng.integers(2, 6), rng.integers(1, 4)
    A, B = random_model(rng, nx, nu)
    Q, R = weight(rng, nx, rng.choice([None, 1])), [0, 0, 1e-9][any_seed % 3] * np.eye(nu)
    problem = dict(A=A, B=B, Q=Q, R=R, Qf=rng.choice([0, 1]) * Q, horizon=8, u_min=-0.6, u_max=0.5)
    problem |= dict(u_ref=np.full(nu, 0.1), constraints=[Linear(rng.standard_normal((1, nx)), upper=0.5, soft=100.0)])
    solver, x = Solver(**problem), rng.standard_normal(nx)
    for step in range(9):
        if step % 3 == 1:
            problem["x_ref"] = rng.standard_normal(nx)
            solver.update(x_ref=problem["x_ref"])
        u0, plan = solver.step(x), solver.solve(x)
        assert_optimal(plan, problem, x, unique=False)
        np.testing.assert_allclose(u0, plan.u0, atol=1e-3)
        x = plan.x[1]


@pytest.mark.parametrize("R", [0, 1e-12, 1e-7, 1e-3, 1])
def test_a_weight_beside_a_rate_weight_through_changes_of_model(R, method):
    rng = np.random.default_rng(1)
    A, B = random_model(rng, 4, 2)
    problem = dict(B=B, Q=np.eye(4), Qf=np.eye(4), R=R * np.eye(2), R_du=np.diag([1, 30]), horizon=9, u_max=0.2)
    solver, x = Solver(A, **problem, method=method), -np.ones(4)
    for gain in (0.9, 1.3):
        solver.update(A=gain * A)
        plan = solver.solve(x)
        assert plan.methods in ((), (method,))
        np.testing.assert_allclose(plan.u, Program(problem | dict(A=gain * A), x).solve().u, atol=1e-4)
