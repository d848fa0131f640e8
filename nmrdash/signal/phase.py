"""Zero- and first-order phase: a phase at the centre of the spectrum, and an acquisition delay."""

from typing import Any

import numpy as np


def phase_factors(hz: Any, phase_rad: float, delay_s: float) -> np.ndarray:
    """What a spectrum at these offsets is multiplied by to phase it."""
    return np.exp(-1j * (phase_rad + 2 * np.pi * delay_s * hz))


def resultants(hz: np.ndarray, phasors: np.ndarray, delays_s: np.ndarray) -> np.ndarray:
    """`[delays]` the sum of the lines' `phasors` once each delay is taken out of them.

    If a phasor's size is the inverse variance of its phase, the size of the sum is the
    log-likelihood of the delay (von Mises), and its angle the best phase.
    """
    return np.exp(-2j * np.pi * np.outer(delays_s, hz)) @ phasors


def linear_phase(
    hz: np.ndarray, phasors: np.ndarray, delays_s: np.ndarray, usual_delay_s: float
) -> tuple[float, float]:
    """The likeliest phase (rad) and delay (s), under a Cauchy prior of that scale on the delay."""
    sums = resultants(hz, phasors, delays_s)
    best = np.argmax(np.abs(sums) - np.log1p((delays_s / usual_delay_s) ** 2))
    return float(np.angle(sums[best])), float(delays_s[best])


def phasors(phases_rad: Any, snr: Any, floor_rad: float = 0.1) -> np.ndarray:
    """Measured phases, weighted. However tall a line is, its shape limits it to `floor_rad`."""
    return np.exp(1j * phases_rad) / (floor_rad**2 + 2 / np.maximum(snr, 1e-3) ** 2)
