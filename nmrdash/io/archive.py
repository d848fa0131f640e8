"""Zip archives, unpacked into a temporary folder that nothing can leave."""

import re
import shutil
import stat
import tempfile
import zipfile
from collections.abc import Collection, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from pathlib import Path

from nmrdash.errors import InputError
from nmrdash.io import files, limits

_is_unpacking = ContextVar("is_unpacking", default=False)


def is_zip(head: bytes) -> bool:
    return head.startswith((b"PK\x03\x04", b"PK\x05\x06"))


def safe_destination(folder: Path, name: str) -> Path:
    """Where a file with this untrusted relative name belongs under `folder`."""
    parts = [part for part in re.split(r"[/\\]", name) if part not in ("", ".")]
    rooted = re.match(r"[/\\]|[A-Za-z]:", name)
    if rooted or not parts or any(not part.strip(". ") for part in parts) or "\0" in name:
        raise InputError(
            f"The file name {name[:80]!r} leads outside its folder, and is refused. "
            "Use names without .. or a leading slash."
        )
    # On Windows a colon would name a drive or a hidden stream.
    return folder.joinpath(*(part.replace(":", "_") for part in parts))


def checked_members(file: zipfile.ZipFile, name: str) -> list[zipfile.ZipInfo]:
    """The files in an archive, if within the limits. `zipfile` stops at each declared size."""
    members = [member for member in file.infolist() if not member.filename.endswith(("/", "\\"))]
    limits.check_count(name, len(members))
    size = sum(member.file_size for member in members)
    limits.check_size(name, size, limits.UNPACKED_BYTES, "unpacks to")
    for member in members:
        if member.flag_bits & 1:
            raise InputError(f"{name} has a password. Unpack it, or pack it again without one.")
        # The other methods expand a block without bound before its size can be checked.
        if member.compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED):
            raise InputError(f"{name} uses an unusual compression. Pack it as an ordinary zip.")
        if stat.S_ISLNK(member.external_attr >> 16):
            raise InputError(f"{name} holds a link, which is refused. Pack the files themselves.")
    return members


@contextmanager
def unpacked(path: Path, member: Path = Path()) -> Iterator[Path]:
    """A folder with the archive's content, to which reading is confined until it is removed.

    Where `member` can be read without its neighbours, only that is unpacked.
    """
    if _is_unpacking.get():
        raise InputError(f"{path.name} is a zip inside a zip. Unpack the outer one.")
    with tempfile.TemporaryDirectory(prefix="nmrdash-") as temporary:
        folder = Path(temporary) / path.name
        folder.mkdir()
        with zipfile.ZipFile(files.checked(path)) as file:
            entries = checked_members(file, path.name)
            targets = {safe_destination(folder, entry.filename): entry for entry in entries}
            for target in _needed(targets, folder / member):
                target.parent.mkdir(parents=True, exist_ok=True)
                with file.open(targets[target]) as source, target.open("wb") as copy:
                    shutil.copyfileobj(source, copy)
        token = _is_unpacking.set(True)
        try:
            with files.confined(Path(temporary)):
                yield folder
        finally:
            _is_unpacking.reset(token)


def _needed(targets: Collection[Path], member: Path) -> Collection[Path]:
    inside = [target for target in targets if target.is_relative_to(member)]
    is_part = inside == [member] and member.suffix.lower() in ("", ".1d", ".2d", ".par")
    return inside if inside and not is_part and "pdata" not in member.parts else targets
