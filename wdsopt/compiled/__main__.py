"""The process that compiles: python -m wdsopt.compiled FOLDER KEY"""

import sys
from pathlib import Path

from filelock import FileLock

from wdsopt.compiled import cache


def main(folder: Path, key: str) -> str | None:
    """Return what went wrong. The lock ends with its process, so a kill leaves nothing in the way."""
    with FileLock(folder / f"kernel-{key}.lock"):
        if cache.key() == key and cache.read() is None:
            from wdsopt.compiled.compiler import machine_code

            code = machine_code()
            cache.key.cache_clear()
            if cache.key() == key:
                cache.write(folder, code)
    return None if cache.key() == key else "wdsopt has changed on disk since it was started; start it again"


if __name__ == "__main__":
    sys.exit(main(Path(sys.argv[1]), sys.argv[2]))
