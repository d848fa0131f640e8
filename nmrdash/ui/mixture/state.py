"""The settings of the mixture page, and the quantification that they describe."""

import dataclasses
from typing import Any

import param

from nmrdash.errors import InputError
from nmrdash.estimation.mixture import quantify
from nmrdash.estimation.mixture.estimator import INTERVALS, WIDTHS
from nmrdash.io.species import parse_species, species_text
from nmrdash.models.mixture import BUTANONE_CYCLOHEXANE, Mixture, SpeciesTable, butanone_mixture
from nmrdash.results.mixture import Quantification
from nmrdash.ui import kit

SIMULATION = ("fraction", "snr", "separation", "decay", "seed", "table")
FITTED_BY = (
    *SIMULATION,
    *("source", "dataset", "own_table", "frame", "tolerance", "interval", "widths"),
    *("standard", "concentration"),
)


class MixtureState(kit.DataState):
    """`table` is what the fit of the simulation is told, and `own_table` that of a file: CSV."""

    table = param.String(species_text(BUTANONE_CYCLOHEXANE))
    own_table = param.String()
    frame = param.Integer(1, bounds=(1, None))
    samples = param.Parameter((), doc="The name of each frame, where experiments were joined.")

    fraction = param.Number(
        30, bounds=(0, 100), softbounds=(0, 95), step=0.5, label="Butanone (mol %)"
    )
    snr = param.Number(
        6,
        bounds=(0.5, 1e4),
        softbounds=(2, 200),
        label="SNR (matched filter)",
        doc="Of the weakest line that is there: its whole energy against the noise.",
    )
    separation = param.Number(
        1.13,
        bounds=(-0.8, 5),
        softbounds=(0, 3),
        step=0.01,
        label="Line separation (ppm)",
        doc="From cyclohexane's line to the nearest of butanone. They overlap below 0.3 ppm.",
    )
    decay = param.Number(30, bounds=(1, 500), softbounds=(5, 200), label="Decay rate (1/s)")

    tolerance = param.Number(
        None,
        bounds=(0, 100),
        step=0.05,
        label="Shift tolerance (ppm)",
        doc="How far a group may lie from the table. Empty: 0.05 for 1H, 3 for 13C.",
    )
    interval = param.Selector(objects=list(INTERVALS), label="Interval")
    widths = param.Selector(objects=list(WIDTHS), label="Line widths")
    standard = param.String(label="Species of the standard")
    concentration = param.Number(1.0, bounds=(0, None), step=0.1, label="Its concentration")

    row = param.Integer(
        3,
        bounds=(1, 200),
        softbounds=(1, 5),
        label="Row of the species table",
        doc="The group that is enlarged, and whose species' posterior is drawn.",
    )
    along = param.Selector(
        objects=["shift", "phase", "delay", "decay", "noise"], label="Likelihood along"
    )
    draws = param.Integer(40, bounds=(2, 2000), softbounds=(10, 400), step=10, label="Draws")

    private = ("own_table", "frame")

    @property
    def table_field(self) -> str:
        """The name of the setting that holds the species table in use."""
        return "table" if self.simulated else "own_table"

    @property
    def ready(self) -> bool:
        return self.simulated or (self.dataset is not None and bool(self.own_table))

    def inputs(self) -> list[Any]:
        return [getattr(self, name) for name in FITTED_BY]

    def mixture(self) -> Mixture:
        return butanone_mixture(self.fraction / 100, self.separation, self.decay)

    def quantify(self) -> Quantification:
        table = parse_species(getattr(self, self.table_field))
        standard = self.standard.strip()
        settings: dict[str, Any] = {
            "tolerance_ppm": self.tolerance or None,
            "interval": self.interval,
            "widths": self.widths,
            "standard": (standard, self.concentration) if standard else None,
        }
        if not self.simulated:
            frame = self.frame if self.dataset.frames > 1 else None
            result = quantify(self.dataset, table, frame=frame, **settings)
            name = self.samples[frame - 1] if frame and self.samples else ""
            return Quantification(result, name, self.loading)
        truth = self.mixture()
        source = (
            "from nmrdash.models.mixture import butanone_mixture\n\n"
            f"truth = butanone_mixture({self.fraction / 100!r}, "
            f"separation_ppm={self.separation!r}, decay_per_s={self.decay!r})\n"
            f"data = truth.simulate(snr={self.snr!r}, seed={self.seed})"
        )
        name = f"{self.fraction:g}% butanone, SNR {self.snr:g}, seed {self.seed}"
        result = quantify(truth.simulate(self.snr, self.seed), table, **settings)
        return Quantification(result, name, source, _as_listed(truth, table))


def _as_listed(truth: Mixture, table: SpeciesTable) -> Mixture | None:
    """The truth in the terms of an edited table: each row at its species' nearest true line."""
    amplitudes = {name: truth.amplitudes.get(name, 0.0) for name in table.species}
    lines = list(zip(truth.table.groups, truth.shifts_ppm, strict=True))

    def nearest(species: str, ppm: float) -> float:
        pairs = [(abs(row.ppm - ppm), shift) for row, shift in lines if row.species == species]
        return min(pairs, default=(0, ppm))[1]

    shifts = tuple(nearest(group.species, group.ppm) for group in table.groups)
    try:
        return dataclasses.replace(truth, table=table, amplitudes=amplitudes, shifts_ppm=shifts)
    except InputError:
        return None
