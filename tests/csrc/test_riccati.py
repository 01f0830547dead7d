"""The factorisation and its sweeps against dense solves."""

import numpy as np
import pytest

import tinympc
from condensed import bounded_problem, condense
from core import Workspace
from problems import quadrotor

rng = np.random.default_rng(1)


def assert_responds(core, problem, penalty=None):
    """The backward pass and the rollout minimise the cost under a force on the rows."""
    s, (H, _, G, _) = Workspace(core, problem), condense(problem)
    force = rng.standard_normal((s.N, s.rows))
    if penalty is not None:
        s.row_array("rho")[:] = penalty
        core.factorise_penalised(s, s.place("rho"), s.place("adapted"))
        H = H + G.T @ (penalty.reshape(-1, 1) * G)
    factor = s.place("gains" if penalty is None else "adapted")
    core.move_by_lambda(s, factor, core.padded(force))
    u = -np.linalg.solve(H, G.T @ force.ravel())
    core.assert_close(s.moved_inputs().ravel(), u)
    core.assert_close(s.row_array("y").ravel(), G @ u)


@pytest.mark.parametrize("nu", range(1, 6))
def test_sweeps_at_every_specialised_size_and_beyond(core, nu):
    for nx in [*range(1, 16), 33]:
        assert_responds(core, bounded_problem(nx, nu, 6, varying=nx % 2))


def test_sweeps_where_the_gain_has_settled(core):
    assert_responds(core, bounded_problem(3, 2, 60))


def test_penalised_factorisation(core):
    assert_responds(core, bounded_problem(5, 2, 7, varying=True), rng.random((7, 7)) * (rng.random((7, 7)) < 0.5))


def test_policy(core):
    p = bounded_problem(5, 3, 4, varying=True)
    K, P = np.zeros((4, 3, 5), core.real), np.zeros((5, 5, 5), core.real)
    core.policy(Workspace(core, p), K, P)
    expected = p["Qf"]
    for k in reversed(range(4)):
        A, B = p["A"][k], p["B"][k]
        gain = np.linalg.solve(p["R"] + B.T @ expected @ B, B.T @ expected @ A)
        expected = p["Q"] + A.T @ expected @ (A - B @ gain)
        core.assert_close(K[k], gain)
        core.assert_close(P[k], expected)


def test_the_row_scale_is_the_root_of_the_diagonal_of_s(core):
    problem = bounded_problem(5, 2, 9, varying=True)
    s, (H, _, G, _) = Workspace(core, problem), condense(problem)
    core.assert_close(s.row_array("row_scale").ravel() ** 2, np.diag(G @ np.linalg.solve(H, G.T)))


def test_the_row_scale_stays_true_over_a_long_horizon(core):
    p = quadrotor(600)
    A, B = p["A"], p["B"]
    K, P = tinympc.lqr(A, B, p["Q"], p["R"])
    noise, Sigma = np.linalg.inv(p["R"] + B.T @ P @ B), np.zeros((12, 12))
    for _ in range(600):
        Sigma = (A - B @ K) @ Sigma @ (A - B @ K).T + B @ noise @ B.T
    s = Workspace(core, p)
    core.assert_close(
        s.row_array("row_scale")[-1] ** 2, np.r_[np.diag(K @ Sigma @ K.T + noise), np.diag(Sigma)[3:5]], 1e5
    )


def test_inverse_factor_as_rows_come_and_go(core):
    problem = dict(bounded_problem(2, 3, 12), x_soft=4.0)
    s, (H, _, G, _) = Workspace(core, problem), condense(problem)
    S = G @ np.linalg.solve(H, G.T) + np.diag(np.tile([0, 0, 0, 0.25, 0.25], 12))
    working = []
    for row in rng.permutation(60)[:30].tolist():
        core.harness_add_working_row(s, row // 5 * core.pad(5) + row % 5)
        working.append(row)
        if len(working) > 2 and rng.random() < 0.35:
            place = int(rng.integers(len(working)))
            core.harness_drop_working_row(s, place)
            del working[place]
        b, out = rng.standard_normal(len(working)), np.zeros(48, core.real)
        s.array("coupling", len(b) + 1)[:] = np.r_[b, 1]
        core.harness_solve_working_set(s, out)
        core.assert_close(out[: len(working)], np.linalg.solve(S[np.ix_(working, working)], b))
