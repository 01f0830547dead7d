"""A problem's sizes, and the limit on its memory."""

from __future__ import annotations

from typing import Any, NamedTuple

from . import arrays
from .arrays import MEMORY_LIMIT


class Sizes(NamedTuple):
    """The horizon, and the numbers of states and inputs."""

    N: int
    nx: int
    nu: int


def model_sizes(A: Any, B: Any) -> tuple[int, int]:
    """The numbers of states and inputs."""
    A, B = arrays.real("A", A), arrays.real("B", B)
    if not A.size or (A.size > 1 if A.ndim < 2 else A.shape[-1] != A.shape[-2]):
        raise ValueError(f"A has shape {A.shape}; expected a square matrix, with one row and column for each state.")
    nx = A.shape[-1] if A.ndim else 1
    if not B.size or (B.shape[-2] != nx if B.ndim > 1 else nx not in (1, B.size)):
        raise ValueError(
            f"B has shape {B.shape}; expected ({nx}, nu) with nu >= 1, because A has {nx} states. "
            "Give B one row for each state and one column for each input."
        )
    return nx, B.shape[-1] if B.ndim > 1 else B.size // nx


def check_memory(size: float, sizes: Sizes, rows: int = 0) -> None:
    """Refuse a problem that needs `size` bytes, if that is too many."""
    if size > MEMORY_LIMIT:
        raise ValueError(
            f"A horizon of {sizes.N} with {sizes.nx} states, {sizes.nu} inputs and {rows or 'its'} limits a stage "
            f"needs more than the {MEMORY_LIMIT >> 30} GiB that a solver may use. Shorten the horizon, "
            "with a longer time step if need be, or reduce the model."
        )


def check_sizes(sizes: Sizes) -> None:
    """Refuse what cannot fit whatever its limits, before anything is allocated."""
    width = sizes.nx + sizes.nu
    check_memory(8 * width * (sizes.N * (8 + sizes.nu) + 10 * width), sizes)
