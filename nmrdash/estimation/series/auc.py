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
        f"Other lines change the area of {name} by {leak:.0%}, which biases this estimate."
        for name, leak in zip(lines.species, leaks, strict=True)
        if leak > _NOTABLE_LEAK and name not in series.unseen
    ]
    warnings += [
        f"An unlisted line is close to {label}, and may add to its area."
        for label, hz, width in zip(
            lines.labels, lines.frequencies_hz, lines.widths_hz, strict=True
        )
        if any(abs(o.hz - hz) < _HALF_WINDOW_WIDTHS * (width + o.width_hz) for o in series.unlisted)
    ][:1]
    derived = _ratios(lines.species, areas, noise) if isinstance(fit.model, ConversionModel) else {}
    return dataclasses.replace(estimation, derived=derived, warnings=tuple(warnings))


def _windows(series: Series) -> np.ndarray:
    """`[species, points]` whose real inner products with a FID are its phased, corrected areas."""
    lines, view, parameters = series.lines, series.observation.view, series.lines.parameters
    size, listed = fft.next_fast_len(2 * lines.points), len(lines.labels)
    hz = fft.fftshift(fft.fftfreq(size, 1 / lines.sweep_width_hz))
    centres = np.append(lines.frequencies_hz, [line.hz for line in series.unlisted])
    widths = np.append(lines.widths_hz, [line.width_hz for line in series.unlisted])
    reach = _HALF_WINDOW_WIDTHS * widths + lines.sweep_width_hz / lines.points
    reach[:listed] += [sum(map(abs, couplings)) / 2 for couplings in lines.couplings_hz]
    weights = np.zeros((len(lines.species), size), dtype=complex)
    for line, label in enumerate(lines.labels):
        offsets = hz - centres[line]
        inside = np.flatnonzero(np.abs(offsets) <= max(reach[line], np.abs(offsets).min()))
        # Neighbours part their windows halfway; coincident lines cannot, and share one.
        distance = np.abs(hz[inside] - centres[:, None])
        inside = inside[distance[line] <= np.maximum(distance.min(axis=0), distance[line].min())]
        window = np.zeros(size)
        window[inside] = 1.0
        if view.has_baseline or view.skipped or parameters["delay"].value:
            near = np.flatnonzero(np.abs(offsets) < 4 * reach[line])
            flanks = near[(np.abs(hz[near] - centres[:, None]) > reach[:, None]).all(axis=0)]
            if (np.abs(centres[listed:] - centres[line]) < 2 * reach[line]).any():
                # Among unlisted lines there is no bare baseline: join the valleys instead.
                flanks = np.array([inside[0] - 1, inside[-1] + 1]) % size
            window[flanks] = -_baseline(offsets[inside], offsets[flanks])
        used = np.flatnonzero(window)
        phase = parameters["phase"].value + parameters[f"phase_{label}"].value
        turn = np.exp(1j * (phase + 2 * np.pi * hz[used] * parameters["delay"].value))
        weights[lines.species_of_line[line], used] += window[used] * turn
    windows = np.ascontiguousarray(fft.ifft(fft.ifftshift(weights, axes=1))[:, : lines.points])
    windows[:, 0] *= 0.0 if view.skipped else 0.5
    return windows


def _baseline(inside: np.ndarray, flanks: np.ndarray) -> np.ndarray:
    """Weights of the `flanks` that give the area over `inside` of a line through them."""
    if not len(flanks):
        return flanks
    terms = 2 if flanks.min() < 0 < flanks.max() else 1
    return np.vander(inside, terms).sum(axis=0) @ np.linalg.pinv(np.vander(flanks, terms))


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
