"""The kinetics page: its layout, and what it draws as the settings change."""

import re
from collections.abc import Callable, Sequence
from typing import Any

from nmrdash.errors import MissingMetadataError
from nmrdash.estimation.series.fitting import METHODS
from nmrdash.models import Analysis
from nmrdash.results import Fits
from nmrdash.results.tables import verdict_table
from nmrdash.ui import kit
from nmrdash.ui.kinetics import repeats, scene, summary
from nmrdash.ui.kinetics.own_data import OwnData
from nmrdash.ui.kinetics.settings import FitSettings
from nmrdash.ui.kinetics.state import KineticsState
from nmrdash.ui.kinetics.widgets import choices

_ABOUT = {
    "hml": "Hierarchical maximum likelihood: all frames at once, allowing for amplitude scatter",
    "auc": "Area under the curve: integrate a window around each peak, then fit the areas",
    "piecewise": "1D: each spectrum fitted alone. Slow",
    "varpro": "Shared line shapes and free amplitudes, then the curves",
    "joint": "2D: least squares on all frames at once, with no scatter",
    "ls-svd": "Least squares on the rank-filtered data",
    "mle-svd": "Data and model both rank-filtered",
}
_SOURCES = (("simulation", "Simulation", "", ""), ("file", "My data", "", ""))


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
        self.own = OwnData(lambda snapshot: setattr(self.state, "file", snapshot))
        self.loader = self.own.loader
        self.headline, self.remarks, self.code = summary.Headline(), kit.Messages(), kit.CodeBox()
        self.spectra, self.curves, self.estimates = kit.Plot(), kit.Plot(), kit.Plot()
        self.residuals, self.filter, self.ratio = kit.Plot(), kit.Plot(), kit.Plot()
        self.scatter, self.residual_map = kit.Plot(), kit.Plot()
        self.parameters, self.lines = kit.Table("Estimates"), kit.Table("Line shapes")
        self.verdicts = kit.Table("Verdicts", "The warnings below say what to do about a “no”.")
        self.pins = kit.Pins(lambda: summary.pins(self.headline.fitted))
        self.repeats = repeats.RepeatsView()
        self.monte_carlo = self.job("Run Monte Carlo", repeats.run, self._draw_repeats)
        self._repeated = (self.state.source, self.state.active.inputs())
        self._keep_shown_among_methods(self.state)
        self._keep_shown_among_methods(self.own.settings)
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
        signal = self.controls("snr", "separation", "scatter", log=["snr", "separation"])
        kinetics = ("k_lactate", "t1_pyruvate", "t1_lactate", "flip", "duration")
        others = ("k_alanine", "t1_alanine", "k_bicarbonate", "t1_bicarbonate")
        shapes = [(shape, f"{shape} bolus", "", "") for shape in self.state.param.bolus.objects]
        own = self.own.settings
        options = ("line_shape", "phasing", "baseline", "drift", "scatter")
        return [
            choices(self.state, "source", _SOURCES),
            self._for(
                "simulation",
                kit.section("Signal", *signal, kit.row(self.new_noise(), self.pins.button())),
                self._estimators(self.state),
                kit.section(
                    "True kinetics", *self.controls(*kinetics), choices(self.state, "bolus", shapes)
                ),
                kit.section("Other products", *self.controls(*others), folded=True),
                self._display(self.state),
            ),
            self._for(
                "file",
                self.loader,
                self._with_data(
                    kit.stack(
                        kit.section("Model", *self.own.model_controls(), self.pins.button()),
                        self._estimators(own),
                        kit.section(
                            "Fit options", *(kit.control(own, n) for n in options), folded=True
                        ),
                        self._display(own),
                    )
                ),
            ),
        ]

    @staticmethod
    def _estimators(settings: FitSettings) -> Any:
        options = [(m, m.upper(), kit.method_color(m), _ABOUT.get(m, "")) for m in METHODS]
        ticks = choices(settings, "methods", options)
        return kit.section("Estimators", ticks, kit.control(settings, "rank"))

    @staticmethod
    def _display(settings: FitSettings) -> Any:
        controls = (kit.control(settings, name) for name in ("quantity", "shown", "frame"))
        return kit.section("What is drawn", *controls)

    @staticmethod
    def _keep_shown_among_methods(settings: FitSettings) -> None:
        def follow(event: Any) -> None:
            if event.name == "shown" and settings.shown not in settings.methods:
                settings.methods = [*settings.methods, settings.shown]
            elif settings.methods and settings.shown not in settings.methods:
                settings.shown = settings.chosen_methods()[0]

        settings.param.watch(follow, "shown")
        settings.param.watch(follow, "methods")

    def _main(self) -> list[Any]:
        def spectral(plot: kit.Plot) -> Any:
            return self._with_data(plot, spectra=True)

        picker = self.own.picker
        fit = kit.stack(
            self._for("file", spectral(picker.plot), picker.messages, self.own.tables()),
            kit.grid(
                spectral(self.spectra),
                self.curves,
                self.estimates,
                spectral(self.residuals),
                spectral(self.filter),
                self.ratio,
            ),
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
            kit.grid(self.parameters, self.verdicts, columns=2),
            kit.grid(self.scatter, spectral(self.residual_map), columns=2),
            self._with_data(self.lines, spectra=True),
        )
        view = self.repeats
        replicas = (
            "The first estimator's fit is taken as the truth, and replicas of it are fitted. This "
            "tests the estimators on data like yours; it cannot show that the model is right."
        )
        monte_carlo = kit.stack(
            self._for("file", kit.Text(replicas)),
            kit.grid(*self.controls("draws"), self.monte_carlo, columns=2),
            view.messages,
            kit.grid(view.spread, view.errors, view.coverage),
            view.table,
            kit.download("Summary (CSV)", "monte-carlo.csv", view.csv),
            view.code,
        )
        tabs = self.tabs(dict(zip(scene.TABS, (fit, details, monte_carlo, self.pins), strict=True)))
        remarks = self.shown_when(self.remarks, lambda s: s.tab <= scene.DETAILS, on=["tab"])
        return [self._for("file", self.own.messages), self.headline, self._with_data(tabs), remarks]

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
            getattr(self, name).show(*figure.layers, **vars(figure.look))
        notes = [*fitted.notes, *summary.remarks(fitted, "notes")]
        self.remarks.show(warnings=summary.remarks(fitted, "warnings"), notes=notes)
        if shown.code:
            for view in (self.parameters, self.lines):
                table = summary.parameter_table(fitted, of_lines=view is self.lines)
                view.show(table.columns, table.rows, caption=table.caption)
            table = verdict_table(fitted.fits.records())
            self.verdicts.show(table.columns, table.rows)
            self.code.show(shown.code)
        if fitted.truth is None and self.own.settings.param.quantity.objects != fitted.quantities:
            self.own.settings.param.quantity.objects = fitted.quantities
            self.own.settings.quantity = shown.quantity

    def _clear(self) -> None:
        plots = [self.spectra, self.curves, self.estimates, self.residuals, self.filter, self.ratio]
        others = [self.scatter, self.residual_map, self.parameters, self.lines, self.verdicts]
        for output in (*plots, *others, self.code, self.headline, self.remarks):
            output.clear()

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
