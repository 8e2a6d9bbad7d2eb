"""Whether a command may write a file. A script may come from someone else, so it is trusted less than the user."""

from __future__ import annotations

import os
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import NamedTuple

from wdsopt.errors import InputError
from wdsopt.text import ANY_FILE, FileStamp, stamp_of

_FORMATS = (
    *(".pdf", ".doc", ".docx", ".odt", ".rtf", ".md", ".tex", ".txt", ".xls", ".xlsx", ".ods", ".ppt", ".pptx", ".xml"),
    *(".png", ".jpg", ".jpeg", ".gif", ".svg", ".zip", ".net", ".html", ".htm", ".csv", ".json", ".yaml", ".yml"),
    *(".inp", ".wds", ".wdsopt"),
)
_PLAIN_TEXT = (".inp", ".wds")  # which .txt fits too


class Asker(NamedTuple):
    """Who wants the file written."""

    confirm: Callable[[str], bool]  # asks the user, and is false if there is none
    at_terminal: bool
    forced: bool  # by --force on the command line
    script_folder: Path | None  # of the outermost script, if this command is a line of a script


def require_permission(path: Path, extensions: Sequence[str], force: bool, asker: Asker) -> FileStamp | None:
    """Raise unless `path` may be written, and return the stamp of the file that may be replaced there, if any.

    `extensions` are those of the content; `force` is the command's own flag.
    """
    suffix = path.suffix.lower()
    if suffix in _FORMATS and suffix not in extensions and not (suffix == ".txt" and extensions[0] in _PLAIN_TEXT):
        raise InputError(f"this command writes {extensions[0]}, not {suffix}; name the file {path.stem}{extensions[0]}")
    if not os.path.isdir(path.parent):  # noqa: PTH112 - unlike Path.is_dir, it never raises
        raise InputError(f"{path} cannot be written: there is no folder {path.parent}")
    if asker.forced:
        return ANY_FILE
    stamp = stamp_of(path)  # before any question, which may wait long for its answer
    target, exists = Path(os.path.realpath(path)), os.path.lexists(path)
    abroad = asker.script_folder is not None and not any(_within(target, at) for at in (asker.script_folder, Path()))
    if abroad and (target.suffix.lower() not in extensions or (exists and force and asker.at_terminal)):
        if not asker.confirm(f"The script wants to {'overwrite' if exists else 'write'} {target}. Allow it?"):
            raise InputError(
                f"{target} was not written: outside its own folder and the current one, a script needs your consent; "
                "answer yes at a terminal, or give --force on the command line"
            )
    elif exists and not (force or asker.confirm(f"{path} exists. Overwrite it?")):
        raise InputError(f"{path} exists and was left as it is; add --force to overwrite it")
    return ANY_FILE if force and not (abroad and asker.at_terminal) else stamp


def _within(target: Path, folder: Path) -> bool:
    """Hidden files and folders do not count: they are where shells and git look for what to run."""
    folder = Path(os.path.realpath(folder))
    return target.is_relative_to(folder) and not any(part.startswith(".") for part in target.relative_to(folder).parts)
