"""One module for each format. A new module in this folder is found without being listed.

A reader defines:

- `recognises(path, head) -> bool`, where `head` is the first bytes of a file, or `b""` for a
  folder. It must be cheap, so heavy libraries are imported inside `read`.
- `read(path) -> Recording`, which reaches other files through `nmrdash.io.files` and checks
  declared sizes with `nmrdash.io.limits` before it allocates.
- For files with several data sets, `read_part(path, part)`, which `load` calls for `path/part`,
  and `parts(path)`, their names, if a batch is to take each by itself.
- `is_companion(path)`, true for a file that only belongs to another that it recognises too.
- `LAST_RESORT = True` if it would also accept files that belong to other readers.
"""

import pkgutil
from functools import cache
from importlib import import_module
from pathlib import Path
from types import ModuleType

from nmrdash.io import files

_HEAD_BYTES = 8192


def reader_for(path: Path) -> ModuleType | None:
    """The reader that recognises the content of this file or folder."""
    head = b""
    if not files.allowed(path).is_dir():
        with files.checked(path).open("rb") as stream:
            head = stream.read(_HEAD_BYTES)
    return next((reader for reader in _readers() if reader.recognises(path, head)), None)


def is_last_resort(reader: ModuleType) -> bool:
    return getattr(reader, "LAST_RESORT", False)


@cache
def _readers() -> list[ModuleType]:
    names = [module.name for module in pkgutil.iter_modules(__path__)]
    return sorted((import_module(f"{__name__}.{name}") for name in names), key=is_last_resort)
