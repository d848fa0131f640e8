"""Residual water, as damped exponentials that a matrix pencil finds and that are subtracted."""

import numpy as np
from scipy import fft

from nmrdash.signal.pencil import matrix_pencil
from nmrdash.signal.regions import tapered_fid

# Lines within this of water's shift (ppm), and no wider than this, are water.
_WATER_REACH_PPM, _WIDEST_PPM = 0.3, 0.4
# The band that is modelled, so that neighbouring lines are not taken for water's tails.
_BAND_PPM = 0.75
# Water below this share of the tallest other line has tails that any baseline takes up.
_NOTABLE = 0.3
_MOST_CHANNELS, _MOST_LINES, _MOST_POINTS, _FEWEST_BINS = 6, 14, 180, 24


def without_water(
    fids: np.ndarray, sweep_width_hz: float, water_hz: float, frequency_mhz: float
) -> tuple[np.ndarray, float]:
    """FIDs `[frames, points]` less their water, and its height over the tallest other line.

    The height is 0 if nothing was subtracted.
    """
    points = fids.shape[1]
    hz = fft.fftfreq(points, 1 / sweep_width_hz)
    apart_ppm = np.abs(hz - water_hz) / frequency_mhz
    band = np.flatnonzero(apart_ppm < _BAND_PPM)
    band = band[np.argsort(hz[band])]
    if not _FEWEST_BINS <= len(band) < points:
        return fids, 0.0
    spectra = fft.fft(fids)
    sizes = np.linalg.norm(spectra, axis=0)
    height = sizes[apart_ppm < _WATER_REACH_PPM].max() / sizes[apart_ppm >= _BAND_PPM].max()
    if height < _NOTABLE:
        return fids, 0.0
    seen = spectra[:, band]
    _, strengths, channels = np.linalg.svd(seen, full_matrices=False)
    short = tapered_fid((strengths[:, None] * channels)[:_MOST_CHANNELS], len(band) // 5)[0]
    short = short[:, :_MOST_POINTS]
    poles = matrix_pencil(short)[0]
    if len(poles) > (most := min(_MOST_LINES, short.shape[1] // 4)):
        poles = matrix_pencil(short, most)[0]
    rates = np.log(poles + 1e-300) * len(band) * hz[1] + 2j * np.pi * hz[band[len(band) // 2]]
    rates = rates[-rates.real < np.pi * _WIDEST_PPM * frequency_mhz]
    is_water = np.abs(rates.imag / (2 * np.pi) - water_hz) < _WATER_REACH_PPM * frequency_mhz
    if not is_water.any():
        return fids, 0.0
    lines = np.exp(np.outer(rates, np.arange(points) / sweep_width_hz))
    design = np.vstack([fft.fft(lines)[:, band], np.ones(len(band))])
    amplitudes = np.linalg.lstsq(design.T, seen.T, rcond=1e-6)[0][:-1]
    return fids - amplitudes[is_water].T @ lines[is_water], float(height)
