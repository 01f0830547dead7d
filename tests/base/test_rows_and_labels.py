"""N + 1 rows start from now, and the labels of pandas go by name."""

import numpy as np
import pandas as pd
import pytest

from plants import PUMPED, TANKS
from tinympc import Ball, Controller, Linear, Model, Nonlinear, NonlinearSolver, Output, Residual, Solver, simulate

N = 5
BASE = dict(A=0.9 * np.eye(2), B=np.eye(2) + 0.2, Q=1, R=1, horizon=N)
RAMP = np.linspace(0, 0.5, N + 1)[:, None] * [1, 0.6]
WEIGHTS = (1 + RAMP[:, None]) * np.eye(2)
ON_INPUTS = dict(
    u_ref=RAMP, r=RAMP, c=RAMP, u_min=RAMP - 0.3, du_min=-RAMP - 0.1, A=WEIGHTS / 2, B=WEIGHTS, R=WEIGHTS, R_du=WEIGHTS
)
ON_STATES = dict(x_ref=RAMP, q=RAMP, x_min=RAMP + 0.5, Q=WEIGHTS)


@pytest.mark.parametrize("key", ON_INPUTS | ON_STATES)
def test_the_spare_row_of_a_keyword(key):
    rows, kept = (ON_INPUTS | ON_STATES)[key], slice(N) if key in ON_INPUTS else slice(1, None)
    right, updated = Solver(**BASE | {key: rows[kept]}), Solver(**BASE | {key: rows[::-1][kept]})
    updated.update(**{key: rows})
    plans = [updated.solve([2, 2]).u, Solver(**BASE).solve_batch([[2, 2]], **{key: [rows]}).u[0]]
    plans += [Solver(**BASE | {key: form}).solve([2, 2]).u for form in (rows, rows.astype(object))]
    np.testing.assert_allclose(plans, [right.solve([2, 2]).u] * 4, atol=1e-8)
    expected, slopes = np.zeros(rows.shape), dict(x0=[2, 2], du=np.ones((N, 2)))
    expected[kept] = right.gradients(**slopes)[key]
    np.testing.assert_allclose(updated.gradients(**slopes)[key], expected, atol=1e-8)


MODEL = Model(lambda x, u, p: 0.9 * x + u + p, 2, 2, parameters=2)
TERMS = [
    (lambda v: dict(constraints=[Linear(np.eye(2), np.eye(2), lower=1 + v)]), True),
    (lambda v: dict(constraints=[Linear(np.eye(2), lower=1 + v)]), False),
    (lambda v: dict(constraints=[Ball(inputs=[0, 1], radius=0.1, center=v)]), True),
    (lambda v: dict(constraints=[Ball(states=[0, 1], radius=0.1, center=v)]), False),
    (lambda v: dict(costs=[Output(D=np.eye(2), target=v)]), True),
    (lambda v: dict(costs=[Output(np.eye(2), target=v)]), False),
    (lambda v: dict(p=v), True),
    (lambda v: dict(p=0, costs=[Residual(lambda x, u: u, target=v)]), True),
    (lambda v: dict(p=0, costs=[Residual(lambda x: x, target=v, states_only=True)]), False),
    (lambda v: dict(p=0, constraints=[Nonlinear(lambda x, u: u, lower=v, size=2)]), True),
]


@pytest.mark.parametrize(("term", "on_inputs"), TERMS)
def test_the_spare_row_of_a_term(term, on_inputs):
    def solver(rows):
        return NonlinearSolver(MODEL, 1, 1, N, **term(rows)) if "p" in term(rows) else Solver(**BASE, **term(rows))

    updated = solver(RAMP[:0:-1])
    updated.update(**term(RAMP))
    right = solver(RAMP[:N] if on_inputs else RAMP[1:]).solve([2, 2]).u
    np.testing.assert_allclose([solver(RAMP).solve([2, 2]).u, updated.solve([2, 2]).u], [right] * 2, atol=1e-5)


@pytest.mark.parametrize("key", ["r", "u_max", "du_max", "y_max", "y_ref", "d"])
def test_the_spare_row_for_a_controller(key):
    def plan(rows):
        signals = dict(y_ref=1, d=0) | ({key: rows} if key in ("y_ref", "d") else {})
        controller = Controller(TANKS, N, dt=1, R_du=1, disturbances=[2], **({} if key in signals else {key: rows}))
        controller.step([0, 0], **signals)
        return controller.plan.u

    rows = 0.1 + RAMP[:, : 1 if key == "d" else 2]
    np.testing.assert_allclose(
        [plan(rows), plan(rows.astype(object))], [plan(rows[1:] if key[0] == "y" else rows[:N])] * 2
    )


X, U = ["level", "heat"], ["pump", "steam"]


def named(**more):
    return Controller(PUMPED, N, dt=1, **dict(R_du=1, names=dict(y=X, u=U)) | more)


def solver(**more):
    return Solver(**BASE | more, names=dict(x=X, u=U))


def updated(owner, *arguments, **data):
    owner.update(**data)
    return owner.step(*arguments)


@pytest.mark.parametrize(
    ("call", "value"),
    [
        (lambda v: named().step(v, 1), pd.Series([0.1, 0.5], X)),
        (lambda v: named().step([0, 0], v), pd.DataFrame(RAMP, columns=X)),
        (lambda v: named(Qy=v).step([0, 0], 1), pd.DataFrame([[1, 0.5], [0.5, 9]], X, X)),
        (lambda v: named(delay=v).step([0, 0], 1), pd.DataFrame([[0, 1], [3, 2]], X, U)),
        (lambda v: named(u_prev=v).step([0, 0], 1), pd.Series([0.1, 0.5], U)),
        (lambda v: named(measured=[1, 0]).step(v, 1), pd.Series([0.1, 0.5], X[::-1])),
        (lambda v: updated(named(), [0, 0], 1, u_max=v), pd.Series([0.1, 0.2], U)),
        (lambda v: solver().step(v), pd.Series([1, 2], X)),
        (lambda v: solver(B=v).step([1, 2]), pd.DataFrame([[1, 0.5], [0.1, 2]], X, U)),
        (lambda v: solver(constraints=[Linear(v, upper=0)]).step([1, 2]), pd.Series([1, 3], X)),
        (lambda v: solver().solve_batch(v).u, pd.DataFrame(RAMP, columns=X)),
        (lambda v: updated(solver(), [1, 2], r=v), pd.Series([1, 2], U)),
        (lambda v: NonlinearSolver(MODEL, 1, 1, N, p=0, names=dict(x=X)).step(v), pd.Series([1, 2], X)),
        (lambda v: simulate(named(), 0, 9, y_ref=v).u, pd.DataFrame(RAMP, columns=X)),
        (lambda v: simulate(solver(), v, 3, load=lambda t: [1, 0]).u, pd.Series([1, 2], X)),
    ],
)
def test_labels_go_by_name_or_are_refused(call, value):
    turned = value[value.axes[-1][::-1]]
    np.testing.assert_allclose(call(turned), call(value.to_numpy()), atol=1e-9)
    with pytest.raises(ValueError, match=r"has the labels .*other"):
        call(turned.set_axis([turned.axes[-1][0], "other"], axis=value.ndim - 1))


def test_a_series_over_time_must_have_a_row_for_each_step():
    hourly = pd.Series([0.0, 1, 2], pd.date_range("2026-01-05", periods=3, freq="60min"))
    store, quarters = Solver(1, 1, 1, 1, N), hourly.resample("15min").ffill()
    for dt in (0.25, 15, 900):
        with pytest.raises(ValueError, match="r has a row every 3600 seconds, but dt is"):
            simulate(store, 0, 12, dt=dt, r=hourly)
        np.testing.assert_array_equal(*(simulate(store, 0, 12, dt=dt, r=r).u for r in (quarters, quarters.tolist())))
    with pytest.raises(ValueError, match="do not rise evenly"):
        store.update(r=quarters.iloc[[0, 1, 2, 4, 5]])
