"""A time limit that long work obeys by giving up. What it had in hand is dropped, never used half done. Internal."""

from __future__ import annotations

import math
import time
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar

_deadline: ContextVar[float] = ContextVar("deadline", default=math.inf)


class OutOfTime(Exception):
    """The time limit has passed."""


@contextmanager
def until(moment: float) -> Iterator[None]:
    """`moment` is by time.time(), which means the same in every process."""
    token = _deadline.set(moment)
    try:
        yield
    finally:
        _deadline.reset(token)


def seconds_left() -> float:
    moment = _deadline.get()
    return moment if moment == math.inf else moment - time.time()


def check() -> None:
    if seconds_left() <= 0:
        raise OutOfTime
