"""Removal of the delay that a spectrometer's digital filter puts before the FID."""

import math

import numpy as np

from nmrdash.errors import InputError
from nmrdash.io.parameters import Parameters

_CONTINUATION = 64
_BLOCK_SAMPLES = 2**20


def bruker_delay(parameters: Parameters) -> float:
    """In points. Firmware before version 20 does not record it, but DECIM implies it."""
    if parameters.number("$DIGMOD") == 0:
        return 0.0
    recorded = parameters.number("$GRPDLY") or 0.0
    firmware, decimation = (int(parameters.number(key) or 0) for key in ("$DSPFVS", "$DECIM"))
    if recorded > 0 or decimation <= 1 or not 10 <= firmware <= 13:
        return max(recorded, 0.0)
    from nmrglue.fileio.bruker import bruker_dsp_table

    if decimation not in bruker_dsp_table[firmware]:
        raise InputError(
            f"{parameters.source}: the filter delay for DSPFVS {firmware} and DECIM {decimation} "
            "is not known. Convert the data with TopSpin's convdta."
        )
    return bruker_dsp_table[firmware][decimation]


def delay_note(delay: float, samples: np.ndarray) -> list[str]:
    """What to tell the user about the `samples` that `remove_delay` has returned."""
    removed = f"The digital filter's delay of {delay:.6g} points is removed"
    return [f"{removed}, which leaves {samples.shape[1]} points."] if delay else []


def remove_delay(fids: np.ndarray, delay: float, name: str) -> np.ndarray:
    """Resample `[frames, points]` so that the first point lies `delay` points into the record.

    The result is `ceil(delay)` points shorter: nothing is wrapped round, added or padded. The
    fraction of the delay is an all-pass shift, so that white noise stays white.
    """
    points = fids.shape[1]
    if not 0 <= delay < points - 1:
        raise InputError(
            f"{name} has {points} points, no more than its digital filter's delay of {delay:g}. "
            "Copy the whole experiment again."
        )
    whole = math.floor(delay)
    if delay == whole:
        return fids[:, whole:]
    # 5 to 8 times a power of two transforms quickly.
    unit = 1 << ((points + 2 * _CONTINUATION).bit_length() - 3)
    length = ((points + 2 * _CONTINUATION) // unit + 1) * unit
    shift = np.exp(2j * np.pi * np.fft.fftfreq(length) * (delay - whole))
    shifted = np.empty((len(fids), points - whole - 1), complex)
    step = _BLOCK_SAMPLES // length + 1
    for start in range(0, len(fids), step):
        spectra = np.fft.fft(_continued(fids[start : start + step]), length)
        shifted[start : start + step] = np.fft.ifft(spectra * shift)[:, whole : points - 1]
    return shifted


def _continued(fids: np.ndarray) -> np.ndarray:
    """Fade each FID out with its mirror image, since an abrupt end would ring when shifted."""
    mirror = fids[:, -2 : -2 - _CONTINUATION : -1].conj()
    fade = np.cos(np.linspace(0, np.pi / 2, mirror.shape[1])) ** 2
    return np.hstack([fids, np.exp(2j * np.angle(fids[:, -1:])) * mirror * fade])
