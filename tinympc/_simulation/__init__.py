"""Closed loops. `run` steps the two halves that `loops` wraps, into a `result`; `sweep` runs many.

`observed` is what an `OutputFeedback` needs beside those.
"""

from .result import Simulation
from .run import simulate
from .sweep import simulate_many

__all__ = ["Simulation", "simulate", "simulate_many"]
