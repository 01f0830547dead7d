"""A spacecraft docks on the least fuel, which makes it coast between a few short burns. Needs matplotlib."""

import matplotlib.pyplot as plt
import numpy as np
from matplotlib.figure import Figure

import tinympc

DT, HORIZON, RATE = 30.0, 60, 1.1e-3  # s, steps, and the orbit's rad/s
THRUST, CORRIDOR, APPROACH = 0.01, 0.3, 12  # m/s^2; the slope of the cone that holds for that many last steps
START = np.array([-150.0, 600, 80, 0, 0, 0])  # m and m/s: up, ahead and aside of the station


def dock(**cost: object) -> tinympc.Solution:
    """By default on the least fuel. That is the sum of |thrust|, stated as a linear penalty on thrust = 0."""
    tides, turning = np.diag([3, 0, -1]) * RATE**2, 2 * RATE * np.array([[0, 1, 0], [-1, 0, 0], [0, 0, 0]])
    A, B = tinympc.discretize(np.block([[0 * tides, np.eye(3)], [tides, turning]]), np.eye(6, 3, -3), DT)
    limits = [
        tinympc.Linear(C=np.eye(6), lower=0, upper=0, stages=[-1]),
        tinympc.Cone(states=[0, 2, 1], slope=CORRIDOR, offset=[0, 0, 1], stages=range(-APPROACH, 0)),
    ]
    fuel = [] if cost else [tinympc.Linear(D=np.eye(3), lower=0, upper=0, price=DT)]
    problem = dict(Q=0, R=0, Qf=0, u_min=-THRUST, u_max=THRUST, constraints=limits + fuel) | cost
    return tinympc.Solver(A, B, horizon=HORIZON, **problem).solve(START)


def fuel_of(plan: tinympc.Solution) -> float:
    """In m/s."""
    return DT * float(np.abs(plan.u).sum())


def draw(plans: dict[str, tinympc.Solution]) -> Figure:
    figure, (path, burns) = plt.subplots(2, figsize=(8, 6), layout="constrained")
    for name, plan in plans.items():
        path.plot(plan.x[:, 1], plan.x[:, 0], ".-", label=f"{name}: {fuel_of(plan):.2f} m/s")
        burns.stairs(1e3 * np.abs(plan.u).sum(axis=1), DT / 60 * np.arange(HORIZON + 1))
    path.fill([200, -1, 200], np.array([-201, 0, 201]) * CORRIDOR, color="0.9", zorder=0, label="last approach")
    path.set(xlabel="ahead, m", ylabel="up, m", aspect="equal")
    burns.set(xlabel="time, min", ylabel="thrust, mm/s²")
    figure.legend(loc="outside upper center", ncols=3)
    return figure


def compare() -> dict[str, tinympc.Solution]:
    return {"least fuel": dock(), "least squares": dock(R=1)}


if __name__ == "__main__":
    draw(compare())
    plt.show()
