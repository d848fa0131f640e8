"""Peaks to fit when the user has named none."""

from collections.abc import Sequence

import numpy as np

from nmrdash.dataset import Dataset
from nmrdash.errors import InputError
from nmrdash.models.analysis import Peak
from nmrdash.signal.peak_resolution import ProposedPeak, propose_peaks

Regions = Sequence[tuple[float, float]]

# Measured lines are never quite Lorentzian, which gives a strong one a train of weak proposals.
_WEAKEST_SHARE = 0.02
# A substrate has at least this share of the strongest line's SNR.
_SUBSTRATE_SHARE = 0.2


def suggest_peaks(
    dataset: Dataset, limit: int = 6, *, substrate: bool = False, regions_ppm: Regions = ()
) -> tuple[Peak, ...]:
    """The clearest lines, strongest first, each named by its position, such as `4.34ppm`.

    With `substrate`, the strong line whose signal comes earliest is moved to the front.
    """
    lines = clear_lines(dataset, limit, regions_ppm)
    if substrate:
        strong = [line for line in lines if line.snr > _SUBSTRATE_SHARE * lines[0].snr]
        first = min(strong, key=lambda line: _mean_frame(dataset, line))
        lines.sort(key=lambda line: line is not first)
    return named_peaks(lines)


def clear_lines(dataset: Dataset, limit: int, regions_ppm: Regions = ()) -> list[ProposedPeak]:
    """The clearest distinct lines in the regions. It is an error if there are none."""
    if dataset.domain == "amplitudes":
        raise InputError(f"{dataset.name} is a table of amplitudes, so it has no peaks to suggest.")
    regions = [sorted(map(dataset.to_hz, region)) for region in regions_ppm]
    inside = [
        line
        for line in propose_peaks(dataset)
        if not regions or any(low <= line.hz <= high for low, high in regions)
    ]
    lines = distinct(inside, _WEAKEST_SHARE)[:limit]
    if not lines and regions:
        raise InputError(f"{dataset.name} has no line in the regions given. Choose others.")
    if not lines:
        raise InputError(
            f"No line in {dataset.name} stands above the noise, so there is nothing to fit. "
            "Check that it is the right file, and that its samples are [frames, points]."
        )
    return lines


def distinct(proposals: Sequence[ProposedPeak], weakest_share: float) -> list[ProposedPeak]:
    """Without those fainter than that share of the first, or within a clearer one's width."""
    lines: list[ProposedPeak] = []
    for line in proposals:
        apart = all(abs(line.hz - other.hz) > other.width_hz for other in lines)
        if apart and line.snr > weakest_share * proposals[0].snr:
            lines.append(line)
    return lines


def named_peaks(lines: list[ProposedPeak]) -> tuple[Peak, ...]:
    """Peaks named by their positions, with as many decimals as tell them apart."""
    in_hz = lines[0].ppm is None
    positions = [line.hz if line.ppm is None else line.ppm for line in lines]
    for decimals in range(0 if in_hz else 2, 9):
        names = [f"{position:z.{decimals}f}{'Hz' if in_hz else 'ppm'}" for position in positions]
        if len(set(names)) == len(names):
            break
    return tuple(
        Peak(name, hz=round(position, 2)) if in_hz else Peak(name, round(position, 4))
        for name, position in zip(names, positions, strict=True)
    )


def _mean_frame(dataset: Dataset, line: ProposedPeak) -> float:
    distance = np.abs(dataset.offsets_hz - line.hz)
    near = distance <= distance.min() + line.width_hz / 2
    power = np.sum(np.abs(dataset.spectra()[:, near]) ** 2, axis=1)
    return float(power @ np.arange(dataset.frames) / power.sum())
