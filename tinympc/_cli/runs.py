"""Solves and simulates what a file states."""

from __future__ import annotations

from contextlib import suppress
from typing import Any

import numpy as np

from .._base.arrays import Array
from .._controller import Controller
from .._firmware import GeneratedCode
from .._firmware.profiling import Profile
from .._simulation import Simulation, simulate
from .._solution import Solution, SolveError, Status
from .problem_file import Problem


def first_plan(problem: Problem) -> tuple[dict[str, Any], dict[str, Array], str]:
    """A summary, the signals from now on, and what the status means."""
    controller = problem.controller
    if isinstance(controller, Controller):
        start = closed_loop(problem, 1)
        controller.set_estimate(start.x[0])
        solution, plan = _replayed(problem, controller, start, 0), controller.plan
        assert plan is not None
        summary, signals = {"status": solution.status}, {"y": np.vstack([start.y[0], plan.y]), "u": plan.u}
    else:
        solution = controller.solve(problem.x0)
        summary, signals = {"status": solution.status, "cost": solution.cost}, {"x": solution.x, "u": solution.u}
        summary |= {"gap": solution.gap} if controller._workspace.layout.rules.listed else {}
    return summary | {"iterations": solution.iterations}, signals, solution.message


def closed_loop(problem: Problem, steps: int) -> Simulation:
    """On the problem's own model."""
    controller = problem.controller
    x0 = problem.x0 if isinstance(controller, Controller) else controller._checked_state(problem.x0)
    if isinstance(controller, Controller) and controller._needs_reference and "y_ref" not in problem.signals:
        raise ValueError("y_ref is missing; give the outputs' references as a key of the file, or with --reference.")
    signals: dict[str, Any] = dict(problem.signals)
    limits = {key: signals.pop(key) for key in problem.signals if key.endswith(("_min", "_max"))}
    return simulate(controller, x0, steps, dt=problem.dt, preview=bool(problem.signals), limits=limits, **signals)


def profiles(problem: Problem, code: GeneratedCode, steps: int, cores: list[str], budget: int | None) -> list[Profile]:
    """Of the closed loop's steps. Firmware gets each signal that it has a setter for, with any preview."""
    controller, run, setters = problem.controller, closed_loop(problem, steps), code._written().signals
    signals: dict[str, Any] = _held(problem)
    for key in problem.signals.keys() & {*setters, "y_ref"}:
        windows = np.array([problem.at(k)[key] for k in range(steps)])
        now = np.take(problem.signals[key], np.arange(steps), axis=0, mode="clip")
        signals[key] = windows if key in setters and setters[key].has_trajectory else now
    readings = run.y[:-1, controller._given["measured"]] if isinstance(controller, Controller) else run.x[:-1]
    return [code.profile(readings, core, budget, **signals) for core in cores]


def worst_cases(problem: Problem, code: GeneratedCode, low: Array, high: Array, cores: list[str]) -> list[Profile]:
    """With the signals as they are at first."""
    first = {"y_ref": problem.signals["y_ref"][0]} if "y_ref" in problem.signals else {}
    return [code.worst_case(low, high, core, 0, **_held(problem) | first) for core in cores]


def _held(problem: Problem) -> dict[str, Any]:
    controller = problem.controller
    has_disturbances = isinstance(controller, Controller) and controller._given["disturbances"]
    return {"d": controller._given["d_op"]} if has_disturbances else {}


def first_conflict(problem: Problem, run: Simulation) -> str:
    """A sentence on the first step that was infeasible, if one was."""
    k, controller = (
        next((k for k, status in enumerate(run.status) if status == Status.INFEASIBLE), None),
        problem.controller,
    )
    if k is None:
        return ""
    if isinstance(controller, Controller):
        plan = _replayed(problem, controller, run, k)
    else:
        controller.update(**problem.at(k), **({"u_prev": run.u[k - 1]} if k else {}))
        plan = controller.solve(run.x[k])
    return f" In the plan of step {k}: {plan.message}" if plan.conflict else ""


def _replayed(problem: Problem, controller: Controller, run: Simulation, last: int) -> Solution:
    """The controller's plan at that step of the run."""
    given = controller._given
    for k in range(last + 1):
        changes = problem.at(k)
        y_ref = changes.pop("y_ref", None)
        controller.update(**changes)
        with suppress(SolveError):
            controller.step(run.y[k, given["measured"]], y_ref, given["d_op"] if given["disturbances"] else None)
    return controller._failure().solution
