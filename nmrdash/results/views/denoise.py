"""Filtered data, the advice on filtering, and the grid of filtered fits."""

import dataclasses
from collections.abc import Sequence
from functools import partial
from typing import Any

import numpy as np

from nmrdash.estimation.filters import Denoised
from nmrdash.io.tables import Table
from nmrdash.plots import Figure
from nmrdash.results.denoise import filter_figures, fit_figures
from nmrdash.results.denoise.reports import advice_report
from nmrdash.results.script import EXPERIMENT, call_script, fit_code
from nmrdash.results.source import loading_code
from nmrdash.results.views.base import Figures, Frames, View, some
from nmrdash.results.views.dataset import frame_index, sample_arrays
from nmrdash.studies.denoising import Advice, Grid, Inspection, inspect_filter
from nmrdash.studies.denoising.inspection import FILTERS
from nmrdash.studies.denoising.trials import ESTIMATORS, label
from nmrdash.studies.design.sweeps import unknowns


class DenoisedView(View[Denoised]):
    def title(self) -> str:
        return f"{self.result.raw.name} filtered by {self.result.method}"

    def table(self) -> Table:
        facts = self.result.to_dict()
        row = [facts[key] for key in ("rank", "automatic_rank", "noise_sd")]
        caption = "The noise is that of one real component of a raw sample; fit the raw data."
        return Table(["Rank", "Automatic rank", "Noise SD (a.u.)"], [row], "Filter", caption)

    def notes(self) -> Sequence[str]:
        return self.result.dataset.notes

    def python(self) -> str:
        loading = loading_code(self.result.raw.name, self.result.raw.origin)
        return call_script(loading, "nmrdash.denoise", "data", **self.result.settings)

    def figures(self, frame: int | None = None) -> Figures:
        index, settings = frame_index(self.result.raw, frame), self.result.settings
        figures: Figures = {
            "spectrum": lambda: filter_figures.spectra(self._seen(index), magnitude=True),
            "singular_values": lambda: filter_figures.singular_values(self._seen(index)),
            "removed": lambda: filter_figures.removed(self._seen(index)),
        }
        # An inspection filters again, which gives the same only with these settings.
        is_plain = (settings["noise_sd"], settings["rule"], settings["iterations"]) == (
            None,
            None,
            1,
        )
        if is_plain and self.result.method in FILTERS and self.result.rank:
            figures["noise"] = partial(self._noise, index)
        return figures

    def _seen(self, frame: int) -> Inspection:
        """The spectra on the scale of `Dataset.plot`, with the matrix that this frame is in."""
        result = self.result
        made = result.filters[frame if len(result.filters) > 1 else 0]
        last = {key: getattr(made, key)[-1:] for key in ("ranks", "singular_values", "automatic")}
        shown = dataclasses.replace(made, filtered=result.dataset.spectra(), **last)
        denoised = dataclasses.replace(result, filters=(shown,))
        return Inspection(result.raw, frame, result.raw.spectra(), None, denoised)

    def _noise(self, frame: int) -> list[Figure]:
        result = self.result
        seen = inspect_filter(result.raw, result.settings["rank"], result.method, frame=frame)
        return filter_figures.of_noise(seen)

    def frames(self) -> Frames:
        return {
            "singular_values": self._singular_values,
            "samples": lambda: self.arrays().to_dataframe().reset_index(),
        }

    def _singular_values(self) -> Table:
        """`matrix` counts the frames of a Hankel filter, or the axes of a tensor."""
        matrices = [
            each
            for made in self.result.filters
            for each in zip(made.singular_values, made.ranks, made.automatic, strict=True)
        ]
        rows = [
            [number, component, value, choice.threshold, component <= rank]
            for number, (values, rank, choice) in enumerate(matrices, 1)
            for component, value in enumerate(values.tolist(), 1)
        ]
        return Table(["matrix", "component", "singular_value", "threshold", "kept"], rows)

    def arrays(self) -> Any:
        result = self.result
        arrays = sample_arrays(result.raw, raw=result.raw.samples, filtered=result.dataset.samples)
        return arrays.assign_attrs(method=result.method, rank=result.rank, noise_sd=result.noise_sd)


class AdviceView(View[Advice]):
    index = ("parameter", "fit")

    def title(self) -> str:
        return f"Would filtering help? {self.result.verdict}"

    def table(self) -> Table:
        return fit_figures.advice_table(self.result)

    def document(self) -> str:
        fit, settings = self.result.fit, self.result.settings
        if fit is None:
            return advice_report(self.result, "these data")
        loading = loading_code(fit.given.name, fit.given.origin)
        fitting = fit_code(loading, fit.analysis, fit.method, "fit")
        code = call_script(fitting, "nmrdash.would_filtering_help", "fit", **settings)
        return advice_report(self.result, fit.given.name, code)

    def figures(self, parameter: str | None = None) -> Figures:
        advice, names = self.result, some(parameter, self.result.parameters)
        plots = {"error": fit_figures.error_by_rank, "coverage": fit_figures.coverage_by_rank}
        return {
            key: partial(lambda plot: [plot(advice.study, n, advice.ranks) for n in names], plot)
            for key, plot in plots.items()
        }

    def frames(self) -> Frames:
        fit = self.result.fit
        units = {name: each.unit for name, each in fit.parameters.items()} if fit else {}
        return {"comparisons": lambda: _by_fit(self.result.rows, units)}


class GridView(View[Grid]):
    index = ("snr", "parameter", "fit")

    def title(self) -> str:
        return f"Raw and filtered fits of the {self.result.experiment.model.name} model"

    def table(self) -> Table:
        grid, name = self.result, unknowns(self.result.experiment)[0]
        fits = [(method, rank) for method in ESTIMATORS for rank in grid.ranks]
        raw = grid.curve("rmse", name)
        filtered = np.array([grid.curve("rmse", name, *fit) for fit in fits])
        best = np.argmin(np.nan_to_num(filtered, nan=np.inf), axis=0)
        rows = [
            [snr, bound, raw[i], filtered[best[i], i], label(*fits[best[i]])]
            for i, (snr, bound) in enumerate(zip(grid.snrs, grid.bound(name), strict=True))
        ]
        columns = ["SNR", "CRLB", "RMSE, raw", "Least RMSE, filtered", "By"]
        caption = f"Of {name}. The least of many noisy RMSEs is biased low: see the p-values."
        return Table(columns, rows, "Errors", caption)

    def python(self) -> str:
        return call_script(
            EXPERIMENT,
            "nmrdash.studies.denoising.filter_grid",
            "experiment",
            **self.result.settings,
        )

    def figures(self, parameter: str | None = None) -> Figures:
        grid, name = self.result, some(parameter, unknowns(self.result.experiment))[0]
        return {
            "error": lambda: [fit_figures.error_by_snr(grid, name, each) for each in ESTIMATORS],
            "bound": lambda: fit_figures.bound_by_snr(grid, name),
            "spectra": lambda: fit_figures.spectrum_error_by_snr(grid),
        }

    def frames(self) -> Frames:
        experiment = self.result.experiment
        units = {p.name: p.unit for p in (*experiment.parameters, *experiment.lines.parameters)}
        return {"comparisons": lambda: _by_fit(self.result.table(), units)}


def _by_fit(rows: Sequence[dict[str, Any]], units: dict[str, str]) -> list[dict[str, Any]]:
    """With the name of each fit, which unlike the rank the raw one has too."""
    return [
        row | {"fit": label(row["method"], row["rank"]), "unit": units.get(row["parameter"], "")}
        for row in rows
    ]
