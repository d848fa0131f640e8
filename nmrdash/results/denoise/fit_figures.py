"""Plots and tables of what filters do to fitted parameters."""

from __future__ import annotations

from collections.abc import Mapping, Sequence

import numpy as np

from nmrdash.io.tables import Table
from nmrdash.models import Experiment
from nmrdash.moved import forward
from nmrdash.plots import (
    BOUND,
    DATA,
    TRUTH,
    Figure,
    Layer,
    Line,
    Look,
    Points,
    Rule,
    method_color,
    series_color,
    species_color,
)
from nmrdash.studies.denoising.advice import Advice
from nmrdash.studies.denoising.grid import Grid
from nmrdash.studies.denoising.trials import ESTIMATORS, RAW, label
from nmrdash.studies.montecarlo import Study

_SNR = "SNR (largest FID point / σ)"
_LOGARITHMIC: dict = {"log_x": True, "log_y": True}


def true_curves(experiment: Experiment) -> Figure:
    times, curves = experiment.model.schedule.axis, experiment.amplitudes().T
    layers = [
        Line(times, curve, species_color(name, index), name)
        for index, (name, curve) in enumerate(zip(experiment.lines.species, curves, strict=True))
    ]
    caption = f"{len(curves)} curves, so the series has rank {len(curves)} without its noise."
    return Figure(Look("The true curves", caption, "Time (s)", "Amplitude (a.u.)"), layers)


def true_spectrum(experiment: Experiment, time_s: float) -> Figure:
    times, dataset = experiment.model.schedule.axis, experiment.simulate()
    frame, reach = np.argmin(np.abs(times - time_s)), np.abs(experiment.lines.frequencies_hz).max()
    look = Look(
        f"The true spectrum at {times[frame]:g} s",
        "One line for each species.",
        "Offset (Hz)",
        "Signal (a.u.)",
        x_range=(-1.25 * reach, 1.25 * reach),
    )
    return Figure(look, [Line(dataset.offsets_hz, dataset.spectra()[frame].real, TRUTH)])


def spectrum_error_by_snr(grid: Grid) -> Figure:
    caption = "A rank that is too low levels off: its error is lost signal, and not noise."
    look = Look("Error of the spectra", caption, _SNR, "Mean square error (a.u.²)", **_LOGARITHMIC)
    curves = [grid.spectrum_error(rank) for rank in grid.ranks]
    return Figure(look, _by_rank(grid, curves, grid.spectrum_error()))


def spectrum_error_by_rank(grid: Grid) -> Figure:
    errors = np.array([grid.spectrum_error(rank) for rank in grid.ranks]).T
    layers = [
        Line(grid.ranks, errors[row], series_color(index), f"SNR {grid.snrs[row]:g}")
        for index, row in enumerate(range(len(errors))[:: -(-len(errors) // 6)])
    ]
    caption = "The best rank rises with the SNR, up to the number of species."
    look = Look(
        "Error of the spectra", caption, "Rank", "Mean square error (a.u.²)", **_LOGARITHMIC
    )
    return Figure(look, layers)


def error_by_snr(grid: Grid, parameter: str, method: str) -> Figure:
    """The RMSE of one filtered estimator over the true value, beside the raw fit's."""
    scale = abs(grid.experiment.truth[parameter]) or 1.0
    curves = [grid.curve("rmse", parameter, method, rank) / scale for rank in grid.ranks]
    layers = _by_rank(grid, curves, grid.curve("rmse", parameter) / scale)
    layers.append(Line(grid.snrs, grid.bound(parameter) / scale, BOUND, "CRLB", dash=True))
    caption = "A filter that helped would lie below the raw fit, which sits on the bound."
    look = Look(f"{parameter} by {method}", caption, _SNR, "RMSE / true value", **_LOGARITHMIC)
    return Figure(look, layers)


def bound_by_snr(grid: Grid, parameter: str) -> Figure:
    scale = abs(grid.experiment.truth[parameter]) or 1.0
    curves = [grid.curve("stderr", parameter, "mle-svd", rank) / scale for rank in grid.ranks]
    caption = "The median over the draws, which a filter raises by discarding information."
    title = f"Bound on {parameter} after filtering"
    look = Look(title, caption, _SNR, "CRLB / true value", **_LOGARITHMIC)
    return Figure(look, _by_rank(grid, curves, grid.bound(parameter) / scale))


def _by_rank(grid: Grid, curves: Sequence[np.ndarray], raw: np.ndarray) -> list[Layer]:
    layers: list[Layer] = [
        Line(
            grid.snrs, np.where(np.isfinite(curve), curve, np.nan), series_color(i), f"rank {rank}"
        )
        for i, (rank, curve) in enumerate(zip(grid.ranks, curves, strict=True))
    ]
    return [*layers, Points(grid.snrs, raw, TRUTH, "raw", size=6)]


def error_by_rank(study: Study, parameter: str, ranks: Sequence[int], where: str = "") -> Figure:
    """The RMSE of both filtered estimators over the raw fit's, in a study of one noise level."""
    raw = study.summary(f"{RAW}/{parameter}").rmse or np.nan
    caption = "Below 1, the filter would help."
    look = Look(f"{parameter}{where}", caption, "Rank", "RMSE / RMSE of raw fit", **_LOGARITHMIC)
    layers = _by_method(study, parameter, ranks, "rmse", 1 / raw)
    return Figure(look, [Rule(y=1, color=DATA, label="raw", width=2), *layers])


def coverage_by_rank(study: Study, parameter: str, ranks: Sequence[int], where: str = "") -> Figure:
    raw = 100 * study.summary(f"{RAW}/{parameter}").coverage
    caption = "The share of 95% intervals that held the truth, with a failed fit as a miss."
    title = f"Coverage{where or ' of ' + parameter}"
    look = Look(title, caption, "Rank", "Coverage (%)", log_x=True, y_range=(0, 104))
    layers = _by_method(study, parameter, ranks, "coverage", 100)
    return Figure(look, [Rule(y=raw, color=DATA, label="raw", width=2), *layers])


def _by_method(
    study: Study, parameter: str, ranks: Sequence[int], statistic: str, factor: float
) -> list[Layer]:
    layers: list[Layer] = []
    for method in ESTIMATORS:
        summaries = (study.summary(f"{label(method, rank)}/{parameter}") for rank in ranks)
        values, color = [factor * getattr(s, statistic) for s in summaries], method_color(method)
        layers += [Line(ranks, values, color), Points(ranks, values, color, method)]
    return layers


def advice_table(advice: Advice) -> Table:
    """A row for each fit and a column for each parameter."""
    marks = {"better": " better", "worse": " worse"}
    cells: dict[str, list[str]] = {}
    for row in advice.rows:
        if row["method"] != RAW:
            text = f"{row['rmse_ratio']:.3g}{marks.get(row['effect'], '')}"
            failed = f" ({row['failed']} failed)" if row["failed"] > 0 else ""
            text = "failed" if row["failed"] == row["draws"] else text + failed
            cells.setdefault(label(row["method"], row["rank"]), []).append(text)
    return Table(
        ["Fit", *advice.parameters],
        [[fit, *texts] for fit, texts in cells.items()],
        "Filtered against raw fits",
        "The RMSE over that of the raw fit. Better and worse mark changes of over 5% that pass a "
        "Wilcoxon test. A fit fails if it does not converge or its rank quadruples most bounds.",
    )


def one_draw(
    estimates: Mapping[str, tuple[float, float]], ranks: Sequence[int], truth: float, title: str
) -> Figure:
    """Values with their standard errors, by `label`, side by side for each rank."""
    value, stderr = estimates[RAW]
    layers: list[Layer] = [
        Rule(y=truth, label="truth"),
        Points(0, value, DATA, "raw", error=1.96 * stderr, size=7),
    ]
    for shift, method in zip((-0.15, 0.15), ESTIMATORS, strict=True):
        values, errors = np.array([estimates[label(method, rank)] for rank in ranks]).T
        at = np.arange(1, len(ranks) + 1) + shift
        layers.append(Points(at, values, method_color(method), method, error=1.96 * errors, size=7))
    reach = 12 * stderr if np.isfinite(stderr) else truth
    look = Look(
        "This data set, at every rank",
        "Bars are 95% intervals. A fit that is off the scale or not identifiable is not shown.",
        "Rank",
        title,
        x_ticks=["raw", *map(str, ranks)],
        y_range=(max(truth - reach, 0), truth + reach),
    )
    return Figure(look, layers)


def bound_by_rank(
    estimates: Mapping[str, tuple[float, float]], ranks: Sequence[int], parameter: str
) -> Figure:
    growth = [estimates[label("mle-svd", rank)][1] / estimates[RAW][1] for rank in ranks]
    color, caption = method_color("mle-svd"), "No rank lowers it: a filter adds no information."
    look = Look(f"Bound on {parameter}", caption, "Rank", "CRLB / CRLB of raw data", **_LOGARITHMIC)
    raw = Rule(y=1, color=DATA, label="raw", width=2)
    return Figure(look, [raw, Line(ranks, growth, color), Points(ranks, growth, color, "filtered")])


__getattr__ = forward(__name__, "nmrdash.papers.francischello.powell", "powell_errors")
