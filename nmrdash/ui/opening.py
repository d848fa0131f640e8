"""The part of the loading panel's work that needs no widgets, and runs in a worker thread."""

from collections.abc import Callable
from contextlib import nullcontext
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, NamedTuple

from nmrdash import datasets
from nmrdash.dataset import Dataset
from nmrdash.datasets import Example
from nmrdash.errors import InputError
from nmrdash.io import files
from nmrdash.io.loading import read
from nmrdash.io.recording import Recording
from nmrdash.io.saved import SavedAnalysis, is_analysis, open_analysis
from nmrdash.io.series import SeveralExperimentsError
from nmrdash.io.species_search import find_species
from nmrdash.io.upload import Upload
from nmrdash.models.analysis import Analysis

_MOST_TRIED = 30  # Experiments of a folder, in the search for one that suits the page.
_MOST_HELD = 3  # Of those, in memory. The others are read again.

Suits = Callable[[Dataset], bool]


class Opened(NamedTuple):
    """What was found in a file, or in the experiment `member` of it."""

    member: str
    outcome: Recording | InputError
    saved: SavedAnalysis | None = None


@dataclass(eq=False)
class DataFile:
    """A file or folder that a visitor has chosen, as their workspace keeps it.

    Attributes:
        root: The folder that reading may not leave.
        upload: What holds it on the disk, which is kept only while it has `members` to read.
        species: The text of a species table that came with it.
        metadata: What was typed for each member.
        species_faults: What is wrong with any species table that could not be read.
        remark: Where to run a script that loads it, if not in the usual place.
        example: The measured example that it is, if any.
    """

    path: Path
    root: Path | None = None
    upload: Upload | None = None
    members: list[str] = field(default_factory=list)
    species: str = ""
    metadata: dict[str, dict[str, Any]] = field(default_factory=dict)
    held: dict[str, Opened] = field(default_factory=dict)
    species_faults: list[str] = field(default_factory=list)
    remark: str = ""
    example: Example | None = None

    def __post_init__(self) -> None:
        self.name = self.path.name

    @property
    def bytes(self) -> int:
        found = [each.outcome for each in list(self.held.values())]
        return sum(each.dataset.samples.nbytes for each in found if isinstance(each, Recording))

    def close(self) -> None:
        self.held.clear()
        if self.upload:
            self.upload.close()

    def open(self, member: str | None, suits: Suits) -> Opened:
        """Read one member or, for `None`, the first that `suits` the page."""
        with files.confined(self.root) if self.root else nullcontext():
            if not (self.held or self.members):
                self._survey()
            if member is not None or not self.members:
                return self._read(member or "")
            readable = []
            for each in self.members[:_MOST_TRIED]:
                if isinstance((opened := self._read(each)).outcome, Recording):
                    if suits(opened.outcome.dataset):
                        return opened
                    readable.append(each)
            return self._read((readable or self.members)[0])

    def _survey(self) -> None:
        outcome = self._read("").outcome
        self.species = self.species or find_species(self.path, self.species_faults)
        if isinstance(outcome, SeveralExperimentsError):
            self.members = outcome.members
        elif self.upload:
            self.upload.close()

    def _read(self, member: str) -> Opened:
        opened = self.held.get(member) or _attempt(self.path / member, member, self.example)
        self.held = dict(list(self.held.items())[1 - _MOST_HELD :]) | {member: opened}
        return opened

    def location(self, member: str) -> tuple[str, str]:
        """The path by which a script loads a member, and a remark on where to run that."""
        path = self.path / member
        if self.root is None:
            return str(path), ""
        relative = path.relative_to(self.root).as_posix()
        if self.upload is None:
            return relative, self.remark or "Run this in the server's data folder."
        what = "the uploaded files, and no others" if self.path == self.root else self.path.name
        return relative, f"Run this in the folder that holds {what}."


def _attempt(path: Path, member: str, example: Example | None) -> Opened:
    try:
        saved = open_analysis(path) if is_analysis(path) else None
        recording = Recording(saved.dataset) if saved else read(path)
        if example and example.command == "fit":
            analysis = Analysis(**datasets.settings(example.name))
            methods = ["hml"] if example.basis else ["hml", "auc"]
            saved = SavedAnalysis(recording.dataset, analysis, {name: {} for name in methods})
    except InputError as error:
        return Opened(member, error)
    # Cached here, off the event loop.
    _ = recording.strongest_peak
    return Opened(member, recording, saved)


def is_series(dataset: Dataset) -> bool:
    return dataset.frames > 1 and not dataset.indirect_sweep_width_hz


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
