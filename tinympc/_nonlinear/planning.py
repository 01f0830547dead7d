"""Puts a nonlinear problem into the C core."""

from __future__ import annotations

from collections.abc import Container

from .._base.sizes import Sizes, check_memory
from .._engine.core import Planner, planner_length
from .._problem.arguments import Stated
from .._problem.layout import PRICE, Layout
from .._problem.settings import Settings
from .._problem.workspace import fill, shape_of
from .options import Options
from .problem import as_linear, functions_of, room_for

_RESERVED = frozenset({"A", "B", "c", "constraints", "costs"})


def planner_bytes(stated: Stated, layout: Layout, options: Options) -> int:
    """Beside its workspace's."""
    return 8 * planner_length(shape_of(layout, Settings()), "fastest", options.native(options.dtype) | room_for(stated))


def new_planner(
    stated: Stated, sizes: Sizes, options: Options, last: Planner | None = None, conic: bool = True
) -> Planner:
    """With the plan of the last one, if there is one. Only SQP can be `conic`."""
    linear = as_linear(stated, conic and options.method == "sqp")
    layout = Layout(linear, sizes, planned=True, before=last.layout if last else None)
    if layout.penalty == PRICE and options.method != "sqp":
        raise ValueError(f'method is "{options.method}", which takes no price on a limit; use "sqp", or a soft weight.')
    settings = Settings(dtype=options.dtype, relax=options.relax, time_limit=options.time_limit, names=options.names)
    planner = fill(Planner(), linear, layout, settings)
    check_memory(planner.bytes + planner_bytes(stated, layout, options), sizes, layout.count)
    planner.start(options.native(options.dtype) | room_for(stated), last)
    planner.reserved, planner.method = _RESERVED, options.method
    give_functions(planner, stated)
    return planner


def changed_planner(planner: Planner, last: Stated, stated: Stated, names: Container[str], options: Options) -> Planner:
    """For a problem that differs from the last in these keywords. It is a new one only if this has no room."""
    changes = {name: value for name, value in as_linear(stated, options.method == "sqp").items() if name in names}
    if room_for(stated) != room_for(last) or planner.update(changes):
        return new_planner(stated, planner.layout.sizes, options, planner)
    give_functions(planner, stated)
    return planner


def give_functions(planner: Planner, stated: Stated) -> None:
    """Those of this problem, for which it has room."""
    planner.use(functions_of(stated, planner.layout), stated["p"], stated["model"]._angles)
