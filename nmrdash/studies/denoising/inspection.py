"""A close look at one filter: what it kept, what it removed, and the noise that it leaves."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property, partial
from typing import Any, NamedTuple

import numpy as np

from nmrdash.dataset import Dataset
from nmrdash.errors import InputError
from nmrdash.estimation.filters import (
    Decomposition,
    Denoised,
    Filter,
    cadzow,
    decompose,
    denoise,
    lora,
)
from nmrdash.estimation.filters.modes import shrunk_svd, truncated_svd
from nmrdash.studies import montecarlo

FILTERS: dict[str, Callable[..., Filter]] = {
    "svd": truncated_svd,
    "shrink": shrunk_svd,
    "cadzow": cadzow,
    "lora": lora,
}
_PROBES = 40


class NoiseProfile(NamedTuple):
    """The noise left at some `positions` of an axis, over the noise of the raw data."""

    positions: np.ndarray
    fixed: np.ndarray
    first_order: np.ndarray


@dataclass(frozen=True, eq=False)
class Inspection:
    """A filter with the data that it acts on, which `inspect_filter` makes.

    Attributes:
        samples: For a matrix filter, `[frames, points]` spectra scaled so that their noise is that
            of the FIDs. For a Hankel filter, `[points]` the FID of `frame`.
        truth: The same with no noise, if that is known.
    """

    dataset: Dataset
    frame: int
    samples: np.ndarray
    truth: np.ndarray | None
    denoised: Denoised

    @property
    def made(self) -> Filter:
        return self.denoised.filters[0]

    @property
    def is_series(self) -> bool:
        return self.samples.ndim == 2

    def spectrum(self, samples: np.ndarray) -> np.ndarray:
        """`[points]` the frame on show, of anything shaped like `samples`."""
        return samples[self.frame] if self.is_series else _spectra(samples)

    @cached_property
    def peak(self) -> int:
        """The point at which the frame's spectrum is tallest."""
        clean = self.truth if self.truth is not None else self.samples
        return int(np.argmax(np.abs(self.spectrum(clean))))

    @cached_property
    def error_left(self) -> float | None:
        """The mean square error after the filter over that before it, if the truth is known."""
        if self.truth is None:
            return None
        after, before = (np.vdot(x, x).real for x in (self.made.filtered - self.truth, self._noise))
        return float(after / before) if before else None

    @cached_property
    def _parts(self) -> Decomposition:
        return decompose(self.samples)

    @cached_property
    def _noise(self) -> np.ndarray:
        return self.samples - self.truth

    @property
    def errors_by_rank(self) -> np.ndarray:
        """`[ranks]` the same for a series truncated to rank 1, 2, ..., if the truth is known."""
        left, values = self._parts.left, self._parts.singular_values
        # A component of noise `n` and signal `s` changes the error by `|n|² − |s|²` if it is kept.
        shared = np.vecdot(left.T, (self.samples @ self._noise.conj().T @ left).T).real
        change, whole = 2 * shared - values**2, np.vdot(self._noise, self._noise).real
        return 1 - np.append(np.cumsum(change[:0:-1])[::-1], 0) / whole

    @cached_property
    def probes(self) -> np.ndarray:
        """Points spread over the whole axis and, of a spectrum, over its tallest lines."""
        even = np.linspace(0, self.dataset.points - 1, _PROBES).round().astype(int)
        if not self.is_series:
            return np.unique(even)
        power = np.linalg.norm(self.made.filtered, axis=0)
        return np.unique([*even, *np.argsort(power)[-_PROBES // 2 :], self.peak])

    @cached_property
    def _noise_maps(self) -> list[np.ndarray]:
        return [np.sqrt(one.variance(1.0)) for one in (self.made.fixed, self.made.first_order)]

    @cached_property
    def noise_along_points(self) -> NoiseProfile:
        """Along the frame's spectrum or, for a Hankel filter, along the FID."""
        if self.is_series:
            return NoiseProfile(
                np.arange(self.dataset.points), *(sd[self.frame] for sd in self._noise_maps)
            )
        fixed = self.made.fixed.variance(1.0)[self.probes]
        first_order = self.made.first_order.covariance(1.0, self.probes).diagonal().real
        return NoiseProfile(self.probes, np.sqrt(fixed), np.sqrt(first_order.clip(0)))

    @cached_property
    def noise_along_frames(self) -> NoiseProfile:
        """At the tallest peak of a series."""
        frames = np.arange(self.dataset.frames)
        return NoiseProfile(frames, *(sd[:, self.peak] for sd in self._noise_maps))

    @cached_property
    def correlation(self) -> tuple[np.ndarray, np.ndarray]:
        """Frames or FID points, and the size of their noise's correlation at a fixed subspace."""
        where = self.probes
        if self.is_series:
            where = np.arange(0, self.dataset.frames, -(-self.dataset.frames // 128))
        covariance = self.made.fixed.covariance(1.0, (where, 0) if self.is_series else where)
        sd = np.sqrt(covariance.diagonal().real.clip(0))
        with np.errstate(invalid="ignore", divide="ignore"):
            return where, np.abs(covariance) / np.outer(sd, sd)

    @cached_property
    def components(self) -> tuple[np.ndarray, np.ndarray]:
        """The leading singular vectors of a series: `[count, frames]` and `[count, points]`."""
        parts = self._parts
        count = min(max(self.made.rank + 1, 3), 5, len(parts.singular_values))
        left, right = parts.left[:, :count].T, parts.right(count)
        # A pair of vectors has no phase of its own: make each one's largest frame positive.
        tallest = np.take_along_axis(left, np.abs(left).argmax(axis=1)[:, None], axis=1)
        turn = tallest / np.abs(tallest)
        return left / turn, right * turn

    def measure_noise(self, draws: int = 200, **options: Any) -> montecarlo.Study:
        """Filter noisy copies at this rank, each with a subspace of its own. See `measured`.

        They are copies of the truth or, with none, of the filtered data.
        """
        if not self.denoised.noise_sd:
            raise InputError(f"{self.dataset.name} shows no noise, so there is none to measure.")
        clean = self.made.filtered if self.truth is None else self.truth
        index = np.arange(clean.size).reshape(clean.shape)
        where = self.probes
        if self.is_series:
            where = np.append(index[self.frame, self.probes], index[:, self.peak])
        refilter = partial(FILTERS[self.denoised.method], rank=self.made.rank)
        trial = partial(_noise_trial, refilter, clean, self.denoised.noise_sd, where)
        return montecarlo.run(trial, draws, **options)

    def measured(self, study: montecarlo.Study) -> tuple[np.ndarray, np.ndarray]:
        """The relative noise that `measure_noise` found at the `probes`, and along the frames."""
        values = np.array([study.values(name) for name in study.names])
        parts = values.reshape(-1, 1 + np.iscomplexobj(self.samples), study.draws)
        sd = np.sqrt(parts.var(axis=2, ddof=1).mean(axis=1)) / self.denoised.noise_sd
        return sd[: len(self.probes)], sd[len(self.probes) :]


def inspect_filter(
    dataset: Dataset,
    rank: int | None = None,
    method: str = "auto",
    *,
    frame: int = 0,
    truth: np.ndarray | None = None,
) -> Inspection:
    """Filter as `denoise` does, for viewing. `cadzow` and `lora` filter only the one `frame`.

    `truth` is `[frames, points]` the samples with no noise, if they are known.
    """
    if method == "auto":
        method = "svd" if dataset.frames > 1 else "cadzow"
    if method not in FILTERS:
        raise InputError(f"Cannot show the filter {method!r}. Choose from: {', '.join(FILTERS)}.")
    if not 0 <= frame < dataset.frames:
        raise InputError(f"The frame is {frame}; give one from 0 to {dataset.frames - 1}.")
    if truth is not None and np.shape(truth) != dataset.samples.shape:
        raise InputError(f"Give a truth of the samples' shape, {dataset.samples.shape}.")
    bare: dict[str, Any] = {"times_s": None, "flip_deg": None, "b_values_s_m2": None}
    if method in ("cadzow", "lora"):
        working = dataset.replace(samples=dataset.samples[frame], **bare)
        samples, truth = working.samples[0], None if truth is None else truth[frame]
    elif dataset.domain == "fid":
        # These filters mix frames, so they commute with the Fourier transform.
        working = dataset.replace(samples=_spectra(dataset.samples), domain="spectrum")
        samples, truth = working.samples, None if truth is None else _spectra(truth)
    else:
        working, samples = dataset, dataset.samples
    return Inspection(dataset, frame, samples, truth, denoise(working, rank, method))


def _spectra(fids: np.ndarray) -> np.ndarray:
    return np.fft.fftshift(np.fft.fft(fids, norm="ortho"), axes=-1)


def _noise_trial(
    refilter: Any,
    clean: np.ndarray,
    noise_sd: float,
    where: np.ndarray,
    generator: np.random.Generator,
) -> dict[str, float]:
    noise = generator.standard_normal(clean.size * (1 + np.iscomplexobj(clean))).view(clean.dtype)
    filtered = refilter(clean + noise_sd * noise.reshape(clean.shape), noise_sd=noise_sd).filtered
    return {str(i): value for i, value in enumerate(filtered.ravel()[where].view(float).tolist())}
