"""Where a plot starts."""

from __future__ import annotations

from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from matplotlib.figure import Figure


def new_figure() -> Figure:
    """An empty one of pyplot's."""
    try:
        import matplotlib.pyplot as plt
    except ImportError as error:
        raise ImportError('Plots need matplotlib; install it, or "tinympc[plot]", with pip.') from error
    return plt.figure(layout="constrained")
