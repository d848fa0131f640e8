"""Bounds, optimised protocols, their check by simulation, and what a precision takes."""

import dataclasses
from collections.abc import Mapping
from functools import cached_property
from typing import Any

import numpy as np

from nmrdash.io.schedules import schedule_table
from nmrdash.io.tables import Table
from nmrdash.models.experiment import Experiment
from nmrdash.models.labels import parameter_label
from nmrdash.plots import Figure, Look
from nmrdash.results.design_figures import PROTOCOL_COLORS, correlation_figure, schedule_figure
from nmrdash.results.script import EXPERIMENT, call_script, to_fill_in
from nmrdash.results.views.base import Array, Figures, Frames, View, labelled
from nmrdash.results.views.points import side_by_side
from nmrdash.studies.design.bounds_summary import figure, percent
from nmrdash.studies.design.confirmation import Confirmations, confirmation_table
from nmrdash.studies.design.limits import Limits
from nmrdash.studies.design.requirements import Requirements, needs_table
from nmrdash.studies.design.result import Design

_MOST_TICKS = 10
_LINEAR_SPAN = 100  # Bounds that differ by more than this factor get a logarithmic axis.


def _described(experiment: Experiment, name: str) -> dict[str, Any]:
    lines = experiment.lines
    parameter = (lines.parameters if name in lines.parameters else experiment.parameters)[name]
    words = parameter_label(name, experiment.model, lines.labels, None, experiment.nucleus).text()
    return {"parameter": name, "label": words, "value": parameter.value, "unit": parameter.unit}


def _is_relative(row: Mapping[str, Any]) -> bool:
    """An offset or a phase has no natural zero."""
    return bool(row["value"]) and row["unit"] not in ("Hz", "rad")


def _bounds_figure(rows: list[dict[str, Any]], columns: Mapping[str, str], **more: Any) -> Figure:
    """`columns` names, for each series, the key of its bounds in the rows."""
    rows = [row for row in rows if _is_relative(row)][:_MOST_TICKS]
    shares = {n: [100 * row[key] / abs(row["value"]) for row in rows] for n, key in columns.items()}
    known = [share for series in shares.values() for share in series if np.isfinite(share)]
    is_wide = max(known, default=0) > _LINEAR_SPAN * min(known, default=0)
    look = Look(
        "Cramér–Rao bounds",
        "The least error of an unbiased estimate, where there is one.",
        y="Bound / true value (%)",
        log_y=is_wide,
        y_range=None if is_wide else (0, 1.1 * max(known, default=1)),
        x_ticks=[row["label"] for row in rows],
    )
    return side_by_side(look, shares, **more)


class BoundsView(View[Any]):
    @cached_property
    def rows(self) -> list[dict[str, Any]]:
        bounds, sd = self.result, self.result.sd
        return [_described(bounds.experiment, name) | {"sd": sd[name]} for name in bounds.listed]

    def correlation(self) -> np.ndarray:
        return self.result.listed_correlation

    def columns(self) -> dict[str, str]:
        approach = self.result.settings.get("approach")
        return {f"{approach.upper()} fit" if approach else "filtered": "sd"}

    def title(self) -> str:
        return f"Cramér–Rao bounds of the {self.result.experiment.model.name} model"

    def table(self) -> Table:
        rows = [
            [
                *(row[key] for key in ("parameter", "label", "unit", "value")),
                figure(row["sd"]),
                percent(row["sd"], row["value"]) if _is_relative(row) else "",
            ]
            for row in self.rows
        ]
        columns = ["Parameter", "Meaning", "Unit", "Value", "SD", "Relative"]
        return Table(columns, rows, "Bounds", "They count the noise, and no error of the model.")

    def python(self) -> str:
        if "rank" in self.result.settings:
            basis = to_fill_in("basis", "the subspace [frames, rank] that the filter keeps")
            function = "nmrdash.estimation.projected.crlb_after_filter"
            arguments = f"experiment, {float(self.result.settings['noise_sd'])!r}, basis"
            return call_script(f"{EXPERIMENT}\n{basis}", function, arguments)
        return call_script(EXPERIMENT, "nmrdash.crlb", "experiment", **self.result.settings)

    def figures(self) -> Figures:
        names = [row["parameter"] for row in self.rows]
        return {
            "bounds": lambda: _bounds_figure(self.rows, self.columns()),
            "correlation": lambda: correlation_figure(names, self.correlation(), "Correlation"),
        }

    def frames(self) -> Frames:
        return {"bounds": lambda: self.rows}

    def arrays(self) -> Any:
        names = [row["parameter"] for row in self.rows]
        variables: dict[str, Array] = {
            key: ("parameter", [row[key] for row in self.rows], "")
            for key in list(self.rows[0])[1:]
        }
        axes = ("parameter", "parameter_2")
        variables["correlation"] = (axes, self.correlation(), "")
        return labelled(variables, {axis: (axis, names, "") for axis in axes})


class SummaryView(BoundsView):
    @cached_property
    def rows(self) -> list[dict[str, Any]]:
        summary = self.result
        return [_described(summary.experiment, n) | each for n, each in summary.parameters.items()]

    def correlation(self) -> np.ndarray:
        return self.result.correlation

    def columns(self) -> dict[str, str]:
        return {"2D fit": "sd_2d", "1D fits": "sd_1d"}

    def table(self) -> Table:
        (first, *columns), rows = self.result.table()
        rows = [[r[0], own["label"], *r[1:]] for r, own in zip(rows, self.rows, strict=True)]
        caption = "2D shares the line shapes between frames, and 1D fits each frame alone."
        return Table([first, "Meaning", *columns], rows, "Bounds", caption)

    def python(self) -> str:
        function = "nmrdash.design.BoundsSummary"
        return call_script(EXPERIMENT, function, "experiment", **self.result.settings)


class DesignView(View[Design]):
    @property
    def both(self) -> dict[str, Experiment]:
        design = self.result
        return {"present": design.present.experiment, "optimised": design.optimised.experiment}

    def title(self) -> str:
        return f"Optimised protocol for {', '.join(self.result.targets)}"

    def table(self) -> Table:
        caption = "A gain of 2 is worth twice the SNR, or four times the scans."
        return Table(*self.result.table(), "Protocols", caption)

    def python(self) -> str:
        settings = dict(self.result.settings)
        limits = {k: v for k, v in settings.pop("limits").items() if v != getattr(Limits, k)}
        before = f"{EXPERIMENT}\nlimits = nmrdash.design.Limits(**{limits!r})"
        return call_script(
            before, "nmrdash.design.optimise", "experiment, limits=limits", **settings
        )

    def figures(self) -> Figures:
        columns = {name: f"sd_{name}" for name in self.both}
        return {
            "schedule": lambda: schedule_figure(self.both, "block" in self.result.vary),
            "bounds": lambda: _bounds_figure(self._bounds(), columns, color=PROTOCOL_COLORS.get),
        }

    def _bounds(self) -> list[dict[str, Any]]:
        design = self.result
        return [
            _described(design.present.experiment, name)
            | {"sd_present": design.present.sd[name], "sd_optimised": design.optimised.sd[name]}
            | {"gain": gain}
            for name, gain in design.gains.items()
        ]

    def frames(self) -> Frames:
        return {
            "optimised": lambda: schedule_table(self.both["optimised"]),
            "present": lambda: schedule_table(self.both["present"]),
            "bounds": self._bounds,
        }

    def arrays(self) -> Any:
        """The protocol with fewer frames is filled up with NaN."""
        import pandas as pd

        schedules = pd.concat(
            {name: self.to_frame(name).set_index("frame") for name in self.both}, names=["protocol"]
        )
        arrays = schedules.to_xarray().merge(
            self.to_frame("bounds").set_index("parameter").to_xarray()
        )
        for name, array in arrays.items():
            for start, unit in {"time_s": "s", "b_s_m2": "s/m²", "flip_deg": "degree"}.items():
                if name.startswith(start):
                    array.attrs["units"] = unit
        return arrays


class ConfirmationsView(View[Confirmations]):
    index = ("protocol", "parameter")

    def title(self) -> str:
        return "Simulated fits beside their bounds"

    def table(self) -> Table:
        caption = "A ratio of 1 means that the fits reach the bound."
        return Table(*confirmation_table(self.result), "Monte Carlo", caption)

    def python(self) -> str:
        before = to_fill_in("experiments", "the nmrdash.Experiment of each protocol, by its name")
        return call_script(before, "nmrdash.design.confirm", "experiments", **self.result.settings)

    def figures(self) -> Figures:
        found = {str(name): list(targets.values()) for name, targets in self.result.items()}
        ratios = {name: [each.ratio for each in row] for name, row in found.items()}
        errors = {
            name: [each.rmse_stderr / each.bound for each in row] for name, row in found.items()
        }
        caption = "At 1 the fits reach their bound, within bars of one Monte Carlo standard error."
        targets = self.result.settings["targets"]
        look = Look("Errors of simulated fits", caption, y="RMSE / bound", x_ticks=targets)
        return {"errors": lambda: side_by_side(look, ratios, errors, level=1)}

    def frames(self) -> Frames:
        rows = [
            {"protocol": protocol, "parameter": name, **each._asdict(), "ratio": each.ratio}
            for protocol, targets in self.result.items()
            for name, each in targets.items()
        ]
        return {"errors": lambda: rows}


class RequirementsView(View[Requirements]):
    index = ("approach",)

    def title(self) -> str:
        settings = self.result.settings
        return f"What a precision of {100 * settings['precision']:g}% in {settings['target']} takes"

    def table(self) -> Table:
        return Table(*needs_table(self.result), "Needs")

    def python(self) -> str:
        return call_script(EXPERIMENT, "nmrdash.design.needs", "experiment", **self.result.settings)

    def figures(self) -> Figures:
        counts = {
            "repeats": "Repeats",
            "subjects": "For the mean",
            "against_reference": "Against a value",
            "per_group": "Per group",
        }
        values = {
            f"{approach.upper()} fit": [getattr(each, name) for name in counts]
            for approach, each in self.result.items()
        }
        caption = "Repeats of one subject, and subjects for the precision or to show the effect."
        ticks = list(counts.values())
        look = Look("Sample sizes", caption, y="Number needed", x_ticks=ticks, y_range=(0, None))
        return {"counts": lambda: side_by_side(look, values)}

    def frames(self) -> Frames:
        rows = [{"approach": way, **dataclasses.asdict(each)} for way, each in self.result.items()]
        return {"needs": lambda: rows}
