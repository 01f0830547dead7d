"""The same problem in other units, and from another origin."""

from dataclasses import replace

import numpy as np

from reference import staged
from tinympc import Ball, Cone, Linear


class Units:
    """`problem` over x' = X x + origin and u' = U u, with the cost and each `Linear` row rescaled too."""

    def __init__(self, problem, seed, far_origin=False):
        rng, p = np.random.default_rng(seed), dict(problem)
        N, (nx, nu) = p["horizon"], np.shape(p["B"])[-2:]
        X, U = self.X, self.U = 10 ** rng.uniform(-6, 6, nx), 10 ** rng.uniform(-6, 6, nu)
        self.cost = 10 ** rng.uniform(-6, 6)
        round_limits = [limit for limit in p["constraints"] if not isinstance(limit, Linear)]
        for scale, name in ((X, "states"), (U, "inputs")):  # the entries of a norm share a unit
            listed = [i for limit in round_limits for i in getattr(limit, name) or ()]
            scale[listed] = scale[listed[:1]]
        self.origin = X * rng.uniform(-5e6, 5e6, nx) * far_origin
        self.origin[[i for limit in round_limits if isinstance(limit, Cone) for i in limit.states or ()]] = 0

        p["A"], p["B"] = X[:, None] * p["A"] / X, X[:, None] * p["B"] / U
        p["c"] = X * p.get("c", 0) + self.origin - p["A"] @ self.origin
        p.setdefault("x_ref", np.zeros(nx))
        for names, convert in (
            (("Q", "Qf"), lambda W: self.cost * W / np.outer(X, X)),
            (("R", "R_du"), lambda W: self.cost * W / np.outer(U, U)),
            (("x_ref", "x_min", "x_max"), self.x),
            (("u_ref", "u_prev", "u_min", "u_max", "du_min", "du_max"), self.u),
            (("x_soft",), lambda weight: self.cost * weight / X**2),
        ):
            p.update({name: convert(p[name]) for name in names if name in p})
        p["constraints"] = [self._limit(limit, N, rng) for limit in p["constraints"]]
        self.problem = p

    def _limit(self, limit, N, rng):
        if isinstance(limit, Cone):
            return limit
        if isinstance(limit, Ball):
            listed = limit.states or limit.inputs
            unit, origin = (self.X[listed[0]], self.origin[listed]) if limit.states else (self.U[listed[0]], 0)
            return replace(limit, radius=unit * limit.radius, center=unit * limit.center + origin)
        m = np.shape(limit.D if limit.C is None else limit.C)[-2]
        unit = 10 ** rng.uniform(-6, 6, m)
        C, D = (None if M is None else unit[:, None] * M / by for M, by in ((limit.C, self.X), (limit.D, self.U)))
        shift = 0 if C is None else C @ self.origin
        lower, upper = (None if b is None else unit * staged(b, N, m) + shift for b in (limit.lower, limit.upper))
        return Linear(C, D, lower, upper, limit.soft and self.cost * limit.soft / unit**2)

    def x(self, x):
        return self.X * x + self.origin

    def u(self, u):
        return self.U * u

    def back(self, solution):
        """A solution of the converted problem, in the first units."""
        x, u = (solution.x - self.origin) / self.X, solution.u / self.U
        return replace(solution, x=x, u=u, u0=u[0], cost=solution.cost / self.cost)
