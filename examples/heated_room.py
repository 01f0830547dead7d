"""Zone control keeps a room warm while it is in use, and heats it while power is cheap. Needs matplotlib."""

import matplotlib.pyplot as plt
import numpy as np
from matplotlib.figure import Figure

import tinympc

LAG, GAIN = 20.0, 5.0  # h, and degrees for each kW
HOURS = 72


def comfort(hour: float) -> float:
    return 20 if 7 <= hour % 24 < 22 else 16


def tariff(hour: float) -> float:
    return 0.1 if hour % 24 < 6 else 0.4


def weather(hour: float) -> float:
    return float(5 - 4 * np.cos(2 * np.pi * (hour - 3) / 24))


def heat() -> tinympc.Simulation:
    """The inputs are the heater's power, and the temperature outside, of which there is a forecast."""
    A, B = tinympc.discretize([[-1 / LAG]], [[GAIN / LAG, 1 / LAG]], dt=1)
    controller = tinympc.Controller(
        (A, B, 1), horizon=24, dt=1, disturbances=[1], Qy=0, R_du=1e-3, u_min=0, u_max=8, u_prev=2.8, y_max=24,
        names={"y": ["temperature, °C"], "u": ["heating, kW"], "d": ["outside, °C"]},
    )  # fmt: skip
    return tinympc.simulate(controller, 16, HOURS, d=weather, r=tariff, limits={"y_min": comfort}, preview=True)


def bill(run: tinympc.Simulation) -> float:
    return float(run.u[:, 0] @ [tariff(t) for t in run.t[:-1]])


def draw(run: tinympc.Simulation) -> Figure:
    figure = run.plot()
    figure.axes[0].set_title(f"The bill for three days is {bill(run):.2f}")
    for night in range(0, HOURS, 24):
        figure.axes[1].axvspan(night, night + 6, color="0.9", zorder=0)  # cheap power
    return figure


if __name__ == "__main__":
    draw(heat())
    plt.show()
