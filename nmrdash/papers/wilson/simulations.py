"""The simulations of Wilson et al. Further keywords go to `montecarlo.sweep`."""

from collections.abc import Iterable
from typing import Any

from nmrdash.models.mixture import BUTANONE_CYCLOHEXANE, Mixture, butanone_mixture
from nmrdash.studies import montecarlo
from nmrdash.studies.mixture.trials import mixture_trial

SNRS = (9.3, 5.9, 4.2, 3.0, 2.1)


def snr_sweep(
    draws: int, snrs: Iterable[float] = SNRS, **options: Any
) -> dict[float, montecarlo.Study]:
    """30% butanone at each matched-filter SNR, with shifts anywhere within 3 ppm of the table."""
    mixture = Mixture(BUTANONE_CYCLOHEXANE, {"butanone": 0.3, "cyclohexane": 0.7})
    trials = {snr: mixture_trial(mixture, snr) for snr in snrs}
    return montecarlo.sweep(trials, draws, truth=mixture.fractions, **options)


def fraction_sweep(
    draws: int, fractions: Iterable[float], snr: float, **options: Any
) -> dict[float, montecarlo.Study]:
    """Butanone beside cyclohexane's line, all at the noise that gives the least fraction `snr`."""
    mixtures = {fraction: butanone_mixture(fraction) for fraction in fractions}
    noise_sd = mixtures[min(mixtures)].noise_sd(snr)
    trials = {
        fraction: mixture_trial(mixture, noise_sd=noise_sd, shift_ppm=0)
        for fraction, mixture in mixtures.items()
    }
    return montecarlo.sweep(trials, draws, truth=lambda key: mixtures[key].fractions, **options)
