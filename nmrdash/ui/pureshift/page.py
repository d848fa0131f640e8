"""The pure-shift page. The data follow the controls at once, and their estimate as a job."""

import re
from typing import Any

from nmrdash.errors import InputError, MissingMetadataError
from nmrdash.estimation.pureshift import PureShiftResult
from nmrdash.estimation.pureshift.regions import checked_regions
from nmrdash.estimation.pureshift.settings import Settings
from nmrdash.io.writers import npz_bytes
from nmrdash.results.pureshift import outputs
from nmrdash.results.pureshift.drawing import Backdrop
from nmrdash.ui import kit
from nmrdash.ui.loader import Loader
from nmrdash.ui.pureshift import picking, scene
from nmrdash.ui.pureshift.sidebar import sidebar
from nmrdash.ui.pureshift.state import DATA, ESTIMATE, VIEW, PureShiftState, spans_text

_HINTS = {
    "map": " Drag to fit a region; click a line to remove it.",
    "overview": " Drag to fit a region; click one to look at it.",
}
_FILES = {
    "report": ("Report (HTML)", "-report.html"),
    "csv": ("Multiplets (CSV)", "-multiplets.csv"),
    "lines": ("Lines (CSV)", "-lines.csv"),
    "spectrum": ("Spectra (CSV)", "-spectrum.csv"),
    "details": ("Result (JSON)", ".json"),
    "fid": ("Pure-shift FID (.npz)", "-pure-shift.npz"),
}
_NO_DATA = "Open a 2D J-resolved experiment: a Bruker folder, its zip, or an .npz file."


class PureShiftPage(kit.Page):
    """Keyword arguments set `PureShiftState`. `loader` opens data; `result` is what is on show."""

    title = "Pure shift"
    summary = "One line for each multiplet, from the lines of a J-resolved experiment."
    State = PureShiftState

    @property
    def result(self) -> PureShiftResult | None:
        """The estimate of the present settings, once it is finished."""
        found = self._on_show
        is_final = found and not found.waiting and scene.is_current(found, self.state)
        return found.result if found and is_final else None

    def build(self) -> Any:
        self._backdrop: Backdrop | None = None
        self._settings: Any = None
        self._is_restarting = False
        self._found: scene.Estimate | None = None
        self._on_show: scene.Estimate | None = None
        self.loader = Loader(
            ("frequency_mhz", "sweep_width_hz"),
            page=self,
            suits=lambda dataset: bool(dataset.indirect_sweep_width_hz),
            examples="pureshift",
        )
        self.loader.param.watch(self._loaded, "dataset")
        add_region = self.state.add_region
        self._plots = {"spectra": (first := kit.Plot())}
        self._plots |= {name: kit.Plot(linked=first) for name in ("multiplets", "residual")}
        self._plots["map"] = kit.Plot(on_select=add_region, on_tap=self._toggle_line, linked=first)
        self._plots["overview"] = kit.Plot(on_select=add_region, on_tap=self._show_region)
        self._tables = {
            name: kit.Table(name.title()) for name in ("multiplets", "regions", "lines")
        }
        self._headline, self._remarks, self._code = kit.Text(), kit.Messages(), kit.CodeBox()
        self._warnings = kit.Messages()
        self.pins = kit.Pins(self._pin, self.memory)
        self._job = kit.Job(
            "Estimate again",
            self._work,
            self._estimated,
            argument=lambda: (self._backdrop, self._settings),
            messages=self.messages,
        )
        self._job.param.watch(self._job_changed, "running")
        self._drawer = kit.Live(
            lambda inputs: scene.compose(*inputs), self._draw, messages=self.messages
        )
        self.live(self._prepare, self._prepared, on=DATA + ESTIMATE, on_error=self._failed)
        self.state.param.watch(lambda *_: self._redraw(), [*VIEW, "tab"], precedence=200)
        return self.layout(sidebar(self, self._job, self._step), self._main())

    def _main(self) -> list[Any]:
        plots, tables = self._plots, self._tables
        four = kit.grid(
            plots["spectra"], plots["multiplets"], plots["map"], plots["residual"], columns=2
        )
        four.styles = {**four.styles, "--plot-height": "clamp(170px, 50vh - 215px, 250px)"}
        export = kit.stack(
            kit.row(*map(self._download, _FILES)),
            self._code,
            kit.grid(tables["regions"], tables["lines"], columns=2),
        )
        contents = (
            kit.stack(self._headline, self._warnings, four, plots["overview"]),
            export,
            self.pins,
        )
        below = kit.stack(self._remarks, tables["multiplets"])
        return [
            self.shown_when(
                kit.stack(
                    self.tabs(dict(zip(scene.TABS, contents, strict=True))),
                    self.shown_when(below, lambda s: s.tab < 2, on=["tab"]),
                ),
                lambda s: s.source == "simulation" or s.dataset is not None,
                on=["source", "dataset"],
            )
        ]

    def _loaded(self, event: Any) -> None:
        loading = self.loader.origin.python(event.new) if event.new else ""
        changes = {"dataset": event.new, "loading": loading, "source": "file"}
        if example := self.loader.example:
            changes["regions"] = spans_text(example.settings["regions_ppm"])
        self.state.param.update(changes)

    def _prepare(self, settings: PureShiftState) -> tuple[Backdrop | None, PureShiftState]:
        """In a worker thread. Data that have not changed are not made again."""
        backdrop, before = self._backdrop, self._settings
        if backdrop is None or any(getattr(settings, n) != getattr(before, n) for n in DATA):
            dataset = settings.data()
            backdrop = Backdrop(dataset) if dataset else None
        if backdrop:
            checked_regions(backdrop.dataset, Settings(**settings.options()).regions_ppm)
        return backdrop, settings

    def _prepared(self, prepared: tuple[Backdrop | None, PureShiftState]) -> None:
        backdrop, settings = prepared
        # While a slider moves, the last estimate stays until the next one takes its place.
        same = ("source", "dataset", "example", "spins", "regions")
        if self._found and any(getattr(settings, n) != getattr(self._settings, n) for n in same):
            self._found = None
        # A notebook shows the page as it is when its cell ends, so that waits for the estimate.
        wait = self._settings is None
        self._backdrop, self._settings = prepared
        self.messages.show(notes=[] if backdrop else [_NO_DATA])
        if backdrop is None:
            self._failed()
        elif wait and not self._session.served:
            self._found = scene.estimate(backdrop, settings, lambda *_, **__: None)
        else:
            self._is_restarting = True
            self._job.cancel()
            self._is_restarting = False
            self._job.start()
        self._redraw(wait)

    @staticmethod
    def _work(inputs: tuple[Backdrop | None, Any], report: kit.Report) -> scene.Estimate | None:
        backdrop, settings = inputs
        return scene.estimate(backdrop, settings, report) if backdrop else None

    def _failed(self, error: InputError | None = None) -> None:
        if isinstance(error, MissingMetadataError):
            self.loader.ask(error.field)
        self._backdrop = self._found = self._on_show = None
        self._job.outdate()
        self._drawer.withdraw()
        kit.clear(*self._plots.values(), *self._tables.values())
        kit.clear(self._headline, self._warnings, self._remarks, self._code)

    def _estimated(self, found: scene.Estimate) -> None:
        self._found = found
        self._redraw()

    def _job_changed(self, event: Any) -> None:
        """An estimate of earlier settings goes when no new one is coming."""
        if not (event.new or self._is_restarting):
            if self._found and self._found.settings is not self._settings:
                self._found = None
            if not self._found:
                self._redraw()

    def _redraw(self, wait: bool = False) -> None:
        if self._backdrop:
            self._drawer.request((self._backdrop, self._found, self.state.snapshot()), wait=wait)

    def _draw(self, shown: scene.Scene) -> None:
        self._on_show = found = shown.estimate
        for name, (look, layers) in shown.figures.items():
            caption = look.caption + _HINTS.get(name, "")
            self._plots[name].show(*layers, **(vars(look) | {"caption": caption}))
        for name, view in self._tables.items():
            view.show_table(shown.tables.get(name))
        self._code.show(shown.code)
        result = self.result
        self._headline.show(outputs.headline(result) if result else self._progress())
        if result or not found:
            notes = result.notes if result else ()
            # The loading panel shows the reader's notes.
            read = self.state.dataset.notes if self.state.source == "file" and result else ()
            self._warnings.show(warnings=result.warnings if result else ())
            self._remarks.show(notes=[n for n in notes if n not in read])

    def _progress(self) -> str:
        found = self._on_show
        if not found or not found.waiting:
            return "Estimating…" if self._job.running else "There is no estimate."
        done = len(found.result.regions)
        return f"{done} of {done + len(found.waiting)} regions are fitted."

    def _show_region(self, ppm: float, _: float) -> None:
        if self._on_show:
            self.state.shown = picking.region_at(self._on_show.result, ppm)

    def _step(self, way: int) -> None:
        if self._on_show:
            self.state.shown = picking.next_region(self._on_show.result, self.state.shown, way)

    def _toggle_line(self, ppm: float, f1_hz: float) -> None:
        if self.result and (line := picking.line_at(self.result, self._plots["map"], ppm, f1_hz)):
            self.state.toggle_line(line.number)

    def _pin(self) -> dict[str, picking.Estimates] | None:
        estimates = self.result and picking.estimates(self.result, self._plots["map"])
        return {self.state.label(): estimates} if estimates else None

    def _download(self, key: str) -> Any:
        label, ending = _FILES[key]

        def name() -> str:
            stem = self._backdrop.dataset.name.removesuffix(".npz") if self._backdrop else "data"
            return re.sub(r"[^\w-]+", "-", stem).strip("-") + ending

        def content() -> str | bytes | None:
            if not (result := self.result):
                return None
            if key != "fid":
                code = outputs.script(result, self.state.python())
                return outputs.TEXTS[key](result, code, self.state.broadening_hz)
            return npz_bytes(result.fid())

        return kit.download(label, name, content)
