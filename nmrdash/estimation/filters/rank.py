"""The rank and the noise level of a matrix, from random-matrix theory."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import Any, Literal

import numpy as np

from nmrdash.errors import InputError

Rule = Literal["gavish-donoho", "marchenko-pastur"]
RULES = ("gavish-donoho", "marchenko-pastur")

# The 99.9% points of the Tracy-Widom laws, for real and for complex noise.
_TRACY_WIDOM = {1: 3.27, 2: 1.31}
# Singular values this far below the largest are rounding error.
_ROUNDING = 1e-13
# This many degrees of freedom give the noise SD to 7%.
_ENOUGH_FREEDOM = 100
# Noise counts as correlated below this share of independent samples, by this many errors.
_CORRELATED, _CHANCE_ERRORS = 0.9, 5


@dataclass(frozen=True)
class RankChoice:
    """What the singular values say.

    Attributes:
        rank: How many stand above `threshold`.
        noise_sd: The noise of one real component of one sample (its root mean square, if it is
            uneven).
        threshold: The singular value that a component must exceed to be kept.
        noise_edge: The largest singular value expected of noise alone (Marchenko-Pastur).
        independent_share: Independent noise samples over samples: 1 for white noise.
    """

    rank: int
    noise_sd: float
    threshold: float
    noise_edge: float
    independent_share: float = 1.0


def choose_rank(
    singular_values: np.ndarray,
    shape: tuple[int, int],
    *,
    is_complex: bool = True,
    noise_sd: float | None = None,
    rule: Rule = "gavish-donoho",
    independent_share: float = 1.0,
) -> RankChoice:
    """Find the last singular value that the noise in the smaller ones cannot explain.

    With `r` components removed, an `m × n` matrix leaves noise like that of an
    `(m − r) × (n − r)` one, which gives the noise level for each candidate `r`. A complex sample
    carries `2σ²`, and its largest singular value follows another Tracy-Widom law.

    Args:
        singular_values: All `min(shape)` of them, falling.
        noise_sd: The noise of one real component, if it is known.
        rule: `"gavish-donoho"` keeps what lowers the mean square error. `"marchenko-pastur"` keeps
            all that can be told from noise, with a false alarm in about 1 of 1000 matrices.
        independent_share: Below 1 if the noise is correlated or uneven along the longer side.
    """
    if rule not in RULES:
        raise InputError(f"The rank rule is {' or '.join(RULES)}, not {rule!r}.")
    check_noise_sd(noise_sd)
    parts = 2 if is_complex else 1
    floor = _ROUNDING * float(singular_values[0])
    values = singular_values[singular_values > floor]
    if noise_sd is None and 2 * len(values) <= min(shape):
        return RankChoice(len(values), 0.0, floor, 0.0)
    # Empty or repeated frames hold no noise, and do not count.
    removed = np.arange(max(len(values), 1))
    rows, columns = len(removed) - removed, max(shape) - removed
    freedom = parts * rows * columns
    if noise_sd is None:
        relative = values / values[0]
        sd = values[0] * np.sqrt(np.cumsum(relative[::-1] ** 2)[::-1] / freedom)
        doubt = 1 + 2 / np.sqrt(freedom * independent_share)
    else:
        sd, doubt = np.full(len(removed), noise_sd), np.ones(len(removed))
    scale = sd * math.sqrt(parts / independent_share)
    # Entry r judges the r-th value, which competes with the noise left by the r − 1 before it.
    sides = (rows + (removed > 0), (columns + (removed > 0)) * independent_share)
    threshold = scale * doubt * _detection_limit(*sides, parts)
    if rule == "gavish-donoho":
        threshold = np.maximum(threshold, scale * _optimal_threshold(*sides))
    if noise_sd is not None:
        index, rank = 0, int(np.count_nonzero(values > threshold[0]))
    else:
        # The last few values of a nearly square matrix say too little about the noise.
        trusted = (freedom >= _ENOUGH_FREEDOM) | (2 * removed <= len(values))
        stands_out = (values[:-1] > threshold[1:]) & trusted[1:]
        index = rank = int(np.flatnonzero(stands_out)[-1]) + 1 if stands_out.any() else 0
    edge = scale[index] * (np.sqrt(sides[0][index]) + np.sqrt(sides[1][index]))
    return RankChoice(
        rank, float(sd[index]), float(threshold[index]), float(edge), independent_share
    )


def check_noise_sd(noise_sd: float | None) -> None:
    if noise_sd is not None and not (math.isfinite(noise_sd) and noise_sd > 0):
        raise InputError(f"The noise level is {noise_sd:g}; it must be a positive number.")


def independent_share(residual: np.ndarray, rows: int) -> float:
    """How far noise `[any, columns]` with `rows` independent rows is from white.

    A window, zero filling or a receiver's filter make the variance uneven, either along the
    columns or along their Fourier transform. Noise with the variances `v` acts like white noise
    in `(Σv)² / Σv²` columns. Returns that over the number of columns, or 1 if it is near 1.
    """
    share = 1.0
    for domain, parts in ((residual, 1 + np.iscomplexobj(residual)), (np.fft.fft(residual), 2)):
        power = (domain.real**2 + domain.imag**2).sum(axis=0)
        if power.any():
            sampling = 1 + 2 / (parts * rows)
            share = min(share, sampling / float(np.mean((power / power.mean()) ** 2)))
    return (
        share
        if share < min(_CORRELATED, 1 - _CHANCE_ERRORS / math.sqrt(rows * residual.shape[1]))
        else 1.0
    )


def shrinkage_weights(
    singular_values: np.ndarray, shape: tuple[int, int], choice: RankChoice, is_complex: bool
) -> np.ndarray:
    """The factors on the singular values that minimise the mean square error (Gavish, Donoho)."""
    if choice.noise_sd == 0:
        return np.ones(len(singular_values))
    short, long = sorted((min(shape), max(shape) * choice.independent_share))
    ratio = short / long
    unit = choice.noise_sd * math.sqrt((1 + is_complex) * long / choice.independent_share)
    squares = np.maximum(singular_values / unit, 1 + math.sqrt(ratio)) ** 2
    return np.sqrt(np.maximum((squares - ratio - 1) ** 2 - 4 * ratio, 0)) / squares


def _detection_limit(rows: Any, columns: Any, parts: int) -> np.ndarray:
    """What the largest singular value of unit noise rarely exceeds (Johnstone's scaling)."""
    edge = np.sqrt(rows) + np.sqrt(columns)
    width = edge * (1 / np.sqrt(rows) + 1 / np.sqrt(columns)) ** (1 / 3)
    return np.sqrt(edge**2 + _TRACY_WIDOM[parts] * width)


def _optimal_threshold(rows: Any, columns: Any) -> np.ndarray:
    """Gavish and Donoho's hard threshold for unit noise: `4/√3 √n` for a square matrix."""
    long = np.maximum(rows, columns)
    ratio = np.minimum(rows, columns) / long
    root = np.sqrt(ratio**2 + 14 * ratio + 1)
    return np.sqrt(long * (2 * (ratio + 1) + 8 * ratio / (ratio + 1 + root)))
