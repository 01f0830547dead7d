"""Control from measured outputs, as a layer over `Solver`.

`systems` and `specification` check the arguments, and `plant` samples the system. `observer` and `tracking` design
the filter and the problem, with `steady` for where the plant rests and `modes` to judge what can be moved and seen.
`controller` puts them into the core, which steps them.
"""

from .controller import Controller

__all__ = ["Controller"]
