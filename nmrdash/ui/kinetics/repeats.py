"""The Monte Carlo view: every estimator on many repeats of the experiment on show."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from nmrdash.errors import InputError
from nmrdash.estimation.fisher import crlb
from nmrdash.io.report import report_html
from nmrdash.io.tables import to_csv
from nmrdash.results.tables import with_unit
from nmrdash.studies.kinetics import compare_estimators
from nmrdash.studies.montecarlo import Study
from nmrdash.ui import kit
from nmrdash.ui.kinetics.state import KineticsState

OF_SIMULATION = (
    "One fit can be lucky. This repeats the experiment with new noise and scatter, fits each "
    "draw from automatic starts, and shows how far each estimator misses and whether it says so."
)
OF_FILE = (
    "The first estimator's fit is taken as the truth, and replicas of it are fitted. This tests "
    "the estimators on data like yours; it cannot show that the model is right."
)
_MOST_DOTS = 400


@dataclass(frozen=True)
class Repeats:
    """A study so far, with each parameter's Cramér–Rao bound and unit."""

    study: Study
    methods: Sequence[str]
    bounds: Mapping[str, float]
    units: Mapping[str, str]
    code: str


def run(state: KineticsState, report: kit.Report) -> Repeats:
    """Repeat the simulation or, for measured data, replicas that take the fit as the truth."""
    settings = state.active
    methods, code = settings.chosen_methods(), ""
    if state.source == "simulation":
        experiment, scatter = state.experiment(), state.scatter / 100
        noise_sd = state.noise_sd()
        code = (
            "import nmrdash\nfrom nmrdash.studies.kinetics import compare_estimators\n\n"
            f"{state.experiment_python()}\nstudy = compare_estimators(\n"
            f"    experiment, noise_sd, {methods}, {state.draws},\n"
            f"    scatter={scatter!r}, analysis=experiment.analysis(rank={state.rank}), "
            f"seed={state.seed},\n)\nprint(study.table())"
        )
    else:
        result = next(iter(settings.fitted().results.values()))
        if result.dataset.domain == "amplitudes" or not result.converged:
            raise InputError("Replicas need a converged fit to spectra or FIDs as their truth.")
        methods = list(settings.fitted().results)
        experiment, noise_sd, scatter = result.experiment, result.noise_sd, result.scatter or 0.0
    bounds = crlb(experiment, noise_sd, "2d", scatter).sd
    units = {parameter.name: parameter.unit for parameter in experiment.parameters}

    def present(study: Study) -> Repeats:
        return Repeats(study, methods, bounds, units, code)

    study = compare_estimators(
        experiment,
        noise_sd,
        methods,
        state.draws,
        scatter=scatter,
        analysis=experiment.analysis(rank=settings.rank or None),
        seed=state.seed,
        **kit.following(report, kit.draws_done, present),
    )
    return present(study)


class RepeatsView:
    def __init__(self) -> None:
        self.repeats: Repeats | None = None
        self.spread = kit.Plot(
            "Every draw",
            "A cloud that is off the line is bias; a tall one is noise.",
            x="Estimator",
        )
        self.errors = kit.Plot(
            "Error against the bound",
            "No unbiased estimator gets below 1. Whiskers: the study's own 95% uncertainty.",
            x="Estimator",
            y="RMSE / CRLB",
            y_range=(0, None),
        )
        self.coverage = kit.Plot(
            "Do the error bars hold?",
            "The share of 95% intervals that held the truth. A failed fit counts as a miss.",
            x="Estimator",
            y="Coverage (%)",
            y_range=(0, 104),
        )
        self.table, self.code, self.messages = kit.Table("Summary"), kit.CodeBox(), kit.Messages()

    def parts(self) -> list[Any]:
        saving = kit.row(
            kit.download("Study report (HTML)", "monte-carlo.html", self.report),
            kit.download("Study summary (CSV)", "monte-carlo.csv", self.csv),
        )
        plots = kit.grid(self.spread, self.errors, self.coverage)
        return [self.messages, plots, self.table, saving, self.code]

    def show(self, repeats: Repeats, quantity: str) -> None:
        self.repeats, study, ticks = repeats, repeats.study, [m.upper() for m in repeats.methods]
        if not study.draws:
            return
        if quantity not in repeats.bounds:
            quantity = next(iter(repeats.bounds))
        true, bound = study.true_value(f"/{quantity}"), repeats.bounds.get(quantity, np.nan)
        bound = bound if 0 < bound < np.inf else np.nan
        chance = 196 * np.sqrt(0.95 * 0.05 / study.draws)
        edges = [-1, len(ticks)]
        spread: list[kit.Layer] = [kit.Rule(y=true, label="truth", width=1.6)]
        errors: list[kit.Layer] = [kit.Rule(y=1, color=kit.BOUND, label="Cramér–Rao", width=2)]
        coverage: list[kit.Layer] = [
            kit.Band(edges, 95 - chance, min(95 + chance, 100), kit.BOUND, "expected", alpha=0.3)
        ]
        rows = []
        for position, method in enumerate(repeats.methods):
            name, color = f"{method}/{quantity}", kit.method_color(method)
            summary, values = study.summary(name), study.values(name)[:_MOST_DOTS]
            # The golden ratio spreads the dots evenly, and each keeps its place as more arrive.
            beside = 0.6 * (np.arange(len(values)) * 0.618 % 1 - 0.5)
            ratio, doubt = summary.rmse / bound, 1.96 * summary.rmse_stderr / bound
            covered = 100 * summary.coverage
            spread.insert(
                0,
                kit.Points(
                    position + beside, values, color, size=4, alpha=0.5, series=ticks[position]
                ),
            )
            errors.insert(0, kit.Bars(position, ratio, color, width=0.6))
            errors.append(
                kit.Points(position, ratio, kit.TRUTH, error=doubt, size=5, series=ticks[position])
            )
            coverage.append(kit.Bars(position, covered, color, width=0.6, series=ticks[position]))
            numbers = (summary.bias, summary.sd, summary.stderr, summary.rmse, ratio, covered)
            rows.append([method.upper(), *(float(f"{x:.3g}") for x in numbers), summary.failed])
        label = with_unit(quantity, repeats.units[quantity])
        self.spread.show(*spread, x_ticks=ticks, y=label)
        self.errors.show(*errors, x_ticks=ticks)
        self.coverage.show(*coverage, x_ticks=ticks)
        columns = ["Bias", "SD", "Median SE given", "RMSE", "RMSE / CRLB", "Coverage (%)", "Failed"]
        known = f"is {bound:.3g}" if np.isfinite(bound) else "does not exist"
        caption = f"{label} in {study.draws} draws. The truth is {true:.4g}; the CRLB {known}."
        self.table.show(["Estimator", *columns], rows, caption=caption)
        self.code.show(repeats.code)
        failures = list(study.errors.items())[:2]
        self.messages.show(
            warnings=[f"{n} draws could not be fitted. {e.partition(': ')[2]}" for e, n in failures]
        )

    def clear(self) -> None:
        self.repeats = None
        kit.clear(self.spread, self.errors, self.coverage, self.table, self.code, self.messages)

    def report(self) -> str | None:
        if self.repeats is None or not self.table.rows:
            return None
        return report_html(
            "Estimators on repeats of one experiment",
            *(self.table, self.spread, self.errors, self.coverage),
            summary=OF_SIMULATION if self.repeats.code else OF_FILE,
            warnings=self.messages.text.splitlines(),
            settings={"Draws": self.repeats.study.draws, "Seed": self.repeats.study.seed},
            code=self.repeats.code,
        )

    def csv(self) -> str | None:
        if (repeats := self.repeats) is None or not (table := repeats.study.table()):
            return None
        rows = [[*row.values(), repeats.bounds.get(row["name"].partition("/")[2])] for row in table]
        return to_csv([*table[0], "crlb"], rows)
