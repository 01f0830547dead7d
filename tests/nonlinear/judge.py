"""A nonlinear problem stated for IPOPT, independently of the package."""

import inspect
from typing import NamedTuple

import casadi
import numpy as np

from tinympc import Ball, Cone, Cost, Linear, Nonlinear, Output

INF = np.inf


class Verdict(NamedTuple):
    cost: float  # of the plan
    violation: float  # of the model and the hard limits
    best: float  # the cost that IPOPT reaches from the plan, or from a guess
    u: np.ndarray  # and its inputs


def function_of(f, *sizes):
    """A casadi.Function of a Python one that returns a list or a scalar."""
    symbols = [casadi.SX.sym("v", size) for size in sizes]
    return casadi.Function("f", symbols, [_stacked(f(*symbols))])


def _stacked(values):
    return casadi.vertcat(*values) if isinstance(values, list) else casadi.SX(values)


def _values(term, x, u, after, p):
    """Of a limit's or a cost's matrices, or of its function."""
    if isinstance(term, Linear | Output):
        on_x = 0 if term.C is None else np.atleast_2d(term.C) @ (after if term.D is None else x)
        return on_x + (0 if term.D is None else np.atleast_2d(term.D) @ u)
    f = term.function
    count = f.n_in() if isinstance(f, casadi.Function) else len(inspect.signature(f).parameters)
    return _stacked(f(*([after, p] if term.states_only or count == 1 else [x, u, p])[:count]))


def _limits(c, x, u, after, p, stage):
    """(values, lower, upper, soft, price)."""
    if isinstance(c, Linear | Nonlinear):
        return _values(c, x, u, after, p), c.lower, c.upper, c.soft, c.price
    v = u[c.inputs] if c.states is None else after[c.states]
    if isinstance(c, Cone):
        return casadi.sqrt(casadi.sumsqr(v[:-1]) + 1e-18) - c.slope * v[-1], None, 0, None, None
    distance = casadi.sqrt(casadi.sumsqr(v - stage(c.center, 0, v.numel())) + 1e-18)
    return distance, *((None, c.radius) if isinstance(c, Ball) else (c.radius, None)), c.soft, c.price


def _weighed(error, weight):
    weight = np.asarray(weight, float)
    return casadi.bilin(weight if weight.ndim == 2 else weight * np.eye(error.numel()), error, error) / 2


def judge(step, problem, x0, plan, guess=None):
    """`guess` is the inputs that IPOPT starts from, in place of the plan."""
    N, nx, nu = problem["horizon"], step.numel_in(0), step.numel_in(1)
    X, U, get = casadi.SX.sym("x", nx, N), casadi.SX.sym("u", nu, N), problem.get

    def stage(value, default, size):
        return np.broadcast_to(np.asarray(default if value is None else value, float), (N, size))[k]

    def here(terms):
        return [term for term in terms if term.stages is None or k in np.mod(term.stages, N)]

    cost, rows, slacks, breaches, k = 0, [], [], [], 0
    x, last, rolled = casadi.SX(casadi.DM(x0)), stage(get("u_prev"), 0, nu), [casadi.DM(x0)]
    for k in range(N):
        u, after, p = U[:, k], X[:, k], stage(get("p"), 0, np.shape(get("p", [0]))[-1])
        cost += _weighed(after - stage(get("x_ref"), 0, nx), get("Qf", get("Q")) if k == N - 1 else get("Q"))
        cost += _weighed(u - stage(get("u_ref"), 0, nu), get("R")) + _weighed(u - last, get("R_du", 0))
        cost += casadi.dot(stage(get("q"), 0, nx), after) + casadi.dot(stage(get("r"), 0, nu), u)
        for term in here(get("costs", ())):
            y = _values(term, x, u, after, p)
            cost += y if isinstance(term, Cost) else _weighed(y - stage(term.target, 0, y.numel()), term.weight)
        rolled.append(step(*[rolled[-1], u, p][: step.n_in()]))
        limits = [(after - step(*[x, u, p][: step.n_in()]), 0, 0, None, None)]
        limits += [(after, get("x_min"), get("x_max"), get("x_soft"), get("x_price"))]
        limits += [(u, get("u_min"), get("u_max"), None, None), (u - last, get("du_min"), get("du_max"), None, None)]
        for values, *data in limits + [_limits(c, x, u, after, p, stage) for c in here(get("constraints", ()))]:
            data = [stage(d, none, values.numel()) for d, none in zip(data, (-INF, INF, INF, INF), strict=True)]
            for value, lower, upper, soft, price in zip(casadi.vertsplit(values), *data, strict=True):
                if not np.isfinite([lower, upper]).any():
                    continue
                breach = casadi.fmax(value - upper, 0) + casadi.fmax(lower - value, 0)
                if price < INF:
                    slacks.append(slack := casadi.SX.sym("slack"))
                    breaches.append(breach)
                    cost += price * slack + (soft if soft < INF else 0) / 2 * slack**2
                    rows += [(value + slack, lower, INF), (value - slack, -INF, upper), (slack, 0, INF)]
                elif soft < INF:
                    cost += soft / 2 * breach**2
                else:
                    rows.append((value, lower, upper))
        x, last = after, u

    g, lower, upper = zip(*rows, strict=True)
    nlp = dict(x=casadi.veccat(X, U, *slacks), f=cost, g=casadi.vertcat(*g))
    completed = casadi.Function("completed", [X, U], [casadi.veccat(X, U, *breaches)])
    start = completed(plan.x[1:].T.astype(float), plan.u.T.astype(float))
    own, values = (v.full().ravel() for v in casadi.Function("f", [nlp["x"]], [cost, nlp["g"]])(start))
    options = dict(print_level=0, sb="yes", tol=1e-9, bound_relax_factor=0, max_iter=200)
    if guess is None:  # so small a barrier keeps it near the plan
        options |= dict(mu_init=1e-6, slack_bound_push=1e-6, slack_bound_frac=1e-6)
    else:
        inputs = np.broadcast_to(guess, (N, nu)).T
        start = completed(casadi.Function("roll", [U], [casadi.horzcat(*rolled[1:])])(inputs), inputs)
    ipopt = casadi.nlpsol(
        "judge", "ipopt", nlp, dict(ipopt=options, print_time=False, detect_simple_bounds=guess is not None)
    )
    result = ipopt(x0=start, lbg=lower, ubg=upper)
    violation = max(0, (values - upper).max(), (lower - values).max())
    best = float(result["f"]) if ipopt.stats()["success"] else np.nan
    return Verdict(own[0], violation, best, result["x"].full().ravel()[N * nx : N * (nx + nu)].reshape(N, nu))


def assert_optimal(step, problem, x0, plan, tol=1e-5):
    assert plan.status == "solved"
    verdict = judge(step, problem, x0, plan)
    assert verdict.violation <= 10 * tol
    assert abs(plan.cost - verdict.cost) <= tol * abs(verdict.cost) + 1e-12
    assert abs(verdict.cost - verdict.best) <= 30 * tol * abs(verdict.best) + 1e-9
    assert np.abs(plan.u - verdict.u).max() <= 300 * tol * max(1, np.abs(verdict.u).max())
