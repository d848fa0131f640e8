"""A quantified mixture."""

from typing import Any

import numpy as np

from nmrdash.estimation.mixture import MixtureResult
from nmrdash.estimation.mixture.result import GroupFit
from nmrdash.io.tables import Table
from nmrdash.results.mixture import figures
from nmrdash.results.mixture.outputs import Quantification, fractions_table
from nmrdash.results.views.base import MOST_FIGURES, Array, Figures, Frames, View, labelled


class MixtureView(View[MixtureResult]):
    unlinked = ("posteriors", "close_ups")

    def title(self) -> str:
        return f"Composition of {self.result.name}"

    def table(self) -> Table:
        caption = "Fractions are among the listed species, and sum to 1."
        return Table(*self.result.summary(), "Composition", caption)

    def document(self) -> str:
        return Quantification(self.result).report()

    def figures(self) -> Figures:
        result = self.result
        species, groups = result.table.species[:MOST_FIGURES], range(len(result.groups))
        return {
            "composition": lambda: figures.composition_figure(result),
            "spectrum": lambda: figures.spectrum_figure(result),
            "posteriors": lambda: [figures.posterior_figure(result, name) for name in species],
            "close_ups": lambda: [
                figures.spectrum_figure(result, n) for n in groups[:MOST_FIGURES]
            ],
            "fid": lambda: figures.fid_figure(result),
        }

    def frames(self) -> Frames:
        return {
            "fractions": lambda: fractions_table([Quantification(self.result).record()]),
            "groups": lambda: Table(GroupFit._fields, self.result.groups),
        }

    def arrays(self) -> Any:
        result, spectra = self.result, self.result.spectra()
        species = list(result.table.species)
        variables: dict[str, Array] = {}
        for name, intervals, unit in (
            ("fraction", result.fractions, "mol/mol"),
            ("concentration", result.concentrations, "that of the standard"),
        ):
            for end, values in zip(
                ("", "_low", "_high"), np.transpose([*intervals.values()]), strict=False
            ):
                variables[name + end] = ("species", values, unit)
        draws = np.column_stack([result.draws(name) for name in species])
        variables["posterior"] = (("draw", "species"), draws, "mol/mol")
        curves = {"spectrum": spectra.data, "fit": spectra.fit, "residual": spectra.residual}
        variables |= {name: ("ppm", values, "a.u.") for name, values in curves.items()}
        return labelled(
            variables, {"species": ("species", species, ""), "ppm": ("ppm", spectra.axis, "ppm")}
        )
