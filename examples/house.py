"""A house with a heat pump and a battery, on a tariff that also charges for the day's peak. Needs matplotlib."""

import matplotlib.pyplot as plt
import numpy as np
from matplotlib.figure import Figure

import tinympc

DT, HORIZON, STEPS = 1.0, 24, 48  # h, and steps
PUMP, CHARGE, DISCHARGE, GRID = range(4)  # the inputs, in kW. The states are the room's temperature and the kWh stored
LEAST_POWER, PEAK_PRICE = 1.0, 0.6


def daily(hours: np.ndarray, knots: list[float], values: list[float]) -> np.ndarray:
    return np.interp(hours, knots, values, period=24)


def tariff(hours: np.ndarray) -> np.ndarray:
    return daily(hours, [3, 8, 13, 19, 22], [0.1, 0.3, 0.18, 0.42, 0.2])


def comfort(hours: np.ndarray) -> np.ndarray:
    return np.where((hours % 24 >= 7) & (hours % 24 <= 22), 20.0, 17.0)


def forecast(now: float, peak: float) -> dict:
    """The keywords that move on with time. `peak` has been paid for already."""
    hours, zeros = now + DT * np.arange(HORIZON), np.zeros(HORIZON)
    load = daily(hours, [5, 8, 11, 19, 23], [0.3, 1.5, 0.5, 2.5, 0.4])[:, None]
    return dict(
        r=np.c_[zeros, zeros, zeros, DT * tariff(hours)],
        c=np.c_[0.05 * daily(hours, [4, 15], [-1, 7]), zeros],
        x_min=np.c_[comfort(hours + DT), zeros],
        constraints=[
            tinympc.Linear(D=[-1, -1, 1, 1], lower=load, upper=load),
            tinympc.Switch(PUMP, minimum=LEAST_POWER, min_on=2, min_off=2, start_cost=0.05),
            tinympc.Exclusive([CHARGE, DISCHARGE]),
        ],
        costs=[tinympc.Peak(D=np.eye(4)[GRID], price=PEAK_PRICE, floor=peak)],
    )


def run() -> dict[str, np.ndarray]:
    A, B = np.diag([0.95, 1]), np.array([[0.6, 0, 0, 0], [0, 0.95 * DT, -DT / 0.95, 0]])
    solver = tinympc.Solver(
        A, B, Q=0, R=0, horizon=HORIZON, u_min=0, u_max=[3, 3, 3, 12], x_max=[23, 8], x_price=[2, np.inf],
        gap=1e-2, **forecast(0, 0),
    )  # fmt: skip
    states, inputs, peak = [np.array([19.0, 2])], [], 0.0
    for step in range(STEPS):
        changes = forecast(step * DT, peak)
        solver.update(**changes)
        inputs.append(solver.step(states[-1]))
        states.append(A @ states[-1] + B @ inputs[-1] + changes["c"][0])
        peak = max(peak, inputs[-1][GRID])
    return dict(t=DT * np.arange(STEPS + 1), x=np.array(states), u=np.array(inputs))


def draw(result: dict[str, np.ndarray]) -> Figure:
    t, x, u = result.values()
    figure, (room, pump, battery, grid) = plt.subplots(4, sharex=True, figsize=(8, 7), layout="constrained")
    room.plot(t, x[:, 0])
    room.plot(t, comfort(t), ":", color="tab:red")
    room.set(ylabel="room, °C", title=f"The grid's peak is {u[:, GRID].max():.1f} kW")
    pump.stairs(u[:, PUMP], t, fill=True, color="tab:orange")
    pump.set(ylabel="heat pump, kW")
    battery.stairs(u[:, CHARGE] - u[:, DISCHARGE], t, fill=True, color="tab:green")
    battery.set(ylabel="charging, kW")
    grid.stairs(u[:, GRID], t, fill=True, color="grey")
    grid.set(xlabel="time, h", ylabel="grid, kW")
    return figure


if __name__ == "__main__":
    draw(run())
    plt.show()
