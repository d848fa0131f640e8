"""The tab of fitted rates: this data set at every rank, and the error against SNR and rank."""

import math
from typing import Any

import numpy as np

from nmrdash.io.tables import records_csv
from nmrdash.plots import Figure
from nmrdash.results.denoise import fit_figures
from nmrdash.studies.denoising import Grid, filter_grid
from nmrdash.studies.denoising.trials import ESTIMATORS, fit_at_ranks
from nmrdash.ui import kit
from nmrdash.ui.denoise.state import DenoiseState, experiment

_RANKS = (1, 2, 3, 4, 6, 10, 20)
_SNRS = (2, 8, 32, 128, 512, 2048)


class RatesTab:
    def __init__(self, page: kit.Page, tab: int) -> None:
        self.grid: Grid | None = None
        self.plots, self.study_plots, self.code = kit.Plots(2, 2), kit.Plots(6), kit.CodeBox()
        self._state = page.state
        page.live(
            _this_draw,
            self.plots.show,
            on=["snr", "seed", "rank", "parameter"],
            when=lambda state: state.tab == tab and state.simulated,
        )
        self._redraw = kit.Live(_grid_figures, self.study_plots.show, messages=page.messages)
        self.job = page.job("Run the grid", _run, self._receive, cancel_on=["seed"])
        page.state.param.watch(lambda *events: self._receive(self.grid), ["snr", "parameter"])
        self.view = kit.stack(
            kit.grid(
                *page.controls("parameter"), kit.Text("The filter here is the truncated SVD.")
            ),
            self.plots,
            kit.Text("One data set proves little. The grid repeats these fits at six SNRs."),
            self.job,
            self.study_plots,
            kit.row(kit.download("Grid (CSV)", "filter-grid.csv", self._csv)),
            self.code,
        )

    def _receive(self, grid: Grid | None) -> None:
        self.grid = grid
        if grid is not None:
            self._redraw.request((grid, self._state.parameter, self._state.snr))
            study = grid.studies[_SNRS[0]]
            self.code.show(
                "import nmrdash\nfrom nmrdash.studies.denoising import filter_grid\n\n"
                "experiment = nmrdash.pyruvate_experiment(real_shifts=True)\n"
                f"grid = filter_grid(experiment, {_SNRS}, {_RANKS}, {study.planned}, "
                f"seed={study.seed})\nrows = grid.table()"
            )

    def _csv(self) -> str | None:
        rows = self.grid.table(self._state.param.parameter.objects) if self.grid else []
        return records_csv(rows) if rows else None


def _this_draw(state: DenoiseState) -> list[Figure]:
    truth, name = experiment(), state.parameter
    ranks = sorted({*_RANKS, min(state.rank, state.data().frames) or 1})
    estimates = fit_at_ranks(truth, state.snr, state.seed, ranks, name)
    return [
        fit_figures.one_draw(estimates, ranks, truth.truth[name], f"{name} (1/s)"),
        fit_figures.bound_by_rank(estimates, ranks, name),
    ]


def _run(state: DenoiseState, report: kit.Report) -> Grid:
    options = kit.following(report, lambda grid: (grid.progress, f"{grid.fits:,} fits"))
    return filter_grid(experiment(), _SNRS, _RANKS, state.draws, seed=state.seed, **options)


def _grid_figures(request: tuple[Grid, str, float]) -> list[Figure]:
    grid, name, snr = request
    nearest: Any = grid.snrs[np.argmin(np.abs(np.log(grid.snrs) - math.log(snr)))]
    study, where = grid.studies[nearest], f" at SNR {nearest:g}"
    return [
        *(fit_figures.error_by_snr(grid, name, method) for method in ESTIMATORS),
        fit_figures.spectrum_error_by_snr(grid),
        fit_figures.error_by_rank(study, name, grid.ranks, where),
        fit_figures.coverage_by_rank(study, name, grid.ranks, where),
        fit_figures.spectrum_error_by_rank(grid),
    ]
