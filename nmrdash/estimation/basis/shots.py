"""Each shot's frequency, phase and width."""

from __future__ import annotations

import dataclasses
from collections.abc import Mapping

import numpy as np
from scipy.special import i0e, i1e, softmax

from nmrdash.estimation.basis.shapes import ShapeFit, with_baseline
from nmrdash.estimation.series.drift import RELIABLE, smoothed_drift, turned
from nmrdash.estimation.series.fit_region import FitRegion
from nmrdash.estimation.series.weak_shots import WEAK, expected_drift, matched_power
from nmrdash.models.line_kernels import oscillations
from nmrdash.signal.significance import MODEL_FALSE_ALARM, chi2_limit

# The first search, in ppm of protons: its reach, its step, and the width of its filter.
_REACH_PPM, _STEP_PPM, _FILTER_PPM = 0.17, 0.005, 0.04
_MOST_ROUNDS = 8
# Alignment ends when the frames move by less than this many variances each.
_SETTLED = 1.0
# The frequencies over which a weak shot is integrated, in SDs of their prior.
_GRID = np.linspace(-3.5, 3.5, 43)
# That SD is at least this many line widths.
_LEAST_SPREAD = 0.1
# A course adds nothing if the others leave less than this share of its variance.
_IMITATED = 0.01


def rough_drift(
    fids: np.ndarray, region: FitRegion, sweep_width_hz: float, ppm_hz: float, signed: bool
) -> np.ndarray:
    """`[frames, 2]` by matching each frame with the others; `ppm_hz` is a ppm of protons."""
    shifts = ppm_hz * np.arange(-_REACH_PPM, _REACH_PPM * 1.01, _STEP_PPM)
    points = min(region.points, int(2 * sweep_width_hz / (_FILTER_PPM * ppm_hz)) + 1)
    moves = oscillations(-shifts, np.pi * _FILTER_PPM * ppm_hz, points, sweep_width_hz)
    lines = region.adjoint(region(fids))[:, :points]
    frames, strongest = np.arange(len(fids)), np.argmax(np.abs(lines) ** 2 @ np.abs(moves[0]))
    templates = lines[strongest][None]
    for _ in range(2):
        matches = (lines * templates.conj()) @ moves.T
        best = np.abs(matches).argmax(axis=1)
        match = matches[frames, best]
        phases = np.angle(match**2) / 2 if signed else np.angle(match)
        snr = np.abs(match) / np.linalg.norm(templates * moves[0], axis=1) / region.noise_sd
        reliable = snr**2 >= min(RELIABLE, snr.max() ** 2)
        found = shifts[best][reliable], np.unwrap(phases[reliable])
        drift = np.column_stack([np.interp(frames, frames[reliable], each) for each in found])
        weights = (match * np.exp(-1j * phases)).real * reliable
        templates = (weights @ turned(lines, drift, sweep_width_hz))[None]
    return drift - np.average(drift, axis=0, weights=weights**2)


def moved_by(fit: ShapeFit, original: np.ndarray, drift: np.ndarray | None) -> ShapeFit:
    """The same shapes against the `original` FIDs with this drift taken out."""
    fids = original if drift is None else turned(original, drift, fit.model.sweep_width_hz)
    return ShapeFit(dataclasses.replace(fit.seen, fids=fids), fit.model, fit.variance)


def with_drift_terms(fit: ShapeFit, wanted: bool = True) -> ShapeFit:
    """Let the frames' phases and frequencies be off along the baseline's courses, to first order.

    A flexible baseline can hide such an error from the alignment, and it moves signal between
    neighbouring species. These terms keep it out of both, and put its uncertainty in the errors.
    They start from zero.
    """
    gram, first = fit.gram, fit.seen.baseline.courses[:, 0]
    signal = first @ gram.signal(fit.amplitudes)
    shapes = 1j * np.array([signal, first @ gram.signal(fit.amplitudes, gram.timed)])
    shapes /= np.linalg.norm(shapes, axis=1, keepdims=True)
    none = with_baseline(fit.seen, fit.model, fit.seen.baseline.with_real_shapes(shapes[:0], 0.0))
    baseline = fit.seen.baseline.with_real_shapes(shapes, float(np.linalg.norm(signal)))
    found = with_baseline(none.seen, none.model, baseline) if wanted else none
    return dataclasses.replace(found, variance=fit.variance)


def smooth_amplitudes(fit: ShapeFit) -> np.ndarray:
    """`[frames, species]` along the baseline's courses, which leaves out most of their noise."""
    courses = fit.seen.baseline.courses
    return courses @ (courses.T @ fit.amplitudes)


def align(
    fit: ShapeFit, original: np.ndarray, drift: np.ndarray
) -> tuple[ShapeFit, np.ndarray, bool]:
    """From the `drift` that `fit` has had taken out. Also whether it is beyond chance."""
    for _ in range(_MOST_ROUNDS):
        scores, information = fit.gram.frame_equations(_reference_amplitudes(fit))
        scores, information = scores[:, :2] / fit.variance, information[:, :2, :2] / fit.variance
        information = information + (1e-9 * information + 1e-200) * np.eye(2)
        step = smoothed_drift(drift, scores, information) - drift
        reach = fit.model.widths_hz[0] / 2
        step = step.clip([-reach, -1.0], [reach, 1.0])
        own = drift + np.linalg.solve(information, scores[..., None])[..., 0]
        drift = drift + step
        fit = moved_by(fit, original, drift)
        if np.einsum("ja,jab,jb->", step, information, step) < _SETTLED * len(drift):
            break
    # Cochran's test, on what each frame would say by itself.
    own[:, 1] = np.angle(np.exp(1j * own[:, 1]))
    pulls = (information @ own[..., None])[..., 0]
    spread = np.vdot(own, pulls) - pulls.sum(0) @ np.linalg.solve(information.sum(0), pulls.sum(0))
    return fit, drift, bool(spread > chi2_limit(2 * len(drift) - 2, MODEL_FALSE_ALARM))


def _reference_amplitudes(fit: ShapeFit) -> np.ndarray:
    """A frame's own where they are mostly signal, and else the smooth ones."""
    is_strong = matched_power(fit.precision, fit.amplitudes) > RELIABLE * len(fit.model.species)
    return np.where(is_strong[:, None], fit.amplitudes, smooth_amplitudes(fit))


def integrate_weak(fit: ShapeFit, original: np.ndarray, drift: np.ndarray) -> tuple[ShapeFit, int]:
    """Multiply each weak shot by the posterior mean of `exp(−i(ψ + 2π f t))`.

    That is the expectation step for the likelihood with ψ and f integrated out, which unlike
    alignment turns no noise into signal. Also gives the number of weak shots.
    """
    power, model = matched_power(fit.precision, smooth_amplitudes(fit)), fit.model
    weak, strong = power < WEAK, power > RELIABLE
    if not weak.any():
        return fit, 0
    expected = expected_drift(drift, strong)
    spread = np.std((drift - expected)[strong, 0]) if strong.sum() > 2 else model.widths_hz[0] / 2
    shifts = _GRID * max(spread, _LEAST_SPREAD * model.widths_hz[0])
    moves = oscillations(-shifts, 0.0, model.points, model.sweep_width_hz)
    centred = turned(original[weak], expected[weak], model.sweep_width_hz)
    for _ in range(_MOST_ROUNDS):
        before = smooth_amplitudes(fit)
        templates = fit.seen.region.adjoint((fit.gram.signal(before) + fit.gram.offsets)[weak])
        matches = (centred * templates.conj()) @ moves.T / fit.variance
        sizes = np.abs(matches) + 1e-300
        posterior = softmax(np.log(i0e(sizes)) + sizes - _GRID**2 / 2, axis=1)
        fids = fit.seen.fids.copy()
        fids[weak] = centred * (
            (posterior * i1e(sizes) / i0e(sizes) * matches.conj() / sizes) @ moves
        )
        fit = moved_by(fit, fids, None)
        if matched_power(fit.precision, smooth_amplitudes(fit) - before).sum() < _SETTLED / 50:
            break
    return fit, int(weak.sum())


def frame_decays(fit: ShapeFit) -> tuple[np.ndarray, np.ndarray]:
    """`[frames]` twice: what each would add to the lines' decay (1/s), and its precision."""
    scores, information = fit.gram.frame_equations(_reference_amplitudes(fit))
    precision = np.maximum(information[:, 2, 2], 1e-200)
    return scores[:, 2] / precision, precision / fit.variance


def width_covariates(
    fit: ShapeFit, wanted: Mapping[str, np.ndarray], possible: Mapping[str, np.ndarray]
) -> dict[str, np.ndarray]:
    """The `wanted` courses, and those of the `possible` ones that the widths clearly follow.

    Any that the earlier ones imitate is left out.
    """
    decays, precision = frame_decays(fit)
    root = np.sqrt(precision)
    spanned, chosen = root[None] / np.linalg.norm(root), {}
    limit = chi2_limit(1, MODEL_FALSE_ALARM / max(len(possible), 1))
    for name, course in {**wanted, **possible}.items():
        centred = root * (course - np.average(course, weights=precision))
        left = centred - (spanned @ centred) @ spanned
        if len(spanned) >= len(decays) - 1 or not left @ left > _IMITATED * centred @ centred:
            continue
        left /= np.linalg.norm(left)
        if name in wanted or (left @ (root * decays)) ** 2 > limit:
            spanned, chosen[name] = np.vstack([spanned, left]), course
    return chosen
