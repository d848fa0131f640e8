"""The part of the data that a fit looks at: chosen regions, less baselines and unlisted lines."""

from __future__ import annotations

import dataclasses
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import fft
from scipy.linalg import block_diag

from nmrdash.errors import InputError
from nmrdash.models.line_kernels import oscillations
from nmrdash.models.spectral import Basis
from nmrdash.signal.peak_detection import DetectedPeak
from nmrdash.signal.regions import merge_regions, orthonormal, polynomials, region_mask, without

Region = tuple[float, float]

# A Lorentzian has 97% of its area, and all but 1e-4 of its energy, within ten widths.
_HALF_REGION_WIDTHS = 10
_HALF_REGION_BINS = 24
_FEWEST_BINS = 8
# A baseline is quadratic, with a further term for each 12 line widths, and 12 terms more at most.
_WIDTHS_PER_TERM, _HIGHEST_DEGREE = 12, 12
# Baseline and unlisted lines each leave most of a region's bins to the listed lines.
_BINS_PER_TERM, _BINS_PER_LINE = 8, 6
# The tails of further lines outside a region are smooth enough for the baseline.
_MOST_OUTSIDE_LINES = 4


@dataclass(frozen=True, eq=False)
class FitRegion:
    """A linear map that is applied to data and model alike, and that leaves noise white.

    Attributes:
        skipped: The number of leading points to ignore.
        noise_sd: A first estimate of the noise that it leaves.
        bins: The FFT bins to keep; `None` leaves the FIDs as they are.
        weights: `[bins]` the inverse of the relative noise level.
        ignored: `[vectors, bins]` orthonormal shapes of which each frame may hold any amount.
        sizes: The number of bins in each of `regions_hz`.
        damped: Orthonormal shapes of which each frame holds a random amount, and `[vectors]` the
            share of each that is taken out to bring it down to the noise.
    """

    points: int
    skipped: int = 0
    noise_sd: float = 0.0
    bins: np.ndarray | None = None
    weights: np.ndarray | float = 1.0
    ignored: np.ndarray | None = None
    regions_hz: tuple[Region, ...] = ()
    has_baseline: bool = False
    sizes: tuple[int, ...] = ()
    damped: tuple[np.ndarray, np.ndarray] | None = None

    def __call__(self, fids: np.ndarray) -> np.ndarray:
        """`[..., points]` to `[..., values]`."""
        if self.skipped:
            fids = fids.copy()
            fids[..., : self.skipped] = 0.0
        if self.bins is None and self.damped is None:
            return fids
        values = fids.reshape(-1, self.points)
        if self.bins is not None:
            values = fft.fft(values, norm="ortho").take(self.bins, axis=1) * self.weights
        values = without(values, self.ignored)
        return self.damp(values).reshape(*fids.shape[:-1], values.shape[1])

    def adjoint(self, values: np.ndarray) -> np.ndarray:
        """`[rows, points]` whose inner products with a FID are those of `values` with its image."""
        values = self.damp(values)
        if self.bins is None:
            fids = values.copy()
        else:
            spectra = np.zeros((len(values), self.points), complex)
            kept = without(values, self.ignored)
            spectra[:, self.bins] = kept * self.weights
            fids = fft.ifft(spectra, norm="ortho", overwrite_x=True)
        fids[:, : self.skipped] = 0.0
        return fids

    def damp(self, values: np.ndarray) -> np.ndarray:
        """The last step of the map alone."""
        if self.damped is None:
            return values
        vectors, shares = self.damped
        return values - (values @ vectors.conj().T * shares) @ vectors

    def basis(self, basis: Basis) -> Basis:
        return basis._replace(rows=self(basis.rows))

    def reweighted(self, factors: np.ndarray) -> FitRegion:
        """With each region's values multiplied by its factor, `[regions]`."""
        return dataclasses.replace(self, weights=self.weights * np.repeat(factors, self.sizes))

    def undamped(self) -> FitRegion:
        return dataclasses.replace(self, damped=None)

    @property
    def values(self) -> int:
        """How many independent real numbers each frame keeps."""
        if self.bins is None:
            return 2 * (self.points - self.skipped)
        return 2 * (len(self.bins) - (0 if self.ignored is None else len(self.ignored)))


def regions_around(
    hz: np.ndarray, widths_hz: np.ndarray, bin_hz: float, factor: np.ndarray | float = 1.0
) -> list[Region]:
    half = factor * np.maximum(_HALF_REGION_WIDTHS * widths_hz, _HALF_REGION_BINS * bin_hz)
    return merge_regions(zip((hz - half).tolist(), (hz + half).tolist(), strict=True))


def limited_to(
    whole: FitRegion,
    sweep_width_hz: float,
    regions: Sequence[Region],
    line_width_hz: float,
    baseline: bool,
    unlisted: Sequence[DetectedPeak] = (),
    colour: np.ndarray | None = None,
    crowded_hz: Sequence[float] | None = None,
) -> FitRegion:
    """Look at `regions` only.

    Each region has a complex polynomial baseline, which also takes up the tails of far lines.
    An unlisted line in or near it is ignored along with its first derivative, so that its
    position and width need only be about right and may change from frame to frame. If
    `crowded_hz` is given, a region with none of those positions has a constant baseline.
    """
    frequencies = fft.fftfreq(whole.points, 1 / sweep_width_hz)
    rising, merged = np.argsort(frequencies), tuple(merge_regions(regions))
    weights = np.ones(whole.points) if colour is None else 1 / colour
    blocks, bins = [], []
    for low, high in merged:
        inside = rising[region_mask(frequencies[rising], np.array([low]), np.array([high]))]
        if len(inside) < _FEWEST_BINS:
            raise InputError(
                f"A region holds {len(inside)} points of the spectrum. Give one that lies inside "
                "the spectrum and spans several line widths."
            )
        degree = 2 + int((high - low) / (_WIDTHS_PER_TERM * line_width_hz))
        degree = min(degree, len(inside) // _BINS_PER_TERM, _HIGHEST_DEGREE)
        if crowded_hz is not None and not any(low <= hz <= high for hz in crowded_hz):
            degree = 0
        shapes = [polynomials(len(inside), degree + 1 if baseline else 0)]
        if lines := _lines_that_matter(unlisted, low, high)[: len(inside) // _BINS_PER_LINE]:
            hz, width_hz, _ = np.array(lines).T
            waves = oscillations(hz, np.pi * width_hz, whole.points, sweep_width_hz)
            shapes.append(
                fft.fft(whole(np.vstack([waves, waves * range(whole.points)])))[:, inside]
            )
        bins.append(inside)
        blocks.append(orthonormal(np.vstack(shapes) * weights[inside]))
    kept = np.concatenate(bins)
    ignored = block_diag(*blocks).astype(complex)
    kept_as = (kept, weights[kept], ignored, merged, baseline, tuple(map(len, bins)))
    return FitRegion(whole.points, whole.skipped, whole.noise_sd, *kept_as)


def _lines_that_matter(
    lines: Sequence[DetectedPeak], low: float, high: float
) -> list[DetectedPeak]:
    """Those inside, and those outside whose tails bend most within the region."""
    outside = [line for line in lines if 0 < max(low - line.hz, line.hz - high) < 2 * (high - low)]
    outside.sort(key=lambda line: -line.snr / (max(low - line.hz, line.hz - high) + line.width_hz))
    inside = [line for line in lines if low <= line.hz <= high]
    return sorted(inside + outside[:_MOST_OUTSIDE_LINES], key=lambda line: -line.snr)
