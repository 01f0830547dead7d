"""Plants for the tests of `Controller`, and its problem written out afresh for Clarabel."""

import clarabel
import control
import numpy as np
import scipy.optimize
import scipy.sparse as sp

s = control.tf("s")
LAG = 2 / ((5 * s + 1) * (s + 1))
# Two tanks side by side, with a pump each and a leak between them. The third input is an inflow.
TANKS = control.ss([[-0.5, 0.2], [0.2, -0.3]], [[1, 0.1, 0.5], [0.2, 0.8, -0.3]], [[1, 0], [0.3, 1]], 0)
PUMPED = TANKS[:, :2]


def pulse_responses(system, steps, delay):
    """(steps, ny, ports) of a discrete system with whole dead times, each channel on its own."""
    A, B, C, D = control.ssdata(system)
    pulses = np.array([D, *(C @ np.linalg.matrix_power(A, k) @ B for k in range(steps - 1))])
    late = np.arange(steps)[:, None, None] - np.broadcast_to(delay, D.shape)
    return np.where(late < 0, 0, np.take_along_axis(pulses, late.clip(0), axis=0))


def steady_input(gain, wanted, Qy, R, u_ref, lower, upper):
    """Inside the bounds, it holds y best and is then nearest to u_ref."""
    rows = np.vstack([np.sqrt(Qy)[:, None] * gain, 1e-5 * np.diag(np.sqrt(R))])
    goals = np.r_[np.sqrt(Qy) * wanted, 1e-5 * np.sqrt(R) * u_ref]
    return scipy.optimize.lsq_linear(rows, goals, (lower, upper), "bvls", tol=1e-15).x


def best_plan(system, past, N, y_ref, *, Qy, R_du, R=0, delay=0, control_horizon=None, d=None, tail=90, **more):
    """The optimal inputs and outputs of a discrete, stable system, which was at zero until its inputs were `past`.

    The endless horizon is `tail` more steps, in all but the first `unpriced` of which a price stands for the input
    bounds. `d` is the system's last input, with a row for each step from now, and the only one that D may pass on.
    """
    (ny, ports), T, now = system.D.shape, N + tail, len(past)
    nu = ports - (d is not None)
    R_du, R, Qy = np.ones(nu) * R_du, np.ones(nu) * R, np.ones(ny) * Qy

    def held(rows, count, size):
        rows = np.atleast_2d(rows).astype(float)
        return np.broadcast_to(rows[np.minimum(np.arange(count), len(rows) - 1)], (count, size))

    y_ref, d = held(y_ref, T, ny), np.zeros((T + 1, 0)) if d is None else held(d, T + 1, 1)
    pulses, known = pulse_responses(system, now + T + 1, delay), np.vstack([past, np.pad(d, ((0, 0), (nu, 0)))])
    free = np.ravel([np.einsum("kij,kj->i", pulses[: t + 1], known[t::-1]) for t in range(now + 1, now + T + 1)])
    first = pulses[1 : T + 1, :, :nu].reshape(T * ny, nu)
    G = np.hstack([np.pad(first, ((k * ny, 0), (0, 0)))[: T * ny] for k in range(T)])
    gain = np.reshape(system.dcgain(), (ny, ports))
    wanted, gain = y_ref - d[:-1] @ gain[:, nu:].T, gain[:, :nu]
    bounds = held(more.get("u_min", -np.inf), N, nu), held(more.get("u_max", np.inf), N, nu)
    steady = [steady_input(gain, wanted[k], Qy, R, more.get("u_ref", 0), *(b[k] for b in bounds)) for k in range(N)]
    later = gain.T @ (Qy * (wanted[-1] - gain @ steady[-1])) * (np.arange(tail)[:, None] >= more.get("unpriced", 0))
    prices = np.vstack([held(more.get("r", 0), N, nu), later]).ravel()
    change, last = np.eye(T * nu) - np.eye(T * nu, k=-nu), np.pad(past[-1, :nu], (0, (T - 1) * nu))
    squares = [(G, Qy, y_ref.ravel() - free), (np.eye(T * nu), R, held(steady, T, nu).ravel()), (change, R_du, last)]
    P = sum(M.T * np.tile(w, T) @ M for M, w, _ in squares)
    q = prices - sum(M.T @ (np.tile(w, T) * goal) for M, w, goal in squares)

    starts = np.cumsum([0, *(control_horizon or [1] * N)[:-1]])
    still = np.flatnonzero(np.repeat(~np.isin(np.arange(N), starts), nu))
    rows, bounds = [np.pad(change[still], ((0, 0), (0, N * ny)))], [np.zeros(len(still))]
    for name, M, offset, size in (("u", np.eye(T * nu), 0 * last, nu), ("du", change, -last, nu), ("y", G, free, ny)):
        slack = np.eye(N * size, N * ny) * (name == "y")
        for side, sign in (("max", 1), ("min", -1)):
            bound = sign * (held(more.get(f"{name}_{side}", sign * np.inf), N, size).ravel() - offset[: N * size])
            rows.append(sign * np.hstack([M[: N * size], slack])[np.isfinite(bound)])
            bounds.append(bound[np.isfinite(bound)])
    P, b = sp.block_diag([sp.csc_matrix(P), more.get("y_soft", 1) * np.eye(N * ny)]), np.concatenate(bounds)
    settings = clarabel.DefaultSettings()
    settings.verbose, settings.tol_gap_abs, settings.tol_gap_rel = False, 1e-12, 1e-12
    kinds = [clarabel.ZeroConeT(len(still)), clarabel.NonnegativeConeT(len(b) - len(still))]
    arguments = (sp.triu(P, format="csc"), np.pad(q, (0, N * ny)), sp.csc_matrix(np.vstack(rows)), b, kinds, settings)
    result = clarabel.DefaultSolver(*arguments).solve()
    assert "Solved" in str(result.status)
    u = np.array(result.x[: T * nu])
    return u.reshape(T, nu)[:N], (G @ u + free).reshape(T, ny)[:N]


def lags(gains, times):
    """A gain and a lag from each input to each output."""
    return control.tf(np.array(gains, float)[..., None].tolist(), np.dstack([times, np.ones_like(times)]).tolist())
