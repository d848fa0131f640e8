"""Which line of the spectrum is which species."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from nmrdash.dataset import Dataset
from nmrdash.errors import InputError
from nmrdash.estimation.series.survey import Sighting
from nmrdash.models.analysis import Analysis, Peak
from nmrdash.models.lines import LineModel
from nmrdash.models.presets import PRESETS

_PRESET_TOLERANCE_PPM = 0.5


class Placement(NamedTuple):
    """Where a peak's line starts. It is `seen` if it has a sighting to itself."""

    peak: Peak
    hz: float
    width_hz: float
    snr: float
    seen: bool


class Orientation(NamedTuple):
    """The axis on which a preset's shifts hold."""

    mirrored: bool
    centre_ppm: float
    notes: list[str]


def preset_peaks(analysis: Analysis) -> tuple[Peak, ...]:
    """The preset's peaks, with those of the settings in their place or after them."""
    peaks: list[Peak] = []
    shifts = PRESETS[analysis.preset] if analysis.preset else {}
    for name, ppm in shifts.items():
        peaks += [peak for peak in analysis.peaks if peak.name == name] or [Peak(name, ppm)]
    return (*peaks, *(peak for peak in analysis.peaks if peak.name not in shifts))


def orient(dataset: Dataset, preset: str, sightings: Sequence[Sighting]) -> Orientation:
    """Find the preset's pattern, with any of the strongest lines as its substrate, either way."""
    mhz = dataset.require("frequency_mhz")
    substrate, origin = next(iter(PRESETS[preset].items()))
    pattern = np.array([ppm - origin for ppm in PRESETS[preset].values()])[1:]
    hz, width, snr, mean_frame = np.array(sightings).T
    tolerance = np.maximum(_PRESET_TOLERANCE_PPM * mhz, width / 2)

    def merit(choice: tuple[int, int]) -> float:
        index, direction = choice
        distance = hz - hz[index] - direction * mhz * pattern[:, None]
        match = np.exp(-0.5 * (distance / tolerance) ** 2) * np.log(snr)
        # One product alone fits either way round, but the substrate is there before it.
        error = (abs(mean_frame[index]) + 0.1) * (0.05 + np.hypot(1 / snr, 1 / snr[index]))
        later = np.tanh((mean_frame - mean_frame[index]) / error)
        referenced = abs(dataset.to_ppm(hz[index]) - origin) < 2
        bonus = referenced * (1.2 + 0.1 * direction) + 0.01 * direction
        return 1.1 * np.log(snr[index]) + bonus + (match * (1 + 0.3 * later)).max(axis=1).sum()

    choices = [(index, way) for index in range(min(len(hz), 4)) for way in (1, -1)]
    index, direction = max(choices, key=merit)
    notes, centre = [], origin - direction * hz[index] / mhz
    if direction < 0:
        notes.append("The products lie on the wrong side, so the frequency axis was reversed.")
    if dataset.centre_ppm is not None and abs(centre - dataset.centre_ppm) < 0.5:
        centre = dataset.centre_ppm
    else:
        notes.append(
            f"The line {hz[index]:+.0f} Hz from the centre was taken as {substrate} "
            f"and set to {origin:g} ppm."
        )
    return Orientation(direction < 0, float(centre), notes)


def place(
    dataset: Dataset, peaks: Sequence[Peak], sightings: Sequence[Sighting]
) -> tuple[list[Placement], list[Sighting], list[str]]:
    """Move the peaks onto the sighted lines. Also returns the lines left over, and notes."""
    given = _given_hz(dataset, peaks)
    hz, width, snr, _ = np.array(sightings).T
    is_proton = (dataset.nucleus or "1H").upper() in ("1H", "H1", "H")
    usual_error = (0.02 if is_proton else 0.2) * (dataset.frequency_mhz or 0.0)
    reach = np.maximum(1.5 * width, 1.5 * dataset.require("sweep_width_hz") / dataset.points)
    offset = _common_offset(given, hz, reach, snr, max(usual_error, 2 * float(np.median(width))))
    expected = given + offset
    distance = np.abs(expected[:, None] - hz)
    close = distance < np.maximum(2 * reach, usual_error)
    liking = np.where(close, np.log(snr) / (1 + (distance / reach) ** 2), -1.0)
    choice = np.where(close.any(axis=1), liking.argmax(axis=1), -1)
    # A peak that is clear of a line does not share it with a peak that is on it.
    for line in np.unique(choice[choice >= 0]):
        rivals = np.flatnonzero(choice == line)
        choice[rivals[distance[rivals, line] > distance[rivals, line].min() + reach[line]]] = -1
    typical = max(choice[choice >= 0], key=lambda line: snr[line], default=0)
    placements = []
    for peak, position, line in zip(peaks, expected, choice, strict=True):
        if line < 0:
            placements.append(Placement(peak, position, width[typical], 0.0, False))
        elif np.count_nonzero(choice == line) > 1:
            placements.append(Placement(peak, position, width[line], snr[line], False))
        else:
            placements.append(Placement(peak, hz[line], width[line], snr[line], True))
    spans = np.array([sum(map(abs, peak.j_hz)) / 2 for peak in peaks])
    covered = np.abs(np.array([p.hz for p in placements])[:, None] - hz) - spans[:, None] < reach
    for row, placement in enumerate(placements):
        if spans[row]:  # The sightings are the multiplet's components, not its centre.
            placements[row] = placement._replace(hz=given[row] + offset * (not spans.all()))
            covered[row] = np.abs(placements[row].hz - hz) - spans[row] < reach
    others = [line for line, taken in zip(sightings, covered.any(axis=0), strict=True) if not taken]
    notes = []
    if abs(offset) > width[typical]:
        size = f"{offset / dataset.frequency_mhz:+.3g} ppm" if dataset.frequency_mhz else ""
        notes.append(f"The lines lie {size or f'{offset:+.3g} Hz'} from the positions given.")
    return placements, others, notes


def fit_mirrored(dataset: Dataset, peaks: Sequence[Peak], sightings: Sequence[Sighting]) -> bool:
    """Whether in the mirror image of the spectrum every peak is on a line, with no offset."""
    placements, _, moved = place(dataset, peaks, [s._replace(hz=-s.hz) for s in sightings])
    return not moved and all(placement.seen for placement in placements)


def are_crossed(dataset: Dataset, peaks: Sequence[Peak], lines: LineModel) -> bool:
    """Whether two fitted lines lie clearly the other way round than their peaks were given."""
    given, hz, widths = _given_hz(dataset, peaks), lines.frequencies_hz, lines.widths_hz
    apart = np.minimum(widths, widths[:, None]) / 2
    return bool(np.any((given - given[:, None] > apart) & (hz - hz[:, None] < -apart)))


def _given_hz(dataset: Dataset, peaks: Sequence[Peak]) -> np.ndarray:
    return np.array([p.hz if p.ppm is None else dataset.to_hz(p.ppm) for p in peaks])


def _common_offset(
    given: np.ndarray, hz: np.ndarray, reach: np.ndarray, snr: np.ndarray, usual: float
) -> float:
    """The referencing error that puts most peaks on strong lines; a small one is more likely."""
    offsets = np.append((hz - given[:, None]).ravel(), 0.0)
    offsets = offsets[np.abs(offsets) <= 10 * usual]
    distance = (given + offsets[:, None])[..., None] - hz
    match = np.log(snr) / (1 + (distance / reach) ** 2)
    # Each line counts once, so that two peaks gain nothing by crowding onto it.
    best = match * (match == match.max(axis=2, keepdims=True))
    merit = best.max(axis=1).sum(axis=1) / (1 + 0.15 * np.log1p((offsets / usual) ** 2))
    offset = offsets[np.argmax(merit)]
    # Where a line is shared, the positions as given say more than its summit does.
    return 0.0 if merit[-1] > 0.8 * merit.max() else float(offset)


def check_found(
    dataset: Dataset,
    placements: Sequence[Placement],
    sightings: Sequence[Sighting],
    needed: Sequence[str],
) -> None:
    """Refuse a peak outside the spectrum, and peaks that show none of the `needed` species."""
    edge = dataset.require("sweep_width_hz") / 2
    hint = " or supply --centre-ppm" if dataset.centre_ppm is None else ""
    for placement in placements:
        if abs(placement.hz) > edge:
            raise InputError(
                f"The peak {placement.peak.name} is outside the spectrum, which runs from "
                f"{position_text(dataset, -edge)} to {position_text(dataset, edge)}. "
                f"Correct its position{hint}."
            )
    if not any(placement.snr for placement in placements if placement.peak.name in needed):
        names = ", ".join(needed)
        if fit_mirrored(dataset, [placement.peak for placement in placements], sightings):
            hint += ". They would fit if the spectrum were mirrored: try --mirror"
        strongest = ", ".join(position_text(dataset, line.hz) for line in sightings[:5])
        raise InputError(
            f"{dataset.name} has no line near {names}. Its strongest lines are at {strongest}. "
            f"Correct the positions{hint}."
        )


def position_text(dataset: Dataset, hz: float) -> str:
    return f"{dataset.to_ppm(hz):.3f} ppm" if dataset.frequency_mhz else f"{hz:.1f} Hz"
