"""What `TinyMPC` answers, against Clarabel, SciPy and finite differences."""

import numpy as np
import pytest
from scipy.linalg import solve_discrete_are

import tinympc
import tinympc.interface
from reference import Program
from setups import cart, drifting, drone, made, pendulum, rocket, solved
from tinympc import Cone, Linear

NONE = np.empty(0)


def assert_optimal(result, setup, x0, tol=1e-4, **more):
    """For the weights as written."""
    problem = {key: setup[key] for key in "ABQR"} | {"horizon": setup["N"] - 1, "c": np.ravel(setup.get("fdyn", 0.0))}
    for key in {"x_min", "x_max", "u_min", "u_max"} & set(setup):
        problem[key] = np.where(np.abs(setup[key]) < 1e17, setup[key], np.copysign(np.inf, setup[key])).T
    best = Program(problem | more, x0).solve()
    assert result["status"] == best.status == "solved"
    np.testing.assert_allclose(result["controls_all"], best.u, atol=tol)
    np.testing.assert_allclose(result["states_all"], best.x, atol=tol)
    np.testing.assert_array_equal(result["controls"], result["controls_all"][0])


def lander():
    A, B = tinympc.discretize(np.eye(8, k=4), np.eye(8, 4, k=-4), 0.2)
    return dict(A=A, B=B, Q=np.eye(8), R=0.1 * np.eye(4), N=9), np.array([2.0, -1, 1, 6, 1, 0, 0, -1])


@pytest.mark.parametrize("plant", [cart, pendulum, drone, drifting])
@pytest.mark.parametrize("rho", [0.1, 50])
def test_exact_is_the_optimum_of_the_weights_as_written(plant, rho):
    setup, x0 = plant()
    assert_optimal(solved(made(setup, rho=rho, exact=True), x0), setup, x0)


def test_exact_may_be_given_to_the_constructor():
    (setup, x0), mpc = drifting(), tinympc.interface.TinyMPC(exact=True)
    mpc.setup(**setup)
    assert_optimal(solved(mpc, x0), setup, x0)


@pytest.mark.parametrize("N", [2, 12])
def test_by_default_rho_is_in_the_weights(N):
    (setup, x0), rho, x_ref = cart(), 4, np.array([-1.9, 0.1])
    mpc = made(setup, rho=rho, N=N)
    mpc.set_x_ref(x_ref)
    Q, R, penalty = setup["Q"] + rho * np.eye(2), setup["R"] + rho, rho * np.eye(2)
    P = solve_discrete_are(setup["A"], setup["B"], Q + penalty, R + rho)
    stages = np.vstack([*[x_ref] * (N - 2), np.linalg.solve(P - penalty, P @ x_ref)])
    assert_optimal(solved(mpc, x0), setup | dict(Q=Q, R=R, N=N), x0, 1e-3, Qf=P - penalty, x_ref=stages)


FORMS = {
    "rows": np.ascontiguousarray,
    "columns": np.asfortranarray,
    "strided": lambda a: np.repeat(a, 2, axis=-1)[..., ::2],
    "integers": lambda a: a.astype(int),
    "swapped": lambda a: np.asfortranarray(a, ">f8"),
    "objects": lambda a: np.where(a == 0, None, a),
    "lists": np.ndarray.tolist,
}


@pytest.mark.parametrize("form", FORMS.values(), ids=FORMS)
@pytest.mark.parametrize("N", [5, 8, 9])  # with square references too
def test_each_reference_counts_on_the_next_solve(form, N):
    (setup, x0), rng = lander(), np.random.default_rng(0)
    setup["N"] = N
    mpc = made(setup, exact=True)
    for x_shape, u_shape in (((8, N), (4, N - 1)), ((8,), (4,)), ((8, 1), (4, 1))):
        x_ref, u_ref = (rng.integers(-2, 3, shape).astype(float) for shape in (x_shape, u_shape))
        mpc.set_x_ref(form(x_ref))
        mpc.set_u_ref(form(u_ref))
        assert_optimal(solved(mpc, x0), setup, x0, x_ref=x_ref.T, u_ref=u_ref.T)


def test_arguments_are_copied_and_results_are_new():
    (setup, x0), x_ref = cart(), np.ones((2, 12))
    mpc, state = made(setup, exact=True), x0.copy()
    mpc.set_x_ref(x_ref)
    mpc.set_x0(state)
    x_ref[0, -1] = state[0] = 7
    first = mpc.solve()
    mpc.set_x_ref(x_ref)
    assert_optimal(solved(mpc, x0), setup, x0, x_ref=x_ref.T)
    assert_optimal(first, setup, x0, x_ref=np.ones(2))


@pytest.mark.parametrize("absent", [None, [], NONE, np.array([None, None])])
def test_bounds_may_be_absent_or_scalars(absent):
    setup, x0 = cart()
    mpc = made(setup, exact=True)
    mpc.set_bound_constraints(absent, absent, -0.5, 0.5)
    assert_optimal(solved(mpc, x0), setup, x0, x_max=None, u_min=-0.5, u_max=0.5)


@pytest.mark.parametrize("length", [2, 3, 4])
def test_cones_of_any_dimension_hold_and_switch(length):
    setup, x0 = lander()
    start = 4 - length
    cones = dict(Acu=[start], qcu=[length], cu=[0.3], Acx=[start], qcx=[length], cx=[0.45])
    on_inputs, on_states = Cone(inputs=range(start, 4), slope=0.3), Cone(states=range(start, 4), slope=0.45)
    mpc = made(setup, exact=True, cone_constraints=cones)
    assert_optimal(solved(mpc, x0), setup, x0, constraints=[on_inputs, on_states])
    mpc.update_settings(en_input_soc=False)
    assert_optimal(mpc.solve(), setup, x0, constraints=[on_states])
    mpc.set_cone_constraints([start], [length], [0.3], [], [], [])
    assert_optimal(mpc.solve(), setup, x0, constraints=[on_inputs])
    assert (mpc.settings.en_input_soc, mpc.settings.en_state_soc) == (1, 0)


def test_half_spaces_hold_together_and_switch():
    setup, x0 = lander()
    C, D = np.array([[0, 0, 0, -1, 0, 0, 0, -1.0], [0, 0, 0, -1, 1, 0, 0, 0]]), np.array([[-1.0, -1, 0, 0]])
    on_states, on_inputs = Linear(C=C, upper=[-3, -4]), Linear(D=D, upper=[1])
    mpc = made(setup, exact=True)
    mpc.set_linear_constraints(C, [[-3, -4]], D, np.ones(1))
    assert_optimal(solved(mpc, x0), setup, x0, constraints=[on_states, on_inputs])
    mpc.settings.en_state_linear = 0
    assert_optimal(mpc.solve(), setup, x0, constraints=[on_inputs])
    mpc.update_settings(en_state_linear=True, en_input_linear=False)
    assert_optimal(mpc.solve(), setup, x0, constraints=[on_states])


def test_equalities_replace_the_inequalities():
    (setup, x0), C, D = lander(), np.eye(1, 8, k=5), np.array([[1.0, 0, -2, 0]])
    mpc = made(setup, exact=True)
    mpc.set_linear_constraints(np.empty((0, 8)), NONE, -np.eye(4), np.zeros(4))
    mpc.set_equality_constraints(C, [0.2], D, [0.5])
    equalities = [Linear(C=C, lower=0.2, upper=0.2), Linear(D=D, lower=0.5, upper=0.5)]
    assert_optimal(solved(mpc, x0), setup, x0, constraints=equalities)
    mpc.set_equality_constraints(C, [0.2])
    assert_optimal(mpc.solve(), setup, x0, constraints=equalities[:1])


def test_settings_are_kept_but_do_not_cut_a_step_short():
    setup, x0 = drone()
    mpc = made(setup, exact=True, max_iter=1, abs_pri_tol=5, adaptive_rho=True, adaptive_rho_max=20)
    mpc.settings.adaptive_rho_min = 2
    result, kept = solved(mpc, x0), mpc.settings
    assert_optimal(result, setup, x0)
    assert result["iterations"] > 1
    assert (kept.max_iter, kept.abs_pri_tol, kept.adaptive_rho, kept.adaptive_rho_min) == (1, 5, 1, 2)


@pytest.mark.parametrize("limit", ["bound", "half-space", "cone"])
def test_infeasible_steps_steer_back_inside_the_input_bounds(limit):
    setup, _ = cart()
    mpc = made(setup, x_max=setup["x_max"] if limit == "bound" else None)
    if limit == "half-space":
        mpc.set_linear_constraints([0, 1e-3], [0.8e-3], [], [])
    x, x_ref, back = np.array([0, 2.0]), np.array([50.0, 0]), -2
    if limit == "cone":  # |position| <= speed
        mpc.set_cone_constraints([], [], [], [0], [2], [1])
        x, x_ref, back = np.array([0, -1.1]), np.array([-5.0, 0]), 2
    mpc.set_x_ref(x_ref)  # which pulls the other way
    for _ in range(4):
        result = solved(mpc, x)
        assert result["status"] == "infeasible"
        assert result["controls"] == pytest.approx(back)
        assert np.abs(result["controls_all"]).max() <= 2
        x = result["states_all"][1]
    x = np.array([0, 0.5])
    assert solved(mpc, x)["status"] == "solved"


def test_inputs_keep_their_bounds_when_nothing_else_can():
    setup, x0 = cart()
    mpc = made(setup)
    mpc.set_linear_constraints([], [], [[1]], [-3])
    result = solved(mpc, x0)
    assert result["status"] == "infeasible"
    assert np.abs(result["controls_all"]).max() <= 2
    result = solved(made(setup), np.full(2, 1e308))
    assert result["status"] != "solved"
    assert np.abs(result["controls_all"]).max() <= 2


def test_a_mode_that_no_input_moves_is_accepted():
    mpc = made(dict(A=np.eye(2), B=np.array([[1.0], [0]]), Q=np.eye(2), R=np.eye(1), N=5))
    alone = made(dict(A=1, B=1, Q=1, R=1, N=5))
    assert solved(mpc, [1, 1])["controls"] == pytest.approx(solved(alone, [1])["controls"])
    with pytest.raises(ValueError, match="no derivative"):
        mpc.compute_sensitivity_autograd()


@pytest.mark.parametrize("verbose", [False, True])
def test_it_prints_only_if_verbose(verbose, capfd):
    mpc = made(cart()[0], verbose=verbose)
    mpc.solve()
    solved(mpc, [0, 5])
    out, err = capfd.readouterr()
    assert (len(out.splitlines()), "infeasible" in out, err) == (2 * verbose, verbose, "")


@pytest.mark.parametrize("plant", [pendulum, drone, drifting])
def test_cache_terms_and_their_derivatives(plant):
    setup, _ = plant()
    A, B, Q, R = (setup[key] for key in "ABQR")

    def terms(rho):
        R_rho = R + rho * np.eye(len(R))
        P = solve_discrete_are(A, B, Q + rho * np.eye(len(Q)), R_rho)
        K = np.linalg.solve(R_rho + B.T @ P @ B, B.T @ P @ A)
        return K, P, np.linalg.inv(R_rho + B.T @ P @ B), (A - B @ K).T

    mpc, slopes = made(setup, rho=2), [(up - down) / 2e-3 for up, down in zip(terms(2.001), terms(1.999), strict=True)]
    found = (*mpc.compute_cache_terms(), *mpc.compute_sensitivity_autograd())
    for array, expected in zip(found, (*terms(2), *slopes), strict=True):
        np.testing.assert_allclose(array, expected, rtol=0, atol=1e-5 * np.abs(expected).max())
    mpc.set_sensitivity_matrices(*found[4:])


def test_expand_ndarray():
    assert tinympc.TinyMPC().expand_ndarray(np.array([1, None]), 2, 3, 9).tolist() == [[1, 1, 1], [9, 9, 9]]


def test_a_rocket_that_the_published_package_lands_lands():
    """With the weights that box limits give, it brakes too late, and ends 3.8 m below the ground."""
    setup, start = rocket()
    mpc, x = made(setup), 1.1 * start
    mpc.set_u_ref([0, 0, 10])
    mpc.set_cone_constraints([0], [3], [0.25], [0], [3], [0.5])
    for k in range(90):
        mpc.set_x0(x)
        mpc.set_x_ref(np.outer(start, 1 - (k + np.arange(10)) / 99))
        x = setup["A"] @ x + setup["B"] @ mpc.solve()["controls"] + setup["fdyn"]
    assert abs(x[2]) < 0.2
