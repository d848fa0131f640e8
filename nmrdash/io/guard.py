"""The check that every output passes, so that writing a result never loses a user's file."""

import os
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import contextmanager
from functools import cached_property
from itertools import count
from pathlib import Path
from typing import BinaryIO

from nmrdash.dataset import Dataset
from nmrdash.errors import InputError
from nmrdash.io.atomic import open_atomic
from nmrdash.io.parameter_files import DATA_BESIDE
from nmrdash.io.provenance import Kind, Provenance, provenance_of, remember
from nmrdash.permissions import is_write_protected

Location = str | os.PathLike[str]

_MAY_REPLACE: Mapping[Kind, tuple[Kind, ...]] = {
    "data": ("data", "derived"),
    "derived": ("derived", "text"),
    "analysis": ("analysis",),
    "text": ("text",),
}
_HOLDS = {"data": "data", "derived": "data", "analysis": "a saved analysis", "text": "a result"}


class Guard:
    """Writes the outputs of one run.

    It replaces only what nmrdash wrote, as it wrote it, and not for another input of the same
    name. `force` lifts that, but no input and no part of one is ever replaced.

    Args:
        inputs: The data, as `load` takes them. `None` stands for data from no file.
        also_read: Other files that the run reads, such as a species table.
    """

    def __init__(
        self,
        inputs: Iterable[Location | None] = (),
        also_read: Iterable[Location | None] = (),
        *,
        force: bool = False,
    ) -> None:
        self.inputs = frozenset(_real(path) for path in inputs if path)
        self._also_read = frozenset(_real(path) for path in also_read if path)
        self._force = force

    @classmethod
    def of_data(cls, dataset: Dataset, force: bool) -> "Guard":
        """For a function that saves. With `force` it may update the file that it read."""
        return cls([] if force else [dataset.read_from], force=force)

    def of(self, path: Location) -> "Guard":
        """For an output that is made from one of the inputs alone."""
        guard = Guard([path], force=self._force)
        guard._read = self._read
        return guard

    def prepare(self, targets: Iterable[tuple[Path, Kind]], *, make_folders: bool = True) -> None:
        """Refuse now what could not be written after a long run, and make the folders."""
        targets, places = list(targets), set()
        for target, kind in targets:
            self.check(target, kind)
            if (place := os.path.normcase(_real(target))) in places:
                raise InputError(
                    f"Two outputs would both be {target}. Give each a name of its own."
                )
            places.add(place)
        for folder in dict.fromkeys(target.expanduser().parent for target, _ in targets):
            if not (make_folders or folder.is_dir()):
                raise InputError(
                    f"Cannot write to {folder}, which does not exist. Make it, or choose another."
                )
            try:
                folder.mkdir(parents=True, exist_ok=True)
            except OSError as error:
                raise InputError(
                    f"Cannot make {folder}: {error.strerror}. Choose another."
                ) from None
            if not os.access(folder, os.W_OK):
                raise InputError(f"You may not write to {folder}. Choose another folder.")

    def check(self, target: Location, kind: Kind, content: bytes | None = None) -> None:
        """Raise `InputError` if writing `target` would lose something."""
        path = Path(_real(target))
        if not os.path.exists(path):
            return
        if not path.is_file():
            raise InputError(f"{target} is a folder or a device. Give the name of a file.")
        if self.is_input(path):
            raise InputError(f"{target} is an input and would be overwritten. Choose another name.")
        found = provenance_of(path)
        if self._is_part_of_input(path, found):
            raise InputError(
                f"{target} is part of the data and would be overwritten. Choose another name."
            )
        if not self._force and (why := self._objection(path, kind, found, content)):
            raise InputError(
                f"{target} {why}, so it is not overwritten. Choose another name, or replace it "
                "with force=True."
            )

    def is_input(self, target: Location) -> bool:
        """Whether it is a file that the run reads, under any name or link."""
        return _identity(_real(target)) in self._read

    def unshared(
        self, target: Path, is_own: Callable[[Path], bool] | None = None, taken: Iterable[str] = ()
    ) -> Path:
        """`target`, or else `name-2`, `name-3`, …: the first that is no other input's output.

        Args:
            is_own: For the output of one input alone, which no other input's may replace. It
                judges a file whose inputs are not on record.
            taken: Names, in lower case, that other outputs of this run have.
        """
        for number in count(1):
            path = target.with_stem(f"{target.stem}-{number}") if number > 1 else target
            if path.name.casefold() in taken or (is_own and self.is_input(path)):
                continue
            found = provenance_of(path) if os.path.isfile(path) and not self._force else None
            if found is None or found.is_changed:
                break
            if is_own is None and not self._namesake(found):
                break
            if is_own and (set(found.inputs) == self.inputs if found.inputs else is_own(path)):
                break
        return path

    @contextmanager
    def open(
        self, target: Location, kind: Kind, content: bytes | None = None
    ) -> Iterator[BinaryIO]:
        """A stream whose content becomes `target`, whole or not at all."""
        self.check(target, kind, content)
        path = Path(target).expanduser()
        path = Path(_real(path)) if os.path.islink(path) else path
        with open_atomic(path) as stream:
            yield stream
        remember(path, kind, self.inputs)

    def write(self, target: Location, content: str | bytes, kind: Kind = "text") -> None:
        """Write bytes, or text as UTF-8."""
        content = content.encode() if isinstance(content, str) else content
        with self.open(target, kind, content) as stream:
            stream.write(content)

    def _objection(
        self, path: Path, kind: Kind, found: Provenance | None, content: bytes | None
    ) -> str:
        if is_write_protected(path):
            return "is write-protected"
        size = path.stat().st_size
        if size == 0 or (content and size == len(content) and path.read_bytes() == content):
            return ""
        if found is None:
            return "exists and was not written by nmrdash"
        if found.is_changed:
            return "has been changed since nmrdash wrote it"
        if found.kind not in _MAY_REPLACE[kind]:
            return f"holds {_HOLDS[found.kind]}"
        if other := self._namesake(found):
            return f"was made from {other}, another input of the same name"
        return ""

    def _namesake(self, found: Provenance) -> str | None:
        """An input of that file which this run lacks, although it has one of that name."""
        earlier = set(found.inputs or ())
        names = {os.path.basename(path).casefold() for path in self.inputs - earlier}
        lost = sorted(earlier - self.inputs)
        return next((path for path in lost if os.path.basename(path).casefold() in names), None)

    def _is_part_of_input(self, path: Path, found: Provenance | None) -> bool:
        """Results that an earlier run put into an input folder are no part of it."""
        if not any(_identity(folder) in self._read for folder in path.parents):
            return False
        if found is None:
            return True
        is_samples = found.kind == "data" or (found.kind == "derived" and path.suffix != ".csv")
        return is_samples and not self.inputs & set(found.inputs or ())

    @cached_property
    def _read(self) -> set[tuple[int, int] | None]:
        places = (place for path in self.inputs | self._also_read for place in _places(Path(path)))
        return set(map(_identity, places)) - {None}


def _real(path: Location) -> str:
    return os.path.realpath(os.path.expanduser(path))


def _identity(path: Location) -> tuple[int, int] | None:
    try:
        status = os.stat(path)
    except (OSError, ValueError):
        return None
    return status.st_dev, status.st_ino


def _places(path: Path) -> list[Path]:
    """The files and folders that `load` reads for a path."""
    if not os.path.exists(path):
        container = next((each for each in path.parents if os.path.isfile(each)), None)
        return [container] if container else [path.parent] if path.name.endswith("+") else []
    # One of an instrument's files stands for its whole experiment.
    levels = path.parents[: 3 if "pdata" in path.parts else 1]
    return [path, *(up for up in levels if any(os.path.isfile(up / mark) for mark in DATA_BESIDE))]
