"""Plants as keywords of `TinyMPC.setup`, each with a start from which its limits matter."""

import numpy as np

import tinympc
from problems import quadrotor, random_model


def cart(dt=0.1):
    A, B = tinympc.discretize([[0, 1], [0, 0]], [0, 1], dt)
    limits = dict(u_min=np.array([-2.0]), u_max=np.array([2.0]), x_max=np.array([1e17, 0.8]))
    return dict(A=A, B=B, Q=np.diag([10.0, 1]), R=np.array([[0.1]]), N=12, **limits), np.array([-2.0, 0.5])


def pendulum():
    A, B = tinympc.discretize([[0, 1, 0, 0], [0, 0, -2, 0], [0, 0, 0, 1], [0, 0, 24, 0]], [0, 1, 0, -2], 0.02)
    limits = dict(u_min=np.array([-1.0]), u_max=np.array([1.0]))
    return dict(A=A, B=B, Q=np.diag([8.0, 1, 20, 1]), R=np.array([[0.5]]), N=20, **limits), np.array([0.6, 0, 0.03, 0])


def drone():
    p = quadrotor(9)
    limits = dict(u_min=np.zeros(4), u_max=np.full(4, 2.2), x_min=p["x_min"], x_max=p["x_max"])
    return dict(A=p["A"], B=p["B"], Q=p["Q"], R=p["R"], N=10, fdyn=p["c"], **limits), np.r_[1.5, -1, 0.5, np.zeros(9)]


def drifting():
    """Its bounds differ at each stage, and its weights are not diagonal."""
    rng = np.random.default_rng(3)
    A, B = random_model(rng, 5, 2)
    limits = dict(u_min=-rng.uniform(0.1, 0.4, (2, 7)), u_max=rng.uniform(0.1, 0.4, (2, 7)))
    limits["x_max"] = np.vstack([np.full((4, 8), 1e17), np.linspace(3, 0.6, 8)])
    weights = dict(Q=np.diag([4.0, 1, 2, 3, 1]) + 0.5, R=np.array([[1, 0.3], [0.3, 2]]))
    return dict(A=A, B=B, N=8, fdyn=0.05 * rng.standard_normal((5, 1)), **weights, **limits), rng.standard_normal(5)


def made(setup, **changes):
    mpc = tinympc.TinyMPC()
    mpc.setup(**setup | changes)
    return mpc


def solved(mpc, x0):
    mpc.set_x0(x0)
    return mpc.solve()


def rocket():
    """Of 10 kg, with only 7% more thrust than weight."""
    A, B = tinympc.discretize(np.eye(6, k=3), np.eye(6, 3, k=-3) / 10, 0.05)
    setup = dict(A=A, B=B, Q=101 * np.eye(6), R=2 * np.eye(3), N=10, rho=1, fdyn=B @ [0, 0, -98.1])
    return setup | dict(u_min=np.full(3, -10.0), u_max=np.full(3, 105.0)), np.array([4, 2, 20, -3, 2, -4.5])
