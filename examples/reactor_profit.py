"""A stirred reactor is run for profit while its product's price moves. Needs CasADi and matplotlib."""

import matplotlib.pyplot as plt
import numpy as np
from matplotlib.figure import Figure

import tinympc

DT, HORIZON, STEPS = 0.25, 24, 96  # hours, and steps
MOST_FEED_LEFT, FEED_PRICE = 0.45, 0.5


def rates(x: np.ndarray, u: np.ndarray) -> np.ndarray:
    """x is the concentrations of feed and of product, and u the flow in tanks an hour."""
    made = 2 * x[0] ** 2
    return np.array([u[0] * (1 - x[0]) - made, made - u[0] * x[1]])


def loss(x: np.ndarray, u: np.ndarray, p: np.ndarray) -> float:
    """Feed and pumping, less sales at the price p."""
    return u[0] * (FEED_PRICE - p[0] * x[1]) + 0.3 * u[0] ** 3


def price(step: np.ndarray) -> np.ndarray:
    return np.where((DT * step) % 12 < 6, 0.5, 3.0)


def operate() -> dict[str, np.ndarray]:
    model = tinympc.Model.from_ode(rates, 2, 1, DT, compile=True)
    limits = dict(u_min=0, u_max=2, x_max=[MOST_FEED_LEFT, np.inf])
    solver = tinympc.NonlinearSolver(model, Q=0, R=0, horizon=HORIZON, costs=[tinympc.Cost(loss)], p=[1], **limits)
    x, states, flows = np.array([0.3, 0.1]), [], []
    for step in range(STEPS):
        solver.update(p=price(step + np.arange(HORIZON))[:, None])
        states.append(x)
        flows.append(solver.step(x))
        x = model.step(x, flows[-1])
    return {"x": np.array(states), "u": np.array(flows), "price": price(np.arange(STEPS))}


def draw(run: dict[str, np.ndarray]) -> Figure:
    figure, (market, tank) = plt.subplots(2, sharex=True, figsize=(8, 5), layout="constrained")
    hours = DT * np.arange(STEPS + 1)
    market.stairs(run["price"], hours, baseline=None, label="price of the product")
    market.stairs(run["u"][:, 0], hours, baseline=None, label="flow, tanks an hour")
    tank.plot(hours[:-1], run["x"], label=["feed", "product"])
    tank.axhline(MOST_FEED_LEFT, color="0.5", linestyle=":")
    tank.set(xlabel="hours", ylabel="concentration")
    market.legend()
    tank.legend()
    return figure


if __name__ == "__main__":
    draw(operate())
    plt.show()
