"""Compile ahead of time: python -m wdsopt.compiled

With a FOLDER and a KEY, this is the process that compiles in the background.
"""

import os
import sys
from contextlib import suppress
from pathlib import Path

from filelock import FileLock, Timeout

from wdsopt.compiled import cache

_LOCK_SECONDS = 1.0  # a launch holds the lock for an instant, to see whether a compiler has it


def compile_into(folder: Path, key: str) -> None:
    """The lock ends with its process, so a kill leaves nothing in the way. Only a failure leaves its log."""
    log = folder / f"kernel-{key}.log"
    with suppress(Timeout), FileLock(log.with_suffix(".lock"), timeout=_LOCK_SECONDS):
        with log.open("wb") as errors:
            os.dup2(errors.fileno(), 2)  # LLVM writes there too
        try:
            if cache.key() != key:
                raise RuntimeError(cache.CHANGED)
            if not cache.read():
                cache.remove_old(folder)
                from wdsopt.compiled.compiler import machine_code

                cache.write(folder, machine_code())
        except Exception:
            sys.excepthook(*sys.exc_info())  # now, as whoever gets the lock next reads the log
            return
        os.dup2(1, 2)  # Windows removes no open file
        log.unlink(missing_ok=True)


def ahead_of_time() -> int:
    from wdsopt.compiled import library

    with library.attended(lambda message, share: None, lambda message: print(message, file=sys.stderr)):
        library.wait_for_compiler()
    if library.is_compiled() and (found := cache.read()):
        print(found[0])
        return 0
    return 1


if __name__ == "__main__":
    if len(sys.argv) == 3:
        compile_into(Path(sys.argv[1]), sys.argv[2])
    elif len(sys.argv) == 1:
        os.environ.pop("WDSOPT_UNCOMPILED", None)
        sys.exit(ahead_of_time())
    else:
        sys.exit("usage: python -m wdsopt.compiled")
