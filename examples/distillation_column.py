"""A column with a dead time in each channel, and an analyser that reports every fifth minute. Needs matplotlib."""

import matplotlib.pyplot as plt
import numpy as np
from matplotlib.figure import Figure

import tinympc

# The model of Wood and Berry (1973), from reflux and steam in lb/min to the methanol in both products in wt%.
GAINS = np.array([[12.8, -18.9], [6.6, -19.4]])
LAGS = np.array([[16.7, 21], [10.9, 14.4]])  # min
DEAD_TIMES = [[1, 3], [7, 3]]  # min, and so steps


def model(gains: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """One state for each channel. With python-control, a matrix of transfer functions would do."""
    A, B = tinympc.discretize(np.diag(-1 / LAGS.ravel()), np.vstack([np.diag(row) for row in gains / LAGS]), dt=1)
    return A, B, np.kron(np.eye(2), [1, 1])


def operate() -> tinympc.Simulation:
    """The real column's gains are 15% higher than the model's, and its feed changes unannounced."""
    controller = tinympc.Controller(
        model(GAINS), horizon=30, dt=1, delay=DEAD_TIMES, missing="predict", R_du=20, du_min=-0.05, du_max=0.05,
        y_op=[96, 0.5], u_op=[1.95, 1.71], names={"y": ["top, wt%", "bottom, wt%"], "u": ["reflux", "steam"]},
    )  # fmt: skip
    return tinympc.simulate(
        controller, 0, 300, plant=model(1.15 * GAINS), sensor_period=[1, 5],
        y_ref=lambda t: [96 + (t > 10), 0.5 + 0.5 * (t > 80)], load=lambda t: np.array([0.03, -0.02]) * (t > 160),
    )  # fmt: skip


def draw(run: tinympc.Simulation) -> Figure:
    return run.plot()


if __name__ == "__main__":
    draw(operate())
    plt.show()
