"""The sample-size tab: what SNR, or how many subjects, a precision or an effect takes."""

import dataclasses
import math
from typing import Any

import numpy as np

from nmrdash.io.tables import Table
from nmrdash.studies import design
from nmrdash.studies.design.requirements import Needs, needs_table, target_bounds, true_value
from nmrdash.ui import kit
from nmrdash.ui.design.state import DesignState
from nmrdash.ui.design.subjects import PaperSubject
from nmrdash.ui.design.view import COLORS, Shown, figure

PLOTS = ("snr", "subjects")
_ASSUMED = (
    "The standard deviations are taken as known, so a t-test needs one or two subjects more. "
    "Percentages are of the parameter's true value."
)


def compute(state: DesignState) -> Shown:
    subject, target = state.subject(), state.target
    experiment: Any
    experiment, noise_sd, scatter, warnings = subject.setup
    snr, given = subject.setup.snr, "experiment, noise_sd"
    if isinstance(subject, PaperSubject):
        experiment, noise_sd, snr = subject.peaks, 1 / subject.snr, subject.snr
        given = f"peaks, 1 / {snr}"
    test = {"alpha": state.alpha, "power": state.power, "two_sided": state.two_sided}
    asked = {name: getattr(state, name) / 100 for name in ("precision", "effect", "between")} | test
    found = design.needs(experiment, noise_sd, target, scatter=scatter, **asked)
    size = abs(true_value(experiment, target))

    ends = [snr, *(each.snr for each in found.values() if 0 < each.snr < 1e7)]
    snrs = np.geomspace(min(ends) / 3, max(ends) * 3, 15 if scatter else 2)
    bounds = [target_bounds(experiment, noise_sd * snr / each, target, scatter) for each in snrs]
    by_snr = figure(
        "Precision of one measurement",
        "Read off the SNR where a line meets the wanted precision. Scatter makes it level off.",
        *(
            kit.Line(snrs, [100 * each[way] / size for each in bounds], color, f"{way.upper()} fit")
            for way, color in COLORS.items()
        ),
        kit.Rule(y=state.precision, color=kit.BOUND, label="wanted"),
        kit.Rule(x=snr, label="now"),
        x="SNR",
        y=f"SD of {target} (%)",
        log_x=True,
        log_y=True,
    )

    effects = state.effect * np.geomspace(0.2, 5, 40)

    def subjects(sd: float) -> np.ndarray:
        spreads = (sd / size, asked["between"])
        counts = [
            design.subjects_needed(e / 100, *spreads, two_groups=True, **test) for e in effects
        ]
        return np.maximum(counts, 1.0)

    by_effect = figure(
        "Subjects in each of two groups",
        "No fit and no SNR gets below the line that the spread among subjects sets.",
        *(
            kit.Line(effects, subjects(found[way].sd), color, f"{way.upper()} fit")
            for way, color in COLORS.items()
        ),
        kit.Line(effects, subjects(0.0), kit.BOUND, "with no noise", dash=True),
        kit.Rule(x=state.effect, label="now"),
        x=f"Difference in {target} (%)",
        y="Subjects",
        log_x=True,
        log_y=True,
    )
    plain = {way: dataclasses.asdict(each) for way, each in found.items()}
    listed = "".join(f", {name}={value!r}" for name, value in asked.items())
    return Shown(
        _headline(state, found["2d"], snr),
        {"snr": by_snr, "subjects": by_effect},
        f"{subject.python()}print(design.needs({given}, {target!r}{listed}, scatter=scatter))",
        Table(["approach", *plain["2d"]], [[way, *row.values()] for way, row in plain.items()]),
        {"target": target, "snr": snr, **asked, "needs": plain},
        {"needs": Table(*needs_table(found), f"What {target} takes", _ASSUMED)},
        warnings,
    )


def _headline(state: DesignState, needs: Needs, snr: float) -> str:
    if math.isinf(needs.sd):
        return f"{state.target} is not identifiable, so no SNR and no number of subjects is enough."
    first = f"takes an SNR of {needs.snr:.3g}; it is now {snr:.3g}"
    first = (
        first if math.isfinite(needs.snr) else "is out of reach at any SNR, owing to the scatter"
    )
    return (
        f"With a 2D fit, {state.target} to {state.precision:g}% in one measurement {first}. To "
        f"show a difference of {state.effect:g}%, each of two groups needs {needs.per_group:,.0f}."
    )
