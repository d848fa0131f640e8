"""From one FID to its absorption spectrum, with no model: the line width, the phase, a baseline."""

from typing import NamedTuple

import numpy as np
from scipy import fft, ndimage

from nmrdash.signal.phase import linear_phase, phase_factors, phasors
from nmrdash.signal.regions import region_mask

MAX_DELAY_DWELLS = 8
# Noise alone does not reach this in a spectrum of any usual length.
_CLEAR_SNR = 5.5
# A peak is judged with what lies within this many widths, and is this many times their level.
_MULTIPLET_WIDTHS, _CONTRAST = 12, 4
_MOST_PEAKS, _PEAKS_FOR_WIDTH = 150, 12
# A peak's shape and neighbours turn its phase by about this much, however tall it is.
_PHASE_SCATTER_RAD = 0.35
# Filters and solvent suppression bend the phase over about this share of the sweep width.
_BEND_SHARE = 0.03
# Where lines are crowded, this share of a stretch of spectrum is still near the baseline.
_BASELINE_QUANTILE, _ITS_NORMAL_SCORE = 15, 1.04


class Phasing(NamedTuple):
    """A linear phase, and the peaks that it rests on, as weighted phasors at `hz`."""

    phase_rad: float
    delay_s: float
    hz: np.ndarray
    phasors: np.ndarray
    sweep_width_hz: float

    def factors(self, hz: np.ndarray, *, bent: bool = False) -> np.ndarray:
        """What the spectrum at `hz` is multiplied by. If `bent`, it follows the nearest peaks."""
        linear = phase_factors(hz, self.phase_rad, self.delay_s)
        if not bent:
            return linear
        left = self.phasors * phase_factors(self.hz, self.phase_rad, self.delay_s)
        # A suppressed solvent may have any phase.
        left = left * np.cos(np.angle(left)).clip(0) ** 2
        knots = np.linspace(-0.5, 0.5, 129) * self.sweep_width_hz
        near = np.exp(-0.5 * ((knots[:, None] - self.hz) / _BEND_SHARE / self.sweep_width_hz) ** 2)
        # The straight line counts as three more peaks, everywhere.
        bend = np.angle(near @ left + 3 / _PHASE_SCATTER_RAD**2)
        return linear * np.exp(-1j * np.interp(hz, knots, bend))


def frequencies(size: int, sweep_width_hz: float) -> np.ndarray:
    """`[size]` rising, as `transform` has them."""
    return (np.arange(size) - size // 2) * (sweep_width_hz / size)


def transform(fid: np.ndarray, size: int) -> np.ndarray:
    """The zero-filled spectrum, with the first point halved so that its baseline is at zero."""
    return fft.fftshift(fft.fft(fid, size)) - fid[0] / 2


def line_decay(fid: np.ndarray, sweep_width_hz: float, inside: np.ndarray, first: float) -> float:
    """The decay rate (1/s) of the sharper of the tall lines, from a `first` guess.

    `fid` is in units of the noise, and `inside` are `[regions, 2]` limits in Hz. A line's height
    under the filter `t exp(−kt)` is proportional to `1/(α + k)²`, so two filters give `α`.
    """
    times, decay = np.arange(len(fid)) / sweep_width_hz, first
    for _ in range(3):
        hz, spectrum, noise = _derivative(fid, sweep_width_hz, decay)
        near = region_mask(hz, *inside.T)
        reach = max(int(_MULTIPLET_WIDTHS * decay / np.pi / (hz[1] - hz[0])), 2)
        peaks = _peaks(np.abs(spectrum), 1.5 * _CLEAR_SNR * noise, reach)
        peaks = peaks[near[peaks]][:_PEAKS_FOR_WIDTH] if near[peaks].any() else peaks[:0]
        if not len(peaks):
            break
        broader = transform((fid * times * np.exp(-2 * decay * times))[: len(hz) // 4], len(hz))
        ratios = np.sqrt(np.abs(spectrum[peaks] / broader[peaks])).clip(1.1, 1.9)
        found = np.quantile((2 - ratios) / (ratios - 1), 0.3) * decay
        decay = max(float(found), 1 / times[-1])
    return decay


def find_phasing(fid: np.ndarray, sweep_width_hz: float, decay: float) -> Phasing:
    """From the peaks of the spectrum's derivative, which neither baseline nor far lines reach."""
    hz, spectrum, noise = _derivative(fid, sweep_width_hz, decay)
    sizes = np.abs(spectrum)
    reach = max(int(_MULTIPLET_WIDTHS * decay / np.pi / (hz[1] - hz[0])), 2)
    peaks = _peaks(sizes, _CLEAR_SNR * noise, reach)[:_MOST_PEAKS]
    peaks = peaks if len(peaks) else np.argmax(sizes, keepdims=True)
    # Across a line the phase turns evenly to both sides, which cancels in this sum.
    near = spectrum.take(peaks[:, None] + np.arange(-reach, reach + 1), mode="wrap")
    angles = np.angle(np.sum(near * (np.abs(near) / sizes[peaks, None]) ** 2, axis=1))
    found = phasors(angles, sizes[peaks] / noise, _PHASE_SCATTER_RAD)
    delays_s = np.linspace(-MAX_DELAY_DWELLS, MAX_DELAY_DWELLS, 801) / sweep_width_hz
    phase, delay = linear_phase(hz[peaks], found, delays_s, 1 / sweep_width_hz)
    return Phasing(phase, delay, hz[peaks], found, sweep_width_hz)


def lower_envelope(spectrum: np.ndarray, points: int, noise_sd: float) -> np.ndarray:
    """A baseline that is smooth over `points`, from a low quantile that lines hardly raise."""
    step = max(points // 64, 1)
    size = min(points // step, len(spectrum) // step) | 1
    low = ndimage.percentile_filter(spectrum[::step], _BASELINE_QUANTILE, size, mode="nearest")
    smooth = ndimage.uniform_filter1d(low, size // 2 + 1, mode="nearest")
    every = np.arange(len(spectrum))
    return np.interp(every, every[::step], smooth) + _ITS_NORMAL_SCORE * noise_sd


def _derivative(
    fid: np.ndarray, sweep_width_hz: float, rate: float
) -> tuple[np.ndarray, np.ndarray, float]:
    """Frequencies, the spectrum of the FID times `t exp(−rate t)`, and its noise."""
    times = np.arange(len(fid)) / sweep_width_hz
    kept = min(len(fid), int(10 * sweep_width_hz / rate) + 8)
    window, size = (times * np.exp(-rate * times))[:kept], fft.next_fast_len(4 * kept)
    spectrum = transform(fid[:kept] * window, size)
    return frequencies(size, sweep_width_hz), spectrum, float(np.linalg.norm(window))


def _peaks(sizes: np.ndarray, least: float, reach: int) -> np.ndarray:
    """The points that top all within `reach` and are no ripple on a tail, the tallest first."""
    is_top = sizes == ndimage.maximum_filter1d(sizes, 2 * reach + 1, mode="wrap")
    peaks = np.flatnonzero(is_top & (sizes > least))
    around = sizes.take(peaks[:, None] + np.arange(-2 * reach, 2 * reach + 1), mode="wrap")
    peaks = peaks[sizes[peaks] > _CONTRAST * np.quantile(around, 0.4, axis=1)]
    return peaks[np.argsort(-sizes[peaks], kind="stable")]
