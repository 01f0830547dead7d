"""The forms that the QP solvers take, and what they say about the rest."""

import numpy as np
import pytest
import scipy.sparse as sp

import tinympc
from tinympc import qp

P, Q, A, B = np.array([[2.0, 1], [1, 2]]), np.array([-4.0, -4]), np.array([[1.0, 1], [0, 1]]), np.array([1, 0.25])
SOLVERS = {
    "solve": lambda P, q, A, b: qp.solve(P, q, A, None, b),
    "solve_equality": qp.solve_equality,
    "solve_small": qp.solve_small,
}


@pytest.fixture(params=SOLVERS)
def solve(request):
    return SOLVERS[request.param]


def with_duplicates(M):
    """Each entry in two halves, unsorted, and zeros stored."""
    height, width = M.shape
    rows = np.tile(np.arange(height)[::-1], 2 * width)
    return sp.csc_matrix((np.vstack([M[::-1], M[::-1]]).T.ravel() / 2, rows, 2 * height * np.arange(width + 1)))


FORMS = [np.ndarray.tolist, np.asfortranarray, np.float32, sp.csc_matrix, sp.csr_array, sp.coo_matrix, sp.lil_matrix]


@pytest.mark.parametrize("form", [np.array, *FORMS, with_duplicates, lambda M: sp.csc_array(M, dtype=int)])
@pytest.mark.parametrize("part", [np.array, np.triu, lambda P: P + np.eye(2, k=-1) * 1e-12])
def test_forms_of_matrices(solve, form, part):
    np.testing.assert_allclose(solve(form(part(P)), Q, form(A), B).x, [0.75, 0.25])


def test_arguments_are_left_alone(solve):
    given = with_duplicates(P), Q.copy(), sp.csc_matrix(1e3 * A), 1e3 * B
    solve(*given)
    np.testing.assert_array_equal(given[0].data, with_duplicates(P).data)
    np.testing.assert_array_equal(given[2].toarray(), 1e3 * A)
    np.testing.assert_array_equal([given[1], given[3]], [Q, 1e3 * B])


@pytest.mark.parametrize("none", [None, [], np.empty((0, 2)), sp.csc_matrix((0, 2))])
def test_no_rows(solve, none):
    solution = solve(P, Q, none, [])
    np.testing.assert_allclose(solution.x, [4 / 3, 4 / 3])
    assert solution.y.shape == (0,)
    assert solution.status == tinympc.Status.SOLVED


@pytest.mark.parametrize(
    "change, message",
    [
        (dict(P=np.ones((2, 3))), r"P has shape \(2, 3\); expected a square"),
        (dict(P=np.array([[2.0, 1], [-1, 2]])), r"not symmetric: \[0, 1\] is 1 but \[1, 0\] is -1"),
        (dict(P=np.tril(P)), "not symmetric"),
        (dict(P=np.array([[1.0, 2], [2, 1]])), "P is not positive"),
        (dict(P=np.diag([1e6, -1])), "P is not positive"),
        (dict(P=-1e-9 * P), "P is not positive"),
        (dict(P=P * [1, np.nan]), r"P\[0, 1\] is nan"),
        (dict(P=sp.csr_matrix(P * [1, np.inf])), r"P\[0, 1\] is inf"),
        (dict(q=np.zeros(3)), r"q has shape \(3,\); expected \(2,\)"),
        (dict(q=np.array([0, np.inf])), r"q\[1\] is inf"),
        (dict(A=np.ones((2, 3))), r"A has shape \(2, 3\); expected \(m, 2\)"),
        (dict(A=sp.identity(3)), r"A has shape \(3, 3\)"),
        (dict(A=A * np.nan), r"A\[0, 0\] is nan"),
        (dict(b=np.zeros(3)), r"(b|upper) has shape \(3,\); expected \(2,\)"),
        (dict(b=np.array([0, np.nan])), r"(b|upper)\[1\] is nan"),
        (dict(b=np.array([0, -np.inf])), r"(b|upper)\[1\] is -inf"),
    ],
)
def test_bad_values(solve, change, message):
    with pytest.raises(ValueError, match=message):
        solve(**dict(P=P, q=Q, A=A, b=B) | change)


@pytest.mark.parametrize("matrix", ["P", 1j * P, sp.csc_matrix(1j * P)])
def test_bad_types(solve, matrix):
    with pytest.raises(TypeError, match=r"P .*expected real numbers"):
        solve(matrix, Q, A, B)


@pytest.mark.parametrize("setting", [dict(tol=0), dict(tol=1), dict(max_iter=0), dict(time_limit=-1)])
def test_bad_settings(setting):
    with pytest.raises(ValueError, match=next(iter(setting))):
        qp.solve(P, Q, A, None, B, **setting)


@pytest.mark.parametrize("n", [20, 200])
def test_rounding_in_P_is_accepted_and_more_is_not(n):
    turn = np.linalg.qr(np.random.default_rng(0).standard_normal((n, n)))[0]
    rest = np.linspace(1, 10, n - 1)
    assert qp.solve(turn * np.r_[-1e-5, rest] @ turn.T, 1, np.eye(n), -1, 1).status == "solved"
    with pytest.raises(ValueError, match="not convex"):
        qp.solve(turn * np.r_[-1e-2, rest] @ turn.T, 1, np.eye(n), -1, 1)


def test_an_infinite_time_limit_is_none():
    assert qp.solve(P, Q, A, None, B, time_limit=np.inf).status == "solved"


def test_huge_bounds_are_no_limit():
    assert qp.solve(0, 1, [1], -1e30, 1e20).status == "unbounded"


def test_solve_small_names_the_solver_for_what_it_cannot_take():
    for matrix in (np.ones((2, 2)), np.eye(101)):
        with pytest.raises(ValueError, match=r"use qp\.solve"):
            qp.solve_small(matrix, np.zeros(len(matrix)), None, [])
