"""How much input is accepted. Readers check what a header declares before they allocate."""

import math
from collections.abc import Iterable

from nmrdash.errors import InputError

MEGABYTE = 2**20
FILE_BYTES = 512 * MEGABYTE
TEXT_BYTES = 256 * MEGABYTE
UNPACKED_BYTES = 1024 * MEGABYTE
LINES = 2**23
LINE_BYTES = 32 * MEGABYTE
FILES = 20_000
SAMPLES = 2**26
FRAMES = 2**17
POINTS = 2**22
CELLS = 2**20


def check_size(name: str, size: int, limit: int, what: str = "is") -> None:
    """Refuse `size` bytes above `limit`."""
    if size > limit:
        sizes = [f"{each / MEGABYTE:,.0f} MB" for each in (size, limit)]
        if sizes[0] == sizes[1]:
            sizes = [f"{size:,} bytes", f"{limit:,} bytes ({sizes[1]})"]
        raise InputError(
            f"{name} {what} {sizes[0]}, above the limit of {sizes[1]}. Split it, or keep fewer "
            "frames."
        )


def check_count(name: str, files: int) -> None:
    """Refuse a folder, archive or upload of too many files."""
    if files > FILES:
        raise InputError(f"{name} holds more than {FILES:,} files. Choose a part of it.")


def check_lines(name: str, text: str) -> None:
    """Refuse a table whose lines or cells would take many times the memory of its text."""
    if text.count("\n") > LINES:
        raise InputError(f"{name} is above the limit of {LINES:,} lines. Save it as .npz.")
    for start in range(0, len(text) - LINE_BYTES, LINE_BYTES // 2):
        if text.find("\n", start, start + LINE_BYTES) < 0:
            raise InputError(
                f"{name} has a line above the limit of {LINE_BYTES // MEGABYTE} MB. "
                "Save it as .npz."
            )


def check_shape(name: str, shape: Iterable[int]) -> None:
    """Refuse an array of any number of dimensions that has too many samples."""
    lengths = [int(length) for length in shape]
    if math.prod(lengths) > SAMPLES or max(lengths, default=0) > SAMPLES:
        raise InputError(
            f"{name} declares an array of {' × '.join(map(str, lengths))}, above the limit of "
            f"{SAMPLES:,} samples. Split it, or keep fewer frames."
        )


def check_series(name: str, frames: int, points: int) -> None:
    """Refuse a series with too many frames, points or samples."""
    check_shape(name, (frames, points))
    if frames > FRAMES or points > POINTS:
        raise InputError(
            f"{name} has {frames:,} frames of {points:,} points, above the limit of {FRAMES:,} "
            f"frames or {POINTS:,} points. Split it, or shorten the FIDs."
        )
