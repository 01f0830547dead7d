"""What people may type, and what they are told when it is wrong."""

import pickle

import numpy as np
import pytest
import scipy.sparse

from problems import CART, INF
from reference import assert_optimal
from tinympc import Ball, Cone, Linear, SolveError, Solver

SPELLINGS = [
    dict(A=[[1, 0.2], [0, 1]], B=[0.02, 0.2], Q=(3, 0.5), R=0.2, u_min=[-1.5]),
    dict(A=np.asfortranarray(CART["A"]), B=scipy.sparse.csr_matrix(CART["B"]), horizon=np.int64(8)),
    dict(A=CART["A"].astype(">f8"), Q=[CART["Q"]] * 9, u_max=np.full(8, 1.5), x_ref=[[0], [0]]),
    dict(x_min=-INF, x_max=[1e20, INF], constraints=Linear(C=[1, 0], upper=100)),
]

MISTAKES = [
    (dict(A=np.ones((2, 3))), r"A has shape \(2, 3\); expected a square"),
    (dict(A=[[1, np.nan], [0, 1]]), r"A\[0, 1\] is nan"),
    (dict(A=[[1, 0], [0]]), "A is .* rows of equal length"),
    (dict(A=CART["A"] * 1j), "A is .* real numbers"),
    (dict(A=np.tile(CART["A"], (5, 1, 1))), r"A has shape \(5, 2, 2\).* give \(8, 2, 2\)"),
    (dict(A=scipy.sparse.identity(10**6)), "A has shape .* 2 GiB"),
    (dict(x_ref=np.broadcast_to(0.0, (10**12, 2))), "x_ref has shape .* 2 GiB"),
    (dict(B=np.ones((3, 1))), r"B has shape \(3, 1\); expected \(2, nu\)"),
    (dict(Q=[1, -1]), "Q is not positive semidefinite: it has the eigenvalue -1"),
    (dict(Q=[1e9, -1e-3]), "Q is not positive semidefinite"),
    (dict(Q=[[1, 0.5], [0, 1]]), "Q is not symmetric"),
    (dict(Q=None), "Q is None"),
    (dict(R="1"), "R is '1'; expected real numbers"),
    (dict(Qf=np.eye(3)), r"Qf has shape \(3, 3\)"),
    (dict(x_ref=np.zeros(3)), r"x_ref has shape \(3,\); expected \(2,\)"),
    (dict(x_ref=[INF, 0]), r"x_ref\[0\] is inf"),
    (dict(x_max=[1, None]), "x_max is .* np.inf for no limit"),
    (dict(x_soft=-1), "x_soft has the weight -1"),
    (dict(u_min=2), r"u_min\[0\] is 2 and u_max\[0\] is 1.5"),
    (dict(du_max=np.nan), "du_max is nan"),
    (dict(u_prev=[1, 2]), "u_prev has shape"),
    (dict(constraints=[{"C": [1, 0]}]), r"constraints\[0\] is .* expected a tinympc.Linear"),
    (dict(constraints=[Linear(upper=1)]), r"constraints\[0\] has neither C nor D"),
    (dict(constraints=[Linear([1, 0, 0], upper=1)]), r"constraints\[0\].C has shape"),
    (dict(constraints=[Linear([1, 0], lower=2, upper=1)]), r"constraints\[0\].lower\[0\] is 2"),
    (dict(constraints=[Cone(states=[0, 2])]), r"constraints\[0\].states is .* from 0 to 1"),
    (dict(constraints=[Cone(states=[0, 1], slope=0)]), r"constraints\[0\].slope is 0"),
    (dict(constraints=[Ball(states=[0], inputs=[0])]), "states or inputs, and not both"),
    (dict(constraints=[Ball(states=[0], radius=-1)]), r"constraints\[0\].radius is -1"),
    (dict(A=np.diag([1.0, 2]), B=np.array([[1.0], [0]])), r"\(A, B\).* no stabilising solution.* Qf"),
    (dict(A=1e200 * CART["A"], Qf=1), "overflows"),
]

WRONG_SETTINGS = [
    (dict(horizon=0), "horizon is 0"),
    (dict(horizon=8.0), "horizon is 8.0; expected an integer"),
    (dict(horizon=10**30), "horizon .* 2 GiB"),
    (dict(horizon=10**6, x_min=-1, constraints=[Linear(np.ones((300, 2)), upper=1)]), "horizon .* 2 GiB"),
    (dict(method="ADMM"), "method is 'ADMM'; expected"),
    (dict(dtype=int), "dtype is int"),
    (dict(tol=-1), "tol is -1"),
    (dict(max_iter=0), "max_iter is 0"),
    (dict(rho=0), "rho is 0"),
]


@pytest.mark.parametrize("spelling", SPELLINGS)
def test_spellings_of_one_problem(spelling):
    assert_optimal(Solver(**CART | spelling).solve([2, 0]), CART, [2, 0])


@pytest.mark.parametrize(
    "x0",
    [[2, 0], (2.0, 0), np.array([[2], [0]]), np.float32([2, 0]), np.arange(4.0)[2::-2], np.array([2, 0], ">f8")],
)
def test_spellings_of_one_state(x0):
    solver = Solver(**dict(CART, u_min=-9))
    assert solver.step(x0) == solver.solve(x0).u0 == solver.step(np.array([2.0, 0]))


@pytest.mark.parametrize(("changes", "message"), MISTAKES + WRONG_SETTINGS)
def test_a_mistake_is_named(changes, message):
    with pytest.raises((ValueError, TypeError), match=message):
        Solver(**CART | changes)


@pytest.mark.parametrize("changes", [changes for changes, _ in MISTAKES])
def test_a_refused_update_changes_nothing(changes, method):
    solver = Solver(**CART, method=method)
    solver.solve([2, 0])
    with pytest.raises((ValueError, TypeError)):
        solver.update(**{"u_ref": np.ones(1), "c": np.ones(2)} | changes)
    assert_optimal(solver.solve([2, 0]), CART, [2, 0])


@pytest.mark.parametrize(
    ("changes", "message"),
    [(dict(xref=[1, 0]), "did you mean x_ref"), (dict(horizon=9), "cannot change horizon; make a new Solver")],
)
def test_keywords_that_update_lacks(changes, message):
    with pytest.raises(TypeError, match=message):
        Solver(**CART).update(**changes)


@pytest.mark.parametrize("call", ["step", "solve", "solve_batch"])
@pytest.mark.parametrize("x0", [[np.nan, 0], np.array([INF, 0]), [1, 2, 3], [], None, "00", np.zeros((2, 2, 2))])
def test_a_bad_state_is_named(call, x0):
    solver = Solver(**CART)
    with pytest.raises((ValueError, TypeError), match="x0"):
        getattr(solver, call)(x0)
    assert_optimal(solver.solve([2, 0]), CART, [2, 0])


@pytest.mark.parametrize("size", [1e-300, 1e-150, 1e150, 1e300])
@pytest.mark.parametrize("name", ["A", "B", "Q", "R", "x_ref", "c", "x_soft", "du_max"])
def test_absurd_magnitudes_never_give_an_unsafe_input(name, size, method):
    problem = dict(CART, x_ref=np.ones(2), c=np.ones(2), x_max=3.0, x_soft=1.0, du_max=1.0)
    try:
        solution = Solver(**problem | {name: size * problem[name]}, method=method).solve([2, 0])
    except ValueError as refusal:
        assert "Qf" in str(refusal)
    else:
        assert np.abs(solution.u).max() <= 1.5
        assert solution.status != "solved" or np.isfinite(solution.x).all()


def test_a_solver_that_was_never_initialised_does_not_crash():
    with pytest.raises(RuntimeError, match="never initialised"):
        Solver.__new__(Solver).step([0, 0])


def test_a_solve_error_crosses_processes():
    with pytest.raises(SolveError) as failure:
        Solver(**CART, x_max=[0, INF]).step([5, 0])
    assert pickle.loads(pickle.dumps(failure.value)).solution.status == "infeasible"
