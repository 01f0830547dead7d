"""Gradients, gains, and batches with data for each member, against differences of plans that other tests check."""

import pickle

import numpy as np
import pytest

from problems import CART, INF, economic_problem, quadrotor, random_problem
from reference import Program
from tinympc import Ball, Cone, Linear, Output, SolveError, Solver, lqr
from tinympc._problem.parts import as_keywords, parts_of

pytestmark = pytest.mark.filterwarnings("ignore:With this R_du")


def moved(problem, name, value):
    whole = dict(constraints=(), costs=()) | problem
    return problem | as_keywords(whole, {name: value})


def direction_for(name, value, rng):
    """It keeps a weight semidefinite, and a zero or an infinity as it is."""
    if name.split(".")[-1] in ("Q", "R", "Qf", "R_du", "weight") and value.ndim > 1:
        mix = rng.standard_normal(value.shape)
        return (half := mix @ value) + half.swapaxes(-1, -2)
    return np.where(np.isfinite(value), value, 0) * rng.standard_normal(value.shape)


def check_gradients(problem, x0, rng, plan=None, h=1e-6):
    """Returns how many arrays it checked, and at how many the two one-sided differences disagree, or have no plan."""

    def ours(problem, x0):
        solution = Solver(**problem, tol=1e-11).solve(x0)
        return solution if solution.status == "solved" else None

    plan = plan or ours
    if (centre := plan(problem, x0)) is None:
        return 0, 0
    dx, du = rng.standard_normal(centre.x.shape), rng.standard_normal(centre.u.shape)
    found, parts, kinks = Solver(**problem).gradients(x0, dx, du), parts_of(problem) | {"x0": x0}, 0
    assert found.keys() == parts.keys()
    for name, given in parts.items():
        value = np.asarray(given, float)
        assert found[name].shape == value.shape and np.isfinite(found[name]).all(), name
        step, sides = direction_for(name, value, rng), []
        for sign in (h, -h):
            try:
                other = (
                    plan(problem, value + sign * step)
                    if name == "x0"
                    else plan(moved(problem, name, value + sign * step), x0)
                )
            except ValueError:  # the bounds of an equality have crossed
                other = None
            sides.append(
                np.nan
                if other is None
                else (np.sum(dx * (other.x - centre.x)) + np.sum(du * (other.u - centre.u))) / sign
            )
        if sides[0] != pytest.approx(sides[1], rel=1e-2, abs=1e-2):
            kinks += 1
            continue
        assert np.sum(found[name] * step) == pytest.approx(np.mean(sides), rel=1e-2, abs=1e-2), name
    return len(parts), kinks


FAMILIES = {
    "tracking": lambda seed: random_problem(seed, longest=8),
    "cones": lambda seed: random_problem(seed, cones=True, longest=8),
    "prices": lambda seed: economic_problem(5 * (seed // 4) + seed % 4 + 1, longest=6),
    "priced cones": lambda seed: economic_problem(5 * (seed // 4) + seed % 4 + 1, cones=True, longest=6),
}


@pytest.mark.parametrize("terminal", [{}, {"Qf": None}, {"Qf": "infinite"}], ids=str)
@pytest.mark.parametrize("family", FAMILIES)
def test_gradients_are_the_plans_slopes(family, terminal):
    counts = []
    for seed in (*range(16), 69):
        problem, x0 = FAMILIES[family](seed)
        try:
            Solver(**problem | terminal)
        except ValueError:  # it has no Riccati solution
            continue
        counts.append(check_gradients(problem | terminal, x0, np.random.default_rng(seed)))
    checked, kinks = np.sum(counts, axis=0)
    assert checked > 100 and kinks < 0.05 * checked


def test_they_are_clarabels_slopes_too():
    limits = [
        Ball(inputs=[0], radius=1.2),
        Linear([[1, 1]], lower=-0.5, soft=4, price=0.1),
        Cone(states=[1, 0], offset=[0, 3], slope=0.4),
    ]
    problem = CART | dict(
        Qf=np.eye(2), r=np.array([0.1]), constraints=limits, costs=[Output([[1, -1]], [[1]], [[2]], [0.3])]
    )
    checked, kinks = check_gradients(
        problem, np.array([-2.0, 0]), np.random.default_rng(0), lambda *given: Program(*given).solve(), 1e-3
    )
    assert checked == 20 and kinks < 3


def test_a_linear_program_has_them_at_a_vertex():
    problem = dict(A=1.0, B=[0.9, -1.1], Q=0.0, R=0.0, horizon=4, x_min=0.2, x_max=2.0, u_min=0.0, u_max=1.5)
    checked, kinks = check_gradients(
        problem | dict(r=np.c_[[1, 3, 2, 5], [-0.9, -2.7, -1.7, -4.5]]), np.array([0.5]), np.random.default_rng(0)
    )
    assert kinks <= 2 < checked


def test_among_several_optima_it_stays_with_the_one_it_has():
    twins = Solver(1, [1, 1], 1, 0, 3, Qf=1, r=[0, 0]).gradients([1], du=[[1, 0], [0, 0], [0, 0]])
    assert twins["x0"] == pytest.approx(-0.5, abs=1e-5) and np.abs(twins["r"]).max() < 1


def test_a_limit_that_only_touches_counts_as_inactive():
    free = Solver(1, 1, 1, 1, 1, Qf=1)
    touched = Solver(1, 1, 1, 1, 1, Qf=1, u_max=0.5).gradients([-1], du=[[1]])
    assert touched["u_max"] == 0 and touched["x0"] == pytest.approx(free.gradients([-1], du=[[1]])["x0"])


FORMS = dict(
    Q=[3, [3, 3], [[3], [3]], 3 * np.eye(2), [3 * np.eye(2)] * 4, [3 * np.eye(2)] * 5],
    x_max=[0.782, [0.782], [0.782, 0.782], *(np.full(shape, 0.782) for shape in ((4, 1), (5, 1), (5, 2)))],
    u_ref=[0.1, [0.1], [0.1] * 4, [[0.1]] * 5],
    B=[[0.02, 0.2], [[0.02], [0.2]], [[[0.02], [0.2]]] * 4],
)


@pytest.mark.parametrize("name", FORMS)
def test_each_form_gets_its_own_shape(name):
    solver, slopes = Solver(**CART | dict(horizon=4, x_max=9)), []
    for value in FORMS[name]:
        solver.update(**{name: value})
        gradient = pickle.loads(pickle.dumps(solver)).gradients([-1, 0], np.ones((5, 2)))[name]
        assert gradient.shape == np.shape(value)
        slopes.append(np.sum(gradient * value))
        np.testing.assert_allclose(
            solver.solve_batch([[-1, 0]], **{name: [value]}).u[0], solver.solve([-1, 0]).u, atol=1e-9
        )
    assert slopes == pytest.approx([slopes[0]] * len(slopes)) and abs(slopes[0]) > 1e-6
    solver.update(x_max=None)
    assert "x_max" not in solver.gradients([0, 0])


@pytest.mark.parametrize("settings", [dict(method="admm"), dict(dtype=np.float32), dict(tol=0, max_iter=3)])
def test_the_settings_do_not_blur_them(settings):
    x0, du = np.r_[2, -1, 1, np.zeros(9)], np.ones((10, 4))
    exact, other = (Solver(**quadrotor(10), **chosen).gradients(x0, du=du) for chosen in ({}, settings))
    for name in exact:
        np.testing.assert_allclose(other[name], exact[name], atol=1e-8)


def test_a_failure_is_raised_and_the_solver_left_alone():
    solver = Solver(**CART, x_max=[INF, 0.1])
    with pytest.raises(SolveError, match=r'The solve ended "infeasible".*x_max\[1\]'):
        solver.gradients([0, 5])
    with pytest.raises(ValueError, match=r"du has shape \(2,\)"):
        solver.gradients([0, 0], du=[1, 2])
    assert solver.status is None and np.isnan(solver.solve([0, 5]).gains).all()


def test_without_limits_the_gains_are_the_regulators():
    A, B, Q, R = (CART[name] for name in "ABQR")
    np.testing.assert_allclose(Solver(A, B, Q, R, 6, Qf=9).solve([1, 0]).gains, -lqr(A, B, Q, R, 6, Qf=9)[0])


@pytest.mark.parametrize("k", [0, 2, 5])
@pytest.mark.parametrize(
    "limits", [[], [Ball(inputs=[0, 1, 2, 3], radius=0.7)], [Linear(np.eye(12)[6], upper=0.1, soft=50)]]
)
def test_each_gain_is_the_slope_of_the_rest_of_the_plan(k, limits):
    problem = quadrotor(10) | dict(constraints=limits)
    solver = Solver(**problem)
    plan = solver.solve(np.r_[-1, 0.5, 0.3, np.zeros(9)])
    solver.solve(np.zeros(12))
    rest = Solver(**problem | dict(horizon=10 - k), tol=1e-11)
    slopes = [(rest.solve(plan.x[k] + step).u0 - rest.solve(plan.x[k] - step).u0) / 2e-6 for step in 1e-6 * np.eye(12)]
    assert plan.active
    np.testing.assert_allclose(plan.gains[k], np.transpose(slopes), atol=1e-3)


@pytest.mark.parametrize("method", ["auto", "admm"])
@pytest.mark.parametrize("seed", range(12))
def test_a_batch_is_its_members(seed, method):
    (problem, x0), rng = economic_problem(5 * seed + 1, cones=seed % 2, longest=6), np.random.default_rng(seed)
    parts = {name: np.asarray(value, float) for name, value in parts_of(problem).items() if rng.random() < 0.4}
    each = {
        name: np.array([value * (1 if name.endswith(("lower", "upper")) else rng.uniform(0.9, 1)) for _ in range(19)])
        for name, value in parts.items()
    }
    solver = Solver(**problem, method=method)
    before, plans = solver.solve(x0), pickle.loads(pickle.dumps(solver.solve_batch([x0] * 19, **each)))
    for i in (0, 7, 18):
        own = problem | as_keywords(problem, {name: values[i] for name, values in each.items()})
        single = Solver(**own).solve(x0)
        assert plans.status[i] == single.status
        if single.status == "solved":
            np.testing.assert_allclose(plans.u[i], single.u, atol=1e-3)
            np.testing.assert_allclose(plans.gains[i], single.gains, atol=1e-6)
    np.testing.assert_allclose(solver.solve(x0).cost, before.cost, rtol=1e-4)


def test_members_may_have_limits_and_terms_that_the_solver_lacks():
    each = dict(
        x_max=[[INF, INF], [INF, 0.1], [INF, -9], [INF, -9]],
        x_soft=[INF, INF, INF, 2],
        q=[0, 0, 0, 1],
        R_du=[0, 1, 0, 0],
    )
    plans = Solver(**CART).solve_batch([[-2, 0]] * 4, **each)
    assert list(plans.status) == ["solved", "solved", "infeasible", "solved"] and "x_max[1]" in plans.conflict[2]
    for i in (0, 1, 3):
        single = Solver(**CART, **{name: values[i] for name, values in each.items()}).solve([-2, 0])
        np.testing.assert_allclose(plans.u[i], single.u, atol=1e-8)
        np.testing.assert_allclose(plans.multipliers.x[i], single.multipliers.x, atol=1e-6)


def test_a_member_that_overflows_spoils_no_other():
    A = np.array([CART["A"]] * 4)
    A[1] *= 1e200
    plans = Solver(**CART).solve_batch([[1, 0]] * 4, A=A)
    assert list(plans.status) == ["solved", "numerical", "solved", "solved"]
    np.testing.assert_allclose(plans.u[2:], plans.u[[0, 0]], atol=1e-12)


@pytest.mark.parametrize(
    ("each", "message"),
    [
        (dict(R=[1, 1, -1]), "In member 2 of the batch, R is not positive semidefinite"),
        (dict(u_min=[0, 9, 0]), r"In member 1 of the batch, u_min\[0\] is 9"),
        (dict(x_ref=np.ones((3, 5))), r"In member 0 of the batch, x_ref has shape \(5,\)"),
        (dict(x_ref=[1, 0]), "expected a leading axis of 3"),
        (dict(xref=[1, 0, 0]), "did you mean x_ref"),
        (dict(constraints=[[], [], []]), "name one array of it"),
    ],
)
def test_a_bad_member_is_named(each, message):
    with pytest.raises((ValueError, TypeError), match=message):
        Solver(**CART).solve_batch(np.zeros((3, 2)), **each)
