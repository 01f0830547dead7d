"""Restates a problem so that once a step is solved, every later one is.

`plant` checks it and lists its limits, `tube` finds a feedback and the margins that a disturbance needs under that,
`end_set` the rows that keep those limits for ever, and `end_cost` what the time after the horizon costs.
"""

from .promise import FREE, Promise, check_promise, guarded

__all__ = ["FREE", "Promise", "check_promise", "guarded"]
