"""The part of the data that a fit looks at: chosen regions, less baselines and unlisted lines."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import fft

from nmrdash.errors import InputError
from nmrdash.estimation.series.survey import Sighting
from nmrdash.models.lines import Basis

Region = tuple[float, float]

_HALF_REGION_WIDTHS = 10
_HALF_REGION_BINS = 24
_MOST_OUTSIDE_LINES = 4


@dataclass(frozen=True, eq=False)
class View:
    """A linear map that is applied to data and model alike, and that leaves noise white.

    Attributes:
        skipped: The number of leading points to ignore.
        bins: The FFT bins to keep; `None` leaves the FIDs as they are.
        weights: `[bins]` the inverse of the relative noise level.
        ignored: `[vectors, bins]` orthonormal shapes of which each frame may hold any amount.
    """

    points: int
    skipped: int = 0
    bins: np.ndarray | None = None
    weights: np.ndarray | float = 1.0
    ignored: np.ndarray | None = None
    regions_hz: tuple[Region, ...] = ()
    has_baseline: bool = False

    def __call__(self, fids: np.ndarray) -> np.ndarray:
        if self.skipped:
            fids = fids.copy()
            fids[:, : self.skipped] = 0.0
        if self.bins is None:
            return fids
        spectra = fft.fft(fids, norm="ortho").take(self.bins, axis=1) * self.weights
        if self.ignored is not None:
            spectra -= (spectra @ self.ignored.conj().T) @ self.ignored
        return spectra

    def basis(self, basis: Basis) -> Basis:
        return basis._replace(rows=self(basis.rows))

    @property
    def values(self) -> int:
        """How many independent real numbers each frame keeps."""
        if self.bins is None:
            return 2 * (self.points - self.skipped)
        return 2 * (len(self.bins) - (0 if self.ignored is None else len(self.ignored)))


def regions_around(hz: np.ndarray, widths_hz: np.ndarray, bin_hz: float) -> list[Region]:
    half = np.maximum(_HALF_REGION_WIDTHS * widths_hz, _HALF_REGION_BINS * bin_hz)
    return list(zip((hz - half).tolist(), (hz + half).tolist(), strict=True))


def region_view(
    whole: View,
    sweep_width_hz: float,
    regions: Sequence[Region],
    line_width_hz: float,
    baseline: bool,
    unlisted: Sequence[Sighting] = (),
    colour: np.ndarray | None = None,
) -> View:
    """Look at `regions` only.

    Each region has a complex polynomial baseline, which also takes up the tails of far lines.
    An unlisted line in or near it is ignored along with its first derivative, so that its
    position and width need only be about right and may change from frame to frame.
    """
    frequencies = fft.fftfreq(whole.points, 1 / sweep_width_hz)
    rising = np.argsort(frequencies)
    weights = np.ones(whole.points) if colour is None else 1 / colour
    merged, blocks, bins = _merged(regions), [], []
    for low, high in merged:
        inside = rising[(frequencies[rising] >= low) & (frequencies[rising] <= high)]
        if len(inside) < 8:
            raise InputError(
                f"A region holds {len(inside)} points of the spectrum. Give one that lies inside "
                "the spectrum and spans several line widths."
            )
        degree = min(2 + int((high - low) / (12 * line_width_hz)), len(inside) // 8, 12)
        shapes = list(np.polynomial.legendre.legvander(np.linspace(-1, 1, len(inside)), degree).T)
        shapes = shapes if baseline else []
        for line in _lines_that_matter(unlisted, low, high)[: len(inside) // 6]:
            pole = np.pi * (2j * (line.hz - frequencies[inside]) - line.width_hz) / sweep_width_hz
            shapes += [1 / np.expm1(pole), 1 / np.expm1(pole) ** 2]
        bins.append(inside)
        blocks.append(_orthonormal(np.reshape(shapes, (-1, len(inside))) * weights[inside]))
    kept = np.concatenate(bins)
    ignored = np.zeros((sum(map(len, blocks)), len(kept)), dtype=complex)
    row = column = 0
    for block in blocks:
        ignored[row : row + len(block), column : column + block.shape[1]] = block
        row, column = row + len(block), column + block.shape[1]
    return View(whole.points, whole.skipped, kept, weights[kept], ignored, merged, baseline)


def _merged(regions: Sequence[Region]) -> tuple[Region, ...]:
    merged: list[Region] = []
    for low, high in sorted(regions):
        if merged and low <= merged[-1][1]:
            low, high = merged[-1][0], max(high, merged.pop()[1])
        merged.append((low, high))
    return tuple(merged)


def _lines_that_matter(lines: Sequence[Sighting], low: float, high: float) -> list[Sighting]:
    """Those inside, and those outside whose tails bend most within the region."""
    outside = [line for line in lines if 0 < max(low - line.hz, line.hz - high) < 2 * (high - low)]
    outside.sort(key=lambda line: -line.snr / (max(low - line.hz, line.hz - high) + line.width_hz))
    inside = [line for line in lines if low <= line.hz <= high]
    return sorted(inside + outside[:_MOST_OUTSIDE_LINES], key=lambda line: -line.snr)


def _orthonormal(shapes: np.ndarray) -> np.ndarray:
    if not len(shapes):
        return shapes
    unit = shapes / np.linalg.norm(shapes, axis=1, keepdims=True)
    _, strength, rows = np.linalg.svd(unit, full_matrices=False)
    return rows[strength > 1e-6]
