"""Projections, the dual update and residuals against NumPy."""

import numpy as np
import pytest

from condensed import bounded_problem, condense
from core import Workspace
from tinympc import Ball, Cone

RHO, SOFT, RADIUS = 2.0, 6.0, 1.2


def project(v):
    """One stage: three hard rows, three soft ones, a cone and a ball."""
    hard, soft, head, (axis,), point, _ = np.split(v, [3, 6, 8, 9, 11])
    r = np.linalg.norm(head)
    cone = v[6:9] if r <= axis else np.zeros(3) if r <= -axis else (r + axis) / 2 * np.r_[head / r, 1]
    softly = (RHO * soft + SOFT * np.clip(soft, -1.5, 2)) / (RHO + SOFT)
    return np.r_[np.clip(hard, -0.3, 0.2), softly, cone, point * min(1, RADIUS / np.linalg.norm(point)), RADIUS]


@pytest.fixture
def projected(core):
    """A workspace whose rows are at the points v, after their projection."""
    limits = [Cone(inputs=[0, 1, 2]), Ball(states=[0, 1], radius=RADIUS)]
    s = Workspace(core, dict(bounded_problem(3, 3, 60), x_soft=SOFT, constraints=limits))
    assert s.solve(np.full(3, 0.8))[0] == "solved"
    assert s.row_array("lambda").any()
    s.row_array("rho")[:] = RHO
    origin = s.row_array("y_free").astype(float)
    v = np.c_[1.5 * np.random.default_rng(2).standard_normal((60, 11)), np.full(60, RADIUS)]
    s.row_array("v")[:] = v - origin
    core.harness_project(s)
    return s, v, s.row_array("z") + origin, s.place("curvature"), s.place("normal")


def test_projection(core, projected):
    s, v, z, _, _ = projected
    core.assert_close(s.row_array("split.multiplier"), RHO * (v - z))
    core.assert_close(z, [project(stage) for stage in v])


def test_derivative_of_the_projection_by_finite_differences(core, projected):
    s, v, _, curvature, normal = projected
    dv, out = np.c_[np.random.default_rng(3).standard_normal((60, 11)), np.zeros(60)], core.padded(0 * v)
    core.bend(s, curvature, normal, core.padded(dv), out)
    dz = np.array([project(a + 1e-6 * b) - project(a - 1e-6 * b) for a, b in zip(v, dv, strict=True)]) / 2e-6
    np.testing.assert_allclose(out[:, :12], RHO * (dv - dz), atol=1e-4)


@pytest.mark.parametrize("iterations", [1, 2, 9])
def test_admm_iterates_are_the_textbook_ones(core, iterations):
    problem, x0 = bounded_problem(3, 2, 6), np.array([3.0, -2, 4])
    s = Workspace(core, problem, method="admm", tol=0, max_iter=iterations, rho=RHO)
    assert s.solve(x0)[0] == "max_iter"

    H, h, G, g = condense(problem)
    lower, upper = np.tile([-0.3, -0.3, -1.5, -1.5, -1.5], 6), np.tile([0.2, 0.2, 2, 2, 2], 6)
    relaxed, scaled_dual = g @ x0 - G @ np.linalg.solve(H, h @ x0), 0
    for _ in range(iterations):
        z = np.clip(relaxed + scaled_dual, lower, upper)
        scaled_dual = scaled_dual + relaxed - z
        y = g @ x0 - G @ np.linalg.solve(H + RHO * G.T @ G, h @ x0 + RHO * G.T @ (g @ x0 - z + scaled_dual))
        relaxed = 1.6 * y - 0.6 * z
    core.assert_close((s.row_array("y_free") + s.row_array("y")).ravel(), y)
    core.assert_close(s.row_array("lambda").ravel(), RHO * scaled_dual)


def test_residual_against_the_tolerance(core):
    s = Workspace(core, bounded_problem(3, 2, 6))
    s.solve([3, -2, 4])
    a, b = np.random.default_rng(4).standard_normal((2, 6, 5))
    expected = (np.abs(a - b) / s.tolerances()).max()
    core.assert_close(core.excess(s, core.padded(a), core.padded(b)), expected)


def test_a_tolerance_is_a_share_of_the_room_between_the_bounds_at_most(core):
    s = Workspace(core, bounded_problem(3, 2, 6))
    s.solve([3, -2, 4])
    core.set_tolerance(s, core.real(0.01))
    share = s.tolerances() / [0.5, 0.5, 3.5, 3.5, 3.5]
    assert share.min() > 1e-4
    assert share.max() < 0.0101
