"""One Monte Carlo study, or a sweep of several."""

import dataclasses
from collections.abc import Iterable
from functools import partial
from numbers import Real
from typing import Any

import numpy as np

from nmrdash import plots
from nmrdash.io.tables import Table
from nmrdash.plots import Figure, Look
from nmrdash.results.script import call_script, to_fill_in
from nmrdash.results.views.base import Array, Figures, Frames, View, labelled, some
from nmrdash.results.views.points import side_by_side
from nmrdash.studies.montecarlo import Studies, Study, Summary

_FIELDS = [field.name for field in dataclasses.fields(Summary)]
_READ = {
    "name": "Estimate",
    "truth": "Truth",
    "bias": "Bias",
    "rmse": "RMSE",
    "stderr": "Reported error",
    "coverage": "Coverage",
    "failed": "Failed",
}
_CAPTION = "Sound 95% intervals have a coverage of 0.95, and a reported error near the RMSE."


def _by_parameter(names: Iterable[str]) -> dict[str, dict[str, str]]:
    """Parameter → method → name, for names such as `hml/k_lactate`. A method may be empty."""
    groups: dict[str, dict[str, str]] = {}
    for name in names:
        method, _, parameter = name.partition("/")
        groups.setdefault(parameter or name, {})[method if parameter else ""] = name
    return groups


class StudyView(View[Study]):
    def title(self) -> str:
        return f"Monte Carlo study of {self.result.draws} draws"

    def table(self) -> Table:
        rows = [[row[key] for key in _READ] for row in self.result.table()]
        return Table(list(_READ.values()), rows, "Summary", _CAPTION)

    def python(self) -> str:
        before = to_fill_in("trial", "your function of a random generator")
        return call_script(before, "nmrdash.montecarlo.run", "trial", **self.result.settings)

    def figures(self, parameter: str | None = None) -> Figures:
        groups = _by_parameter(self.result.names)
        shown = some(parameter, groups)
        if not shown:
            return {}
        return {
            "histogram": partial(self._histogram, shown[0], groups[shown[0]]),
            "coverage": partial(self._coverage, {name: groups[name] for name in shown}),
        }

    def _histogram(self, parameter: str, names: dict[str, str]) -> Figure:
        study = self.result
        values = {method: study.values(name) for method, name in names.items()}
        every = np.concatenate(list(values.values()))
        bins = int(np.clip(np.sqrt(study.draws), 5, 40))
        edges = np.histogram_bin_edges(every[np.isfinite(every)], bins)
        centres, width = (edges[1:] + edges[:-1]) / 2, np.diff(edges)
        layers: list[plots.Layer] = []
        for method, each in values.items():
            counts, color = (
                np.histogram(each[np.isfinite(each)], edges)[0],
                plots.method_color(method),
            )
            layers.append(plots.Bars(centres, counts, color, method, width=width, alpha=0.5))
        if np.isfinite(truth := study.true_value(next(iter(names.values())))):
            layers.append(plots.Rule(x=truth, label="truth"))
        caption = "The estimates of an unbiased method centre on the truth."
        return Figure(Look(f"Estimates of {parameter}", caption, parameter, "Draws"), layers)

    def _coverage(self, groups: dict[str, dict[str, str]]) -> Figure:
        shares: dict[str, list[float]] = {}
        for position, names in enumerate(groups.values()):
            for method, name in names.items():
                row = shares.setdefault(method, [np.nan] * len(groups))
                row[position] = 100 * self.result.summary(name).coverage
        caption = "The share of 95% intervals that held the truth, with a failed fit as a miss."
        look = Look("Coverage", caption, y="Coverage (%)", x_ticks=list(groups), y_range=(0, 104))
        return side_by_side(look, shares, color=plots.method_color, level=95)

    def frames(self) -> Frames:
        return {
            "summary": lambda: Table(_FIELDS, [list(row.values()) for row in self.result.table()]),
            "draws": lambda: self.arrays().to_dataframe().reset_index(),
        }

    def arrays(self) -> Any:
        study, names = self.result, list(self.result.names)
        columns: dict[str, Any] = {
            "value": study.values,
            "stderr": study.stderrs,
            "low": lambda name: study.intervals(name)[:, 0],
            "high": lambda name: study.intervals(name)[:, 1],
            "failed": study.failed,
        }
        shape = (len(names), study.draws)
        variables: dict[str, Array] = {
            key: (("name", "draw"), np.reshape([column(name) for name in names], shape), "")
            for key, column in columns.items()
        }
        variables["truth"] = ("name", list(map(study.true_value, names)), "")
        draws = ("draw", np.arange(1, study.draws + 1), "")
        return labelled(variables, {"name": ("name", names, ""), "draw": draws})


class StudiesView(View[Studies]):
    index = ("cell", "name")

    def title(self) -> str:
        return f"Monte Carlo studies of {len(self.result)} cells"

    def _rows(self, keys: Iterable[str]) -> list[list[Any]]:
        return [
            [cell if isinstance(cell, Real) else str(cell), *(row[key] for key in keys)]
            for cell, study in self.result.items()
            for row in study.table()
        ]

    def table(self) -> Table:
        return Table(["Cell", *_READ.values()], self._rows(_READ), "Summary", _CAPTION)

    def python(self) -> str:
        trials = to_fill_in("trials", "your function of a random generator for each cell")
        truth = to_fill_in("truth", "the true values by name, or a function from a cell to them")
        arguments = ("nmrdash.montecarlo.sweep", "trials, truth=truth")
        return call_script(f"{trials}\n{truth}", *arguments, **self.result.settings)

    def figures(self, parameter: str | None = None) -> Figures:
        groups = _by_parameter(name for study in self.result.values() for name in study.names)
        shown = some(parameter, groups)
        return {"error": partial(self._errors, shown[0], groups[shown[0]])} if shown else {}

    def _errors(self, parameter: str, names: dict[str, str]) -> Figure:
        found = {m: [study.summary(n) for study in self.result.values()] for m, n in names.items()}
        caption = "The root mean square error in each cell, ± one Monte Carlo standard error."
        ticks = list(map(str, self.result))
        look = Look(f"Error of {parameter}", caption, "Cell", f"RMSE of {parameter}", x_ticks=ticks)
        values, errors = (
            {method: [getattr(each, key) for each in row] for method, row in found.items()}
            for key in ("rmse", "rmse_stderr")
        )
        return side_by_side(look, values, errors, color=plots.method_color)

    def frames(self) -> Frames:
        return {"summary": lambda: Table(["cell", *_FIELDS], self._rows(_FIELDS))}
