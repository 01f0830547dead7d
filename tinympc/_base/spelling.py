"""Help for a name that is not known."""

from __future__ import annotations

from collections.abc import Collection


def nearest(name: str, known: Collection[str]) -> str | None:
    """The known name that is most like it, if any is."""
    import difflib  # here, as only a mistake needs it

    return next(iter(difflib.get_close_matches(name, known, n=1)), None)


def advice(name: str, known: Collection[str]) -> str:
    """The nearest known name as a question, or else all of them."""
    folded = {key.lower(): key for key in known}
    found = nearest(name.lower(), folded)
    return f"did you mean {folded[found]}?" if found else f"expected one of {', '.join(known)}."
