"""What every estimator starts from: white FIDs, a view, line shapes and a first kinetic fit."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from nmrdash.dataset import Dataset
from nmrdash.errors import InputError
from nmrdash.estimation.series import assignment
from nmrdash.estimation.series.curves import CurveFit, first_curves
from nmrdash.estimation.series.drift import Drift
from nmrdash.estimation.series.line_fit import LineFit, Observation, fit_lines
from nmrdash.estimation.series.looking import first_look
from nmrdash.estimation.series.overlap import sharing_pairs, untangle
from nmrdash.estimation.series.shapes import find_lines
from nmrdash.estimation.series.survey import Sighting
from nmrdash.models.analysis import Analysis, Peak
from nmrdash.models.lines import LineModel
from nmrdash.models.parameters import ParameterSet, check_names
from nmrdash.models.temporal import TemporalModel, model_class


@dataclass(frozen=True, eq=False)
class Series:
    """A data set made ready for the estimators.

    Attributes:
        dataset: The data with the axis on which the peaks' shifts hold.
        line_fit: The shared line shapes with free amplitudes, and the noise that they leave.
        lines: The lines to estimate, at those values.
        start: The temporal model fitted to those amplitudes.
        unseen: The species with no visible line.
        sharing: Pairs of species that lie under one summit, and could be mistaken for each other.
    """

    dataset: Dataset
    analysis: Analysis
    line_fit: LineFit
    lines: LineModel
    start: CurveFit
    unseen: tuple[str, ...] = ()
    unlisted: tuple[Sighting, ...] = ()
    drift: Drift | None = None
    notes: tuple[str, ...] = ()
    sharing: Sequence[tuple[str, str]] = ()
    warnings: tuple[str, ...] = ()

    @property
    def observation(self) -> Observation:
        return self.line_fit.observation


def prepare(dataset: Dataset, analysis: Analysis) -> Series:
    if dataset.indirect_sweep_width_hz:
        raise InputError(f"{dataset.name} is J-resolved, not a series. Use the pure-shift method.")
    if dataset.frames == 1:
        raise InputError(
            f"{dataset.name} is one spectrum, and a temporal model needs a series. Give the folder "
            "or the file that holds all the frames."
        )
    kind = model_class(analysis.model)
    peaks = assignment.preset_peaks(analysis)
    if not peaks:
        raise InputError("Say which lines to fit, with --peak NAME=PPM or --preset.")
    dataset.require("sweep_width_hz")
    if analysis.preset or analysis.regions_ppm or any(peak.hz is None for peak in peaks):
        dataset.require("frequency_mhz")
    species = tuple(dict.fromkeys(peak.name for peak in peaks))
    model = kind(species, kind.schedule_of(dataset), **analysis.options)
    dataset, white, sightings, shifts_hz, notes = first_look(dataset, analysis, len(peaks))
    outside = [peak for peak in peaks if analysis.preset and _is_outside(dataset, peak)]
    if outside:
        notes += [
            f"The line of {p.name} is outside the spectrum and was left out." for p in outside
        ]
        peaks = tuple(peak for peak in peaks if peak not in outside)
        model = kind([*dict.fromkeys(p.name for p in peaks)], model.schedule, **analysis.options)
    choice, fit, drift, moved = find_lines(dataset, analysis, white, peaks, sightings, model)
    unlisted = choice.unlisted
    if shifts_hz is not None:
        fine = drift or Drift(0 * shifts_hz, 0 * shifts_hz)
        drift = fine._replace(frequency_hz=fine.frequency_hz + shifts_hz)
    lines, unseen = choice.finish(fit)
    if kind.signed:
        fit, lines = _upright(fit, lines, model)
    model = model.adapted(fit.amplitudes, analysis.named)
    parameters = temporal_parameters(model, analysis, unseen)
    check_names(
        analysis.named - _of_dropped(analysis, species, model), parameters, lines.parameters
    )
    start = first_curves(model, parameters, analysis, fit.amplitudes, fit.precision)
    if as_given := choice.as_given(lines):
        fit, lines, start = untangle(fit, lines, start, as_given, analysis)
    notes += moved + _notes(dataset, fit, unseen, unlisted, drift)
    found = (tuple(unseen), tuple(unlisted), drift, tuple(notes))
    sharing = sharing_pairs(choice.placements, model)
    warnings = _folding_warnings(dataset, outside, lines)
    if moved and assignment.fit_mirrored(dataset, peaks, sightings):
        warnings.append("The peaks fit the mirror image of the spectrum better. Try --mirror.")
    return Series(dataset, analysis, fit, lines, start, *found, sharing, tuple(warnings))


def temporal_parameters(
    model: TemporalModel, analysis: Analysis, unseen: Sequence[str] = ()
) -> ParameterSet:
    held = {name: {"fixed": True} for s in unseen for name in model.undetermined_without(s)}
    parameters = ParameterSet(model.parameters()).changed(held)
    return parameters.constrained(analysis.fix, analysis.bounds, analysis.tie)


def _is_outside(dataset: Dataset, peak: Peak) -> bool:
    edge = dataset.require("sweep_width_hz") / 2
    return peak.ppm is not None and abs(dataset.to_hz(peak.ppm)) > edge


def _folding_warnings(dataset: Dataset, outside: Sequence[Peak], lines: LineModel) -> list[str]:
    sweep = lines.sweep_width_hz
    return [
        f"Unless a filter removed it, the line of {peak.name} folds onto that of {label}."
        for peak in outside
        for label, hz, width in zip(
            lines.labels, lines.frequencies_hz, lines.widths_hz, strict=True
        )
        if abs((dataset.to_hz(peak.ppm) - hz + sweep / 2) % sweep - sweep / 2) < 2 * width
    ]


def _of_dropped(analysis: Analysis, species: Sequence[str], model: TemporalModel) -> set[str]:
    dropped = tuple(f"_{name}" for name in species if name not in model.species)
    return {name for name in analysis.named if name.endswith(dropped)}


def _upright(fit: LineFit, lines: LineModel, model: TemporalModel) -> tuple[LineFit, LineModel]:
    """Turn the phase by π if that makes the signal rise along the axis."""
    totals = fit.amplitudes[np.argsort(model.schedule.axis)].sum(axis=1)
    if totals[-1] >= min(totals[0], 0) or lines.parameters["phase"].fixed:
        return fit, lines
    turned = {"phase": lines.parameters["phase"].value + np.pi}
    fitted, lines = (
        m.with_parameters(m.parameters.with_values(turned)) for m in (fit.lines, lines)
    )
    return fit_lines(fit.observation, fitted, fit.residual_variance), lines


def _notes(
    dataset: Dataset,
    fit: LineFit,
    unseen: Sequence[str],
    unlisted: Sequence[Sighting],
    drift: Drift | None,
) -> list[str]:
    notes = [
        f"No line of {name} is visible. It was given its expected position and the strongest "
        "line's width."
        for name in unseen
    ]
    view = fit.observation.view
    if view.regions_hz:
        spans = [[assignment.position_text(dataset, hz) for hz in r] for r in view.regions_hz]
        listed = ", ".join(" to ".join(span) for span in spans)
        notes.append(f"Fitted {listed}{', with a smooth baseline' * view.has_baseline}.")
    inside = [o for o in unlisted if any(low <= o.hz <= high for low, high in view.regions_hz)]
    if inside:
        positions = ", ".join(assignment.position_text(dataset, line.hz) for line in inside[:6])
        notes.append(
            f"Lines that are not listed were set aside: {positions}{', ...' * (len(inside) > 6)}. "
            "If one belongs to a species, add it under that name."
        )
    if drift is not None:
        notes.append(
            f"Frames were aligned: they drifted by {np.ptp(drift.frequency_hz):.2g} Hz and "
            f"{np.degrees(np.ptp(drift.phase_rad)):.0f}°."
        )
    return notes
