"""The problem that `Solver` states, written out as one conic program for Clarabel.

Nothing here calls the code under test. A problem is a dict of `Solver`'s keywords, with full-sized weights.
"""

from itertools import pairwise
from types import SimpleNamespace
from typing import NamedTuple

import clarabel
import numpy as np
import scipy.sparse as sp
from scipy.linalg import solve_discrete_are

from tinympc import Ball, Linear

ENDINGS = {"Solved": "solved", "PrimalInfeasible": "infeasible", "DualInfeasible": "unbounded"}


def staged(value, N, *shape, default=0.0):
    value = np.asarray(default if value is None else value, float)
    return np.broadcast_to(value[-N:] if value.ndim > len(shape) else value, (N, *shape))


def diagonal(blocks):
    N, height, width = blocks.shape
    matrix = sp.bsr_matrix((np.array(blocks), np.arange(N), np.arange(N + 1)), shape=(N * height, N * width))
    return matrix.tocsr()


def held(owner, N):
    """A mask of the stages of a limit or of a cost."""
    return np.ones(N, bool) if owner.stages is None else np.isin(np.arange(N), np.mod(owner.stages, N))


def matrices(owner, N, nx, nu):
    """C and D at each stage, and whether they read x_1..x_N."""
    C = owner.C if getattr(owner, "states", None) is None else np.eye(nx)[list(owner.states)]
    D = owner.D if getattr(owner, "inputs", None) is None else np.eye(nu)[list(owner.inputs)]
    m = np.shape(D if C is None else C)[-2]
    return staged(C, N, m, nx), staged(D, N, m, nu), D is None


def charge(soft, price, distance):
    soft, price = (np.where(np.isfinite(cost), cost, 0) for cost in (soft, price))
    return np.sum(price * distance + soft * distance**2 / 2)


class Round(NamedTuple):
    """v = V z + offset lies in a cone of slope `size`, or in a ball of that radius."""

    V: np.ndarray
    offset: np.ndarray
    is_ball: bool
    size: float
    soft: float
    price: float

    @property
    def gives(self):
        return min(self.soft, self.price) < np.inf

    def breach(self, z):
        v = self.V @ z + self.offset
        return np.linalg.norm(v) - self.size if self.is_ball else np.linalg.norm(v[:-1]) - self.size * v[-1]

    def distance(self, z):
        if self.is_ball:
            return max(self.breach(z), 0)
        v = self.V @ z + self.offset
        beyond = np.arctan2(np.linalg.norm(v[:-1]), v[-1]) - np.arctan(self.size)  # an angle
        return np.linalg.norm(v) * np.sin(np.clip(beyond, 0, np.pi / 2))


class Program:
    """Over z = (x_0..x_N, u_0..u_{N-1}): prices, sums of squares, dynamics E z = e, bounded rows and cones."""

    def __init__(self, problem, x0):
        get = problem.get
        N, (nx, nu) = problem["horizon"], np.shape(problem["B"])[-2:]
        self.N, self.nx, self.nu = N, nx, nu
        A, B = staged(get("A"), N, nx, nx), staged(get("B"), N, nx, nu)
        Q, R = staged(get("Q"), N, nx, nx).copy(), staged(get("R"), N, nu, nu)
        Q[-1] = solve_discrete_are(A[-1], B[-1], Q[-1], R[-1]) if get("Qf") is None else get("Qf")

        z = sp.identity((N + 1) * nx + N * nu, format="csr")
        now, X, U = z[: N * nx], z[nx : (N + 1) * nx], z[(N + 1) * nx :]
        dU = (sp.identity(N * nu) - sp.eye(N * nu, k=-nu)) @ U
        u_prev = np.r_[staged(get("u_prev"), 1, nu)[0], np.zeros((N - 1) * nu)]
        self.E = sp.vstack([z[:nx], X - diagonal(A) @ now - diagonal(B) @ U])
        self.e = np.r_[x0, staged(get("c"), N, nx).ravel()]
        self.squares = [
            (X, diagonal(Q), staged(get("x_ref"), N, nx).ravel()),
            (U, diagonal(R), staged(get("u_ref"), N, nu).ravel()),
            (dU, diagonal(staged(get("R_du"), N, nu, nu)), u_prev),
        ]
        self.prices = X.T @ staged(get("q"), N, nx).ravel() + U.T @ staged(get("r"), N, nu).ravel()

        def values(owner):
            C, D, ahead = matrices(owner, N, nx, nu)
            return diagonal(C) @ (X if ahead else now) + diagonal(D) @ U, C.shape[1]

        for cost in get("costs") or ():
            M, m = values(cost)
            W = staged(cost.weight * np.eye(m) if np.ndim(cost.weight) < 2 else cost.weight, N, m, m)
            self.squares.append((M, diagonal(W * held(cost, N)[:, None, None]), staged(cost.target, N, m).ravel()))

        always = np.ones(N, bool)
        rows = [
            (X, get("x_min"), get("x_max"), get("x_soft"), get("x_price"), 0, always),
            (U, get("u_min"), get("u_max"), None, None, 0, always),
            (dU, get("du_min"), get("du_max"), None, None, u_prev, always),
        ]
        self.cones = []
        for limit in get("constraints", ()):
            if isinstance(limit, Linear):
                rows.append((values(limit)[0], limit.lower, limit.upper, limit.soft, limit.price, 0, held(limit, N)))
            else:
                self._add_cones(limit, *values(limit))

        def gather(position, default, shifted):
            parts = [staged(r[position], N, r[0].shape[0] // N, default=default).ravel() + shifted * r[5] for r in rows]
            return np.concatenate(parts)

        lower, upper, soft, price = (
            gather(1, -np.inf, 1),
            gather(2, np.inf, 1),
            gather(3, np.inf, 0),
            gather(4, np.inf, 0),
        )
        kept = (np.isfinite(lower) | np.isfinite(upper)) & np.concatenate(
            [r[6].repeat(r[0].shape[0] // N) for r in rows]
        )
        self.G = sp.vstack([r[0] for r in rows], format="csr")[kept]
        self.lower, self.upper, self.soft, self.price = lower[kept], upper[kept], soft[kept], price[kept]

    def _add_cones(self, limit, V, m):
        is_ball = isinstance(limit, Ball)
        offset = -staged(limit.center, self.N, m) if is_ball else staged(limit.offset, self.N, m)
        numbers = (limit.radius if is_ball else limit.slope, limit.soft, limit.price)
        size, soft, price = (np.broadcast_to(np.ravel(np.inf if n is None else n), self.N) for n in numbers)
        V = V.toarray().reshape(self.N, m, -1)  # slices of a sparse matrix are slow
        for k in np.flatnonzero(held(limit, self.N)):
            self.cones.append(Round(V[k], offset[k], is_ball, size[k], soft[k], price[k]))

    def judge(self, x, u):
        """A plan's cost, and its largest breach of the dynamics or of a hard limit."""
        z = np.r_[x.ravel(), u.ravel()]
        y, hard = self.G @ z, np.isinf(np.minimum(self.soft, self.price))
        distance = np.abs(y - np.clip(y, self.lower, self.upper))
        cost = self.prices @ z + sum((M @ z - r) @ (W @ (M @ z - r)) for M, W, r in self.squares) / 2
        cost += charge(self.soft, self.price, distance)
        cost += sum(charge(cone.soft, cone.price, cone.distance(z)) for cone in self.cones if cone.gives)
        cones = [cone.breach(z) for cone in self.cones if not cone.gives]
        return cost, max([0, *np.abs(self.E @ z - self.e), *distance[hard], *cones])

    def conic_form(self):
        """Clarabel's arguments. After z come the breaches of the rows and of the cones, and then their sizes."""
        gives = np.isfinite(np.minimum(self.soft, self.price))
        loose = [cone for cone in self.cones if cone.gives]
        lengths = [1] * gives.sum() + [len(cone.offset) for cone in loose]
        soft = np.r_[self.soft[gives], [cone.soft for cone in loose]]
        price = np.r_[self.price[gives], [cone.price for cone in loose]]
        priced, n = np.flatnonzero(np.isfinite(price)), len(self.prices)
        starts = n + np.cumsum([0, *lengths])
        width = starts[-1] + len(priced)
        pick = sp.identity(width, format="csr")
        z, breaches = pick[:n], [np.eye(end - start, width, start) for start, end in pairwise(starts)]

        weights = np.r_[np.zeros(n), np.where(np.isfinite(soft), soft, 0).repeat(lengths), np.zeros(len(priced))]
        P = z.T @ sum(M.T @ W @ M for M, W, _ in self.squares) @ z + sp.diags(weights)
        q = z.T @ (self.prices - sum(M.T @ (W @ r) for M, W, r in self.squares))
        q[starts[-1] :] = price[priced]

        G = self.G @ z + sp.identity(len(gives), format="csc")[:, np.flatnonzero(gives)] @ pick[n : n + gives.sum()]
        G, equal = sp.csr_matrix(G), self.lower == self.upper
        above, below = np.isfinite(self.upper) & ~equal, np.isfinite(self.lower) & ~equal
        cones = [
            (np.vstack([np.eye(1, width, starts[-1] + i), breaches[j]]), np.zeros(lengths[j] + 1))
            for i, j in enumerate(priced)
        ]
        of_cones = iter(breaches[gives.sum() :])
        for cone in self.cones:
            V, k = np.pad(cone.V, ((0, 0), (0, width - n))) + (next(of_cones) if cone.gives else 0), cone.offset
            axis = (0 * V[0], cone.size) if cone.is_ball else (cone.size * V[-1], cone.size * k[-1])
            head = slice(None if cone.is_ball else -1)
            cones.append((np.vstack([axis[0], V[head]]), np.r_[axis[1], k[head]]))

        in_cones = sp.csr_matrix(np.vstack([np.zeros((0, width)), *(K for K, _ in cones)]))
        A = sp.vstack([self.E @ z, G[equal], G[above], -G[below], -in_cones]).tocsc()
        b = np.concatenate([self.e, self.upper[equal], self.upper[above], -self.lower[below], *[k for _, k in cones]])
        kinds = [clarabel.ZeroConeT(len(self.e) + equal.sum()), clarabel.NonnegativeConeT(above.sum() + below.sum())]
        return (
            sp.triu(sp.csc_matrix(P), format="csc"),
            q,
            A,
            b,
            kinds + [clarabel.SecondOrderConeT(len(k)) for _, k in cones],
        )

    def solve(self):
        """status is "solved", "infeasible", "unbounded" or, where Clarabel cannot tell, "unknown"."""
        form, settings = self.conic_form(), clarabel.DefaultSettings()
        settings.verbose = False
        for gap in (1e-12, 1e-9):
            settings.tol_gap_abs = settings.tol_gap_rel = gap
            settings.tol_feas = max(gap, 1e-10)
            result = clarabel.DefaultSolver(*form, settings).solve()
            status = next((word for ending, word in ENDINGS.items() if ending in str(result.status)), "unknown")
            if status != "unknown":
                break
        x, u, _ = np.split(np.array(result.x), np.cumsum([(self.N + 1) * self.nx, self.N * self.nu]))
        return SimpleNamespace(status=status, x=x.reshape(-1, self.nx), u=u.reshape(-1, self.nu))


def assert_optimal(solution, problem, x0, *, unique=True, tol=1e-4):
    """The solution is Clarabel's: in status, in cost, in feasibility and, if there is only one, in its inputs."""
    program = Program(problem, x0)
    best = program.solve()
    assert best.status != "unknown"
    assert solution.status == best.status
    if best.status != "solved":
        return
    cost, breach = program.judge(solution.x, solution.u)
    size = 1 + max(np.abs(best.x).max(), np.abs(best.u).max())
    assert breach <= tol / 10 * size
    np.testing.assert_allclose(cost, program.judge(best.x, best.u)[0], rtol=tol, atol=tol / 100)
    np.testing.assert_allclose(solution.cost, cost, rtol=tol / 10, atol=1e-8)  # ADMM's differs by its duality gap
    np.testing.assert_array_equal(solution.u0, solution.u[0])
    if unique:
        np.testing.assert_allclose(solution.u, best.u, atol=10 * tol * (1 + np.abs(best.u).max()))
