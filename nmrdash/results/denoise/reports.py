"""An inspected filter, and the advice on filtering, in words and as files to pass on."""

from collections.abc import Mapping
from typing import Any

from nmrdash.io.report import report_html
from nmrdash.io.tables import Table
from nmrdash.results.denoise import filter_figures, fit_figures
from nmrdash.studies.denoising import Advice, Inspection


def headline(seen: Inspection) -> str:
    rank, automatic = seen.made.rank, seen.made.automatic[0].rank
    choice = "as the data suggest"
    if rank != automatic:
        choice = f"{'too low' if rank < automatic else 'high'}: the data suggest {automatic}"
    text = f"Rank {rank} ({choice}). The raw noise is σ = {seen.denoised.noise_sd:.3g}."
    if seen.is_series and rank == 1:
        text += " Rank 1 gives every line the same time course, which erases the kinetics."
    if seen.error_left is not None:
        text += f" The filter leaves {100 * seen.error_left:,.1f}% of the mean square error."
    return text


def singular_value_table(seen: Inspection) -> Table:
    threshold, rank = seen.made.automatic[0].threshold, seen.made.rank
    rows = [
        [index + 1, value, threshold, "yes" if index < rank else "no"]
        for index, value in enumerate(seen.made.singular_values[0].tolist())
    ]
    return Table(["component", "singular_value", "threshold", "kept"], rows, "Singular values")


def filter_report(
    seen: Inspection, settings: Mapping[str, Any] | None = None, code: str = ""
) -> str:
    """One HTML file with what the filter did to the signal and to the noise."""
    return report_html(
        f"{seen.dataset.name} filtered by {seen.denoised.method}",
        "Signal",
        *filter_figures.of_signal(seen),
        "Noise",
        *filter_figures.of_noise(seen),
        singular_value_table(seen),
        summary=headline(seen),
        warnings=seen.denoised.warnings,
        notes=seen.denoised.dataset.notes,
        settings=settings,
        code=code,
    )


def advice_report(advice: Advice, name: str, code: str = "") -> str:
    """One HTML file with the answer for the data called `name`, and the evidence for it."""
    plots = (fit_figures.error_by_rank, fit_figures.coverage_by_rank)
    return report_html(
        f"Would filtering help {name}?",
        fit_figures.advice_table(advice),
        *(plot(advice.study, p, advice.ranks) for p in advice.parameters for plot in plots),
        summary=advice.verdict,
        warnings=advice.warnings,
        notes=advice.notes,
        settings={"Replicas": advice.study.draws, "Seed": advice.study.seed},
        code=code,
    )
