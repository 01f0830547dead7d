"""Linear model-predictive control."""

from .solver import Solver

__all__ = ["Solver"]
