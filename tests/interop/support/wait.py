"""Waiting for a condition, on the monotonic clock."""

import time
from collections.abc import Callable
from typing import TypeVar

T = TypeVar("T")

PATIENCE = 30.0
"""Seconds before any wait fails. Only a failing test takes this long."""


def wait_for(condition: Callable[[], T | None], timeout: float = PATIENCE) -> T:
    """Returns the first true result of `condition`."""
    __tracebackhide__ = True
    deadline = time.monotonic() + timeout
    while not (result := condition()):
        if time.monotonic() > deadline:
            raise AssertionError(f"still {result!r} after {timeout} s")
        time.sleep(0.03)
    return result
