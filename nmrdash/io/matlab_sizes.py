"""The sizes that a MATLAB file declares at any depth, checked before SciPy allocates them."""

import math
import struct
import zlib
from pathlib import Path
from typing import BinaryIO

from nmrdash.errors import InputError
from nmrdash.io import limits

_HEADER_BYTES, _TAG_BYTES, _CHUNK_BYTES = 128, 8, 2**20
_MATRIX, _COMPRESSED = 14, 15
_CELL, _STRUCT, _OBJECT, _SPARSE, _OPAQUE = 1, 2, 3, 5, 17
_DEEPEST = 50
# Dimensions and the length of field names are the only elements that are looked into.
_LONGEST_READ = 256


def check_declared_sizes(path: Path, order: str) -> None:
    """Refuse a file whose arrays, cells or structures are too large, or larger than it holds."""
    walk, position, end = _Walk(path.name, order), _HEADER_BYTES, path.stat().st_size
    with path.open("rb") as file:
        while position + _TAG_BYTES <= end:
            file.seek(position)
            kind, size = struct.unpack(f"{order}II", file.read(_TAG_BYTES))
            if position + _TAG_BYTES + size > end:
                raise walk.cut_short
            if kind != _COMPRESSED:
                file.seek(position)
            walk.variable(_Stream(file, size if kind == _COMPRESSED else None))
            position += _TAG_BYTES + size


class _Stream:
    """The bytes of one variable, unpacked a chunk at a time if `packed` is their stored size."""

    def __init__(self, file: BinaryIO, packed: int | None) -> None:
        self._file, self._packed, self._inflater = file, packed, zlib.decompressobj()

    def read(self, size: int) -> bytes:
        if self._packed is None:
            return self._file.read(size)
        content = b""
        while len(content) < size and not self._inflater.eof:
            if not (source := self._inflater.unconsumed_tail):
                source = self._file.read(min(self._packed, 4096))
                self._packed -= len(source)
            more = self._inflater.decompress(source, size - len(content))
            if not (source or more):
                break
            content += more
        return content

    def skip(self, size: int) -> None:
        while size > 0 and (content := self.read(min(size, _CHUNK_BYTES))):
            size -= len(content)


class _Walk:
    def __init__(self, name: str, order: str) -> None:
        self._name, self._order = name, order
        self._bytes = self._cells = 0
        self.cut_short = InputError(f"{name} is cut short. Copy or save it again.")

    def variable(self, stream: _Stream) -> None:
        kind, size = self._tag(stream)
        self._bytes += size
        limits.check_size(self._name, self._bytes, limits.UNPACKED_BYTES, "unpacks to")
        if kind == _MATRIX:
            self._matrix(stream, size, 0)

    def _tag(self, stream: _Stream) -> tuple[int, int]:
        if len(tag := stream.read(_TAG_BYTES)) < _TAG_BYTES:
            raise self.cut_short
        return struct.unpack(f"{self._order}II", tag)

    def _matrix(self, stream: _Stream, left: int, depth: int) -> None:
        """Its elements are the flags, the dimensions, the name, and then those of its class."""
        if depth > _DEEPEST:
            raise InputError(f"{self._name} is nested over {_DEEPEST} deep. Save plain arrays.")
        index = matlab_class = count = name_length = 0
        while left >= _TAG_BYTES:
            kind, size = self._tag(stream)
            left -= _TAG_BYTES
            if kind >> 16:  # A small element, whose value stands in place of the size.
                content, size = struct.pack(f"{self._order}I", size), kind >> 16
            elif size > left:
                raise self.cut_short
            else:
                padded, content = min(size + -size % 8, left), b""
                if kind == _MATRIX:
                    self._matrix(stream, padded, depth + 1)
                else:
                    content = stream.read(min(size, _LONGEST_READ))
                    stream.skip(padded - len(content))
                left -= padded
            numbers = struct.unpack_from(f"{self._order}{len(content) // 4}i", content)
            place = index - (matlab_class == _OBJECT and index > 2)  # After the name of its class.
            if index == 0:
                matlab_class = numbers[0] & 0xFF
            elif index == 1 and matlab_class not in (_SPARSE, _OPAQUE):
                limits.check_shape(self._name, numbers)
                count = math.prod(numbers)
                self._declare(numbers, count if matlab_class in (_CELL, _STRUCT, _OBJECT) else 0)
            elif matlab_class in (_STRUCT, _OBJECT) and place == 3 and numbers:
                name_length = numbers[0]
            elif matlab_class in (_STRUCT, _OBJECT) and place == 4:
                fields = size // max(name_length, 1)
                self._declare((count, fields), count * max(fields - 1, 0))
            index += 1
        stream.skip(left)

    def _declare(self, shape: tuple[int, ...], cells: int) -> None:
        self._cells += abs(cells)
        if self._cells > limits.CELLS:
            raise InputError(
                f"{self._name} declares {self._cells:,} cells or fields, the last in an array of "
                f"{' × '.join(map(str, shape))}, above the limit of {limits.CELLS:,}. Save plain "
                "arrays."
            )
