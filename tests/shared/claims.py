"""Whether a status is true. A claim is refuted only by a witness: a plan of Clarabel's that is checked here."""

import copy

import numpy as np
import scipy.sparse as sp

from reference import Program

CLAIMS = ("solved", "infeasible", "unbounded")


def size_of(plan):
    return 1 + max(np.abs(plan.x).max(), np.abs(plan.u).max())


def witness(program, largest):
    """The optimum, if Clarabel finds one that keeps the limits and holds no larger number."""
    best = program.solve()
    is_sound = best.status == "solved" and size_of(best) < largest and program.judge(best.x, best.u)[1] < 1e-9
    return best if is_sound else None


def hard_limits_alone(program):
    """The smallest plan that keeps them. States after the last that they read are cut loose, as those may diverge."""
    bare, hard = copy.copy(program), np.isinf(np.minimum(program.soft, program.price))
    for name in ("G", "lower", "upper", "soft", "price"):
        setattr(bare, name, getattr(program, name)[hard])
    bare.cones, bare.prices = [cone for cone in program.cones if not cone.gives], 0 * program.prices
    identity = sp.identity(len(bare.prices), format="csr")
    bare.squares = [(identity, identity, bare.prices)]
    read = abs(bare.G).T @ np.ones(hard.sum()) + sum(np.abs(cone.V).sum(axis=0) for cone in bare.cones)
    rows = (np.flatnonzero(read[: len(program.e)]).max(initial=0) // program.nx + 1) * program.nx
    bare.E, bare.e = program.E.tocsr()[:rows], program.e[:rows]
    return bare


def refutation(plan, problem, x0, tol, largest=1e4):
    """Why the plan's claim is false, or None."""
    program = Program(problem, x0)
    if plan.status == "infeasible" and witness(hard_limits_alone(program), largest):
        return "a plan keeps the limits"
    if plan.status == "unbounded" and witness(program, largest):
        return "there is an optimum"
    if plan.status != "solved":
        return None
    cost, breach = program.judge(plan.x, plan.u)
    if not breach <= tol * size_of(plan):
        return f"a limit is broken by {breach:g}"
    if best := witness(program, largest):
        least = program.judge(best.x, best.u)[0]
        bill = np.abs(program.prices) @ np.abs(np.r_[best.x.ravel(), best.u.ravel()])  # whose terms may cancel
        if not cost <= least + 10 * tol * (abs(least) + bill) + tol / 10:
            return f"it costs {cost:g}, where {least:g} can be had"
    return None
