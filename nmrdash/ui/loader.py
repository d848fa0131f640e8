"""The loading panel of all pages: it reads data, shows what was read, and asks for what is not."""

import os
from collections.abc import Iterable
from html import escape
from pathlib import Path
from typing import Any

import panel as pn
import param

from nmrdash.dataset import Dataset
from nmrdash.errors import InputError
from nmrdash.io.recording import Recording
from nmrdash.io.saved import SavedAnalysis
from nmrdash.io.summary import describe, summarise
from nmrdash.io.upload import Upload
from nmrdash.ui import kit, settings
from nmrdash.ui.kit.style import asset
from nmrdash.ui.kit.text import Markup
from nmrdash.ui.opening import Location, Opened, lacking_fields, open_location
from nmrdash.ui.sources import DropZone, FolderBrowser

_FIELDS = ("frequency_mhz", "sweep_width_hz", "tr_s", "flip_deg", "centre_ppm")


class Loader(pn.viewable.Viewer):
    """Watch `dataset`, which is `None` while nothing usable is loaded.

    `saved` is the saved analysis that the data came in, if they did. `source` names them.

    Args:
        fields: The metadata that the page has a use for. They are asked for if the file lacks
            them; the others can still be set under "Correct the file's values".
    """

    dataset = param.ClassSelector(class_=Dataset, default=None)
    experiment = param.Selector(objects=[""], label="Experiment")
    frequency_mhz = param.Number(None, step=0.01, label="Spectrometer frequency (MHz)")
    sweep_width_hz = param.Number(None, step=100, label="Sweep width (Hz)")
    tr_s = param.Number(None, step=0.1, label="Time between frames (s)")
    flip_deg = param.Number(None, step=1, label="Flip angle (°), if hyperpolarized")
    centre_ppm = param.Number(None, step=0.1, label="Shift at the centre (ppm), if known")
    mirror = param.Boolean(
        False, label="Mirror the spectrum", doc="Reverse the sign of every frequency."
    )

    def __init__(self, fields: Iterable[str] = _FIELDS, **parameters: Any) -> None:
        super().__init__(**parameters)
        self.messages = kit.Messages()
        self.source = ""
        self.saved: SavedAnalysis | None = None
        self._fields = set(fields)
        self._source: Location | None = None
        self._recording: Recording | None = None
        self._choices: list[str] = []
        self._is_settling = False
        self._zone = DropZone(self._open_upload, self._refuse)
        self._live = kit.Live(
            lambda request: open_location(*request),
            self._present,
            messages=self.messages,
            on_error=lambda error: self._show(None),
            on_status=lambda text: setattr(self._zone, "status", text and "Reading…"),
        )
        self._facts = Markup(stylesheets=[asset("upload.css")])
        self._chooser = kit.control(self, "experiment", visible=False)
        self._asked = {name: kit.control(self, name, visible=False) for name in _FIELDS}
        self._given = {name: kit.control(self, name, placeholder="as read") for name in _FIELDS}
        corrections = [*self._given.values(), kit.control(self, "mirror")]
        self._corrections = kit.section("Correct the file's values", *corrections, folded=True)
        self._corrections.visible = False
        self._root = settings.data_dir()
        browser = [FolderBrowser(self._root, self.open_served, self._refuse)] if self._root else []
        self._view = kit.stack(
            self._zone,
            *browser,
            self._chooser,
            *self._asked.values(),
            self._facts,
            self.messages,
            self._corrections,
        )
        self.param.watch(self._supplied, [*_FIELDS, "mirror"])
        self.param.watch(self._chosen, "experiment")
        kit.on_session_end(self._discard_upload)

    def __panel__(self) -> Any:
        return self._view

    @property
    def metadata(self) -> dict[str, Any]:
        """What the user has supplied, as keyword arguments of `nmrdash.io.load`."""
        given = {name: getattr(self, name) for name in _FIELDS} | {"mirror": self.mirror or None}
        return {name: value for name, value in given.items() if value is not None}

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
        self._open(Location(Path(path).expanduser().absolute()))

    def open_served(self, path: str | os.PathLike[str]) -> None:
        """Open a path in the server's data folder. One that leads out of it is refused."""
        if self._root is None:
            self._refuse(InputError("This server offers no data folder. Upload the file."))
        else:
            self._open(Location(self._root / path, self._root))

    def _open_upload(self, upload: Upload) -> None:
        self._open(Location(upload.path, upload.root, upload))

    def _open(self, source: Location) -> None:
        self._discard_upload()
        self._source = source
        self._offer([])
        self._live.request((source, None))

    def _refuse(self, error: InputError) -> None:
        self._live.withdraw()
        self._discard_upload()
        self._offer([])
        self._show(None)
        self.messages.show(errors=[error])

    def _discard_upload(self) -> None:
        if self._source and self._source.upload:
            self._source.upload.close()
        self._source = None

    def _chosen(self, event: Any) -> None:
        if not self._is_settling and event.new in self._choices:
            self._live.request((self._source, event.new))

    def _present(self, opened: Opened) -> None:
        if opened.source is not self._source:
            return
        if opened.members:
            self._offer(opened.members)
        if isinstance(opened.outcome, InputError):
            raise opened.outcome
        self.source = "/".join(filter(None, [opened.source.path.name, self.experiment]))
        self._show(opened.outcome, opened.saved)

    def _offer(self, choices: list[str]) -> None:
        self._is_settling, self._choices = True, choices
        self.param.experiment.objects = choices or [""]
        self.experiment = choices[0] if choices else ""
        self._chooser.visible = bool(choices)
        self._is_settling = False

    def _show(self, recording: Recording | None, saved: SavedAnalysis | None = None) -> None:
        """Lay the panel out for new data. Typed values stay only where the new data lack them."""
        self._recording, self.saved = recording, saved
        lacking = lacking_fields(recording) if recording else set()
        if recording:
            self._is_settling = True
            self.param.update({name: None for name in _FIELDS if name not in lacking}, mirror=False)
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
        if recording is None:
            self._facts.html = ""
            self.messages.clear()
        else:
            try:
                dataset = self._describe(recording)
            except InputError as error:
                self.messages.show(errors=[error])
        self.dataset = dataset

    def _describe(self, recording: Recording) -> Dataset | None:
        dataset = recording.with_metadata(**self.metadata)
        rows = describe(summarise(recording, **self.metadata)).items()
        facts = "".join(f"<dt>{escape(key)}</dt><dd>{escape(value)}</dd>" for key, value in rows)
        facts = facts.replace(" s</dd>", "&nbsp;s</dd>")
        self._facts.html = (
            f'<div class="facts"><h3>{escape(dataset.name)}</h3><dl>{facts}</dl></div>'
        )
        if recording.width_ppm and dataset.frequency_mhz is None:
            self.ask("frequency_mhz")
            warning = "The axis is in ppm. Enter the spectrometer frequency to go on."
            self.messages.show(warnings=[warning], notes=dataset.notes)
            return None
        self.messages.show(notes=dataset.notes)
        return dataset
