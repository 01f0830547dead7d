"""Shows on the terminal how far long work has come. It is wiped at the end, and never goes to a file."""

from __future__ import annotations

import math
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

_PATIENCE = 1.0  # seconds


def _bar(**looks: Any) -> Any:
    if sys.stderr is None or not sys.stderr.isatty():
        return None
    from tqdm import tqdm  # here, as it starts a thread even when it shows nothing

    return tqdm(delay=_PATIENCE, leave=False, **looks)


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
        self._bar = _bar(unit=" nodes", miniters=0)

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
