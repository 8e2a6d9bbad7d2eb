"""Ctrl-C, held back while work is being put in a safe place. Internal.

Python raises KeyboardInterrupt wherever the program happens to be. Inside `deferred()` it waits instead, until an
`allowed()` block begins or the deferred one ends. Raising it also defers the next, so that whoever catches it can
tidy up. So that nothing is unstoppable, a Ctrl-C that comes when another has waited for some seconds is always raised.
"""

from __future__ import annotations

import signal
import sys
import threading
import time
from collections.abc import Callable
from contextlib import AbstractContextManager, suppress

PATIENCE = 3.0  # seconds


class _State(threading.local):
    """Only the main thread gets signals, so in the others nothing is ever waiting."""

    deferring = False
    waiting_since: float | None = None
    on_waiting: Callable[[], None] | None = None


_state = _State()


def _on_signal(*_: object) -> None:
    since, now = _state.waiting_since, time.monotonic()
    if not _state.deferring or (since is not None and now - since > PATIENCE):
        _interrupt()
    if since is None:
        _state.waiting_since = now
        tell, _state.on_waiting = _state.on_waiting, None
        if tell:
            with suppress(RuntimeError):  # the signal came in the middle of another write to the same stream
                tell()


def _interrupt() -> None:
    _state.deferring, _state.waiting_since = True, None
    raise KeyboardInterrupt


def _allow() -> None:
    _state.deferring = False
    if _state.waiting_since is not None:
        _interrupt()


class _Allowed:
    def __enter__(self) -> None:
        _allow()

    def __exit__(self, *_: object) -> None:
        _state.deferring = True


class _Deferred:
    def __enter__(self) -> None:
        # A handler of the user's own is left alone, and so is a Ctrl-C that the shell has switched off.
        in_main_thread = threading.current_thread() is threading.main_thread()
        self._installs = in_main_thread and signal.getsignal(signal.SIGINT) is signal.default_int_handler
        self._nested = _state.deferring
        self._on_waiting = _state.on_waiting
        _state.deferring, _state.on_waiting = True, self._on_waiting if self._nested else None
        if self._installs:
            self._hook, sys.unraisablehook = sys.unraisablehook, self._on_unraisable
            signal.signal(signal.SIGINT, _on_signal)

    def _on_unraisable(self, unraisable: sys.UnraisableHookArgs) -> None:
        """Python drops an exception in a finalizer. The work then goes on, and must still hear Ctrl-C."""
        if unraisable.exc_type is KeyboardInterrupt:
            _state.deferring, _state.waiting_since = False, time.monotonic()
        else:
            self._hook(unraisable)

    def __exit__(self, kind: type[BaseException] | None, *_: object) -> None:
        _state.on_waiting = self._on_waiting
        if self._installs:
            sys.unraisablehook = self._hook
            signal.signal(signal.SIGINT, signal.default_int_handler)
        if self._installs or not (self._nested or kind is KeyboardInterrupt):
            _allow()


def deferred() -> AbstractContextManager[None]:
    """A Ctrl-C in this block is raised at its end, unless an outer block defers it further."""
    return _Deferred()


def allowed() -> AbstractContextManager[None]:
    """Inside a deferred block: work that Ctrl-C may stop. One that is waiting stops it at once."""
    return _Allowed()


def defer(on_waiting: Callable[[], None]) -> None:
    """Defer Ctrl-C for the rest of the present block. `on_waiting` is called for the first that has to wait."""
    _state.deferring, _state.on_waiting = True, on_waiting


def dismiss() -> bool:
    """Forget a Ctrl-C that is waiting, and return whether there was one."""
    since, _state.waiting_since = _state.waiting_since, None
    return since is not None
