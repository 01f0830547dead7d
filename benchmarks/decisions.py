"""Loops with on/off decisions, beside DAQP's own branch and bound, and beside HiGHS on schedules."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

import daqp
import numpy as np

import peers
import tinympc
from cases import Case
from recording import state_program
from replay import Calls, print_table, time_calls, update_and_step
from tinympc._problem.integer import integer_program

BINARY = 16  # DAQP's mark on a bound that must hold at one of its sides


def jets() -> Case:
    """Two pairs, each with a least burn, bring a mass to rest in the plane."""
    A, B = tinympc.discretize(np.eye(4, k=2), np.vstack([np.zeros((2, 4)), np.kron(np.eye(2), [1, -1])]), 0.5)
    rules = [tinympc.Switch(j, minimum=0.25) for j in range(4)]
    problem = dict(A=A, B=B, Q=np.eye(4), R=np.eye(4), r=0.2, horizon=6, u_min=0, u_max=1, constraints=rules)
    return Case("jets", problem, np.array([4.0, -3, 0, 0]), 50, 1, noise=0.03)


def converter() -> Case:
    def changes(t: int) -> dict[str, Any]:
        angles = np.pi / 100 * (t + np.arange(1, 5))
        return dict(x_ref=40 * np.c_[np.cos(angles), np.sin(angles)])

    A, B = tinympc.discretize(-250 * np.eye(2), 12_500 * np.array([[2, -1, -1], [0, 3**0.5, -(3**0.5)]]), 1e-4)
    problem = dict(A=A, B=B, Q=np.eye(2), Qf=np.eye(2), R=0.05 * np.eye(3), R_du=3 * np.eye(3), horizon=4)
    problem |= dict(u_min=-1, u_max=1, constraints=[tinympc.Levels(j, [-1, 0, 1]) for j in range(3)])
    return Case("converter", problem, np.array([40.0, 0]), 60, 1, changes, 0.1)


def boiler() -> Case:
    A, B = tinympc.discretize([[-1, 1], [0.2, -0.3]], [6, 0], 0.3)
    problem = dict(A=A, B=B, Q=np.diag([0, 1.0]), R=0.01 * np.eye(1), horizon=20, u_min=0, u_max=1, x_ref=[0, 5])
    return Case("boiler", problem | dict(constraints=[tinympc.Switch(0)]), np.array([4.0, 3]), 50, 1, noise=0.03)


def tariff(t: int, steps: int, dip: float) -> np.ndarray:
    hours = 24 / steps * (t + np.arange(steps))
    return np.interp(hours, [3, 8, 13, 19, 22], [0.1, 0.3, dip, 0.42, 0.2], period=24)


def heat_pump() -> Case:
    pump = tinympc.Switch(0, minimum=1.2, min_on=3, min_off=3, start_cost=0.04)
    problem = dict(A=np.array([[0.975]]), B=np.array([[0.3]]), c=0.1, Q=0, R=0, horizon=48, u_min=0, u_max=3)
    problem |= dict(x_min=19.5, x_max=22, x_price=3, constraints=[pump])
    return Case("heat pump", problem, np.array([20.0]), 10, 1, lambda t: dict(r=tariff(t, 48, 0.18)), 0.05)


def battery() -> Case:
    problem = dict(A=np.eye(1), B=np.array([[0.23, -0.27]]), Q=0, R=0, horizon=96, u_min=0, u_max=4, x_min=0, x_max=10)
    problem |= dict(constraints=[tinympc.Exclusive([0, 1])])
    return Case("battery", problem, np.array([5.0]), 10, 1, lambda t: dict(r=np.outer(tariff(t, 96, -0.2), [1, -0.9])))


def loop_of(case: Case) -> Iterator[tuple[tinympc.Solver, np.ndarray]]:
    """The solver and its state, before each step."""
    rng, solver, x = np.random.default_rng(0), tinympc.Solver(**case.problem), case.x0
    for t in range(case.steps):
        solver.update(**case.changes(t))
        yield solver, x
        A, B, c = (case.problem.get(name, 0) for name in "ABc")
        x = A @ x + B @ solver.step(x) + c + case.noise * rng.standard_normal(len(x))


def with_binaries(data: dict[str, Any], rule: Any) -> dict[str, Any]:
    """A condensed program in variables that lie from 0 to 1, of which the first are binary."""
    n, eye = len(data["f"]), np.eye(len(data["f"]))
    if isinstance(rule, tinympc.Levels):  # up and down, never both
        spread, rows, most, binaries = np.hstack([eye, -eye]), np.hstack([eye, eye]), 1, 2 * n
        bend = rows.T @ rows
    elif rule.minimum:  # on, and the share of the rest of the range, which needs that
        spread, rows, most, binaries = (
            np.hstack([rule.minimum * eye, (1 - rule.minimum) * eye]),
            np.hstack([-eye, eye]),
            0,
            n,
        )
        bend = np.diag(np.repeat([1.0, 0], n))
    else:
        spread, rows, most, binaries, bend = eye, eye[:0], 0, n, 0 * eye
    bend = bend * 1e-3 * data["H"].diagonal().mean()  # which makes it definite, and adds nothing at a binary's values
    width, sides = spread.shape[1], np.ones(len(rows))
    return dict(
        H=spread.T @ data["H"] @ spread + bend, f=spread.T @ data["f"] - bend.diagonal() / 2, A=rows,
        bupper=np.r_[np.ones(width), most * sides], blower=np.r_[np.zeros(width), -peers.NO_BOUND * sides],
        sense=np.where(np.arange(width + len(rows)) < binaries, BINARY, 0).astype(np.intc),
    )  # fmt: skip


def daqp_start(case: Case) -> tuple[Callable[[], Calls], list[float]]:
    """Its calls give their least costs. Those of our plans come beside it, in the same terms."""
    programs, costs = [], []
    for t, (solver, x) in enumerate(loop_of(case)):
        relaxed = case.problem | case.changes(t) | dict(constraints=[], u_prev=solver._stated["u_prev"][0])
        data, plan = peers.condensed(state_program(relaxed, x)), solver.solve(x)
        programs.append(with_binaries(data, case.problem["constraints"][0]))
        u = plan.u.ravel()
        costs.append(u @ data["H"] @ u / 2 + data["f"] @ u)

    def start() -> Calls:
        model = daqp.Model()
        model.setup(*(programs[0][name] for name in ("H", "f", "A", "bupper", "blower", "sense")))
        model.settings = dict(iter_limit=10**8)

        def step(program: dict[str, Any]) -> float:
            model.update(f=program["f"], bupper=program["bupper"], blower=program["blower"])
            return model.solve()[1]

        return [partial(step, program) for program in programs]

    return start, costs


def highs_start(case: Case) -> tuple[Callable[[], Calls], list[float]]:
    steps = [(integer_program(s._stated, s._workspace.layout, x), s.solve(x).cost) for s, x in loop_of(case)]
    calls = [lambda program=program: program.solve(1, dict(mip_rel_gap=1e-4)).fun for program, _ in steps]
    return lambda: calls, [cost for _, cost in steps]


def row_of(case: Case, peer: str) -> list[str]:
    states = [x for _, x in loop_of(case)]

    def ours() -> Calls:
        solver = tinympc.Solver(**case.problem)
        return [partial(update_and_step, solver, x, case.changes(t)) for t, x in enumerate(states)]

    start, costs = (daqp_start if peer == "DAQP" else highs_start)(case)
    (own, _), (theirs, found) = time_calls(ours, 3), time_calls(start, 3)
    excess = np.max((costs - found) / np.maximum(np.abs(found), 1))
    times = (f"{side.mean():,.0f} / {side.max():,.0f}" for side in (own, theirs))
    return [case.name, peer, *times, f"{theirs.mean() / own.mean():.1f}", f"{max(excess, 0):.0e}"]


def main() -> None:
    chosen = [(jets(), "DAQP"), (converter(), "DAQP"), (boiler(), "DAQP"), (heat_pump(), "HiGHS"), (battery(), "HiGHS")]
    heads = ["Case", "Peer", "tinympc", "The peer", "Lead", "Our excess cost, as a share"]
    print_table(heads, (row_of(*pair) for pair in chosen))
