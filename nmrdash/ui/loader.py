"""The loading panel of all pages: it reads data, shows what was read, and asks for what is not."""

import os
from collections.abc import Callable, Iterable
from pathlib import Path
from typing import Any

import param

from nmrdash import datasets
from nmrdash.dataset import Dataset
from nmrdash.datasets import Example
from nmrdash.errors import InputError
from nmrdash.io.recording import Recording
from nmrdash.io.saved import SavedAnalysis
from nmrdash.io.summary import describe, summarise
from nmrdash.io.upload import Upload
from nmrdash.results import Source
from nmrdash.ui import kit, settings
from nmrdash.ui.examples import REMARK, Examples
from nmrdash.ui.kit.text import Markup
from nmrdash.ui.kit.workspace import Workspace
from nmrdash.ui.opening import DataFile, Opened, Suits, lacking_fields
from nmrdash.ui.sources import DropZone, FolderBrowser

_PROMPT = "Choose…"
_FIELDS = ("frequency_mhz", "sweep_width_hz", "tr_s", "flip_deg", "centre_ppm")


class Loader(kit.Component):
    """Watch `dataset`, which is `None` while nothing usable is loaded.

    `saved` is the saved analysis that the data came in, if they did. `source` is their path, and
    `frame_names` name the experiments that were joined in them.

    Args:
        fields: The metadata that the page has a use for. They are asked for if the file lacks
            them; the others can still be set under "Correct the file's values".
        page: Its workspace keeps the files, and its last one returns when its source is "file".
        suits: Whether the page can use an experiment, for a folder that holds several.
        on_species: Receives a species table that came with the data, or alone.
        examples: The command whose measured examples the page offers, such as "fit".
        with_basis: Whether those include examples that need a basis set.
    """

    dataset = param.ClassSelector(class_=Dataset, default=None)
    file = param.Selector(objects=[_PROMPT], label="Your files, from any page")
    experiment = param.Selector(objects=[""], label="Experiment")
    frequency_mhz = param.Number(None, step=0.01, label="Spectrometer frequency (MHz)")
    sweep_width_hz = param.Number(None, step=100, label="Sweep width (Hz)")
    tr_s = param.Number(None, step=0.1, label="Time between frames (s)")
    flip_deg = param.Number(None, step=1, label="Flip angle (°), if hyperpolarized")
    centre_ppm = param.Number(None, step=0.1, label="Shift at the centre (ppm), if known")
    mirror = param.Boolean(
        False, label="Mirror the spectrum", doc="Reverse the sign of every frequency."
    )

    def __init__(
        self,
        fields: Iterable[str] = _FIELDS,
        *,
        page: kit.Page | None = None,
        suits: Suits = lambda dataset: True,
        on_species: Callable[[str], object] | None = None,
        examples: str = "",
        with_basis: bool = False,
        **parameters: Any,
    ) -> None:
        super().__init__(**parameters)
        self.messages = kit.Messages()
        self.source, self._remark = "", ""
        self.saved: SavedAnalysis | None = None
        self._fields, self._on_species = set(fields), on_species
        self._workspace, self._memory = (page.workspace, page.memory) if page else (Workspace(), {})
        self._file: DataFile | None = None
        self._recording: Recording | None = None
        self._notes: list[str] = []
        self._is_settling = False
        self._zone = DropZone(self._open_upload, self._refuse)
        self._live = kit.Live(
            lambda request: (request[0], request[0].open(request[1], suits)),
            lambda found: self._present(*found),
            messages=self.messages,
            on_error=lambda error: self._show(None),
            on_status=lambda text: setattr(self._zone, "status", text and "Reading…"),
        )
        self._facts, self._credit = Markup(), kit.Messages()
        self._choosers = {name: kit.control(self, name) for name in ("file", "experiment")}
        self._asked = {name: kit.control(self, name, visible=False) for name in _FIELDS}
        self._given = {name: kit.control(self, name, placeholder="as read") for name in _FIELDS}
        corrections = [*self._given.values(), kit.control(self, "mirror")]
        self._corrections = kit.section("Correct the file's values", *corrections, folded=True)
        self._corrections.visible = False
        self._root = settings.data_dir()
        browser: list[Any] = []
        if self._root:
            browser.append(FolderBrowser(self._root, self.open_served, self._refuse))
        if page and examples:
            browser.append(
                Examples(page, examples, self._open_example, lambda e: with_basis or not e.basis)
            )
        self._view = kit.stack(
            self._zone,
            *browser,
            *self._choosers.values(),
            *self._asked.values(),
            self._facts,
            self._credit,
            self.messages,
            self._corrections,
        )
        self.param.watch(self._supplied, [*_FIELDS, "mirror"])
        self.param.watch(self._chosen, ["file", "experiment"])
        self._offer(None)
        if page and "source" in page.state.param:
            page.state.param.watch(self._resume, "source")

    @property
    def metadata(self) -> dict[str, Any]:
        """What the user has supplied, as keyword arguments of `nmrdash.io.load`."""
        given = {name: getattr(self, name) for name in _FIELDS} | {"mirror": self.mirror or None}
        return {name: value for name, value in given.items() if value is not None}

    @property
    def origin(self) -> Source:
        """How a script loads the data."""
        return Source(self.source, self.metadata, remark=self._remark)

    @property
    def example(self) -> Example | None:
        """The measured example that is open, if the data are one."""
        return self._file.example if self._file else None

    @property
    def frame_names(self) -> tuple[str, ...]:
        return self._recording.frame_names if self._recording else ()

    @property
    def asked(self) -> list[str]:
        """The fields that the panel is asking for."""
        return [name for name, widget in self._asked.items() if widget.visible]

    def ask(self, field: str) -> None:
        """Bring forward the box for a `MissingMetadataError.field`."""
        if field in self._asked and self._recording:
            self._asked[field].visible, self._given[field].visible = True, False

    def open(self, path: str | os.PathLike[str]) -> None:
        """Open any path of this computer. For Python code only: never pass a visitor's text."""
        self._open(DataFile(Path(path).expanduser().absolute()))

    def open_served(self, path: str | os.PathLike[str]) -> None:
        """Open a path in the server's data folder. One that leads out of it is refused."""
        if self._root is None:
            self._refuse(InputError("This server offers no data folder. Upload the file."))
        else:
            self._open(DataFile(self._root / path, self._root))

    def open_within(self, path: Path, root: Path, remark: str = "") -> None:
        """Open a file of a folder that someone else keeps, and that reading may not leave."""
        self._open(DataFile(path, root, remark=remark))

    def _open_example(self, example: Example, path: Path) -> None:
        known = {"species": example.species, "metadata": {"": dict(example.metadata)}}
        self._open(DataFile(path, datasets.folder(), remark=REMARK, example=example, **known))  # type: ignore[arg-type]

    def _open_upload(self, upload: Upload) -> None:
        self._open(DataFile(upload.path, upload.root, upload))

    def _open(self, file: DataFile, member: str | None = None) -> None:
        self._live.request((file, member))

    def _resume(self, event: Any) -> None:
        """Return to the file that this page last showed, at once if it is still in memory."""
        name, member = self._memory.get("file", ("", ""))
        file = self._workspace.files.get(name)
        if event.new == "file" and file and self._file is None:
            self._live.request((file, member), wait=member in file.held)

    def _refuse(self, error: InputError) -> None:
        self._live.withdraw()
        self._offer(None)
        self._show(None)
        self.messages.show(errors=[error])

    def _chosen(self, event: Any, *others: Any) -> None:
        file = self._workspace.files.get(self.file)
        if not self._is_settling and event.new != _PROMPT:
            if file is None:
                self._refuse(InputError(f"{self.file} is no longer kept. Open it again."))
            else:
                self._open(file, self.experiment if event.name == "experiment" else None)

    def _present(self, file: DataFile, opened: Opened) -> None:
        if file.species and self._on_species and file is not self._file:
            is_resumed = self._memory.get("file", ("",))[0] == file.name and file.metadata
            if not is_resumed:
                self._on_species(file.species)
            if file.path.suffix.lower() in (".csv", ".tsv", ".txt"):
                return
        is_table = file.path.suffix.lower() in (".csv", ".tsv", ".txt")
        if self._on_species and is_table and file.species_faults:
            raise InputError(file.species_faults[0])
        self._notes = []
        if file not in self._workspace.files.values():
            if isinstance(opened.outcome, InputError) and not file.members:
                self._offer(None)
                raise opened.outcome
            if dropped := self._workspace.keep(file):
                self._notes = [f"To make room, these are no longer kept: {', '.join(dropped)}."]
        self._offer(file, opened.member)
        if isinstance(opened.outcome, InputError):
            raise opened.outcome
        self.source, self._remark = file.location(opened.member)
        self._show(opened.outcome, opened.saved, file.metadata.get(opened.member))

    def _offer(self, file: DataFile | None, member: str = "") -> None:
        self._file, self._is_settling = file, True
        if file:
            self._memory["file"] = file.name, member
        names = list(reversed(self._workspace.files))
        self.param.file.objects = names if file else [_PROMPT, *names]
        self.param.experiment.objects = (file and file.members) or [""]
        self.param.update(file=file.name if file else _PROMPT, experiment=member)
        self._choosers["file"].visible = len(self.param.file.objects) > 1
        self._choosers["experiment"].visible = bool(member)
        self._is_settling = False

    def _show(
        self,
        recording: Recording | None,
        saved: SavedAnalysis | None = None,
        typed: dict[str, Any] | None = None,
    ) -> None:
        """Lay the panel out for data, with what was `typed` for them.

        For new data, typed values stay only where the data lack them.
        """
        self._recording, self.saved = recording, saved
        lacking = lacking_fields(recording) if recording else set()
        if recording:
            self._is_settling = True
            cleared = {name: None for name in _FIELDS if typed or name not in lacking}
            self.param.update(cleared | {"mirror": False} | (typed or {}))
            self._is_settling = False
        for name in _FIELDS:
            is_asked = name in lacking and (name in self._fields or name in self.metadata)
            self._asked[name].visible, self._given[name].visible = is_asked, not is_asked
        self._corrections.visible = recording is not None
        self._supplied()

    def _supplied(self, *events: Any) -> None:
        if self._is_settling:
            return
        recording, dataset = self._recording, None
        self._credit.show(notes=[self.example.credit] if recording and self.example else [])
        if recording is None:
            self._facts.write()
            self.messages.clear()
        else:
            if self._file:
                self._file.metadata[self.experiment] = self.metadata
            try:
                dataset = self._describe(recording)
            except InputError as error:
                self.messages.show(errors=[error])
        self.dataset = dataset

    def _describe(self, recording: Recording) -> Dataset | None:
        dataset = recording.with_metadata(**self.metadata)
        self._facts.write("facts", dataset.name, describe(summarise(recording, **self.metadata)))
        if recording.width_ppm and dataset.frequency_mhz is None:
            self.ask("frequency_mhz")
            warning = "The axis is in ppm. Enter the spectrometer frequency to go on."
            self.messages.show(warnings=[warning], notes=dataset.notes)
            return None
        file = self._file if self._on_species else None
        faults = file.species_faults if file and not file.species else []
        notes = [note for note in dataset.notes if note not in dataset.warnings]
        self.messages.show(warnings=[*faults, *dataset.warnings], notes=[*self._notes, *notes])
        return dataset
