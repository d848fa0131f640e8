"""The one way in which readers reach the disk, so that limits and confinement hold for all."""

import os
import re
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from pathlib import Path

from nmrdash.errors import InputError
from nmrdash.io import limits

_root: ContextVar[Path | None] = ContextVar("root", default=None)


@contextmanager
def confined(root: Path) -> Iterator[None]:
    """Within this block, and in this thread, refuse every file that is not under `root`."""
    token = _root.set(Path(os.path.realpath(root)))
    try:
        yield
    finally:
        _root.reset(token)


def is_confined() -> bool:
    return _root.get() is not None


def is_allowed(path: Path) -> bool:
    """Whether `path`, with `..` and links followed, stays under the root of `confined`."""
    root = _root.get()
    return root is None or ("\0" not in str(path) and _is_under(path, root))


def _is_under(path: Path, root: Path) -> bool:
    return Path(os.path.realpath(path)).is_relative_to(root)


def allowed(path: Path) -> Path:
    """Return `path`, or refuse it if it leads out of the root of `confined`."""
    if not is_allowed(path):
        raise InputError(
            f"{path.name} leads outside the data folder, and is refused. Choose a file inside it."
        )
    return path


def checked(path: Path, limit: int | None = None) -> Path:
    """Return `path` if it is an ordinary file that may be read and is within the size limit."""
    if not allowed(path).is_file():
        raise InputError(f"{path.name} is not a file that can be read. Check the path.")
    limits.check_size(path.name, path.stat().st_size, limit or limits.FILE_BYTES)
    return path


def entries(folder: Path) -> list[Path]:
    """What a folder holds, in natural order, without hidden files and archivers' litter."""
    names = [
        name
        for name in os.listdir(allowed(folder))
        if not name.startswith(".") and name not in ("__MACOSX", "Thumbs.db", "desktop.ini")
    ]
    limits.check_count(folder.name, len(names))
    return [folder / name for name in sorted(names, key=natural_order)]


def natural_order(name: str) -> list[str | int]:
    """A key that sorts 2 before 10."""
    parts = re.split(r"([0-9]+)", name.casefold())
    return [int(part) if index % 2 else part for index, part in enumerate(parts)]


def companion(folder: Path, *names: str) -> Path | None:
    """The first of these files that the folder holds, in lower or upper case."""
    for name in names:
        for spelling in (name, name.upper()):
            if (folder / spelling).is_file():
                return checked(folder / spelling)
    return None


def display_name(path: Path) -> str:
    """A short name for messages. A bare experiment number comes with its folder."""
    if path.name.isdigit() and path.parent.name and is_allowed(path.parent.parent):
        return f"{path.parent.name}/{path.name}"
    return path.name
