"""The files that a batch writes, gathered from pieces that are small enough to keep."""

from collections.abc import Callable, Collection, Mapping, Sequence
from typing import Any, NamedTuple

from nmrdash.io.report import report_html
from nmrdash.io.tables import to_csv
from nmrdash.results import tables
from nmrdash.results.figures import overview_figures
from nmrdash.results.fits import Fits, json_document

FILE_NAMES = {
    "csv": "parameters.csv",
    "amplitudes": "amplitudes.csv",
    "details": "results.json",
    "report": "report.html",
    "python": "reproduce.py",
}
"""What each output is called in a folder of results."""


class Gaps(NamedTuple):
    """The files of a batch that have no result: those that failed, and those never finished."""

    errors: Mapping[str, str]
    unfinished: Sequence[str] = ()
    planned: int = 0

    @property
    def partial(self) -> str:
        """What every output says after an interruption; otherwise empty."""
        done = self.planned - len(self.unfinished)
        text = f"Partial: the run was stopped after {done} of {self.planned} files."
        return text if self.unfinished else ""

    def marked(self, csv: str) -> str:
        """A table with, after an interruption, a last line that says so."""
        return f"{csv}# {self.partial}\r\n" if self.unfinished else csv


class Digest(NamedTuple):
    """What the wanted outputs need of one file's fits. It holds none of the samples."""

    records: list[dict[str, Any]]
    pieces: Mapping[str, Any]


def digest(fits: Fits, outputs: Collection[str], *, alone: bool) -> Digest:
    """`outputs` are keys of `OUTPUTS`. The report of a file that is `alone` is made whole."""
    makers: dict[str, Callable[[], Any]] = {
        "amplitudes": fits.amplitude_rows,
        "details": lambda: fits.records(full=True),
        "python": fits.python,
        "report": fits.report if alone else fits.section,
    }
    return Digest(fits.records(), {key: make() for key, make in makers.items() if key in outputs})


def _records(digests: Sequence[Digest]) -> list[dict[str, Any]]:
    return [record for each in digests for record in each.records]


def _joined(digests: Sequence[Digest], key: str) -> list[Any]:
    return [item for each in digests for item in each.pieces[key]]


def _report(digests: Sequence[Digest], errors: Mapping[str, str], partial: str = "") -> str:
    pieces = [each.pieces["report"] for each in digests]
    if isinstance(pieces[0], str):
        return pieces[0]
    records = _records(digests)
    of = f" of {len(digests) + len(errors)}" if errors and not partial else ""
    failed = [f"{file} failed: {why}" for file, why in errors.items()]
    return report_html(
        f"Fits of {len(digests)}{of} files{' (partial)' if partial else ''}",
        tables.overview_table(records, 6),
        *overview_figures(records, 4),
        *pieces,
        summary="All files side by side, and then each with its plots, warnings and settings.",
        warnings=[partial, *failed] if partial else failed,
    )


OUTPUTS: Mapping[str, Callable[[Sequence[Digest], Mapping[str, str]], str]] = {
    "csv": lambda digests, errors: tables.parameter_table(_records(digests), errors).csv(),
    "amplitudes": lambda digests, _: to_csv(
        tables.AMPLITUDE_COLUMNS, _joined(digests, "amplitudes")
    ),
    "details": lambda digests, errors: json_document(_joined(digests, "details"), errors),
    "python": lambda digests, _: "\n\n".join(each.pieces["python"] for each in digests),
    "report": _report,
}
"""Each output's text, from the files that were fitted and the messages of those that failed."""


def output_text(key: str, digests: Sequence[Digest], gaps: Gaps) -> str:
    """One of the `OUTPUTS`, which says so if the batch was interrupted."""
    if not gaps.unfinished:
        return OUTPUTS[key](digests, gaps.errors)
    if key == "csv":
        unfinished = dict.fromkeys(gaps.unfinished, gaps.partial)
        return tables.parameter_table(_records(digests), gaps.errors, unfinished).csv()
    if key == "details":
        return json_document(_joined(digests, "details"), gaps.errors, gaps.unfinished)
    if key == "report":
        return _report(digests, gaps.errors, gaps.partial)
    text = OUTPUTS[key](digests, gaps.errors)
    return f"# {gaps.partial}\n{text}" if key == "python" else gaps.marked(text)
