"""The best fit of ideal Lorentzian multiplets. Each further freedom is given only on evidence."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from scipy import fft

from nmrdash.estimation.mixture.problem import LOCATED_SNR, Fit, Problem
from nmrdash.estimation.mixture.search import improve, search
from nmrdash.signal.peak_detection import is_noise
from nmrdash.signal.significance import MODEL_FALSE_ALARM, chi2_limit

EVIDENCE_TO_RELEASE = 3.0  # natural log of the Bayes factor
# The ideal model stands if no group departs from its species' size by this share.
_IDEAL_GAIN = 0.2


class Solution(NamedTuple):
    """The best fit, and whether it leaves nothing but noise."""

    fit: Fit
    is_ideal: bool


def solve(problem: Problem, widths: str) -> Solution:
    """Find the best fit, and leave `problem` with the freedoms that it needed."""
    problem.free[problem.own_width] = widths == "per-group"
    free = problem.free.copy()
    fit = _release(problem, search(problem), widths)
    if not np.array_equal(free, problem.free):
        fit = improve(problem, fit)
    model = problem.model_fid(fit.values)
    if problem.has_background:
        near = np.zeros_like(problem.fid)
        near[problem.bins.indices] = problem.residual(fit.values)
        residual = fft.ifft(near, norm="ortho")
    else:
        residual = problem.fid - model
    gains = np.abs(fit.values[problem.own_gain]).max()
    is_ideal = gains < _IDEAL_GAIN and is_noise(residual) and _is_lorentzian(model, residual)
    return Solution(fit, bool(is_ideal))


def _is_lorentzian(model: np.ndarray, residual: np.ndarray) -> bool:
    """A score test for a factor `1 + ct²` on all lines, as which a poor shim first shows."""
    if not model.any():
        return True
    ramp = np.linspace(0, 1, len(model))
    curved = np.linalg.qr((model * ramp ** np.arange(3)[:, None]).T)[0][:, 2]
    variance = max(np.vdot(residual, residual).real / (2 * len(residual)), 1)
    return abs(np.vdot(curved, residual)) ** 2 < variance * chi2_limit(2, MODEL_FALSE_ALARM)


def _release(problem: Problem, fit: Fit, widths: str) -> Fit:
    """Give the groups their own widths, phases or gains, where Laplace's evidence favours it."""
    located = problem.snr(fit.values) > LOCATED_SNR
    siblings = (problem.membership @ located)[problem.species_index] > 1
    choices = [problem.own_phase[located], problem.own_gain[located & siblings]]
    if widths == "auto":
        choices.insert(0, problem.own_width)
    for indices in choices:
        if len(indices) < 2 or problem.free[indices].any():
            continue
        free = problem.free.copy()
        free[indices] = True
        other = problem.polish(fit.values, free)
        if fit.cost - other.cost > EVIDENCE_TO_RELEASE:
            spread = _log_volume(problem, other, free) - _log_volume(problem, other, problem.free)
            occam = spread + 0.5 * np.log(problem.precision[indices]).sum()
            if fit.cost - other.cost + occam > EVIDENCE_TO_RELEASE:
                problem.free, fit = free, other
    return fit


def _log_volume(problem: Problem, fit: Fit, free: np.ndarray) -> float:
    return -0.5 * np.linalg.slogdet(problem.normal_equations(fit.values, free).information)[1]
