"""Corners of the problem, where a plausible solver gives a wrong answer."""

from dataclasses import replace

import numpy as np
import pytest

from problems import CART, INF, quadrotor
from reference import assert_optimal
from tinympc import Ball, Cone, Linear, SolveError, Solver, discretize

PLANE = dict(
    A=np.kron(np.eye(2), CART["A"]), B=np.kron(np.eye(2), CART["B"]), Q=np.eye(4), R=0.1 * np.eye(2),
    horizon=12, u_min=-1.0, u_max=1.0,
)  # fmt: skip
SPEED = np.array([[0, 1.0]])
LAST = np.r_[np.full(7, INF), 0][:, None]

CORNERS = {
    "input bounds that exclude zero": (dict(u_min=0.3, u_max=1.0), [1, 0]),
    "an input with no room": (dict(u_min=-0.2, u_max=-0.2), [1, 0]),
    "x0 outside a bound that x1 can keep": (dict(x_min=np.array([-INF, -1])), [4, -1.25]),
    "a soft bound that cannot be kept": (dict(x_min=np.array([-0.5, -INF]), x_soft=50.0), [-3, 0]),
    "a very stiff soft bound": (dict(x_min=np.array([-INF, -0.4]), x_soft=1e9), [3, 0]),
    "soft and hard bounds together": (dict(x_min=np.array([2.9, -0.2]), x_soft=np.array([5.0, INF])), [3, 0]),
    "no input weight": (dict(R=np.zeros((1, 1))), [2, 0]),
    "rates from a previous input": (dict(du_min=-0.2, du_max=0.1, u_prev=np.array([1.2])), [2, 0]),
    "a rate weight alone": (dict(R=np.zeros((1, 1)), R_du=np.eye(1), u_prev=np.array([-1.0])), [-1, 0]),
    "one stage": (dict(horizon=1, x_min=np.array([-INF, -0.1])), [2, 0]),
    "no limits": (dict(u_min=None, u_max=None), [20, 0]),
    "parallel rows": (dict(constraints=[Linear(np.array([[0, 1.0], [0, 3], [0, -1]]), upper=[0.5, 1.5, 9])]), [-3, 0]),
    "a row that repeats a bound": (dict(constraints=[Linear(D=np.eye(1), lower=-1.5, upper=1.5)]), [9, 0]),
    "an equality as two rows": (dict(constraints=[Linear(SPEED, upper=0.2), Linear(SPEED, lower=0.2)]), [1, 0]),
    "a row of zeros, off by rounding": (dict(constraints=[Linear(np.zeros((1, 2)), lower=1e-16)]), [2, 0]),
    "a terminal equality": (dict(x_min=-LAST * np.ones(2), x_max=LAST * np.ones(2)), [0.5, 0]),
    "a mixed row sees x0": (dict(constraints=[Linear(SPEED, np.eye(1), lower=-0.5)]), [2, -1]),
    "a reference with N + 1 rows": (dict(x_ref=np.c_[np.arange(9.0), np.zeros(9)]), [0, 0]),
    "a ball of no size": (dict(constraints=[Ball(inputs=[0], radius=0.0, center=[0.3])]), [1, 0]),
    "a terminal equality, give or take a hair": (dict(x_min=-LAST - 1e-15, x_max=LAST + 1e-15), [0.5, 0]),
    "a cone of one entry": (dict(constraints=[Cone(inputs=[0])]), [1, 0]),
}  # fmt: skip

CONFLICTS = {
    "a state out of reach": dict(x_min=np.array([5, -INF])),
    "rates against input bounds": dict(du_max=0.1, u_prev=np.array([-2.0])),
    "two rows": dict(constraints=[Linear(SPEED, upper=0.0), Linear(SPEED, lower=0.1)]),
    "a row of zeros": dict(constraints=[Linear(np.zeros((1, 2)), lower=0.01)]),
    "a state that no input has reached yet": dict(B=np.array([[0], [0.2]]), x_max=np.array([0.9, INF])),
    "a ball against a bound": dict(constraints=[Ball(inputs=[0], radius=1.0, center=[3.0])]),
    "a cone out of reach": dict(constraints=[Cone(states=[0, 1])]),
}


@pytest.mark.parametrize("name", CORNERS)
def test_corner(name, method):
    changes, x0 = CORNERS[name]
    solution = Solver(**CART | changes, method=method).solve(x0)
    assert solution.status == "solved"
    assert_optimal(solution, CART | changes, x0)


@pytest.mark.parametrize("name", CONFLICTS)
def test_conflict(name, method):
    solution = Solver(**CART | CONFLICTS[name], method=method).solve([1, 0])
    assert solution.status == "infeasible"
    assert np.abs(solution.u).max() <= 1.5


def test_a_soft_weight_of_zero_lifts_the_limit(method):
    assert_optimal(Solver(**CART, x_max=-5, x_soft=0, method=method).solve([2, 0]), CART, [2, 0])


def test_a_failure_leaves_no_trace(method):
    problem = dict(CART, x_min=np.array([-1, -INF]), R_du=np.eye(1))
    solver = Solver(**problem, method=method)
    problem["u_prev"] = solver.step([2, 0])
    for x0, status in (([-4, 0], "infeasible"), ([1e308, 1e308], "numerical")):
        with pytest.raises(SolveError, match=status) as failure:
            solver.step(x0)
        assert failure.value.solution.status == solver.status == status
        assert_optimal(solver.solve([2, 0]), problem, [2, 0])


@pytest.mark.parametrize("rho", [0.3, 30])
def test_rho_changes_the_speed_and_not_the_answer(rho):
    solution = Solver(**CART, method="admm", rho=rho, max_iter=10**5).solve([3, 0])
    assert_optimal(solution, CART, [3, 0])
    assert solution.iterations != Solver(**CART, method="admm").solve([3, 0]).iterations


@pytest.mark.parametrize("limits", [[], [Ball(states=[6, 7], radius=0.5)]])
def test_a_capped_step_says_so_and_respects_the_actuators(limits, method):
    problem = dict(quadrotor(10), du_min=-0.5, du_max=0.5, u_prev=2.0, constraints=limits)
    solver = Solver(**problem, method=method, max_iter=2)
    u0 = solver.step(np.r_[5, 5, 5, np.zeros(9)])
    assert solver.status == "max_iter"
    assert np.all((u0 >= 1.5) & (u0 <= 2.2))


@pytest.mark.parametrize("problem", [CART, dict(CART, u_min=None, u_max=None)])
@pytest.mark.parametrize("x0", [[0, 0], [3, 0]])
def test_a_tolerance_of_zero_runs_every_iteration(problem, x0):
    solution = Solver(**problem, method="admm", tol=0, max_iter=300).solve(x0)
    assert (solution.iterations, solution.status) == (300, "max_iter")
    np.testing.assert_allclose(solution.u, Solver(**problem).solve(x0).u, atol=1e-6)


@pytest.mark.parametrize("horizon", [10, 30, 45])
def test_input_limits_that_cannot_hold_an_unstable_plant_are_no_conflict(horizon, method):
    solution = Solver(1.5, 1, 1, 1, horizon, u_min=-1, u_max=1, method=method).solve(3)
    assert solution.status == "solved"
    np.testing.assert_allclose(solution.u, -1, atol=1e-4)


@pytest.mark.parametrize("horizon", [30, 300])
def test_an_unstable_state_that_only_its_bounds_hold(horizon, method):
    Q = np.diag([0, 1.0])
    problem = dict(A=np.diag([1.3, 0.9]), B=np.ones((2, 1)), Q=Q, Qf=Q, R=np.eye(1), horizon=horizon, x_min=-2, x_max=2)
    assert_optimal(Solver(**problem, method=method).solve([1, 1]), problem, [1, 1])


@pytest.mark.parametrize("beyond", [1, 1.5])
@pytest.mark.parametrize(
    "wall", [Linear(np.array([[0.6, 0, 0.8, 0]]), upper=1.0), Ball(states=[0, 2]), Cone(states=[0, 2], slope=0.75)]
)
def test_a_loop_comes_to_rest_against_a_wall(wall, beyond, method):
    """The reference is on the wall or behind it. Each state is then on the wall, give or take rounding."""
    problem = dict(PLANE, x_ref=np.array([0.6 * beyond, 0, 0.8, 0]), constraints=[wall])
    solver, x = Solver(**problem, method=method), np.array([0, 0, 0.3, 0])
    for _ in range(300):
        x = PLANE["A"] @ x + PLANE["B"] @ solver.step(x)
        assert solver.status == "solved"
    assert_optimal(solver.solve(x), problem, x)


@pytest.mark.parametrize("line", [0, 5, 4e6])
@pytest.mark.parametrize("beyond", [0, 1])
@pytest.mark.parametrize("most", [1.5, INF])
def test_stopping_at_a_line_with_no_way_back(line, beyond, most, method):
    """At rest the limits conflict by the rounding of getting there, and the plan has no scale left."""
    problem = dict(CART, x_ref=[line + beyond, 0], u_min=-most, u_max=most, x_min=[-INF, 0], x_max=[line, INF])
    for gap in (0.1, 0.3, 0.4, 2):
        solver, x = Solver(**problem, method=method), np.array([line - gap, 0])
        for _ in range(400):
            x = CART["A"] @ x + CART["B"] @ solver.step(x)
            assert solver.status == "solved"
        assert -0.03 * beyond - 1e-5 < x[0] - line < 1e-5
        assert abs(x[1]) < 1e-5
        assert solver.solve([line + 1e-3, 0]).status == "infeasible"


@pytest.mark.parametrize(("unit", "N"), [(1e-6, 50), (1, 45), (1e3, 60), (1e6, 50)])
def test_stopping_at_a_line_in_any_unit(unit, N, method):
    A, B = discretize([[0, 1], [0, 0]], [0, 1], 0.1)
    solver = Solver(A, B, [100, 1], 0.01, N, x_min=[-INF, 0], x_max=[0, INF], u_min=-unit, u_max=unit, method=method)
    x = np.array([-3 * unit, 0])
    for _ in range(100):
        x = A @ x + B @ solver.step(x)
    assert np.abs(x / unit).max() < 1e-5


@pytest.mark.parametrize("origin", [0, 5e6])
@pytest.mark.parametrize("far", [1e3, 1e6])
@pytest.mark.parametrize(("B", "u_min", "wall"), [([0, 0.1], -30, 0.19), ([0.005, 0.1], -2, 0.9)])
def test_a_far_reference_excuses_no_conflict(B, u_min, wall, far, origin, method):
    """The first wall is passed before any input acts, and the second is too near to brake for."""
    limits = dict(x_max=[origin + wall, INF], u_min=u_min)
    solver = Solver([[1, 0.1], [0, 1]], B, [10, 1], 0.1, 20, x_ref=[origin + far, 0], **limits, method=method)
    allowed = ("infeasible", "numerical") if method == "admm" and far > 1e3 else ("infeasible",)
    assert solver.solve([origin, 2]).status in allowed


@pytest.mark.parametrize("unit", [1e-9, 1, 1e9])
def test_where_only_soft_limits_cost_anything(unit, method):
    def problem(unit):
        nothing = dict(Q=np.zeros((2, 2)), Qf=np.zeros((2, 2)), R=np.zeros((1, 1)))
        return CART | nothing | dict(B=CART["B"] / unit, u_min=-unit, u_max=unit, x_min=-0.5, x_max=0.5, x_soft=1.0)

    solver = Solver(**problem(unit) | dict(x_min=None, x_max=None, x_soft=None), method=method)
    solver.update(x_min=-0.5, x_max=0.5, x_soft=1e-30)
    solver.update(x_soft=1.0)
    solution = solver.solve([2, 0])
    assert_optimal(replace(solution, u=solution.u / unit, u0=solution.u0 / unit), problem(1), [2, 0], unique=False)


def test_opposed_inputs_that_cost_nothing(method):
    A, b = discretize(np.eye(3, k=1), [0, 0, 1], 0.1)
    Q, x0 = np.diag([2.0, 0, 0]), [2.8, -3.3, -0.4]
    problem = dict(A=A, B=np.c_[b, -b], Q=Q, Qf=Q, R=np.zeros((2, 2)), horizon=80, u_min=-1, u_max=1)
    problem |= dict(x_min=[-2.4, -1.2, -0.6], x_max=[2.4, 1.2, INF], x_soft=[0.0025, 0.003, 250])
    assert_optimal(Solver(**problem, method=method).solve(x0), problem, x0, unique=False)


def test_no_cost_at_all_on_an_unstable_plant():
    for seed in range(40):
        rng = np.random.default_rng(seed)
        solution = Solver(rng.standard_normal((3, 3)), rng.standard_normal((3, 2)), 0, 0, 4).solve([1, 1, 1])
        assert (solution.status, solution.cost, np.abs(solution.u).max()) == ("solved", 0, 0)


def test_a_cold_start_at_rest_past_a_line_by_rounding(method):
    solver = Solver(**CART, x_min=[-INF, 0], x_max=[0, INF], method=method)
    assert solver.step([1e-15, 1e-17]) == pytest.approx(0, abs=1e-9)


@pytest.mark.parametrize("gap", [0.1, 1.15, 2.74])
def test_landing_at_the_apex_of_a_cone(gap, method):
    A, B = discretize(np.eye(6, k=3), np.eye(6)[:, 3:], 0.2)
    hover, x = np.array([0, 0, 9.8]), gap * np.array([0.3, 0.1, 1, 0, 0, 0])
    limits = [Cone(inputs=[0, 1, 2], slope=0.4), Cone(states=[0, 1, 2]), Linear(np.eye(6)[5], upper=0)]
    solver = Solver(A, B, 1, 0.1, 20, c=-B @ hover, u_ref=hover, constraints=limits, method=method)
    for _ in range(300):
        x = A @ x + B @ solver.step(x) - B @ hover
    assert solver.status == "solved"
    assert np.abs(x).max() < 1e-6


@pytest.mark.parametrize("huge", [1e9, 1e30, INF])
def test_a_limit_that_is_switched_off_by_its_size_blunts_no_other(huge, method):
    def problem(size):
        terminal = Ball(states=[0], radius=np.r_[np.full(7, size), 1.4])
        limits = [terminal, Ball(states=[0, 1], radius=size)]
        return dict(CART, x_ref=np.array([5.0, 0]), x_max=np.array([size, 1]), constraints=limits)

    solver = Solver(**problem(huge), method=method)
    for x0 in ([0, 0], [0.1, 0.3]):
        assert_optimal(solver.solve(x0), problem(100), x0)


@pytest.mark.parametrize("huge", [1e4, 1e10, INF])
def test_a_huge_radius_at_other_stages_hides_no_conflict(huge, method):
    terminal = Ball(states=[0], radius=[*[huge] * 7, 0.1])
    assert Solver(**CART, constraints=[terminal], method=method).solve([9, 0]).status == "infeasible"


@pytest.mark.parametrize("far", [1e15, 1e20, 1e40])
def test_a_state_so_far_that_the_bounds_drown_in_rounding_is_not_solved(far, method):
    assert Solver(**CART, x_max=[INF, 1], method=method).solve([-far, 0]).status == "numerical"


@pytest.mark.parametrize("stiffness", [1e16, 1e30])
def test_the_stiffest_soft_limit_costs_what_a_hard_one_does(stiffness, method):
    problem = dict(CART, x_min=np.array([-INF, -0.5]))
    assert_optimal(Solver(**problem, x_soft=stiffness, method=method).solve([3, 0]), problem, [3, 0])


def test_the_residuals_tell_a_finished_plan_from_an_unfinished_one():
    problem, x0 = dict(CART, x_min=np.array([-INF, -0.5])), [3, 0]
    early, done = (Solver(**problem, method="admm", max_iter=cap).solve(x0) for cap in (1, 10**4))
    assert early.residuals.primal == pytest.approx(-0.5 - early.x[:, 1].min())
    assert min(early.residuals) > 1e-2
    assert max(done.residuals) < 1e-5
