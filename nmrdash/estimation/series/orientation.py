"""Which line is a preset's substrate, and which way the frequency axis runs.

Each choice predicts where the products lie, and that they follow the substrate in time. Its Bayes
factor against no products at all comes from matched filters in frequency and time together.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.special import log_ndtr, logsumexp

from nmrdash.estimation.series.preparation import PreparedSignal
from nmrdash.models.line_kernels import oscillations
from nmrdash.models.presets import PRESETS
from nmrdash.signal.peak_detection import DetectedPeak

# Temperature, pH and susceptibility move a product by about this much from its tabulated shift.
_SHIFT_SD_PPM = 0.2
_PLACES = np.linspace(-2.5, 2.5, 9)
# A product lags behind its substrate by these shares of the series; a hydrate not at all.
_LAGS = np.array([0.0, 0.03, 0.08, 0.2])
# The prior SD of a product's size, in units of its own error.
_PRODUCT_SIZE = 10.0
# A substrate is among the strongest lines, with at least this share of the first's SNR.
_CANDIDATES, _LEAST_SHARE = 4, 0.1
# A weaker line is the substrate only if that explains this share of the strongest line's energy
# more: line shapes are known no better at this stage.
_SHAPE_ERROR = 0.02
# The prior odds that the stronger of two unrelated lines is the substrate.
_STRONGEST_ODDS = 10.0
# An axis that puts the substrate within 2 ppm of its shift is referenced, and rarely mirrored.
_REFERENCED_PPM, _REFERENCED_ODDS = 2.0, 1000.0
# Its scale is kept as it is if it is off by less than this.
_KEPT_PPM = 0.5
DECISIVE_ODDS = 100.0


class Orientation(NamedTuple):
    """The axis on which a preset's shifts hold. `log_odds` are against the other direction."""

    mirrored: bool
    centre_ppm: float
    is_rereferenced: bool
    substrate_hz: float
    log_odds: float

    @property
    def is_open(self) -> bool:
        return self.log_odds < np.log(DECISIVE_ODDS)


class _Hypothesis(NamedTuple):
    """One line as the substrate. Arrays are `[2]`, with the products above it and below it.

    Attributes:
        evidence: The log-likelihood of the substrate and its products.
        support: The log odds that its products, and its shift, are no coincidence.
        places_hz: `[2, products]`, each give or take `reach_hz`.
    """

    peak: DetectedPeak
    evidence: np.ndarray
    support: np.ndarray
    places_hz: np.ndarray
    reach_hz: float

    def includes(self, other: "_Hypothesis") -> bool:
        places_hz = np.append(self.places_hz[self.evidence.argmax()], self.peak.hz)
        return bool(np.abs(places_hz - other.peak.hz).min() < self.reach_hz)

    def outnumbers(self, other: "_Hypothesis") -> bool:
        """Likelihoods of different lines only say which is larger, so their products decide."""
        is_related = self.includes(other) or other.includes(self)
        return not is_related and self.support.max() > other.support.max() + np.log(_STRONGEST_ODDS)


def _likeliest(found: Sequence[_Hypothesis]) -> _Hypothesis:
    """Of hypotheses in the order of their lines' SNR."""
    evidence = np.array([each.evidence.max() for each in found])
    evidence[1:] -= _SHAPE_ERROR * found[0].peak.snr ** 2 / 2
    return found[int(np.argmax(evidence))]


def orient(signal: PreparedSignal, preset: str, peaks: Sequence[DetectedPeak]) -> Orientation:
    """Find the preset's pattern, with any of the strongest lines as its substrate, either way."""
    dataset = signal.dataset
    mhz, (origin, *shifts) = dataset.require("frequency_mhz"), PRESETS[preset].values()
    pattern_hz = (np.array(shifts) - origin) * mhz
    candidates = [p for p in peaks[:_CANDIDATES] if p.snr > _LEAST_SHARE * peaks[0].snr]
    found = [_hypothesis(signal, peak, pattern_hz, origin) for peak in candidates]
    best = _likeliest(found)
    while any(rival.outnumbers(best) for rival in found):
        found = [each for each in found if each is not best]
        best = _likeliest(found)
    hz, (forward, backward) = best.peak.hz, best.evidence
    centre = origin + (hz if backward > forward else -hz) / mhz
    is_new = dataset.centre_ppm is None or abs(centre - dataset.centre_ppm) >= _KEPT_PPM
    centre = float(centre if is_new else dataset.centre_ppm or 0.0)
    return Orientation(bool(backward > forward), centre, is_new, hz, float(abs(forward - backward)))


def oriented(
    signal: PreparedSignal, peaks: Sequence[DetectedPeak], orientation: Orientation
) -> tuple[PreparedSignal, list[DetectedPeak]]:
    """The signal and its peaks on that axis."""
    if orientation.is_rereferenced:
        signal = signal._replace(dataset=signal.dataset.replace(centre_ppm=orientation.centre_ppm))
    if not orientation.mirrored:
        return signal, list(peaks)
    shifts_hz = None if signal.shifts_hz is None else -signal.shifts_hz
    signal = signal.with_samples(signal.white.samples.conj())._replace(shifts_hz=shifts_hz)
    return signal, [peak._replace(hz=-peak.hz) for peak in peaks]


def _hypothesis(
    signal: PreparedSignal, peak: DetectedPeak, pattern_hz: np.ndarray, origin_ppm: float
) -> _Hypothesis:
    fids, sweep = signal.white.samples, signal.sweep_width_hz
    spread = max(_SHIFT_SD_PPM * signal.dataset.require("frequency_mhz"), peak.width_hz / 4)
    places = np.add.outer(np.outer([1, -1], pattern_hz), spread * _PLACES)
    decay = np.pi * peak.width_hz
    points = int(min(fids.shape[1], 4 * sweep / decay + 16))
    filters = oscillations(peak.hz + np.append(0, places), decay, points, sweep)
    filters[:, : signal.white.skipped] = 0
    filters /= np.linalg.norm(filters[0])
    # Without this the substrate's own tails would pass for products.
    filters[1:] -= np.outer(filters[1:] @ filters[0].conj(), filters[0])
    matches = fids[:, :points] @ (filters.conj().T / signal.white.noise_sd)
    substrate = matches[:, 0]
    turn = np.exp(-1j * np.angle(substrate @ np.abs(substrate)))
    memories = np.exp(-np.arange(len(fids)) / (_LAGS[:, None] * len(fids) + 1e-9))
    courses = np.array([np.convolve((turn * substrate).real, m)[: len(fids)] for m in memories])
    scores = courses / np.linalg.norm(courses, axis=1, keepdims=True) @ (turn * matches[:, 1:])
    # A product is in phase with its substrate or, after a delay, at any phase.
    shrink, volume = _PRODUCT_SIZE**2 / (1 + _PRODUCT_SIZE**2), np.log1p(_PRODUCT_SIZE**2)
    in_phase = (shrink * scores.real**2 - volume) / 2 + log_ndtr(scores.real) + np.log(2)
    either = np.logaddexp(in_phase, shrink * np.abs(scores) ** 2 / 2 - volume) - np.log(2)
    prior = -(_PLACES**2) / 2 - logsumexp(-(_PLACES**2) / 2) - np.log(len(_LAGS))
    present = logsumexp(either.reshape(len(_LAGS), *places.shape) + prior, axis=(0, 3))
    present[np.abs(peak.hz + places.mean(axis=2)) > sweep / 2] = 0.0
    products = np.logaddexp(present, 0)
    is_referenced = abs(signal.dataset.to_ppm(peak.hz) - origin_ppm) < _REFERENCED_PPM
    referenced = np.log([_REFERENCED_ODDS if is_referenced else 1.0, 1.0])
    evidence = shrink * np.vdot(substrate, substrate).real / 2 + products.sum(axis=1) + referenced
    # However clear a product is, an unrelated line may lie at its place by chance.
    reach_hz = spread * _PLACES[-1]
    support = np.minimum(products, np.log1p(sweep / reach_hz)).sum(axis=1) + referenced
    return _Hypothesis(peak, evidence, support, peak.hz + places.mean(axis=2), reach_hz)
