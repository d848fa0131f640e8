"""The mixture page: its layout, and what it draws as the settings change."""

import os
from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

from nmrdash.errors import InputError, MissingMetadataError
from nmrdash.io.species import read_species, species_text
from nmrdash.models.mixture import SpeciesTable
from nmrdash.plots import Figure
from nmrdash.results.mixture import Quantification, figures, repeats
from nmrdash.studies import montecarlo
from nmrdash.studies.mixture import mixture_trial
from nmrdash.ui import kit
from nmrdash.ui.loader import Loader
from nmrdash.ui.mixture.editor import SpeciesEditor
from nmrdash.ui.mixture.picker import GroupPicker, Proposals, proposals
from nmrdash.ui.mixture.samples import Samples
from nmrdash.ui.mixture.state import FITTED_BY, MixtureState

FIT, SPECIES, REPEATS, PINNED = range(4)
_SHOWN_BY = ["source", "dataset", "own_table", "tab"]
_INTERVALS = {
    "integrated": "Averages over every shift, phase, delay and decay that the data allow",
    "conditional": "Takes the best ones as certain, as Wilson et al. do",
}


class _Scene(NamedTuple):
    found: Quantification | None
    figures: list[Figure]
    proposals: Proposals | None


def _figures(state: MixtureState, found: Quantification) -> list[Figure]:
    result, truth = found.result, found.truth
    group = min(state.row, len(result.groups)) - 1
    return [
        figures.spectrum_figure(result),
        figures.spectrum_figure(result, group, truth),
        figures.posterior_figure(result, result.groups[group].species, truth),
        figures.fid_figure(result),
        figures.profile_figure(result, group if state.along == "shift" else state.along, truth),
        figures.composition_figure(result, truth),
    ]


def _is_picking(state: MixtureState) -> bool:
    has_data = not state.simulated and state.dataset is not None
    return has_data and (not state.ready or state.tab == SPECIES)


def _repeat(state: MixtureState, report: kit.Report) -> montecarlo.Study:
    truth = state.mixture()
    trial = mixture_trial(truth, state.snr, shift_ppm=0, tolerance_ppm=state.tolerance or None)
    options = kit.following(report, kit.draws_done)
    return montecarlo.run(trial, state.draws, truth=truth.fractions, seed=state.seed, **options)


class MixturePage(kit.Page):
    """Keyword arguments set `MixtureState`. `loader.open(path)` opens data; `use` their table."""

    title = "Mixture"
    summary = "How much of each species is there, and how sure is that?"
    State = MixtureState

    def use(self, table: SpeciesTable | str | os.PathLike[str]) -> None:
        """Quantify the data in `loader` with this species table, or that in this file."""
        table = table if isinstance(table, SpeciesTable) else read_species(table)
        self.state.param.update(own_table=species_text(table), source="file")

    def build(self) -> Any:
        self.found: Quantification | None = None
        self.study: montecarlo.Study | None = None
        self._latest: tuple[list[Any], Quantification] | None = None
        self._proposed: tuple[tuple[Any, int], Proposals] | None = None
        self.loader = Loader(
            ["frequency_mhz", "sweep_width_hz", "centre_ppm"],
            page=self,
            suits=lambda dataset: dataset.frames == 1 and dataset.domain != "amplitudes",
            on_species=partial(setattr, self.state, "own_table"),
            examples="mixture",
        )
        self.remember(self.state, "own_table", "frame")
        self._samples = Samples(self.state)
        self.loader.param.watch(self._loaded, "dataset")
        self.editor = SpeciesEditor(self.state)
        self.headline, self.remarks, self.code = kit.Text(), kit.Messages(), kit.CodeBox()
        self.warnings, self.picker = kit.Messages(), GroupPicker(self.state)
        self.preview = self.picker.plot
        self.plots = kit.Plots(6, height="clamp(160px, 50vh - 212px, 400px)")
        self.composition, self.groups = kit.Table("Composition"), kit.Table("Groups")
        self.draws, self.accuracy = kit.Plots(1, height="280px"), kit.Table("Summary")
        self.pins = kit.Pins(self._pinned, self.memory)
        shown_by = [*FITTED_BY, "row", "along", "tab"]
        self.live(self._compute, self._draw, on=shown_by, on_error=self._refused)
        repeated_by = ["fraction", "snr", "separation", "decay", "seed", "tolerance"]
        self.monte_carlo = self.job(
            "Run Monte Carlo", _repeat, self._draw_repeats, cancel_on=repeated_by
        )
        return self.layout(self._sidebar(), self._main())

    def _when(self, condition: Callable[[MixtureState], object], *items: Any) -> Any:
        return self.shown_when(kit.stack(*items), condition, on=_SHOWN_BY)

    def _sidebar(self) -> list[Any]:
        state = self.state
        sliders = self.controls("fraction", "snr", "separation", "decay", log=["snr", "decay"])
        return [
            kit.choices(state, "source", {"simulation": "Simulation", "file": "My data"}),
            self._when(lambda s: s.simulated, kit.section("Butanone in cyclohexane", *sliders)),
            self._when(lambda s: not s.simulated, self.loader),
            self._when(
                lambda s: not s.simulated and s.dataset is not None and s.dataset.frames > 1,
                kit.control(self._samples, "sample"),
            ),
            kit.row(
                self.shown_when(self.new_noise(), lambda s: s.simulated, on=["source"]),
                self.pins.button(),
            ),
            kit.section("What is drawn", *self.controls("row", "along")),
            kit.section(
                "Fit",
                kit.choices(state, "interval", hints=_INTERVALS),
                kit.control(state, "tolerance", placeholder="by nucleus"),
                *self.controls("widths"),
            ),
            kit.section(
                "Internal standard", *self.controls("standard", "concentration"), folded=True
            ),
        ]

    def _main(self) -> list[Any]:
        downloads = kit.row(
            self._download("Report (HTML)", "mixture-report.html", Quantification.report),
            self._download("Fractions (CSV)", "mixture.csv", Quantification.csv),
            self._download("Results (JSON)", "mixture.json", Quantification.json),
        )
        told = (
            "This is what the fit is told; the simulated sample stays the same. Add a species "
            "that is not there, or remove a row and leave its line unlisted."
        )
        repeated = kit.stack(
            kit.Text("The same sample, with its true table, at new noise, phase and delay."),
            kit.grid(*self.controls("draws"), self.monte_carlo, columns=2),
            self.draws,
            self.accuracy,
            kit.download(
                "Summary (CSV)",
                "monte-carlo.csv",
                lambda: repeats.summary_table(self.study).csv() if self.study else None,
            ),
        )
        no_truth = kit.Text("Errors and coverage need a known truth. Switch to the simulation.")
        tabs = {
            "Fit": self._when(
                lambda s: s.ready, self.plots, self.remarks, self.composition, downloads, self.code
            ),
            "Species table": kit.stack(
                self._when(lambda s: s.simulated, kit.Text(told)),
                self.editor,
                self._when(lambda s: s.ready, self.groups),
            ),
            "Monte Carlo": kit.stack(
                self._when(lambda s: s.simulated, repeated),
                self._when(lambda s: not s.simulated, no_truth),
            ),
            "Pinned": self.pins,
        }
        preview = self._when(_is_picking, self.picker)
        return [self.headline, self.warnings, preview, self.tabs(tabs)]

    def _download(self, label: str, name: str, write: Callable[[Quantification], str]) -> Any:
        return kit.download(label, name, lambda: write(self.found) if self.found else None)

    def _compute(self, state: MixtureState) -> _Scene:
        """In a worker thread. A change of view draws the last fit again."""
        proposed, key = None, (state.dataset, state.frame)
        if _is_picking(state):
            if self._proposed is None or self._proposed[0] != key:
                self._proposed = key, proposals(*key)
            proposed = self._proposed[1]
        if not state.ready:
            return _Scene(None, [], proposed)
        if self._latest is None or self._latest[0] != state.inputs():
            self._latest = state.inputs(), state.quantify()
        found = self._latest[1]
        return _Scene(found, _figures(state, found) if state.tab == FIT else [], proposed)

    def _draw(self, scene: _Scene) -> None:
        self.found = scene.found
        if scene.proposals:
            self.picker.show(scene.proposals)
        if scene.found is None:
            needs = "Open an FID" if self.state.dataset is None else "List the species"
            self.headline.show(f"{needs} to begin. The species go in the “Species table” tab.")
            self.plots.show([])
            kit.clear(self.warnings, self.remarks, self.messages)
            kit.clear(self.composition, self.groups, self.code)
            return
        found, result = scene.found, scene.found.result
        self.headline.show(found.headline())
        self.state.param.row.softbounds = (1, max(len(result.groups), 2))
        if scene.figures:
            self.plots.show(scene.figures)
        self.warnings.show(warnings=result.warnings)
        self.remarks.show(notes=result.notes)
        self.composition.show_table(found.summary())
        self.groups.show_table(found.groups())
        self.code.show(found.python())

    def _refused(self, error: InputError) -> None:
        self.found = None
        if isinstance(error, MissingMetadataError):
            self.loader.ask(error.field)

    def _draw_repeats(self, study: montecarlo.Study) -> None:
        if study.draws:
            self.study = study
            self.draws.show([repeats.draws_figure(study)])
            self.accuracy.show_table(repeats.summary_table(study))

    def _pinned(self) -> dict[str, Any] | None:
        """A 95% interval is pinned as the standard error that would give its width."""
        if self.found is None:
            return None
        result = self.found.result
        methods = {figures.LABELS[result.settings["interval"]]: result.fractions}
        return {
            f"{self.found.file or result.name}, {method}": {
                f"{name} (mol %)": (100 * value, 100 * (high - low) / 3.92)
                for name, (value, low, high) in intervals.items()
            }
            for method, intervals in (methods | {"Fourier": result.fourier}).items()
        }

    def _loaded(self, event: Any) -> None:
        dataset, state = event.new, self.state
        changes = {"dataset": dataset}
        if dataset is not None:
            changes |= {
                "source": "file",
                "loading": self.loader.origin.python(dataset),
                "frame": min(state.frame, dataset.frames),
                "samples": self.loader.frame_names,
                "tab": FIT if state.own_table else SPECIES,
            }
        state.param.update(changes)
