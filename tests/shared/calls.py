"""Watches for calls of Python, which the fast paths must do without."""

import gc
import sys
from contextlib import contextmanager


@contextmanager
def python_calls():
    calls = []
    gc.collect()  # or a finaliser could run in between
    sys.setprofile(lambda frame, event, _: event == "call" and calls.append(frame.f_code.co_name))
    try:
        yield calls
    finally:
        sys.setprofile(None)
        del calls[-2:]  # those that end this block
