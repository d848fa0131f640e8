"""The part of the loading panel's work that needs no widgets, and runs in a worker thread."""

from contextlib import nullcontext
from dataclasses import dataclass, field, replace
from pathlib import Path

from nmrdash.errors import InputError
from nmrdash.io import files
from nmrdash.io.loading import read
from nmrdash.io.recording import Recording
from nmrdash.io.saved import SavedAnalysis, is_analysis, open_analysis
from nmrdash.io.series import SeveralExperimentsError
from nmrdash.io.upload import Upload


@dataclass(frozen=True)
class Location:
    """A path, the folder that reading it may not leave, and the upload that holds it."""

    path: Path
    root: Path | None = None
    upload: Upload | None = None


@dataclass(frozen=True)
class Opened:
    """What was found at `source`. With `members` to choose from, `outcome` is the first one's."""

    source: Location
    outcome: Recording | InputError
    saved: SavedAnalysis | None = None
    members: list[str] = field(default_factory=list)


def open_location(source: Location, member: str | None) -> Opened:
    """Read a location or one of its members. An upload is kept only while it has members."""
    with files.confined(source.root) if source.root else nullcontext():
        opened = _attempt(source, member or "")
        if member is None and isinstance(opened.outcome, SeveralExperimentsError):
            members = opened.outcome.members
            opened = replace(_attempt(source, members[0]), members=members)
    if source.upload and member is None and not opened.members:
        source.upload.close()
    return opened


def _attempt(source: Location, member: str) -> Opened:
    path = source.path / member
    try:
        saved = open_analysis(path) if is_analysis(path) else None
        recording = Recording(saved.dataset) if saved else read(path)
    except InputError as error:
        return Opened(source, error)
    # Cached here, off the event loop.
    _ = recording.strongest_peak
    return Opened(source, recording, saved)


def lacking_fields(recording: Recording) -> set[str]:
    """The fields that the file does not give, and that mean something for its kind of data."""
    dataset = recording.dataset
    lacking = set()
    if dataset.domain != "amplitudes":
        lacking |= {"frequency_mhz", "sweep_width_hz", "centre_ppm"}
    if recording.width_ppm:
        lacking.discard("sweep_width_hz")
    if recording.centre_hz:
        lacking.discard("centre_ppm")
    if dataset.frames > 1 and dataset.b_values_s_m2 is None and not dataset.indirect_sweep_width_hz:
        lacking |= {"tr_s", "flip_deg"}
    return {name for name in lacking if getattr(dataset, name.replace("tr_s", "times_s")) is None}
