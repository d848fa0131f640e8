"""Numbered experiments in one folder, joined into one series."""

import re
from collections import defaultdict
from collections.abc import Callable, Collection, Iterable, Sequence
from contextlib import suppress
from dataclasses import replace
from pathlib import Path

import numpy as np

from nmrdash.dataset import Dataset
from nmrdash.errors import InputError
from nmrdash.io import limits
from nmrdash.io.read_errors import NoDataError, SeveralExperimentsError
from nmrdash.io.recording import Recording
from nmrdash.io.series_axis import Axis, series_axis

_FEWEST_INTERLEAVED = 3
Read = Callable[[Path], Recording]


def join(paths: Sequence[Path], read: Read, name: str) -> Recording:
    """Read single FIDs or spectra that are numbered and alike, in the order of acquisition."""

    def refusal(reason: str, members: Iterable[str | Path] = paths) -> SeveralExperimentsError:
        message = f"{name} holds {len(paths)} experiments that are not one series: {reason}."
        return SeveralExperimentsError(message, list(map(str, members)))

    if not are_numbered(paths):
        raise refusal("they are not numbered")
    groups: dict[tuple, dict[Path, Recording]] = defaultdict(dict)
    unreadable: list[InputError] = []
    unacquired: list[Path] = []
    samples = misfits = 0
    for path in paths:
        try:
            recording = read(path)
        except SeveralExperimentsError:
            raise refusal(f"{path.name} holds several itself") from None
        except NoDataError:
            unacquired.append(path)
            continue
        except InputError as error:
            unreadable.append(error)
            continue
        if not _is_single(recording):
            misfits += 1
            if 3 * misfits > len(paths):
                raise refusal(f"{path.name} is a series itself")
            continue
        samples += recording.dataset.points
        limits.check_shape(name, [samples])
        groups[_settings(recording)][path] = recording
    if not groups:
        raise refusal("none of them is a single FID or spectrum that can be read")
    members = max(groups.values(), key=len)
    acquired = len(paths) - len(unacquired)
    sequences = dict.fromkeys(r.sequence for group in groups.values() for r in group.values())
    differ = "they differ in nucleus, frequency, sweep width or number of points"
    if len(sequences) > 1:
        differ = f"their pulse programs differ ({', '.join(filter(None, list(sequences)[:6]))})"
    if len(members) < acquired and 3 * len(members) <= 2 * acquired:
        reason = "some cannot be read" if len(groups) == 1 and unreadable else differ
        raise refusal(reason, _interleaved(paths, groups.values()))
    others = [path.name for path in paths if path not in members and path not in unacquired]
    why = f" Among the experiments, {differ}." if len(sequences) > 1 else ""
    notes = [f"Left out, as unlike the others: {', '.join(others)}.{why}"] if others else []
    if unacquired:
        notes.append(f"Left out, as they hold no data: {', '.join(p.name for p in unacquired)}.")
    joined = stack(list(members.values()), name, [*notes, *map(str, unreadable)])
    # Without times of their own, the frames after a gap would all be taken as too early.
    axes = (joined.dataset.times_s, joined.dataset.b_values_s_m2, joined.loop_counts)
    if unreadable and all(axis is None for axis in axes):
        raise unreadable[0]
    return joined


def _is_single(recording: Recording) -> bool:
    return recording.dataset.frames == 1 and recording.dataset.domain != "amplitudes"


def _interleaved(paths: Sequence[Path], groups: Iterable[Collection[Path]]) -> list[str]:
    """The paths, with `N+` in place of each run that recurs at even steps among the others."""
    members = {path: str(path) for path in paths}
    places = {path: place for place, path in enumerate(paths)}
    for group in groups:
        steps = np.diff([places[path] for path in group])
        if len(group) >= _FEWEST_INTERLEAVED and not np.ptp(steps):
            first, *later = group
            members[first] += "+"
            for path in later:
                del members[path]
    return list(members.values())


def first_of(path: Path) -> Path | None:
    """The experiment `N`, if `path` is the `N+` that stands for it and those like it."""
    first = Path(str(path).removesuffix("+"))
    return first if path.name[1:].endswith("+") and first.exists() and not path.exists() else None


def join_alike(paths: Sequence[Path], read: Read, name: str) -> Recording:
    """The first experiment, joined with those of the others that have its settings."""
    alike, names = [read(paths[0])], [paths[0].name]
    if not _is_single(alike[0]):
        raise InputError(f"{paths[0].name} is a series itself. Give it without the +.")
    for path in paths[1:]:
        with suppress(InputError):
            recording = read(path)
            if _is_single(recording) and _settings(recording) == _settings(alike[0]):
                alike.append(recording)
                names.append(path.name)
        limits.check_shape(name, (len(alike), alike[0].dataset.points))
    listed = ", ".join(names[:4]) + (", …" if len(names) > 4 else "")
    return stack(alike, name, [f"These are the experiments with the same settings: {listed}."])


def pattern(path: Path) -> str:
    """The name with its numbers made alike."""
    return re.sub(r"\d+([.p]\d+)?", "0", path.name.casefold())


def are_numbered(paths: Sequence[Path]) -> bool:
    """Whether the names differ only in numbers, or all begin with one."""
    patterns = set(map(pattern, paths))
    return len(patterns) == 1 or all(each.startswith("0") for each in patterns)


def _settings(recording: Recording) -> tuple:
    dataset = recording.dataset
    scales = (dataset.sweep_width_hz, recording.width_ppm)
    widths = tuple(f"{value or 0:.5g}" for value in scales)
    axis = (dataset.centre_ppm, recording.centre_hz) if dataset.domain == "spectrum" else ()
    field = round(dataset.frequency_mhz or 0)
    kind = dataset.format, dataset.domain, recording.sequence
    return kind, dataset.nucleus, dataset.points, widths, field, axis


def stack(recordings: list[Recording], name: str, notes: Sequence[str] = ()) -> Recording:
    """One series from single FIDs or spectra. Those unlike the first are left out, with a note."""
    notes = list(notes)
    alike = [each for each in recordings if _settings(each) == _settings(recordings[0])]
    alike = alike if all(map(_is_single, alike)) else alike[:1]
    if len(alike) < len(recordings):
        notes.append(f"{len(recordings) - len(alike)} blocks with other settings are left out.")
    if len(alike) == 1:
        dataset = alike[0].dataset
        return replace(alike[0], dataset=dataset.replace(notes=(*notes, *dataset.notes)))
    recordings = alike
    axis = series_axis(recordings, notes)
    if (values := next((each for each in axis if each is not None), None)) is not None:
        order = np.argsort(values, kind="stable")
        recordings = [recordings[index] for index in order]
        axis = Axis(*(None if each is None else each[order] for each in axis))
    first = recordings[0]
    gains = np.array([recording.gain for recording in recordings])
    if not np.allclose(gains, first.gain):
        notes.append(
            "The experiments differ in scans or receiver gain. All are scaled to the first, so "
            "their noise differs."
        )
    samples = np.vstack([_aligned(recording.dataset, first.dataset) for recording in recordings])
    samples *= (first.gain / gains)[:, None]
    flips = [recording.dataset.flip_deg for recording in recordings]
    dataset = first.dataset.replace(
        samples=samples,
        times_s=axis.times_s,
        flip_deg=None if any(flip is None for flip in flips) else np.concatenate(flips),  # type: ignore[arg-type]
        b_values_s_m2=axis.b_values_s_m2,
        name=name,
        notes=(*notes, *first.dataset.notes),
    )
    names = tuple(recording.dataset.name for recording in recordings)
    return replace(first, dataset=dataset, frame_names=names, loop_counts=axis.loop_counts)


def _aligned(dataset: Dataset, first: Dataset) -> np.ndarray:
    """The samples on the first experiment's axis, where the carrier was moved in between.

    With the carrier unchanged, another centre only means that one of them was referenced later.
    """
    known = dataset.centre_ppm is not None and first.centre_ppm is not None
    moved = dataset.frequency_mhz != first.frequency_mhz
    if not (known and moved and dataset.domain == "fid" and dataset.sweep_width_hz):
        return dataset.samples
    turns = first.to_hz(dataset.centre_ppm) / dataset.sweep_width_hz * np.arange(dataset.points)
    return dataset.samples * np.exp(2j * np.pi * turns)
