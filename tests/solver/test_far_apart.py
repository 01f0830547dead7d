"""Weights that lie many decades apart, against answers that are known exactly."""

import importlib
from fractions import Fraction
from pathlib import Path

import numpy as np
import pytest

from tinympc import Solver, discretize

A, B = discretize(np.eye(3, k=1), [0, 0, 1], dt=1)
HEAVY_END = dict(A=A, B=B, Q=1e-9 * np.diag([1e4, 1, 1e-4]), R=1e-9 * np.eye(1), Qf=1e6 * np.eye(3), horizon=10)
HEAVY_IN_SINGLE = dict(HEAVY_END, Q=np.eye(3), R=0.1 * np.eye(1))


def exact_inputs(problem, x0):
    """The Riccati recursion of a plant with one input, in fractions."""
    A, B, Q, R, P, x = (np.vectorize(Fraction)(v) for v in (*(problem[k] for k in ("A", "B", "Q", "R", "Qf")), x0))
    gains, inputs = [], []
    for _ in range(problem["horizon"]):
        gains.append(B.T @ P @ A / (R + B.T @ P @ B))
        P = Q + A.T @ P @ (A - B @ gains[-1])
    for K in reversed(gains):
        inputs.append(-K @ x)
        x = A @ x + B @ inputs[-1]
    return np.array(inputs, float)


def test_a_heavy_terminal_weight(method):
    plan = Solver(**HEAVY_END, x_ref=[0.3, 0, 0], method=method).solve(np.zeros(3))
    assert plan.status == "solved" and plan.u0[0] == pytest.approx(0.479, abs=5e-4)
    np.testing.assert_allclose(plan.u, exact_inputs(HEAVY_END, [-0.3, 0, 0]), atol=1e-7)


def test_a_heavy_terminal_weight_in_single_precision(method):
    plan = Solver(**HEAVY_IN_SINGLE, method=method, dtype=np.float32).solve([0.3, 0, 0])
    assert plan.status == "solved" and plan.u0[0] == pytest.approx(-0.1299, abs=1e-4)
    np.testing.assert_allclose(plan.u, exact_inputs(HEAVY_IN_SINGLE, [0.3, 0, 0]), atol=1e-4)


@pytest.mark.parametrize("dtype, right_up_to", [(np.float64, 20), (np.float32, 8)])
def test_past_all_precision_a_solve_declines(dtype, right_up_to):
    declined = []
    for decades in range(0, 60 if dtype is np.float64 else 24, 2):
        problem = dict(HEAVY_IN_SINGLE, Qf=10.0**decades * np.eye(3))
        plan = Solver(**problem, dtype=dtype).solve([0.3, 0, 0])
        if plan.status == "solved":
            np.testing.assert_allclose(plan.u, exact_inputs(problem, [0.3, 0, 0]), atol=2e-3)
        else:
            declined.append(decades)
    assert min(declined) > right_up_to


ONCE_FALSE = (2801, 5013, 8229, 11619, 12227, 31079, 31767, 35457, 22352, 7858, 21154, 27324, 28152, 38555, 39260)
ONCE_FALSE += (11049, 31483, 7894, 16738, 21086, 27758, 39034)


@pytest.mark.slow
def test_a_slice_of_the_soak(monkeypatch):
    monkeypatch.syspath_prepend(Path(__file__).parents[2] / "benchmarks")
    tally = importlib.import_module("soak").soak([*range(400), 643, 679, 1464, 2151, 4478, 4711, *ONCE_FALSE])

    def count(outcome):
        return sum(number for key, number in tally.items() if key[2] == outcome)

    assert count("False") == 0
    assert count("Right") >= 0.998 * tally.total()
