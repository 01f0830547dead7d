"""Control from measured outputs, as a layer over `Solver`.

`systems` and `specification` check the arguments, and `plant` samples the system. `design` then makes the filter, in
`observer`, and the problem: its model in `timing` and `stages`, and its costs and limits in `steady` and `tracking`.
`modes` judges what can be moved and seen. `controller` hands all that to the core, which steps it, and reads its
`memory` and its `plan` back. `guards` has the core's tables for noise on a limit and for a plant that runs away.
`feedback` finds the loop's linear law, from which come its `margins` and the default `move_weight`.
"""

from .controller import Controller
from .margins import Margins

__all__ = ["Controller", "Margins"]
