"""Problems on which rounding invites a false claim, with their right answers, in both precisions and as firmware."""

import importlib
from pathlib import Path

import numpy as np
import pytest
from scipy.linalg import solve_discrete_are

from claims import refutation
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


def carts(count, dt):
    return dict(zip("AB", discretize(np.eye(2 * count, k=count), np.eye(2 * count)[:, count:], dt), strict=True))


def assert_no_false_claim(problem, x0, least_solved):
    """In single precision, from twelve states near x0."""
    states = x0 * (1 + 0.02 * np.random.default_rng(0).normal(size=(12, len(x0))))
    solved = [(x, plan) for x in states if (plan := Solver(**problem, dtype=np.float32).solve(x)).status == "solved"]
    assert len(solved) >= least_solved
    for x, plan in solved:
        right = Solver(**problem).solve(x)
        (least, _), (cost, violation) = (Program(problem, x).judge(each.x, each.u)[:2] for each in (right, plan))
        assert refutation(right, problem, x, 1e-5) is None and cost <= 1.005 * least and violation <= 2e-3


def test_a_price_is_not_counted_among_the_squares_that_excuse_a_gap():
    problem = carts(2, 0.446) | dict(Q=[3.5, 15.3, 0.191, 0.234], R=[0.0452, 0.409], Qf=[79.2, 345, 4.33, 5.3])
    problem |= dict(horizon=36, u_min=[-0.4, -0.555], u_max=[0.785, 1])
    problem |= dict(x_min=[-INF, -1.08, -1.63, -4.49], x_max=[3.12, 2.04, INF, INF])
    ahead = Cone(C=np.eye(4)[:2], slope=2.23, offset=[0, 2], soft=4.34, price=0.543)
    problem["constraints"] = [Cone(D=np.eye(2), slope=0.201, soft=131, price=17.1), ahead]
    assert_no_false_claim(problem, [0.349, 0.00744, -0.0251, -0.000778], 2)


def test_a_state_that_the_cost_barely_sees_keeps_its_cone():
    Q, du = np.array([0.318, 0, 5.14, 1.49, 0, 0.22]), np.array([0.89, 0.281, 0.795])
    problem = carts(3, 0.4) | dict(horizon=42, Q=Q, Qf=35.5 * Q, R=[0.37, 0.00489, 0.00523], R_du=[0.0974, 0.857, 2.43])
    problem |= dict(u_min=[-1.23, -0.752, -0.404], u_max=[0.462, 0.397, 0.874], du_min=-du, du_max=du)
    problem |= dict(x_ref=[0.226, 0.261, -0.992, -0.00294, -1.27, -0.0559], u_prev=[-0.25, 0.0536, 0.132])
    problem["constraints"] = [Cone(C=np.eye(6)[:3], slope=1.16, offset=[0, 0, 2]), Cone(D=np.eye(3), slope=1.94)]
    assert_no_false_claim(problem, [1.84, -0.0393, -0.413, 0.0705, -0.0588, 0.0307], 6)


def test_a_plan_that_ran_away_excuses_no_violation_in_the_next(make):
    solve = make(A=3, B=1, Q=1, Qf=1, R=1, horizon=15, u_min=-1, u_max=1, x_min=np.c_[[-0.1] + 14 * [-INF]])
    solve([5.0])
    plan = solve([-0.4])
    assert plan.status == "infeasible" and plan.u[0] == pytest.approx(1, abs=1e-3)


def test_the_two_multipliers_of_an_equality_do_not_hide_their_difference(make):
    r = [-145, -487, 151, -120, 17, -702, -326, -191, 10, -145, 660, 8, 276, 520, -530, 290, -87, 448, 92, -100]
    problem = carts(1, 0.0947) | dict(Q=0, Qf=0, R=0, r=np.c_[r] / 1e3, horizon=20, x_ref=[1.66, 0.27], u_min=-1.17)
    problem |= dict(x_min=[-4.97, -INF], x_max=[4.26, INF])
    problem["constraints"] = [Linear(C=np.eye(2), lower=0, upper=0, stages=[-1])]
    assert_first_input(make(**problem)([-0.109, 0.0951]), Program(problem, [-0.109, 0.0951]).solve().u[0])


@pytest.mark.parametrize("horizon", [6, 9, 12, 15, 20])
def test_a_row_that_runs_away_late_excuses_no_violation_early(make, horizon):
    """The row is at most -1.1 at the first stage."""
    problem = dict(A=np.diag([3, 0.5]), B=[[1], [1]], Q=1, Qf=1, R=1, horizon=horizon, u_min=-1, u_max=1)
    plan = make(**problem, constraints=[Linear(C=[[1, 1]], lower=-1)])([1.0, -12.2])
    assert plan.status == "infeasible" or (plan.status == "numerical" and plan.u.dtype == np.float32 and horizon > 6)


def test_an_unstable_plant_that_its_inputs_cannot_hold_is_no_conflict(make):
    """Under feedback the multipliers of the inputs' bounds all but cancel. The one hard state bound is never near."""
    rows = [Linear(C=[[-2.72, -0.718], [-1.52, -0.0523]], lower=[-0.147, -0.816], upper=[1.42, 0.132], soft=107)]
    problem = dict(A=[[1.15, -0.0207], [-0.1, 0.958]], B=[[0.0324, 0.015], [-0.161, -0.204]], horizon=39, R=[0, 0.117])
    problem |= dict(Q=(Q := [[0.839, -0.092], [-0.092, 0.227]]), Qf=Q, u_min=[-0.406, -0.898], u_max=[1.23, 0.86])
    solve = make(**problem, x_min=[-2.28, -INF], constraints=rows)
    statuses = [solve([x, 0.6]).status for x in np.linspace(0.8, 2, 24)]
    assert "infeasible" not in statuses and statuses.count("solved") >= 20


@pytest.mark.parametrize("horizon", [6, 15, 20, 30])
def test_inputs_that_must_grow_to_zero_an_output_are_followed_or_declined(make, horizon):
    """They double at each step. The plan that keeps them small starts with -1, and costs 1.5 where 0 can be had."""
    C = np.array([[1, -2]])
    plan = make(A=[[1.5, -0.5], [1, 0]], B=[[1], [0]], Q=C.T @ C, Qf=C.T @ C, R=0, horizon=horizon)([1.0, 0])
    if horizon == 6 or plan.status != "numerical":
        assert_first_input(plan, [0.5])
