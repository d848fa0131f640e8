"""What every estimator starts from, as a straight line of stages.

prepare the signal → detect peaks → assign them → choose the line model → fit and screen the curves
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache

import numpy as np
from scipy.linalg import block_diag

from nmrdash.dataset import Dataset
from nmrdash.errors import InputError
from nmrdash.estimation.covariance import Covariance, invert_information
from nmrdash.estimation.series import assignment, curves
from nmrdash.estimation.series.curves import CurveFit
from nmrdash.estimation.series.detection import detect
from nmrdash.estimation.series.drift import Drift
from nmrdash.estimation.series.line_fit import LineFit, Observation
from nmrdash.estimation.series.line_model import LineModelFit, choose_lines
from nmrdash.estimation.series.orientation import Orientation, orient, oriented
from nmrdash.estimation.series.overlap import untangle
from nmrdash.estimation.series.preparation import PreparedSignal, prepare_signal
from nmrdash.estimation.series.screening import Kinetics, screen
from nmrdash.estimation.series.weak_shots import integrate_weak_shots, phases_scatter
from nmrdash.models.analysis import Analysis, Peak
from nmrdash.models.lines import LineModel
from nmrdash.models.parameters import check_names
from nmrdash.models.temporal import TemporalModel, model_class
from nmrdash.signal.peak_detection import DetectedPeak


@dataclass(frozen=True, eq=False)
class Series:
    """A data set made ready for the estimators.

    Attributes:
        outside: The preset's peaks that lie outside the spectrum.
        chosen: The line model as it was chosen, with the aligned data.
        line_fit: The same with the weights of the frames, and with working data for weak shots.
        lines: The lines to estimate, at those values.
        unseen: The species with no visible line.
        weak_shots: The number of shots whose phases were integrated out.
    """

    signal: PreparedSignal
    analysis: Analysis
    detected: Sequence[DetectedPeak]
    orientation: Orientation | None
    outside: Sequence[Peak]
    chosen: LineModelFit
    line_fit: LineFit
    lines: LineModel
    kinetics: Kinetics
    unseen: tuple[str, ...]
    drift: Drift | None
    weak_shots: int

    @property
    def dataset(self) -> Dataset:
        return self.signal.dataset

    @property
    def observation(self) -> Observation:
        return self.line_fit.observation

    @property
    def start(self) -> CurveFit:
        return self.kinetics.start

    @property
    def amplitude_stderr(self) -> np.ndarray:
        """`[frames, species]` the noise of the amplitudes, which an outlier has like any frame."""
        return self.line_fit.amplitude_stderr * np.sqrt(self.kinetics.weights)[:, None]

    def held(self, lines: LineModel) -> LineModel:
        """The lines as an estimator may move them: not at all, where their shapes scatter."""
        if not self.chosen.shapes_scatter:
            return lines
        values = lines.parameters.as_dict()
        changes = {name: {"value": x, "fixed": True, "tie": None} for name, x in values.items()}
        return lines.with_parameters(lines.parameters.changed(changes))

    def with_held_lines(
        self, lines: LineModel, covariance: Covariance
    ) -> tuple[LineModel, Covariance]:
        """An estimator's lines and covariance, with the errors of lines that it had to hold."""
        if not self.chosen.shapes_scatter:
            return lines, covariance
        fit = self.chosen.parametric
        information = fit.reduction.line_equations()[1] / fit.residual_variance
        root = fit.lines.parameters.prior_root[0]
        of_lines = invert_information(information + root.T @ root)
        return fit.lines, Covariance(*map(block_diag, covariance, of_lines))


def prepare(dataset: Dataset, analysis: Analysis) -> Series:
    peaks = _listed_peaks(dataset, analysis)
    model = _temporal_model(dataset, analysis, peaks)
    signal = prepare_signal(dataset)
    signal, detected = detect(signal, len(peaks), analysis.drift)
    orientation, outside = None, []
    if analysis.preset:
        orientation = orient(signal, analysis.preset, detected)
        signal, detected = oriented(signal, detected, orientation)
        outside = [peak for peak in peaks if _is_outside(signal.dataset, peak)]
    if outside:
        peaks = tuple(peak for peak in peaks if peak not in outside)
        model, analysis = (
            _temporal_model(dataset, analysis, peaks),
            _without(analysis, outside, peaks),
        )
    assigned = assignment.place(signal.dataset, peaks, detected)

    @cache
    def fit_curves(fit: LineFit, unseen: tuple[str, ...] = ()) -> CurveFit:
        acquired = curves.acquired(model.adapted(fit.amplitudes, analysis.named), analysis)
        parameters = curves.temporal_parameters(acquired, analysis, unseen)
        return curves.first_curves(acquired, parameters, analysis, fit.amplitudes, fit.precision)

    chosen = choose_lines(signal, detected, assigned, analysis, model, fit_curves)
    fit, (lines, unseen) = chosen.fit, chosen.followers.finish(chosen.parametric)
    start = fit_curves(fit, tuple(unseen)) if unseen else fit_curves(fit)
    check_names(analysis.named, start.parameters, lines.parameters)
    if not chosen.shapes_scatter and (as_given := chosen.followers.as_given(lines)):
        fit, lines, start = untangle(fit, lines, start, as_given, analysis)
    moved, weak, shots = chosen.drift, 0, None
    if analysis.drift and (moved is not None or phases_scatter(fit, start)):
        original = signal.white.samples[:, : lines.points]
        shots = integrate_weak_shots(fit, start, original, moved)
    if shots:
        fit, start, moved, weak = shots
        lines = lines.with_parameters(lines.parameters.starting_at(fit.lines.parameters.as_dict()))
    kinetics = screen(start, analysis, signal.steps)
    if kinetics.outliers:
        fit = LineFit.at(
            fit.observation.reweighted(kinetics.weights), fit.lines, fit.noise_variance
        )
    found = (fit, lines, kinetics, tuple(unseen), _drift(signal, moved, fit), weak)
    return Series(signal, analysis, detected, orientation, outside, chosen, *found)


def _listed_peaks(dataset: Dataset, analysis: Analysis) -> tuple[Peak, ...]:
    """The peaks to fit, once the data are known to be a series with the metadata that they need."""
    if dataset.indirect_sweep_width_hz:
        raise InputError(f"{dataset.name} is J-resolved, not a series. Use the pure-shift method.")
    if dataset.frames == 1 and analysis.model != "constant":
        raise InputError(
            f"{dataset.name} is one spectrum, and this model needs a series. Give the folder or "
            "the file that holds all the frames, or use the constant model."
        )
    model_class(analysis.model)
    peaks = assignment.preset_peaks(analysis)
    if not peaks:
        raise InputError("Say which lines to fit, with peaks=, preset= or basis=.")
    dataset.require("sweep_width_hz")
    if analysis.preset or analysis.regions_ppm or any(peak.hz is None for peak in peaks):
        dataset.require("frequency_mhz")
    return peaks


def _temporal_model(dataset: Dataset, analysis: Analysis, peaks: Sequence[Peak]) -> TemporalModel:
    kind, species = model_class(analysis.model), tuple(dict.fromkeys(p.name for p in peaks))
    model = kind(species, kind.schedule_of(dataset), **analysis.options)
    curves.acquired(model, analysis)  # Refuses lags and priors that do not suit it.
    return model


def _is_outside(dataset: Dataset, peak: Peak) -> bool:
    edge = dataset.require("sweep_width_hz") / 2
    return peak.ppm is not None and abs(dataset.to_hz(peak.ppm)) > edge


def _without(analysis: Analysis, outside: Sequence[Peak], kept: Sequence[Peak]) -> Analysis:
    """The settings, less those of species that have no line in the spectrum."""
    dropped = {peak.name for peak in outside} - {peak.name for peak in kept}
    ends = tuple(f"_{name}" for name in dropped)
    changes = {
        field: {k: v for k, v in getattr(analysis, field).items() if not f"_{k}".endswith(ends)}
        for field in ("fix", "bounds", "tie", "start", "priors", "lags_s")
    }
    return analysis.replace(**changes)


def _drift(signal: PreparedSignal, moved: np.ndarray | None, fit: LineFit) -> Drift | None:
    """All that was taken out of each frame, about the mean of the strong frames."""
    if moved is None and signal.shifts_hz is None:
        return None
    total = np.zeros((len(fit.amplitudes), 2)) if moved is None else moved.copy()
    total[:, 0] += 0.0 if signal.shifts_hz is None else signal.shifts_hz
    return Drift.about_mean(total, np.vecdot(fit.amplitudes, fit.amplitudes) + 1e-300)
