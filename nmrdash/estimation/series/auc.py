"""`auc`: phase, correct the baseline, integrate a window per line, and fit the areas.

The area that a line has outside its own window is made up for. What other lines put inside it is
not: that is the method's weakness, and the result warns of it.
"""

import dataclasses

import numpy as np
from scipy import fft

from nmrdash.estimation.series.curves import fit_curves
from nmrdash.estimation.series.estimation import Estimation, two_stage
from nmrdash.estimation.series.preparation import Series
from nmrdash.models.temporal.conversion import ConversionModel

_HALF_WINDOW_WIDTHS = 2.5
_NOTABLE_LEAK = 0.05


def estimate(series: Series) -> Estimation:
    lines, seen = series.lines, series.observation
    windows = _windows(series).view(float)
    response = lines.shapes().view(float) @ windows.T
    windows /= np.diag(response)[:, None]
    areas = seen.fids.view(float) @ windows.T
    noise = series.line_fit.noise_variance * windows @ windows.T
    precision = np.diag(1 / np.diag(noise))
    fit = fit_curves(series.start.model, series.start.parameters, areas, precision)
    estimation = two_stage(fit, fit.covariance, fit.cost, np.sqrt(np.diag(noise)), lines)
    totals = np.abs(series.line_fit.amplitudes.sum(axis=0)) + 1e-300
    leaks = totals @ np.abs(response / np.diag(response)) / totals - 1
    warnings = [
        f"Other lines add {leak:.0%} to the area of {name}, which biases this estimate."
        for name, leak in zip(lines.species, leaks, strict=True)
        if leak > _NOTABLE_LEAK and name not in series.unseen
    ]
    derived = _ratios(lines.species, areas, noise) if isinstance(fit.model, ConversionModel) else {}
    return dataclasses.replace(estimation, derived=derived, warnings=tuple(warnings))


def _windows(series: Series) -> np.ndarray:
    """`[species, points]` whose real inner products with a FID are its phased, corrected areas."""
    lines, view, parameters = series.lines, series.observation.view, series.lines.parameters
    size = fft.next_fast_len(2 * lines.points)
    hz = fft.fftfreq(size, 1 / lines.sweep_width_hz)
    spans = [sum(map(abs, couplings)) / 2 for couplings in lines.couplings_hz]
    centres = np.append(lines.frequencies_hz, [line.hz for line in series.unlisted])
    widths = np.append(lines.widths_hz, [line.width_hz for line in series.unlisted])
    reach = _HALF_WINDOW_WIDTHS * widths + lines.sweep_width_hz / lines.points
    reach[: len(spans)] += spans
    weights = np.zeros((len(lines.species), size), dtype=complex)
    for line, label in enumerate(lines.labels):
        near = np.flatnonzero(np.abs(hz - centres[line]) < 4 * reach[line])
        distance = np.abs(hz[near] - centres[:, None])
        # Neighbours part their windows halfway; coincident lines cannot, and share one.
        inside = (distance[line] <= reach[line]) & (distance[line] <= distance.min(axis=0))
        inside[np.argmin(distance[line])] = True
        window = inside.astype(float)
        flanks = (distance > reach[:, None]).all(axis=0)
        if view.has_baseline or view.skipped:
            window -= _baseline(hz[near] - centres[line], inside, flanks)
        phase = parameters["phase"].value + parameters[f"phase_{label}"].value
        turn = np.exp(1j * (phase + 2 * np.pi * hz[near] * parameters["delay"].value))
        weights[lines.species_of_line[line], near] += window * turn
    windows = np.ascontiguousarray(fft.ifft(weights)[:, : lines.points])
    windows[:, 0] *= 0.0 if view.skipped else 0.5
    return windows


def _baseline(hz: np.ndarray, inside: np.ndarray, flanks: np.ndarray) -> np.ndarray:
    """Weights that give the area, over `inside`, of a straight line through the `flanks`."""
    both_sides = (flanks & (hz < 0)).any() and (flanks & (hz > 0)).any()
    design = np.vander(hz / np.abs(hz).max(), 2 if both_sides else 1)
    weights = np.zeros(len(hz))
    if flanks.any():
        weights[flanks] = design[inside].sum(axis=0) @ np.linalg.pinv(design[flanks])
    return weights


def _ratios(
    species: tuple[str, ...], areas: np.ndarray, noise: np.ndarray
) -> dict[str, tuple[float, float]]:
    """Each product's time-summed area over the substrate's, which needs no kinetic model."""
    totals, ratios = areas.sum(axis=0), {}
    for i, name in enumerate(species[1:], start=1):
        ratio = totals[i] / totals[0]
        variance = len(areas) * (noise[i, i] - 2 * ratio * noise[0, i] + ratio**2 * noise[0, 0])
        ratios[f"area_ratio_{name}"] = (ratio, np.sqrt(max(variance, 0.0)) / abs(totals[0]))
    return ratios
