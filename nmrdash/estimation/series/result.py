"""The result of a fit: its numbers, the verdicts on them, and what it takes to repeat it."""

from __future__ import annotations

from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from scipy import fft

from nmrdash.blas import one_blas_thread
from nmrdash.dataset import Dataset
from nmrdash.errors import InputError
from nmrdash.estimation.filters import decompose
from nmrdash.estimation.series import profile
from nmrdash.estimation.series.assumptions import Sensitivity
from nmrdash.estimation.series.drift import Drift
from nmrdash.estimation.series.estimates import Estimate
from nmrdash.estimation.series.estimation import Estimation
from nmrdash.estimation.series.line_fit import Observation
from nmrdash.estimation.series.model_comparison import ModelComparison
from nmrdash.estimation.series.profile import Interval
from nmrdash.estimation.series.scatter import ScatterFit
from nmrdash.estimation.series.verdicts import Verdicts
from nmrdash.models.analysis import Analysis
from nmrdash.models.basis_model import BasisModel
from nmrdash.models.experiment import Experiment
from nmrdash.models.labels import Label, parameter_label
from nmrdash.models.lines import LineModel
from nmrdash.models.parameters import ParameterSet
from nmrdash.models.spectral import SpectralModel
from nmrdash.models.temporal import TemporalModel
from nmrdash.models.temporal.acquisition import AcquiredModel, gain_name
from nmrdash.serialise import to_plain
from nmrdash.signal.phase import phase_factors
from nmrdash.verbs import Result
from nmrdash.version import __version__


class Spectra(NamedTuple):
    """Phased real spectra `[frames, points]` along `hz` and `ppm` (`None` if unknown).

    They are the data as fitted: aligned, and with any apodisation undone. `fit` includes
    baselines and unlisted lines, and is NaN outside the fitted regions, as `residual` is.
    """

    hz: np.ndarray
    ppm: np.ndarray | None
    data: np.ndarray
    fit: np.ndarray
    residual: np.ndarray


@dataclass(frozen=True, eq=False, repr=False)
class FitResult(Result):
    """One estimator's answer. Arrays are `[frames, species]` unless they say otherwise.

    Attributes:
        covariance: Of the free parameters `covariance_names`; NaN for those with no error.
        curves: The temporal model at the estimate.
        amplitudes: The estimator's own: the curves for `joint`, the posterior means for `hml`.
        measured: What each frame shows with no temporal model, with `measured_stderr`.
        noise_sd: Of one real component of one FID sample; NaN for a table.
        scatter: The relative amplitude scatter of `hml`; `None` for other estimators, and where
            only a constant scatter explains the amplitudes.
        outliers: The frames that were weighed down, counted from 0.
        sensitivities: For each value taken as known, such as a fixed one or `flip_scale`, how
            the estimates depend on it and whether the data contradict it.
        notes: What was assumed or decided from the data.
        dataset: The data, with the reference that a preset set.
        given: The data as they were passed in; by default `dataset`.
        model_comparison: How the model was chosen, if the data chose it.
        seconds: From the data in memory to this result.
    """

    _view_name = "series.FitView"

    method: str
    parameters: dict[str, Estimate]
    covariance: np.ndarray
    covariance_names: tuple[str, ...]
    curves: np.ndarray
    amplitudes: np.ndarray
    measured: np.ndarray
    measured_stderr: np.ndarray
    noise_sd: float
    scatter: float | None
    drift: Drift | None
    verdicts: Verdicts
    warnings: tuple[str, ...]
    notes: tuple[str, ...]
    analysis: Analysis
    dataset: Dataset
    model: TemporalModel
    seconds: float
    outliers: tuple[int, ...]
    sensitivities: dict[str, Sensitivity]
    _estimation: Estimation
    _observation: Observation | None
    version: str = field(default=__version__)
    given: Dataset = field(default=None, kw_only=True)  # type: ignore[assignment]
    model_comparison: ModelComparison | None = field(default=None, kw_only=True)
    _profiled: tuple[ScatterFit, tuple[str, ...]] | None = field(default=None, kw_only=True)

    def __post_init__(self) -> None:
        if self.given is None:
            object.__setattr__(self, "given", self.dataset)

    @property
    def converged(self) -> bool:
        return self.verdicts.converged

    @property
    def species(self) -> tuple[str, ...]:
        return self.model.species

    @property
    def is_read_as_modelled(self) -> bool:
        """Whether `curves` are those of `model` alone, with no lag, gain or flip-angle factor."""
        return self._estimation.model.is_plain

    @property
    def temporal(self) -> tuple[AcquiredModel, ParameterSet]:
        """The model as it was read, and its parameters at the estimate, less any inputs."""
        model = self._estimation.model
        return model, self._estimation.parameters.within(model.rate_parameters())

    def __getitem__(self, name: str) -> Estimate:
        if name not in self.parameters:
            raise KeyError(f"No parameter {name}. This fit has: {', '.join(self.parameters)}.")
        return self.parameters[name]

    @property
    def settings(self) -> dict[str, Any]:
        """The `analysis` as plain values, which `fit` takes as keywords."""
        return self.analysis.to_dict()

    def label(self, name: str, *, shift: bool | None = None) -> str:
        """A parameter in words, such as "T1 of a (5.20 ppm)" or "k to lactate".

        `shift` adds or leaves out the fitted shift of the species' first line. By default only the
        metabolites of a preset go without it.
        """
        self[name]  # Explains a mistyped name.
        return self._labels[name].text(shift)

    def interval(self, name: str) -> Interval:
        """A parameter's 95% interval, as `low`, `high` and `kind`.

        For `hml` it is from the profile likelihood where that is far from Gaussian, and may then be
        open at one end. Otherwise it is 1.96 standard errors to each side.
        """
        if name not in self._intervals:
            estimate, found = self[name], self._profiled and self._profiled[0]
            is_free = found and name in found.level.parameters.free_names and self.converged
            with one_blas_thread:
                self._intervals[name] = (
                    profile.interval(found.level, name, estimate, found.inflation)
                    if found and is_free
                    else Interval.gaussian(estimate)
                )
        return self._intervals[name]

    @cached_property
    def _intervals(self) -> dict[str, Interval]:
        return {}

    @property
    def profile_intervals(self) -> dict[str, Interval]:
        """Those of the main parameters, such as rates, whose likelihood is far from Gaussian."""
        found = {
            name: self.interval(name) for name in (self._profiled[1] if self._profiled else ())
        }
        return {name: each for name, each in found.items() if each.kind == "profile"}

    @property
    def interval_notes(self) -> tuple[str, ...]:
        """The same in a sentence."""
        listed = [f"{n} {x} {self[n].unit}".strip() for n, x in self.profile_intervals.items()]
        lead = "Where the likelihood is far from Gaussian, quote its profile's 95% interval"
        return (f"{lead}: {'; '.join(listed)}.",) if listed else ()

    @cached_property
    def _labels(self) -> dict[str, Label]:
        data, lines = self.dataset, self._estimation.lines
        names, shifts = lines.labels if lines else (), {}
        if isinstance(lines, BasisModel):
            names = (*names, *lines.groups, *lines.sums)
        elif lines and data.frequency_mhz:
            shifts = dict(zip(names, data.to_ppm(lines.frequencies_hz).tolist(), strict=True))
        return {
            name: parameter_label(name, self.model, names, shifts, data.nucleus)
            for name in self.parameters
        }

    def _spectral(self) -> tuple[SpectralModel, Observation]:
        lines = self._estimation.lines
        if lines is None or self._observation is None:
            raise InputError(f"{self.dataset.name} is a table of amplitudes and has no spectra.")
        return lines, self._observation

    @cached_property
    def experiment(self) -> Experiment:
        """The fit taken as the truth, for bounds, design and replicas at `noise_sd`."""
        lines = self._spectral()[0].stationary()
        return self.with_lines(lines.folded(None) if isinstance(lines, LineModel) else lines)

    def with_lines(self, lines: SpectralModel) -> Experiment:
        """The fitted curves under these lines, at one receiver gain."""
        data, acquisition = self.dataset, self._estimation.model.acquisition
        gains = set(map(gain_name, acquisition.gain_steps))
        parameters = ParameterSet(
            p for p in self._estimation.all_parameters() if p.name not in gains
        )
        metadata = (data.frequency_mhz, data.centre_ppm, data.nucleus)
        return Experiment(
            lines, self.model, parameters, *metadata, acquisition._replace(gain_steps=())
        )

    def residuals(self) -> np.ndarray:
        """The complex data less the fit: FIDs, or the bins of the fitted regions."""
        lines, observation = self._spectral()
        return observation.residuals(lines, self.amplitudes)

    def spectra(self, frames: Any = slice(None), rank: int | None = None) -> Spectra:
        """The data, the fit and the residual for display; `frames` is a slice or a list.

        With a `rank`, the data are what a truncated SVD of that rank leaves of them.
        """
        lines, observation = self._spectral()
        region, fids = observation.region, observation.fids[frames].copy()
        if rank is not None:
            basis = decompose(observation.data).basis(rank)
            fids = basis[frames] @ (basis.conj().T @ observation.fids)
        rest = region(fids) - observation.fitted(lines, self.amplitudes, frames)
        fids[:, 0] /= 2  # A whole first point would lift the spectrum off zero.
        if region.bins is None:
            rest[:, 0] /= 2
            residual = fft.fft(rest)
        else:
            residual = np.full(fids.shape, np.nan, dtype=complex)
            residual[:, region.bins] = rest / region.weights * np.sqrt(region.points)
        hz = fft.fftshift(fft.fftfreq(region.points, 1 / lines.sweep_width_hz))
        phase, delay = (lines.parameters[name].value for name in ("phase", "delay"))
        turn = phase_factors(hz, phase, delay)
        data, residual = ((fft.fftshift(s, axes=1) * turn).real for s in (fft.fft(fids), residual))
        ppm = self.dataset.to_ppm(hz) if self.dataset.frequency_mhz else None
        return Spectra(hz, ppm, data, data - residual, residual)

    def components(self, frame: int = 0) -> dict[str, np.ndarray]:
        """Each species' part of one frame's fit, along the axis of `spectra` and phased alike."""
        lines, seen = self._spectral()
        fids = lines.shapes(self.dataset.times_s)
        fids = self.amplitudes[frame][:, None] * (fids[frame] if fids.ndim == 3 else fids)
        if isinstance(lines, BasisModel) and lines.covariates:
            fids *= np.exp(-lines.decay_changes(lines.parameters.values)[frame] * lines.times_s)
        hz = fft.fftshift(fft.fftfreq(seen.region.points, 1 / lines.sweep_width_hz))
        turn = phase_factors(hz, *(lines.parameters[name].value for name in ("phase", "delay")))
        parts = (fft.fftshift(fft.fft(fids), axes=1) * turn).real
        # A FID's first point lifts its spectrum, by as much as the basis's maker chose.
        return dict(zip(self.species, parts - np.median(parts, axis=1, keepdims=True), strict=True))

    def to_dict(self) -> dict[str, Any]:
        """The summary as JSON can hold it; a number that does not exist is `None`."""
        return to_plain(
            {
                "method": self.method,
                "model": self.model.name,
                "converged": self.converged,
                "reliability": self.reliability,
                "parameters": {
                    name: e._asdict() | {"label": self.label(name), "ppm": self._labels[name].ppm}
                    for name, e in self.parameters.items()
                },
                "profile_intervals": {n: x[:2] for n, x in self.profile_intervals.items()},
                "model_comparison": self.model_comparison and self.model_comparison.to_dict(),
                "sensitivities": {name: s._asdict() for name, s in self.sensitivities.items()},
                "amplitudes": dict(zip(self.species, self.measured.T, strict=True)),
                "outlier_frames": [frame + 1 for frame in self.outliers],
                "noise_sd": self.noise_sd,
                "scatter": self.scatter,
                "verdicts": self.verdicts._asdict(),
                "warnings": self.warnings,
                "warning_codes": self.warning_codes,
                "notes": (*self.notes, *self.interval_notes),
                "seconds": self.seconds,
                "version": self.version,
            }
        )

    def __repr__(self) -> str:
        outcome = "converged" if self.converged else "did not converge"
        title = f"{self.method} fit of {self.model.name} to {self.dataset.name}"
        labels = {n: self.label(n) for n, e in self.parameters.items() if e.kind != "line"}
        keys, words = max(map(len, labels)), max(map(len, labels.values()))
        rows = [f"  {n:<{keys}}  {label:<{words}}  {self[n]}" for n, label in labels.items()]
        remarks = [f"Warning: {w}" for w in self.warnings]
        remarks += [f"Note: {n}" for n in (*self.notes, *self.interval_notes)]
        return "\n".join([f"{title}: {outcome}, {self.reliability}", *rows, *remarks])
