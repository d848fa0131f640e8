"""One quantified mixture, or a batch of them, as CSV, JSON, a report and a script."""

import json
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from nmrdash.estimation.mixture import MixtureResult
from nmrdash.io.report import Section, report_html, section_html
from nmrdash.io.species import species_text
from nmrdash.io.tables import Table, encodable
from nmrdash.models.mixture import Mixture
from nmrdash.plots import Figure
from nmrdash.results.mixture import figures
from nmrdash.results.source import loading_code

Record = Mapping[str, Any]

_MOST_DRAWN = 12  # groups, and species
_DEFAULTS = {"interval": "integrated", "widths": "auto", "seed": 0}
_SETTINGS = {
    "tolerance_ppm": "Tolerance (ppm)",
    "interval": "Interval",
    "widths": "Line widths",
    "prior": "Prior on amplitudes",
    "standard": "Internal standard",
    "frame": "Frame",
    "seed": "Sampler's seed",
}


@dataclass(frozen=True, eq=False)
class Quantification:
    """A result with where it came from.

    Attributes:
        file: The name under which it appears in tables.
        source: Python that leaves the data set in the variable `data`. By default, what the data
            set remembers of its loading.
        truth: The mixture that was simulated, if it was.
    """

    result: MixtureResult
    file: str = ""
    source: str = ""
    truth: Mixture | None = None

    def record(self) -> dict[str, Any]:
        frame = self.result.settings["frame"]
        return {"file": self.file or self.result.name, "frame": frame, **self.result.to_dict()}

    def json(self) -> str:
        return json.dumps(self.record(), indent=1, allow_nan=False)

    def csv(self) -> str:
        return fractions_table([self.record()]).csv()

    def headline(self) -> str:
        """The answer in one line, with how many warnings go with it."""
        result, parts = self.result, []
        for name, fraction in list(result.fractions.items())[:_MOST_DRAWN]:
            evidence, text = result.evidence[name], fraction.scaled(100).text("%")
            if evidence.verdict == "not detected" and evidence.upper_limit < 1:
                text = f"not detected, below {100 * evidence.upper_limit:.2g}%"
            parts.append(
                f"{name} {text}" + (" if it is there" if evidence.verdict == "probable" else "")
            )
        count = len(result.warnings)
        caution = f" See the warning{'s' if count > 1 else ''} below." if count else ""
        return (
            f"Mole fractions with 95% intervals: {'; '.join(parts)}. {result.verdict_text}{caution}"
        )

    def summary(self) -> Table:
        caption = (
            f"Fractions are among the listed species, and sum to 1. {self.result.verdict_text}"
        )
        return Table(*self.result.summary(), "Composition", caption)

    def groups(self) -> Table:
        columns = ["Species", "Table (ppm)", "Found (ppm)", "SD (ppm)", "Width (Hz)", "SNR", "Gain"]
        rows = [
            [g.species, f"{g.table_ppm:g}", f"{g.ppm:.4f}".replace("nan", "–"), *g[3:]]
            for g in self.result.groups
        ]
        caption = "The SNR is matched-filter. A gain of 1 agrees with the species' other groups."
        return Table(columns, rows, "Groups", caption)

    def figures(self) -> list[Figure]:
        result, truth = self.result, self.truth
        groups = range(min(len(result.groups), _MOST_DRAWN))
        return [
            figures.composition_figure(result, truth),
            figures.spectrum_figure(result),
            *(
                figures.posterior_figure(result, s, truth)
                for s in result.table.species[:_MOST_DRAWN]
            ),
            *(figures.spectrum_figure(result, group, truth) for group in groups),
        ]

    def python(self) -> str:
        """A script that gives the same numbers."""
        settings = dict(self.result.settings)
        prior = settings.pop("prior")
        given = [
            f"{name}={value!r}" for name, value in settings.items() if value != _DEFAULTS.get(name)
        ]
        imports = "from nmrdash.io.species import parse_species\n"
        if prior:
            imports += "from nmrdash.estimation.mixture import GaussianPrior\n"
            given.append(f"prior=GaussianPrior({prior['mean']!r}, {prior['sd']!r})")
        source = self.source or loading_code(self.result.name, self.result.origin)
        rows = "".join(f"    {row!r}\n" for row in species_text(self.result.table).splitlines(True))
        return (
            f"import nmrdash\n{imports}\ntable = parse_species(\n{rows})\n{source}\n"
            f"result = nmrdash.quantify({', '.join(['data', 'table', *given])})\nprint(result)\n"
        )

    def report(self) -> str:
        """One self-contained HTML file."""
        return report_html(f"Mixture: {label(self.record())}", *self._parts(), **self._words())

    def section(self) -> Section:
        """The same, as one folded part of the report of a batch."""
        return section_html(label(self.record()), *self._parts(), **self._words())

    def _parts(self) -> list[Any]:
        return [self.summary(), *self.figures(), self.groups()]

    def _words(self) -> dict[str, Any]:
        return {
            "summary": "Mole fractions from a Bayesian fit of the listed groups to one FID.",
            "warnings": self.result.warnings,
            "notes": self.result.notes,
            "settings": {_SETTINGS[name]: value for name, value in self.result.settings.items()},
            "code": self.python(),
        }


def label(record: Record) -> str:
    frame = f", frame {record['frame']}" if record["frame"] else ""
    return encodable(record["file"]) + frame


def fractions_table(records: Sequence[Record]) -> Table:
    """A row for each file and species, at full precision."""
    kinds = {"fraction": "fractions", "fourier": "fourier", "concentration": "concentrations"}
    kinds = {name: key for name, key in kinds.items() if any(record[key] for record in records)}
    evidence = ("verdict", "log10_bayes_factor", "upper_limit")
    columns = [f"{name}{end}" for name in kinds for end in ("", "_low", "_high")]
    rows = [
        [
            record["file"],
            record["frame"],
            species,
            *(value for key in kinds.values() for value in record[key][species].values()),
            *(record["evidence"][species][name] for name in evidence),
            " ".join(record["warnings"]),
            record["reliability"],
        ]
        for record in records
        for species in record["fractions"]
    ]
    return Table(["file", "frame", "species", *columns, *evidence, "warnings", "reliability"], rows)


def batch_report(
    records: Sequence[Record],
    sections: Sequence[Section],
    errors: Mapping[str, str],
    partial: str = "",
) -> str:
    """An overview, and each file folded beneath it. `errors` are by file."""
    rows = [
        [
            label(record),
            species,
            *fraction.values(),
            record["evidence"][species]["verdict"],
            record["reliability"],
        ]
        for record in records
        for species, fraction in record["fractions"].items()
    ]
    columns = [
        "File",
        "Species",
        "Mole fraction",
        "Low (95%)",
        "High (95%)",
        "Is it there?",
        "Verdict",
    ]
    warnings = [partial] if partial else []
    warnings += [f"{file} failed. {error}" for file, error in errors.items()]
    warnings += [f"{label(record)}: {text}" for record in records for text in record["warnings"]]
    return report_html("Mixtures", Table(columns, rows, "Overview"), *sections, warnings=warnings)
