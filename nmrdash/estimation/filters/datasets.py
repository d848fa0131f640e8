"""Filter a dataset, and say in words what that did to it."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from nmrdash.dataset import Dataset
from nmrdash.errors import InputError
from nmrdash.estimation.filters.hankel import cadzow, lora
from nmrdash.estimation.filters.hankel_matrix import MOST_AUTOMATIC_RANK
from nmrdash.estimation.filters.linear import Filter
from nmrdash.estimation.filters.modes import hosvd, shrunk_svd, truncated_svd
from nmrdash.estimation.filters.rank import Rule
from nmrdash.reliability import Finding
from nmrdash.signal.noise import noise_floor
from nmrdash.verbs import Result
from nmrdash.warning_classes import warns

METHODS = ("auto", "svd", "shrink", "hosvd", "cadzow", "lora")
_MARK = "Low-rank filtered"
# What a filter removed holds signal from this many noise SDs up, unless the noise is rounding.
_ABOVE_NOISE, _ROUNDING = 1.5, 1e-10
# Noise with a smaller share of independent samples is too correlated for the automatic rank.
_LEAST_INDEPENDENT = 0.7


@dataclass(frozen=True, eq=False, repr=False)
class Denoised(Result):
    """A filtered dataset.

    Attributes:
        dataset: The input's axes and metadata, the filtered samples, and a note that says so.
        filters: One filter; for `cadzow` and `lora`, one for each frame.
        noise_sd: Of one real component of one sample of the input.
        raw: The input.
        settings: The other arguments of `denoise`.
    """

    _view_name = "denoise.DenoisedView"

    dataset: Dataset
    method: str
    filters: tuple[Filter, ...]
    noise_sd: float
    warnings: tuple[str, ...]
    raw: Dataset = None  # type: ignore[assignment]
    settings: dict[str, Any] = field(default_factory=dict)

    def __post_init__(self) -> None:
        if self.raw is None:
            object.__setattr__(self, "raw", self.dataset)

    @property
    def rank(self) -> int:
        """The rank kept; the largest, if there is one for each axis or frame."""
        return max(one.rank for one in self.filters)

    def variance(self, first_order: bool = False) -> np.ndarray:
        """`[frames, points]` the variance that white input noise leaves. See `Filter`."""
        maps = [one.first_order if first_order else one.fixed for one in self.filters]
        variances = [one.variance(self.noise_sd) for one in maps]
        return np.reshape(variances, self.dataset.samples.shape)

    def to_dict(self) -> dict[str, Any]:
        """The summary as JSON can hold it. `ranks` has an entry for each axis or frame."""
        return {
            "method": self.method,
            "rank": self.rank,
            "ranks": [rank for one in self.filters for rank in one.ranks],
            "automatic_rank": max(c.rank for one in self.filters for c in one.automatic),
            "noise_sd": self.noise_sd,
            **self.judgement(),
        }

    def __repr__(self) -> str:
        ranks = " × ".join(map(str, self.filters[0].ranks)) if self.method == "hosvd" else self.rank
        return (
            f"{self.dataset.name}: {self.method}, rank {ranks}. The noise of the raw data is "
            f"{self.noise_sd:.4g} in one real component."
        )


@warns
def denoise(
    dataset: Dataset,
    rank: int | Sequence[int | None] | None = None,
    method: str = "auto",
    *,
    noise_sd: float | None = None,
    rule: Rule | None = None,
    voxels: Sequence[int] = (),
    iterations: int = 1,
) -> Denoised:
    """Filter a series or a single FID. The rank and the noise level are automatic by default.

    Args:
        dataset: The data, as `load` returns them.
        rank: The number of components to keep; automatic by default.
        method: One of `METHODS`. `"auto"` is `"svd"` for a series and `"cadzow"` for one FID.
        noise_sd: The SD of the noise in one real component of one sample; measured by default.
        rule: How `svd`, `shrink` and `hosvd` choose the rank, if not by their own default.
        voxels: For `hosvd`, the grid that the frames run through, time fastest. The tensor is
            `[*voxels, times, points]`, and `rank` may have an entry for each of those axes.
        iterations: For `cadzow`.
    """
    if method not in METHODS:
        raise InputError(f"There is no filter {method!r}. Choose one of: {', '.join(METHODS)}.")
    if dataset.domain == "amplitudes":
        raise InputError(f"{dataset.name} is a table of amplitudes; filters need FIDs or spectra.")
    if method == "auto":
        method = "hosvd" if voxels else "svd" if dataset.frames > 1 else "cadzow"
    if iterations != 1 and method != "cadzow":
        raise InputError(f"Only cadzow iterates, and the filter is {method}. Leave that out.")
    settings: dict[str, Any] = {"rank": rank, "method": method, "noise_sd": noise_sd, "rule": rule}
    settings |= {"voxels": tuple(voxels), "iterations": iterations}
    options: dict = {"noise_sd": noise_sd}
    ruled: dict = options | ({"rule": rule} if rule else {})
    samples = dataset.samples
    if method == "hosvd":
        tensor = _tensor(dataset, voxels)
        if not isinstance(rank, Sequence | None):
            rank = [min(rank, length, tensor.size // length) for length in tensor.shape]
        made = [hosvd(tensor, rank, **ruled)]
    elif voxels or isinstance(rank, Sequence):
        raise InputError(f"{method} takes one rank and no voxels. Use hosvd for tensors.")
    elif method in ("svd", "shrink"):
        make = truncated_svd if method == "svd" else shrunk_svd
        made = [make(samples, rank, **ruled)]
    elif dataset.domain != "fid":
        raise InputError(
            f"{dataset.name} holds spectra, and {method} needs FIDs. Give the FIDs or, for a "
            "series, use svd."
        )
    elif method == "cadzow":
        made = [cadzow(fid, rank, iterations=iterations, **options) for fid in samples]
    else:
        made = [lora(fid, rank, **options) for fid in samples]
    filtered = np.reshape([one.filtered for one in made], samples.shape)
    level = float(np.median([one.noise_sd for one in made]))
    warnings = _warnings(made, method, automatic=rank is None)
    removed_sd, floor = _removed_noise(dataset, filtered)
    if removed_sd > _ABOVE_NOISE * floor > _ROUNDING * np.abs(samples).max():
        warnings.append(
            Finding(
                "rank_too_low",
                f"The filter removed signal too: what it took out is {removed_sd / floor:.2g} "
                "times as large as the noise in it. Use a higher rank, or the raw data.",
            )
        )
        if noise_sd is None and method in ("svd", "shrink"):
            floor *= math.sqrt(dataset.frames / max(dataset.frames - made[0].rank, 1))
            level = min(level, floor)
    elif (
        min(choice.independent_share for one in made for choice in one.automatic)
        < _LEAST_INDEPENDENT
    ):
        warnings.append(
            Finding(
                "noise_not_white",
                "What the filter removed is not white, as after a window or zero filling. The "
                "rank allows for that; the noise level is an average, and the variance maps do not "
                "hold.",
            )
        )
    note = (
        f"{_MARK} ({method}, rank {max(one.rank for one in made)}). The noise is no longer white, "
        "so the error bars of a fit to these data do not hold: fit the raw data."
    )
    result = dataset.replace(samples=filtered, notes=(*dataset.notes, note))
    if any(earlier.startswith(_MARK) for earlier in dataset.notes):
        text = "These data were filtered before, so the rank and noise level mean little."
        warnings.append(Finding("filtered_before", text))
    return Denoised(result, method, tuple(made), level, tuple(warnings), dataset, settings)


def _tensor(dataset: Dataset, voxels: Sequence[int]) -> np.ndarray:
    if min(voxels, default=1) < 1 or dataset.frames % math.prod(voxels):
        raise InputError(
            f"{dataset.frames} frames do not fill a grid of {' × '.join(map(str, voxels))} "
            "voxels. Give a grid whose size divides the number of frames."
        )
    return dataset.samples.reshape(*voxels, -1, dataset.points)


def _removed_noise(dataset: Dataset, filtered: np.ndarray) -> tuple[float, float]:
    """The size of what was removed, and that of its spectrum's floor, which lines do not raise."""
    removed = dataset.samples - filtered
    some, is_complex = removed[:: -(-len(removed) // 16)], np.iscomplexobj(removed)
    if dataset.domain == "fid":
        some = np.fft.fft(some, norm="ortho")
    elif not is_complex:  # The halves of a real spectrum make complex noise of their power.
        half = some.shape[1] // 2
        some = (some[:, :half] + 1j * some[:, half : 2 * half]) / np.sqrt(2) if half else some
    floors = noise_floor(np.abs(some) ** 2, 0.5)
    powers = np.vdot(removed, removed).real / removed.size, floors.mean()
    return math.sqrt(powers[0] / (1 + is_complex)), math.sqrt(powers[1] / (1 + is_complex))


def _warnings(made: Sequence[Filter], method: str, automatic: bool) -> list[Finding]:
    pairs = [pair for one in made for pair in zip(one.ranks, one.automatic, strict=True)]
    warnings = []
    if not any(one.filtered.any() for one in made):
        warnings.append(
            Finding(
                "nothing_kept",
                "No component stands above the noise, so the result is all zeros. Give a rank "
                "to keep some.",
                "unreliable",
            )
        )
    if any(rank < choice.rank for rank, choice in pairs) and not automatic:
        warnings.append(
            Finding(
                "rank_too_low",
                "More components stand above the noise than this rank keeps, so the signal is "
                "distorted. Raise the rank, or leave it automatic.",
            )
        )
    if (
        method in ("cadzow", "lora")
        and automatic
        and max(r for r, _ in pairs) >= MOST_AUTOMATIC_RANK
    ):
        warnings.append(
            Finding(
                "rank_limit",
                f"The automatic rank stopped at its limit of {MOST_AUTOMATIC_RANK}: there are "
                "more lines, or the noise is not white. Weak lines may be lost.",
            )
        )
    return warnings
