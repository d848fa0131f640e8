"""What `quantify` returns."""

from __future__ import annotations

import dataclasses
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np
from scipy import fft

from nmrdash.dataset import Origin
from nmrdash.errors import InputError
from nmrdash.estimation.mixture import likelihood
from nmrdash.estimation.mixture.problem import Problem
from nmrdash.estimation.mixture.refine import Solution
from nmrdash.models.mixture import Mixture, SpeciesTable
from nmrdash.serialise import to_plain
from nmrdash.signal.phase import phase_factors
from nmrdash.verbs import Result
from nmrdash.version import __version__

PROBABLE, PRESENT = np.log10(3), np.log10(20)
# Beyond this log10 Bayes factor its digits mean nothing.
_DECISIVE = 6


class Interval(NamedTuple):
    """An estimate and its 95% interval."""

    value: float
    low: float
    high: float

    def scaled(self, factor: float) -> Interval:
        return Interval(*(factor * number for number in self))

    def text(self, unit: str = "") -> str:
        """Rounded to two digits of the interval's width."""
        width = self.high - self.low
        if not np.isfinite(self.value):
            return "not determined"
        if not 1e-12 * abs(self.value) < width < np.inf:
            bounds = f" (at least {self.low:.3g})" if width == np.inf else ""
            return f"{self.value:.4g}{unit}{bounds}"
        digits = int(np.clip(1 - np.floor(np.log10(width)), 0, 15))
        return f"{self.value:.{digits}f}{unit} ({self.low:.{digits}f} to {self.high:.{digits}f})"


class Evidence(NamedTuple):
    """Whether a species is there. Its mole fraction is below `upper_limit` with 95% probability."""

    log10_bayes_factor: float
    upper_limit: float

    @property
    def verdict(self) -> str:
        if self.log10_bayes_factor < PROBABLE:
            return "not detected"
        return "present" if self.log10_bayes_factor >= PRESENT else "probable"


class GroupFit(NamedTuple):
    """One row of the table as found. `gain` is its area relative to what its species implies."""

    species: str
    table_ppm: float
    ppm: float
    ppm_sd: float
    width_hz: float
    snr: float
    gain: float


class Curves(NamedTuple):
    """`[samples]` data and fit on an `axis`. The fit is NaN where nothing was fitted."""

    axis: np.ndarray
    data: np.ndarray
    fit: np.ndarray

    @property
    def residual(self) -> np.ndarray:
        return self.data - self.fit


@dataclass(frozen=True, eq=False)
class Draws:
    """`[draws, species]` amplitudes, and what else their intervals must reach.

    Attributes:
        alternatives: `[species]` factors: another assignment, or a species not there at all.
        centre: `[species]` the amplitudes to quote, if not the medians. Where it is zero, the draws
            are only a limit, which widens the other species' intervals.
    """

    amplitudes: np.ndarray
    alternatives: tuple[np.ndarray, ...] = ()
    centre: np.ndarray | None = None

    def fractions(self, species: int) -> np.ndarray:
        """`[draws]`."""
        return self._ratios(self.amplitudes, species, None)

    def _ratios(self, amplitudes: np.ndarray, species: int, per: int | None) -> np.ndarray:
        counted = np.ones(amplitudes.shape[-1]) if self.centre is None else np.sign(self.centre)
        counted[species] = 1
        below = amplitudes @ counted if per is None else amplitudes[..., per]
        return amplitudes[..., species] / np.maximum(below, 1e-300 + 1e-15 * amplitudes.max())

    def interval(self, species: int, per: int | None = None, scale: float = 1.0) -> Interval:
        """One species' amplitude over another's, or by default over the total."""
        ratios = [self._ratios(self.amplitudes * f, species, per) for f in (1, *self.alternatives)]
        if self.centre is not None and per is None:
            ratios.append(self.amplitudes[:, species] / self.amplitudes.sum(axis=1))
        values, lows, highs = scale * np.quantile(ratios, [0.5, 0.025, 0.975], axis=1)
        value, low, high = float(values[0]), float(lows.min()), float(highs.max())
        zeros = [*self.alternatives]
        if self.centre is not None:
            zeros.append(self.centre)
            if per is None or self.centre[per]:
                value = scale * float(self._ratios(self.centre, species, per))
        unbounded = per is not None and any(each[per] == 0 for each in zeros)
        return Interval(value, min(low, value), np.inf if unbounded else max(high, value))


@dataclass(frozen=True, eq=False, repr=False)
class MixtureResult(Result):
    """The composition of one mixture. Every mapping is by species name.

    Attributes:
        name, origin: Those of the data set.
        fractions: Mole fractions among the listed species: estimates and 95% intervals.
        conditional: The same with frequencies, phase, delay and decay held at their best values.
        fourier: The conventional estimate, with twice its nominal error.
        concentrations: In the unit of the internal standard's; empty without one.
        best: The best fit's amplitudes, shifts, decay rates, phase and delay.
        snr: The matched-filter SNR of the weakest group that was detected.
        fourier_snr: The weakest species' window sum over the SD of one spectral point.
        effective_draws: How many independent draws the least settled fraction rests on.
        split_r_hat: The largest R̂ of a fraction's draws, cut into four parts; near 1 if settled.
    """

    _view_name = "mixture.MixtureView"

    name: str
    table: SpeciesTable
    settings: dict[str, Any]
    fractions: dict[str, Interval]
    conditional: dict[str, Interval]
    fourier: dict[str, Interval]
    concentrations: dict[str, Interval]
    evidence: dict[str, Evidence]
    groups: tuple[GroupFit, ...]
    best: Mixture
    noise_sd: float
    snr: float
    fourier_snr: float
    effective_draws: float
    warnings: tuple[str, ...]
    notes: tuple[str, ...]
    seconds: float
    origin: Origin | None = field(default=None, kw_only=True)
    split_r_hat: float = field(default=np.nan, kw_only=True)
    _draws: dict[str, Draws] = field(kw_only=True)
    _problem: Problem = field(kw_only=True)
    _solution: Solution = field(kw_only=True)
    _spectra: Curves | None = field(default=None, kw_only=True)

    def _index(self, species: str) -> int:
        if species not in self.table.species:
            raise InputError(f"{species!r} is not one of {', '.join(self.table.species)}.")
        return self.table.species.index(species)

    @property
    def amplitudes(self) -> dict[str, float]:
        """The signal of one nucleus of each species, in the FID's units. Zero if not detected."""
        return {
            name: self.best.amplitudes[name] if evidence.verdict != "not detected" else 0.0
            for name, evidence in self.evidence.items()
        }

    def ratio(self, species: str, per: str) -> Interval:
        """The molar ratio of two species."""
        return self._draws[self.settings["interval"]].interval(
            self._index(species), self._index(per)
        )

    def draws(self, species: str, *, conditional: bool = False) -> np.ndarray:
        """`[draws]` a species' mole fraction, drawn from the posterior."""
        kind = "conditional" if conditional else self.settings["interval"]
        return self._draws[kind].fractions(self._index(species))

    def fids(self) -> Curves:
        """The complex FID and that of the listed groups, against time (s)."""
        fit = self._problem.model_fid(self._solution.fit.values)
        return Curves(self.best.times_s, self.noise_sd * self._problem.fid, self.noise_sd * fit)

    def spectra(self) -> Curves:
        """The phased real spectrum and its fit, background included, against shift (ppm)."""
        problem, best = self._problem, self.best
        if self._spectra is not None:
            hz, data, fit = self._spectra
            ppm = best.centre_ppm + hz / best.frequency_mhz
            return Curves(ppm, self.noise_sd * data, self.noise_sd * fit)
        fids, crowded = self.fids(), problem.has_background
        size = best.points if crowded or best.points > 8192 else 2 * best.points
        data, fit = fft.fft([fids.data, fids.fit], size) / best.points**0.5
        if crowded:
            residual = self.noise_sd * problem.residual(self._solution.fit.values)
            fit = np.full(size, np.nan, complex)
            fit[problem.bins.indices] = data[problem.bins.indices] - residual
        hz = fft.fftfreq(size, 1 / best.sweep_width_hz)
        # The first point counts half in a spectrum whose baseline is to lie at zero.
        offset = fids.data[0] / 2 / best.points**0.5
        unwind = phase_factors(hz, best.phase_rad, best.delay_s)
        ppm = best.centre_ppm + hz / best.frequency_mhz
        curves = [ppm, ((data - offset) * unwind).real, ((fit - offset) * unwind).real]
        return Curves(*fft.fftshift(curves, axes=1))

    def profile(self, parameter: int | str, at: Mixture | None = None) -> likelihood.Profile:
        """The marginal likelihood along one parameter, with the amplitudes integrated out.

        `parameter` is a group's index (its shift), "phase", "delay", "decay" or "noise". The others
        stay at their best values, or at those of a known truth `at`.
        """
        problem, values = self._problem, self._solution.fit.values.copy()
        if at is not None:
            log_decays = np.log(np.broadcast_to(at.decay_per_s, problem.groups))
            values[problem.own_width[0] :] = 0
            values[problem.hz], values[problem.log_decay] = at.offsets_hz, log_decays.mean()
            values[problem.own_width] = log_decays - log_decays.mean()
            values[[problem.phase, problem.delay]] = at.phase_rad, at.delay_s / problem.dwell_s
        found = likelihood.profile(problem, values, parameter, self.noise_sd)
        if isinstance(parameter, str):
            return found
        centre, frequency = self.best.centre_ppm, self.best.frequency_mhz
        return found._replace(
            axis=centre + found.axis / frequency, held=centre + found.held / frequency
        )

    def summary(self) -> tuple[list[str], list[list[str]]]:
        """Headings and one row of text for each species."""
        headings = ["Species", "Mole fraction (95%)", "Is it there?", "Fourier (± 2 errors)"]
        rows = []
        for name, evidence in self.evidence.items():
            verdict = f"{evidence.verdict}, log10 Bayes factor {evidence.log10_bayes_factor:.1f}"
            if evidence.log10_bayes_factor > _DECISIVE:
                verdict = "present, decisively"
            elif evidence.verdict != "present" and evidence.upper_limit < 1:
                verdict += f"; below {evidence.upper_limit:.2g}"
            row = [name, self.fractions[name].text(), verdict, self.fourier[name].text()]
            rows.append([*row, self.concentrations[name].text()] if self.concentrations else row)
        return headings + (["Concentration (95%)"] if self.concentrations else []), rows

    def to_dict(self) -> dict[str, Any]:
        """Everything but the draws and curves, as JSON can hold it."""
        record: dict[str, Any] = {
            key: {name: each._asdict() for name, each in getattr(self, key).items()}
            for key in ("fractions", "conditional", "fourier", "concentrations")
        }
        record["evidence"] = {
            name: {**each._asdict(), "verdict": each.verdict}
            for name, each in self.evidence.items()
        }
        record["groups"] = [group._asdict() for group in self.groups]
        record |= {"phase_rad": self.best.phase_rad, "delay_s": self.best.delay_s}
        plain = (
            "amplitudes",
            "noise_sd",
            "snr",
            "fourier_snr",
            "effective_draws",
            "split_r_hat",
            "reliability",
            "warnings",
            "warning_codes",
            "notes",
        )
        record |= {key: getattr(self, key) for key in (*plain, "seconds", "settings")}
        record["table"] = [dataclasses.asdict(group) for group in self.table.groups]
        return to_plain(record | {"version": __version__})

    def __repr__(self) -> str:
        headings, rows = self.summary()
        widths = [max(map(len, column)) for column in zip(headings, *rows, strict=True)]
        lines = ["  ".join(map(str.ljust, row, widths)).rstrip() for row in (headings, *rows)]
        return "\n".join([*lines, *(f"Warning: {warning}" for warning in self.warnings)])
