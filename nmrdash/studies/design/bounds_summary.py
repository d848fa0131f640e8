"""Bounds in words and tables, the same for pages, commands and notebooks."""

import math
from dataclasses import replace
from typing import Any

import numpy as np

from nmrdash.estimation.fisher import Bounds, crlb
from nmrdash.models.experiment import Experiment
from nmrdash.models.two_peaks import PEAKS, TwoPeaks
from nmrdash.serialise import as_text as as_text
from nmrdash.serialise import to_plain
from nmrdash.studies.design.approaches import Comparison
from nmrdash.verbs import Result
from nmrdash.warning_classes import warn_caller

OPEN = "not identifiable"
_STRONG = 0.98
_MERGED = 0.05
_LONGEST_T2_S = 10.0


def figure(value: float, digits: int = 3) -> str:
    return f"{value:.{digits}g}" if math.isfinite(value) else OPEN


def percent(sd: float, value: float = 1.0) -> str:
    """A bound relative to its value, or as it is where the value is zero."""
    if not (math.isfinite(sd) and value):
        return figure(sd)
    share = 100 * sd / abs(value)
    return f"{share:.0f}%" if 100 <= share < 1e6 else f"{share:.3g}%"


def paper_remarks(peaks: TwoPeaks, bounds: Comparison) -> list[str]:
    """What is not identifiable in one of Tal's experiments."""
    remarks = []
    if np.isinf(bounds.sd_2d).any() and peaks.distance > _MERGED:
        remarks.append("Not identifiable: the frames are too far from these time scales.")
    elif np.isinf(bounds.sd_2d).any():
        remarks.append("Not identifiable: not even a 2D fit can tell the two peaks apart.")
    elif np.isinf(bounds.sd_1d).any():
        remarks.append(
            "Not identifiable in 1D: one spectrum cannot tell the two peaks apart, so there is "
            "no ratio. A 2D fit still can, by their time courses."
        )
    if peaks.experiment == "mte" and max(peaks.t2_a, peaks.t2_b) >= _LONGEST_T2_S:
        remarks.append("T2 is taken in s, and the last echo is at 0.35 s. Did you mean ms?")
    if peaks.experiment == "fmrs":
        remarks += [
            f"With δ = 0, k of peak {peak} is not identifiable. The bounds on δ are the limit of "
            "a faint response whose k is unknown."
            for peak, delta in zip(PEAKS, (peaks.delta_a, peaks.delta_b), strict=True)
            if delta == 0
        ]
    return remarks


def confounding(experiment: Experiment, bounds: Bounds) -> list[str]:
    """A sentence for each group of parameters that the data leave open."""
    return list(replace(bounds, experiment=experiment).warnings)


def listed_correlation(experiment: Experiment, bounds: Bounds) -> tuple[list[str], np.ndarray]:
    """The correlation matrix without the unknowns that a model has for each frame."""
    bounds = replace(bounds, experiment=experiment)
    return bounds.listed, bounds.listed_correlation


def strong_correlations(experiment: Experiment, bounds: Bounds) -> list[str]:
    """A sentence for each of the few pairs that the data only just tell apart."""
    names, matrix = listed_correlation(experiment, bounds)
    pairs = np.argwhere(np.triu(np.abs(matrix) > _STRONG, 1)).tolist()
    return [
        f"{names[i]} and {names[k]} are hard to tell apart: their correlation is "
        f"{matrix[i, k]:.4f}. Knowing one would sharpen the other."
        for i, k in sorted(pairs, key=lambda pair: -abs(matrix[pair[0], pair[1]]))[:4]
    ]


class BoundsSummary(Result):
    """An experiment's bounds by both approaches, with what cannot be told apart.

    Attributes:
        parameters: Name to `value`, `unit`, `sd_1d`, `sd_2d` and `ratio`. The 1D figures of line
            parameters are NaN, since that approach has other ones in every frame.
        names, correlation: The 2D correlation matrix.
    """

    _view_name = "design.SummaryView"

    def __init__(self, experiment: Experiment, noise_sd: float, scatter: float = 0.0) -> None:
        joint = crlb(experiment, noise_sd, "2d", scatter)
        has_curve = len(experiment.parameters.free) > 0
        piecewise = crlb(experiment, noise_sd, "1d", scatter).sd if has_curve else {}
        self.experiment, self.settings = experiment, {"noise_sd": noise_sd, "scatter": scatter}
        self.noise_sd, self.confounded = noise_sd, joint.confounded
        self.names, self.correlation = joint.listed, joint.listed_correlation
        self.warnings: list[str] = confounding(experiment, joint)
        self.notes = strong_correlations(experiment, joint)
        units = {p.name: p.unit for p in (*experiment.parameters, *experiment.lines.parameters)}
        truth, sd = experiment.truth, joint.sd
        self.parameters: dict[str, dict[str, Any]] = {}
        for name in self.names:
            both = Comparison(np.array(piecewise.get(name, np.nan)), np.array(sd[name]))
            self.parameters[name] = {
                "value": truth[name],
                "unit": units[name],
                "sd_1d": float(both.sd_1d),
                "sd_2d": float(both.sd_2d),
                "ratio": float(both.ratio),
            }
        warn_caller(self)

    def table(self) -> tuple[list[str], list[list[str]]]:
        rows = []
        for name, each in self.parameters.items():
            value, unit, sd_1d, sd_2d, ratio = each.values()
            relative = value and math.isfinite(sd_2d) and unit not in ("Hz", "rad")
            rows.append(
                [
                    f"{name} ({unit})" if unit else name,
                    figure(value, 4),
                    figure(sd_2d),
                    percent(sd_2d, value) if relative else "",
                    "" if math.isnan(sd_1d) else figure(sd_1d),
                    "" if math.isnan(ratio) else figure(ratio, 4),
                ]
            )
        return ["Parameter", "Value", "SD, 2D", "Relative", "SD, 1D", "1D/2D"], rows

    def to_dict(self) -> dict[str, Any]:
        fields = ("noise_sd", "parameters", "names", "correlation", "confounded", "notes")
        return to_plain({name: getattr(self, name) for name in fields} | self.judgement())

    def __repr__(self) -> str:
        return "\n".join([as_text(*self.table()), *self.warnings, *self.notes])
