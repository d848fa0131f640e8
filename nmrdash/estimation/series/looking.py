"""From a data set to its lines, on the axis where the peaks' positions hold."""

from typing import NamedTuple

import numpy as np

from nmrdash.dataset import Dataset
from nmrdash.errors import InputError
from nmrdash.estimation.proposals import propose_peaks
from nmrdash.estimation.series.assignment import orient
from nmrdash.estimation.series.drift import gross_shifts
from nmrdash.estimation.series.noise import WhiteFids, white_fids
from nmrdash.estimation.series.survey import Sighting, survey
from nmrdash.models.analysis import Analysis


class Look(NamedTuple):
    """The data and their lines. `shifts_hz`, `[frames]`, is a large drift that was taken out."""

    dataset: Dataset
    white: WhiteFids
    sightings: list[Sighting]
    shifts_hz: np.ndarray | None
    notes: list[str]


def first_look(dataset: Dataset, analysis: Analysis, expected: int) -> Look:
    """Find the lines, of which `expected` are listed. A preset may turn the axis."""
    white, sweep_width_hz = white_fids(dataset), dataset.require("sweep_width_hz")
    sightings = survey(white.samples, sweep_width_hz, white.noise_sd)
    if not sightings:
        raise InputError(
            f"No line in {dataset.name} stands above the noise, so there is nothing to fit. "
            "Check that it is the right file, and that its samples are [frames, points]."
        )
    notes, shifts = list(white.notes), None
    if analysis.drift and (len(sightings) > expected or analysis.drift is True):
        shifts = gross_shifts(white.samples, sightings[0], sweep_width_hz)
    if shifts is not None:
        cycles = shifts[:, None] * np.arange(white.samples.shape[1]) / sweep_width_hz
        white = white._replace(samples=white.samples * np.exp(-2j * np.pi * cycles))
        sightings = survey(white.samples, sweep_width_hz, white.noise_sd) or sightings
    if analysis.preset:
        mirrored, centre_ppm, said = orient(dataset, analysis.preset, sightings)
        dataset, notes = dataset.replace(centre_ppm=centre_ppm), notes + said
        if mirrored:
            white = white._replace(samples=white.samples.conj())
            sightings = [line._replace(hz=-line.hz) for line in sightings]
            shifts = None if shifts is None else -shifts
    return Look(dataset, white, sightings, shifts, notes)


def closer_look(dataset: Dataset, white: WhiteFids) -> list[Sighting]:
    """The slower matrix pencil, which parts the lines of a crowded spectrum."""
    proposed = propose_peaks(dataset.replace(samples=white.samples, domain="fid"), limit=400)
    return [Sighting(peak.hz, peak.width_hz, peak.snr) for peak in proposed]
