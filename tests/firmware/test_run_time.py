"""What firmware can set and read, and how it fails. These run on this machine, under the sanitisers."""

import numpy as np
import pytest

from board import FULL, INFEASIBLE, MAX_ITER, NUMERICAL, REFUSED, SOLVED, UNBOUNDED, Out
from loops import LOOPS, RAMP, Replay
from problems import CART, INF, economic_problem, random_problem
from tinympc import Linear, Output, Solver

NAN = np.nan
METHODS = pytest.mark.parametrize("settings", [dict(method="active-set"), dict(method="admm")], ids=["exact", "admm"])
WALLED = dict(CART, x_max=[5, INF], du_min=-2, du_max=2)


@METHODS
def test_references_bounds_and_the_previous_input(tmp_path, settings):
    firmware = Replay(tmp_path, dict(WALLED, u_max=1.5 * RAMP[:, 0], R_du=np.eye(1)), settings)
    x_ref, u_ref = RAMP[:, 0] * [4, 0], -RAMP[:, 0]
    for function, arguments, keywords in [
        ("x_ref", [[4, 0]], dict(x_ref=[4, 0])),
        ("u_ref", [[0.3]], dict(u_ref=0.3)),
        ("x_ref_trajectory", [x_ref], dict(x_ref=x_ref)),
        ("u_ref_trajectory", [u_ref], dict(u_ref=u_ref)),
        ("u_bounds", [None, [0.7]], dict(u_max=0.7)),
        ("u_bounds_trajectory", [u_ref, -u_ref], dict(u_min=u_ref, u_max=-u_ref)),
        ("x_bounds", [[-INF, -INF], [0.5, INF]], dict(x_max=[0.5, INF])),
        ("du_bounds", [[-0.5], [0.2]], dict(du_min=-0.5, du_max=0.2)),
        ("u_prev", [[-0.6]], dict(u_prev=-0.6)),
    ]:
        firmware.set(function, *arguments, **keywords)
        firmware.fly([0, 0], 2)
    firmware.verify("host")


@METHODS
def test_a_moving_obstacle(tmp_path, settings):
    walls = np.zeros((8, 1, 2))  # no limit at all, until firmware sets one
    firmware = Replay(tmp_path, dict(CART, x_ref=[3, 0], constraints=[Linear(walls, upper=np.ones((8, 1)))]), settings)
    x = firmware.fly([0, 0], 1)
    for t in range(6):
        walls, upper = RAMP * [1, 0.5 + 0.1 * t], RAMP[:, 0] * (0.5 + 0.1 * t)
        firmware.set("linear_0_rows_trajectory", walls)
        firmware.set("linear_0_bounds_trajectory", None, upper, constraints=[Linear(walls, upper=upper)])
        x = firmware.fly(x, 1)
    firmware.verify("host")


@METHODS
def test_the_model_and_the_weights(tmp_path, settings):
    firmware = Replay(tmp_path, dict(WALLED, R_du=np.eye(1)), settings, runtime_model=True)
    changes = dict(A=[[1, 0.25], [0, 0.9]], B=[[0.03], [0.3]], c=[0.01, 0], Q=[[2, 1], [1, 2]], R=[[1]], R_du=[[3]])
    for name, value in changes.items():
        firmware.set(name, value, **{name: value})
        firmware.fly([2, 0], 2)
    for name, value in [("A", [NAN, 0, 0, 1]), ("Q", [1, 2, 2, 1]), ("Q", [1, 0.5, 0, 1]), ("R", [-1]), ("R", [INF])]:
        firmware.expect(f"set_{name}", value, results=[REFUSED])
    firmware.fly([2, 0], 1)

    firmware.expect("set_A", [2, 0, 0, 2], results=[0])  # which B cannot hold
    firmware.expect("prepare", results=[NUMERICAL])
    firmware.expect("step", [2, 0], Out(1), results=[NUMERICAL, None])
    firmware.set("A", CART["A"], A=CART["A"])
    firmware.set("u_prev", [0], u_prev=0)
    firmware.expect("prepare", results=[0])
    firmware.fly([2, 0], 1)
    firmware.verify("host")


@METHODS
def test_a_failed_step_gives_a_safe_input_and_the_next_recovers(tmp_path, settings):
    firmware = Replay(tmp_path, WALLED, settings)
    firmware.expect("get_status", results=[REFUSED])
    for x, status in [([NAN, 0], NUMERICAL), ([0, INF], NUMERICAL), ([4.9, 3], INFEASIBLE), ([9, 0], INFEASIBLE)]:
        firmware.expect("step", x, Out(1), results=[status, None])
        firmware.expect("get_status", results=[status])
        firmware.expect("get_plan", None, None, results=[REFUSED])
        firmware.set("u_prev", [0], u_prev=0)
        firmware.fly([3, 1], 2)
    firmware.call("controller_set_x_ref", [NAN, 0], returns=False)
    firmware.expect("step", [0, 0], Out(1), results=[NUMERICAL, None])
    firmware.set("x_ref", [1, 0], x_ref=[1, 0])
    firmware.set("u_prev", [0], u_prev=0)
    firmware.fly([3, 1], 2)
    assert all(abs(results[1][0]) <= 1.5 for results in firmware.verify("host") if len(results) == 2)


def test_bad_bounds_are_refused_whole(tmp_path):
    firmware = Replay(tmp_path, WALLED)
    for function, *arguments in [
        ("set_u_bounds", [1], [0]),
        ("set_u_bounds", [NAN], None),
        ("set_u_bounds", [INF], [INF]),
        ("set_x_bounds", None, [0.1, 1]),  # the speed had no bound in Python
        ("set_max_iter", 0),
    ]:
        firmware.expect(function, *arguments, results=[REFUSED])
    firmware.fly([3, 1], 2)
    firmware.verify("host")


@METHODS
def test_the_iteration_cap(tmp_path, settings):
    firmware = Replay(tmp_path, CART, settings)
    firmware.expect("set_max_iter", 2, results=[0])
    firmware.expect("step", [9, 0], Out(1), results=[MAX_ITER, None])
    firmware.expect("get_iterations", results=[2])
    firmware.expect("set_max_iter", 500, results=[0])
    firmware.call("controller_reset", returns=False)
    firmware.fly([9, 0], 1)
    assert abs(firmware.verify("host")[1][1][0]) <= 1.5


def test_past_its_capacity_a_step_says_so(tmp_path):
    assert np.isclose(np.abs(Solver(**CART).solve([9, 0]).u), 1.5).sum() > 3
    firmware = Replay(tmp_path, CART, capacity=3, fallback=False)
    assert firmware.generated.capacity == 3
    assert "over 3 active limits" in str(firmware.generated)
    firmware.expect("step", [9, 0], Out(1), results=[FULL, None])
    firmware.fly([0.7, 0], 2)
    assert abs(firmware.verify("host")[0][1][0]) <= 1.5


def test_the_fallback_finishes_such_a_step(tmp_path):
    firmware = Replay(tmp_path, CART, capacity=3, fallback=True)
    assert firmware.generated.capacity is None
    firmware.fly([9, 0], 30)
    firmware.verify("host")


def test_firm_soft_limits_bring_the_fallback_in_single_precision(tmp_path):
    firmware = Replay(
        tmp_path, dict(CART, horizon=30, x_ref=[3, 0], x_max=[1, INF], x_soft=1e4, du_min=-0.1, du_max=0.1)
    )
    firmware.fly([0.5, 1.5], 10)
    firmware.verify("host")


@pytest.mark.parametrize("settings", [{}, dict(method="admm"), dict(method="admm", tol=0, max_iter=3)], ids=str)
def test_no_limits(tmp_path, settings):
    problem = dict(LOOPS["varying"][0], u_min=None, u_max=None)
    firmware = Replay(tmp_path, problem, settings)
    status = MAX_ITER if "tol" in settings else SOLVED
    firmware.expect("step", [1, 2], Out(1), results=[status, Solver(**problem).step([1, 2])])
    firmware.verify("host")


@METHODS
@pytest.mark.parametrize("model", [False, True])
def test_prices_and_costs_on_outputs(tmp_path, settings, model):
    firmware = Replay(tmp_path, LOOPS["priced"][0], settings, runtime_model=model)
    C, D, targets = [[1, 0.5]], [[0.2]], RAMP[:, 0]
    for function, value, keywords in [
        ("q", [-1, 0.3], dict(q=[-1, 0.3])),
        ("r_trajectory", -targets, dict(r=-targets)),
        ("cost_0_target_trajectory", targets, dict(costs=[Output(C, D, 2, targets)])),
        *[("cost_0_weight", [7], dict(costs=[Output(C, D, 7, targets)]))] * model,
    ]:
        firmware.set(function, value, **keywords)
        firmware.fly([1.5, 0], 2)
    firmware.expect("set_r", [NAN], results=[REFUSED])
    firmware.fly([1.5, 0], 1)
    firmware.verify("host")


def test_a_cost_with_no_least_value(tmp_path):
    firmware = Replay(tmp_path, dict(A=0.5, B=1, Q=0, R=0, horizon=4, r=-1, u_min=0.25, u_max=2))
    firmware.expect("set_u_bounds", None, [INF], results=[0])
    firmware.expect("step", [0], Out(1), results=[UNBOUNDED, [0.25]])
    firmware.set("u_bounds", None, [3], u_max=3)
    firmware.fly([0], 2)
    firmware.verify("host")


def test_prices_without_the_fallback_decline_a_plan_that_has_lost_its_digits(tmp_path):
    firmware = Replay(tmp_path, CART | dict(x_min=[-INF, -0.8], x_price=4, r=1e-3), fallback=False)
    firmware.fly([3, 0], 5)
    firmware.expect("set_r", [1e5], results=[0])
    firmware.expect("step", [3, 0], Out(1), results=[NUMERICAL, None])
    firmware.verify("host")


@pytest.mark.parametrize("draw", [random_problem, economic_problem])
@pytest.mark.parametrize("seed", range(8))
def test_random_problems_and_options(tmp_path, draw, seed):
    problem, x = draw(seed, cones=seed % 4 == 3, longest=10)
    options = dict(runtime_model=seed % 3 == 0, runtime_rows=seed < 4, dtype=np.float64)
    firmware = Replay(tmp_path, problem, dict(method=["active-set", "admm"][seed % 2]), **options)
    for scale in (1, 0.8, 0.5):
        plan = firmware.solver.solve(scale * x)
        results = [SOLVED, plan.u0] if plan.status == "solved" else [INFEASIBLE, None]
        firmware.expect("step", scale * x, Out(plan.u0.size), results=results)
        firmware.set("u_prev", plan.u0, u_prev=plan.u0)
    firmware.verify("host")
