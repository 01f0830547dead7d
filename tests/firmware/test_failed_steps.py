"""What firmware applies when a step fails or is cut short, and under far-apart weights. On an emulated Cortex-M4F."""

import numpy as np
import pytest

from board import INFEASIBLE, MAX_ITER, SOLVED, Firmware, Out
from problems import INF, quadrotor
from reference import Program
from tinympc import Cone, Controller, Solver, discretize

A, B = np.array([[1, 0.1], [0, 1]]), np.array([[0], [0.1]])
CART = dict(
    A=A, B=B, Q=np.diag([10.0, 1]), R=0.1 * np.eye(1), horizon=15, u_min=-2, u_max=2, x_ref=[4, 0], x_max=[2, INF]
)
METHODS = pytest.mark.parametrize("method", ["active-set", "admm"])


def steps(folder, solver, states, nu, **options):
    """(status, input, iterations) of each."""
    solver.generate_code(folder, **options)
    firmware = Firmware(folder)
    for x in states:
        firmware.call("controller_step", np.array(x, float), Out(nu))
        firmware.call("controller_get_iterations")
    results = firmware.run()
    return [(*step, iterations) for step, iterations in zip(results[::2], results[1::2], strict=True)]


@METHODS
def test_one_cart_brakes_and_the_other_carries_on(tmp_path, method):
    both = CART | {k: np.kron(np.eye(2), CART[k]) for k in "ABQR"} | dict(x_ref=[4, 0] * 2, x_max=[2, INF] * 2)
    sound = [1, 1.6]
    found = steps(tmp_path, Solver(**both, method=method), [[1.5, 3, *sound], [2.01, 0, *sound], sound * 2], 2)
    best = Program(CART, sound).solve().u[0, 0]
    assert [status for status, _, _ in found] == [INFEASIBLE, INFEASIBLE, SOLVED]
    np.testing.assert_allclose([u for _, u, _ in found], [[-2, best], [-1, best], [best, best]], atol=0.1)


@METHODS
def test_a_capped_step_keeps_an_input_cone(tmp_path, method):
    solver = Solver(np.eye(3), 0.1 * np.eye(3), 10, 0.1, 10, constraints=[Cone(inputs=[0, 1, 2], slope=0.3)], u_max=5,
                    method=method, max_iter=1)  # fmt: skip
    for status, u, iterations in steps(tmp_path, solver, [[3, -2, 1], [-4, 1, -2]], 3):
        assert (status, iterations) == (MAX_ITER, 1) and np.hypot(*u[:2]) <= 0.3 * u[2] + 1e-4 and u.max() <= 5


def test_the_cap_holds_on_a_warm_start_that_is_all_wrong(tmp_path):
    far = np.r_[3.0, -2, 1, np.zeros(9)]
    found = steps(tmp_path, Solver(**quadrotor(10), max_iter=2), [far] * 20 + [far / 3, -far], 4)
    assert max(iterations for _, _, iterations in found) == 2


def test_a_controller_brings_its_output_back(tmp_path):
    Controller(([[0.9]], [[0.1]], [[1.0]]), 10, u_min=-1, u_max=1, y_max=0.5, y_soft=INF).generate_code(tmp_path)
    firmware = Firmware(tmp_path)
    firmware.call("controller_step", np.array([3.0]), np.array([0.4]), Out(1))
    ((status, u),) = firmware.run()
    assert status == INFEASIBLE and u == pytest.approx(-1, abs=1e-3)


@pytest.mark.parametrize("runtime_model", [False, True])
def test_a_heavy_terminal_weight(tmp_path, runtime_model):
    solver = Solver(*discretize(np.eye(3, k=1), [0, 0, 1], dt=1), Q=1, R=0.1, Qf=1e6, horizon=10)
    ((status, u, _),) = steps(tmp_path, solver, [[0.3, 0, 0]], 1, runtime_model=runtime_model)
    assert status == SOLVED and u == pytest.approx(-0.1299, abs=1e-4)


@pytest.mark.parametrize("runtime_model", [False, True])
def test_an_infinite_horizon(tmp_path, runtime_model):
    solver = Solver(**CART | dict(x_ref=[1, 0.3], horizon=4), R_du=5, c=[0, 0.02], Qf="infinite")
    ((status, u, _),) = steps(tmp_path, solver, [[0.5, 0]], 1, runtime_model=runtime_model)
    assert status == SOLVED and u == pytest.approx(solver.solve([0.5, 0]).u0, abs=1e-3)
