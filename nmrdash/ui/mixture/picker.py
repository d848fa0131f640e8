"""The phased spectrum, in which a click on a proposed multiplet adds a row to the species table."""

import dataclasses
from collections.abc import Iterable
from contextlib import suppress
from typing import NamedTuple

import numpy as np
import param

from nmrdash import plots
from nmrdash.dataset import Dataset
from nmrdash.errors import InputError
from nmrdash.estimation.mixture import template_groups, template_table
from nmrdash.estimation.mixture.multiplets import proposed_groups, whole_spectrum
from nmrdash.io.species import parse_species, species_text
from nmrdash.models.mixture import Group, SpeciesTable
from nmrdash.results.views.dataset import DatasetView
from nmrdash.ui import kit
from nmrdash.ui.mixture.state import MixtureState

# A click counts within this share of the plot's width from a multiplet.
_NEAR = 0.03
_CAPTION = (
    "Name a species and give its nuclei, then click on a marked multiplet to list it, or on a "
    "listed one to remove it. Drag to zoom."
)


class Proposals(NamedTuple):
    """The spectrum of one frame and its multiplets; none if it cannot be phased."""

    figure: plots.Figure
    groups: list[Group]
    heights: np.ndarray


def proposals(dataset: Dataset, frame: int) -> Proposals:
    try:
        spectrum = whole_spectrum(dataset, frame)
    except InputError:
        return Proposals(DatasetView(dataset).first_figure(frame), [], np.empty(0))
    groups, ppm = proposed_groups(dataset, spectrum), dataset.to_ppm(spectrum.grid)
    lines = [dataset.to_hz(group.ppm) + group.multiplet()[0] for group in groups]
    heights = np.array([np.interp(hz, spectrum.grid, spectrum.smooth).max() for hz in lines])
    look = plots.Look("Spectrum", _CAPTION, "Shift (ppm)", "Signal / noise SD", reverse_x=True)
    line = plots.Line(ppm, spectrum.smooth, plots.DATA, "data")
    return Proposals(plots.Figure(look, [line]), groups, heights)


class _Choice(param.Parameterized):
    species = param.String(label="Species")
    nuclei = param.Number(1, bounds=(0, None), step=1, label="Nuclei")


class GroupPicker(kit.Component):
    """Builds the state's `own_table`: by clicks, or from the whole spectrum as a template."""

    def __init__(self, state: MixtureState) -> None:
        super().__init__()
        self._state, self.choice = state, _Choice()
        self._shown: Proposals | None = None
        self.plot, self.messages = kit.Plot(on_tap=self.toggle), kit.Messages()
        controls = kit.row(
            kit.control(self.choice, "species", placeholder="its name"),
            kit.control(self.choice, "nuclei"),
            kit.button("Use the whole spectrum as its template", self.add_template),
        )
        self._view = kit.stack(controls, self.messages, self.plot)

    def show(self, found: Proposals) -> None:
        self._shown, layers = found, list(found.figure.layers)
        if found.groups:
            ppm, listed = np.array([group.ppm for group in found.groups]), self._listed()
            homes = [(row.species, i) for row in listed if (i := self._at(row)) is not None]
            used = np.isin(np.arange(len(ppm)), [index for _, index in homes])
            # Each species is named once, at its tallest multiplet.
            named = dict(sorted(homes, key=lambda home: found.heights[home[1]]))
            tops, at = found.heights + 0.04 * found.heights.max(), list(named.values())
            layers += [
                plots.Points(ppm[~used], tops[~used], plots.BOUND, "proposed", size=8),
                plots.Points(ppm[used], tops[used], plots.FIT, "listed", marker="square", size=8),
                plots.Labels(ppm[at], tops[at], list(named)),
            ]
        self.plot.show_figure(found.figure._replace(layers=layers))

    def toggle(self, ppm: float, _: float = 0.0) -> None:
        """List the multiplet at this shift, or remove the rows that it has."""
        if not (self._shown and self._shown.groups):
            return
        distances = np.array([abs(group.ppm - ppm) for group in self._shown.groups])
        index, dataset = int(distances.argmin()), self._state.dataset
        span = self.plot.window or dataset.to_ppm(dataset.offsets_hz[[0, -1]])
        if distances[index] > _NEAR * np.ptp(np.array(span)):
            return
        try:
            rows = self._listed(strict=True)
            kept = [row for row in rows if self._at(row) != index]
            if len(kept) == len(rows):
                name, nuclei = self._chosen()
                proposed = self._shown.groups[index]
                kept.append(dataclasses.replace(proposed, species=name, intensity=nuclei))
            self._set(kept)
        except InputError as error:
            self.messages.show(errors=[error])

    def add_template(self) -> None:
        """Replace the chosen species' rows by the groups of the spectrum on show."""
        try:
            (name, nuclei), state = self._chosen(), self._state
            new = template_groups(state.dataset, name, nuclei, frame=state.frame)
            rows = [row for row in self._listed(strict=True) if row.species != name]
            plain = [row for row in rows if not row.lines]
            self._set(template_table([[row for row in rows if row.lines], new], plain).groups)
        except InputError as error:
            self.messages.show(errors=[error])

    def _chosen(self) -> tuple[str, float]:
        if not (self.choice.species.strip() and self.choice.nuclei):
            raise InputError("First give the species' name, and how many nuclei this stands for.")
        return self.choice.species.strip(), self.choice.nuclei

    def _listed(self, *, strict: bool = False) -> list[Group]:
        """Unless `strict`, a faulty table counts as empty."""
        with suppress(*(() if strict else (InputError,))):
            if self._state.own_table:
                return list(parse_species(self._state.own_table).groups)
        return []

    def _at(self, row: Group) -> int | None:
        """The proposal whose lines span a row's shift."""
        megahertz = self._state.dataset.frequency_mhz
        for index, group in enumerate(self._shown.groups if self._shown else ()):
            if abs(group.ppm - row.ppm) * megahertz < np.abs(group.multiplet()[0]).max() + 3:
                return index
        return None

    def _set(self, rows: Iterable[Group]) -> None:
        self.messages.clear()
        rows = list(rows)
        self._state.own_table = species_text(SpeciesTable(rows)) if rows else ""
