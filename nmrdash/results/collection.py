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


def _report(digests: Sequence[Digest], errors: Mapping[str, str]) -> str:
    pieces = [each.pieces["report"] for each in digests]
    if isinstance(pieces[0], str):
        return pieces[0]
    records = _records(digests)
    return report_html(
        f"Fits of {len(digests)} of {len(digests) + len(errors)} files"
        if errors
        else f"Fits of {len(digests)} files",
        tables.overview_table(records, 6),
        *overview_figures(records, 4),
        *pieces,
        summary="All files side by side, and then each with its plots, warnings and settings.",
        warnings=[f"{file} failed: {why}" for file, why in errors.items()],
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
