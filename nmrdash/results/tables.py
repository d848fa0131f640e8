"""A fit's numbers as tables: long ones for spreadsheets, and wide ones for reading."""

import re
from collections.abc import Iterable, Mapping, Sequence
from itertools import takewhile
from pathlib import PurePath
from typing import Any

from nmrdash.estimation.series.estimates import Estimate
from nmrdash.estimation.series.result import FitResult
from nmrdash.io.tables import Table, plus_minus
from nmrdash.models.labels import with_shift
from nmrdash.reliability import MEANINGS

Record = Mapping[str, Any]
"""One file's fit by one method, as a line of `nmrdash fit --json`."""

_PARAMETER_COLUMNS = (
    *("file", "method", "parameter", "value", "stderr", "unit"),
    *("status", "kind", "converged", "warnings", "reliability", "warning_codes", "label"),
)
_MOST_SENSITIVE = 3
AMPLITUDE_COLUMNS = (
    *("file", "method", "frame", "time_s", "b_value_s_m2", "species"),
    *("measured", "stderr", "estimate", "curve"),
)


def parameter_table(
    records: Iterable[Record],
    errors: Mapping[str, str] | None = None,
    unfinished: Mapping[str, str] | None = None,
) -> Table:
    """A row for each parameter, and one for each file that has no result, with the reason."""
    rows: list[Sequence[Any]] = [
        (
            *(record["file"], record["method"], name),
            *(estimate[key] for key in ("value", "stderr", "unit", "status", "kind")),
            *(record["converged"], " ".join(record["warnings"])),
            *(record["reliability"], " ".join(record["warning_codes"]), table_label(estimate)),
        )
        for record in records
        for name, estimate in record["parameters"].items()
    ]
    rows += [
        (file, *[None] * 5, status, None, False, why, None, None, None)
        for status, reasons in (("failed", errors), ("unfinished", unfinished))
        for file, why in (reasons or {}).items()
    ]
    return Table(_PARAMETER_COLUMNS, rows)


def amplitude_rows(file: str, method: str, result: FitResult) -> list[Sequence[Any]]:
    """A row of `AMPLITUDE_COLUMNS` for each frame and species."""
    data = result.dataset
    arrays = (result.measured, result.measured_stderr, result.amplitudes, result.curves)
    return [
        (
            *(file, method, frame + 1),
            *(None if axis is None else axis[frame] for axis in (data.times_s, data.b_values_s_m2)),
            *(species, *(array[frame, column] for array in arrays)),
        )
        for frame in range(data.frames)
        for column, species in enumerate(result.species)
    ]


def estimate_text(estimate: Mapping[str, Any] | None) -> str:
    """`0.0512 ± 0.0013`, with whatever qualifies it."""
    if estimate is None:
        return ""
    if estimate["value"] is None:
        return estimate["status"]
    status = "" if estimate["status"] == "free" else f" ({estimate['status']})"
    return plus_minus(estimate["value"], estimate["stderr"]) + status


def table_label(estimate: Mapping[str, Any]) -> str:
    """A parameter of a record in words, with its shift wherever there is one."""
    return with_shift(estimate["label"], estimate["ppm"])


def short_label(estimate: Mapping[str, Any]) -> str:
    """The same without the shift, for a heading."""
    return re.sub(r" \([-\d.]+ ppm\)$", "", estimate["label"])


def t1_of(estimate: Mapping[str, Any] | None) -> Estimate | None:
    """1/R1, if this parameter of a record is an R1 that was fitted and differs from zero."""
    if not (estimate and re.match("(Effective )?R1 of ", estimate["label"]) and estimate["stderr"]):
        return None
    return Estimate(*(estimate[field] for field in Estimate._fields)).reciprocal()


def comparison_table(records: Sequence[Record], *, of_lines: bool = False) -> Table:
    """One file's parameters, of the temporal model or of the lines, with a column per method.

    A row starts with the parameter's key. Under a fitted `r1_x` stands its T1, as `1/r1_x`.
    """
    firsts: dict[str, Mapping[str, Any]] = {}
    for record in records:
        for name, estimate in record["parameters"].items():
            if (estimate["kind"] == "line") == of_lines:
                firsts.setdefault(name, estimate)
    records = [record for record in records if firsts.keys() & record["parameters"].keys()]
    rows = [] if of_lines else [["Verdict", "", "", *(each["reliability"] for each in records)]]
    for name, first in firsts.items():
        label, estimates = table_label(first), [each["parameters"].get(name) for each in records]
        rows.append([name, label, first["unit"], *map(estimate_text, estimates)])
        if any(times := list(map(t1_of, estimates))):
            texts = (estimate_text(t1._asdict()) if t1 else "–" for t1 in times)
            rows.append([f"1/{name}", label.replace("R1", "T1", 1), "s", *texts])
    return Table(
        ["Parameter", "Meaning", "Unit", *(record["method"] for record in records)],
        rows,
        "Line shapes" if of_lines else "Estimates",
        "A line's full width is r2/π if it is Lorentzian; frequencies count from the centre."
        if of_lines
        else "Values ± one standard error. A 95% interval is about twice that to either side. "
        + " ".join(f"{r}: {MEANINGS[r]}" for r in dict.fromkeys(x["reliability"] for x in records)),
    )


def verdict_table(records: Sequence[Record]) -> Table:
    """The separate judgements of one file's fits."""

    def column(record: Record) -> list[Any]:
        verdicts, scatter = record["verdicts"], record["scatter"]
        tests = ("converged", "follows_model", "residuals_white")
        return [
            *("yes" if verdicts[name] else "no" for name in tests),
            *(", ".join(verdicts[name]) or "none" for name in ("at_bound", "not_identifiable")),
            record["noise_sd"],
            f"{scatter:.1%}" if scatter else None,
            f"{record['seconds']:.2g}",
        ]

    names = (
        *("Converged", "Amplitudes follow the model", "Residuals are white", "At a bound"),
        *("Not identifiable", "Noise SD of one component (a.u.)", "Relative scatter", "Time (s)"),
    )
    rows = list(zip(names, *map(column, records), strict=True))
    return Table(["Check", *(record["method"] for record in records)], rows, "Checks")


def sensitivity_table(record: Record) -> Table:
    """What one fit took as known, and what a tenth more of each would do to its estimates."""
    names = list(leading_parameters([record], _MOST_SENSITIVE))
    values = {each: record["parameters"][each]["value"] for each in names}
    rows = []
    for name, known in record["sensitivities"].items():
        step = known["value"] / 10 or 1.0
        changes = [
            f"{step * known['slopes'][each] / value:+z.1%}"
            if value and each in known["slopes"]
            else ""
            for each, value in values.items()
        ]
        preferred = "cannot tell"
        if known["preferred_stderr"] is not None and known["preferred_stderr"] < 10 * abs(step):
            preferred = plus_minus(known["preferred"], known["preferred_stderr"])
        preferred += " (contradicted)" if known["contradicted"] else ""
        rows.append(
            [with_unit(name, known["unit"]), known["value"], preferred, f"{step:+.3g}", *changes]
        )
    return Table(
        [
            "Taken as known",
            "Value",
            "The data prefer",
            "A change of",
            *(f"moves {short_label(record['parameters'][n])} ({n}) by" for n in names),
        ],
        rows,
        "Assumptions",
        "The errors leave out those of these values. A prior puts them in.",
    )


def leading_parameters(records: Sequence[Record], most: int) -> dict[str, str]:
    """The names and units of the first estimated parameters that do not scale with the signal.

    Of a basis, the sums come first. Constant amplitudes are led by their ratios.
    """
    found = {
        name: estimate
        for record in records
        for name, estimate in record["parameters"].items()
        if estimate["status"] != "fixed" and "a.u." not in estimate["unit"]
    }
    own = [name for name, estimate in found.items() if estimate["kind"] == "temporal"]
    derived = [name for name, estimate in found.items() if estimate["kind"] == "derived"]
    ratios = [name for name in derived if name.startswith("ratio_")]
    sums = [name for name in derived if "+" in name and name not in ratios]
    return {
        name: found[name]["unit"]
        for name in ([*sums, *own] if ratios and own else own or ratios)[:most]
    }


def with_unit(name: str, unit: str) -> str:
    return f"{name} ({unit})" if unit else name


def short_names(records: Sequence[Record]) -> dict[str, str]:
    """Each file's path without the folders that all of them share."""
    parts = {record["file"]: PurePath(record["file"]).parts for record in records}
    levels = zip(*(each[:-1] for each in parts.values()), strict=False)
    shared = len(list(takewhile(lambda names: len(set(names)) == 1, levels)))
    return {file: str(PurePath(*each[shared:])) for file, each in parts.items()}


def overview_table(records: Sequence[Record], most: int) -> Table:
    """A row for each file and method, with the leading parameters."""
    units, files = leading_parameters(records, most), short_names(records)
    numbers = {file: number for number, file in enumerate(files, start=1)}
    rows = [
        [
            *(numbers[record["file"]], files[record["file"]], record["method"]),
            *(estimate_text(record["parameters"].get(name)) for name in units),
            record["reliability"],
            ", ".join(dict.fromkeys(record["warning_codes"])),
        ]
        for record in records
    ]
    labels = {name: short_label(e) for r in records for name, e in r["parameters"].items()}
    columns = [
        "#",
        "File",
        "Method",
        *(with_unit(f"{labels[name]}, {name}", unit) for name, unit in units.items()),
        "Verdict",
        "Warnings",
    ]
    return Table(columns, rows, "All files", "Values ± one standard error.")


def remarks(records: Sequence[Record], key: str) -> list[str]:
    """One file's `"warnings"` or `"notes"`, each once; those of only some methods name them."""
    methods: dict[str, list[str]] = {}
    for record in records:
        for text in dict.fromkeys(record[key]):
            methods.setdefault(text, []).append(record["method"])
    return [
        text if len(names) == len(records) else f"{', '.join(names)}: {text}"
        for text, names in methods.items()
    ]
