"""Seeded closed loops of every kind under default settings, in both precisions and as generated C.

Clarabel judges each step of a `Solver`, which is warm and is updated as it goes. A `Controller` in single precision is
held to the one in double.
"""

from __future__ import annotations

import ctypes
import subprocess
import tempfile
import warnings
from collections import Counter
from collections.abc import Callable, Iterator
from functools import partial
from types import SimpleNamespace
from typing import Any

import numpy as np
from scipy.signal import tf2ss

import tinympc
from claims import CLAIMS, refutation
from problems import economic_problem, random_problem
from soak import OUTCOMES, Tally, on_all_cores
from tinympc._engine.core import STATUSES

SEEDS, STEPS = 200, 8
FIRMWARE_EVERY = 5  # seeds, since compiling takes longer than all else
TOLERANCES = {"float64": (1e-5, 1e4), "float32": (2e-3, 1e3), "firmware": (2e-3, 1e3)}  # and the largest witness

Problem = dict[str, Any]


def soft_problem(seed: int) -> tuple[Problem, np.ndarray]:
    """It starts outside limits that may be very firm."""
    problem, x0 = random_problem(seed, longest=15)
    return problem | dict(x_min=-0.7, x_max=0.7, x_soft=10.0 ** (seed % 7)), x0


FAMILIES: dict[str, Callable[[int], tuple[Problem, np.ndarray]]] = {
    "cones": partial(random_problem, cones=True, longest=15),
    "soft constraints": soft_problem,
    "singular R": partial(random_problem, singular=True, longest=15),
    "linear costs": partial(economic_problem, cones=True, longest=15),
    "linear programs": partial(economic_problem, linear=True, longest=15),
}


class Chip:
    """Default firmware, compiled for this machine."""

    def __init__(self, owner: tinympc.Solver | tinympc.Controller) -> None:
        with tempfile.TemporaryDirectory() as folder:
            owner.generate_code(folder, name="chip")
            subprocess.run(["cc", "-shared", "-fPIC", "chip.c", "-lm", "-o", "chip.so"], cwd=folder, check=True)
            self._library = ctypes.CDLL(f"{folder}/chip.so")

    def call(self, function: str, *arrays: Any) -> int:
        """It writes into those that are float32 already."""
        held = [np.ascontiguousarray(array, np.float32) for array in arrays]
        return int(getattr(self._library, f"chip_{function}")(*(array.ctypes for array in held)))

    def solve(self, x0: np.ndarray, N: int, nu: int) -> SimpleNamespace:
        x, u = np.zeros((N + 1, len(x0)), np.float32), np.zeros((N, nu), np.float32)
        status = STATUSES[self.call("step", x0, u[0])]
        self.call("get_plan", x, u)
        return SimpleNamespace(status=status, x=x, u=u)


def draw_change(rng: np.random.Generator, problem: Problem, anything: bool) -> Problem:
    """Default firmware takes no new model or weights."""
    name = rng.choice(["x_ref", "B", "Q", None] if anything else ["x_ref", None])
    if name == "x_ref":
        return {"x_ref": rng.standard_normal(np.shape(problem["A"])[-1])}
    return {name: problem[name] * rng.uniform(0.7, 1.4)} if name else {}


def solver_loop(family: str, seed: int) -> Iterator[tuple[str, str]]:
    """Yields a build and an outcome. Double precision drives the plant."""
    (problem, x), rng = FAMILIES[family](seed), np.random.default_rng([seed, 2])
    N, nu = problem["horizon"], np.shape(problem["B"])[-1]
    solvers = {dtype: tinympc.Solver(**problem, dtype=dtype) for dtype in ("float64", "float32")}
    chip = Chip(solvers["float64"]) if seed % FIRMWARE_EVERY == list(FAMILIES).index(family) else None
    for _ in range(STEPS):
        plans = {build: solver.solve(x) for build, solver in solvers.items()}
        plans |= {"firmware": chip.solve(x, N, nu)} if chip else {}
        for build, plan in plans.items():
            is_false = refutation(plan, problem, x, *TOLERANCES[build])
            yield build, "False" if is_false else "Right" if plan.status in CLAIMS else "Declined"
        plan = plans["float64"]
        x = np.clip(plan.x[1], -5, 5) + 0.01 * rng.standard_normal(len(x)) if plan.status == "solved" else x / 2
        changes = draw_change(rng, problem, anything=not chip) | {"u_prev": plan.u0.clip(-5, 5)}
        problem = problem | changes
        for solver in solvers.values():
            solver.update(**changes)
        for name, value in changes.items() if chip else ():
            chip.call(f"set_{name}", value)


def draw_process(rng: np.random.Generator) -> tuple[Problem, float]:
    """Up to three lags in plant units, with a valve from 0 to 100 and a limit just over the set point."""
    lags, gain = 10 ** rng.uniform(0.5, 2.3, rng.integers(1, 4)), 10 ** rng.uniform(-2, 1.5)
    A, B, C, _ = tf2ss([gain], np.poly(-1 / lags) * lags.prod())
    keywords = dict(system=(*tinympc.discretize(A, B, 1), C), horizon=int(rng.integers(10, 40)), u_min=0, u_max=100)
    extras = [dict(y_max=62 * gain), dict(du_min=-10, du_max=10), dict(delay=3), dict(R_du=gain**2 / 10)]
    return keywords | {key: value for extra in extras if rng.random() < 0.5 for key, value in extra.items()}, 60 * gain


def controller_loop(seed: int) -> Iterator[tuple[str, str]]:
    """Double precision drives the plant, and the others are told of its inputs."""
    keywords, goal = draw_process(np.random.default_rng([seed, 3]))
    (A, B, C), double = keywords["system"], tinympc.Controller(**keywords)
    single = tinympc.Controller(**keywords, dtype=np.float32)
    chip = Chip(double) if seed % FIRMWARE_EVERY == 0 else None
    x, sent = np.zeros(len(A)), [np.zeros(1)] * keywords.get("delay", 0)
    for k in range(200):
        y, y_ref = np.float32([C @ x, [goal if k < 120 else goal / 2]])
        sent.append(double.step(y, y_ref))
        try:
            steps = {"float32": (single.step(y, y_ref), single.status)}
        except tinympc.SolveError:
            steps = {"float32": (sent[-1], single.status)}
        single.update(u_prev=sent[-1])
        if chip:
            steps["firmware"] = (u := np.zeros(1, np.float32)), STATUSES[chip.call("step", y, y_ref, u)]
            chip.call("set_u_prev", sent[-1])
        for build, (u, status) in steps.items():
            yield build, "Declined" if status != "solved" else "Right" if abs(u - sent[-1]) <= 5 else "False"
        x = A @ x + B @ sent[-1 - keywords.get("delay", 0)]


def soak(seeds: range) -> Tally:
    """By family and build."""
    loops = {family: partial(solver_loop, family) for family in FAMILIES} | {"Controller": controller_loop}
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "With this R_du")  # some random loops do diverge
        return Counter((family, *step) for seed in seeds for family, loop in loops.items() for step in loop(seed))


def main() -> None:
    from replay import print_table  # here, as the tests run `soak` without the peers

    tally = on_all_cores(soak, SEEDS, 10)

    def cell(family: str, build: str) -> str:
        counts = [tally[family, build, outcome] for outcome in OUTCOMES]
        return " / ".join(f"{count:,}" for count in counts) if any(counts) else ""

    print(f"Steps, as {' / '.join(OUTCOMES).lower()}.\n")
    families = (*FAMILIES, "Controller")
    print_table(["Loops", *TOLERANCES], ([name, *(cell(name, build) for build in TOLERANCES)] for name in families))
