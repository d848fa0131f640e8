"""The noise of FIDs: its level, and how that changes along the FID, the spectrum and the series.

Signal fills few frequencies, so a low quantile of a short block's spectrum is its noise.
Apodisation and zero filling show as a level that falls along the FID.
"""

from functools import cache
from typing import Any, NamedTuple

import numpy as np
from scipy import fft

from nmrdash.signal.significance import DETECTION_FALSE_ALARM, chi2_limit, normal_limit

FEWEST_POINTS = 16
# Low enough to lie under the lines of a crowded spectrum, and high enough to be well measured.
_QUANTILE = 0.3
# The logarithm of that quantile has this error times the root of its rank, under the taper.
_QUANTILE_ERROR = 1.4
# Powers up to this many times the mean are averaged once the quantile has located the noise.
_TRIM, _ROUNDS_IF_CROWDED = 4.0, 6
# The taper's side lobes lie this far below a line's power; a level under them is no noise.
_KAISER_BETA, _LEAKAGE = 14, 1e-11
# Undoing a window beyond where it has fallen to this share would amplify rounding errors.
_WEAKEST_WINDOW = 0.02
# A smaller fall of the log variance changes errors by under 4%, and may be a line's tail.
_LEAST_FALL = 0.15
# Across frames, lines that have not decayed can mimic a fall of the log variance by this much.
_LEAST_FALL_ACROSS = 1.0
# What fades is a crowd of lines, if between them the spectrum lies this many times lower.
_RESOLVED = 3
# Zero filling: the log variance falls by over 9 within two blocks, after a fall of under 3.
_CLIFF, _SLOPE = 9, 3
# The quietest frames are used: this many at most, and for a quick estimate this many samples.
_FRAMES_USED, _QUICK_SAMPLES = 16, 8192
_SHORTEST_BLOCK, _SAMPLES_PER_BLOCK, _MOST_BLOCKS = 64, 512, 24
# Each line fills ten bins of a block, so blocks are this long once there are enough of them.
_RESOLVING_BLOCK, _ENOUGH_BLOCKS = 512, 10
# The level that stands in for the noise of data that have none, relative to their largest sample.
_NO_NOISE = 1e-6
# Bins that a filter has weakened by more than this are weighted as if it had not.
_DEEPEST_COLOUR = 0.05
# The false-alarm rate for a further degree of the window's polynomial.
_DEGREE_RATE = 0.05


class NoiseLevel(NamedTuple):
    """The SD of one real component at the start of a FID, and the relative level after that.

    `window` is `[usable points]`, which leave out zero filling and what has faded away.
    """

    sd: float
    window: np.ndarray
    fades: bool


def estimate_noise(fids: np.ndarray, quick: bool = False) -> NoiseLevel:
    """The noise of `[frames, points]`, whatever lines they hold and however they were apodised.

    A `quick` estimate, good to about 2%, is enough where residuals will give a better one.
    """
    energy = row_power(fids)
    if not energy.any():
        return NoiseLevel(0.0, np.ones(fids.shape[1]), False)
    quiet = np.argsort(energy)[np.count_nonzero(energy == 0) :][:_FRAMES_USED]
    first = quiet[: max(4, _QUICK_SAMPLES // fids.shape[1])] if quick else quiet
    window, sd = _noise_window(fids[first])
    if window[-1] != 1 and len(quiet) >= 4:
        window, sd = _noise_window(_without_signal(fids[quiet]))
    elif window[-1] != 1 and _resolved_level(fids[first, : len(window)] / window) < sd / _RESOLVED:
        points = np.flatnonzero(column_power(fids))[-1] + 1
        window, sd = np.ones(points), _resolved_level(fids[first, points // 2 : points])
    return NoiseLevel(sd, window, bool(len(window) < fids.shape[1] or window[-1] != 1))


def noise_floor(power: np.ndarray, quantile: float = _QUANTILE) -> Any:
    """The mean power of the complex noise under the lines, along the last axis."""
    rank = int(quantile * power.shape[-1])
    return np.partition(power, rank, axis=-1)[..., rank] / -np.log1p(-quantile)


def frame_noise(fids: np.ndarray) -> tuple[np.ndarray, float]:
    """`[frames]` the noise variance late in each FID, and the error of its logarithm."""
    length = fft.prev_fast_len(min(max(fids.shape[1] // 4, FEWEST_POINTS // 2), 512))
    blocks = max(3 * fids.shape[1] // (4 * length), 1)
    late = fids[:, fids.shape[1] - blocks * length :].reshape(len(fids), blocks, length)
    power = _tapered_power(late).reshape(len(fids), -1)
    levels = _trimmed_mean(power, noise_floor(power)) / 2
    return levels, _QUANTILE_ERROR / np.sqrt(_QUANTILE * power.shape[1] + 1)


def level_along(variances: np.ndarray, error: float) -> np.ndarray | None:
    """`[usable frames]` the relative noise level, if `frame_noise` shows a window across frames."""
    if not variances.all():
        return None
    logs, place = np.log(variances), np.linspace(0.5, -0.5, len(variances))
    later = slice(len(logs) // 3, None)
    centred = place[later] - place[later].mean()
    chance = normal_limit(DETECTION_FALSE_ALARM) * error / np.linalg.norm(centred)
    if centred @ logs[later] / (centred @ centred) < max(chance, _LEAST_FALL_ACROSS):
        return None
    usable = max(int(np.sum(variances > _WEAKEST_WINDOW**2 * variances[0])), len(logs) // 3, 6)
    return _smooth_window(logs[:usable], 1, usable, error, offset=0)[0]


def rises(fids: np.ndarray, least_variance: float) -> bool:
    """Whether the noise starts far lower than it goes on. Signal could only raise the start."""
    length = max(fids.shape[1] // 16, FEWEST_POINTS)
    blocks = fids[:_FRAMES_USED, :length], fids[:_FRAMES_USED, 4 * length :][:, :length]
    if blocks[1].shape[1] < length:
        return False
    start, later = (noise_floor(_tapered_power(block).ravel()) for block in blocks)
    return bool(max(start, least_variance) < later / _RESOLVED**2)


def noise_colour(fids: np.ndarray) -> np.ndarray | None:
    """`[points]` the relative noise level by FFT bin, or `None` where it is flat."""
    points = fids.shape[1]
    late = fids[:64, points // 2 :]
    bands = min(late.size // 1024, late.shape[1] // 32, 32)
    if bands < 4:
        return None
    power = np.abs(fft.fft(late * np.hanning(late.shape[1]))) ** 2
    levels = np.array([noise_floor(band.ravel()) for band in np.array_split(power, bands, 1)])
    if not levels.all():
        return None
    spread = np.var(np.log(levels)) * _QUANTILE * late.size / _QUANTILE_ERROR**2
    if spread < chi2_limit(bands - 1, DETECTION_FALSE_ALARM):
        return None
    relative = np.maximum(np.sqrt(levels / np.median(levels)), _DEEPEST_COLOUR)
    centres = (np.arange(bands) + 0.5) / bands
    return np.interp(np.arange(points) / points, centres, relative, period=1)


def row_power(values: np.ndarray) -> np.ndarray:
    """`[frames]` the squared magnitudes of complex `[frames, points]`, summed over the points."""
    return np.vecdot(values, values).real


def column_power(values: np.ndarray) -> np.ndarray:
    """`[points]` the squared magnitudes of complex `[frames, points]`, summed over the frames."""
    parts = np.ascontiguousarray(values).view(values.real.dtype)
    squares = np.einsum("jn,jn->n", parts, parts)
    return squares[::2] + squares[1::2]


def _resolved_level(fids: np.ndarray) -> float:
    """The noise SD from one long block, in which lines that fill a short block stand apart."""
    return float(np.sqrt(noise_floor(_tapered_power(fids).ravel()) / 2))


def _without_signal(fids: np.ndarray) -> np.ndarray:
    """The mixtures of frames in which the signal cancels: a crowded one can pass for noise."""
    energies, mixtures = np.linalg.eigh(fids @ fids.conj().T)
    return mixtures[:, energies <= 2 * energies[len(energies) // 3]].conj().T @ fids


def _noise_window(fids: np.ndarray) -> tuple[np.ndarray, float]:
    """The noise level along the usable points, relative to the first, and that first level."""
    power = column_power(fids) / len(fids)
    points = max(np.flatnonzero(power > np.finfo(float).eps * power.max())[-1] + 1, FEWEST_POINTS)
    fading = False
    while True:
        blocks, length = _block_power(fids[:, :points])
        levels, count = noise_floor(blocks) / 2, len(blocks)
        levels[levels < _LEAKAGE * blocks.max(axis=1)] = 0.0
        logs = np.log(levels + 1e-300)
        fall = logs[:-2] - logs[2:]
        cliffs = np.flatnonzero((fall[2:] > _CLIFF) & (np.abs(fall[:-2]) < _SLOPE))
        if len(cliffs):
            points = (cliffs[0] + 3) * length
            continue
        if not levels.all():
            return np.ones(fids.shape[1]), _NO_NOISE * float(np.sqrt(power.max()))
        # Signal raises the early blocks too, so only a fall in the later ones is a window.
        error = _QUANTILE_ERROR / np.sqrt(_QUANTILE * blocks.shape[1] + 1)
        later = logs[count // 3 :]
        if count > 3 and not fading:
            place = np.linspace(0.5, -0.5, len(later))
            chance = normal_limit(DETECTION_FALSE_ALARM / 10) * error / np.linalg.norm(place)
            fading = place @ later / (place @ place) > max(_LEAST_FALL, chance)
        if not fading:
            first = 2 * np.sort(levels[count // 2 :])[(count - count // 2) // 2]
            level = _trimmed_mean(blocks[count // 3 :].ravel(), first) / 2
            return np.ones(points), float(np.sqrt(level))
        usable = np.count_nonzero(levels > _WEAKEST_WINDOW**2 * levels[0])
        if usable >= count - 1 or usable * length < _SHORTEST_BLOCK:
            # Lines crowd the early blocks, which raises a quantile but not a trimmed mean.
            logs = np.log(_trimmed_mean(blocks, 2 * levels, _ROUNDS_IF_CROWDED) / 2)
            return _smooth_window(logs, length, points, error)
        points = usable * length


def _trimmed_mean(power: np.ndarray, rough: Any, rounds: int = 2) -> Any:
    """The mean of exponential variables along the last axis, from those below a few `rough`."""
    for _ in range(rounds):
        kept = power <= _TRIM * np.asarray(rough)[..., None]
        rough = np.vecdot(power, kept) / kept.sum(axis=-1) / (1 - _TRIM / np.expm1(_TRIM))
    return rough


def _block_power(fids: np.ndarray) -> tuple[np.ndarray, int]:
    """`[blocks, frames × length]` the power spectra of successive blocks, and that length."""
    frames, points = fids.shape
    most = min(max(points // _RESOLVING_BLOCK, _ENOUGH_BLOCKS), _MOST_BLOCKS)
    blocks = max(min(points // _SHORTEST_BLOCK, fids.size // _SAMPLES_PER_BLOCK, most), 1)
    length = fft.prev_fast_len(points // blocks)
    cut = fids[:, : blocks * length].reshape(frames, blocks, length).transpose(1, 0, 2)
    return _tapered_power(cut).reshape(blocks, -1), length


def _tapered_power(blocks: np.ndarray) -> np.ndarray:
    spectra = fft.fft(blocks * _taper(blocks.shape[-1]), overwrite_x=True)
    return spectra.real**2 + spectra.imag**2


@cache
def _taper(length: int) -> np.ndarray:
    taper = np.kaiser(length, _KAISER_BETA)
    return taper / np.linalg.norm(taper)


def _smooth_window(
    logs: np.ndarray, length: int, points: int, error: float, offset: float = 0.5
) -> tuple[np.ndarray, float]:
    """The polynomial of lowest degree through the logarithms: 1 is exponential, 2 Gaussian."""
    centres = (np.arange(len(logs)) + offset) * length / points
    for degree in range(min(1, len(logs) - 1), min(len(logs), 6)):
        coefficients = np.polyfit(centres, logs, degree)
        misfit = np.sum((np.polyval(coefficients, centres) - logs) ** 2) / error**2
        if misfit < chi2_limit(len(logs), _DEGREE_RATE):
            break
    level = np.exp(np.polyval(coefficients, np.arange(points) / points) / 2)
    return level / level[0], float(level[0])
