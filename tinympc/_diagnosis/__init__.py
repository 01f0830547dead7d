"""What a `Solution` can tell. `explanation` answers, `limits` names the core's rows, and `conflict` searches."""

from .batches import Several, explain_batch, failure_of
from .explanation import Explanation

__all__ = ["Explanation", "Several", "explain_batch", "failure_of"]
