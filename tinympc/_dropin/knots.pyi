from typing import Any

from numpy.typing import ArrayLike

from .._base.arrays import Array
from .._engine.core import Guarded, Loop

class KnotLoop(Guarded):
    _solver: Loop
    _x0: Array
    _x_ref: Array
    _u_ref: Array
    _x_scale: Array
    _u_scale: Array
    _aim: Array
    def _ready(self) -> Any: ...
    def _plan(self, solver: Loop) -> dict[str, Any]: ...
    def set_x0(self, x0: ArrayLike) -> None: ...
    def set_x_ref(self, x_ref: ArrayLike | None) -> None: ...
    def set_u_ref(self, u_ref: ArrayLike | None) -> None: ...
    def solve(self) -> dict[str, Any]: ...
