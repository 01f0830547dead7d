"""Times a batch's plans and their gradients together: our layer for PyTorch, against DAQP with a KKT solve, and layers.

The loss is a fixed weighing of the plan's inputs. Its gradients are by the starts and by the diagonal of Q. Only input
bounds are used, since mpc.pytorch has no others. DAQP is no layer: its gradients are written out for this loss in
NumPy, so it pays nothing for PyTorch. Errors are from its results, and we must agree with those as every peer must.
Each peer runs at its loosest tolerance that keeps the error within 1e-3.
"""

import contextlib
import io
import timeit
import warnings
from collections.abc import Callable, Iterator
from functools import partial
from importlib.metadata import version
from importlib.util import find_spec
from typing import Any

import daqp
import numpy as np
from scipy.linalg.lapack import dposv

import cases
import tinympc
from replay import ACCURACY, in_turns, print_table, time_calls

COUNT = 128
Layer = Callable[[Any, Any], Any]  # the inputs (count, N, nu), from the starts and the diagonal of Q
BothWays = Callable[[], list[np.ndarray]]  # the inputs, and the two gradients


def problems() -> Iterator[tuple[str, dict[str, Any], np.ndarray]]:
    rng = np.random.default_rng(0)
    for case, spread in (
        (cases.cartpole(), [0.8, 0.3, 0.05, 0.2]),
        (cases.quadrotor(10), np.repeat([0.4, 0.1], [3, 9])),
    ):
        problem = {name: case.problem[name] for name in ("A", "B", "Q", "R", "horizon", "u_min", "u_max")}
        problem["Qf"] = tinympc.lqr(*(problem[name] for name in "ABQR"))[1]
        yield case.name, problem, rng.standard_normal((COUNT, len(spread))) * spread


def condensed(p: dict[str, Any]) -> tuple[np.ndarray, np.ndarray]:
    """The states x_1 to x_{N-1} as a matrix on (u, x0); and the rest of the cost, as [H, F] for u'Hu / 2 + u'F x0."""
    A, B, N, (nx, nu) = p["A"], p["B"], p["horizon"], p["B"].shape
    powers = [np.linalg.matrix_power(A, k) for k in range(N + 1)]
    S = np.array([np.hstack([*(powers[k - j] @ B * (j <= k) for j in range(N)), powers[k + 1]]) for k in range(N)])
    rest = S[-1, :, :-nx].T @ p["Qf"] @ S[-1] + np.pad(np.kron(np.eye(N), p["R"]), ((0, 0), (0, nx)))
    return S[:-1].reshape(-1, N * nu + nx), rest


def by_daqp(p: dict[str, Any], starts: np.ndarray, weighing: np.ndarray) -> BothWays:
    """The Hessian is factorised once for the batch. The adjoints need a solve as large as the active set, if any."""
    (S, rest), (N, nu) = condensed(p), weighing.shape[1:]
    n, g = N * nu, weighing.reshape(len(starts), -1)
    upper, lower = np.full(n, float(p["u_max"])), np.full(n, float(p["u_min"]))

    def both_ways() -> list[np.ndarray]:
        H, F = np.hsplit(rest + S[:, :n].T * np.tile(np.diag(p["Q"]), N - 1) @ S, [n])
        inverse, slopes, solver = np.linalg.inv(H), starts @ F.T, daqp.Model()
        solver.setup(H.copy(), slopes[0], np.empty((0, n)), upper, lower, np.zeros(n, np.intc))
        u, adjoint = -slopes @ inverse, -g @ inverse  # where no bound is in the way
        for i in np.flatnonzero(((u > upper) | (u < lower)).any(axis=1)):
            solver.update(f=slopes[i])
            u[i], _, _, info = solver.solve()
            active = info["lam"].nonzero()[0]
            rows = inverse[active]
            adjoint[i] -= dposv(rows[:, active], adjoint[i, active])[1] @ rows
        by_Q = ((adjoint @ S[:, :n].T) * (np.hstack([u, starts]) @ S.T)).reshape(-1, starts.shape[1]).sum(axis=0)
        return [u.reshape(weighing.shape), adjoint @ F, by_Q]

    return both_ways


def ours(p: dict[str, Any], tol: float) -> Layer:
    import tinympc.torch

    solver = tinympc.Solver(**p)
    return lambda x0s, Q: tinympc.torch.solve(solver, x0s, shared=dict(Q=Q))[1]


def proxsuite(p: dict[str, Any], tol: float) -> Layer:
    import torch
    from proxsuite.torch.qplayer import QPFunction

    (S, rest), N = map(torch.tensor, condensed(p)), p["horizon"]
    n, layer = len(rest), QPFunction(eps=tol, eps_backward=tol)
    none, unit = torch.empty(0, dtype=S.dtype), torch.eye(n, dtype=S.dtype)
    bounds = [torch.full((n,), p[name], dtype=S.dtype) for name in ("u_min", "u_max")]

    def solve(x0s: Any, Q: Any) -> Any:
        cost = rest + S[:, :n].T * Q.repeat(N - 1) @ S
        return layer(cost[:, :n], x0s @ cost[:, n:].T, none, none, unit, *bounds)[0].reshape(len(x0s), N, -1)

    return solve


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
    program = cp.Problem(cp.Minimize(sum(map(cp.sum_squares, squares))), limits)
    layer = CvxpyLayer(program, [x0, root], [u], solver="DIFFCP")  # its default gave wrong gradients by x0
    tolerances = dict.fromkeys(("tol_gap_abs", "tol_gap_rel", "tol_feas"), tol)
    return lambda x0s, Q: layer(x0s, Q.sqrt(), solver_args=dict(solve_method="Clarabel", mode="dense", **tolerances))[0]


LAYERS = {"proxsuite": proxsuite, "mpc": mpc_pytorch, "cvxpylayers": cvxpylayers}  # by package


def loosest(
    make: Callable[..., Layer], p: dict[str, Any], starts: np.ndarray, weighing: np.ndarray, truth: list[np.ndarray]
) -> tuple[BothWays, float]:
    """With its error, as a share of each result's norm. It has the tightest tolerance if none is enough."""
    import torch

    def both_ways(layer: Layer) -> list[np.ndarray]:
        x0s, Q = (torch.tensor(value, requires_grad=True) for value in (starts, np.diag(p["Q"])))
        u = layer(x0s, Q)
        (u * torch.tensor(weighing)).sum().backward()
        return [part.detach().numpy() for part in (u, x0s.grad, Q.grad)]

    for tol in (1e-2, 1e-4, 1e-6, 1e-8, 1e-10):
        call = partial(both_ways, make(p, tol))
        error = max(np.linalg.norm(a - b) / np.linalg.norm(b) for a, b in zip(call(), truth, strict=True))
        if error <= ACCURACY:
            break
    return call, error


def compare(layers: list[str]) -> Iterator[list[object]]:
    for name, p, starts in problems():
        weighing = np.random.default_rng(1).standard_normal((COUNT, p["horizon"], p["B"].shape[1]))
        limited = np.mean([bool(active) for active in tinympc.Solver(**p).solve_batch(starts).active])
        exact = by_daqp(p, starts, weighing)
        with warnings.catch_warnings(), contextlib.redirect_stdout(io.StringIO()):
            warnings.simplefilter("ignore")
            own, *others = (loosest(make, p, starts, weighing, exact()) for make in (ours, *map(LAYERS.get, layers)))
            runs = [partial(time_calls, partial(list, [lambda call=call: len(call())])) for call in (own[0], exact)]
            times = [took.item() / 1e3 for took, _ in in_turns(runs, 20)]
            times += [1e3 * min(timeit.repeat(call, number=1, repeat=2)) for call, _ in others]
        errors = [own[1], 0, *(error for _, error in others)]
        cells = [f"{took:,.1f}" + f" ({error:.0e})" * bool(error) for took, error in zip(times, errors, strict=True)]
        accurate = [took for took, error in zip(times[2:], errors[2:], strict=True) if error <= ACCURACY]
        leads = f"{times[1] / times[0]:.2f}", f"{min(accurate) / times[0]:.0f}" if accurate else ""
        yield [name, f"{limited:.0%}", *cells, *leads]


def main() -> None:
    if missing := [name for name in ("torch", *LAYERS) if not find_spec(name)]:
        print(f"Not found: {', '.join(missing)}. pip install torch proxsuite cvxpylayers; pip install --no-deps mpc\n")
    if "torch" not in missing:
        layers = [name for name in LAYERS if name not in missing]
        print("Milliseconds (error), with", ", ".join(f"{name} {version(name)}" for name in ("torch", *layers)), "\n")
        heads = ["Case", "With active limits", "tinympc", "DAQP and a KKT solve", *layers]
        print_table([*heads, "Lead over DAQP", "Lead over the fastest accurate layer"], compare(layers))
