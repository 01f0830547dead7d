"""A solution's multipliers, active limits and conflicts, against the optimality conditions and Clarabel."""

import copy
import dataclasses
import pickle
import re

import numpy as np
import pytest

from optimality import assert_multipliers
from plants import LAG
from problems import CART, INF, quadrotor, random_problem
from reference import Program, staged
from tinympc import Ball, Cone, Controller, Linear, Solution, SolveError, Solver
from tinympc._diagnosis import conflict as conflicts

WALL = dict(CART, x_max=[1, INF], du_max=2)
TOO_FAST = [0.3, 2]


def only(problem, conflict):
    """The problem with no limits but these, for Clarabel."""
    N, (nx, nu) = problem["horizon"], np.shape(problem["B"])[-2:]

    def kept(name, value, size, ahead, none):
        bounds = np.full((N, size), none)
        for j in range(size):
            stages = np.array(conflict.get(f"{name}[{j}]", []), int) - ahead
            bounds[stages, j] = staged(value, N, size, default=none)[stages, j]
        return bounds

    fewer, cones = dict(problem, constraints=[]), []
    for key, size in (("x", nx), ("u", nu), ("du", nu)):
        for name, none in ((f"{key}_min", -INF), (f"{key}_max", INF)):
            fewer[name] = kept(name, problem.get(name), size, key == "x", none)
    for i, limit in enumerate(problem.get("constraints", ())):
        if isinstance(limit, Linear):
            m, ahead = np.shape(limit.D if limit.C is None else limit.C)[-2], limit.D is None
            sides = (("lower", -INF), ("upper", INF))
            bounds = {
                side: kept(f"constraints[{i}].{side}", getattr(limit, side), m, ahead, none) for side, none in sides
            }
            limit = dataclasses.replace(limit, **bounds)
        else:
            cones += [k + (limit.inputs is None) in conflict.get(f"constraints[{i}]", []) for k in range(N)]
        fewer["constraints"].append(limit)
    return fewer, cones


def clarabel_says(problem, x0, conflict):
    fewer, cones = only(problem, conflict)
    program = Program(fewer, x0)
    program.cones = [cone for cone, named in zip(program.cones, cones, strict=True) if named]
    return program.solve().status


def assert_conflict(conflict, problem, x0):
    """These limits alone are infeasible, and each one's first and last step is needed for that."""
    assert clarabel_says(problem, x0, conflict) == "infeasible"
    for name, steps in conflict.items():
        for fewer in {tuple(steps[1:]), tuple(steps[:-1])}:
            assert clarabel_says(problem, x0, conflict | {name: fewer}) != "infeasible"


@pytest.mark.parametrize("dtype", [np.float64, np.float32])
@pytest.mark.parametrize("seed", range(18))
def test_multipliers_meet_the_optimality_conditions(seed, method, dtype):
    problem, x0 = random_problem(seed, cones=seed % 3 == 0, singular=seed % 5 == 0, longest=7)
    plan = Solver(**problem, method=method, dtype=dtype).solve(x0)
    if plan.status == "solved":
        assert_multipliers(plan, problem, x0, 1e-4 if dtype == np.float64 else 1e-3)
        assert plan.conflict == {}
    else:
        assert Program(problem, x0).solve().status == "infeasible"
        assert plan.active == {} and np.isnan(plan.multipliers.u).all()


def test_a_multiplier_is_the_price_that_clarabel_puts_on_its_limit(method):
    def cost(**changes):
        program = Program(problem | changes, [-1, 0])
        best = program.solve()
        return program.judge(best.x, best.u)[0]

    problem = dict(CART, x_ref=[2, 0], x_max=[INF, 1], du_min=-0.5, constraints=[Ball(states=[0, 1], radius=1.05)])
    multipliers, h = Solver(**problem, method=method).solve([-1, 0]).multipliers, 1e-5
    prices = [multipliers.u.sum(), multipliers.x.sum(), multipliers.du.sum()]
    prices.append(np.linalg.norm(multipliers.constraints[0], axis=1).sum())
    changes = [dict(u_max=1.5 + h), dict(x_max=[INF, 1 + h]), dict(du_min=-0.5 + h)]
    changes.append(dict(constraints=[Ball(states=[0, 1], radius=1.05 + h)]))
    assert all(prices)
    np.testing.assert_allclose(prices, [(cost() - cost(**change)) / h for change in changes], rtol=2e-3)


def test_a_soft_limit_that_no_input_can_move_has_its_multiplier(method):
    problem = dict(CART, B=np.array([[0], [0.2]]), x_max=[1, INF], x_soft=30)
    plan = Solver(**problem, method=method).solve([1, 2])
    assert plan.multipliers.x[0, 0] == pytest.approx(30 * 0.4)
    assert_multipliers(plan, problem, [1, 2], 1e-4)


def test_no_multiplier_is_left_over_from_the_last_solve(method):
    solver = Solver(**CART, method=method)
    assert solver.solve([5, 0]).active and not solver.solve([0.01, 0]).active
    assert Solver(**CART | dict(u_min=None, u_max=None)).solve([5, 0]).multipliers.u.tolist() == [[0]] * 8


@pytest.mark.parametrize("seed", range(24))
def test_the_named_limits_conflict_by_themselves_and_none_is_spare(seed):
    problem, x0 = random_problem(seed, cones=seed % 3 == 0, singular=seed % 5 == 0, longest=7)
    size = np.shape(problem["B"])[-1]
    problem |= dict(x_soft=None, x_min=0.5 * x0 - 0.3, x_max=0.5 * x0 + 0.3, du_max=np.full(size, 0.05))
    problem["du_min"] = -problem["du_max"]
    settings = dict(method=("admm", "active-set")[seed % 2], dtype=(np.float64, np.float32)[seed % 4 // 2])
    plan = Solver(**problem, **settings).solve(x0)
    assert_conflict(plan.conflict, problem, x0)


@pytest.mark.parametrize("dtype", [np.float64, np.float32])
@pytest.mark.parametrize(
    ("changes", "x0", "message"),
    [
        (WALL, TOO_FAST, r"keep x_max\[0\] at step 3, against u_min\[0\] at steps 0 to 2\. .* soft with .* x_soft;"),
        (dict(B=np.array([[0], [0.2]]), x_min=[0, -INF]), [0, -1], r"keep x_min\[0\] at step 1\. .* x_soft"),
        (dict(du_min=-0.1, u_prev=2), [0, 0], r"du_min\[0\] at step 0, against u_max\[0\] at step 0\. None .* u_prev"),
        (
            dict(constraints=[Linear(C=[[1, 0]], upper=-9, soft=1), Linear(C=[[0, 1], [1, 0]], upper=[INF, 1])]),
            TOO_FAST,
            r"keep constraints\[1\].upper\[1\] at step 3, against u_min.* in constraints\[1\].soft;",
        ),
        (
            dict(u_min=None, u_max=None, constraints=[Ball(inputs=[0], radius=1), Cone(states=[1, 0])]),
            [0.5, -0.9],
            r"keep constraints\[1\] at step 1, against constraints\[0\] at step 0\. .* in constraints\[1\].soft",
        ),
    ],
)
def test_the_message_names_the_conflict_and_the_remedy(changes, x0, message, method, dtype):
    with pytest.raises(SolveError, match=message) as failure:
        Solver(**CART | changes, method=method, dtype=dtype).step(x0)
    assert_conflict(failure.value.solution.conflict, CART | changes, x0)


def test_a_long_message_is_cut_short():
    problem = dict(
        A=np.eye(12), B=np.eye(12), Q=1, R=1, horizon=2, u_max=1, constraints=[Linear(np.ones(12), lower=13)]
    )
    plan = Solver(**problem).solve(np.zeros(12))
    assert len(plan.conflict) == 13
    assert len(re.findall("u_max", plan.message)) == 7 and "and 5 more limits" in plan.message


def test_a_search_that_runs_out_of_work_still_gives_a_conflict(monkeypatch):
    problem, x0 = quadrotor(20), np.r_[np.zeros(9), 30, 0, 0]
    least = Solver(**problem).solve(x0).conflict
    assert_conflict(least, problem, x0)
    monkeypatch.setattr(conflicts, "_MOST_WORK", 1)
    conflict = Solver(**problem).solve(x0).conflict
    assert len(conflict) > len(least) and clarabel_says(problem, x0, conflict) == "infeasible"


def test_a_step_does_not_search_and_later_calls_do_not_change_the_answer(monkeypatch):
    solver = Solver(**WALL)
    expected = solver.solve(TOO_FAST).conflict
    with monkeypatch.context() as patch, pytest.raises(SolveError) as failure:
        patch.delattr(conflicts, "_Trial")
        solver.step(TOO_FAST)
    solver.update(B=10 * CART["B"], c=np.array([-1.0, 0]))
    solver.step([0, 0])
    solver.update(x_max=None)
    assert failure.value.solution.conflict == expected != {}


def test_a_batch_explains_each_plan(method):
    solver, starts = Solver(**WALL, method=method), [[-5, 0], TOO_FAST, [0, 0]]
    batch = solver.solve_batch(starts)
    plans = [copy.copy(solver).solve(x0) for x0 in starts]
    for name in ("active", "conflict", "message"):
        assert getattr(batch, name) == [getattr(plan, name) for plan in plans]
    np.testing.assert_allclose(batch.multipliers.u, [plan.multipliers.u for plan in plans])
    empty = solver.solve_batch(np.empty((0, 2)))
    assert (empty.active, empty.multipliers.x.shape) == ([], (0, 8, 2))


def test_a_controller_names_its_own_limits():
    controller = Controller(LAG, 10, dt=0.5, delay=2, y_op=5, u_op=3, u_min=2.9, du_min=-0.05, y_soft=INF, y_max=6.01)
    controller.update(u_prev=3.5)
    controller.step(6, 6)
    controller.update(u_prev=9)
    with pytest.raises(SolveError, match=r"keep y_max\[0\] at step 2\. .* y_soft"):
        controller.step(6, 6)

    controller = Controller(LAG, 10, dt=0.5, u_op=3, u_max=4, du_min=-0.5, u_prev=5)
    with pytest.raises(SolveError, match=r"against u_max\[0\] at step 0.*u_prev") as failure:
        controller.step(0, 0)
    solution = pickle.loads(pickle.dumps(failure.value)).solution
    assert solution.conflict == {"u_max[0]": [0], "du_min[0]": [0]}
    assert (solution.x.shape, solution.u.shape, solution.multipliers) == ((11, 2), (10, 1), None)


@pytest.mark.parametrize("x0", [[-5, 0], TOO_FAST])
def test_a_solution_is_still_a_plain_dataclass_that_pickles(x0):
    plan = Solver(**WALL, constraints=[Ball(states=[0, 1], radius=20)], dtype=np.float32).solve(x0)
    assert (
        " ".join(vars(plan))
        == " ".join(dataclasses.asdict(plan))
        == "u0 u x cost status iterations residuals methods gap"
    )
    bare = pickle.loads(pickle.dumps(Solution(*vars(plan).values())))
    assert (bare.cost, bare.multipliers, bare.active, bare.conflict) == (plan.cost, None, None, None)
    assert plan.status in str(SolveError(bare))
    for other in (copy.copy(plan), copy.deepcopy(plan), pickle.loads(pickle.dumps(plan, 0))):
        assert (other.active, other.conflict, other.message) == (plan.active, plan.conflict, plan.message)
        np.testing.assert_array_equal(other.multipliers.u, plan.multipliers.u)
