"""From a path to a dataset: a file, an instrument's folder, a folder of experiments or a zip."""

import os
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import replace
from pathlib import Path

from nmrdash.dataset import Dataset
from nmrdash.errors import InputError
from nmrdash.io import archive, files, series
from nmrdash.io.readers import is_last_resort, reader_for
from nmrdash.io.recording import Recording

FORMATS = (
    "Bruker, Varian, Spinsolve, JEOL, JCAMP-DX, NIfTI-MRS, LCModel RAW, jMRUI, MATLAB, NumPy, "
    "CSV and text"
)
_DEPTH = 6
_NEEDS = {"fid": "acqus or procpar", "ser": "acqus", "acqus": "fid or ser", "procpar": "fid"}
_NOT_DATA = ("license", "licence", "readme", "notes", "title")


def load(
    path: str | os.PathLike[str],
    *,
    frequency_mhz: float | None = None,
    sweep_width_hz: float | None = None,
    tr_s: float | None = None,
    flip_deg: float | None = None,
    centre_ppm: float | None = None,
) -> Dataset:
    """Read a file, folder or zip of any known format, which is detected from its content.

    The keywords supply or override metadata; what neither they nor the file give stays `None`.
    `Dataset.notes` says what was assumed. Bad input raises `InputError`.
    """
    recording = read(path)
    dataset = recording.with_metadata(
        frequency_mhz=frequency_mhz,
        sweep_width_hz=sweep_width_hz,
        tr_s=tr_s,
        flip_deg=flip_deg,
        centre_ppm=centre_ppm,
    )
    if recording.width_ppm:
        dataset.require("frequency_mhz")
    return dataset


def read(path: str | os.PathLike[str], member: str = "") -> Recording:
    """Read a file, folder or zip, or one `member` of it, with only the metadata that it holds."""
    location = Path(os.path.abspath(os.path.expanduser(path)))
    with _explained(location.name):
        if not files.allowed(location).exists():
            shown = location.name if files.is_confined() else os.fspath(path)
            raise InputError(f"{shown} does not exist. Check the path.")
        if not _is_archive(location):
            return read(location / member) if member else _read_top(location)
        with archive.unpacked(location) as folder:
            recording = _read(folder / member) if member else _read_top(folder)
    name = f"{location.name}/{member}" if member else location.name
    return replace(recording, dataset=recording.dataset.replace(name=name))


def _read_top(path: Path) -> Recording:
    try:
        return _read(path)
    except series.SeveralExperimentsError as error:
        error.members = [each.relative_to(path).as_posix() for each in error.paths]
        raise


def expand(paths: Iterable[str | os.PathLike[str]], *, join_series: bool = True) -> list[Path]:
    """Replace each folder of separate experiments by those experiments, for a batch.

    Numbered experiments that form a series stay together unless `join_series` is false. A path
    that cannot be read is kept, so that `load` reports it in its turn.
    """
    expanded: list[Path] = []
    for path in map(Path, paths):
        try:
            with _explained(path.name):
                found = experiments(path) if path.is_dir() else []
                if len(found) < 2 or (join_series and _is_series(found)):
                    found = [path]
        except InputError:
            found = [path]
        expanded += found
    return expanded


def experiments(folder: Path, depth: int = 0) -> list[Path]:
    """The files and folders with data in `folder`, at any depth. An inner series counts as one.

    Plain tables count only where there is nothing else, since notes and results lie beside data.
    """
    if reader_for(folder):
        return [folder]
    found, tables, unknown = [], [], []
    for path in filter(files.is_allowed, files.entries(folder)):
        if path.is_dir() and depth < _DEPTH:
            inner = experiments(path, depth + 1)
            found += [path] if len(inner) > 1 and series.are_numbered(inner) else inner
        elif path.is_file() and path.stem.lower() not in _NOT_DATA:
            try:
                with _explained(path.name):
                    reader = reader_for(path)
                    if reader and is_last_resort(reader):
                        tables.append(path)
                    else:
                        (found if reader or _is_archive(path) else unknown).append(path)
            except InputError:
                found.append(path)
    found = found or tables
    # An empty or damaged file that is named like the others must be reported, not passed over.
    patterns = set(map(series.pattern, found))
    return found + [path for path in unknown if series.pattern(path) in patterns]


def _is_series(paths: list[Path]) -> bool:
    try:
        if any(map(_is_archive, paths)):
            return False
        series.join(paths, _read, "")
    except series.SeveralExperimentsError:
        return False
    except InputError:
        # A damaged member fails a series as a whole, but in a batch only itself.
        for path in paths:
            with suppress(InputError):
                return _read(path).dataset.frames == 1
    return True


def _is_archive(path: Path) -> bool:
    if path.is_dir():
        return False
    with files.checked(path).open("rb") as stream:
        return archive.is_zip(stream.read(4)) and reader_for(path) is None


def _read(path: Path) -> Recording:
    name = files.display_name(path)
    with _explained(name):
        if reader := reader_for(path):
            return reader.read(path)
        if not path.is_dir():
            raise _unrecognised(path, name)
        found = experiments(path)
        if not found:
            raise _unrecognised(path, name)
        if len(found) == 1:
            return _read(found[0])
        if any(map(_is_archive, found)):
            raise series.SeveralExperimentsError(f"{name} holds zips. Choose one of them.", found)
        return series.join(found, _read, name)


def _unrecognised(path: Path, name: str) -> InputError:
    for part in files.entries(path) if path.is_dir() else [path]:
        if needed := _NEEDS.get(part.name.lower()):
            return InputError(
                f"{name}: {part.name} cannot be read without the {needed} that belongs beside it. "
                "Give the experiment's whole folder, or a zip of it."
            )
    if path.is_dir():
        if (path / "[Content_Types].xml").exists() or (path / "mimetype").exists():
            return InputError(f"{name} is a spreadsheet or document. Save the table as CSV.")
        return InputError(f"{name} holds no data in a known format. These are read: {FORMATS}.")
    if path.stat().st_size == 0:
        return InputError(f"{name} is empty. Copy or export it again.")
    if _is_archive(path):
        return InputError(f"{name} is a zip inside a folder or zip. Give it by itself.")
    return InputError(
        f"{name} is not in a known format, or has no rows of numbers. These are read: {FORMATS}."
    )


@contextmanager
def _explained(name: str) -> Iterator[None]:
    """Turn whatever a damaged file makes a parser raise into one message."""
    try:
        yield
    except InputError:
        raise
    except MemoryError as error:
        raise InputError(f"{name} does not fit in memory. Keep fewer frames.") from error
    except Exception as error:
        if isinstance(error, OSError) and error.filename:
            raise InputError(f"Cannot read {name}: {error.strerror}. Check the file.") from error
        raise InputError(
            f"{name} is damaged or cut short ({str(error)[:120]}). Copy or export it again."
        ) from error
