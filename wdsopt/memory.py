"""Giving memory back to the system."""

from __future__ import annotations

import ctypes
import sys
from functools import cache
from typing import Any


@cache
def _trim() -> Any:
    return getattr(ctypes.CDLL(None), "malloc_trim", None) if sys.platform == "linux" else None


def give_back_freed_memory() -> None:
    """glibc keeps what was freed between blocks that live on. In a search on a town, that is half of all."""
    if trim := _trim():
        trim(0)
