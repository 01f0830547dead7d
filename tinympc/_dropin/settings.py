"""The published package's settings."""

from __future__ import annotations

import warnings
from collections.abc import Callable
from dataclasses import dataclass, field, fields
from typing import Any

import numpy as np

from .._base import arrays


@dataclass(slots=True)
class Settings:
    """`TinyMPC.settings`. The `en_*` switches turn limits on and off. The rest are kept, but change no answer."""

    abs_pri_tol: float = 1e-3
    abs_dua_tol: float = 1e-3
    max_iter: int = 1000
    check_termination: int = 1
    en_state_bound: int = 0
    en_input_bound: int = 0
    en_state_linear: int = 0
    en_input_linear: int = 0
    en_state_soc: int = 0
    en_input_soc: int = 0
    adaptive_rho: int = 0
    adaptive_rho_min: float = 1.0
    adaptive_rho_max: float = 100.0
    adaptive_rho_enable_clipping: int = 1
    _owner: Callable[..., None] | None = field(default=None, init=False, repr=False, compare=False)

    def __setattr__(self, name: str, value: Any) -> None:
        """Scripts assign to a setting, and expect it to count at once."""
        owner = getattr(self, "_owner", None)
        if owner is not None and name in NAMES:
            owner(**{name: value})
        else:
            object.__setattr__(self, name, value)


NAMES = tuple(setting.name for setting in fields(Settings) if setting.init)


def check_settings(given: dict[str, Any]) -> dict[str, Any]:
    """The known settings, checked. Scripts may pass others, which the published package ignores."""
    for name in given:
        if name not in NAMES:
            warnings.warn(f"{name} is no setting, and is ignored; the settings are {', '.join(NAMES)}.", stacklevel=3)
    return {name: _check(name, value) for name, value in given.items() if name in NAMES}


def _check(name: str, value: Any) -> float:
    if name in ("max_iter", "check_termination"):
        return arrays.integer(name, value, 0)
    if name.endswith(("_tol", "_min", "_max")):
        return arrays.number(name, value, zero=True)
    return int(flag(name, value))


def flag(name: str, value: Any) -> bool:
    """A switch. Text is refused, as "False" would count as on."""
    if value is not None and not isinstance(value, int | float | np.bool_ | np.number):
        raise TypeError(f"{name} is {arrays.shown(value)}; expected True or False.")
    return bool(value)
