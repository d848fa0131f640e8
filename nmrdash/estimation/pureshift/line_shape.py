"""The envelope in t2 that the field gives to all lines, from the tallest ones.

The echo refocuses the field in t1. So the Lorentzian components that a plain fit needs for one
line share its f1, and their sum is the line's own FID. If the lines of different multiplets have
one shape, that is the envelope.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from nmrdash.estimation.pureshift.cost import Cost
from nmrdash.models.jresolved.lines import DECAY1, DECAY2, Lines
from nmrdash.signal.envelope import Envelope

# The components of a line lie within this many widths in f1, and this far in f2.
_LEVEL_WIDTHS, _REACH_HZ = 0.3, 16.0
_LINES_OF_A_REGION = 3
_SAMPLES, _KNOTS, _LIFETIMES = 160, 36, 7
# A line bears out a shape that fits it this many times better than a Lorentzian does.
_BETTER = 3.0
# A line that departs from a Lorentzian by less than this share of its norm has no shape to learn.
_LEAST_DEPARTURE = 0.01
# A priori, neighbouring coefficients of the envelope differ by this much.
_STEP_SD = 0.3


class LineFid(NamedTuple):
    """One line along t2, moved to 0 Hz, in units of the noise in its samples."""

    shift_hz: float
    decay: float
    times_s: np.ndarray
    samples: np.ndarray
    components: int


def tallest_lines(cost: Cost, components: Lines) -> list[LineFid]:
    """Each with the components that share its f1, and its part of what the fit has left."""
    band, values = cost.band, components.values
    found: list[LineFid] = []
    resolution = band.sweep_widths_hz[0] / len(band.spectra), band.bin_hz
    widths = values[[DECAY1, DECAY2]] / np.pi + np.array(resolution)[:, None] / 2
    heights = np.where(widths[1] < _REACH_HZ / 2, components.amplitude / widths.prod(axis=0), 0)
    residual = cost.residual(components) * cost.noise_sd if len(components) else cost.data
    while len(found) < _LINES_OF_A_REGION and heights.max(initial=0) > 0:
        head = components[[int(heights.argmax())]]
        own = np.abs(components.f1_hz - head.f1_hz) < _LEVEL_WIDTHS * widths[0, heights.argmax()]
        own &= np.abs(components.f2_hz - head.f2_hz) < _REACH_HZ
        heights[own] = 0
        times = np.linspace(0, 1 / band.bin_hz, _SAMPLES)
        times *= min(_LIFETIMES * band.bin_hz / head.values[DECAY2, 0], 1)
        # Each component counts by its part along the tallest one's signal in t1.
        rows, along = cost.vectors(components[own])[0][0], cost.vectors(head)[0][0, 0]
        dual = along.conj() / np.vdot(along, along)
        poles = 2j * np.pi * (components.f2_hz[own] - head.f2_hz) - values[DECAY2, own]
        samples = components.amplitude[own] * (rows @ dual) @ np.exp(np.outer(poles, times))
        near = np.abs(band.hz - head.f2_hz) < _REACH_HZ
        waves = np.exp(2j * np.pi * np.outer(band.hz[near] - head.f2_hz, times))
        samples += dual @ residual[:, near] @ waves / (band.gain * band.points)
        noise = np.linalg.norm(dual) * np.median(cost.noise_sd[near]) / (band.gain * band.points)
        noise /= np.sqrt(band.bin_hz * times[1])
        shift, decay = float(head.shift_hz[0]), float(head.values[DECAY2, 0])
        found.append(LineFid(shift, decay, times, samples / noise, int(own.sum())))
    return found


def has_shape(line: LineFid) -> bool:
    return line.components > 1 and _matched(line, None)[0] > _LEAST_DEPARTURE


def shared_envelope(lines: Sequence[LineFid]) -> Envelope | None:
    """The shape that most lines bear out, if one of another multiplet does."""
    plain = np.array([_matched(line, None)[0] for line in lines])
    best, chosen = 0.0, None
    for line in filter(has_shape, lines):
        envelope = _fitted([line], None)
        gains = np.log(plain / [_matched(other, envelope)[0] for other in lines])
        is_apart = np.array([abs(other.shift_hz - line.shift_hz) > _REACH_HZ for other in lines])
        alike = gains > np.log(_BETTER)
        if (alike & is_apart).any() and gains[is_apart].sum() > best:
            best = gains[is_apart].sum()
            chosen = (
                [line, *(lines[i] for i in np.flatnonzero(alike).tolist() if lines[i] is not line)],
                envelope,
            )
    return _fitted(*chosen) if chosen else None


def _matched(line: LineFid, envelope: Envelope | None) -> tuple[float, np.ndarray]:
    """The relative misfit of the best Lorentzian times the envelope, and that Lorentzian."""
    times, samples = line.times_s, line.samples
    shape, pole = envelope(times) if envelope else 1.0, complex(-line.decay)
    for _ in range(8):
        wave = shape * np.exp(pole * times)
        size, slope = np.linalg.lstsq(np.column_stack([wave, times * wave]), samples)[0]
        step = slope / size
        pole += step / max(abs(step) / (line.decay + 1 / times[-1]), 1)
    wave = np.exp(pole * times)
    wave *= np.vdot(shape * wave, samples) / np.vdot(shape * wave, shape * wave)
    return float(np.linalg.norm(samples - shape * wave) / np.linalg.norm(samples)), wave


def _fitted(lines: Sequence[LineFid], start: Envelope | None) -> Envelope:
    """Least squares over the lines. Each counts less by what it has that `start` has not."""
    envelope, rows, targets = Envelope.even(lines[0].times_s[-1], _KNOTS), [], []
    for line in lines:
        misfit, wave = _matched(line, start)
        excess = misfit * np.linalg.norm(line.samples) / np.sqrt(2 * _SAMPLES) if start else 1.0
        weight = 1 / max(excess, 1.0)
        rows.append(weight * wave * np.vstack([np.ones(_SAMPLES), envelope.basis(line.times_s)]))
        targets.append(weight * line.samples)
    steps = np.diff(np.eye(len(envelope.coefficients) + 1), axis=0) / _STEP_SD
    steps[:, 0] = 0
    design, target = np.vstack([np.hstack(rows).T, steps]), np.r_[*targets, np.zeros(len(steps))]
    size, *coefficients = np.linalg.lstsq(design, target)[0]
    return envelope._replace(coefficients=np.array(coefficients) / size)
