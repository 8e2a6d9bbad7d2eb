"""The compiled kernels in this process: loading them, having them compiled, and waiting for that.

Compiling takes a process of its own, which goes on if this one ends. Until it is done the kernels run uncompiled,
for as long as that is quick.
"""

from __future__ import annotations

import ctypes
import math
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
from types import FrameType
from typing import Any

from wdsopt import deadline, interrupts
from wdsopt.compiled import cache

UNCOMPILED = "WDSOPT_UNCOMPILED"
_PATIENCE = 2.0  # seconds of uncompiled work in one command, after which it waits
_POLL = 0.1  # seconds
_USUAL_SECONDS = 30.0
_LONGEST_WAIT = 900.0  # seconds, after which the compiler is taken to be stuck
_TRIES = 2  # the first compiler may have been killed
_Entry = ctypes.CFUNCTYPE(ctypes.c_int64, ctypes.c_char_p)


@dataclass
class _Command:
    """The work that someone is waiting for."""

    progress: Callable[[str, float | None], None] = lambda message, share: None
    warn: Callable[[str], None] = warnings.warn
    uncompiled_seconds: float = 0.0


_command: ContextVar[_Command] = ContextVar("command", default=_Command())  # noqa: B039 - shared outside a session


class _Waited(threading.local):
    seconds = 0.0


class _Library:
    def __init__(self) -> None:
        self.engine: Any = None
        self.entries: dict[str, Callable[[bytes], int]] = {}
        self.given_up = bool(os.environ.get(UNCOMPILED))
        self.lock = threading.RLock()
        self._compiler = threading.Thread()  # it lives as long as the process that it waits for
        self._tries, self._looked = 0, -math.inf

    def is_settled(self) -> bool:
        """Load the code if it is there, and see to it that it is being compiled if not."""
        with self.lock:
            if not (self.engine or self.given_up) and time.monotonic() - self._looked >= _POLL:
                with interrupts.deferred():
                    began = time.perf_counter()
                    try:
                        self._look()
                    except (ImportError, OSError, RuntimeError) as error:
                        self.give_up(str(error))
                    self._looked = time.monotonic()
                    _waited.seconds += time.perf_counter() - began
        return bool(self.engine or self.given_up)

    def give_up(self, cause: str) -> None:
        self.given_up, os.environ[UNCOMPILED] = True, "1"  # so that no worker tries again
        _command.get().warn(f"the simulator cannot be compiled, and will be very slow: {cause}")

    def _look(self) -> None:
        if found := cache.read():
            self._load(found[1])
        elif not self._compiler.is_alive():
            self._start_compiler(cache.writable_folder())

    def _load(self, code: bytes) -> None:
        import llvmlite.binding as llvm

        cache.import_kernels()
        llvm.check_jit_execution()  # SELinux may forbid it
        engine = llvm.create_mcjit_compiler(llvm.parse_assembly(""), cache.target_machine())
        engine.add_object_file(llvm.ObjectFileRef.from_data(code))
        engine.finalize_object()
        self.engine = engine

    def _start_compiler(self, folder: Path) -> None:
        from filelock import FileLock, Timeout

        try:
            with FileLock(cache.file_in(folder, "lock"), timeout=0):
                if cache.read():  # it has come just now
                    return
                failure = _failure_in(cache.file_in(folder, "log"))
        except Timeout:  # another launch is compiling
            return
        if self._tries == _TRIES:
            raise RuntimeError(failure or f"{sys.executable} -m wdsopt.compiled did not run")
        self._tries += 1
        paths = os.pathsep.join([str(cache.PACKAGE.parent), *(os.path.abspath(path) for path in sys.path if path)])  # noqa: PTH100
        process = subprocess.Popen(
            [sys.executable, "-P", "-W", "ignore", "-m", "wdsopt.compiled", str(folder), cache.key()],
            stdin=subprocess.DEVNULL,
            stdout=subprocess.DEVNULL,
            stderr=subprocess.DEVNULL,
            cwd=folder,
            env={**os.environ, "PYTHONPATH": paths, "OPENBLAS_NUM_THREADS": "1"},
            start_new_session=True,  # so that Ctrl-C does not reach it
            creationflags=getattr(subprocess, "CREATE_NEW_PROCESS_GROUP", 0),
        )
        self._compiler = threading.Thread(target=process.wait, daemon=True)
        self._compiler.start()
        if failure and self._tries == 1:  # a short launch ends before its own compiler can fail
            _command.get().warn(f"the simulator is being compiled again, as that failed last time: {failure}")


def _failure_in(log: Path) -> str:
    if not log.exists():
        return ""
    lines = log.read_text(errors="replace").strip().splitlines()
    return f"{lines[-1]} ({log})" if lines else "the compiler was stopped"


_library, _waited = _Library(), _Waited()
if hasattr(os, "register_at_fork"):  # a child has none of the other threads, and one of them may hold the lock
    os.register_at_fork(after_in_child=lambda: setattr(_library, "lock", threading.RLock()))


def is_settled() -> bool:
    """Return whether the kernels are compiled, or are known never to be."""
    return _library.is_settled()


def is_compiled() -> bool:
    return bool(_library.engine or (is_settled() and _library.engine))


def function(name: str) -> Callable[[bytes], int] | None:
    """Return an entry's machine code, or None if it is to run uncompiled."""
    if found := _library.entries.get(name):
        return found
    if not is_settled() and _command.get().uncompiled_seconds > _PATIENCE:
        wait_for_compiler()
    if not _library.engine:
        return None
    if not (address := _library.engine.get_function_address(name)):
        raise LookupError(f"the entry {name} is not in the files that are compiled")
    _library.entries[name] = found = _Entry(address)
    return found


def wait_for_compiler(elsewhere: Callable[[], bool] = lambda: True) -> None:
    """Return once that is settled here, and `elsewhere` says the same of other machines."""
    if is_settled() and elsewhere():
        return
    began, progress, before = time.perf_counter(), _command.get().progress, _waited.seconds
    try:
        while not (is_settled() and elsewhere()):
            if (seconds := time.perf_counter() - began) > _LONGEST_WAIT:
                if not is_settled():
                    _library.give_up(f"the compiler has not ended in {seconds:.0f} s")
                return
            progress("compiling the simulator, once for each install", min(seconds / _USUAL_SECONDS, 0.95))
            time.sleep(_POLL)
    finally:
        _waited.seconds = before + time.perf_counter() - began
        progress("", None)


def working_seconds() -> float:
    """Return the time on a clock that stands still while this thread waits for the compiled code, or loads it."""
    return time.perf_counter() - _waited.seconds


@contextmanager
def uncompiled() -> Iterator[None]:
    """One entry can take many seconds uncompiled, so a time limit is checked at each call within it."""
    command, began, tracer = _command.get(), time.perf_counter(), sys.gettrace()
    before, limited = command.uncompiled_seconds, deadline.seconds_left() < math.inf
    try:
        if limited:
            sys.settrace(_check_deadline)
        yield
    finally:
        if limited:
            sys.settrace(tracer)
        command.uncompiled_seconds = before + time.perf_counter() - began


def _check_deadline(frame: FrameType, *_: object) -> None:
    if "kernel" in frame.f_globals:  # not in the code that tidies up after one
        deadline.check()


@contextmanager
def attended(progress: Callable[[str, float | None], None], warn: Callable[[str], None]) -> Iterator[None]:
    """Begin a command, which tells in these ways of waiting for the compiler and of its failure."""
    token = _command.set(_Command(progress, warn))
    try:
        yield
    finally:
        _command.reset(token)
