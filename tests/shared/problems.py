"""Problems for the tests: a few by name, and seeded random ones with every feature mixed in."""

import numpy as np

from tinympc import Ball, Cone, Linear, Output
from tinympc._cli import demo

INF = np.inf
CART = dict(
    A=np.array([[1, 0.2], [0, 1]]), B=np.array([[0.02], [0.2]]), Q=np.diag([3.0, 0.5]), R=np.array([[0.2]]),
    horizon=8, u_min=-1.5, u_max=1.5,
)  # fmt: skip
FAR = np.r_[3.0, -2, 1, np.zeros(9)]  # a start from which the quadrotor meets its limits


def quadrotor(horizon):
    A, B, c = demo.quadrotor()
    x_max = np.r_[np.full(3, INF), 0.4, 0.4, np.full(7, INF)]
    return dict(
        A=A, B=B, c=c, Q=np.diag(np.repeat([20, 2, 3, 0.1], 3)), R=np.eye(4), horizon=horizon,
        u_ref=np.full(4, 9.81 / 8), u_min=0.0, u_max=2.2, x_min=-x_max, x_max=x_max, constraints=[],
    )  # fmt: skip


def weight(rng, size, rank=None):
    root = rng.standard_normal((size, size if rank is None else rank))
    return root @ root.T / size + (0.05 * np.eye(size) if rank is None else 0)


def random_model(rng, nx, nu):
    if rng.random() < 0.4:  # sampled quickly, so that inputs reach some states only slowly
        A = np.eye(nx) + 0.1 * (np.eye(nx, k=1) + 0.3 * rng.standard_normal((nx, nx)) * (rng.random((nx, nx)) < 0.3))
        B = 0.1 * rng.standard_normal((nx, nu)) * (rng.random((nx, nu)) < 0.5)
        B[-1] = 0.1 * rng.uniform(0.5, 2, nu)
        return A, B
    A = rng.standard_normal((nx, nx))
    return A * rng.uniform(0.6, 1.15) / np.abs(np.linalg.eigvals(A)).max(), rng.standard_normal((nx, nu))


def random_problem(seed, *, cones=False, singular=False, longest=25):
    """(keywords, x0). Most are feasible with several limits active, and some are infeasible."""
    rng = np.random.default_rng(seed)
    nx, nu, N = rng.integers(2 if cones else 1, 10), rng.integers(1, 6), int(rng.integers(1, longest))

    def chance(p):
        return rng.random() < p

    def perhaps_varying(value, spread=0.1):
        return value * (1 + spread * rng.uniform(-1, 1, (N,) + (1,) * np.ndim(value))) if chance(0.2) else value

    def bounds(size, low, high):
        return perhaps_varying(np.where(rng.random(size) < 0.25, INF, rng.uniform(low, high, size)))

    A, B = random_model(rng, nx, nu)
    p = dict(A=perhaps_varying(A, 0.02), B=perhaps_varying(B), horizon=N)
    p["Q"] = perhaps_varying(weight(rng, nx, rng.integers(1, nx + 1) if singular or chance(0.2) else None))
    p["R"] = perhaps_varying(weight(rng, nu, rng.integers(nu) if singular else None) * 10 ** rng.uniform(-2, 0.5))
    if singular or chance(0.5) or nx > 4 * nu:
        p["Qf"] = weight(rng, nx, rng.integers(nx + 1))
    for name, size, scale in (("x_ref", nx, 1), ("u_ref", nu, 0.3), ("c", nx, 0.03)):
        if chance(0.4):
            p[name] = perhaps_varying(scale * rng.standard_normal(size), 1)
    p["u_prev"] = 0.2 * rng.uniform(-1, 1, nu)
    if chance(0.25):
        p["R_du"] = perhaps_varying(weight(rng, nu))
    if chance(0.85):
        p["u_min"], p["u_max"] = -bounds(nu, 0.2, 1.5), bounds(nu, 0.2, 1.5)
    if chance(0.3):
        p["du_min"], p["du_max"] = -bounds(nu, 0.05, 0.6), bounds(nu, 0.05, 0.6)
    if chance(0.6):
        p["x_min"], p["x_max"] = -bounds(nx, 1, 4), bounds(nx, 1, 4)
        if chance(0.4):
            p["x_soft"] = np.where(rng.random(nx) < 0.2, INF, 10 ** rng.uniform(0, 4, nx))

    limits = p["constraints"] = []
    for _ in range(rng.integers(3)):
        m = rng.integers(1, 4)
        C, D = (perhaps_varying(rng.standard_normal((m, size)) / size**0.5) for size in (nx, nu))
        matrices = [dict(C=C), dict(D=D), dict(C=C, D=D)][rng.integers(3)]
        soft = 10 ** rng.uniform(0, 4) if chance(0.3) else None
        limits.append(Linear(**matrices, lower=-bounds(m, 0.5, 3), upper=bounds(m, 0.5, 3), soft=soft))
        if chance(0.15):
            limits.append(limits[-1])
    if chance(0.1):  # a terminal equality
        free = np.r_[np.full(N - 1, INF), 0][:, None]
        limits.append(Linear(C=rng.standard_normal((1, nx)), lower=-free, upper=free))
    x0 = rng.uniform(-1.5, 1.5, nx)
    for _ in range(rng.integers(1, 3) if cones else 0):
        name, size = ("inputs", nu) if nu > 1 and chance(0.6) else ("states", nx)
        listed = rng.permutation(size)[: rng.integers(2, size + 1)].tolist()
        if chance(0.5):
            radius = rng.uniform(0.3, 1) if name == "inputs" else rng.uniform(0.9, 1.5) * np.linalg.norm(x0[listed])
            limits.append(Ball(**{name: listed}, radius=perhaps_varying(radius), center=0.1 * rng.random(len(listed))))
        else:
            limits.append(Cone(**{name: listed}, slope=perhaps_varying(rng.uniform(0.3, 2))))
            if name == "states":
                x0[listed[:-1]] *= 0.2
                x0[listed[-1]] = 1
    return p, x0


def economic_problem(seed, *, cones=False, linear=False, longest=20):
    """As `random_problem`, with prices, outputs and stages. A `linear` one has no squares, and may be unbounded."""
    p, x0 = random_problem(seed, singular=seed % 5 == 0, longest=longest)
    rng = np.random.default_rng([seed, 1])
    N, (nx, nu) = p["horizon"], np.shape(p["B"])[-2:]

    def chance(p):
        return rng.random() < p

    def perhaps_varying(value, spread=0.2):
        return value * (1 + spread * rng.uniform(-1, 1, (N,) + (1,) * np.ndim(value))) if chance(0.25) else value

    def reading(m):
        C, D = (perhaps_varying(rng.standard_normal((m, size)) / size**0.5) for size in (nx, nu))
        stages = [None, None, [-1], np.flatnonzero(rng.random(N) < 0.5).tolist()][rng.integers(4)]
        return [dict(C=C), dict(D=D), dict(C=C, D=D)][rng.integers(3)] | dict(stages=stages)

    def penalty(*shape):
        price, soft = (perhaps_varying(10 ** rng.uniform(-1, top, shape)) for top in (1.5, 3))
        return (
            dict(price=price)
            if linear
            else [dict(price=price), dict(soft=soft), dict(price=price, soft=soft)][rng.integers(3)]
        )

    if linear:
        p |= dict(Q=np.zeros((nx, nx)), Qf=np.zeros((nx, nx)), R=np.zeros((nu, nu)), R_du=None, x_soft=None)
        p["constraints"] = [limit for limit in p["constraints"] if limit.soft is None]
    for name, size in (("q", nx), ("r", nu)):
        if chance(0.6):
            p[name] = perhaps_varying(rng.standard_normal(size) * 10 ** rng.uniform(-1, 0.5), 1.5)
    if chance(0.5):
        p["x_price"] = np.where(rng.random(nx) < 0.1, INF, 10 ** rng.uniform(-1, 2, nx))
    p["costs"] = [
        Output(**reading(m), weight=perhaps_varying(weight(rng, m)), target=perhaps_varying(rng.standard_normal(m)))
        for m in rng.integers(1, 4, 0 if linear else rng.integers(3))
    ]
    for m in rng.integers(1, 4, rng.integers(3)):
        width = rng.uniform(0, 1, m) * (rng.random(m) < 0.6)
        p["constraints"].append(Linear(**reading(m), lower=-width, upper=width, **penalty(m)))
    if chance(0.3):
        p["constraints"].append(Linear(D=np.eye(nu), lower=0.0, upper=0.0, price=10 ** rng.uniform(-1, 1)))
    for m in rng.integers(2, 5, rng.integers(1, 3) if cones else 0):
        gives, shift = penalty() if chance(0.7) else {}, 0.3 * rng.standard_normal(m)
        if chance(0.5):
            radius = rng.uniform(0, 1) * chance(0.8) if gives else rng.uniform(1, 3)
            p["constraints"].append(Ball(**reading(m), **gives, radius=perhaps_varying(radius), center=shift))
        else:
            shift[-1] += rng.uniform(-1, 1) if gives else 3
            slope = perhaps_varying(10 ** rng.uniform(-0.7, 0.7))
            p["constraints"].append(Cone(**reading(m), **gives, slope=slope, offset=shift))
    return p, x0


def random_changes(rng, A, B, N):
    """New values for a few keywords: one for all stages, one for each, or the default."""
    nx, nu = B.shape
    values = dict(
        A=A * rng.uniform(0.9, 1), B=B * rng.uniform(0.5, 2), c=0.02 * rng.standard_normal(nx),
        Q=weight(rng, nx), R=weight(rng, nu), R_du=weight(rng, nu), Qf=weight(rng, nx),
        x_ref=rng.standard_normal(nx), u_ref=0.2 * rng.standard_normal(nu), u_prev=0.1 * rng.standard_normal(nu),
        x_min=-rng.uniform(1, 3, nx), x_max=rng.uniform(1, 3, nx), x_soft=rng.uniform(1, 100, nx),
        u_min=-rng.uniform(0.2, 1, nu), u_max=rng.uniform(0.2, 1, nu),
        du_min=-rng.uniform(0.1, 1, nu), du_max=rng.uniform(0.1, 1, nu),
        constraints=[Linear(rng.standard_normal((2, nx)), upper=2.0), Ball(inputs=list(range(nu)))][: rng.integers(3)],
    )  # fmt: skip
    changes = {str(name): values[name] for name in rng.choice(list(values), rng.integers(1, 4), replace=False)}
    for name, value in changes.items():
        if name not in ("Qf", "u_prev", "constraints") and rng.random() < 0.25:
            changes[name] = np.array([value * rng.uniform(0.95, 1) for _ in range(N + rng.integers(2))])
            if name[0] not in "xQ":  # reference.py takes a spare row only for states
                changes[name] = changes[name][:N]
        elif name not in ("A", "B", "Q", "R", "constraints") and rng.random() < 0.2:
            changes[name] = None
    return changes
