"""Parameters, costs, prices, angles, multipliers and gains, against IPOPT; and the same in pickles and in firmware."""

import pickle

import casadi
import numpy as np
import pytest

import machines
import tinympc
from board import Firmware, Out, needs_arm
from judge import INF, assert_optimal, function_of, judge
from tinympc import Cost, Linear, Model, Nonlinear, NonlinearSolver, Obstacle, Output, Residual

X0 = np.array([0.3, 0.0])
SWING = function_of(lambda x, u, p: [x[0] + 0.1 * x[1], x[1] + 0.1 * (u / p[0] - 4 * casadi.sin(x[0]) + p[1])], 2, 1, 2)
HEIGHT = function_of(lambda x, p: [p[1] - casadi.cos(x[0]), x[1] * x[0]], 2, 2)
WORK = function_of(lambda x, u: casadi.sqrt(1 + (x[1] * u) ** 2), 2, 1)
POWER = function_of(lambda x, u, p: x[1] * u / p[0], 2, 1, 2)
LIFT = dict(Q=[10, 0.5], R=0.2, horizon=12, x_ref=[1.5, 0], p=np.c_[np.linspace(1, 1.3, 12), np.full(12, 0.2)])
TERMS = {
    "prices": dict(q=[-2, 0.1], r=np.linspace(-1, 1, 12)[:, None], u_max=5),
    "residual": dict(costs=[Residual(HEIGHT, [[30, 1], [1, 2]], [0.5, 0], states_only=True, stages=range(5, 12))]),
    "cost": dict(costs=[Cost(WORK), Output(C=[1, 1], D=[0.1], weight=2, target=1)], du_max=3),
    "stages": dict(
        constraints=[Nonlinear(POWER, upper=4, stages=[2, 3, 4]), Obstacle([0, 1], [1.5, 0], 0.3, stages=[-1])]
    ),
    "priced limits": dict(
        constraints=[Nonlinear(POWER, upper=3, price=0.2, soft=0.1)], x_max=[1.2, INF], x_price=[1, INF]
    ),
}


def lift(**more):
    return NonlinearSolver(Model.from_casadi(SWING), **LIFT | more)


@pytest.mark.parametrize("name", TERMS)
def test_each_term_with_each_method(name, method):
    if name == "priced limits" and method != "sqp":
        with pytest.raises(ValueError, match=f"{method}.*no price"):
            lift(**TERMS[name], method=method)
        return
    plan = lift(**TERMS[name], method=method).solve(X0)
    assert_optimal(SWING, LIFT | TERMS[name], X0, plan, 1e-3 if method == "penalty-ilqr" else 1e-5)


def test_updates_and_pickles_keep_every_term():
    solver, problem = lift(), dict(LIFT)
    for changes in [*TERMS.values(), dict(p=[2, -0.5]), dict(costs=[], q=None)]:
        solver.update(**changes)
        problem |= changes
        for plan in (solver.solve(X0), pickle.loads(pickle.dumps(solver)).solve(X0)):
            assert_optimal(SWING, problem, X0, plan)


@pytest.mark.parametrize(
    ("changes", "name"),
    [
        (dict(p=[1, np.nan]), "p"),
        (dict(p=[1, 2, 3]), "p"),
        (dict(p=None), "p is missing"),
        (dict(p=[9, 9], u_min=1, u_max=0), "u_m"),
        (dict(costs=[Cost(HEIGHT, states_only=True)]), r"costs\[0\].function returns 2"),
        (dict(costs=[Residual(WORK, weight=-1)]), r"costs\[0\].weight"),
        (dict(costs=[Residual(WORK, stages=[12])]), r"costs\[0\].stages"),
        (dict(costs=[WORK]), r"costs\[0\]"),
        (dict(constraints=[Nonlinear(POWER, upper=1, price=-1)]), "price"),
    ],
)
def test_a_refused_update_changes_nothing(changes, name):
    solver = lift()
    with pytest.raises((ValueError, TypeError), match=name):
        solver.update(**changes)
    np.testing.assert_array_equal(solver.solve(X0).u, lift().solve(X0).u)


def test_simulate_previews_the_parameters():
    p = np.c_[np.ones(30), np.arange(30) > 8]
    run, solver, x = tinympc.simulate(lift(), X0, 18, p=p, preview=True), lift(), X0
    for t in range(18):
        solver.update(p=p[t : t + 12])
        x = solver.model.step(x, solver.step(x), p[t])
    np.testing.assert_allclose(run.x[-1], x, atol=1e-5)


@pytest.mark.parametrize("turns", [(0, 0), (3, 0), (0, -2), (1, 5)])
def test_an_angle_goes_the_short_way(turns):
    problem = dict(Q=[0, 0, 5, 1], R=[1, 1], horizon=15, u_min=-0.5, u_max=0.5)
    plain, wrapping = (tinympc.models.kinematic_bicycle(0.1, 2.7, angles=angles) for angles in ((), [2]))
    expected = NonlinearSolver(plain, **problem, x_ref=[0, 0, 2 * np.pi - 3, 5]).solve([0, 0, 3, 5])
    start, goal = 2 * np.pi * np.array(turns) + [3, -3]
    plan = NonlinearSolver(wrapping, **problem, x_ref=[0, 0, goal, 5]).solve([0, 0, start, 5])
    np.testing.assert_allclose(plan.u, expected.u, atol=1e-5)
    assert plan.cost == pytest.approx(expected.cost)


def slopes_of(first_input, x0):
    return np.transpose([first_input(x0 + d) - first_input(x0 - d) for d in 1e-4 * np.eye(len(x0))]) / 2e-4


@pytest.mark.parametrize("name", TERMS)
def test_gains_are_ipopts_slopes(name):
    solver = lift(**TERMS[name])
    plan = solver.solve(X0)
    solver.update(x_ref=[-1, 0], p=[3, 0])  # which must not reach the plan
    expected = slopes_of(lambda x: judge(SWING, LIFT | TERMS[name], x, plan).u[0], X0)
    np.testing.assert_allclose(plan.gains[0], expected, rtol=2e-3, atol=2e-3)


@pytest.mark.parametrize("draw", [machines.tracking, machines.overtaking])
def test_the_bicycles_curvature_is_casadis(draw):
    """Gains depend on it, and plans do not."""
    plant, problem, x0 = draw(np.random.default_rng(0))
    models = machines.compiled(plant), Model.from_casadi(machines.symbolic(plant))
    own, other = (NonlinearSolver(model, **problem).solve(x0).gains for model in models)
    np.testing.assert_allclose(own, other, atol=1e-5 * np.abs(other).max())


def test_multipliers_are_the_slope_of_ipopts_cost(method):
    def limited(bound):
        return dict(constraints=[Linear(C=[0, 1], lower=-9), Nonlinear(POWER, upper=bound)])

    plan = lift(**limited(3), method=method).solve(X0)
    less, more = (judge(SWING, LIFT | limited(bound), X0, plan).best for bound in (2.999, 3.001))
    assert plan.multipliers.constraints[1].shape == (12, 1) and list(plan.active) == ["constraints[1].upper[0]"]
    assert plan.multipliers.constraints[1].sum() == pytest.approx((less - more) / 2e-3, rel=5e-3)


def looked_up(kind):
    x, u, speeds = casadi.MX.sym("x", 2), casadi.MX.sym("u"), np.linspace(-2, 8, 11)
    v = casadi.SX.sym("v")
    pull = casadi.Function("pull", [v], [2 + casadi.sin(v / 2)], dict(never_inline=True))
    pull = pull if kind == "call" else casadi.interpolant("pull", kind, [speeds], 2 + np.sin(speeds / 2))
    return casadi.Function("engine", [x, u], [x + 0.2 * casadi.vertcat(x[1], pull(x[1]) * u - 0.3 * x[1])])


@pytest.mark.parametrize("kind", ["linear", "bspline", "call"])
def test_tables_and_calls_have_their_work_arrays(kind, tmp_path):
    """The host's sanitisers would see an overrun."""
    step, problem = looked_up(kind), dict(Q=[0, 1], R=0.5, horizon=8, x_ref=[0, 1.6], u_min=-1, u_max=1)
    solver = NonlinearSolver(Model.from_casadi(step), **problem)
    plan = solver.solve([0, 0.3])
    np.testing.assert_allclose(plan.x[1:], step(plan.x[:-1].T, plan.u.T).full().T, atol=1e-6)
    solver.generate_code(tmp_path, dtype=np.float64)
    firmware = Firmware(tmp_path, "double")
    firmware.call("controller_step", [0, 0.3], Out(1))
    ((status, u),) = firmware.run("host")
    assert status == 0 and u == pytest.approx(plan.u0)


def test_a_model_with_an_integrator_of_casadis_runs_but_is_not_written(tmp_path):
    x, u = casadi.MX.sym("x"), casadi.MX.sym("u")
    flow = casadi.integrator("flow", "cvodes", dict(x=x, p=u, ode=u - x), 0, 0.5)
    with pytest.warns(RuntimeWarning, match="cannot write"):
        model = Model.from_casadi(casadi.Function("step", [x, u], [flow(x0=x, p=u)["xf"]]))
    assert model.step([1], [0]) == pytest.approx(np.exp(-0.5), abs=1e-4)
    with pytest.raises(ValueError, match="cannot write the model"):
        NonlinearSolver(model, 1, 1, 3).generate_code(tmp_path)
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize(("core", "real"), [("host", "double"), pytest.param("m4f", "float", marks=needs_arm)])
def test_firmware_has_every_term(tmp_path, core, real):
    def rates(x, u, p):
        return [x[1], 300 * (u[0] / p[0] - np.sin(x[0]) - x[1])]

    model = Model.from_ode(rates, 2, 1, 0.1, parameters=2, angles=[0], compile=True)
    costs = TERMS["cost"]["costs"] + TERMS["residual"]["costs"]
    solver = NonlinearSolver(model, **LIFT | TERMS["prices"] | TERMS["priced limits"], costs=costs)
    solver.generate_code(tmp_path, dtype="float32" if real == "float" else "float64")
    firmware, expected = Firmware(tmp_path, real), [solver.step(X0 - [2 * np.pi, 0])]
    firmware.call("controller_step", X0 - [2 * np.pi, 0], Out(1))
    firmware.call("controller_set_p", [np.inf, 0])
    firmware.call("controller_set_p", [2, 0.4])
    firmware.call("controller_set_cost_1_target", [2])
    firmware.call("controller_set_cost_2_target", [0, 1])
    firmware.call("controller_step", X0, Out(1))
    retargeted = [
        costs[0],
        Output(C=[1, 1], D=[0.1], weight=2, target=2),
        Residual(HEIGHT, costs[2].weight, [0, 1], states_only=True, stages=costs[2].stages),
    ]
    solver.update(p=[2, 0.4], costs=retargeted)
    first, *answers, second = firmware.run(core)
    assert [first[0], *answers, second[0]] == [0, -1, 0, 0, 0, 0]
    np.testing.assert_allclose(
        [first[1], second[1]], [*expected, solver.step(X0)], atol=1e-2 if real == "float" else 1e-5
    )
