"""The second stage: the peaks of a series, after taking out any drift that would double them."""

import numpy as np
from scipy import fft

from nmrdash.errors import InputError
from nmrdash.estimation.series.preparation import PreparedSignal
from nmrdash.models.line_kernels import oscillations
from nmrdash.signal.noise import noise_floor
from nmrdash.signal.peak_detection import MATCHED, DetectedPeak, detect_peaks
from nmrdash.signal.peak_resolution import propose_peaks

# Frames with this peak power over the noise, and this share of the tallest, show their pattern.
_CLEAR_POWER, _CLEAR_SHARE = 70, 0.003
_FARTHEST_WIDTHS = 15
# A frame has the pattern of the strongest if their power spectra correlate this well once shifted.
_SAME_PATTERN = 0.9
# A shift of about half a line width brings the correlation down to this; smaller ones can wait.
_SHIFTED = 0.6
_MOST_RESOLVED = 400


def detect(
    signal: PreparedSignal, expected: int, drift: bool | str
) -> tuple[PreparedSignal, list[DetectedPeak]]:
    """Find the lines, of which `expected` are listed."""
    white, sweep_width_hz = signal.white, signal.sweep_width_hz
    peaks = detect_peaks(white.samples, sweep_width_hz, white.noise_sd)
    if not peaks:
        raise InputError(
            f"No line in {signal.dataset.name} stands above the noise, so there is nothing to fit. "
            "Check that it is the right file, and that its samples are [frames, points]."
        )
    if not (drift is True or (drift and len(peaks) > expected)):
        return signal, peaks
    shifts_hz = gross_shifts(white.samples, peaks[0], sweep_width_hz)
    if shifts_hz is None:
        return signal, peaks
    samples = white.samples * oscillations(-shifts_hz, 0.0, white.samples.shape[1], sweep_width_hz)
    aligned = signal.with_samples(samples)._replace(shifts_hz=shifts_hz)
    return aligned, detect_peaks(samples, sweep_width_hz, white.noise_sd) or peaks


def resolve(signal: PreparedSignal) -> list[DetectedPeak]:
    """The peaks by the slower matrix pencil, which parts the lines of a crowded spectrum."""
    dataset = signal.dataset.replace(samples=signal.white.samples, domain="fid")
    proposed = propose_peaks(dataset, limit=_MOST_RESOLVED)
    return [DetectedPeak(peak.hz, peak.width_hz, peak.snr) for peak in proposed]


def gross_shifts(fids: np.ndarray, line: DetectedPeak, sweep_width_hz: float) -> np.ndarray | None:
    """`[frames]` in Hz, if the whole spectrum moves by about the width of its strongest `line`.

    Such a move shows as further lines, so it must go before any line is fitted. It counts only if
    every strong frame, shifted, has the pattern of the strongest: a reaction does not pass.
    """
    frames, points = fids.shape
    width = line.width_hz * points / sweep_width_hz + 1
    kept = min(points, int(MATCHED * points / width))
    size = fft.next_fast_len(4 * kept)
    n = np.arange(kept)
    power = np.abs(fft.fft(fids[:, :kept] * (n * np.cos(np.pi / 2 * n / kept) ** 4), size)) ** 2
    tops = power.max(axis=1)
    strong = tops > np.maximum(_CLEAR_POWER * noise_floor(power), _CLEAR_SHARE * tops.max())
    if np.count_nonzero(strong) < 2:
        return None
    shapes = fft.rfft(power[strong] / np.linalg.norm(power[strong], axis=1, keepdims=True))
    likeness = fft.irfft(shapes * shapes[tops[strong].argmax()].conj(), size)
    reach = min(int(_FARTHEST_WIDTHS * width * size / points), size // 4)
    steps = np.arange(-reach, reach + 1)
    likeness = likeness[:, steps]
    if likeness.max(axis=1).min() < _SAME_PATTERN or likeness[:, reach].min() > _SHIFTED:
        return None
    hz = steps[likeness.argmax(axis=1)] * sweep_width_hz / size
    return np.interp(range(frames), np.flatnonzero(strong), hz - np.median(hz))
