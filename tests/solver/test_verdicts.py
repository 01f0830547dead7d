"""Problems on which rounding invites a false claim, with their right answers, in both precisions and as firmware."""

import importlib
from pathlib import Path

import numpy as np
import pytest
from scipy.linalg import solve_discrete_are

from problems import INF
from reference import Program, assert_optimal
from tinympc import Ball, Cone, Controller, Linear, Solver, discretize


@pytest.fixture
def loops(monkeypatch):
    monkeypatch.syspath_prepend(Path(__file__).parents[2] / "benchmarks")
    return importlib.import_module("soak_loops")


@pytest.fixture(params=["float64", "float32", "firmware"])
def make(request, loops):
    """From a problem to a function from a state to its plan."""

    def solve_with(**problem):
        if request.param != "firmware":
            return Solver(**problem, dtype=request.param).solve
        chip, nu = loops.Chip(Solver(**problem)), np.atleast_2d(problem["B"]).shape[1]
        return lambda x0: chip.solve(np.array(x0), problem["horizon"], nu)

    return solve_with


def assert_first_input(plan, right, tol=1e-2):
    assert plan.status == "solved"
    np.testing.assert_allclose(plan.u[0], right, atol=tol * np.abs(right).max())


@pytest.mark.parametrize("first", [0, 5])
def test_a_slice_of_the_soak(loops, first):
    tally = loops.soak(range(first, first + 5))
    counts = {outcome: sum(n for key, n in tally.items() if key[2] == outcome) for outcome in loops.OUTCOMES}
    assert counts["False"] == 0 and counts["Declined"] <= 3 and len({key[:2] for key in tally}) == 17


def test_a_linear_program_in_a_box_is_bounded(make):
    solve = make(A=0.9, B=1, Q=0, R=0, horizon=3, q=0.5, r=[[-3], [-1], [3]], u_min=-1, u_max=1)
    assert_first_input(solve([-5]), [1])


def test_a_distant_goal(make):
    A, B = discretize([[0, 1], [0, 0]], [0, 1], dt=0.1)
    solve = make(A=A, B=B, Q=[10, 1], R=0.1, horizon=20, x_ref=[1e4, 0], u_min=-2, u_max=2, x_max=[INF, 1.5])
    assert_first_input(solve([0, 0]), [2])
    assert_first_input(solve([0.5, 1.4]), [1])


def two_units(gain):
    B = np.array([[gain, gain / 2], [0.01, 0.1]])
    return dict(A=0.9 * np.eye(2), B=B, Q=np.eye(2), R=0.1 * np.eye(2), horizon=20, u_min=-50, u_max=50)


@pytest.mark.parametrize("gain", [300, 3000])
def test_a_direction_that_costs_little_beside_another(make, gain):
    A, B, Q, R, *_ = (problem := two_units(gain)).values()
    P = solve_discrete_are(A, B, Q, R)
    assert_first_input(make(**problem)([0, 1]), -np.linalg.solve(R + B.T @ P @ B, B.T @ P @ A[:, 1]))


def test_firmware_that_could_solve_no_step_is_refused(tmp_path):
    assert Solver(**two_units(1e7), dtype=np.float32).solve([0, 1]).status == "numerical"
    with pytest.raises(ValueError, match=r"float32 cannot hold this problem.*raise R.*float64"):
        Solver(**two_units(1e7)).generate_code(tmp_path)
    assert not any(tmp_path.iterdir())


@pytest.mark.parametrize("dtype", [np.float64, np.float32])
def test_a_controller_with_outputs_in_different_units(dtype):
    controller = Controller((0.9 * np.eye(2), two_units(300)["B"], np.eye(2)), 20, R_du=0.1, dtype=dtype)
    np.testing.assert_allclose(controller.step([0, 0], [0, 0.1]), [-0.1015, 0.2030], atol=2e-3)


def test_free_inputs_that_act_nearly_alike(make):
    B, x0 = np.array([[1, 1], [1, 1.02]]), np.array([0.02, -0.01])
    solve = make(A=0.9 * np.eye(2), B=B, Q=1, Qf=1, R=0, horizon=8, u_min=-100, u_max=100)
    assert_first_input(solve(x0), np.linalg.solve(B, -0.9 * x0))


def test_a_spare_input_at_rest_costs_no_iterations():
    plan = Solver(0.9, [[300, 150]], 1, 0.1, 20, u_min=-1, u_max=1, dtype=np.float32).solve([1e-3])
    assert plan.status == "solved" and plan.iterations < 5


ZERO_AT_TWO = dict(A=np.array([[1.5, -0.5], [1, 0]]), B=np.array([[1.0], [0]]))  # for y = x[0] - 2 x[1]


@pytest.mark.parametrize("dtype, horizon", [(np.float32, 6), (np.float64, 20)])
def test_free_inputs_grow_to_hold_an_output_at_zero(dtype, horizon):
    Q = np.outer([1, -2], [1, -2])
    assert_first_input(Solver(**ZERO_AT_TWO, Q=Q, Qf=Q, R=0, horizon=horizon, dtype=dtype).solve([1, 0]), [0.5])


@pytest.mark.parametrize("dtype, solved_up_to", [(np.float32, 8), (np.float64, 15)])
def test_limits_that_growing_inputs_can_keep_are_no_conflict(dtype, solved_up_to):
    for horizon in range(4, 21):
        band = Linear(C=[1, -2], lower=-0.1, upper=0.1)
        plan = Solver(**ZERO_AT_TWO, Q=1, R=1, horizon=horizon, constraints=[band], dtype=dtype).solve([1, 0])
        if horizon <= solved_up_to or plan.status != "numerical":
            assert_first_input(plan, [0.4])


def test_inputs_that_cost_nothing_stay_in_their_cone(make):
    A, B = discretize(np.eye(4, k=2), np.eye(4, 2, -2), 0.1)
    problem = dict(A=A, B=B, Q=np.eye(4), Qf=np.eye(4), R=np.zeros((2, 2)), horizon=6, u_min=-2, u_max=2)
    problem["constraints"], x0 = [Cone(inputs=[0, 1], slope=0.5, offset=[0, 1])], [-500.0, 600, 0, 0]
    plan = make(**problem)(x0)
    assert_first_input(plan, Program(problem, x0).solve().u[0], 2e-2)
    assert (np.abs(plan.u[:, 0]) <= 0.5 * (plan.u[:, 1] + 1) + 2e-3).all()


@pytest.mark.parametrize("slope", [0.5, 0.01])
def test_a_capped_step_keeps_its_cone_and_ball_in_any_units(make, slope):
    D = np.diag([1e-2, 1, 1e2])
    limits = dict(x_min=-2, x_max=2, constraints=[Cone(D=D, slope=slope), Ball(D=D, radius=1)])
    solve = make(A=np.eye(3), B=D / 10, Q=1, Qf=1, R=D**2 / 10, horizon=4, max_iter=2, **limits)
    for x0 in ([-4, 3, -5], [1e8, -1e7, 3], [9, 9, -1e10]):
        v = D @ solve(x0).u[0]
        assert np.hypot(*v[:2]) <= slope * v[2] + 1e-3 and np.linalg.norm(v) <= 1.001


def test_an_input_with_one_bound_is_not_sized_by_a_state_that_it_barely_moves(method):
    """Any input costs more than none. The second state's bound is a million of its steps away."""
    fuel = Linear(D=[1], lower=0, upper=0, price=1)
    limits = dict(u_min=-1.5, x_min=[-INF, -2], constraints=[fuel], method=method)
    plan = Solver(0.9 * np.eye(2), [1, 2e-6], 0, 0, 5, Qf=0, r=0.1, x_ref=[1, 0], **limits).solve([0.5, 0.5])
    assert plan.status == "solved" and np.abs(plan.u).max() < (1e-3 if method == "admm" else 1e-6)


def test_a_safe_input_is_found_from_behind_a_cone_in_a_ball():
    limits = [Cone(inputs=[0, 1, 2], slope=0.24), Ball(inputs=[0, 1, 2], radius=0.5)]
    for x0 in np.random.default_rng(0).normal([0, 0, 20], 10, (200, 3)):
        solver = Solver(np.eye(3), np.eye(3), [0.6, 1.6, 4], 0.01, 2, x_max=-1e3, constraints=limits, max_iter=1)
        u = solver.solve(x0).u0
        assert np.hypot(*u[:2]) <= 0.24 * u[2] + 1e-5 and np.linalg.norm(u) <= 0.50001


def test_large_inputs_whose_costs_cancel_excuse_no_duality_gap(loops):
    assert ("float32", "False") not in set(loops.solver_loop("cones", 74))


@pytest.mark.parametrize("far", [1e6, 1e9, 1e20])
@pytest.mark.parametrize("dtype", [np.float32, np.float64])
def test_a_huge_bound_does_not_blunt_a_linear_program(method, dtype, far):
    """The least input that keeps the first state above -0.3; and with fuel to pay for, none."""
    floor, fuel = Linear(C=[1, 0], lower=-0.3), Linear(D=[1], lower=0, upper=0, price=1)
    for constraint, right in ((floor, [-0.75, -0.03, -0.03, -0.03, -0.03]), (fuel, 0)):
        for coupling, bounds in ((1, dict(u_max=far)), (1 / far, dict(x_min=[-INF, -2]))):
            terms = dict(Qf=0, r=0.1, u_min=-1.5, constraints=[constraint], method=method, dtype=dtype)
            plan = Solver(0.9 * np.eye(2), [1, coupling], 0, 0, 5, **terms, **bounds).solve([0.5, 0.5])
            assert plan.status == "solved"
            np.testing.assert_allclose(plan.u[:, 0], right, atol=1e-3)


@pytest.mark.parametrize("dtype", [np.float32, np.float64])
def test_a_terminal_constraint_out_of_reach_gets_the_least_breach(method, dtype):
    A, B = discretize([[0, 1], [0, 0]], [0, 1], dt=0.1)
    end = Linear(C=[1, 0], lower=0, upper=0, stages=[-1])
    plan = Solver(A, B, [0, 1], 1, 10, u_min=-1, u_max=1, constraints=[end], method=method, dtype=dtype).solve([3, 0])
    assert plan.status == "infeasible" and plan.methods[-1] == "interior-point"
    np.testing.assert_allclose(plan.u, -1, atol=1e-2)


def test_a_terminal_equality_at_zero_holds_to_the_rounding_of_the_reference(make):
    problem = dict(A=[[1, 0.1455], [0, 1]], B=[[0.011], [0.15]], Q=[10, 0], Qf=[73, 0], R=0, horizon=12)
    problem |= dict(x_ref=[-1.3, -0.77], u_min=-0.59, u_max=0.59, du_min=-0.21, du_max=0.21)
    problem |= dict(x_min=[-2.3, -3.8], x_max=[3.3, 3.2], constraints=[Linear(C=[1, 0], lower=0, upper=0, stages=[-1])])
    assert_first_input(make(**problem)([-0.66, -0.039]), Solver(**problem).solve([-0.66, -0.039]).u0)


def test_stiff_soft_constraints_beside_a_zero_outside_the_unit_circle():
    """Without its constraints the second input would run away, so they are all that gives it a scale."""
    A, B = discretize(np.eye(4, k=2), np.eye(4, 2, -2), 0.07)
    Q = np.outer(*[[0.5, 1.92, 0.17, -0.42]] * 2)
    rows = [[0.69, 0.22, -1.79, -1.29], [0.27, 1.12, -0.34, 0.45]]
    problem = dict(A=A, B=B, Q=Q, Qf=Q, R=np.diag([0.86, 0]), horizon=46, x_ref=[-1.2, -1.7, 1.2, -0.1])
    problem |= dict(du_min=[-0.24, -0.39], du_max=[0.24, 0.39])
    problem["constraints"] = [Linear(C=rows, lower=[-0.1, -0.14], upper=[0.97, 0.53], soft=1.5e5)]
    for x0 in np.random.default_rng(0).normal(size=(10, 4)):
        assert_optimal(Solver(**problem).solve(x0), problem, x0, unique=False)


def test_a_flat_cost_far_from_the_origin_is_minimised_in_single_precision():
    """With R = 0 and a Q that is all but singular, a slope that looks like rounding can still lead a long way down."""
    Q, du = [[0.477, -0.986], [-0.986, 2.046]], np.array([0.898, 0.323, 0.381])
    problem = dict(A=[[-0.251, -0.74], [1.254, 1.341]], B=[[-0.127, 0.476, 0.152], [-0.693, 0.801, -1]], Q=Q, Qf=Q, R=0)
    problem |= dict(horizon=16, x_ref=[0.328, -0.972], du_min=-du, du_max=du)
    problem |= dict(u_min=[-0.483, -0.862, -0.382], u_max=[1.323, 0.442, 1.119])
    double, single = Solver(**problem), Solver(**problem, dtype=np.float32)
    for x0 in problem["x_ref"] + 0.1 * np.random.default_rng(0).normal(size=(50, 2)):
        for solver in (double, single):
            solver.update(u_prev=np.zeros(3))
        right, plan = double.solve(x0), single.solve(x0)
        assert plan.status == "solved" and plan.cost <= right.cost + 2e-3 * right.cost + 5e-5


def test_a_multiplier_at_a_high_price_excuses_no_duality_gap():
    problem = dict(A=[[0.888, 0.139], [-0.203, 0.529]], B=[[-0.393, -0.218, 0.122], [-0.036, 0.096, -0.129]])
    problem |= dict(Q=[14.472, 7.814], R=[0.018, 0.674, 0.044], Qf=[495.905, 267.766], horizon=36, x_ref=[0.188, 0.088])
    problem |= dict(u_min=[-1.174, -0.475, -0.88], u_max=[0.439, 1.242, 1.392], x_max=[0.506, INF])
    ball = Ball(D=np.eye(3), radius=0.77, soft=353.419, price=2.533)
    problem["constraints"] = [ball, Cone(D=np.eye(3), slope=0.316, price=524.493)]
    for x0 in [-0.466, -0.578] + 0.05 * np.random.default_rng(0).normal(size=(10, 2)):
        right, plan = Solver(**problem).solve(x0), Solver(**problem, dtype=np.float32).solve(x0)
        least, cost = (Program(problem, x0).judge(each.x, each.u)[0] for each in (right, plan))
        assert plan.status == "solved" and cost <= 1.005 * least
