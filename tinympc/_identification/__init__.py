"""From a log of a plant to its model.

`log` checks the samples, and `frames` takes them from a DataFrame. For each output, `search` chooses the `channels`
that `regression` fits. `evidence` refuses what the log cannot tell. `fitting` runs all that and finds the operating
point, and `fit` is the result.
"""

from .fit import Fit
from .fitting import identify

__all__ = ["Fit", "identify"]
