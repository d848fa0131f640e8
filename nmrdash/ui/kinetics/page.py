"""The kinetics page: its layout, and what it draws as the settings change."""

import re
from collections.abc import Callable, Sequence
from typing import Any, cast

from nmrdash.errors import MissingMetadataError
from nmrdash.estimation.series.model_comparison import ModelComparison
from nmrdash.models import Analysis
from nmrdash.results import Fits
from nmrdash.results.models import models_table
from nmrdash.results.tables import sensitivity_table, verdict_table
from nmrdash.ui import kit
from nmrdash.ui.kinetics import repeats, scene, sidebar, summary
from nmrdash.ui.kinetics.group import GroupTab
from nmrdash.ui.kinetics.own_data import OwnData
from nmrdash.ui.kinetics.state import KineticsState

_SOURCES = {"simulation": "Simulation", "file": "My data"}
# Two rows of plots fill what the window leaves below the headline.
_TWO_ROWS = {"--plot-height": "clamp(160px, 50vh - 216px, 420px)"}


class KineticsPage(kit.Page):
    """Keyword arguments set `KineticsState`. `loader` opens data, and `use` sets up their fit."""

    title = "Kinetics"
    summary = "How fast is the reaction, and does the error bar hold?"
    State = KineticsState

    def use(self, analysis: Analysis, methods: Sequence[str] | None = None) -> None:
        """Fit the data in `loader`, now or when they are opened, with these settings."""
        self.own.use(analysis, methods)
        self.state.source = "file"

    def build(self) -> Any:
        self.own = OwnData(self)
        self.loader = self.own.loader
        self.headline, self.code = summary.Headline(), kit.CodeBox()
        self.warnings, self.notes = kit.Messages(), kit.Messages()
        self.spectra, self.curves, self.estimates = kit.Plot(), kit.Plot(), kit.Plot()
        self.residuals, self.filter = kit.Plot(linked=self.spectra), kit.Plot(linked=self.spectra)
        self.ratio, self.metabolites = kit.Plot(), kit.Plot()
        self.rivals, self.leftovers, self.models = kit.Plot(), kit.Plot(), kit.Table("Models")
        self.choice, self._chosen = kit.Messages(), cast(ModelComparison | None, None)
        self.scatter, self.residual_map = kit.Plot(), kit.Plot()
        self.parameters, self.lines = kit.Table("Estimates"), kit.Table("Line shapes")
        self.verdicts = kit.Table("Checks", "A “no” that moves the answer has a warning above.")
        self.assumptions = kit.Table("Assumptions")
        self.pins = kit.Pins(lambda: summary.pins(self.headline.fitted), self.memory)
        self.repeats, self.group = repeats.RepeatsView(), GroupTab(self, self.loader)
        self.monte_carlo = self.job("Run Monte Carlo", repeats.run, self._draw_repeats)
        self._repeated = (self.state.source, self.state.active.inputs())
        self.state.param.watch(self._follow_repeats, list(self.state.param))
        self.live(scene.compute, self._draw, on=set(self.state.param) - {"name", "draws"})
        return self.layout(self._sidebar(), self._main())

    def _for(self, source: str, *items: Any) -> Any:
        return self.shown_when(kit.stack(*items), lambda s: s.source == source, on=["source"])

    def _with_data(self, item: Any, *, spectra: bool = False) -> Any:
        def holds(state: KineticsState) -> bool:
            loaded = state.file.loaded
            return state.source == "simulation" or bool(loaded and (loaded.overview or not spectra))

        return self.shown_when(item, holds, on=["source", "file"])

    def _sidebar(self) -> list[Any]:
        of_file = self._with_data(kit.stack(*sidebar.file_controls(self.own, self.pins)))
        return [
            kit.choices(self.state, "source", _SOURCES),
            self._for("simulation", *sidebar.simulation_controls(self, self.pins)),
            self._for("file", self.loader, of_file),
        ]

    def _main(self) -> list[Any]:
        def spectral(plot: kit.Plot) -> Any:
            return self._with_data(plot, spectra=True)

        picker = self.own.picker
        plots = kit.grid(
            spectral(self.spectra),
            self.curves,
            self.estimates,
            spectral(self.residuals),
            spectral(self.filter),
            self.ratio,
        )
        plots.styles = plots.styles | _TWO_ROWS
        peaks = kit.stack(spectral(picker.plot), picker.messages)
        parts = kit.stack(self.metabolites)
        parts.styles = parts.styles | {"--plot-height": "clamp(300px, 100vh - 370px, 620px)"}
        of_basis = self.shown_when(parts, lambda s: s.file.basis is not None, on=["file"])
        of_peaks = self.shown_when(peaks, lambda s: s.file.basis is None, on=["file"])
        fit = kit.stack(self._for("file", of_peaks, of_basis, self.own.tables()), plots)
        models = kit.stack(
            self.choice,
            self.models,
            self._for("file", kit.button("Use the first model", self.use_best_model)),
            kit.grid(self.rivals, self.leftovers, columns=2),
        )
        details = kit.stack(
            kit.row(
                self._download("Report (HTML)", "-report.html", Fits.report),
                self._download("Parameters (CSV)", "-parameters.csv", Fits.csv),
                self._download("Amplitudes (CSV)", "-amplitudes.csv", Fits.amplitudes_csv),
                self._download("Results (JSON)", ".json", Fits.json),
                self._download("Save analysis", ".nmrdash", Fits.saved),
            ),
            self.code,
            self.parameters,
            self.verdicts,
            self.assumptions,
            kit.grid(self.scatter, spectral(self.residual_map), columns=2),
            self._with_data(self.lines, spectra=True),
        )
        monte_carlo = kit.stack(
            self._for("simulation", kit.Text(repeats.OF_SIMULATION)),
            self._for("file", kit.Text(repeats.OF_FILE)),
            kit.grid(*self.controls("draws"), self.monte_carlo, columns=2),
            *self.repeats.parts(),
        )
        contents = fit, details, monte_carlo, self.pins, self.group.view, models
        tabs = self.tabs(dict(zip(scene.TABS, contents, strict=True)))
        notes = self.shown_when(self.notes, lambda s: s.tab <= scene.DETAILS, on=["tab"])
        example = kit.stack(
            kit.Text("No file at hand? Save the simulation as one, and drop that."),
            kit.download("Example file (.npz)", "pyruvate.npz", self.state.example_file),
        )
        invitation = self.shown_when(example, lambda s: s.file.loaded is None, on=["file"])
        of_file = self._for("file", self.own.messages, invitation)
        return [of_file, self.headline, self.warnings, self._with_data(tabs), notes]

    def _download(self, label: str, ending: str, write: Callable[[Fits], str | bytes]) -> Any:
        def name() -> str:
            fitted = self.headline.fitted
            stem = fitted.fits.dataset.name.rsplit(".", 1)[0] if fitted else "fit"
            return re.sub(r"[^\w-]+", "-", stem).strip("-") + ending

        def content() -> str | bytes | None:
            fitted = self.headline.fitted
            return write(fitted.fits) if fitted else None

        return kit.download(label, name, content)

    def _draw(self, shown: scene.Scene | MissingMetadataError | None) -> None:
        if not isinstance(shown, scene.Scene):
            self._clear()
            self.messages.show(warnings=[self.own.question(shown)] if shown else [])
            return
        fitted = shown.fitted
        self.messages.clear()
        self.headline.show(fitted, shown.quantity)
        for name, figure in shown.figures.items():
            getattr(self, name).show_figure(figure)
        self.warnings.show(warnings=summary.remarks(fitted, "warnings"))
        self.notes.show(notes=[*fitted.notes, *summary.remarks(fitted, "notes")])
        if shown.code:
            self.parameters.show_table(summary.parameter_table(fitted, of_lines=False))
            self.lines.show_table(summary.parameter_table(fitted, of_lines=True))
            self.verdicts.show_table(verdict_table(fitted.fits.records()))
            self.assumptions.show_table(sensitivity_table(fitted.fits.records()[0]))
            self.code.show(shown.code)
        if shown.models:
            self._chosen = shown.models
            self.models.show_table(models_table(shown.models))
            notes = [shown.models.summary, *shown.models.refused.values()]
            self.choice.show(warnings=shown.models.warnings, notes=notes)
        if fitted.truth is None:
            self.own.offer(fitted, shown.quantity)

    def use_best_model(self) -> None:
        """Fit the user's data with the model that the comparison prefers."""
        if self._chosen is not None:
            self.own.use_model(self._chosen.analysis)
            self.state.tab = scene.FIT

    def _clear(self) -> None:
        self._chosen = None
        kit.clear(self.metabolites, self.rivals, self.leftovers, self.models, self.choice)
        kit.clear(self.spectra, self.curves, self.estimates, self.residuals, self.filter)
        kit.clear(self.ratio, self.scatter, self.residual_map)
        kit.clear(self.parameters, self.lines, self.verdicts, self.assumptions)
        kit.clear(self.code, self.headline, self.warnings, self.notes)

    def _draw_repeats(self, found: repeats.Repeats) -> None:
        self.repeats.show(found, self.state.active.quantity)

    def _follow_repeats(self, *events: Any) -> None:
        """A study belongs to the settings it ran with, but can be shown for any parameter."""
        active = self.state.active
        settings, before = (self.state.source, active.inputs()), self._repeated
        self._repeated = settings
        if settings != before:
            self.monte_carlo.outdate()
            if settings[0] != before[0] or settings[1].get("loaded") != before[1].get("loaded"):
                self.repeats.clear()
        elif self.repeats.repeats and self.state.tab == scene.REPEATS:
            self._draw_repeats(self.repeats.repeats)
