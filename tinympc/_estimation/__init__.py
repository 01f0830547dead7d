"""State estimation, and output feedback.

`arguments` checks what an `estimator` is stated with, and `functions` makes its model and its sensors callable from C.
`memory` lays it out for the core, and carries what it remembers to another layout or a pickle. `feedback` joins it to a
solver, and `firmware` writes either out as C.
"""

from .estimator import Estimator
from .feedback import OutputFeedback

__all__ = ["Estimator", "OutputFeedback"]
