"""Table 2 and figures 3 to 9 of Wilson et al., drawn from this package's own simulations."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from nmrdash import plots
from nmrdash.estimation.mixture import quantify
from nmrdash.estimation.mixture.likelihood import GLOBAL_PARAMETERS
from nmrdash.io.tables import Table
from nmrdash.models.mixture import butanone_mixture
from nmrdash.plots import Figure, Look
from nmrdash.results.mixture import figures, repeats
from nmrdash.studies.montecarlo import Study

_NAME = "butanone"
# By SNR: the half-width of the 95% interval (points), its coverage, and the share in 27–33% (%).
_PUBLISHED = {
    9.3: (1.09, 100, 100),
    5.9: (3.44, 100, 100),
    4.2: (4.92, 100, 82),
    3.0: (6.80, 73, 60),
    2.1: (8.34, 82, 9),
}


def table_2(studies: Mapping[float, Study]) -> Table:
    """From `snr_sweep`. The paper's figures stand beside the rows of its own SNRs."""
    columns = ["SNR", "Window SNR", "Shift error (ppm)", "95% half-width (points)"]
    columns += ["Coverage, 68%", "Coverage, 95%", "Within 27–33%"]
    rows = []
    for snr, study in studies.items():
        found, shift = study.summary(f"integrated/{_NAME}"), study.summary("shift_error_ppm")
        inside = np.mean(np.abs(study.values(found.name) - found.truth) <= 0.03)
        ours = [f"{100 * found.half_width:.1f}", f"{found.coverage:.0%}", f"{inside:.0%}"]
        if snr in _PUBLISHED:
            theirs = zip(ours, _PUBLISHED[snr], ["", "%", "%"], strict=True)
            ours = [f"{text} ({value:g}{unit})" for text, value, unit in theirs]
        rows.append(
            [
                f"{snr:g}",
                f"{study.summary('fourier_snr').mean:.0f}",
                f"{shift.mean:+z.3f} ± {shift.sd:.3f}",
                ours[0],
                f"{study.summary(f'integrated 68%/{_NAME}').coverage:.0%}",
                *ours[1:],
            ]
        )
    caption = "In brackets: the paper's figure at the same number for its own kind of SNR."
    return Table(columns, rows, "Table 2", caption)


def figure_3(seed: int = 0) -> list[Figure]:
    """The likelihood along every parameter, through the truth, at SNR 26."""
    truth = butanone_mixture(0.3)
    result = quantify(truth.simulate(26, seed), truth.table, interval="conditional")
    parameters: list[int | str] = [*range(len(truth.table.groups)), *GLOBAL_PARAMETERS]
    return [figures.profile_figure(result, parameter, truth) for parameter in parameters]


def figure_4(studies: Mapping[float, Study]) -> Figure:
    """Every estimate of `snr_sweep` against its SNR."""
    snrs = np.array(list(studies))
    edges = [0.88 * snrs.min(), 1.12 * snrs.max()]
    places = {
        snr: snr * (1 + np.linspace(-0.08, 0.08, study.draws)) for snr, study in studies.items()
    }
    layers = [
        plots.Band(edges, 27, 33, plots.DATA, "27–33%"),
        *(repeats.estimates(places[snr], study, "integrated") for snr, study in studies.items()),
        plots.Rule(y=30, label="truth"),
    ]
    caption = "The intervals widen as the SNR falls, and go on holding the truth."
    return Figure(Look("Figure 4", caption, "Matched-filter SNR", "Butanone (%)"), layers)


def figure_5(seed: int = 0) -> list[Figure]:
    """The likelihood of the carbonyl's shift, as the same noise grows."""
    truth, panels = butanone_mixture(0.3), []
    for snr in (5.9, 4.2, 3.0, 2.1):
        result = quantify(truth.simulate(snr, seed), truth.table, interval="conditional")
        look, layers = figures.profile_figure(result, 0, truth)
        panels.append(Figure(replace(look, title=f"Figure 5: SNR {snr:g}"), layers))
    return panels


def figure_6(study: Study) -> Figure:
    """Both methods on the same draws: one study of `snr_sweep`."""
    look, layers = repeats.draws_figure(study)
    return Figure(replace(look, title="Figure 6"), layers)


def figure_7(studies: Mapping[float, Study]) -> Figure:
    """Errors against the true fraction, from `fraction_sweep`."""
    layers = [*_both_methods(studies, as_errors=True), plots.Rule(y=0)]
    caption = "All at one noise level. The Bayesian errors and intervals shrink as butanone grows."
    return Figure(Look("Figure 7", caption, "True butanone (%)", "Error (points)"), layers)


def figure_8(seed: int = 0) -> list[Figure]:
    """5% butanone at SNR 5.9, with a line on the shoulder of cyclohexane's."""
    truth = butanone_mixture(0.05)
    result = quantify(truth.simulate(5.9, seed), truth.table)
    return [
        figures.spectrum_figure(result),
        figures.spectrum_figure(result, 2, truth),
        figures.profile_figure(result, 2, truth),
        figures.posterior_figure(result, _NAME, truth),
    ]


def figure_9(studies: Mapping[float, Study]) -> Figure:
    """Estimates against small true fractions, from `fraction_sweep`."""
    ends = [100 * min(studies) - 0.5, 100 * max(studies) + 0.5]
    truth = plots.Line(ends, ends, plots.TRUTH, "truth", dash=True, width=1.2)
    caption = "The Fourier window at 28.4 ppm also takes in the tail of cyclohexane."
    look = Look("Figure 9", caption, "True butanone (%)", "Estimate (%)")
    return Figure(look, [*_both_methods(studies, as_errors=False), truth])


def _both_methods(studies: Mapping[float, Study], *, as_errors: bool) -> list[plots.Layer]:
    step = 100 * np.diff(sorted(studies)).min() if len(studies) > 1 else 1.0
    return [
        repeats.estimates(
            100 * fraction + side * step * np.linspace(0.06, 0.25, study.draws),
            study,
            method,
            less=fraction * as_errors,
        )
        for fraction, study in studies.items()
        for method, side in (("integrated", -1), ("fourier", 1))
    ]
