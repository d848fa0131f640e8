"""The conventional method: apodise, transform, phase, and sum a window round each group."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from scipy import fft

from nmrdash.models.mixture import Mixture
from nmrdash.signal.phase import phase_factors

WINDOW_WIDTHS = 2.0  # on each side of a group, in full widths of its apodised lines


class FourierEstimate(NamedTuple):
    """`[species]` mole fractions and standard errors, and the weakest window's kind of SNR."""

    fractions: np.ndarray
    errors: np.ndarray
    snr: float


def fourier_estimate(fid: np.ndarray, lines: Mixture, noise_sd: float) -> FourierEstimate:
    """Equations 2.1 to 2.5 of Wilson et al., on a `[points]` FID.

    `lines` supplies what an operator would choose: the phase, the place of each window, and the
    matched line broadening. Its amplitudes are not used. Where windows meet, each point goes to the
    nearer line. A straight baseline is drawn under each window from the spectrum round it.
    """
    table, times = lines.table, lines.times_s
    decays = np.broadcast_to(lines.decay_per_s, len(table.groups))
    taper = np.exp(-np.median(decays) * times)
    taper[0] = 0.5
    size = 1 << int(np.ceil(np.log2(4 * len(fid))))
    hz = fft.fftshift(fft.fftfreq(size, 1 / lines.sweep_width_hz))
    spectrum = fft.fftshift(fft.fft(fid * taper, size))
    spectrum = (spectrum * phase_factors(hz, lines.phase_rad, lines.delay_s)).real
    spectral_sd = noise_sd * np.linalg.norm(taper)

    reach = WINDOW_WIDTHS * np.hypot(decays + np.median(decays), 2 / times[-1]) / np.pi
    nearest, distance = np.full(size, -1), np.full(size, np.inf)
    spans = []
    for group, centre in enumerate(lines.offsets_hz):
        positions = centre + table.groups[group].multiplet()[0]
        limits = positions[0] - 12 * reach[group], positions[-1] + 12 * reach[group]
        span = np.arange(*np.searchsorted(hz, limits))
        away = np.abs(hz[span, None] - positions).min(axis=1) / reach[group]
        nearest[span[away < distance[span]]] = group
        distance[span] = np.minimum(distance[span], away)
        spans.append(span)
    sums, counts = np.zeros((2, len(spans)))
    for group, span in enumerate(spans):
        window = span[(nearest[span] == group) & (distance[span] <= 1)]
        flanks = [part[distance[part] > 4] for part in np.array_split(span, 2)]
        anchors = [(np.median(hz[part]), np.median(spectrum[part])) for part in flanks if len(part)]
        baseline = np.interp(hz[window], *np.transpose(anchors)) if anchors else 0.0
        sums[group], counts[group] = np.sum(spectrum[window] - baseline), len(window)

    sizes, members = sums / table.intensities, np.bincount(table.species_index)
    integrals = np.bincount(table.species_index, sizes) / members
    errors = (
        spectral_sd
        * np.sqrt(np.bincount(table.species_index, counts / table.intensities**2))
        / members
    )
    total = integrals.sum() or np.nan
    fractions = integrals / total
    spread = np.sqrt(errors**2 + fractions**2 * np.sum(errors**2)) / abs(total)
    return FourierEstimate(fractions, spread, float(integrals.min() / spectral_sd))
