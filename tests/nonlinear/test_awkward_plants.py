"""Cold starts with no slope to go by, and costs that are not squares, against IPOPT from a good guess."""

from dataclasses import replace

import numpy as np
import pytest

import awkward
from judge import function_of, judge
from tinympc import Model, NonlinearSolver

SEEDS = 4


def solver_for(compiled, step, nx, nu, problem):
    if not compiled:
        return NonlinearSolver(Model(step, nx, nu), **problem)
    costs = [
        replace(c, function=function_of(c.function, *[nx, nu][: 2 - c.states_only])) for c in problem.get("costs", ())
    ]
    return NonlinearSolver(Model.from_casadi(function_of(step, nx, nu)), **problem | dict(costs=costs))


@pytest.mark.parametrize("compiled", [False, True])
@pytest.mark.parametrize("draw", awkward.DRAWS)
def test_a_cold_solve_is_as_good_as_ipopts(draw, compiled):
    for seed in range(SEEDS):
        step, nx, nu, problem, x0, guess = draw(np.random.default_rng(seed))
        plan = solver_for(compiled, step, nx, nu, problem).solve(x0)
        has_rivals = draw in (awkward.reach, awkward.least_time_turn)  # local optima, that is
        verdict = judge(function_of(step, nx, nu), problem, x0, plan, None if has_rivals else guess)
        assert plan.status == "solved" and verdict.violation < 1e-4, seed
        assert plan.cost == pytest.approx(verdict.cost, rel=1e-5), seed
        assert verdict.cost <= verdict.best + 2e-3 * abs(verdict.best), seed


@pytest.mark.parametrize("draw", [awkward.heater, awkward.dead_zone])
def test_a_loop_that_has_switched_off_switches_on_again(draw):
    step, nx, nu, problem, x, _ = draw(np.random.default_rng(1))
    solver, goal = solver_for(True, step, nx, nu, problem), np.ravel(problem["x_ref"])[-1]
    for x_ref in (0, problem["x_ref"]):
        solver.update(x_ref=x_ref)
        for _ in range(15):
            x = solver.model.step(x, solver.step(x))
    assert x[-1] == pytest.approx(goal, rel=0.05)


def test_a_capped_solve_does_not_call_a_move_infeasible():
    step, nx, nu, problem, x0, _ = awkward.least_time_turn(np.random.default_rng(0))
    statuses = {
        solver_for(True, step, nx, nu, problem | dict(max_iter=cap)).solve(x0).status for cap in range(1, 90, 7)
    }
    assert statuses <= {"solved", "max_iter"}
