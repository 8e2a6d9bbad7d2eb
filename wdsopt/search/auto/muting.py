"""HiGHS's branch and bound prints a debugging line to the C library's stdout, whatever its options say.

Python writes past that stream, straight to the descriptor. So pointing the stream elsewhere for a moment silences
HiGHS and no other thread. Only glibc and macOS allow it; elsewhere the line may show.
"""

from __future__ import annotations

import ctypes
import os
import sys
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache

_MUTING = threading.Lock()


@cache
def _streams() -> tuple[ctypes.c_void_p, int] | None:
    """Return C's variable stdout, and a stream that leads nowhere."""
    if sys.platform not in ("linux", "darwin"):
        return None
    library = ctypes.CDLL(None)
    if sys.platform == "linux" and not hasattr(library, "gnu_get_libc_version"):
        return None
    library.fopen.restype = ctypes.c_void_p
    nowhere = library.fopen(os.fsencode(os.devnull), b"w")
    name = "stdout" if sys.platform == "linux" else "__stdoutp"
    return (ctypes.c_void_p.in_dll(library, name), nowhere) if nowhere else None


@contextmanager
def c_output_muted() -> Iterator[None]:
    if (streams := _streams()) is None:
        yield
        return
    stdout, nowhere = streams
    with _MUTING:
        before = stdout.value
        try:
            stdout.value = nowhere
            yield
        finally:
            stdout.value = before
