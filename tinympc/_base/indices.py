"""Lists of entries and of stages."""

from __future__ import annotations

import numbers
from collections.abc import Iterable
from typing import Any

import numpy as np
from numpy.typing import NDArray

from . import arrays
from .arrays import shown


def check_indices(name: str, value: Any, size: int) -> tuple[int, ...] | None:
    """Distinct indices below `size`, unless `value` is None."""
    if value is None:
        return None
    if not isinstance(value, Iterable) or getattr(value, "ndim", 1) != 1:
        raise TypeError(f"{name} is {shown(value)}; expected a list of indices, such as [0, 1].")
    indices = tuple(arrays.integer(f"{name}[{i}]", index, 0) for i, index in enumerate(value))
    if not indices or max(indices) >= size or len(set(indices)) < len(indices):
        raise ValueError(f"{name} is {shown(value)}; expected one or more distinct indices from 0 to {size - 1}.")
    return indices


def check_angles(value: Any, size: int) -> tuple[int, ...]:
    """The entries that are angles, of which there may be none."""
    listed = list(value) if isinstance(value, Iterable) else value
    return () if listed in (None, []) else check_indices("angles", listed, size) or ()


def check_stages(name: str, value: Any, horizon: int) -> tuple[int, ...] | None:
    """The stages in order, counted from the first; or None, for all."""
    if value is None:
        return None
    if not isinstance(value, Iterable) or isinstance(value, str | bytes) or getattr(value, "ndim", 1) != 1:
        raise TypeError(f"{name} is {shown(value)}; expected a list of stages, such as [-1] for the last.")
    stages = set()
    for i, stage in enumerate(value):
        if isinstance(stage, bool) or not isinstance(stage, numbers.Integral):
            advice = "; for a mask, give np.flatnonzero(mask)" * isinstance(stage, bool | np.bool_)
            raise TypeError(f"{name}[{i}] is {shown(stage)}; expected an integer{advice}.")
        if not -horizon <= int(stage) < horizon:
            raise ValueError(
                f"{name}[{i}] is {stage}, which is outside the horizon; expected 0 to {horizon - 1}, "
                f"or -1 to -{horizon} from the end."
            )
        stages.add(int(stage) % horizon)
    return tuple(sorted(stages))


def holds_at(stages: Any, horizon: int) -> NDArray[np.bool_]:
    """A mask of these checked stages, (N,); or (1,) for all."""
    return np.ones(1, bool) if stages is None else np.isin(np.arange(horizon), stages)
