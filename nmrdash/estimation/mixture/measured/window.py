"""The fit of one stretch of spectrum: its listed groups, its unlisted peaks and a baseline."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy import fft, ndimage

from nmrdash.estimation.mixture.measured.spectrum import FWHM_PER_SD, RealSpectrum, voigt_width
from nmrdash.estimation.solver import Evaluation, minimise
from nmrdash.signal.envelope import Envelope
from nmrdash.signal.regions import polynomials

# Each component has these parameters. GAUSSIAN is a squared width in Hz².
SIZE, SHIFT, LOG_DECAY, GAUSSIAN, STRETCH, TILT = range(6)
# No model gives the height of a tall line to better than this share.
_SHAPE_ERROR = 0.015
_BASELINE_TERMS = 3
_PHASE_SD_RAD = 0.15
# Couplings in a table are good to this share, and roofing tilts a multiplet by about this one.
_STRETCH_SD, _TILT_SD = 0.08, 0.25
# Priors on the logarithm of a Lorentzian width. Unresolved couplings pass for wider tails, and so
# for more area; a group has tails of its own only if they are beyond these limits.
_SHARED_DECAY_SD, _OWN_DECAY_SD, _PEAK_DECAY_SD = 0.06, 0.5, 1.0
_LEAST_NARROWER, _LEAST_WIDER = -1.0, 0.4
# The sharp lines' apparent decay includes some Gaussian width.
_LORENTZIAN_SHARE = 0.8
# A shape that the noise hides may cost a fitted area this share.
_AREA_BIAS = 0.04
_MOST_EVALUATIONS = 25
# A group's integral reaches this many of its widths beyond its outer lines, and at least this far.
_INTEGRAL_WIDTHS, _LEAST_REACH_HZ = 3.5, 8.0
# Of what the fit gives to its neighbours under a group, this share may be the group's own.
_OVERLAP_ERROR = 0.15


class Component(NamedTuple):
    """A listed `group`, or with `None` an unlisted peak, and the values to start from."""

    group: int | None
    hz: float
    offsets: np.ndarray
    shares: np.ndarray
    size: float
    broadening_hz: float


class Area(NamedTuple):
    """A group as measured. `size` is its FID at time zero, in noise SDs."""

    size: float
    error: float
    hz: float
    hz_error: float
    width_hz: float
    snr: float
    overlap: float


class Window:
    """A weighted least-squares fit between `low_hz` and `high_hz`.

    The model is made on a slow time axis, whose transform is that part of the spectrum. Its
    lines share one phase and one envelope, so that none can have a shape of no area.
    """

    def __init__(
        self,
        spectrum: RealSpectrum,
        limits_hz: tuple[float, float],
        components: Sequence[Component],
        envelope: Envelope,
    ) -> None:
        self.spectrum, self.components = spectrum, components
        step = 1 / (2 * spectrum.duration_s)
        first, last = np.searchsorted(spectrum.hz, limits_hz)
        self.span = slice(first, last)
        self.hz, self.data = spectrum.hz[self.span], spectrum.values[self.span]
        # Beyond the data there is room for lines at their edges, whose tails would wrap round.
        self._size = 2 * fft.next_fast_len(int(0.65 * len(self.hz)) + 4)
        self.times = np.arange(self._size // 2 + 1) / (self._size * step)
        self._scale = np.full(len(self.times), np.sqrt(spectrum.points) / (self._size // 2))
        self._scale *= spectrum.taper(self.times)
        self._scale[0] /= 2
        self._bins_per_width = max(spectrum.decay / np.pi / step, 1.0)
        self._baseline = polynomials(len(self.hz), _BASELINE_TERMS).real
        self._lay_out()
        self.envelope = envelope
        self.weights = 1 / self._variances(self.data, 0.0)

    def _lay_out(self) -> None:
        rows = [self._priors(each) for each in self.components]
        table = np.vstack([np.reshape(rows, (-1, 4)), (0, _PHASE_SD_RAD, -1, 1)])
        self._free = table[:, 1] > 0
        self._mean, sd, self._lower, self._upper = table[self._free].T
        self._loose, self._all = sd**-2, table[:, 0].copy()
        self._places = (np.cumsum(self._free) - 1)[:-1].reshape(-1, 6)
        is_listed = [each.group is not None for each in self.components]
        self._decay_places = self._places[is_listed, LOG_DECAY]

    def expect_decay(self, log_decay: float) -> None:
        """Set what the listed groups share. `own_decays` are their free fits, and variances."""
        self._mean[self._decay_places] = log_decay

    def _priors(self, each: Component) -> list[tuple[float, float, float, float]]:
        """For each parameter its start, which is the prior's mean, the prior's SD, and bounds."""
        decay, wide = self.spectrum.decay, self.spectrum.width_hz(each.broadening_hz)
        decay_sd, widest = (
            (_PEAK_DECAY_SD, 10 * wide) if each.group is None else (_OWN_DECAY_SD, 5 * wide)
        )
        gaussian = each.broadening_hz**2 + 0.1 * (decay / np.pi) ** 2
        is_resolved = np.ptp(each.offsets) > self.spectrum.width_hz()
        return [
            (each.size, 3 * each.size + 10 * self.unit_error(wide), 0, np.inf),
            (0, wide, -wide, wide),
            (np.log(_LORENTZIAN_SHARE * decay), decay_sd, np.log(decay / 10), np.log(widest)),
            (gaussian, 2 * wide**2, 0, (2 * wide) ** 2),
            (0, _STRETCH_SD if len(each.offsets) > 1 else 0, -0.3, 0.3),
            (0, _TILT_SD if is_resolved else 0, -0.8, 0.8),
        ]

    def _share_decays(self) -> None:
        """Tie the Lorentzian width of each listed group that has not shown one of its own."""
        places = self._decay_places
        variances = np.linalg.inv(self._last.information).diagonal()[places]
        self.own_decays = np.array([self._all[self._free][places], variances])
        departure, margin = self.own_decays[0] - self._mean[places], 2 * np.sqrt(variances)
        is_own = (departure > np.maximum(_LEAST_WIDER, margin)) | (
            departure + margin < _LEAST_NARROWER
        )
        self._precision[places[~is_own]] = _SHARED_DECAY_SD**-2

    def unit_error(self, width_hz: float) -> float:
        """That of the size of a lone line of this width."""
        return float(np.sqrt(2 * np.pi * width_hz / self.spectrum.sweep_width_hz))

    @property
    def values(self) -> np.ndarray:
        """`[components, 6]`."""
        return self._all[:-1].reshape(-1, 6)

    def _variances(self, heights: np.ndarray, misfit: np.ndarray | float) -> np.ndarray:
        """Errors of shape, unlike noise, hold over a line's width."""
        size = ndimage.maximum_filter1d(
            np.abs(heights - np.median(heights)), int(2 * self._bins_per_width) | 1
        )
        return 1 + self._bins_per_width * ((_SHAPE_ERROR * size) ** 2 + misfit)

    def _transform(self, fids: np.ndarray) -> np.ndarray:
        return fft.fft(fids * self._scale, self._size)[..., : len(self.hz)]

    def _signals(self) -> tuple[np.ndarray, list[tuple[np.ndarray, np.ndarray]]]:
        """`[components, times]` FIDs of unit size, and their slopes in stretch and tilt."""
        values, times = self.values, self.times
        hz = np.array([each.hz for each in self.components]) + values[:, SHIFT] - self.hz[0]
        exponents = np.outer(2j * np.pi * hz - np.exp(values[:, LOG_DECAY]), times)
        exponents -= np.outer(values[:, GAUSSIAN], 2 * (np.pi * times / FWHM_PER_SD) ** 2)
        fids, slopes = np.exp(exponents + 1j * self._all[-1]) * self._envelope, []
        for fid, own, each in zip(fids, values, self.components, strict=True):
            if len(each.offsets) > 1:
                waves = np.exp(np.outer(2j * np.pi * (1 + own[STRETCH]) * each.offsets, times))
                centred = each.offsets - each.shares @ each.offsets
                lever = each.shares * centred / np.abs(centred).max()
                shares = each.shares + own[TILT] * lever
                plain, stretched, tilted = np.array([shares, shares * each.offsets, lever]) @ waves
                slopes.append((2j * np.pi * times * stretched * fid, tilted * fid))
                fid *= plain
            else:
                slopes.append((fid, fid))
        return fids, slopes

    def _jacobian(self) -> tuple[np.ndarray, np.ndarray]:
        """`[components, bins]` the complex unit spectra, and `[free, bins]` the model's slopes."""
        (fids, slopes), values, times = self._signals(), self.values, self.times
        sizes = values[:, SIZE, None]
        shapes, timed, squared = self._transform(np.array([fids, fids * times, fids * times**2]))
        rows = np.zeros((len(values), 6, len(self.hz)))
        rows[:, SIZE], rows[:, SHIFT] = shapes.real, -2 * np.pi * sizes * timed.imag
        rows[:, LOG_DECAY] = -sizes * np.exp(values[:, LOG_DECAY, None]) * timed.real
        rows[:, GAUSSIAN] = -2 * (np.pi / FWHM_PER_SD) ** 2 * sizes * squared.real
        if (split := np.flatnonzero(self._free[STRETCH:-1:6])).size:
            both = self._transform(np.array([slopes[index] for index in split])).real
            rows[split, STRETCH:] = sizes[split, None] * both
        turned = -values[:, SIZE] @ shapes.imag
        return shapes, np.vstack([rows.reshape(-1, len(self.hz)), turned])[self._free]

    def _evaluate(self, free: np.ndarray) -> Evaluation:
        self._all[self._free] = free
        shapes, jacobian = self._jacobian()
        root = np.sqrt(self.weights)
        baseline = np.linalg.qr((self._baseline * root).T)[0]
        residual = (self.data - self.values[:, SIZE] @ shapes.real) * root
        residual -= baseline @ (residual @ baseline)
        jacobian *= root
        jacobian -= jacobian @ baseline @ baseline.T
        pull = self._precision * (free - self._mean)
        return Evaluation(
            residual @ residual + pull @ (free - self._mean),
            jacobian @ residual - pull,
            jacobian @ jacobian.T + np.diag(self._precision),
            (shapes.real, residual / root, jacobian, baseline),
        )

    def fit(self, envelope: Envelope) -> None:
        """Twice, so that what the model cannot describe weighs less the second time."""
        self.envelope, self._envelope = envelope, envelope(self.times)
        self._precision = self._loose.copy()
        for is_last in (False, True):
            if is_last:
                self._share_decays()
            start = self._all[self._free].clip(self._lower, self._upper)
            found = minimise(
                self._evaluate,
                start,
                self._lower,
                self._upper,
                0.3,
                None,
                _MOST_EVALUATIONS,
                clips=True,
            )
            self._all[self._free], self._last = found.values, found.evaluation
            self.shapes, self.residual = self._last.detail[:2]
            self._fitted_weights = self.weights
            self.weights = 1 / self._variances(self.data, self._misfit())

    def _misfit(self) -> np.ndarray:
        """`[bins]` the mean square of what is left near each, beyond the noise."""
        sd = self._bins_per_width / 2
        level = ndimage.gaussian_filter1d(self.residual, sd) ** 2
        noise = 1 / (2 * np.sqrt(np.pi) * sd)
        return (ndimage.gaussian_filter1d(level, 3 * sd) - 2.5 * noise).clip(0)

    def envelope_equations(self) -> tuple[np.ndarray, np.ndarray]:
        """Score and information of the envelope's real and imaginary parts, with all else free."""
        _, residual, jacobian, baseline = self._last.detail
        plain = self.values[:, SIZE] @ self._signals()[0] / self._envelope
        slopes = self._transform(self.envelope.basis(self.times) * plain)
        root = np.sqrt(self._fitted_weights)
        slopes = np.vstack([slopes.real, -slopes.imag]) * root
        slopes -= slopes @ baseline @ baseline.T
        cross = slopes @ jacobian.T
        taken = np.linalg.solve(self._last.information, cross.T).T
        return slopes @ (residual * root), slopes @ slopes.T - taken @ cross.T

    def area(self, index: int) -> Area:
        """A group's fitted size, and its share of the residual where the shape is not the model's.

        So a group that stands clear is measured by its integral, and a faint one by its fit.
        """
        each, values, root = self.components[index], self.values, np.sqrt(self.spectrum.points)
        size, shift, log_decay, gaussian = values[index, :4]
        width = voigt_width(np.exp(log_decay) / np.pi, np.sqrt(gaussian))
        lines = each.hz + shift + each.offsets[[0, -1]] * (1 + values[index, STRETCH])
        beyond = np.maximum(lines[0] - self.hz, self.hz - lines[1]).clip(0)
        reach = max(_INTEGRAL_WIDTHS * max(width, self.spectrum.width_hz()), _LEAST_REACH_HZ)
        parts = (values[:, SIZE, None] * self.shapes).clip(0)
        zone = ((1.25 - beyond / reach) * 2).clip(0, 1)
        share = zone * parts[index] / (parts.sum(axis=0) + 1e-12)
        misfit = share @ self._misfit() * self._bins_per_width / (share.sum() + 1e-12)
        misfit += (_AREA_BIAS * size * root) ** 2 / (share @ share + 1e-12)
        trust = misfit / (1 + misfit)
        correction = trust * (share @ self.residual) / root
        foreign = share @ (parts.sum(axis=0) - parts[index]) / root
        places = self._places[index, [SIZE, SHIFT]]
        variances = np.linalg.inv(self._last.information).diagonal()[places]
        error = np.sqrt(
            variances[0]
            + (_OVERLAP_ERROR * foreign * trust) ** 2
            + (correction / 2) ** 2
            + trust**2 * (share @ share) / root**2
        )
        snr = size * np.linalg.norm(self.shapes[index])
        return Area(
            size + correction,
            error,
            each.hz + shift,
            np.sqrt(variances[1]),
            width,
            snr,
            foreign / (size + 1e-12),
        )
