"""Models of differential equations, against SciPy's integrator and finite differences."""

import pickle

import numpy as np
import pytest
from scipy.integrate import solve_ivp

from tinympc import Model, NonlinearSolver


def motor(x, u):
    return np.array([200 * (u[0] - x[0]) - 10 * x[1], 50 * x[0]])


def oscillator(x, u):
    return np.array([x[1], 100 * (1 - x[0] ** 2) * x[1] - x[0] + 50 * u[0]])


def quickening(x, u):
    """It turns stiff only as x[0] grows."""
    return np.array([u[0], x[0] ** 4 * (np.sin(x[0]) - x[1])])


def kinetics(x, u):
    slow, back, fast = 0.04 * u[0] * x[0], 1e4 * x[1] * x[2], 3e7 * x[1] ** 2
    return np.array([back - slow, slow - back - fast, fast])


def ringing(x, u):
    return np.array([x[1], u[0] - 900 * x[0] - x[1]])


PLANTS = [
    (motor, [0, 1], 0.02),
    (oscillator, [2, 0], 0.1),
    (quickening, [0, 1], 0.3),
    (kinetics, [1, 0, 0], 2),
    (ringing, [1, 0], 0.2),
]


@pytest.mark.parametrize("options", [{}, dict(integrator="radau"), dict(compile=True)], ids=str)
@pytest.mark.parametrize(("rates", "x0", "dt"), PLANTS)
def test_a_plan_follows_the_plant(rates, x0, dt, options):
    model = Model.from_ode(rates, len(x0), 1, dt, **options)
    plan = NonlinearSolver(pickle.loads(pickle.dumps(model)), Q=1e-6, R=1, horizon=20, u_ref=1).solve(x0)
    states = [np.array(x0, float)]
    for u in plan.u:
        states.append(
            solve_ivp(lambda t, x, u=u: rates(x, u), (0, dt), states[-1], "LSODA", rtol=1e-8, atol=1e-11).y[:, -1]
        )
    assert plan.status == "solved"
    assert np.abs(plan.x - states).max() < 0.02 * np.abs(states).max()


@pytest.mark.parametrize("integrator", ["rk4", "radau"])
def test_the_sensitivities_are_those_of_the_step(integrator):
    model = Model.from_ode(oscillator, 2, 1, 0.01, integrator=integrator, substeps=4, compile=True)
    v = np.array([1.5, -0.3, 0.4])
    slopes = [(model.step(*np.split(v + d, [2])) - model.step(*np.split(v - d, [2]))) / 2e-5 for d in 1e-5 * np.eye(3)]
    np.testing.assert_allclose(np.hstack(model.linearize(v[:2], v[2:])[:2]), np.transpose(slopes), atol=1e-7)


def test_a_stiff_motor_is_driven_forwards():
    problem = dict(Q=[0, 1], R=0.01, horizon=10, x_ref=[0, 100], u_min=-12, u_max=12)
    assert NonlinearSolver(Model.from_ode(motor, 2, 1, 0.02), **problem).step([0, 0]) == pytest.approx(12)


@pytest.mark.parametrize(
    "options", [dict(integrator="euler"), dict(substeps=0), dict(substeps=10**6), dict(angles=[2]), dict(parameters=-1)]
)
def test_a_bad_option_is_named(options):
    with pytest.raises(ValueError, match=next(iter(options))):
        Model.from_ode(motor, 2, 1, 0.02, **options)
