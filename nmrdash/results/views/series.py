"""Fits of series: one, several of one data set, and a batch of files."""

import math
from collections.abc import Sequence
from functools import cached_property, partial
from typing import Any

import numpy as np

from nmrdash import plots
from nmrdash.errors import InputError
from nmrdash.estimation.series.comparison import FitComparison
from nmrdash.estimation.series.result import FitResult
from nmrdash.io.report import report_html
from nmrdash.io.tables import Table
from nmrdash.plots import Figure, Look
from nmrdash.results import tables
from nmrdash.results.batch import Batch
from nmrdash.results.collection import OUTPUTS, digest
from nmrdash.results.figures import named_figures, overview_figures
from nmrdash.results.fits import Fits
from nmrdash.results.views.base import MOST_FIGURES, Array, Figures, Frames, View, chosen, labelled
from nmrdash.results.views.dataset import frame_coordinates
from nmrdash.results.views.points import side_by_side

_COLUMNS = ("label", "value", "stderr", "unit", "status", "kind", "ppm")
_ESTIMATOR = "estimator"  # Not "method", which xarray's `sel` takes for an option of its own.
_MOST_TICKS = 12
_TEXTS = ("label", "unit", "status", "kind")


class FitsView(View[Any]):
    unlinked = ("weak_species", "close_ups")

    @cached_property
    def fits(self) -> Fits:
        return self.result

    @cached_property
    def records(self) -> list[dict[str, Any]]:
        return self.fits.records()

    def title(self) -> str:
        fits = self.fits
        return f"The {fits.analysis.model} model fitted to {fits.dataset.name} by {', '.join(fits)}"

    def table(self) -> Table:
        table = tables.comparison_table(self.records)
        rows = table.rows if len(self.records) > 1 else table.rows[1:]
        return table._replace(rows=rows, caption="Values ± one standard error.")

    def notes(self) -> Sequence[str]:
        return tables.remarks(self.records, "notes")

    def document(self) -> str:
        return self.fits.document(report_html, f"Fit of {self.fits.dataset.name}")

    def figures(self, method: str | None = None) -> Figures:
        results = self.fits.results
        result = chosen("method", method or next(iter(results)), results)
        estimates: Figures = {"estimates": partial(estimates_figure, self.records)}
        if method is None and len(results) > 1:
            return estimates | _named_figures(result)
        return _named_figures(result) | estimates

    def frames(self) -> Frames:
        return {
            "parameters": lambda: parameter_rows(self.records, "method"),
            "amplitudes": lambda: Table(tables.AMPLITUDE_COLUMNS, self.fits.amplitude_rows()),
        }

    def arrays(self) -> Any:
        import xarray as xr

        results = self.fits.results
        return xr.concat(
            [_fit_arrays(result) for result in results.values()],
            xr.DataArray(list(results), dims=_ESTIMATOR, name=_ESTIMATOR),
            data_vars="all",
            coords="different",
            compat="equals",
            join="outer",
            fill_value=dict.fromkeys(_TEXTS, ""),  # type: ignore[arg-type]
        ).assign_coords(reliability=(_ESTIMATOR, [each.reliability for each in results.values()]))


class ComparisonView(FitsView):
    result: FitComparison

    @cached_property
    def fits(self) -> Fits:
        if not self.result:
            raise InputError("This comparison holds no fit. Give at least one method.")
        return Fits(next(iter(self.result.values())).given, self.result)


class FitView(FitsView):
    result: FitResult

    @cached_property
    def fits(self) -> Fits:
        return Fits(self.result.given, {self.result.method: self.result})

    def frames(self) -> Frames:
        return super().frames() | {"parameters": lambda: parameter_rows(self.records)}

    def arrays(self) -> Any:
        return _fit_arrays(self.result)


class BatchView(View[Batch]):
    index = ("file", "method", "parameter")

    @cached_property
    def fitted(self) -> list[Fits]:
        return [outcome.fits for outcome in self.result if outcome.error is None]

    @cached_property
    def records(self) -> list[dict[str, Any]]:
        return [record for fits in self.fitted for record in fits.records()]

    def title(self) -> str:
        return f"Fits of {len(self.fitted)} of {len(self.result)} files"

    def table(self) -> Table:
        return tables.overview_table(self.records, 3)

    def document(self) -> str:
        if not self.fitted:
            return super().document()
        digests = [digest(fits, ["report"], alone=False) for fits in self.fitted]
        return OUTPUTS["report"](digests, self.result.errors)

    def arrays(self) -> Any:
        return super().arrays().rename(method=_ESTIMATOR)

    def figures(self) -> Figures:
        names = tables.leading_parameters(self.records, MOST_FIGURES)
        figures = overview_figures(self.records, MOST_FIGURES)
        return {name: partial(figures.__getitem__, i) for i, name in enumerate(names)}

    def frames(self) -> Frames:
        return {
            "parameters": lambda: parameter_rows(self.records, "file", "method"),
            "amplitudes": lambda: Table(
                tables.AMPLITUDE_COLUMNS, [row for f in self.fitted for row in f.amplitude_rows()]
            ),
            "errors": lambda: Table(["file", "error"], list(self.result.errors.items())),
        }


def parameter_rows(records: Sequence[tables.Record], *keys: str) -> Table:
    """A row for each parameter, led by those keys of its record, and with 1/R1 beside an R1."""
    rows: list[list[Any]] = [
        [
            *(record[key] for key in keys),
            name,
            tables.table_label(estimate),
            *(math.nan if estimate[key] is None else estimate[key] for key in _COLUMNS[1:]),
            record["reliability"],
            *(tables.t1_of(estimate) or (math.nan, math.nan))[:2],
        ]
        for record in records
        for name, estimate in record["parameters"].items()
    ]
    columns = [*keys, "parameter", *_COLUMNS, "reliability"]
    if all(math.isnan(row[-1]) for row in rows):
        return Table(columns, [row[:-2] for row in rows])
    return Table([*columns, "t1_s", "t1_stderr_s"], rows)


def estimates_figure(records: Sequence[tables.Record]) -> Figure:
    """The parameters of the leading kind, such as all rates `k`, by every method."""
    every = {name: e for record in records for name, e in record["parameters"].items()}
    leading = list(tables.leading_parameters(records, len(every)))
    leading = leading or [name for name, e in every.items() if e["kind"] == "temporal"]
    names = [name for name in leading if name.split("_")[0] == leading[0].split("_")[0]]
    if len(names) > _MOST_TICKS:  # The best determined, in their own order.
        errors_of = {name: every[name]["stderr"] or math.inf for name in names}
        names = [
            name for name in names if name in sorted(names, key=errors_of.__getitem__)[:_MOST_TICKS]
        ]
    values, errors = {}, {}
    for record in records:
        found = [record["parameters"].get(name, {}) for name in names]
        values[record["method"]] = [each.get("value") for each in found]
        errors[record["method"]] = [1.96 * (each.get("stderr") or math.nan) for each in found]
    first = every[names[0]]
    quantity = first["label"].split(" of ")[0].split(" from ")[0].split(" to ")[0]
    look = Look(
        "Estimates",
        "Bars are 95% intervals, and those of sound methods overlap.",
        y=tables.with_unit(quantity, first["unit"]),
        x_ticks=[
            name.partition("_")[2] if records[0]["settings"].get("basis") else every[name]["label"]
            for name in names
        ],
    )
    return side_by_side(look, values, errors, color=plots.method_color)


def _named_figures(result: FitResult) -> Figures:
    """Those of the report's figures that this fit has."""
    return {name: group.copy for name, group in named_figures(result).items()}


def _fit_arrays(result: FitResult) -> Any:
    names, free = list(result.parameters), list(result.covariance_names)
    value, stderr, unit, status, kind = zip(*result.parameters.values(), strict=True)
    labels = [result.label(name, shift=True) for name in names]
    by_parameter = {"value": value, "stderr": stderr, "unit": unit, "status": status, "kind": kind}
    variables: dict[str, Array] = {
        name: (("frame", "species"), getattr(result, name), "a.u.")
        for name in ("measured", "measured_stderr", "amplitudes", "curves")
    }
    variables |= {k: ("parameter", v, "") for k, v in (by_parameter | {"label": labels}).items()}
    variables["covariance"] = (("free", "free_2"), result.covariance, "")
    axes = {"species": result.species, "parameter": names, "free": free, "free_2": free}
    coordinates = frame_coordinates(result.dataset)
    coordinates |= {name: (name, np.array(each, str), "") for name, each in axes.items()}
    if result.dataset.domain != "amplitudes":
        hz, ppm, *spectra = result.spectra()
        axis: Array = ("offset", hz, "Hz") if ppm is None else ("ppm", ppm, "ppm")
        coordinates[axis[0]] = axis
        for name, each in zip(("spectrum", "fit", "residual"), spectra, strict=True):
            variables[name] = (("frame", axis[0]), each, "a.u.")
    return labelled(variables, coordinates)
