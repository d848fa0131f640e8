"""The bound on a mole fraction, and one draw of a Monte Carlo study of it."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from nmrdash.estimation.covariance import invert_information
from nmrdash.estimation.mixture import quantify
from nmrdash.estimation.mixture.fourier import fourier_estimate
from nmrdash.models.mixture import Mixture
from nmrdash.studies.montecarlo import Outcome

METHODS = ("integrated", "conditional", "fourier")


def fraction_crlb(mixture: Mixture, noise_sd: float) -> dict[str, float]:
    """The least SD of each mole fraction, with shifts, phase, delay and decay unknown.

    The decay is one unknown if the mixture has one rate, and else one for each group. With few
    groups the phase and delay cannot be told apart, which does not touch the fractions.
    """
    table, times = mixture.table, mixture.times_s
    units = mixture.unit_signals()
    signals = mixture.group_amplitudes[:, None] * units
    membership = table.species_index == np.arange(len(table.species))[:, None]
    decays = -times * (signals if np.ndim(mixture.decay_per_s) else signals.sum(axis=0)[None])
    rows = np.vstack(
        [
            membership @ units,
            1j * (times + mixture.delay_s) * signals,
            decays,
            1j * signals.sum(axis=0),
            1j * mixture.offsets_hz @ signals,
        ]
    ).view(float)
    count, fractions = len(table.species), np.array(list(mixture.fractions.values()))
    covariance = invert_information(rows @ rows.T / noise_sd**2)
    slopes = (np.eye(count) - fractions[:, None]) / sum(mixture.amplitudes.values())
    variances = np.diag(slopes @ covariance.matrix[:count, :count] @ slopes.T)
    if not covariance.identifiable[:count].all():
        variances = np.full(count, np.inf)
    return dict(zip(table.species, np.sqrt(np.abs(variances)).tolist(), strict=True))


def mixture_trial(
    mixture: Mixture,
    snr: float | None = None,
    *,
    noise_sd: float | None = None,
    shift_ppm: float = 3.0,
    tolerance_ppm: float | None = None,
) -> Callable[[np.random.Generator], dict[str, Outcome | float]]:
    """A trial for `montecarlo.run` that estimates the fraction of the table's first species.

    Each draw has a new phase, delay and noise, and shifts moved by up to `shift_ppm`. The outcomes
    are "<method>/<species>" for each of `METHODS`, "integrated 68%/<species>" with that interval,
    "crlb", the first group's "shift_error_ppm", and "fourier_snr". The Fourier method is told the
    true phase, shifts and widths.
    """
    name = mixture.table.species[0]

    def trial(generator: np.random.Generator) -> dict[str, Outcome | float]:
        truth = mixture.randomised(generator, shift_ppm)
        dataset = truth.simulate(snr, generator, noise_sd=noise_sd)
        sd = noise_sd or truth.noise_sd(snr or 0)
        seed = int(generator.integers(2**31))
        result = quantify(dataset, truth.table, tolerance_ppm=tolerance_ppm, seed=seed)
        fourier = fourier_estimate(dataset.samples[0], truth, sd)
        value, error = float(fourier.fractions[0]), float(fourier.errors[0])
        intervals = [
            result.fractions[name],
            result.conditional[name],
            (value, value - 2 * error, value + 2 * error),
        ]
        outcomes: dict[str, Outcome | float] = {
            f"{method}/{name}": Outcome(value, low=low, high=high)
            for method, (value, low, high) in zip(METHODS, intervals, strict=True)
        }
        low, value, high = np.quantile(result.draws(name), [0.16, 0.5, 0.84])
        return outcomes | {
            f"integrated 68%/{name}": Outcome(value, low=low, high=high),
            "crlb": fraction_crlb(truth, sd)[name],
            "shift_error_ppm": result.best.shifts_ppm[0] - truth.shifts_ppm[0],
            "fourier_snr": fourier.snr,
        }

    return trial
