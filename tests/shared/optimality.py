"""The optimality conditions, checked on a plan and its multipliers with no solver at all."""

import numpy as np

from problems import INF
from reference import Program, held, matrices, staged
from tinympc import Ball, Cone


def quantities(problem, x, u):
    """For each limit: its name, whether it is on x_1..x_N, and the (N, entries) that it limits."""
    N, (nx, nu) = problem["horizon"], (x.shape[1], u.shape[1])
    du = np.diff(u, axis=0, prepend=staged(problem.get("u_prev"), 1, nu))
    found = [("x", True, x[1:]), ("u", False, u), ("du", False, du)]
    for i, limit in enumerate(problem.get("constraints", ())):
        C, D, ahead = matrices(limit, N, nx, nu)
        found.append((i, ahead, (C @ (x[1:] if ahead else x[:-1])[..., None] + D @ u[..., None])[..., 0]))
    return found


def assert_paid(force, distance, soft, price, gap, slack):
    """Forces of these sizes are what the cost of these breaches exerts: up to the price for none, and more beyond."""
    soft, price = np.broadcast_arrays(soft, price, force)[:2]
    hard, excess = np.isinf(np.minimum(soft, price)), force - np.where(np.isinf(price), 0, price)
    squared, linear = np.isfinite(soft), np.isinf(soft) & ~hard
    np.testing.assert_allclose(distance[squared], np.maximum(excess, 0)[squared] / soft[squared], atol=gap)
    assert (distance[hard | (linear & (excess < -slack))] <= gap).all() and (excess[linear] <= slack).all()


def assert_multipliers(plan, problem, x0, tol):
    """The Lagrangian is stationary, each force points out of a limit that the plan is on, and `active` lists those."""
    program = Program(problem, x0)
    x, u, (*simple, others) = plan.x.astype(float), plan.u.astype(float), plan.multipliers
    forces, z = [*simple, *others], np.r_[x.ravel(), u.ravel()]

    def work(z):
        parts = quantities(problem, z[: x.size].reshape(x.shape), z[x.size :].reshape(u.shape))
        return sum(np.sum(force * y) for force, (*_, y) in zip(forces, parts, strict=True))

    motions = np.linalg.svd(program.E.toarray())[2][len(program.e) :]  # those that keep the dynamics
    pull = motions @ (program.prices + sum(M.T @ (W @ (M @ z - r)) for M, W, r in program.squares))
    push = np.array([work(z + motion) - work(z) for motion in motions])
    size = 1 + max(np.abs(force).max() for force in forces)
    np.testing.assert_allclose(pull + push, 0, atol=tol * size)

    active, gap, cones = {}, tol * (1 + np.abs(z).max()), iter(program.cones)
    for force, (key, ahead, y) in zip(forces, quantities(problem, x, u), strict=True):
        limit = None if isinstance(key, str) else problem["constraints"][key]
        assert force.shape == y.shape and force.dtype == plan.u.dtype
        holds = np.ones(len(y), bool) if limit is None else held(limit, len(y))
        costs = [problem.get(f"{key}_{part}") if limit is None else getattr(limit, part) for part in ("soft", "price")]
        assert not force[~holds].any()
        if isinstance(limit, Cone | Ball):
            active[f"constraints[{key}]"] = np.flatnonzero(force.any(axis=1)) + ahead
            distance = np.zeros(len(y))
            distance[holds] = [next(cones).distance(z) for _ in range(holds.sum())]
            length = np.linalg.norm(force, axis=1)
            assert_paid(length, distance, *(np.ravel(INF if cost is None else cost) for cost in costs), gap, tol * size)
            if isinstance(limit, Cone):  # in the polar cone, and at right angles to the nearest point of the cone
                head = np.ravel(limit.slope) * np.linalg.norm(force[:, :-1], axis=1)
                assert (head <= tol * size - force[:, -1]).all()
                support, v = 0, y + staged(limit.offset, *y.shape)
            else:
                support, v = np.ravel(limit.radius) * length, y - staged(limit.center, *y.shape)
            np.testing.assert_allclose(np.sum(force * v, axis=1), support + length * distance, atol=gap * size)
            continue
        for sign, bound, side in ((-1, "min", "lower"), (1, "max", "upper")):
            name = f"{key}_{bound}" if limit is None else f"constraints[{key}].{side}"
            edge = staged(problem.get(name) if limit is None else getattr(limit, side), *y.shape, default=sign * INF)
            on, past = sign * force > 0, np.where(holds[:, None], sign * (y - edge), -INF)
            assert (past[on] >= -gap).all()
            parts = (staged(cost, *y.shape, default=INF) for cost in costs)
            assert_paid(np.maximum(sign * force, 0), np.maximum(past, 0), *parts, gap, tol * size)
            active |= {f"{name}[{j}]": np.flatnonzero(on[:, j]) + ahead for j in range(y.shape[1])}
    assert plan.active == {name: steps.tolist() for name, steps in active.items() if len(steps)}
