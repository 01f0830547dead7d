"""The quadrotor's example flies its path, and draws it."""

import runpy
from pathlib import Path
from types import SimpleNamespace

import matplotlib.pyplot as plt
import numpy as np


def test_the_figure_of_eight():
    example = SimpleNamespace(**runpy.run_path(str(Path(__file__).parents[2] / "examples" / "quadrotor.py")))
    states, thrusts = flight = example.fly()
    misses = np.linalg.norm((states - example.path(example.DT * np.arange(len(states))))[:, :3], axis=1)
    assert misses[100:].max() < 0.25 and example.tilt_of(states)[100:].max() > 50
    assert (thrusts.min(), thrusts.max()) == (0, example.MOST_THRUST)
    figure = example.draw(flight)
    assert all(axes.has_data() for axes in figure.axes)
    plt.close(figure)
