"""The conventional method: apodise, transform, phase, and sum a window round each group."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from functools import partial
from typing import NamedTuple

import numpy as np
from scipy import fft

from nmrdash.models.mixture import Mixture, SpeciesTable
from nmrdash.signal.absorption import MAX_DELAY_DWELLS, frequencies, transform
from nmrdash.signal.phase import linear_phase, phase_factors, phasors

WINDOW_WIDTHS = 2.0  # on each side of a group, in full widths of its apodised lines
# The baseline is taken between these distances from a group, in reaches of its window.
_FLANK = 4, 12
# Among other lines, there is this share of the matched broadening, and these windows and flanks.
_CROWDED = 0.2, 3.0, (1.2, 3.5)
# A lone Lorentzian line has up to 6% of its height at the edges of its window.
_EDGE_SHARE = 0.1
# Points more than this many noise SDs above this percentile of their flank hold lines.
_EMPTY_SDS, _LOW_PERCENT = 3.5, 15


class FourierEstimate(NamedTuple):
    """`[species]` mole fractions and standard errors, and the weakest window's kind of SNR."""

    fractions: np.ndarray
    errors: np.ndarray
    snr: float


class Windows(NamedTuple):
    """What an operator would point at: `[groups]` places and decay rates, and other peaks.

    `others_hz` is `None` for a spectrum of the listed lines alone.
    """

    table: SpeciesTable
    hz: np.ndarray
    decays: np.ndarray
    others_hz: Sequence[float] | None = None


class Integrals(NamedTuple):
    """`[groups]` sums and their points, in SDs of one point. `clear` ones met no other line."""

    sums: np.ndarray
    counts: np.ndarray
    clear: np.ndarray

    def composition(self, table: SpeciesTable) -> FourierEstimate:
        """Equations 2.1 to 2.5 of Wilson et al., from a species' clear windows if it has any."""
        index = table.species_index
        used = self.clear | (np.bincount(index, self.clear) == 0)[index]
        members = np.bincount(index, used)
        integrals = np.bincount(index, used * self.sums / table.intensities) / members
        errors = np.sqrt(np.bincount(index, used * self.counts / table.intensities**2)) / members
        total = integrals.sum() or np.nan
        fractions = integrals / total
        spread = np.sqrt(errors**2 + fractions**2 * np.sum(errors**2)) / abs(total)
        return FourierEstimate(fractions, spread, float(integrals.min()))


def fourier_estimate(fid: np.ndarray, lines: Mixture, noise_sd: float) -> FourierEstimate:
    """Of a `[points]` FID, when told the phase, places and widths of `lines`, but no amplitude."""
    decays = np.broadcast_to(lines.decay_per_s, len(lines.table.groups))
    phasing = partial(phase_factors, phase_rad=lines.phase_rad, delay_s=lines.delay_s)
    windows = Windows(lines.table, lines.offsets_hz, decays)
    found = integrate(fid / noise_sd, lines.sweep_width_hz, windows, phasing)
    return found.composition(lines.table)


def integrate(
    fid: np.ndarray,
    sweep_width_hz: float,
    windows: Windows,
    phasing: Callable[[np.ndarray], np.ndarray] | None = None,
) -> Integrals:
    """Sum a `[points]` FID of unit noise over each window, above a straight baseline.

    Alone, lines get a matched broadening. Where windows meet, each point goes to the nearer line.
    Unless a `phasing` gives factors by frequency, the phase is that which makes the windows
    positive.
    """
    others, is_alone = np.array(windows.others_hz or []), windows.others_hz is None
    share, widths, (near, far) = (1.0, WINDOW_WIDTHS, _FLANK) if is_alone else _CROWDED
    times, broadening = np.arange(len(fid)) / sweep_width_hz, share * np.median(windows.decays)
    taper, size = np.exp(-broadening * times), fft.next_fast_len(4 * len(fid))
    hz = frequencies(size, sweep_width_hz)
    spectrum = transform(fid * taper, size) / np.sqrt(taper @ taper - 0.75)
    groups = zip(windows.hz, windows.table.groups, strict=True)
    lines = [centre + group.multiplet()[0] for centre, group in groups]
    phasing = phasing or _phasing(spectrum, hz, lines, sweep_width_hz)
    spectrum = (spectrum * phasing(hz)).real

    reach = widths * np.hypot(windows.decays + broadening, 2 / times[-1]) / np.pi
    reach = np.r_[reach, np.full(len(others), np.median(reach))]
    nearest, distance, spans = np.full(size, -1), np.full(size, np.inf), []
    for owner, positions in enumerate([*lines, *others[:, None]]):
        limits = positions[[0, -1]] + far * reach[owner] * np.array([-1, 1])
        span = np.arange(*np.searchsorted(hz, limits))
        away = np.abs(hz[span, None] - positions).min(axis=1) / reach[owner]
        nearest[span[away < distance[span]]] = owner
        distance[span] = np.minimum(distance[span], away)
        spans.append((span, away))
    sums, counts, clear = np.zeros((3, len(lines)))
    for group, (span, away) in enumerate(spans[: len(lines)]):
        is_own = (nearest[span] == group) & (away <= 1)
        window, halves = span[is_own], np.array_split(span, 2)
        flanks = [part[distance[part] > near] for part in halves]
        is_flanked = all(map(len, flanks))
        if not any(map(len, flanks)):
            flanks = halves
        anchors = [_anchor(hz[part], spectrum[part]) for part in flanks if len(part)]
        baseline = np.interp(hz[window], *np.transpose(anchors))
        sums[group], counts[group] = np.sum(spectrum[window] - baseline), len(window)
        if len(window) == np.count_nonzero(away <= 1) > 0:
            heights = spectrum[window] - baseline
            is_level = np.abs(heights[[0, -1]]).max() < _EDGE_SHARE * heights.max() + _EMPTY_SDS
            step = abs(anchors[0][1] - anchors[-1][1]) - _EMPTY_SDS / 2
            is_level &= step < _EDGE_SHARE * heights.mean()
            is_top = spectrum[span].max() - baseline.mean() < 2 * heights.max() + _EMPTY_SDS
            clear[group] = is_level and is_flanked and is_top
    return Integrals(sums, counts, clear.astype(bool))


def _anchor(hz: np.ndarray, heights: np.ndarray) -> tuple[float, float]:
    is_empty = heights < np.percentile(heights, _LOW_PERCENT) + _EMPTY_SDS
    return float(np.median(hz[is_empty])), float(np.median(heights[is_empty]))


def _phasing(
    spectrum: np.ndarray, hz: np.ndarray, lines: list[np.ndarray], sweep_width_hz: float
) -> Callable[[np.ndarray], np.ndarray]:
    tops = np.array([np.mean(np.interp(each, hz, spectrum)) for each in lines])
    centres, found = np.array([each.mean() for each in lines]), phasors(np.angle(tops), abs(tops))
    delays_s = np.linspace(-MAX_DELAY_DWELLS, MAX_DELAY_DWELLS, 801) / sweep_width_hz
    phase, delay = linear_phase(centres, found, delays_s, 1 / sweep_width_hz)
    return partial(phase_factors, phase_rad=phase, delay_s=delay)
