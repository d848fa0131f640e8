"""From a path to a dataset: a file, an instrument's folder, a folder of experiments or a zip."""

import os
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import replace
from pathlib import Path
from types import ModuleType
from typing import Any

from nmrdash.dataset import Dataset, Origin
from nmrdash.errors import InputError
from nmrdash.io import archive, files, series
from nmrdash.io.folders import experiments, is_archive
from nmrdash.io.read_errors import explained, unrecognised
from nmrdash.io.readers import reader_for
from nmrdash.io.recording import Recording
from nmrdash.serialise import to_plain

_MOST_LISTED = 6


def load(
    path: str | os.PathLike[str],
    *,
    frequency_mhz: float | None = None,
    sweep_width_hz: float | None = None,
    tr_s: float | None = None,
    flip_deg: float | None = None,
    centre_ppm: float | None = None,
    mirror: bool = False,
) -> Dataset:
    """Read a file, folder or zip of any known format, which is detected from its content.

    A path may lead into a zip, as `day.zip/10` does, or to one sheet or subject of a table.
    `run/2+` stands for experiment 2 and the later ones in its folder that have its settings.

    The keywords supply or override metadata; what neither they nor the file give stays `None`.
    `Dataset.notes` says what was assumed. Bad input raises `InputError`.

    Args:
        path: A file, a folder or a zip.
        frequency_mhz: The spectrometer frequency of the observed nucleus.
        sweep_width_hz: The spectral width, which is one over the dwell time.
        tr_s: The time between frames.
        flip_deg: The flip angle of a hyperpolarized series.
        centre_ppm: The chemical shift at offset 0 Hz.
        mirror: Reverse the sign of every frequency, for data saved under the opposite convention.
    """
    recording = read(path)
    metadata: dict[str, Any] = {
        "frequency_mhz": frequency_mhz,
        "sweep_width_hz": sweep_width_hz,
        "tr_s": tr_s,
        "flip_deg": flip_deg,
        "centre_ppm": centre_ppm,
        "mirror": mirror or None,
    }
    given = {name: value for name, value in metadata.items() if value is not None}
    dataset = recording.with_metadata(**given)
    if recording.width_ppm:
        dataset.require("frequency_mhz")
    if not files.is_confined():  # A server's paths are not for its visitors.
        dataset._remember(Origin(os.path.abspath(os.path.expanduser(path)), to_plain(given), {}))
    return dataset


def exists(path: str | os.PathLike[str]) -> bool:
    """Whether there is something for `load` to read. A path into a zip needs only the zip."""
    location = Path(path)
    with suppress(OSError, ValueError):
        in_zip = any(each.is_file() for each in location.parents)
        return in_zip or location.exists() or series.first_of(location) is not None
    return False


def read(path: str | os.PathLike[str]) -> Recording:
    """Like `load`, with only the metadata that the file holds."""
    with _opened(path) as (local, name):
        try:
            recording = _read(local).without_padding()
        except series.SeveralExperimentsError as error:
            members = [each.relative_to(local).as_posix() for each in _separate(local, True)]
            listed = ", ".join(members[:_MOST_LISTED]) + (
                ", …" if len(members) > _MOST_LISTED else ""
            )
            advice = f"Choose one of {listed}, as in {Path(path).name}/{members[0]}."
            raise series.SeveralExperimentsError(f"{error} {advice}", members) from None
    return replace(recording, dataset=recording.dataset.replace(name=name)) if name else recording


def expand(paths: Iterable[str | os.PathLike[str]], *, join_series: bool = True) -> list[Path]:
    """Replace each folder or zip of separate experiments by those experiments, for a batch.

    Numbered experiments that form a series stay together unless `join_series` is false. A path
    that cannot be read is kept, so that `load` reports it in its turn.
    """
    expanded: list[Path] = []
    for path in map(Path, paths):
        try:
            with _opened(path) as (local, _):
                found = [path / each.relative_to(local) for each in _separate(local, join_series)]
        except InputError:
            found = []
        expanded += found if len(found) > 1 else [path]
    return expanded


@contextmanager
def _opened(path: str | os.PathLike[str]) -> Iterator[tuple[Path, str]]:
    """Where the data are on the disk, and their name if that is a temporary place."""
    location = Path(os.path.abspath(os.path.expanduser(path)))
    shown = location.name if files.is_confined() else os.fspath(path)
    missing = InputError(f"{shown} does not exist. Check the path.")
    with explained(location.name):
        files.allowed(location)
        file = next((each for each in (location, *location.parents) if each.is_file()), None)
        if file is None or not is_archive(file):
            if not _is_there(location):
                raise missing
            yield location, ""
            return
        member = location.relative_to(file)
        with archive.unpacked(file, member) as folder:
            if not _is_there(folder / member):
                raise missing
            yield folder / member, (file.name / member).as_posix()


def _is_there(path: Path) -> bool:
    return bool(path.exists() or series.first_of(path) or _reader_of_part(path))


def _reader_of_part(path: Path) -> ModuleType | None:
    """The reader of the file that `path` leads into, such as a table with several subjects."""
    reader = reader_for(path.parent) if path.parent.is_file() else None
    return reader if hasattr(reader, "read_part") else None


def _separate(path: Path, join_series: bool) -> list[Path]:
    """The parts of a file or folder that are each read as one dataset."""
    if path.is_file():
        with suppress(InputError), explained(path.name):
            parts: list[str] = getattr(reader_for(path), "parts", lambda _: [])(path)
            return [path / part for part in parts] if len(parts) > 1 else [path]
    found = experiments(path) if path.is_dir() else []
    if found in ([], [path]):
        return [path]
    if len(found) > 1 and join_series:
        try:
            series.join(found, _read, path.name)
        except series.SeveralExperimentsError as error:
            found = [Path(member) for member in error.members]
        except InputError:
            return [path]
        else:
            return [path]
    return [part for each in found for part in _separate(each, join_series)]


def _read(path: Path) -> Recording:
    name = files.display_name(path)
    with explained(name):
        if first := series.first_of(path):
            siblings = experiments(path.parent)
            later = siblings[siblings.index(first) :] if first in siblings else [first]
            return series.join_alike(later, _read, f"{path.parent.name}/{path.name}")
        if reader := _reader_of_part(path):
            return reader.read_part(path.parent, path.name)
        if reader := reader_for(path):
            return reader.read(path)
        if is_archive(path):
            with archive.unpacked(path) as folder:
                return _read_whole(folder)
        found = experiments(path) if path.is_dir() else []
        if found in ([], [path]):
            raise unrecognised(path, name)
        return _read(found[0]) if len(found) == 1 else series.join(found, _read, name)


def _read_whole(folder: Path) -> Recording:
    """A zip that was found in a folder. Its experiments are offered only if it is given itself."""
    try:
        return _read(folder)
    except series.SeveralExperimentsError as error:
        raise InputError(f"{error} Give that zip by itself.") from None
