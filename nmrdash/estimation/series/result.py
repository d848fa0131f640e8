"""The result of a fit: its numbers, the verdicts on them, and what it takes to repeat it."""

from __future__ import annotations

import html
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from scipy import fft

from nmrdash.dataset import Dataset
from nmrdash.errors import InputError
from nmrdash.estimation.filters import decompose
from nmrdash.estimation.series.drift import Drift
from nmrdash.estimation.series.line_fit import Observation
from nmrdash.models.analysis import Analysis
from nmrdash.models.experiment import Experiment
from nmrdash.models.lines import LineModel
from nmrdash.models.parameters import ParameterSet
from nmrdash.models.temporal import TemporalModel
from nmrdash.plain import to_plain
from nmrdash.version import __version__


class Estimate(NamedTuple):
    """A parameter's value and standard error; NaN where there is none to give.

    `status` is `"free"`, `"fixed"`, `"tied"`, `"at bound"`, `"not identifiable"` or
    `"not converged"`. `kind` is `"temporal"`, `"line"` or `"derived"`.
    """

    value: float
    stderr: float
    unit: str = ""
    status: str = "free"
    kind: str = "temporal"

    def __str__(self) -> str:
        if not np.isfinite(self.value):
            return self.status
        error = f" ± {self.stderr:.2g}" if np.isfinite(self.stderr) else ""
        status = f" ({self.status})" * (self.status != "free")
        return f"{self.value:.5g}{error} {self.unit}".rstrip() + status


class Verdicts(NamedTuple):
    """Separate judgements of a fit; `FitResult.warnings` says what to do about each."""

    converged: bool
    at_bound: tuple[str, ...]
    not_identifiable: tuple[str, ...]
    residuals_white: bool
    follows_model: bool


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
class FitResult:
    """One estimator's answer. Arrays are `[frames, species]` unless they say otherwise.

    Attributes:
        covariance: Of the free parameters `covariance_names`; NaN for those with no error.
        curves: The temporal model at the estimate.
        amplitudes: The estimator's own: the curves for `joint`, the posterior means for `hml`.
        measured: What each frame shows with no temporal model, with `measured_stderr`.
        noise_sd: Of one real component of one FID sample; NaN for a table.
        scatter: The relative amplitude scatter of `hml`; `None` for other estimators, and where
            only a constant scatter explains the amplitudes.
        notes: What was assumed or decided from the data.
        dataset: The data, with the reference that a preset set.
        seconds: From the data in memory to this result.
    """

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
    _fitted: ParameterSet
    _lines: LineModel | None
    _observation: Observation | None
    version: str = field(default=__version__)

    @property
    def converged(self) -> bool:
        return self.verdicts.converged

    @property
    def species(self) -> tuple[str, ...]:
        return self.model.species

    def __getitem__(self, name: str) -> Estimate:
        if name not in self.parameters:
            raise KeyError(f"No parameter {name}. This fit has: {', '.join(self.parameters)}.")
        return self.parameters[name]

    def _spectral(self) -> tuple[LineModel, Observation]:
        if self._lines is None or self._observation is None:
            raise InputError(f"{self.dataset.name} is a table of amplitudes and has no spectra.")
        return self._lines, self._observation

    @cached_property
    def experiment(self) -> Experiment:
        """The fit taken as the truth, for bounds, design and replicas at `noise_sd`."""
        data = self.dataset
        metadata = (data.frequency_mhz, data.centre_ppm, data.nucleus)
        return Experiment(self._spectral()[0].folded(None), self.model, self._fitted, *metadata)

    def residuals(self) -> np.ndarray:
        """The complex data less the fit: FIDs, or the bins of the fitted regions."""
        lines, observation = self._spectral()
        return observation.residuals(lines, self.amplitudes)

    def spectra(self, frames: Any = slice(None), rank: int | None = None) -> Spectra:
        """The data, the fit and the residual for display; `frames` is a slice or a list.

        With a `rank`, the data are what a truncated SVD of that rank leaves of them.
        """
        lines, observation = self._spectral()
        view = observation.view
        shown = Observation(observation.fids[frames], view)
        if rank is not None:
            basis = decompose(observation.data).basis(rank)
            shown = Observation(basis[frames] @ (basis.conj().T @ observation.fids), view)
        fids, rest = shown.fids.copy(), shown.residuals(lines, self.amplitudes[frames])
        fids[:, 0] /= 2  # A whole first point would lift the spectrum off zero.
        if view.bins is None:
            rest[:, 0] /= 2
            residual = fft.fft(rest)
        else:
            residual = np.full(fids.shape, np.nan, dtype=complex)
            residual[:, view.bins] = rest / view.weights * np.sqrt(view.points)
        hz = fft.fftshift(fft.fftfreq(view.points, 1 / lines.sweep_width_hz))
        phase, delay = (lines.parameters[name].value for name in ("phase", "delay"))
        turn = np.exp(-1j * (phase + 2 * np.pi * hz * delay))
        data, residual = ((fft.fftshift(s, axes=1) * turn).real for s in (fft.fft(fids), residual))
        ppm = self.dataset.to_ppm(hz) if self.dataset.frequency_mhz else None
        return Spectra(hz, ppm, data, data - residual, residual)

    def to_dict(self) -> dict[str, Any]:
        """The summary as JSON can hold it; a number that does not exist is `None`."""
        return to_plain(
            {
                "method": self.method,
                "model": self.model.name,
                "converged": self.converged,
                "parameters": {name: e._asdict() for name, e in self.parameters.items()},
                "noise_sd": self.noise_sd,
                "scatter": self.scatter,
                "verdicts": self.verdicts._asdict(),
                "warnings": self.warnings,
                "notes": self.notes,
                "seconds": self.seconds,
                "version": self.version,
            }
        )

    def _headline(self) -> tuple[str, dict[str, Estimate]]:
        outcome = "converged" if self.converged else "did not converge"
        main = {name: e for name, e in self.parameters.items() if e.kind != "line"}
        return f"{self.method} fit of {self.model.name} to {self.dataset.name}: {outcome}", main

    def __repr__(self) -> str:
        title, main = self._headline()
        width = max(map(len, main))
        rows = [f"  {name:<{width}}  {estimate}" for name, estimate in main.items()]
        remarks = [f"Warning: {w}" for w in self.warnings] + [f"Note: {n}" for n in self.notes]
        return "\n".join([title, *rows, *remarks])

    def _repr_html_(self) -> str:
        title, main = self._headline()
        text = html.escape
        rows = "".join(
            f"<tr><td>{text(n)}</td><td>{text(str(e))}</td></tr>" for n, e in main.items()
        )
        remarks = [f"<b>Warning:</b> {text(w)}" for w in self.warnings] + list(
            map(text, self.notes)
        )
        items = "".join(f"<li>{remark}</li>" for remark in remarks)
        return f"<table><caption>{text(title)}</caption>{rows}</table><ul>{items}</ul>"
