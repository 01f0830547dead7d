"""Problems that do not suit an active-set method, each beside the peers that are best at its kind."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from importlib.util import find_spec
from typing import Any

import clarabel
import numpy as np

import cases
import economic
from cases import Case
from contest import Contest, hold, report
from live import point_mass
from lp_peers import as_linear_program
from recording import Step, record, state_program
from replay import Calls, our_calls
from tinympc import Linear, Solver


def there_and_back(case: Case) -> Case:
    """After ten steps its goal is mirrored."""
    goal = (case.problem | case.changes(0))["x_ref"]
    return replace(case, steps=20, changes=lambda t: {"x_ref": goal if t < 10 else -goal})


def fenced(horizon: int) -> Case:
    """With a fence on either side, so that the way back is as crowded."""
    case = there_and_back(cases.fenced_carts(horizon))
    return replace(case, problem=case.problem | dict(x_min=-case.problem["x_max"]))


def cruise(horizon: int) -> Case:
    """Noise in a speed would break its limit."""
    return replace(there_and_back(cases.cruise(horizon)), noise=np.repeat([0.05, 0], [3, 9]))


def varying(nx: int) -> Case:
    """A dense model that differs from stage to stage and from step to step."""
    rng, nu, N = np.random.default_rng(2), nx // 3, 30
    model, wobble = (rng.standard_normal((nx, nx + nu)) / np.sqrt(np.repeat([nx, nu], [nx, nu])) for _ in range(2))
    model[:, :nx] *= 0.98 / np.abs(np.linalg.eigvals(model[:, :nx])).max()

    def changes(t: int) -> dict[str, Any]:
        stages = model + np.multiply.outer(np.sin(np.arange(t, t + N) / 5) / 10, wobble)
        return dict(A=stages[..., :nx].copy(), B=stages[..., nx:].copy())

    problem = dict(Q=np.eye(nx), Qf=5 * np.eye(nx), R=np.eye(nu) / 10, horizon=N, u_min=-1.0, u_max=1.0)
    problem |= changes(0) | dict(x_ref=rng.normal(0, 3, nx))
    return Case(f"varying_{nx}", problem, np.zeros(nx), 6, 1.0, changes, noise=0.05)


def against_hpipm(case: Case, *settings: dict[str, Any]) -> Contest:
    import hpipm_peer

    trace = record(case)
    peers = [("HPIPM", hpipm_peer.starts(case.problem, trace, chosen)) for chosen in settings]
    return Contest(case, trace, partial(our_calls, case.problem | trace[0].changes, trace), peers)


def polygon(sides: int) -> Contest:
    """A puck is too fast to stay inside. Clarabel only proves that, and we also find the least-violation plan."""
    (A, B), turns = point_mass(2, 0.1), np.exp(2j * np.pi * np.arange(sides) / sides)
    normals, x0 = np.c_[turns.real, turns.imag], np.array([4.0, 1, 4, 1])
    problem = dict(A=A, B=B, Q=[10, 10, 1, 1], Qf=[10, 10, 1, 1], R=0.1, horizon=40, x_ref=[6, 6, 0, 0])
    problem["constraints"] = [Linear(C=normals @ np.eye(2, 4), upper=5), Linear(D=normals, upper=2)]
    program, settings = state_program(problem, x0), clarabel.DefaultSettings()
    settings.verbose = False

    def ours() -> Calls:
        solver = Solver(**problem)
        return [lambda: float(solver.solve(x0).status == "infeasible")]

    def theirs() -> Calls:
        solver = clarabel.DefaultSolver(*program.conic_form(), settings)
        return [lambda: float(solver.solve().status == clarabel.SolverStatus.PrimalInfeasible)]

    trace = [Step(x0, {}, program, np.array(1.0))]
    return Contest(Case(f"polygon_{sides}", problem, x0, 1, 1.0), trace, ours, [("Clarabel", [theirs])])


def contests() -> Iterator[Contest]:
    if find_spec("acados"):
        for N in (100, 300):
            warm = [dict(block=block, mu0=1.0, warm_start=1) for block in (2, 4)]
            yield against_hpipm(fenced(N), *warm, *(dict(block=4, mu0=mu0) for mu0 in (1.0, 10.0)))
        for N in (300, 1000):
            yield against_hpipm(cruise(N), *(dict(block=4, mu0=N**2 / 10, mode=mode) for mode in (0, 1)))
        for nx in (60, 99):
            yield against_hpipm(varying(nx), *(dict(block=k + 1, mu0=1.0, warm_start=k, ric_alg=1) for k in (1, 2)))
    for N, steps in ((672, 20), (8760, 1)):
        yield as_linear_program(economic.battery(N), steps)
    yield as_linear_program(economic.building(3, 336), 12)
    yield polygon(300)


def main() -> None:
    report(hold(contest, turns=3, repeats=1) for contest in contests())
