"""Where the machine code is kept, and under what name.

The name is a digest of all that the code depends on, so stale code is never found. A file is put in place whole,
and opens with a digest of its name and contents, so a damaged one counts as missing.
"""

from __future__ import annotations

import hashlib
import os
import sys
import tempfile
from collections.abc import Iterator
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any

import platformdirs

PACKAGE = Path(__file__).resolve().parent.parent
CHECKED = "WDSOPT_CHECK_BOUNDS"
_SOURCES = ("compiled/*.py", "hydraulics/**/*.py", "network/*.py", "arrays.py")  # kernels, and their constants
_KEPT = 8  # files: other installs may share the folder
_DIGEST = hashlib.sha256().digest_size


def _sources() -> list[Path]:
    return sorted(path for pattern in _SOURCES for path in PACKAGE.glob(pattern))


def kernel_modules() -> list[str]:
    paths = (path for path in _sources() if b"\n@entry" in path.read_bytes())
    return [".".join(path.relative_to(PACKAGE.parent).with_suffix("").parts) for path in paths]


def _processor() -> tuple[str, str, str]:
    import llvmlite.binding as llvm

    llvm.initialize_native_target()
    llvm.initialize_native_asmprinter()
    features = ""
    with suppress(RuntimeError):  # not every platform tells
        features = llvm.get_host_cpu_features().flatten()
    return llvm.get_process_triple(), llvm.get_host_cpu_name(), features


def target_machine() -> Any:
    import llvmlite.binding as llvm

    triple, processor, features = _processor()
    target = llvm.Target.from_triple(triple)
    relocation = "static" if target.name.startswith("x86") else "default"
    return target.create_target_machine(processor, features, 3, relocation, "jitdefault", jit=True)


@cache
def key() -> str:
    import llvmlite

    digest = hashlib.sha256(repr((sys.version, llvmlite.__version__, _processor(), os.environ.get(CHECKED))).encode())
    for path in _sources():
        digest.update(hashlib.sha256(path.read_bytes()).digest())
    return digest.hexdigest()[:32]


def _folders() -> Iterator[Path]:
    """The user's choice or the usual place, and else one among the temporary files."""
    with suppress(OSError, RuntimeError, KeyError):  # there may be no home folder
        if given := os.environ.get("WDSOPT_CACHE"):
            yield Path(given).absolute()
        elif (usual := Path(platformdirs.user_cache_dir("wdsopt", appauthor=False))).is_absolute():
            yield usual
    with suppress(OSError):
        user = os.getuid() if hasattr(os, "getuid") else None
        shared = Path(tempfile.gettempdir(), "wdsopt" if user is None else f"wdsopt-{user}")
        # What is found here will be run, so no one else may be able to write here.
        if user is None or not os.path.lexists(shared) or _is_private(shared.lstat(), user):
            yield shared


def _is_private(status: os.stat_result, user: int) -> bool:
    return status.st_uid == user and not status.st_mode & 0o022


def writable_folder() -> Path | None:
    for folder in _folders():
        with suppress(OSError):
            folder.mkdir(0o700, parents=True, exist_ok=True)
            tempfile.TemporaryFile(dir=folder).close()
            if folder in _folders():  # someone else may have made it just now
                return folder
    return None


def _sealed(code: bytes) -> bytes:
    return hashlib.sha256(key().encode() + code).digest() + code


def read() -> bytes | None:
    for folder in _folders():
        with suppress(OSError):
            stored = (folder / f"kernel-{key()}.bin").read_bytes()
            if stored == _sealed(stored[_DIGEST:]):
                return stored[_DIGEST:]
    return None


def write(folder: Path, code: bytes) -> None:
    """The caller holds the folder's lock for this key."""
    unfinished = folder / f"kernel-{key()}.part"
    unfinished.write_bytes(_sealed(code))
    unfinished.replace(unfinished.with_suffix(".bin"))
    with suppress(OSError):
        for old in sorted(folder.glob("kernel-*.bin"), key=lambda path: path.stat().st_mtime)[:-_KEPT]:
            for path in folder.glob(f"{old.stem}.*"):
                path.unlink()
