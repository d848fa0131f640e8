"""The settings of a fit to the user's own data."""

import dataclasses
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from typing import Any, Self

import param

from nmrdash.dataset import Dataset
from nmrdash.errors import InputError
from nmrdash.estimation.basis.stages import members
from nmrdash.estimation.series.assignment import preset_peaks
from nmrdash.estimation.series.fitting import METHODS
from nmrdash.estimation.series.prepared_fit import BASIS_METHODS, PreparedFit
from nmrdash.io import typed
from nmrdash.io.stimuli import events_text, typed_events
from nmrdash.io.typed_settings import read_values
from nmrdash.models import Analysis, Peak
from nmrdash.models.basis_model import BasisModel
from nmrdash.models.lines import LINE_SHAPES
from nmrdash.models.parameters import Parameter
from nmrdash.models.presets import PRESETS
from nmrdash.models.temporal import MODELS
from nmrdash.results import Fits, Source
from nmrdash.results.fitting import flip_table
from nmrdash.studies.kinetics import Overview, first_guess
from nmrdash.ui.kinetics import sheets
from nmrdash.ui.kinetics.settings import FitSettings, Fitted

_SWITCH = {"if needed": "auto", "yes": True, "no": False}
_AXES = {"times": ("times_s", "times"), "b_values": ("b_values_s_m2", "b-values")}
_PHASINGS = {
    "as needed": "auto",
    "one phase": "common",
    "a phase and a delay": "delay",
    "a phase for each line": "lines",
}


@dataclass(frozen=True, eq=False)
class Loaded:
    """A data set after a first look. A table has no `overview`."""

    dataset: Dataset
    source: Source
    overview: Overview | None
    guess: Analysis
    strongest_frame: int

    @classmethod
    def of(cls, dataset: Dataset, source: Source) -> Self:
        overview = None if dataset.domain == "amplitudes" else Overview.of(dataset)
        return cls(
            dataset, source, overview, first_guess(dataset, overview), dataset.strongest_frame
        )


class FileSettings(FitSettings):
    """`peaks`, `regions` and `rules` hold text as typed, so that a slip loses nothing."""

    loaded = param.Parameter()
    model = param.Selector(label="Temporal model")
    variant = param.Selector(label="Option of the model")
    preset = param.Selector(objects=[None, *PRESETS])
    line_shape = param.Selector(
        objects={"as needed": "auto"} | {shape.title(): shape for shape in LINE_SHAPES},
        label="Line shape",
    )
    phasing = param.Selector(objects=_PHASINGS, label="Phasing")
    baseline = param.Selector(objects=_SWITCH, label="Fit a baseline")
    drift = param.Selector(objects=_SWITCH, label="Align the frames")
    moving = param.Selector(objects=_SWITCH, label="Let the lines move")
    outliers = param.Boolean(True, label="Weigh down outlier frames")
    scatter = param.Number(None, bounds=(0, None), label="HML scatter (%); empty: estimate")
    first_frame = param.Integer(1, bounds=(1, 2), label="First frame fitted")
    last_frame = param.Integer(2, bounds=(1, 2), label="Last frame fitted")
    times = param.String(label="Times (s), one a frame")
    b_values = param.String(label="b-values (s/m²), one a frame")
    flips = param.String(label="Flip angles (°) by species")
    lags = param.String(label="Lags (s) by species")
    peaks = param.List()
    regions = param.List()
    rules = param.Dict({})
    reactions = param.String(label="Reactions")
    events = param.String(label="Events: onset+duration (s)")
    stimulus = param.Parameter(doc="The events or the design matrix of a file, as options.")
    basis = param.Parameter()
    metabolites = param.String(label="Metabolites to fit")
    groups = param.String(label="Metabolites that share a width")
    macromolecules = param.Selector(objects=_SWITCH, label="Add macromolecules")
    water = param.Boolean(True, label="Subtract residual water")

    def __init__(self, **settings: Any) -> None:
        super().__init__(**settings)
        self.param.model.objects = list(MODELS)
        self.param.watch(self._offer_variants, "model")
        self.model = "inputless"

    def _offer_variants(self, *events: Any) -> None:
        labels = list(sheets.variants(self.model))
        self.param.variant.objects = labels
        if self.variant not in labels:
            self.variant = labels[0]

    @property
    def options(self) -> dict[str, Any]:
        variants = sheets.variants(self.model)
        options = variants.get(self.variant, next(iter(variants.values())))
        if "reactions" in MODELS[self.model].described_by:
            return options | {"reactions": self.reactions}
        if "events" in MODELS[self.model].described_by:
            return options | (self.stimulus or {"events": typed_events(self.events)})
        return options

    def use(self, analysis: Analysis, methods: Sequence[str] | None = None) -> None:
        """Take over the settings of an analysis."""
        if analysis.model not in MODELS:
            raise InputError(
                f"The model {analysis.model} is not defined here. Define it in a notebook, and "
                "open the page there."
            )
        variants = sheets.variants(analysis.model)
        given = analysis.options
        matching = (
            label
            for label, o in variants.items()
            if all(given.get(k, v) == v for k, v in o.items())
        )
        self.param.model.objects, self.param.variant.objects = list(MODELS), list(variants)
        copied = (
            "model",
            "preset",
            "line_shape",
            "phasing",
            "baseline",
            "drift",
            "moving",
            "outliers",
            "macromolecules",
            "water",
        )
        self.param.update(
            {name: getattr(analysis, name) for name in copied},
            variant=next(matching, next(iter(variants))),
            scatter=None if analysis.scatter is None else 100 * analysis.scatter,
            rank=int(analysis.rank or 0),
            peaks=[sheets.peak_row(peak) for peak in analysis.peaks],
            regions=[sheets.region_row(region) for region in analysis.regions_ppm],
            rules=sheets.rule_rows(analysis),
            flips="",
            reactions=sheets.reactions_text(given),
            events=events_text(given.get("events", ())),
            stimulus={"design": given["design"]} if "design" in given else None,
            basis=analysis.basis,
            metabolites=", ".join(analysis.metabolites),
            groups=", ".join(analysis.groups),
            lags="; ".join(f"{name}={lag!r}" for name, lag in analysis.lags_s.items()),
            methods=[method for method in methods or () if method in METHODS] or self.methods,
        )

    def take(self, loaded: Loaded, *, is_new: bool, settings: Mapping[str, Any]) -> None:
        """Fit these data, with `settings`. What was typed about other data's frames is dropped."""
        frames = loaded.dataset.frames
        changes: dict[str, Any] = {}
        for name in ("frame", "first_frame", "last_frame"):
            self.param[name].bounds = (1, max(frames, 2))
        self.param.rank.softbounds = (0, min(frames, 12))
        if is_new:
            changes = {"frame": loaded.strongest_frame + 1, "first_frame": 1, "last_frame": frames}
            changes |= {name: "" for name in _AXES if _count(getattr(self, name)) != frames}
        self.param.update(changes | dict(settings), loaded=loaded)

    def _axes(self) -> dict[str, Any]:
        """The times and b-values that were typed, as attributes of a data set."""
        axes, dataset = {}, self.loaded.dataset
        for name, (attribute, what) in _AXES.items():
            if text := getattr(self, name).strip():
                axes[attribute] = typed.numbers(text, f"One of the {what}")
                if len(axes[attribute]) != dataset.frames:
                    raise InputError(
                        f"There are {len(axes[attribute])} {what}, but {dataset.name} has "
                        f"{dataset.frames} frames. Give one for each."
                    )
        return axes

    def source(self, analysis: Analysis) -> Source:
        """The file with all that was said about its frames."""
        dataset, changes = self.loaded.dataset, self._axes()
        pairs = typed.assignments(self.flips, "The list of flip angles")
        if flips := {name: typed.numbers(text, f"The flip of {name}") for name, text in pairs}:
            changes["flip_deg"] = flip_table(dataset, analysis, flips)
        if dataset.frames == 1:
            return dataclasses.replace(self.loaded.source, changes=changes)
        if self.first_frame >= self.last_frame + (self.model == "constant"):
            raise InputError("A series needs two frames or more. Put the first before the last.")
        is_whole = (self.first_frame, self.last_frame) == (1, dataset.frames)
        frames = None if is_whole else slice(self.first_frame - 1, self.last_frame)
        return dataclasses.replace(self.loaded.source, changes=changes, frames=frames)

    def own_peaks(self) -> list[Peak]:
        return [peak for row in self.peaks if (peak := self._peak(row))]

    def _peak(self, row: sheets.Row) -> Peak | None:
        is_table = self.loaded and self.loaded.overview is None
        return Peak(row[0], 0.0) if is_table and row[0] else sheets.read_peak(row)

    def all_peaks(self) -> Sequence[Peak]:
        """The preset's peaks and those of the rows that can be read."""
        peaks: list[Peak] = []
        for row in self.peaks:
            with suppress(InputError):
                peaks += filter(None, [self._peak(row)])
        return preset_peaks(Analysis(self.model, peaks, self.preset))

    def parameters(self) -> tuple[list[Parameter], list[Parameter]]:
        """The temporal and the line parameters that rules can name."""
        if self.loaded is None:
            return [], []
        dataset, peaks = self.loaded.dataset, self.all_peaks()
        species = list(dict.fromkeys(peak.name for peak in peaks))
        if self.loaded.overview is None:
            columns = {label.casefold() for label in dataset.labels}
            species, peaks = [s for s in species if s.casefold() in columns] or dataset.labels, ()
        of_lines = sheets.line_parameters(peaks)
        if self.basis is not None:
            with suppress(InputError):
                chosen = members(Analysis(self.model, **self._of_basis()))
                species = list(chosen.species)
                of_lines = list(BasisModel(chosen, typed.names(self.groups)).parameters)
        if not species:
            return [], []
        with suppress(InputError):
            dataset = Source("", changes=self._axes()).edit(dataset)
        with suppress(InputError):
            return sheets.temporal_parameters(self.model, self.options, species, dataset), of_lines
        return [], of_lines

    def _of_basis(self) -> dict[str, Any]:
        return {
            "basis": self.basis,
            **{name: typed.names(getattr(self, name)) for name in ("metabolites", "groups")},
            **{name: getattr(self, name) for name in ("macromolecules", "water")},
        }

    def analysis(self) -> Analysis:
        temporal, of_lines = self.parameters()
        return Analysis(
            self.model,
            **(
                self._of_basis()
                if self.basis
                else {"peaks": self.own_peaks(), "preset": self.preset}
            ),
            line_shape=self.line_shape,
            phasing=self.phasing,
            regions_ppm=[region for row in self.regions if (region := sheets.read_region(row))],
            baseline=self.baseline,
            drift=self.drift,
            moving=self.moving,
            outliers=self.outliers,
            lags_s=read_values(self.lags),
            scatter=None if self.scatter is None else self.scatter / 100,
            rank=self.rank or None,
            options=self.options,
            **sheets.read_rules(self.rules, [*temporal, *of_lines]),
        )

    def fit(self) -> Fitted:
        if self.loaded is None:
            raise InputError("There is no result yet. Open a file first.")
        analysis, methods = self.analysis(), self.chosen_methods()
        source = self.source(analysis)
        dataset = source.edit(self.loaded.dataset)
        overview, notes = self.loaded.overview, []
        if overview is None and (usable := [m for m in methods if not m.endswith("-svd")]):
            notes += ["A table has no spectra to filter."] if usable != methods else []
            methods = usable
        if analysis.basis and (usable := [m for m in methods if m in BASIS_METHODS]) != methods:
            notes += [f"A basis is fitted by {', '.join(BASIS_METHODS).upper()} only."]
            methods = usable or ["hml"]
        if overview is not None and not (analysis.peaks or analysis.preset or analysis.basis):
            raise InputError(
                "No peak is chosen. Click on one in the spectrum, or choose a preset."
                if len(overview.lines_hz)
                else f"No line in {dataset.name} stands above the noise, so there is nothing to "
                "fit. Check that it is the right file."
            )
        prepared = self.prepared(lambda: PreparedFit(dataset, analysis))
        dataset, results = prepared.dataset, prepared.compare(methods, analysis.rank)
        notes += [note for result in results.values() for note in result.interval_notes]
        return Fitted(Fits(dataset, results, source), f"{dataset.name}, {self.model}", notes)


def _count(text: str) -> int:
    with suppress(InputError):
        return len(typed.numbers(text, "A value"))
    return 0
