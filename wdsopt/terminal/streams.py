"""Standard streams that may be closed, full, or read by a program that has seen enough."""

from __future__ import annotations

import errno
import io
import os
import sys
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, redirect_stderr, redirect_stdout, suppress
from typing import IO, Any, cast


class Outlet:
    """Drops what cannot be written, so that the work goes on to its true exit status. `failure` says why."""

    def __init__(self, stream: IO[str] | None) -> None:
        self._stream, self._closed, self.failure = stream or io.StringIO(), stream is None, ""

    def __getattr__(self, name: str) -> Any:
        return getattr(self._stream, name)

    def write(self, text: str) -> int:
        if self._closed and text:
            self.failure = "it is closed"
        else:
            with self._guarded():
                self._stream.write(text)
        return len(text)

    def flush(self) -> None:
        with self._guarded():
            self._stream.flush()

    @contextmanager
    def _guarded(self) -> Iterator[None]:
        try:
            yield
        except OSError as error:
            # A reader that leaves, as `head` does, is no failure. Windows calls that an invalid argument.
            if not isinstance(error, BrokenPipeError) and error.errno != errno.EINVAL:
                self.failure = error.strerror or str(error)
            with suppress(OSError):  # or Python would try again, and complain, on its way out
                os.dup2(os.open(os.devnull, os.O_WRONLY), self._stream.fileno())


@contextmanager
def guarded_streams() -> Iterator[Outlet]:
    """Yield standard output."""
    for descriptor in range(3):  # a closed one would be given to the next file that is opened
        try:
            os.fstat(descriptor)
        except OSError:
            os.set_inheritable(os.open(os.devnull, os.O_RDWR), True)
    sys.stdin = sys.stdin or io.StringIO()
    for stream in (sys.stdin, sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(
                errors="replace", encoding="utf-8" if stream is sys.stdin and not stream.isatty() else None
            )
    out, errors = Outlet(sys.stdout), Outlet(sys.stderr)
    with redirect_stdout(cast(IO[str], out)), redirect_stderr(cast(IO[str], errors)):
        try:
            yield out
        finally:
            out.flush()
            errors.flush()


@contextmanager
def output_diverted() -> Iterator[None]:
    """Send to standard error whatever a plugin, a library or a worker prints, which would spoil the JSON."""
    with ExitStack() as stack:
        stack.callback(os.close, saved := os.dup(1))
        stack.callback(os.dup2, saved, 1)
        stack.callback(sys.stdout.flush)
        os.dup2(2, 1)
        yield
