"""Learns a quadrotor's weights from a pilot's inputs, and writes its firmware. Needs PyTorch and matplotlib."""

import matplotlib.pyplot as plt
import numpy as np
import torch
from matplotlib.figure import Figure

import tinympc
import tinympc.torch

GROUPS = ("position", "angles", "velocity", "turn rates")  # of three states each
PILOT = np.array([30, 4, 2, 0.3])  # the weights to be found
ROUNDS = 250


def quadrotor(weights: np.ndarray) -> tinympc.Solver:
    """A 0.5 kg one about hover, at 25 Hz. Its inputs are each motor's thrust beyond that."""
    A, B = np.zeros((12, 12)), np.zeros((12, 4))
    A[:6, 6:], A[6, 4], A[7, 3] = np.eye(6), 9.81, -9.81
    B[8:] = [[2, 2, 2, 2], [0, 48, 0, -48], [-48, 0, 48, 0], [3.6, -3.6, 3.6, -3.6]]
    return tinympc.Solver(*tinympc.discretize(A, B, 0.04), np.repeat(weights, 3), 1, horizon=15, u_min=-1.2, u_max=1)


def learn() -> tuple[np.ndarray, tinympc.Solver]:
    """Returns the loss and the weights in each round, and the solver that has learnt them."""
    states = np.random.default_rng(0).standard_normal((128, 12)) * np.repeat([0.4, 0.1, 0.4, 0.3], 3)
    shown = torch.tensor(quadrotor(PILOT).solve_batch(states).u0)
    solver, logarithms = quadrotor(np.ones(4)), torch.zeros(4, dtype=torch.float64, requires_grad=True)
    optimiser, history = torch.optim.Adam([logarithms], lr=0.1), []
    for _ in range(ROUNDS):
        _, u = tinympc.torch.solve(solver, states, shared={"Q": logarithms.exp().repeat_interleave(3)})
        loss = (u[:, 0] - shown).square().mean()
        history.append([loss.item(), *logarithms.exp().tolist()])
        optimiser.zero_grad()
        loss.backward()
        optimiser.step()
    solver.update(Q=np.repeat(history[-1][1:], 3))
    return np.array(history), solver


def draw(history: np.ndarray) -> Figure:
    figure, (loss, weights) = plt.subplots(2, sharex=True, figsize=(7, 6), layout="constrained")
    loss.semilogy(history[:, 0])
    loss.set(ylabel="mean squared error of the thrusts")
    weights.semilogy(history[:, 1:], label=GROUPS)
    weights.hlines(PILOT, 0, len(history), "grey", ":", label="the pilot's")
    weights.set(xlabel="round", ylabel="weight")
    weights.legend(ncols=3)
    return figure


if __name__ == "__main__":
    history, solver = learn()
    print(solver.generate_code("build/learnt"))
    draw(history)
    plt.show()
