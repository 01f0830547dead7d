"""Small problems as dense matrices over the inputs, for NumPy to solve."""

import numpy as np
from scipy.linalg import block_diag

from problems import weight


def bounded_problem(nx, nu, N, *, varying=False, seed=0):
    """Well conditioned, with bounds on everything, so that a stage's rows are (u_k, x_{k+1})."""
    rng, lead = np.random.default_rng(seed), (N,) if varying else ()
    A, B = 0.7 * rng.standard_normal((*lead, nx, nx)) / nx**0.5, rng.standard_normal((*lead, nx, nu)) / nx**0.5
    Q, R = weight(rng, nx) + np.eye(nx), weight(rng, nu) + np.eye(nu)
    return dict(A=A, B=B, Q=Q, R=R, Qf=2 * Q, horizon=N, u_min=-0.3, u_max=0.2, x_min=-1.5, x_max=2.0)


def condense(problem):
    """(H, h, G, g): the cost is u'Hu / 2 + u'h x0, and the rows are G u + g x0."""
    N, (nx, nu) = problem["horizon"], problem["B"].shape[-2:]
    A, B = np.broadcast_to(problem["A"], (N, nx, nx)), np.broadcast_to(problem["B"], (N, nx, nu))
    x, rows = np.eye(nx, nx + N * nu), []
    for k in range(N):
        u = np.eye(nu, nx + N * nu, k=nx + k * nu)
        x = A[k] @ x + B[k] @ u
        rows += [u, x]
    g, G = np.split(np.vstack(rows), [nx], axis=1)
    W = block_diag(*[problem["R"], problem["Q"]] * (N - 1), problem["R"], problem["Qf"])
    return G.T @ W @ G, G.T @ W @ g, G, g
