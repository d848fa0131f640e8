"""Frequency filters: from the whole 2D FID to the few points that describe one band of it."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import fft

from nmrdash.models.line_kernels import line_spectra, oscillations, twiddles
from nmrdash.signal.envelope import Envelope
from nmrdash.signal.regions import tapered_fid

FILTERS = ("exact", "super-gaussian", "rectangular")
_STEEPNESS = 40
_CUT_RATIO = 1.1
_OVERSAMPLING = 3


@dataclass(frozen=True)
class SubFid:
    """A short 2D FID `[increments, points]` whose zero of f2 lies at `centre_hz`."""

    samples: np.ndarray
    sweep_widths_hz: tuple[float, float]
    centre_hz: float


@dataclass(frozen=True)
class Band:
    """Neighbouring Fourier bins of each row of a 2D FID. White noise stays white in them.

    Attributes:
        spectra: `[increments, bins]`.
        hz: `[bins]` their frequencies, as offsets from the centre of the whole spectrum.
        points, sweep_widths_hz, centre_hz: Of the FID that was transformed.
        gain: A line of amplitude one has the spectrum `gain · Σ pole**n`.
        baseline: `[bins, terms]` smooth shapes that stand for the tails of lines
            outside the band. They are free in every row.
        margin: The bins at each end that lie outside the region of interest.
        envelope: The shape in t2 that all lines share, if they are not Lorentzian.
    """

    spectra: np.ndarray
    hz: np.ndarray
    points: int
    sweep_widths_hz: tuple[float, float]
    centre_hz: float
    gain: float
    baseline: np.ndarray
    margin: int
    envelope: Envelope | None = None

    @property
    def bin_hz(self) -> float:
        return self.sweep_widths_hz[1] / self.points

    def shapes(self, f2_hz: np.ndarray, decay2: np.ndarray, powers: int) -> np.ndarray:
        """`[powers, lines, bins]` the spectra of `t**power · exp((2πi f2 − decay2) t)`.

        The geometric series is summed in closed form, so the band's edges cost no accuracy.
        """
        dwell, count = 1 / self.sweep_widths_hz[1], len(f2_hz)
        poles = 2j * np.pi * (f2_hz - self.centre_hz) - decay2
        weights = np.full(count, self.gain * np.sqrt(self.points), complex)
        axis = self._twiddles, self.points, dwell
        shapes = line_spectra(poles, weights, np.arange(count), count, powers, *axis)
        if self.envelope is not None:
            times, departure = self._departure
            waves = oscillations(f2_hz - self.hz[0], decay2, len(times), 1 / times[1])
            fids = waves * (departure * times ** np.arange(powers)[:, None, None])
            fids[..., 0] += fids[..., -1]
            shapes += fft.fft(fids[..., :-1])[..., : len(self.hz)]
        return shapes

    @cached_property
    def _departure(self) -> tuple[np.ndarray, np.ndarray]:
        """A slow time axis, and `e(t) − 1` weighted by the trapezoid rule. It starts at zero."""
        steps = min(fft.next_fast_len(_OVERSAMPLING * len(self.hz)), self.points)
        times, weight = np.linspace(0, 1 / self.bin_hz, steps + 1), self.points / steps
        weights = self.gain * np.r_[np.full(steps, weight), (weight - 1) / 2]
        return times, weights * (self.envelope(times) - 1 if self.envelope else 0)

    @cached_property
    def _twiddles(self) -> np.ndarray:
        return twiddles((self.hz - self.centre_hz) / self.sweep_widths_hz[1])

    def sub_fid(self, spectra: np.ndarray) -> SubFid:
        """The FID of `spectra`, which are the band's own or a residual. It keeps their noise."""
        bins = len(self.hz)
        if bins == self.points:
            samples = np.fft.ifft(np.fft.ifftshift(spectra, axes=1))[:, 1:]
        else:
            samples, _ = tapered_fid(spectra, max(self.margin, bins // 6))
        sweep_widths_hz = self.sweep_widths_hz[0], bins * self.bin_hz
        return SubFid(samples * np.sqrt(bins), sweep_widths_hz, self.hz[bins // 2])


def exact_band(
    spectra: np.ndarray,
    sweep_widths_hz: tuple[float, float],
    region: tuple[int, int],
    margin: int,
    strengths: np.ndarray,
) -> Band:
    """Cut bins out of `[increments, points]` complex spectra of unit noise, in rising order.

    `strengths` `[points]` is roughly the squared amplitude of the lines at each bin.
    """
    points = spectra.shape[1]
    margin = min(margin, (points - region[1] + region[0]) // 2)
    bins = np.arange(region[0] - margin, region[1] + margin)
    cut = spectra.take(bins, axis=1, mode="wrap")
    hz = (bins - points // 2) * sweep_widths_hz[1] / points
    baseline = _tail_shapes(np.roll(strengths, -bins[0]), len(bins))
    return Band(cut, hz, points, sweep_widths_hz, 0.0, points**-0.5, baseline, margin)


def _tail_shapes(strengths: np.ndarray, bins: int) -> np.ndarray:
    """`[bins, terms]` a constant, and the shapes in which outside lines exceed the noise.

    The band is the first `bins` of `strengths`. Every term costs some precision, so a band with
    quiet surroundings gets no more than the constant, which is a FID's first point.
    """
    points = len(strengths)
    outside = np.flatnonzero(strengths[bins:]) + bins
    distances = np.minimum(outside - bins + 1, points - outside)
    # Lines at about the same distance on the same side leave the same tail.
    groups = 2 * np.round(2 * np.log2(distances)).astype(int) + (2 * outside > points + bins)
    _, first, members = np.unique(groups, return_index=True, return_inverse=True)
    sizes = np.sqrt(np.bincount(members, strengths[outside]) / points)
    tails = sizes / (2 * np.tan(np.pi * (np.arange(bins)[:, None] - outside[first]) / points))
    shapes, norms, _ = np.linalg.svd(tails - tails.mean(axis=0), full_matrices=False)
    return np.column_stack([np.ones(bins), shapes[:, norms > 0.5][:, : bins // 4]])


def echo_spectra(fids: np.ndarray) -> np.ndarray:
    """`[increments, 2 · points]` the real spectra of the virtual echoes of phased FIDs."""
    return np.fft.fftshift(np.fft.hfft(np.pad(fids, ((0, 0), (0, 1)))), axes=1)


def echo_filter(
    echoes: np.ndarray,
    sweep_widths_hz: tuple[float, float],
    region: tuple[int, int],
    noise_sd: float | None,
) -> SubFid:
    """The paper's two filters, on the result of `echo_spectra`. Lines keep their amplitudes.

    Args:
        region: In bins of the FID's own spectrum, half as many as the echo has.
        noise_sd: Of the FID. The super-Gaussian filter tops up the noise that it takes away,
            from a fixed seed. `None` chooses the rectangular filter, which takes none away.
    """
    points = echoes.shape[1] // 2
    width = region[1] - region[0]
    kept = width if noise_sd is None else min(int(np.ceil(width * _CUT_RATIO)), points)
    centre = region[0] + region[1] - 2 * (points // 2)
    offsets = np.arange(-kept, kept)
    cut = echoes.take(points + centre + offsets, axis=1, mode="wrap")
    if noise_sd is not None:
        passed = np.exp(-2 * (offsets / width) ** _STEEPNESS)
        noise = np.random.default_rng(0).normal(0, 2 * noise_sd * np.sqrt(points), cut.shape)
        cut = cut * passed + noise * np.sqrt(1 - passed**2)
    samples = np.fft.ifft(np.fft.ifftshift(cut, axes=1))[:, :kept] * kept / points
    bin_hz = sweep_widths_hz[1] / points
    return SubFid(samples, (sweep_widths_hz[0], kept * bin_hz), centre * bin_hz / 2)


def band_of(fid: SubFid, whole_points: int) -> Band:
    """A sub-FID as a band. Its first point is left free: the echo keeps only its real part."""
    points = fid.samples.shape[1]
    gain = np.sqrt(whole_points) / points
    baseline = np.ones((points, 1))
    spectra = gain * np.fft.fftshift(np.fft.fft(fid.samples), axes=1)
    hz = fid.centre_hz + (np.arange(points) - points // 2) * fid.sweep_widths_hz[1] / points
    return Band(spectra, hz, points, fid.sweep_widths_hz, fid.centre_hz, gain, baseline, 0)
