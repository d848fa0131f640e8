"""Writes that leave either the old file or the whole new one. Outputs go through `Guard`."""

import os
import secrets
import shutil
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import BinaryIO

from nmrdash.errors import InputError


@contextmanager
def open_atomic(path: str | os.PathLike[str]) -> Iterator[BinaryIO]:
    """Open a binary stream whose content replaces `path` once the block has ended without error."""
    target = Path(path).expanduser()
    draft = target.parent / f".nmrdash-{secrets.token_hex(6)}.part"
    try:
        with draft.open("xb") as stream:
            yield stream
            stream.flush()
            os.fsync(stream.fileno())
        with suppress(OSError):
            shutil.copymode(target, draft)
        draft.replace(target)
    except OSError as error:
        raise InputError(
            f"Cannot write {target}: {error.strerror or error}. "
            "Choose a file in a folder that exists and that you may write to."
        ) from error
    finally:
        with suppress(OSError):
            draft.unlink()


def write_atomic(path: str | os.PathLike[str], content: str | bytes) -> None:
    """Write bytes, or text as UTF-8."""
    with open_atomic(path) as stream:
        stream.write(content.encode() if isinstance(content, str) else content)
