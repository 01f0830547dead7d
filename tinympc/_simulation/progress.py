"""A bar on the terminal that says how far a long run has come."""

from __future__ import annotations

import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager

_PATIENCE = 1.0  # seconds


@contextmanager
def progress_bar(total: int, unit: str, wanted: bool) -> Iterator[Callable[[], object]]:
    """Yields a function to call after each unit. The bar is wiped at the end, and never goes to a file."""
    if not (wanted and sys.stderr is not None and sys.stderr.isatty()):
        yield lambda: None
        return
    from tqdm import tqdm  # here, as it starts a thread even when it shows nothing

    with tqdm(total=total, unit=unit, delay=_PATIENCE, leave=False) as bar:
        yield bar.update
