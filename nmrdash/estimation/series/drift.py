"""Frequency and phase changes from frame to frame: detected, estimated and taken out."""

from typing import NamedTuple

import numpy as np
from scipy import fft
from scipy.linalg import solveh_banded

from nmrdash.estimation.gram import Gram
from nmrdash.estimation.series.line_fit import LineFit, Observation, fit_lines
from nmrdash.estimation.series.survey import Sighting
from nmrdash.models.lines import Basis

# A frame gives its own drift only from this squared SNR up; weaker ones follow their neighbours.
_RELIABLE = 50.0
_FARTHEST_WIDTHS = 15


class Drift(NamedTuple):
    """`[frames]` each: how far a frame lay from the series' mean."""

    frequency_hz: np.ndarray
    phase_rad: np.ndarray


def gross_shifts(fids: np.ndarray, line: Sighting, sweep_width_hz: float) -> np.ndarray | None:
    """`[frames]` in Hz, if the whole spectrum moves by more than the width of its strongest `line`.

    Such a move shows as further lines, so it must go before any line is fitted. It counts only if
    every strong frame, shifted, has the pattern of the strongest: a reaction does not pass.
    """
    frames, points = fids.shape
    width = line.width_hz * points / sweep_width_hz + 1
    kept = min(points, int(3 * points / width))
    size = fft.next_fast_len(4 * kept)
    n = np.arange(kept)
    power = np.abs(fft.fft(fids[:, :kept] * (n * np.cos(np.pi / 2 * n / kept) ** 4), size)) ** 2
    floor = np.median(power, axis=1)
    strong = power.max(axis=1) > np.maximum(100 * floor, 0.003 * power.max())
    if np.count_nonzero(strong) < 2:
        return None
    shapes = fft.rfft(power[strong] / np.linalg.norm(power[strong], axis=1, keepdims=True))
    likeness = fft.irfft(shapes * shapes[power[strong].max(axis=1).argmax()].conj(), size)
    reach = min(int(_FARTHEST_WIDTHS * width * size / points), size // 4)
    steps = np.arange(-reach, reach + 1)
    likeness = likeness[:, steps]
    if likeness.max(axis=1).min() < 0.9 or likeness[:, reach].min() > 0.6:
        return None
    hz = steps[likeness.argmax(axis=1)] * sweep_width_hz / size
    return np.interp(range(frames), np.flatnonzero(strong), hz - np.median(hz))


def has_drift(fit: LineFit) -> bool:
    """A score test over the frames that are strong enough to show it."""
    descent, information = _normal_equations(fit)
    strong = information[:, 1, 1] > _RELIABLE
    count = np.count_nonzero(strong)
    if count < 2 or fit.is_exact:
        return False
    steps = np.linalg.solve(information[strong], descent[strong, :, None])[..., 0]
    return np.sum(steps * descent[strong]) > 2 * count + 10 * np.sqrt(count) + 10


def remove_drift(fit: LineFit, signed: bool, room_hz: float) -> tuple[LineFit, Drift]:
    """Align the frames and fit the lines again. No frame moves by more than about `room_hz`."""
    original, view = fit.observation.fids, fit.observation.view
    time = np.arange(view.points) / fit.lines.sweep_width_hz
    drift = _search(fit, time, signed, room_hz)
    for _ in range(8):
        turned = original * np.exp(-1j * (2 * np.pi * drift[:, :1] * time + drift[:, 1:]))
        fit = fit_lines(Observation(turned, view), fit.lines, fit.residual_variance, precision=3.0)
        applied = drift
        descent, information = _normal_equations(fit)
        drift = _smoothed(applied, descent, information)
        drift[:, 0] = np.clip(drift[:, 0], -1.5 * room_hz, 1.5 * room_hz)
        step = drift - applied
        if np.einsum("ja,jab,jb->", step, information, step) < 0.1 * len(step):
            break
    weights = information[:, 1, 1] + 1e-300
    return fit, Drift(*(applied - np.average(applied, axis=0, weights=weights)).T)


def _normal_equations(fit: LineFit) -> tuple[np.ndarray, np.ndarray]:
    """`[frames, 2]` and `[frames, 2, 2]` by frequency and phase, with free amplitudes."""
    shapes, seen = fit.lines.shapes(), fit.observation
    count, time = len(shapes), np.arange(shapes.shape[1]) / fit.lines.sweep_width_hz
    rows = seen.view(np.concatenate([shapes, 2j * np.pi * time * shapes, 1j * shapes]))
    gram = Gram.of(Basis(rows, np.zeros(0, int), np.zeros((0, 0))), seen.data)
    sizes, along = fit.amplitudes, gram.products[:count, count:]
    slopes = (gram.projections[:, count:] - sizes @ along).reshape(-1, 2, count)
    imitated = along.T @ np.linalg.pinv(gram.products[:count, :count], 1e-10) @ along
    own = (gram.products[count:, count:] - imitated).reshape(2, count, 2, count)
    information = np.einsum("js,asbt,jt->jab", sizes, own, sizes) / fit.residual_variance
    information += 1e-9 * information * np.eye(2) + 1e-30 * np.eye(2)
    return np.einsum("jas,js->ja", slopes, sizes) / fit.residual_variance, information


def _search(fit: LineFit, time: np.ndarray, signed: bool, room_hz: float) -> np.ndarray:
    """`[frames, 2]` a first estimate, from the shift at which the lines gather most power."""
    seen, shapes = fit.observation, fit.lines.shapes()
    steps = int(np.clip(3 * room_hz / (fit.lines.widths_hz.min() + 1 / time[-1]), 1, 24))
    shifts = np.linspace(-room_hz, room_hz, 2 * steps + 1)
    matches = []
    for shift in shifts:
        rows = seen.view(shapes * np.exp(2j * np.pi * shift * time))
        matches.append(seen.data @ (rows.conj().T / np.linalg.norm(rows, axis=1)))
    power = np.sum(np.abs(matches) ** 2, axis=2) / fit.residual_variance
    frames, best = np.arange(len(seen.data)), power.argmax(axis=0)
    match = np.array(matches)[best, frames]
    if signed:
        phase = np.angle(np.sum(match**2, axis=1)) / 2
    else:
        phase = np.angle(np.sum(match * np.abs(match), axis=1))
    reliable = power.max(axis=0) >= min(_RELIABLE + 4 * len(shapes), power.max())
    found = (shifts[best][reliable], np.unwrap(phase[reliable], period=2 * np.pi))
    return np.column_stack([np.interp(frames, frames[reliable], values) for values in found])


def _smoothed(drift: np.ndarray, descent: np.ndarray, information: np.ndarray) -> np.ndarray:
    """One Newton step under a random-walk prior, so that weak frames do not chase their noise."""
    frames = len(drift)
    covariance = np.linalg.inv(information)
    measured = drift + np.einsum("jab,jb->ja", covariance, descent)
    variance = np.einsum("jaa->ja", covariance)
    squares, errors = np.diff(measured, axis=0) ** 2, variance[1:] + variance[:-1]
    walk = np.median(squares, axis=0)
    for _ in range(10):
        weights = ((errors + walk).min(axis=0) / (errors + walk)) ** 2
        excess = np.average(squares - errors, axis=0, weights=weights)
        walk = np.maximum(excess, 0.05 * errors.min(axis=0))
    neighbours = np.full(frames, 2.0)
    neighbours[[0, -1]] = 1.0
    bands = np.zeros((3, frames, 2))
    bands[0] = np.einsum("jaa->ja", information) + neighbours[:, None] / walk
    bands[1, :, 0] = information[:, 0, 1]
    bands[2] = -1 / walk
    target = np.einsum("jab,jb->ja", information, drift) + descent
    return solveh_banded(bands.reshape(3, -1), target.ravel(), lower=True).reshape(frames, 2)
