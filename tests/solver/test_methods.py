"""Which methods run. A later one would hide the faults of an earlier, so these tests say where each must do alone."""

import pickle

import numpy as np
import pytest

from problems import CART, INF, quadrotor
from reference import Program, assert_optimal
from tinympc import Ball, Solver, discretize

ACTIVE_SET, INTERIOR = "active-set", "interior-point"
PRECISIONS = pytest.mark.parametrize("dtype", [np.float64, np.float32])


def fenced(horizon):
    """Carts that lean on a fence for most of the plan."""
    A, B = discretize(np.eye(8, k=4), np.eye(8, 4, -4), 0.05)
    problem = dict(A=A, B=B, Q=np.diag(np.repeat([10.0, 1], 4)), R=np.eye(4), horizon=horizon, u_min=-2, u_max=2)
    return problem | dict(x_max=np.repeat([1, INF], 4), x_ref=[1.2, 1.5, 1.8, 2, 0, 0, 0, 0])


def store(horizon):
    nothing, tariff = np.zeros((1, 1)), np.outer(2 + np.sin(np.arange(horizon) / 4), [1, -1])
    problem = dict(A=np.eye(1), B=np.array([[0.9, -1.1]]), Q=nothing, Qf=nothing, R=np.zeros((2, 2)), horizon=horizon)
    return problem | dict(r=tariff, u_min=0, u_max=1, x_min=0, x_max=4)


@PRECISIONS
def test_each_method_solves_an_everyday_loop_alone(method, dtype):
    solver, x, ran = Solver(**quadrotor(15), method=method, dtype=dtype), np.r_[2.0, -1, 1, np.zeros(9)], set()
    for _ in range(60):
        plan = solver.solve(x)
        assert plan.status == "solved"
        x = plan.x[1]
        ran.add(plan.methods)
    assert ran == {(), (method,)}


@PRECISIONS
def test_cones_need_no_interior_point(dtype):
    problem = quadrotor(10) | dict(constraints=[Ball(states=[6, 7, 8], radius=0.5)])
    plan = Solver(**problem, dtype=dtype).solve(np.r_[2.0, -1, 1, np.zeros(9)])
    assert plan.methods == (ACTIVE_SET,) and plan.active["constraints[0]"]


def test_the_methods_survive_a_pickle_and_a_batch():
    solver, starts = Solver(**CART), [[0.01, 0], [5, 0]]
    assert pickle.loads(pickle.dumps(solver.solve(starts[1]))).methods == (ACTIVE_SET,)
    assert list(solver.solve_batch(starts).methods) == [(), (ACTIVE_SET,)]


@pytest.mark.parametrize("horizon", [150, 600])
def test_the_interior_point_takes_over_a_crowded_plan_before_much_is_spent(horizon):
    problem, x0 = fenced(horizon), np.zeros(8)
    plan = Solver(**problem).solve(x0)
    assert plan.methods == (ACTIVE_SET, INTERIOR) and plan.iterations < 250
    assert_optimal(plan, problem, x0)


def test_it_hands_its_active_set_back():
    solver, x = Solver(**fenced(150)), np.zeros(8)
    assert solver.solve(x).methods[-1] == INTERIOR
    solver.update(x_ref=np.repeat([0.9, 0], 4))
    ran = [solver.solve(x).methods for _ in range(3)]
    assert ran[-1] == (ACTIVE_SET,)


@PRECISIONS
@pytest.mark.parametrize("horizon", [50, 2000])
def test_a_linear_program_takes_few_steps_at_any_horizon(horizon, dtype):
    problem, x0 = store(horizon), np.ones(1)
    plan, program = Solver(**problem, dtype=dtype).solve(x0), Program(problem, x0)
    best = program.solve()
    assert plan.status == "solved" and plan.methods == (INTERIOR,) and plan.iterations <= 25
    assert plan.cost == pytest.approx(program.judge(best.x, best.u)[0], rel=1e-3 if dtype is np.float32 else 1e-6)


@PRECISIONS
def test_every_method_shares_a_breach_out_alike(method, dtype):
    """Each row's scale is its entry of B, so the breaches count as 3 - u and 1 + u."""
    problem = dict(A=np.eye(2), B=[[1], [-10]], Q=1, Qf=1, R=1, horizon=1, x_min=[3, 10], u_min=-5, u_max=5)
    plan = Solver(**problem, method=method, dtype=dtype).solve([0, 0])
    assert plan.status == "infeasible" and plan.methods[-1] == INTERIOR
    assert plan.u0 == pytest.approx(1, abs=1e-2)


def test_an_unknown_method_is_refused_with_the_choices():
    with pytest.raises(ValueError, match=r'"simplex".*"interior-point"|\'simplex\'.*"interior-point"'):
        Solver(**CART, method="simplex")
