"""The tables and figures of a study, and the way on to planning the next one."""

import math
from urllib.parse import urlencode

import numpy as np

from nmrdash import plots
from nmrdash.estimation.random_effects import Effect
from nmrdash.io.tables import Table, plus_minus
from nmrdash.results.group.study import GroupStudy
from nmrdash.studies.design import subjects_needed

_SAMPLE_SIZE_TAB, _USUAL_EFFECT = 3, 0.2
_MOST_ROWS_DRAWN = 60


def _rows(study: GroupStudy, name: str) -> list[tuple[str, str, Effect]]:
    found = study[name]
    return [
        *(("mean", group, effect) for group, effect in found.groups.items()),
        *(
            (
                "paired difference" if c.paired else "difference",
                f"{c.group} − {c.reference}",
                c.effect,
            )
            for c in found.contrasts
        ),
        *(("slope", covariate, effect) for covariate, effect in found.slopes.items()),
    ]


def _number(value: float) -> str:
    return f"{value:.3g}" if math.isfinite(value) else "–"


def summary(study: GroupStudy, names: list[str] | None = None) -> Table:
    rows = [
        [
            f"{name} ({unit})" if (unit := study.parameters[name]["unit"]) else name,
            f"{kind} of {of}" if kind == "mean" else f"{kind}: {of}",
            plus_minus(effect.value, effect.stderr),
            f"{_number(effect.low)} to {_number(effect.high)}",
            "" if kind == "mean" else _number(effect.p_value),
            effect.subjects,
        ]
        for name in names or study.parameters
        for kind, of, effect in _rows(study, name)
    ]
    for name, pair in study.common_values.items():
        rows.append([name, "common to all", plus_minus(*pair), "", "", ""])
    caption = (
        "Intervals and tests rest on the number of subjects, and allow for no multiple testing."
    )
    return Table(
        ["Parameter", "What", "Estimate", "95% interval", "p", "Subjects"], rows, "Groups", caption
    )


def spread_table(study: GroupStudy) -> Table:
    rows = [
        [name, _number(study[name].between_subjects_sd), _number(study[name].within_subject_sd)]
        for name in study.parameters
    ]
    caption = "Standard deviations beyond the fits' own errors. Within needs repeated shots."
    return Table(["Parameter", "Between subjects", "Within a subject"], rows, "Spread", caption)


def effects_table(study: GroupStudy) -> Table:
    """Every mean, difference and slope at full precision."""
    rows = [
        [name, kind, of, *effect, study[name].between_subjects_sd, study[name].within_subject_sd]
        for name in study.parameters
        for kind, of, effect in _rows(study, name)
    ]
    spreads = ["between_subjects_sd", "within_subject_sd"]
    return Table(["parameter", "kind", "of", *Effect._fields, *spreads], rows)


def files_table(study: GroupStudy, names: list[str] | None = None) -> Table:
    """Each file's estimates at full precision, and why any was left out."""
    rows = []
    for name in names or study.parameters:
        left_out = study.left_out(name)
        for place, member in enumerate(study.members):
            record = study.records.get(place, {"parameters": {}})
            found = record["parameters"].get(name, {})
            numbers = found.get("value"), found.get("stderr"), record.get("reliability")
            rows.append(
                [study.file_name(place), *member[1:3], name, *numbers, left_out.get(place, "")]
            )
    columns = [
        "file",
        "subject",
        "group",
        "parameter",
        "value",
        "stderr",
        "reliability",
        "left_out",
    ]
    return Table(columns, rows, "Files")


def _colors(study: GroupStudy) -> dict[str, str]:
    groups = dict.fromkeys(member.group for member in study.members)
    return {group: plots.series_color(index) for index, group in enumerate(groups)}


def forest(study: GroupStudy, name: str) -> plots.Figure:
    """Files side by side within their groups, and each group's mean after them."""
    found, left_out, about = study[name], study.left_out(name), study.parameters[name]
    ticks: list[str] = []
    layers: list[plots.Layer] = []
    for group, color in _colors(study).items():
        places = [p for p, member in enumerate(study.members) if member.group == group]
        places.sort(key=lambda place: study.members[place].subject)
        pairs = [
            study.records.get(p, {"parameters": {}})["parameters"].get(name, {}) for p in places
        ]
        values, errors = np.array(
            [(each.get("value"), each.get("stderr")) for each in pairs], float
        ).T
        rows, is_out = len(ticks) + np.arange(len(places)), np.isin(places, list(left_out))
        ticks += [study.file_name(p) + " (left out)" * (p in left_out) for p in places]
        layers += _bars(rows[~is_out], values[~is_out], 1.96 * errors[~is_out], color, group)
        layers.append(plots.Points(values[is_out], rows[is_out], plots.DATA, marker="square"))
        if mean := found.groups.get(group):
            half = np.array([mean.high - mean.value])
            layers += _bars(
                np.array([len(ticks)]), np.array([mean.value]), half, color, "", mean=True
            )
            ticks.append(f"Mean of {group}")
    caption = (
        "Bars are 95% intervals. Files that differ by more than theirs show the spread of subjects."
    )
    axis = f"{about['label']} ({about['unit'] or 'no unit'})"
    named = ticks if len(ticks) <= _MOST_ROWS_DRAWN else None
    height = 90 + 16 * min(max(len(ticks), 10), _MOST_ROWS_DRAWN)
    look = plots.Look(
        "Forest plot", caption, axis, "", reverse_y=True, y_ticks=named, height=height
    )
    return plots.Figure(look, layers)


def _bars(
    rows: np.ndarray,
    values: np.ndarray,
    halves: np.ndarray,
    color: str,
    label: str,
    mean: bool = False,
) -> list[plots.Layer]:
    if not len(rows):
        return []
    ends = np.column_stack([values - halves, values + halves])
    return [
        plots.Line(ends, np.column_stack([rows, rows]), color, width=3 if mean else 1.5),
        plots.Points(
            values,
            rows,
            color,
            label,
            marker="diamond" if mean else "circle",
            size=13 if mean else 6,
        ),
    ]


def curves(study: GroupStudy, name: str) -> plots.Figure:
    """The species that a parameter belongs to, in every file, relative to its first species."""
    layers: list[plots.Layer] = []
    colors, left_out, labelled = _colors(study), study.left_out(name), set()
    title, axis = "Curves", ""
    for place, record in list(study.records.items())[:_MOST_ROWS_DRAWN]:
        species = record["species"]
        column = next((i for i, each in enumerate(species) if name.endswith(f"_{each}")), -1)
        measured, fitted = (np.array(record[key], float) for key in ("measured", "curves"))
        top, group = np.nanmax(np.abs(fitted[:, 0])) or 1.0, study.members[place].group
        color, label = (plots.DATA, "left out") if place in left_out else (colors[group], group)
        order, series = np.argsort(record["axis"]), study.file_name(place)
        x = np.array(record["axis"])[order]
        layers += [
            plots.Points(x, measured[order, column] / top, color, size=3, alpha=0.5, series=series),
            plots.Line(
                x,
                fitted[order, column] / top,
                color,
                label * (label not in labelled),
                width=1.2,
                series=series,
            ),
        ]
        labelled.add(label)
        title, axis = f"Curves of {species[column]}", record["axis_label"]
    caption = (
        "Each file's amplitudes and fit, over the top of its first species. Groups should part."
    )
    return plots.Figure(plots.Look(title, caption, axis, "Relative signal", height=250), layers)


def planning(study: GroupStudy, name: str) -> tuple[str, str] | None:
    """A sentence on the subjects that an effect needs, and the query of /design that plans it."""
    found = study[name]
    spread = math.hypot(*np.nan_to_num([found.between_subjects_sd, found.within_subject_sd]))
    size = abs(next(iter(found.groups.values())).value) if found.groups else 0.0
    if not (size > 0 and math.isfinite(found.between_subjects_sd)):
        return None
    seen = abs(found.contrasts[0].effect.value) / size if found.contrasts else 0.0
    effect = float(np.clip(seen if seen > 0 else _USUAL_EFFECT, 1e-3, 10))
    usable = study.records.keys() - study.left_out(name).keys()
    error = float(np.median([study.records[p]["parameters"][name]["stderr"] for p in usable]))
    count = subjects_needed(effect * size, error, spread, two_sided=True, two_groups=True)
    query = {"source": "plan", "model": study.analysis.preset or study.analysis.model}
    query |= {"target": name} if study.analysis.preset and name.startswith("k_") else {}
    query |= {"between": f"{min(100 * spread / size, 1000):.3g}", "effect": f"{100 * effect:.3g}"}
    text = (
        f"With one shot each, subjects spread by {spread / size:.0%} of {name}. To show a "
        f"difference of {effect:.0%} at 80% power, each of two groups needs about "
        f"{math.ceil(count) + 1}."
    )
    return text, urlencode(query | {"two_sided": "true", "tab": _SAMPLE_SIZE_TAB})
