"""From a path to its fits: what `nmrdash fit` does with each file."""

import dataclasses
import functools
import os
from collections.abc import Mapping, Sequence
from typing import Any, Unpack

import numpy as np

from nmrdash.dataset import Dataset
from nmrdash.errors import InputError
from nmrdash.estimation.series.assignment import preset_peaks
from nmrdash.estimation.series.fitting import compare
from nmrdash.estimation.series.keywords import Settings, lists_settings
from nmrdash.estimation.series.model_choice import first_model
from nmrdash.estimation.series.result import FitResult
from nmrdash.estimation.series.suggestions import suggest_peaks
from nmrdash.io.loading import load
from nmrdash.io.saved import SavedAnalysis, is_analysis, open_analysis
from nmrdash.io.tables import plus_minus
from nmrdash.models.analysis import AUTO, Analysis, Peak
from nmrdash.models.temporal import model_class
from nmrdash.models.temporal.conversion import PulsedModel
from nmrdash.reliability import Finding
from nmrdash.results.fits import Fits
from nmrdash.results.source import Source
from nmrdash.studies.kinetics.guess import rough_guess
from nmrdash.warning_classes import warns

_CONSTRAINTS = ("fix", "bounds", "tie", "priors")
_NOTABLE_CHANGE = 0.5  # Standard errors.


@warns
@lists_settings
def fit_file(
    source: str | os.PathLike[str] | Source,
    analysis: Analysis | None = None,
    methods: Sequence[str] = (),
    *,
    flips_deg: Mapping[str, float | Sequence[float]] | None = None,
    **settings: Unpack[Settings],
) -> Fits:
    """Read a file and fit it, or run a saved analysis again.

    With neither peaks nor a preset, the clearest lines are fitted. The keywords below build the
    `analysis`, or change the one given or saved.

    Args:
        source: A path, or a `Source` that adds metadata or chooses frames.
        analysis: Settings to start from. The keywords, which are its fields, build or change it.
        methods: By default those that were saved, or `hml`.
        flips_deg: The flip angles of species that have their own: one, or one for each frame.
        **settings: Fields of `Analysis`, such as `model`, `peaks` and `fix`.
    """
    source = source if isinstance(source, Source) else Source(source)
    saved = open_analysis(source.path) if is_analysis(source.path) else None
    if saved is None:
        as_read = load(source.path, **source.metadata)
    else:
        as_read = saved.dataset.with_metadata(**source.metadata)
        analysis, methods = analysis or saved.analysis, methods or saved.methods
    dataset, analysis = source.edit(as_read), revised(analysis, settings)
    warnings: list[Finding] = []
    if lacks_peaks(dataset, analysis):
        analysis, warnings = with_suggested_peaks(dataset, analysis)
    if flips_deg:
        flips = {"flip_deg": flip_table(as_read, analysis, flips_deg)}
        source = dataclasses.replace(source, changes={**source.changes, **flips})
        dataset = source.edit(as_read)
    _load_kernels(analysis.model)
    results = compare(dataset, analysis, methods or ["hml"])
    for method, result in results.items():
        is_rerun = saved is not None and dataset is saved.dataset and analysis == saved.analysis
        added = warnings + (_changes(result, saved) if saved and is_rerun else [])
        results[method] = dataclasses.replace(result, warnings=(*added, *result.warnings))
    return Fits(dataset, results, source)


def revised(analysis: Analysis | None, settings: Mapping[str, Any]) -> Analysis:
    """Settings by parameter add to those there are, and a new constraint takes the old one's place.

    Another model drops them all, since it has other parameters.
    """
    if analysis is None:
        return Analysis.of(**settings)
    constrained = {name for kind in _CONSTRAINTS for name in settings.get(kind, {})}
    same_model = Analysis(settings.get("model") or analysis.model).model == analysis.model
    merged = dict(settings)
    if settings.get("basis") is not None:  # It takes the place of peaks, as they take its.
        merged = {"peaks": (), "preset": None} | merged
    elif settings.get("peaks") or settings.get("preset"):
        merged = {"basis": None, "metabolites": (), "groups": ()} | merged
    for kind in (*_CONSTRAINTS, "start", "options", "lags_s"):
        old = getattr(analysis, kind).items() if same_model or kind == "lags_s" else ()
        kept = {k: v for k, v in old if kind not in _CONSTRAINTS or k not in constrained}
        merged[kind] = kept | dict(settings.get(kind, {}))
    return analysis.replace(**merged)


def lacks_peaks(dataset: Dataset, analysis: Analysis) -> bool:
    """Whether spectra come with nothing that says what to fit."""
    return not (
        analysis.peaks or analysis.preset or analysis.basis or dataset.domain == "amplitudes"
    )


def with_suggested_peaks(dataset: Dataset, analysis: Analysis) -> tuple[Analysis, list[Finding]]:
    """The settings with the clearest lines, and a warning that says so."""
    if "reactions" in analysis.options:
        raise InputError("Reactions name their species. Say where each lies, with peaks=.")
    model = first_model(dataset, analysis) if analysis.model == AUTO else analysis.model
    converts = issubclass(model_class(model), PulsedModel)
    if converts and analysis.model == AUTO and not analysis.regions_ppm:
        guess = rough_guess(dataset)
        lines = (
            f"{p.name} at {p.hz or p.ppm:g} {'ppm' if p.hz is None else 'Hz'}" for p in guess.peaks
        )
        listed = f"those of the {guess.preset} preset" if guess.preset else ", ".join(lines)
        text = f"No peaks were given, so these were fitted: {listed}. Name your own with peaks=."
        return analysis.replace(peaks=guess.peaks, preset=guess.preset), [
            Finding("peaks_suggested", text)
        ]
    peaks = suggest_peaks(dataset, 6, substrate=converts, regions_ppm=analysis.regions_ppm)
    names = [peak.name for peak in peaks]
    substrate = f" {names[0]} was taken as the substrate." if converts else ""
    warning = (
        f"No peaks were given, so the clearest lines were fitted, each as a species: "
        f"{', '.join(names)}.{substrate} Check them, and name your own with peaks=."
    )
    # Which line is the substrate is a guess; each line's own decay is not.
    finding = Finding("peaks_suggested", warning, "check" if converts else "ok")
    return analysis.replace(peaks=peaks), [finding]


def flip_table(dataset: Dataset, analysis: Analysis, flips: Mapping[str, Any]) -> np.ndarray:
    """`[frames, species]`; a species with no angles of its own keeps those of the data."""
    species = list(dict.fromkeys(peak.name for peak in preset_peaks(analysis)))
    if dataset.domain == "amplitudes":
        labels = [label.casefold() for label in dataset.labels]
        species = [name for name in species if name.casefold() in labels] or list(dataset.labels)
    table = np.full((dataset.frames, len(species)), np.nan)
    if dataset.flip_deg is not None:
        known = np.reshape(dataset.flip_deg, (dataset.frames, -1))
        table[:] = known if known.shape[1] in (1, len(species)) else np.nan
    for name, angles in flips.items():
        if name not in species:
            raise InputError(f"There is no species {name}. Choose from: {', '.join(species)}.")
        if np.size(angles) not in (1, dataset.frames):
            raise InputError(
                f"{name} has {np.size(angles)} flip angles, but {dataset.name} has "
                f"{dataset.frames} frames. Give one angle, or one for each frame."
            )
        table[:, species.index(name)] = angles
    if missing := [name for name, angle in zip(species, table[0], strict=True) if np.isnan(angle)]:
        raise InputError(f"{', '.join(missing)}: no flip angle is known. Supply it with flip_deg=.")
    return table


def _changes(result: FitResult, saved: SavedAnalysis) -> list[Finding]:
    """A warning if running a saved analysis again does not give what was saved."""
    stored = saved.results.get(result.method, {}).get("parameters", {})
    moved = []
    for name in (name for name in result.parameters if name in stored):
        now = result[name]
        before = np.array([stored[name]["value"], stored[name]["stderr"]], dtype=float)
        room = _NOTABLE_CHANGE * np.nan_to_num(now.stderr)
        if now.kind != "line" and not np.allclose(now[:2], before, 1e-6, room, equal_nan=True):
            moved.append(f"{name} was {plus_minus(*before)}")
    warning = f"This differs from what nmrdash {saved.version} saved: {', '.join(moved)}."
    return [Finding("differs_from_saved", warning, "ok")] if moved else []


@functools.cache
def _load_kernels(model: str) -> None:
    """Fit a tiny series first, so that no result's `seconds` holds the loading of machine code."""
    times, ticks = np.arange(1.0, 9.0), np.arange(64)
    shapes = np.exp(np.outer([-0.05 + 0.4j * np.pi, -0.05 - 0.4j * np.pi], ticks))
    sizes = np.column_stack([np.exp(-times / 4), times / 8 * np.exp(-times / 4)])
    noise = np.random.default_rng(0).normal(0, 0.01, (8, 128)).view(complex)
    dataset = Dataset(sizes @ shapes + noise, sweep_width_hz=100.0, times_s=times)
    peaks = [Peak("a", hz=20.0), Peak("b", hz=-20.0)]
    model = model if model in ("bolus", "inputless") else "decay"
    compare(dataset, Analysis(model, peaks), ["hml"])
