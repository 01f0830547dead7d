"""A home battery buys when power is cheap and sells when it is expensive: a linear program in a loop.

Around noon it is paid to take power. It would then like to waste some, by charging and discharging at once, which no
battery can. Needs matplotlib.
"""

import matplotlib.pyplot as plt
import numpy as np
from matplotlib.figure import Figure

import tinympc

DT, HORIZON, STEPS = 0.5, 48, 96  # h, and steps: it looks a day ahead, for two days
CAPACITY, RESERVE, POWER = 10.0, 2.0, 3.0  # kWh, kWh, kW
EFFICIENCY, SELLING = 0.95, 0.9  # each way; and the share of the tariff that the grid pays


def tariff(hour: float) -> float:
    """The price of a kWh: low at night, below zero around noon, and high in the evening."""
    return float(np.interp(hour % 24, [0, 5, 8, 13, 19, 22, 24], [0.14, 0.12, 0.3, -0.15, 0.42, 0.2, 0.14]))


def prices(hour: float) -> list[float]:
    """The cost of charging and of discharging at 1 kW for one step."""
    return [DT * tariff(hour), -DT * SELLING * tariff(hour)]


def trade() -> tinympc.Simulation:
    reserve = tinympc.Linear(C=[1], lower=RESERVE, price=0.01)  # it is used only where that pays more than this
    solver = tinympc.Solver(
        A=1, B=[DT * EFFICIENCY, -DT / EFFICIENCY], Q=0, R=0, horizon=HORIZON, r=prices(0),
        x_min=0, x_max=CAPACITY, u_min=0, u_max=POWER, constraints=[reserve, tinympc.Exclusive([0, 1])],
    )  # fmt: skip
    return tinympc.simulate(solver, RESERVE, STEPS, dt=DT, r=prices, preview=True)


def profit(run: tinympc.Simulation) -> float:
    return -float(np.sum(run.u * [prices(t) for t in run.t[:-1]]))


def draw(run: tinympc.Simulation) -> Figure:
    figure, (price, power, charge) = plt.subplots(3, sharex=True, figsize=(8, 6), layout="constrained")
    price.plot(run.t, [tariff(t) for t in run.t], color="grey")
    price.set(ylabel="price of a kWh", title=f"It earns {profit(run):.2f} in two days")
    power.stairs(run.u @ [1, -1], run.t, fill=True, color="tab:green")
    power.set(ylabel="charging, kW")
    charge.plot(run.t, run.x)
    charge.hlines([RESERVE, CAPACITY], 0, run.t[-1], "tab:red", ":")
    charge.set(xlabel="time, h", ylabel="charge, kWh")
    return figure


if __name__ == "__main__":
    draw(trade())
    plt.show()
