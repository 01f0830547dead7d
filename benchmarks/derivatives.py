"""Times a batch's plans and their gradients together, in PyTorch, against mpc.pytorch and cvxpylayers.

The loss is a fixed weighing of the plan's inputs. Its gradients are by the starts and by the diagonal of Q. Only input
bounds are used, since mpc.pytorch has no others. Errors are from the condensed problem, solved by DAQP, whose
gradients come from its optimality conditions. Each peer runs at its loosest tolerance that keeps both within 1e-3.
"""

import contextlib
import io
import timeit
import warnings
from collections.abc import Callable, Iterator
from importlib.metadata import version
from importlib.util import find_spec
from typing import Any

import daqp
import numpy as np

import cases
import tinympc
from replay import print_table

COUNT, ACCURACY = 128, 1e-3
Layer = Callable[[Any, Any], Any]  # the inputs (count, N, nu), from the starts and the diagonal of Q


def problems() -> Iterator[tuple[str, dict[str, Any], np.ndarray]]:
    rng = np.random.default_rng(0)
    for case, spread in (
        (cases.cartpole(), [0.8, 0.3, 0.05, 0.2]),
        (cases.quadrotor(10), np.repeat([0.4, 0.1], [3, 9])),
    ):
        problem = {name: case.problem[name] for name in ("A", "B", "Q", "R", "horizon", "u_min", "u_max")}
        problem["Qf"] = tinympc.lqr(*(problem[name] for name in "ABQR"))[1]
        yield case.name, problem, rng.standard_normal((COUNT, len(spread))) * spread


def exactly(p: dict[str, Any], starts: np.ndarray, weighing: np.ndarray) -> list[np.ndarray]:
    """The inputs, and the two gradients."""
    A, B, N, (nx, nu) = p["A"], p["B"], p["horizon"], p["B"].shape
    powers = np.array([np.linalg.matrix_power(A, k) for k in range(N + 1)])
    S = np.array([np.hstack([powers[k - j] @ B * (j <= k) for j in range(N)]) for k in range(N)])
    W = np.array([p["Q"]] * (N - 1) + [p["Qf"]])
    H = np.einsum("kai,kab,kbj->ij", S, W, S) + np.kron(np.eye(N), p["R"])
    by_start, bounds = np.einsum("kai,kab,kbj->ij", S, W, powers[1:]), np.ones(N * nu)
    plans, by_x0, by_Q = [], [], np.zeros(nx)
    for x0, g in zip(starts, weighing.reshape(COUNT, -1), strict=True):
        u, _, _, info = daqp.solve(H, by_start @ x0, np.empty((0, N * nu)), p["u_max"] * bounds, p["u_min"] * bounds)
        free, hat = info["lam"] == 0, np.zeros(N * nu)
        hat[free] = -np.linalg.solve(H[np.ix_(free, free)], g[free])
        by_Q += ((S @ hat) * (S @ u + powers[1:] @ x0))[:-1].sum(axis=0)
        plans.append(u.reshape(N, nu)), by_x0.append(hat @ by_start)
    return [np.array(plans), np.array(by_x0), by_Q]


def ours(p: dict[str, Any], tol: float) -> Layer:
    import tinympc.torch

    solver = tinympc.Solver(**p)
    return lambda x0s, Q: tinympc.torch.solve(solver, x0s, shared=dict(Q=Q))[1]


def mpc_pytorch(p: dict[str, Any], tol: float) -> Layer:
    import torch
    from mpc import mpc

    N, (nx, nu), R = p["horizon"], p["B"].shape, torch.tensor(p["R"])
    F = torch.tensor(np.hstack([p["A"], p["B"]])).repeat(N, COUNT, 1, 1)
    options = dict(lqr_iter=50, eps=tol, exit_unconverged=False, detach_unconverged=False, verbose=-1)
    layer = mpc.MPC(nx, nu, N + 1, u_lower=p["u_min"], u_upper=p["u_max"], **options)

    def solve(x0s: Any, Q: Any) -> Any:
        C = torch.stack([torch.block_diag(Q.diag(), R)] * N + [torch.block_diag(torch.tensor(p["Qf"]), R)])
        cost = mpc.QuadCost(C[:, None].repeat(1, COUNT, 1, 1), torch.zeros(N + 1, COUNT, nx + nu, dtype=C.dtype))
        return layer(x0s, cost, mpc.LinDx(F))[1][:N].transpose(0, 1)

    return solve


def cvxpylayers(p: dict[str, Any], tol: float) -> Layer:
    import cvxpy as cp
    from cvxpylayers.torch import CvxpyLayer

    N, (nx, nu) = p["horizon"], p["B"].shape
    x, u, x0, root = cp.Variable((N + 1, nx)), cp.Variable((N, nu)), cp.Parameter(nx), cp.Parameter(nx)
    squares = [x[1:N] @ cp.diag(root), x[N] @ np.linalg.cholesky(p["Qf"]), u @ np.linalg.cholesky(p["R"])]
    limits = [x[0] == x0, x[1:] == x[:-1] @ p["A"].T + u @ p["B"].T, u >= p["u_min"], u <= p["u_max"]]
    layer = CvxpyLayer(cp.Problem(cp.Minimize(sum(map(cp.sum_squares, squares))), limits), [x0, root], [u])
    tolerances = dict.fromkeys(("tol_gap_abs", "tol_gap_rel", "tol_feas"), tol)
    return lambda x0s, Q: layer(x0s, Q.sqrt(), solver_args=dict(solve_method="Clarabel", mode="dense", **tolerances))[0]


def measure(
    make: Callable[..., Layer], p: dict[str, Any], starts: np.ndarray, weighing: np.ndarray
) -> tuple[float, float]:
    """Seconds, and the error as a share of each result's norm; at the tightest tolerance, if none is enough."""
    import torch

    def both_ways(layer: Layer) -> list[np.ndarray]:
        x0s, Q = (torch.tensor(value, requires_grad=True) for value in (starts, np.diag(p["Q"])))
        u = layer(x0s, Q)
        (u * torch.tensor(weighing)).sum().backward()
        return [part.detach().numpy() for part in (u, x0s.grad, Q.grad)]

    truth = exactly(p, starts, weighing)
    with warnings.catch_warnings(), contextlib.redirect_stdout(io.StringIO()):
        warnings.simplefilter("ignore")
        for tol in (1e-2, 1e-4, 1e-6, 1e-8, 1e-10):
            layer = make(p, tol)
            error = max(np.linalg.norm(a - b) / np.linalg.norm(b) for a, b in zip(both_ways(layer), truth, strict=True))
            if error <= ACCURACY:
                break
        return min(timeit.repeat(lambda: both_ways(layer), number=1, repeat=20 if make is ours else 3)), error


def compare() -> Iterator[list[object]]:
    for name, p, starts in problems():
        weighing = np.random.default_rng(1).standard_normal((COUNT, p["horizon"], p["B"].shape[1]))
        limited = np.mean([bool(active) for active in tinympc.Solver(**p).solve_batch(starts).active])
        own, *peers = results = [measure(make, p, starts, weighing) for make in (ours, mpc_pytorch, cvxpylayers)]
        cells = [f"{1e3 * seconds:,.1f} ({error:.0e})" for seconds, error in results]
        yield [name, f"{limited:.0%}", *cells, f"{min(seconds for seconds, _ in peers) / own[0]:.0f}"]


def main() -> None:
    if missing := [name for name in ("torch", "mpc", "cvxpylayers") if not find_spec(name)]:
        print(f"This needs {', '.join(missing)}; pip install torch cvxpylayers; pip install --no-deps mpc")
        return
    print(", ".join(f"{name} {version(name)}" for name in ("torch", "mpc", "cvxpylayers")), "\n")
    print_table(["Case", "With active limits", "tinympc", "mpc.pytorch", "cvxpylayers", "Lead"], compare())
