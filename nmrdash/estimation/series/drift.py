"""Frequency and phase changes from frame to frame: tested for, estimated and taken out."""

import dataclasses
from typing import NamedTuple

import numpy as np
from scipy.linalg import solveh_banded

from nmrdash.estimation.gram import Reduction
from nmrdash.estimation.series.line_fit import LineFit, Observation, fit_lines
from nmrdash.models.line_basis import FREQUENCY
from nmrdash.models.line_kernels import oscillations
from nmrdash.models.lines import LineModel

RELIABLE = 50.0
"""A frame gives its own drift from this squared SNR up; weaker ones follow their neighbours."""
# The first search tries this many shifts to a line width, and at most this many to each side.
_STEPS_PER_WIDTH, _MOST_STEPS = 3, 24
_MOST_ROUNDS, _FEW_STEPS = 8, 4
# Alignment ends when the frames move by less than this many variances each.
_SETTLED = 0.1
# A random walk's steps have at least this share of the best frames' error variance.
_LEAST_STEP = 0.05


class Drift(NamedTuple):
    """`[frames]` each: how far a frame lay from the series' mean."""

    frequency_hz: np.ndarray
    phase_rad: np.ndarray

    @classmethod
    def about_mean(cls, drift: np.ndarray, weights: np.ndarray) -> "Drift":
        """From `[frames, 2]`, with the mean that these `[frames]` weights give."""
        phasors = np.exp(1j * drift[:, 1])
        phases = np.angle(phasors * np.conj(weights @ phasors))
        return cls(drift[:, 0] - np.average(drift[:, 0], weights=weights), phases)


def with_drift_rows(lines: LineModel) -> LineModel:
    """The lines with a derivative by every frequency, and by the phase."""
    names = ["phase", *(f"frequency_{label}" for label in lines.labels)]
    parameters = lines.parameters
    held = [name for name in names if not parameters.moving[parameters.index[name]]]
    freed = {name: {"fixed": False, "tie": None} for name in held}
    return lines.with_parameters(parameters.changed(freed)) if freed else lines


def drift_equations(lines: LineModel, reduction: Reduction) -> tuple[np.ndarray, np.ndarray]:
    """`[frames, 2]` and `[frames, 2, 2]` by each frame's frequency and phase, at unit noise."""
    shifts = lines.kind_rows(FREQUENCY)
    jacobian = np.column_stack([shifts, lines.derivative_rows("phase")]).astype(float)
    scores, information = reduction._replace(parameter_jacobian=jacobian).frame_equations()
    return scores, information + (1e-9 * information + 1e-300) * np.eye(2)


def drift_gain(fit: LineFit, scores: np.ndarray, information: np.ndarray) -> float:
    """By how much the gain from aligning the frames exceeds what noise would give.

    The strong frames are tested in frequency and phase, and all of them in phase alone.
    """
    (a, b), (_, c) = information.transpose(1, 2, 0)
    by_phase = scores[:, 1] ** 2 / c
    by_frequency = (scores[:, 0] - b / c * scores[:, 1]) ** 2 / (a - b * b / c)
    strong = c > RELIABLE * fit.residual_variance
    excess = by_phase.sum() - fit.threshold(len(scores), 2)
    if np.count_nonzero(strong) < 2:
        return float(excess)
    both = np.sum((by_phase + by_frequency)[strong])
    return float(max(excess, both - fit.threshold(2 * int(strong.sum()), 2)))


def turned(fids: np.ndarray, drift: np.ndarray, sweep_width_hz: float) -> np.ndarray:
    """`[frames, points]` with each frame's frequency and phase, `[frames, 2]`, taken out."""
    factors = oscillations(-drift[:, 0], 0.0, fids.shape[1], sweep_width_hz)
    factors *= np.exp(-1j * drift[:, 1:])
    return np.multiply(factors, fids, out=factors)


def align(
    fit: LineFit, original: np.ndarray, drift: np.ndarray | None, signed: bool, room_hz: float
) -> tuple[LineFit, np.ndarray]:
    """Align the `original` FIDs and fit the lines again, from `drift` `[frames, 2]` if known.

    No frame moves by much more than `room_hz`.
    """
    region, sweep = fit.observation.region, fit.lines.sweep_width_hz
    drift = _search(fit, signed, room_hz) if drift is None else _stepped(fit, drift, room_hz)[0]
    for _ in range(_MOST_ROUNDS):
        applied = drift
        observation = Observation(turned(original, applied, sweep), region)
        fit = fit_lines(observation, fit.lines, fit.residual_variance, len(drift), _FEW_STEPS)
        drift, moved = _stepped(fit, applied, room_hz)
        if moved < _SETTLED * len(drift) * fit.residual_variance + fit.threshold(1) / 3:
            break
    precision = fit.threshold(1) / fit.residual_variance / 30
    return fit_lines(observation, fit.lines, fit.residual_variance, precision), applied


def rephased(fit: LineFit) -> tuple[LineFit, np.ndarray]:
    """Turn each strong frame to its own best phase, if the phases differ. The lines stay."""
    total = np.zeros(len(fit.amplitudes))
    for _ in range(_MOST_ROUNDS):
        scores, information = _equations(fit)
        score, size = scores[:, 1], information[:, 1, 1]
        strong = size > RELIABLE * fit.noise_variance
        gain = np.sum((score**2 / size)[strong])
        if gain < fit.threshold(max(int(strong.sum()), 1)):
            break
        step = np.where(strong, np.arctan(score / size), 0.0)
        fids = fit.observation.fids * np.exp(-1j * step)[:, None]
        observation = dataclasses.replace(fit.observation, fids=fids)
        fit, total = LineFit.at(observation, fit.lines, fit.noise_variance), total + step
    return fit, total


def _equations(fit: LineFit) -> tuple[np.ndarray, np.ndarray]:
    lines = with_drift_rows(fit.lines)
    same = lines is fit.lines
    return drift_equations(lines, fit.reduction if same else fit.observation.gram(lines).project())


def _stepped(fit: LineFit, drift: np.ndarray, room_hz: float) -> tuple[np.ndarray, float]:
    """The drift after one Newton step, and the gain that the step promises."""
    scores, information = _equations(fit)
    variance = fit.residual_variance
    moved = smoothed_drift(drift, scores / variance, information / variance)
    moved[:, 0] = np.clip(moved[:, 0], -1.5 * room_hz, 1.5 * room_hz)
    return moved, float(np.einsum("ja,jab,jb->", moved - drift, information, moved - drift))


def _search(fit: LineFit, signed: bool, room_hz: float) -> np.ndarray:
    """`[frames, 2]` a first estimate, from the shift at which the lines gather most power."""
    seen, lines = fit.observation, fit.lines
    narrowest = lines.widths_hz.min() + lines.sweep_width_hz / lines.points
    steps = int(np.clip(_STEPS_PER_WIDTH * room_hz / narrowest, 1, _MOST_STEPS))
    shifts = np.linspace(-room_hz, room_hz, 2 * steps + 1)
    moves = oscillations(shifts, 0.0, lines.points, lines.sweep_width_hz)
    rows = seen.region(moves[:, None] * lines.shapes())
    rows /= np.linalg.norm(rows, axis=2, keepdims=True)
    matches = (seen.data @ rows.reshape(-1, rows.shape[2]).conj().T).reshape(-1, *rows.shape[:2])
    power = np.sum(np.abs(matches) ** 2, axis=2) / fit.residual_variance
    frames, best = np.arange(len(seen.data)), power.argmax(axis=1)
    match = matches[frames, best]
    if signed:
        phase = np.angle(np.sum(match**2, axis=1)) / 2
    else:
        phase = np.angle(np.sum(match * np.abs(match), axis=1))
    reliable = power.max(axis=1) >= min(RELIABLE + 4 * len(lines.species), power.max())
    found = (shifts[best][reliable], np.unwrap(phase[reliable]))
    return np.column_stack([np.interp(frames, frames[reliable], values) for values in found])


def smoothed_drift(drift: np.ndarray, scores: np.ndarray, information: np.ndarray) -> np.ndarray:
    """One Newton step under a random-walk prior, so that weak frames do not chase their noise."""
    frames = len(drift)
    information = information + 1e-30 * np.eye(2)
    covariance = np.linalg.inv(information)
    measured = drift + np.einsum("jab,jb->ja", covariance, scores)
    variance = np.einsum("jaa->ja", covariance)
    squares, errors = np.diff(measured, axis=0) ** 2, variance[1:] + variance[:-1]
    walk = np.median(squares, axis=0)
    for _ in range(10):  # The likelihood equation for the variance of the walk's steps.
        weights = ((errors + walk).min(axis=0) / (errors + walk)) ** 2
        excess = np.average(squares - errors, axis=0, weights=weights)
        walk = np.maximum(excess, _LEAST_STEP * errors.min(axis=0))
    neighbours = np.full(frames, 2.0)
    neighbours[[0, -1]] = 1.0
    bands = np.zeros((3, frames, 2))
    bands[0] = np.einsum("jaa->ja", information) + neighbours[:, None] / walk
    bands[1, :, 0] = information[:, 0, 1]
    bands[2] = -1 / walk
    target = np.einsum("jab,jb->ja", information, drift) + scores
    return solveh_banded(bands.reshape(3, -1), target.ravel(), lower=True).reshape(frames, 2)
