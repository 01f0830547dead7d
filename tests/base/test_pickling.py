"""Solvers and controllers pickle and copy."""

import base64
import copy
import pickle
import pickletools
from pathlib import Path

import numpy as np
import pytest

from plants import TANKS
from problems import CART, random_problem
from tinympc import Ball, Cone, Controller, Linear, NonlinearSolver, Obstacle, Output, Solver, models

COPIES = [copy.copy, copy.deepcopy, lambda x: pickle.loads(pickle.dumps(x)), lambda x: pickle.loads(pickle.dumps(x, 0))]

# What `made_afresh` and `priced` return, pickled in formats 1 and 2. Never replace one: every release must open it.
STORED = Path(__file__).parents[1] / "stored"
OLD_DEFAULTS = dict(R_du=0.1, loads="inputs")  # before format 3


def made_afresh():
    limits = [Linear(C=[0, 1], upper=0.2, soft=10), Ball(states=[0, 1], radius=9)]
    solver = Solver(
        [[1, 0.2], [0, 1]], [0.02, 0.2], [3, 0.5], 0.2, 3, x_ref=[[1, 0], [2, 0], [3, 0]], u_max=1.5, u_prev=0.5,
        R_du=1, constraints=limits, method="admm", tol=1e-8,
    )  # fmt: skip
    system = (0.9, [[0.2, 0.1]], 1)
    controller = Controller(
        system, 5, delay=[1, 0], disturbances=[1], u_max=6, y_op=2, control_horizon=2, **OLD_DEFAULTS
    )
    controller.step(2.1, 3, 0.5)
    controller.step(2.3, 3, 0.4)
    limits = [Obstacle([0, 1], [3, 1], 1.2, soft=50), Cone(inputs=[1, 0], slope=0.5)]
    car = NonlinearSolver(models.kinematic_bicycle(0.2, 2.5), 1, 1, 3, x_ref=[4, 0, 0, 5], constraints=limits, seed=2)
    return solver, controller, car


def priced():
    limits = [
        Linear(D=[1], lower=0, upper=0, price=0.3, stages=[0, 2]),
        Cone(C=[[0, 1], [1, 0]], offset=[0, 0.1], slope=0.5, soft=4, price=1),
        Ball(C=[1, 0], D=[0.1], radius=0.05, soft=9, stages=[-1]),
    ]
    costs = [Output([1, 0.5], [0.1], weight=2, target=[1, 2, 3])]
    problem = dict(CART, horizon=3, q=[0.1, 0], r=-0.2, x_max=[0.02, 9], x_price=2, constraints=limits, costs=costs)
    return Solver(**problem, relax=True, time_limit=9)


class Named(Solver):
    def __init__(self, name):
        super().__init__(**CART)
        self.name = name


def test_format_1_opens():
    solver, controller, car = made_afresh()
    old_solver, old_controller, old_car = pickle.loads(base64.b64decode((STORED / "format_1.base64").read_text()))
    np.testing.assert_allclose(old_car.solve([0, 0, 0, 4]).u, car.solve([0, 0, 0, 4]).u, atol=1e-7)
    np.testing.assert_allclose(old_solver.solve([0, 0]).u, solver.solve([0, 0]).u, atol=1e-7)
    assert old_controller.step(2.6, 3, 0.3) == pytest.approx(controller.step(2.6, 3, 0.3))


def test_format_2_opens():
    old = pickle.loads(base64.b64decode((STORED / "format_2.base64").read_text()))
    np.testing.assert_allclose(old.solve([0, 0]).u, priced().solve([0, 0]).u, atol=1e-7)
    assert old.solve([0, 0]).cost == pytest.approx(priced().solve([0, 0]).cost)


def moved_on(**settings):
    """A controller whose plant is quicker than its filter, and a solver that was given N + 1 prices."""
    controller = Controller((0.5, 1, 1), 30, delay=2, y_max=2, **settings)
    for y in (0.1, 0.4, 0.2, 0.9, 1.3):
        controller.step(y, 3)
    return controller, Solver(**CART | dict(horizon=3), r=[[9], [1], [-2], [3]], x_ref=np.arange(8).reshape(4, 2))


def stored(name):
    return pickle.loads(base64.b64decode((STORED / f"{name}.base64").read_text()))


def test_format_2_keeps_the_defaults_and_the_rows_that_it_had():
    controller, solver = stored("format_2_moved_on")
    assert controller.step(1.2, 1.5) == pytest.approx(0.6871066124510097, abs=1e-7)  # as that release did
    assert controller.margins().gain == pytest.approx(moved_on(**OLD_DEFAULTS)[0].margins().gain)
    assert controller.margins().gain != pytest.approx(moved_on(R_du=0.1)[0].margins().gain)
    meant = Solver(**CART | dict(horizon=3), r=[[1], [-2], [3]], x_ref=np.arange(8).reshape(4, 2))
    for name, gradient in meant.gradients([0, 0], np.ones((4, 2))).items():
        np.testing.assert_allclose(solver.gradients([0, 0], np.ones((4, 2)))[name], gradient, atol=1e-9)
    np.testing.assert_allclose(solver.solve([0, 0]).u, meant.solve([0, 0]).u, atol=1e-9)


def test_format_3_opens():
    (old_controller, old_solver), old_fit = stored("format_3")
    controller, solver = moved_on(R_du=0.5, loads="outputs")
    assert old_controller.step(1.2, 3) == pytest.approx(controller.step(1.2, 3), abs=1e-7)
    np.testing.assert_allclose(old_solver.solve([0, 0]).u, solver.solve([0, 0]).u, atol=1e-9)
    np.testing.assert_allclose(old_fit.predict(np.ones(9))[:, 0], 2 - 2 * 0.8 ** np.arange(9), atol=0.01)


def test_format_3_opens_with_its_decisions_its_counts_and_its_promise():
    switched, robust, thermostat = stored("format_3_decided")
    assert [switched.step([0])[0] for _ in range(3)] == pytest.approx([1, 1, 0])
    assert [thermostat.step(9, 0)[0] for _ in range(3)] == [3, 3, 0]
    assert robust.solve([0, 1]).status == "solved" and robust.solve([0, 2.2]).status == "infeasible"


def test_a_pickle_holds_built_in_types_only():
    words = [
        word for _, word, _ in pickletools.genops(pickle.dumps((made_afresh(), priced()))) if isinstance(word, str)
    ]
    assert {word.split(".")[0] for word in words if "." in word and "[" not in word} == {"tinympc"}


@pytest.mark.parametrize("index", [0, 1, 2])
def test_a_later_format_is_refused(index):
    make, arguments, state = made_afresh()[index].__reduce__()
    with pytest.raises(ValueError, match=r"format 4.*Upgrade tinympc"):
        make(*arguments).__setstate__(state | {"format": 4})


@pytest.mark.parametrize("seed", range(24))
def test_a_copied_solver_solves_the_same_problem(seed, method):
    problem, x0 = random_problem(seed, cones=seed % 3 == 0, longest=6)
    solver = Solver(**problem, method=method, max_iter=300)
    first, second = COPIES[seed % 4](solver).solve(x0), solver.solve(x0)
    assert (first.status, first.iterations) == (second.status, second.iterations)
    np.testing.assert_array_equal(first.u, second.u)


@pytest.mark.parametrize("duplicate", COPIES)
def test_a_copy_keeps_single_precision(duplicate):
    solver, controller = Solver(**CART, dtype=np.float32), Controller((0.9, 0.2, 1), 5, dtype=np.float32)
    assert duplicate(solver).step([1, 0]).dtype == np.float32
    u = duplicate(controller).step(0.1, 1)
    assert u == controller.step(0.1, 1) != Controller((0.9, 0.2, 1), 5).step(0.1, 1)


@pytest.mark.parametrize("duplicate", COPIES)
def test_a_copy_follows_updates_and_then_goes_its_own_way(duplicate):
    solver = Named("left")
    solver.update(x_ref=[1.0, 0], R_du=2)
    solver.step([0, 0])
    other = duplicate(solver)
    expected = solver.step([0.1, 0.2])
    solver.update(x_ref=[-5.0, 0])
    assert (type(other), other.name) == (Named, "left")
    assert other.step([0.1, 0.2]) == pytest.approx(expected, abs=1e-12)


@pytest.mark.parametrize("duplicate", COPIES)
def test_a_copied_controller_carries_on_from_the_same_estimate(duplicate):
    controller = Controller(TANKS, 8, dt=0.5, disturbances=[2], delay=[1.5, 0, 1], u_op=1, y_max=2, smoothing=2)
    readings = np.random.default_rng(0).standard_normal((6, 2))
    for y in readings[:3]:
        controller.step(y, 1, y[0])
    other = duplicate(controller)
    for y in readings[3:]:
        np.testing.assert_allclose(other.step(y, 1, y[0]), controller.step(y, 1, y[0]), atol=1e-9)
