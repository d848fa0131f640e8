"""One data set's fits, and every form in which they leave the program."""

from __future__ import annotations

import json
import os
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from html import escape
from pathlib import Path
from typing import Any

import numpy as np

from nmrdash.dataset import Dataset
from nmrdash.errors import InputError
from nmrdash.estimation.series.comparison import FitComparison
from nmrdash.estimation.series.result import FitResult
from nmrdash.io.atomic import write_atomic
from nmrdash.io.report import Section, report_html, section_html, table_html, versions
from nmrdash.io.saved import SUFFIX, SavedAnalysis
from nmrdash.io.tables import to_csv
from nmrdash.models.analysis import Analysis
from nmrdash.plots.figure import Figure
from nmrdash.reliability import Finding, Judged
from nmrdash.results import tables
from nmrdash.results.figures import fit_figures
from nmrdash.results.script import script
from nmrdash.results.source import Source
from nmrdash.serialise import to_plain

JSON_VERSION = 1


@dataclass(frozen=True, eq=False, repr=False)
class Fits(Judged):
    """The results of `nmrdash.compare`, by method, with the data that it was given.

    Attributes:
        source: Where the data came from: a `Source`, or Python text that defines `data`.
            By default they are taken to be an unchanged file of the dataset's name.
    """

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
                "notes": list(dict.fromkeys([*self.dataset.notes, *result.notes])),
                "settings": self.analysis.to_dict(),
                **(_arrays(result) if full else {}),
            }
            for result in self.results.values()
        ]

    def csv(self) -> str:
        """A row for each method and parameter."""
        return tables.parameter_table(self.records()).csv()

    def amplitude_rows(self) -> list[Any]:
        return [row for r in self.results.values() for row in tables.amplitude_rows(self.file, r)]

    def amplitudes_csv(self) -> str:
        """A row for each method, frame and species."""
        return to_csv(tables.AMPLITUDE_COLUMNS, self.amplitude_rows())

    def json(self) -> str:
        """Everything in one document: estimates, covariances, amplitudes, settings, versions."""
        return json_document(self.records(full=True))

    def python(self) -> str:
        """A program that repeats the fits."""
        source = self.source or Source(self.dataset.name)
        loading = source if isinstance(source, str) else source.python(self.dataset)
        return script(loading, self.analysis, self.results)

    def figures(self, method: str | None = None) -> list[Figure]:
        """The plots of one method, by default the first. A notebook shows each as it is."""
        return fit_figures(self._first if method is None else self.results[method])

    def report(self) -> str:
        """One self-contained HTML page."""
        return self._document(report_html, f"Fit of {self.dataset.name}")

    def section(self) -> Section:
        """The same as a part of a larger report."""
        return self._document(section_html, self.file)

    def _document(self, write: Callable[..., Any], title: str) -> Any:
        records = self.records()
        return write(
            title,
            tables.comparison_table(records),
            *self.figures(),
            tables.verdict_table(records),
            *([tables.sensitivity_table(records[0])] if records[0]["sensitivities"] else []),
            tables.comparison_table(records, of_lines=True),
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

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write atomically what the name ends in: .csv, .json, .html, .py or .nmrdash."""
        forms = {".csv": self.csv, ".json": self.json, ".html": self.report, ".py": self.python}
        content = (forms | {SUFFIX: self.saved}).get(Path(path).suffix.lower())
        if content is None:
            raise InputError(
                f"Cannot tell the format of {Path(path).name}. End the name in "
                f"{', '.join(forms)} or {SUFFIX}."
            )
        write_atomic(path, content())

    def __repr__(self) -> str:
        return "\n\n".join(map(repr, self.results.values()))

    def _repr_html_(self) -> str:
        records = self.records()
        said = [f"<b>Warning:</b> {escape(text)}" for text in tables.remarks(records, "warnings")]
        said += map(escape, tables.remarks(records, "notes"))
        items = "".join(f"<li>{text}</li>" for text in said)
        return f"{table_html(tables.comparison_table(records))}<ul>{items}</ul>"


def json_document(records: list[dict[str, Any]], errors: Mapping[str, str] | None = None) -> str:
    """Fits, and the messages of files that failed, under the version of the format."""
    document = {
        "format": "nmrdash-results",
        "format_version": JSON_VERSION,
        "versions": versions(),
        "fits": records,
        "errors": errors or {},
    }
    return json.dumps(to_plain(document), indent=1, allow_nan=False) + "\n"


def _arrays(result: FitResult) -> dict[str, Any]:
    names = ("covariance_names", "covariance", "species", "measured", "measured_stderr")
    arrays = {name: getattr(result, name) for name in (*names, "amplitudes", "curves")}
    return to_plain({result.model.axis_field: result.model.schedule.axis, **arrays})


def _span(values: Any) -> str | None:
    if values is None:
        return None
    return " to ".join(dict.fromkeys(f"{end:.6g}" for end in (np.min(values), np.max(values))))
