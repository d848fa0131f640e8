"""One data set's fits, and every form in which they leave the program."""

from __future__ import annotations

import os
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from nmrdash.dataset import Dataset
from nmrdash.errors import InputError
from nmrdash.estimation.series.comparison import FitComparison
from nmrdash.estimation.series.result import FitResult
from nmrdash.io.guard import Guard
from nmrdash.io.provenance import Kind
from nmrdash.io.report import Section, section_html, versions
from nmrdash.io.saved import SUFFIX, SavedAnalysis
from nmrdash.io.tables import to_csv
from nmrdash.models.analysis import Analysis
from nmrdash.plots.figure import Figure
from nmrdash.reliability import Finding
from nmrdash.results import tables
from nmrdash.results.figures import fit_figures
from nmrdash.results.models import models_table
from nmrdash.results.script import fit_code, results_script, script
from nmrdash.results.source import Source, loading_code
from nmrdash.serialise import to_json, to_plain
from nmrdash.verbs import Result

JSON_VERSION = 1


@dataclass(frozen=True, eq=False, repr=False)
class Fits(Result):
    """The results of `nmrdash.compare`, by method, with the data that it was given.

    Attributes:
        source: Where the data came from: a `Source`, or Python text that defines `data`.
            By default, what the dataset remembers of its loading.
    """

    _view_name = "series.FitsView"

    dataset: Dataset
    results: Mapping[str, FitResult]
    source: Source | str | None = None

    def __getitem__(self, method: str) -> FitResult:
        return self.results[method]

    def __iter__(self) -> Iterator[str]:
        return iter(self.results)

    @property
    def analysis(self) -> Analysis:
        return self._first.analysis

    @property
    def settings(self) -> dict[str, Any]:
        return self._first.settings

    @property
    def warnings(self) -> tuple[Finding, ...]:
        return FitComparison(self.results).warnings

    def to_dict(self) -> dict[str, Any]:
        """Each method's summary, as JSON can hold it."""
        return FitComparison(self.results).to_dict()

    @property
    def file(self) -> str:
        return os.fspath(self.source.path) if isinstance(self.source, Source) else self.dataset.name

    @property
    def _first(self) -> FitResult:
        return next(iter(self.results.values()))

    def records(self, *, full: bool = False) -> list[dict[str, Any]]:
        """For each method, a line of `nmrdash fit --json`. `full` adds the arrays."""
        return [
            {
                "file": self.file,
                **result.to_dict(),
                "method": method,
                "notes": [
                    n
                    for n in dict.fromkeys(
                        [*self.dataset.notes, *result.notes, *result.interval_notes]
                    )
                    if n not in result.warnings
                ],
                "settings": result.settings,
                **(_arrays(result) if full else {}),
            }
            for method, result in self.results.items()
        ]

    def csv(self) -> str:
        """A row for each method and parameter."""
        return tables.parameter_table(self.records()).csv()

    def amplitude_rows(self) -> list[Any]:
        return [
            row for pair in self.results.items() for row in tables.amplitude_rows(self.file, *pair)
        ]

    def amplitudes_csv(self) -> str:
        """A row for each method, frame and species."""
        return to_csv(tables.AMPLITUDE_COLUMNS, self.amplitude_rows())

    def json(self) -> str:
        """Everything in one document: estimates, covariances, amplitudes, settings, versions."""
        return json_document(self.records(full=True))

    def python(self) -> str:
        """A program that repeats the fits."""
        data, first = self.dataset, self._first
        source = self.source or loading_code(data.name, data.origin)
        loading = source if isinstance(source, str) else source.python(data)
        if all(
            each.method == key and each.analysis == first.analysis and each.given is first.given
            for key, each in self.results.items()
        ):
            return script(loading, self.analysis, self.results)
        # The user has put fits of their own among those of `compare`.
        parts = ["results = {}"]
        for key, each in self.results.items():
            is_other = each.given is not first.given
            own = loading_code(each.given.name, each.given.origin) if is_other else loading
            parts.append(fit_code(own, each.analysis, each.method, f"results[{key!r}]"))
        return results_script(parts)

    def figures(self, method: str | None = None) -> list[Figure]:
        """The plots of one method, by default the first. A notebook shows each as it is."""
        return fit_figures(self._first if method is None else self.results[method])

    def section(self) -> Section:
        """The report as a part of a larger report."""
        return self.document(section_html, self.file)

    def document(self, write: Callable[..., Any], title: str) -> Any:
        """The content of the report, as `report_html` or `section_html` writes it."""
        records = self.records()
        return write(
            title,
            tables.comparison_table(records),
            *self.figures(),
            tables.verdict_table(records),
            *([tables.sensitivity_table(records[0])] if records[0]["sensitivities"] else []),
            tables.comparison_table(records, of_lines=True),
            *([models_table(chosen)] if (chosen := self._first.model_comparison) else []),
            summary=f"The {self.analysis.model} model, estimated by {', '.join(self.results)}.",
            warnings=tables.remarks(records, "warnings"),
            notes=tables.remarks(records, "notes"),
            settings=self._settings(),
            code=self.python(),
        )

    def _settings(self) -> dict[str, Any]:
        """The data's description and the analysis, in words for a reader."""
        data, analysis, model = self._first.dataset, self.analysis, self._first.model
        peaks = [
            f"{peak.name} at "
            + (f"{peak.hz:g} Hz" if peak.ppm is None else f"{peak.ppm:g} ppm")
            + "".join(f", J {j:g} Hz" for j in peak.j_hz)
            for peak in analysis.peaks
        ]
        return {
            "Data": f"{data.name} ({data.format}): {data.frames} × {data.points}, {data.domain}",
            "Nucleus": data.nucleus,
            "Frequency (MHz)": data.frequency_mhz,
            "Sweep width (Hz)": data.sweep_width_hz,
            "Centre (ppm)": data.centre_ppm,
            model.axis_label: _span(model.schedule.axis),
            "Flip angle (degrees)": _span(data.flip_deg),
            "Model": analysis.model,
            "Model options": model.options,
            "Preset": analysis.preset,
            "Peaks": "; ".join(peaks),
            "Basis": analysis.basis and repr(analysis.basis.selected(analysis.metabolites)),
            "Groups": ", ".join(analysis.groups),
            "Line shape": analysis.line_shape,
            "Phasing": analysis.phasing,
            "Fixed": analysis.fix,
            "Bounds": {name: _span(pair) for name, pair in analysis.bounds.items()},
            "Priors": {name: f"{mean:g} ± {sd:g}" for name, (mean, sd) in analysis.priors.items()},
            "Lags (s)": analysis.lags_s,
            "Ties": analysis.tie,
            "Starts": analysis.start,
            "Regions (ppm)": [_span(region) for region in analysis.regions_ppm],
            "Baseline": analysis.baseline,
            "Drift correction": analysis.drift,
            "Moving lines": analysis.moving,
            "Outliers weighed down": analysis.outliers,
            "Scatter": analysis.scatter,
            "Rank": analysis.rank,
        }

    def saved(self) -> bytes:
        """The content of a `.nmrdash` file: the data, the settings and these results."""
        results = {method: result.to_dict() for method, result in self.results.items()}
        return SavedAnalysis(self.dataset, self.analysis, results).to_bytes()

    def save(self, path: str | os.PathLike[str], *, force: bool = False) -> None:
        """Write atomically what the name ends in: .csv, .json, .html, .py or .nmrdash.

        Without `force`, it replaces only an earlier result that has not been edited.
        """
        forms: dict[str, Callable[[], str | bytes]] = {
            ".csv": self.csv,
            ".json": self.json,
            ".html": self.report,
            ".py": self.python,
        }
        content = (forms | {SUFFIX: self.saved}).get(Path(path).suffix.lower())
        if content is None:
            raise InputError(
                f"Cannot tell the format of {Path(path).name}. End the name in "
                f"{', '.join(forms)} or {SUFFIX}."
            )
        kind: Kind = "analysis" if content == self.saved else "text"
        Guard.of_data(self.dataset, force).write(path, content(), kind)

    def __repr__(self) -> str:
        return "\n\n".join(map(repr, self.results.values()))


def json_document(
    records: list[dict[str, Any]],
    errors: Mapping[str, str] | None = None,
    unfinished: Sequence[str] = (),
) -> str:
    """Fits, the messages of files that failed and the files that an interruption left undone."""
    document = {
        "format": "nmrdash-results",
        "format_version": JSON_VERSION,
        "versions": versions(),
        "partial": bool(unfinished),
        "unfinished": list(unfinished),
        "fits": records,
        "errors": errors or {},
    }
    return to_json(document, 1) + "\n"


def _arrays(result: FitResult) -> dict[str, Any]:
    names = ("covariance_names", "covariance", "species", "measured", "measured_stderr")
    arrays = {name: getattr(result, name) for name in (*names, "amplitudes", "curves")}
    return to_plain({result.model.axis_field: result.model.schedule.axis, **arrays})


def _span(values: Any) -> str | None:
    if values is None:
        return None
    return " to ".join(dict.fromkeys(f"{end:.6g}" for end in (np.min(values), np.max(values))))
