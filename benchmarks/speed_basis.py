"""A basis fit of 64 frames beside SciPy's `least_squares` on the full residual."""

import time
import warnings
from functools import partial

import numpy as np
from scipy.optimize import least_squares

import nmrdash
from benchmarks.brain_series import measured_basis, simulate
from benchmarks.tools import median_seconds, peak_megabytes, table
from nmrdash.models.metabolites import is_macromolecule, usual_amount

_DEGREE = 6


def scipy_fit(series, is_whole):
    """Amplitudes, rates, shifts and widths by metabolite, a shared shape, and a baseline.

    It is given the series without water or drift, and starts from the usual amounts.
    """
    data, basis = series.data, series.settings["basis"]
    count, t = len(basis.species), np.arange(basis.points) / basis.sweep_width_hz
    b = data.b_values_s_m2 / data.b_values_s_m2.max()
    ppm = data.to_ppm(np.fft.fftfreq(basis.points, 1 / basis.sweep_width_hz))
    region = (ppm > 0.2) & (ppm < 4.0)
    inside = region | is_whole
    spectra = np.fft.fft(data.samples)[:, inside]
    smooth = np.polynomial.legendre.legvander((ppm[inside] - 2.1) / 1.9, _DEGREE)
    smooth *= region[inside, None]

    def residuals(values):
        amounts, rates, hz, r2 = values[: 4 * count].reshape(4, count)
        phase, shift, decay, gauss = values[4 * count : 4 * count + 4]
        poles = 2j * np.pi * (hz + shift) - r2 - decay
        members = basis.fids[0] * np.exp(1j * phase + np.outer(poles, t) - (gauss * t) ** 2)
        model = (amounts * np.exp(-np.outer(b, rates))) @ np.fft.fft(members)[:, inside]
        rest = spectra - model - smooth @ values[4 * count + 4 :].copy().view(complex)
        return np.concatenate([rest.ravel().view(float) / scale, hz / 0.5, r2 / 2])

    scale = series.noise_sd * np.sqrt(basis.points)
    amounts = [usual_amount(name) for name in basis.species]
    start = [*amounts, *np.ones(count), *np.zeros(2 * count), series.phase, 0, 7, 8]
    started = time.perf_counter()
    found = least_squares(residuals, [*start, *np.zeros(2 * _DEGREE + 2)], x_scale="jac")
    rates = found.x[count : 2 * count] / data.b_values_s_m2.max()
    return time.perf_counter() - started, found.njev, dict(zip(basis.species, rates, strict=True))


def run():
    warnings.simplefilter("ignore", nmrdash.NmrdashWarning)
    basis = measured_basis()
    basis = basis.selected([name for name in basis.species if not is_macromolecule(name)])
    series = simulate(basis, "diffusion", 0, is_clean=True)
    fit = partial(nmrdash.fit, series.data, **series.settings, macromolecules=False)
    ours, truth = median_seconds(fit), series.truth["d_NAA"]
    rows = [["`nmrdash.fit`", f"{ours:.2f}", "", "", f"{fit()['d_NAA'].value / truth - 1:+.1%}"]]
    for is_whole, residual in ((True, "the full residual"), (False, "0.2 to 4 ppm only")):
        seconds, steps, rates = scipy_fit(series, is_whole)
        figures = [
            f"{seconds:.1f}",
            steps,
            f"{seconds / ours:.0f}",
            f"{rates['NAA'] / truth - 1:+.1%}",
        ]
        rows.append([f"`least_squares`, {residual}", *figures])
    raw = simulate(basis, "diffusion", 0)
    whole = partial(nmrdash.fit, raw.data, **raw.settings, macromolecules=False)
    header = ["Fit", "Time (s)", "Iterations", "Times slower", "Error in the D of NAA"]
    size = f"64 frames × {basis.points} points × {len(basis.species)} metabolites"
    seconds, megabytes = median_seconds(whole), peak_megabytes(whole)
    return f"""## Basis sets: speed

A diffusion series of {size}, with no drift and no water.
The time of `fit` includes its start, the choice of the baseline, the errors and the verdicts. SciPy
starts from the true phase, takes its own finite differences, and runs to its end. The region that
`fit` uses is a thirteenth of this spectrum, so SciPy is timed on that alone too.

{table(header, rows)}

With drifting shots and water, `fit` takes {seconds:.2f} s and {megabytes:.0f} MB.
"""
