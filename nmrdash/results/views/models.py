"""A comparison of temporal models."""

from collections.abc import Sequence
from functools import partial
from typing import Any

import numpy as np

from nmrdash.estimation.series.model_comparison import ModelComparison
from nmrdash.io.tables import Table
from nmrdash.results import models
from nmrdash.results.script import call_script, changed_settings
from nmrdash.results.source import loading_code
from nmrdash.results.views.base import Array, Figures, Frames, View, labelled

_COLUMNS = ("name", "parameters", "criterion", "weight", "follows", "departure")


class ModelsView(View[ModelComparison]):
    def title(self) -> str:
        return f"Temporal models of {self.result.dataset.name}"

    def table(self) -> Table:
        return models.models_table(self.result)

    def notes(self) -> Sequence[str]:
        return [self.result.summary, *self.result.refused.values()]

    def figures(self) -> Figures:
        return {
            "curves": partial(models.curves_figure, self.result),
            "residuals": partial(models.residuals_figure, self.result),
        }

    def frames(self) -> Frames:
        listed = self.result.to_dict()["models"]
        return {
            "models": lambda: Table(_COLUMNS, [[row[key] for key in _COLUMNS] for row in listed])
        }

    def python(self) -> str:
        found, data = self.result, self.result.dataset
        settings = changed_settings(found.analysis)
        settings["candidates"] = [list(each.candidate) for each in found.supports]
        loading = loading_code(data.name, data.origin)
        return call_script(loading, "nmrdash.compare_models", "data", **settings)

    def arrays(self) -> Any:
        found = self.result
        variables: dict[str, Array] = {
            name: ("model", [getattr(each, name) for each in found.supports], "")
            for name in _COLUMNS[1:]
        }
        curves = [each.curves for each in found.supports]
        variables["curves"] = (("model", "frame", "species"), curves, "a.u.")
        variables["measured"] = (("frame", "species"), found.amplitudes, "a.u.")
        names = {
            "model": [str(each.candidate) for each in found.supports],
            "species": found.species,
        }
        return labelled(variables, {key: (key, np.array(x, str), "") for key, x in names.items()})
