"""What a `Solution` can tell. `explanation` answers, `limits` names the core's rows, and `conflict` searches."""

from .batches import explain_batch, failure_of
from .explanation import Explanation

__all__ = ["Explanation", "explain_batch", "failure_of"]
