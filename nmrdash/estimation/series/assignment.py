"""Which line of the spectrum is which species."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from nmrdash.dataset import Dataset
from nmrdash.errors import InputError
from nmrdash.models.analysis import Analysis, Peak
from nmrdash.models.lines import LineModel
from nmrdash.models.presets import PRESETS
from nmrdash.models.temporal import TemporalModel
from nmrdash.models.temporal.conversion import ConversionModel
from nmrdash.signal.peak_detection import DetectedPeak

# The usual error of a shift that a user gives, for other nuclei and for protons.
_USUAL_ERROR_PPM = {False: 0.2, True: 0.02}
# A referencing error is at most this many usual errors, and is that much less likely than none.
_FARTHEST_ERRORS, _MISREFERENCED_ODDS = 10, 0.3
# A position within this many widths of a line is on it.
_REACH_WIDTHS = 1.5
# The odds that a listed line is absent, against its being the strongest and just where given.
_ABSENT = 0.01


class Placement(NamedTuple):
    """Where a peak's line starts. It is `seen` if it has a detected peak to itself."""

    peak: Peak
    hz: float
    width_hz: float
    snr: float
    seen: bool


class Assignment(NamedTuple):
    """The listed lines, the detected peaks left over, and any referencing error that shows."""

    placements: list[Placement]
    unlisted: list[DetectedPeak]
    offset_hz: float


def preset_peaks(analysis: Analysis) -> tuple[Peak, ...]:
    """The preset's peaks, with those of the settings in their place or after them."""
    peaks: list[Peak] = []
    shifts = PRESETS[analysis.preset] if analysis.preset else {}
    for name, ppm in shifts.items():
        peaks += [peak for peak in analysis.peaks if peak.name == name] or [Peak(name, ppm)]
    return (*peaks, *(peak for peak in analysis.peaks if peak.name not in shifts))


def place(dataset: Dataset, peaks: Sequence[Peak], detected: Sequence[DetectedPeak]) -> Assignment:
    """Put each peak on its likeliest line, allowing for a referencing error that all share."""
    given = _given_hz(dataset, peaks)
    hz, width, snr = np.array(detected).T
    is_proton = (dataset.nucleus or "1H").upper() in ("1H", "H1", "H")
    usual_error = _USUAL_ERROR_PPM[is_proton] * (dataset.frequency_mhz or 0.0)
    reach = _REACH_WIDTHS * np.maximum(width, dataset.require("sweep_width_hz") / dataset.points)
    scale = max(usual_error, 2 * float(np.sort(width)[len(width) // 2]))
    offsets = np.append(0.0, hz - given[:, None])
    offsets = offsets[np.abs(offsets) <= _FARTHEST_ERRORS * scale]
    distances = np.abs((given + offsets[:, None])[..., None] - hz)
    density = _density(distances, reach, snr, usual_error)
    best = int(np.argmax(_log_likelihood(density, distances, reach) + _log_prior(offsets, scale)))
    offset, distance = float(offsets[best]), distances[best]
    choice = np.where(density[best].any(axis=1), density[best].argmax(axis=1), -1)
    # A peak that is clear of a line does not share it with a peak that is on it.
    for line in set(choice.tolist()) - {-1}:
        rivals = np.flatnonzero(choice == line)
        choice[rivals[distance[rivals, line] > distance[rivals, line].min() + reach[line]]] = -1
    chosen = choice.tolist()
    typical = max(set(chosen) - {-1}, key=lambda line: snr[line], default=0)
    spans = np.array([sum(map(abs, peak.j_hz)) / 2 for peak in peaks])
    placements = []
    for peak, position, line, span in zip(peaks, given + offset, chosen, spans, strict=True):
        seen = line >= 0 and chosen.count(line) == 1
        if span:  # The detected peaks are the multiplet's components, not its centre.
            position = position - offset if spans.all() else position
        elif seen:
            position = hz[line]
        own = (width[typical], 0.0) if line < 0 else (width[line], snr[line])
        placements.append(Placement(peak, float(position), float(own[0]), float(own[1]), seen))
    covered = np.abs(np.array([p.hz for p in placements])[:, None] - hz) - spans[:, None] < reach
    others = [line for line, taken in zip(detected, covered.any(axis=0), strict=True) if not taken]
    return Assignment(placements, others, offset if abs(offset) > width[typical] else 0.0)


def _density(
    distances: np.ndarray, reach: np.ndarray, snr: np.ndarray, usual_error: float
) -> np.ndarray:
    """How likely a user who means each line is to give a position that far from it.

    The error has a t distribution, and people list strong lines more often (Zipf's law).
    """
    popularity = (1 + np.argsort(np.argsort(-snr))) ** -0.5
    is_close = distances < np.maximum(2 * reach, usual_error)
    return is_close * popularity / (1 + (distances / reach) ** 2) ** 2


def _log_likelihood(density: np.ndarray, distances: np.ndarray, reach: np.ndarray) -> np.ndarray:
    """`[offsets]`. Each line counts once, so that two peaks gain nothing by crowding onto it."""
    liked = density * (density == density.max(axis=2, keepdims=True))
    # Lines that merge into one peak lie to either side of it, so there the distance says little.
    is_shared = np.count_nonzero((liked > 0) & (distances < reach), axis=1) > 1
    unblurred = (liked * (1 + (distances / reach) ** 2) ** 2).max(axis=1)
    return np.log1p(np.where(is_shared, unblurred, liked.max(axis=1)) / _ABSENT).sum(axis=1)


def _log_prior(offsets: np.ndarray, scale: float) -> np.ndarray:
    """The first offset is none at all. The others are log-uniform beyond their `scale`."""
    log_prior = np.log(_MISREFERENCED_ODDS) - np.log1p((offsets / scale) ** 2) / 2
    log_prior[0] = 0.0
    return log_prior


def fit_mirrored(dataset: Dataset, peaks: Sequence[Peak], detected: Sequence[DetectedPeak]) -> bool:
    """Whether in the mirror image of the spectrum every peak is on a line, with no offset."""
    placements, _, offset_hz = place(dataset, peaks, [s._replace(hz=-s.hz) for s in detected])
    return not offset_hz and all(placement.seen for placement in placements)


def are_crossed(dataset: Dataset, peaks: Sequence[Peak], lines: LineModel) -> bool:
    """Whether two fitted lines lie clearly the other way round than their peaks were given."""
    given, hz, widths = _given_hz(dataset, peaks), lines.frequencies_hz, lines.widths_hz
    apart = np.minimum(widths, widths[:, None]) / 2
    return bool(np.any((given - given[:, None] > apart) & (hz - hz[:, None] < -apart)))


def _given_hz(dataset: Dataset, peaks: Sequence[Peak]) -> np.ndarray:
    return np.array([p.hz if p.ppm is None else dataset.to_hz(p.ppm) for p in peaks])


def check_found(
    dataset: Dataset,
    placements: Sequence[Placement],
    detected: Sequence[DetectedPeak],
    model: TemporalModel,
) -> None:
    """Refuse a peak outside the spectrum, and peaks that show no substrate or no species at all."""
    needed = model.species[:1] if isinstance(model, ConversionModel) else model.species
    edge = dataset.require("sweep_width_hz") / 2
    hint = " or supply centre_ppm=" if dataset.centre_ppm is None else ""
    for placement in placements:
        if abs(placement.hz) > edge:
            raise InputError(
                f"The peak {placement.peak.name} is outside the spectrum, which runs from "
                f"{position_text(dataset, -edge)} to {position_text(dataset, edge)}. "
                f"Correct its position{hint}."
            )
    if not any(placement.snr for placement in placements if placement.peak.name in needed):
        names = ", ".join(needed)
        if fit_mirrored(dataset, [placement.peak for placement in placements], detected):
            hint += ". They would fit if the spectrum were mirrored: try mirror=True"
        strongest = ", ".join(position_text(dataset, line.hz) for line in detected[:5])
        raise InputError(
            f"{dataset.name} has no line near {names}. Its strongest lines are at {strongest}. "
            f"Correct the positions{hint}."
        )


def position_text(dataset: Dataset, hz: float) -> str:
    return f"{dataset.to_ppm(hz):.3f} ppm" if dataset.frequency_mhz else f"{hz:.1f} Hz"
