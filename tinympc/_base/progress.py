"""Shows on the terminal how far long work has come. It is wiped at the end."""

from __future__ import annotations

import math
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from importlib import import_module
from typing import Any

_PATIENCE = 1.0  # seconds


def _new_bar(**looks: Any) -> Any:
    quiet = type("Bar", (import_module("tqdm").tqdm,), {"monitor_interval": 0})  # which leaves no thread behind
    return quiet(**{"delay": _PATIENCE, "leave": False, "miniters": 0} | looks)


def _bar(**looks: Any) -> Any:
    """None where it would go to a file."""
    return _new_bar(**looks) if sys.stderr is not None and sys.stderr.isatty() else None


def compiling_bar(name: str, at_once: bool) -> Any:
    """It shows in a notebook or a log too, where a call that is usually quick would seem to hang."""
    delay = 0 if at_once else 2 * _PATIENCE
    return _new_bar(desc=f"Compiling {name}", unit=" files", delay=delay, disable=sys.stderr is None)


@contextmanager
def progress_bar(total: int | None, unit: str, wanted: bool = True) -> Iterator[Callable[[], object]]:
    """Yields a function to call after each unit."""
    bar = _bar(total=total, unit=unit) if wanted else None
    if bar is None:
        yield lambda: None
        return
    with bar:
        yield bar.update


class SearchProgress:
    """For a search that has run for a while."""

    def __init__(self) -> None:
        self._bar = _bar(unit=" nodes")

    def show(self, nodes: float, cost: float, bound: float) -> None:
        """With the best cost so far, and the bound on any other."""
        if self._bar is not None:
            gap = f", gap {(cost - bound) / abs(cost):.2%}" if cost and math.isfinite(cost - bound) else ""
            self._bar.set_postfix_str(f"cost {cost:.6g}{gap}" if cost < math.inf else "no plan yet", refresh=False)
            self._bar.update(int(nodes) - self._bar.n)

    def close(self) -> None:
        """Wipe it."""
        if self._bar is not None:
            self._bar.close()
