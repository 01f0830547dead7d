"""A reactor whose catalyst ages is held without offset, though it has only a thermometer. Needs CasADi and matplotlib.

The estimator finds the concentration and the unknown, drifting rate from the heat that the reaction gives off.
"""

import matplotlib.pyplot as plt
import numpy as np
from matplotlib.figure import Figure

import tinympc

DT, STEPS = 0.1, 600  # minutes, and steps
FEED_LEFT, NOISE = 0.85, 0.02  # the concentration that is wanted; and the thermometer's noise, in kelvin


def rates(x: np.ndarray, u: np.ndarray, p: np.ndarray) -> list[float]:
    """x is the feed's concentration and the temperature, u the coolant's temperature, and p the catalyst's activity."""
    reaction = p[0] * np.exp(25 - 8750 / x[1]) * x[0]
    return [1 - x[0] - reaction, 350 - x[1] + 120 * reaction + 2.1 * (u[0] - x[1])]


def activity(minutes: float) -> float:
    """The truth. The controller starts out believing 1."""
    return 0.85 - 0.25 * np.clip(minutes / 45, 0, 1)


def operate() -> tinympc.Simulation:
    model = tinympc.Model.from_ode(rates, 2, 1, DT, parameters=1, compile=True)
    solver = tinympc.NonlinearSolver(
        model, Q=[1e4, 0], R=0, R_du=0.5, horizon=30, x_ref=[FEED_LEFT, 330], p=[1], u_prev=307, u_min=290, u_max=330,
        names=dict(x=["feed left", "temperature, K"], u=["coolant, K"]),
    )  # fmt: skip
    estimator = tinympc.Estimator(
        model, [0, 1], x0=[0.85, 327], x0_error=[0.03, 2], process_noise=[1e-4, 3e-3], measurement_noise=NOISE,
        p=[1], p_error=0.2, p_drift=2e-3, window=10, x_min=0, p_min=0,
    )  # fmt: skip
    loop = tinympc.OutputFeedback(solver, estimator)
    return tinympc.simulate(loop, [0.87, 326], STEPS, dt=DT, p=activity, measurement_noise=NOISE, seed=0)


def draw(run: tinympc.Simulation) -> Figure:
    return run.plot()


if __name__ == "__main__":
    draw(operate())
    plt.show()
