"""The compiled kernels in this process: loading them, having them compiled, and waiting for that.

Compiling takes a process of its own, which goes on if this one ends. Until it is done the kernels run uncompiled,
for as long as that is quick.
"""

from __future__ import annotations

import ctypes
import os
import subprocess
import sys
import threading
import time
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from wdsopt import interrupts
from wdsopt.compiled import cache

UNCOMPILED = "WDSOPT_UNCOMPILED"
_PATIENCE = 2.0  # seconds of uncompiled work in one command, after which it waits
_POLL = 0.1  # seconds
_USUAL_SECONDS = 30.0
_TRIES = 2  # the first compiler may have been killed
_Entry = ctypes.CFUNCTYPE(ctypes.c_int64, ctypes.c_char_p)


@dataclass
class _Command:
    """The work that someone is waiting for."""

    progress: Callable[[str, float | None], None] = lambda message, share: None
    warn: Callable[[str], None] = warnings.warn
    uncompiled_seconds: float = 0.0


_command: ContextVar[_Command] = ContextVar("command", default=_Command())  # noqa: B039 - shared outside a session


class _Library:
    def __init__(self) -> None:
        self.engine: Any = None
        self.entries: dict[str, Callable[[bytes], int]] = {}
        self.given_up = bool(os.environ.get(UNCOMPILED))
        self.waited = 0.0
        self._lock = threading.RLock()
        self._compiler: subprocess.Popen[bytes] | None = None
        self._tries, self._looked = 0, -_POLL

    def is_settled(self) -> bool:
        """Load the code if it is there, and see to it that it is being compiled if not."""
        with self._lock, interrupts.deferred():
            if not (self.engine or self.given_up) and time.monotonic() - self._looked >= _POLL:
                try:
                    self._look()
                except (ImportError, OSError, RuntimeError) as error:
                    self.given_up, os.environ[UNCOMPILED] = True, "1"  # so that no worker tries again
                    _command.get().warn(f"the simulator cannot be compiled, and will be very slow: {error}")
                self._looked = time.monotonic()
        return bool(self.engine or self.given_up)

    def _look(self) -> None:
        compiling = self._compiler is not None and self._compiler.poll() is None
        if code := cache.read():
            self._load(code)
        elif not compiling:
            if not (folder := cache.writable_folder()):
                raise OSError("no folder can be written to keep it in; set WDSOPT_CACHE to one")
            self._start_compiler(folder)

    def _load(self, code: bytes) -> None:
        import llvmlite.binding as llvm

        engine = llvm.create_mcjit_compiler(llvm.parse_assembly(""), cache.target_machine())
        engine.add_object_file(llvm.ObjectFileRef.from_data(code))
        engine.finalize_object()
        self.engine = engine

    def _start_compiler(self, folder: Path) -> None:
        from filelock import FileLock, Timeout

        log = folder / f"kernel-{cache.key()}.log"
        try:
            with FileLock(log.with_suffix(".lock"), timeout=0):
                pass
        except Timeout:  # another launch is compiling
            return
        if self._tries == _TRIES:
            cause = log.read_text(errors="replace").strip().splitlines() or ["the compiler was stopped"]
            raise RuntimeError(f"{cause[-1]} ({log})")
        self._tries += 1
        paths = os.pathsep.join([str(cache.PACKAGE.parent), *(os.path.abspath(path) for path in sys.path if path)])  # noqa: PTH100
        with log.open("wb") as errors:
            self._compiler = subprocess.Popen(
                [sys.executable, "-P", "-m", "wdsopt.compiled", str(folder), cache.key()],
                stdin=subprocess.DEVNULL,
                stdout=subprocess.DEVNULL,
                stderr=errors,
                cwd=folder,
                env={**os.environ, "PYTHONPATH": paths, "OPENBLAS_NUM_THREADS": "1"},
                start_new_session=True,  # so that Ctrl-C does not reach it
                creationflags=getattr(subprocess, "CREATE_NEW_PROCESS_GROUP", 0),
            )
        threading.Thread(target=self._compiler.wait, daemon=True).start()


_library = _Library()


def function(name: str) -> Callable[[bytes], int] | None:
    """Return an entry's machine code, or None if it is to run uncompiled."""
    if found := _library.entries.get(name):
        return found
    if not _library.is_settled() and _command.get().uncompiled_seconds > _PATIENCE:
        wait_for_compiler()
    if not _library.engine:
        return None
    _library.entries[name] = found = _Entry(_library.engine.get_function_address(name))
    return found


def wait_for_compiler() -> None:
    """Return once the kernels are compiled, or are known never to be."""
    if _library.is_settled():
        return
    began, progress = time.perf_counter(), _command.get().progress
    try:
        while not _library.is_settled():
            share = min((time.perf_counter() - began) / _USUAL_SECONDS, 0.95)
            progress("compiling the simulator, which is done once for each install", share)
            time.sleep(_POLL)
    finally:
        _library.waited += time.perf_counter() - began
        progress("", None)


def working_seconds() -> float:
    """Return the time on a clock that stands still while the compiler is waited for."""
    return time.perf_counter() - _library.waited


@contextmanager
def uncompiled() -> Iterator[None]:
    command, began = _command.get(), time.perf_counter()
    before = command.uncompiled_seconds
    try:
        yield
    finally:
        command.uncompiled_seconds = before + time.perf_counter() - began


@contextmanager
def attended(progress: Callable[[str, float | None], None], warn: Callable[[str], None]) -> Iterator[None]:
    """Begin a command, which tells in these ways of waiting for the compiler and of its failure."""
    token = _command.set(_Command(progress, warn))
    try:
        yield
    finally:
        _command.reset(token)
