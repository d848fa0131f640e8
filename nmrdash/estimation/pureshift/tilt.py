"""The classical route: a magnitude 2D spectrum, tilted by 45° and projected."""

import numpy as np
from scipy import fft

from nmrdash.dataset import Dataset
from nmrdash.errors import InputError

_FEWEST = 6, 32
_WIDEST_HZ = 2000.0
# The signal has arrived once this share of its power has.
_SHARE_ARRIVED = 0.99


def sweep_widths(dataset: Dataset) -> tuple[float, float]:
    """The indirect and the direct sweep width (Hz), if the data are J-resolved FIDs."""
    if dataset.indirect_sweep_width_hz is None or dataset.domain != "fid":
        raise InputError(
            f"{dataset.name} is not J-resolved data: it is not a set of FIDs with an indirect "
            "sweep width. Give a 2D J-resolved experiment (such as Bruker's jresqf), or an .npz "
            "file with the key indirect_sweep_width_hz."
        )
    if dataset.indirect_sweep_width_hz > _WIDEST_HZ:
        raise InputError(
            f"{dataset.name} is not J-resolved data: its indirect sweep of "
            f"{dataset.indirect_sweep_width_hz:.0f} Hz spans shifts, not couplings. Give a "
            "J-resolved experiment, or correct that width."
        )
    if dataset.frames < _FEWEST[0] or dataset.points < _FEWEST[1]:
        raise InputError(
            f"{dataset.name} has {dataset.frames} increments of {dataset.points} points. "
            f"J-resolved data need at least {_FEWEST[0]} of {_FEWEST[1]}; acquire more."
        )
    return dataset.indirect_sweep_width_hz, dataset.require("sweep_width_hz")


def resolution_hz(dataset: Dataset) -> tuple[float, float]:
    """The width of a Fourier bin in f1 and in f2."""
    sweep1, sweep2 = sweep_widths(dataset)
    return sweep1 / dataset.frames, sweep2 / dataset.points


def magnitude_spectrum(dataset: Dataset) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The axes f1 and f2 (Hz) and the magnitude `[f1, f2]`, after sine bells and zero filling.

    Each bell ends where the signal has decayed, so that it does not mostly weigh noise.
    """
    sweep1, sweep2 = sweep_widths(dataset)
    samples = dataset.samples / (np.abs(dataset.samples).max() or 1.0)
    power = np.abs(samples) ** 2
    rows, points = (_lasting(power.mean(axis=axis)) for axis in (1, 0))
    bell1, bell2 = (np.sin(np.pi * (np.arange(size) + 0.5) / size) for size in (rows, points))
    shape = max(dataset.frames, 128), fft.next_fast_len(max(dataset.points, int(2 * sweep2)))
    shape = shape[0], min(shape[1], 4 * dataset.points)
    windowed = (samples[:rows, :points] * bell1[:, None] * bell2).astype(np.complex64)
    f1_hz, f2_hz = (
        fft.fftshift(fft.fftfreq(size, 1 / sweep))
        for size, sweep in zip(shape, (sweep1, sweep2), strict=True)
    )
    return f1_hz, f2_hz, fft.fftshift(np.abs(fft.fft2(windowed, shape)))


def _lasting(power: np.ndarray) -> int:
    """Twice the time within which 99% of the power above the last tenth's arrives."""
    excess = np.cumsum(power - power[-len(power) // 10 :].mean())
    return int(
        np.clip(
            2 * np.argmax(excess >= _SHARE_ARRIVED * excess.max()), min(16, len(power)), len(power)
        )
    )


def tilted(spectrum: np.ndarray, sweep1_hz: float, sweep2_hz: float) -> np.ndarray:
    """Move each row of `[f1, f2]` by its f1, so that multiplets stand upright."""
    rows, points = spectrum.shape
    f1_hz = (np.arange(rows) - rows // 2) * sweep1_hz / rows
    moves = np.round(f1_hz * points / sweep2_hz).astype(int)
    return np.array([np.roll(row, -move) for row, move in zip(spectrum, moves, strict=True)])


def tilt_projection(dataset: Dataset) -> tuple[np.ndarray, np.ndarray]:
    """Offsets (Hz) and the sum over f1 of the tilted magnitude spectrum, in arbitrary units."""
    _, f2_hz, spectrum = magnitude_spectrum(dataset)
    return f2_hz, tilted(spectrum, *sweep_widths(dataset)).sum(axis=0, dtype=float)
