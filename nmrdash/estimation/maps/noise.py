"""The noise of images, the voxels that stand above it, and their phases.

Data are `[voxels, frames, species]`. Magnitudes are Rician.
"""

import numpy as np

from nmrdash.estimation.maps.kernel import MAGNITUDE_FLOOR, rician
from nmrdash.signal.significance import chi2_limit

# Of a voxel of pure noise anywhere in the mask.
_FALSE_ALARM = 0.01
# Frames count for the mask from this share of the strongest one's power.
_STRONG_FRAME = 0.15
_MOST_SAMPLED = 4000
# Differences of magnitudes give the noise within this factor, and so many voxels to a few percent.
_ROUGHLY, _FEWEST_BACKGROUND = 1.2, 10
# Data with no noise are given this share of their largest value.
_LEAST_NOISE = 1e-6
# A species shares the first one's phase, but for a constant, if they agree to this mean cosine.
_SAME_PHASE = 0.97


def magnitude_mean(size: np.ndarray) -> np.ndarray:
    """Of a signal of this size, both in noise SDs."""
    return rician.py_func(size)[0]  # type: ignore[attr-defined]


def debiased(magnitudes: np.ndarray, noise: np.ndarray) -> np.ndarray:
    """Values that scatter about the true signal, for sums. They may be negative."""
    squares = magnitudes**2 - MAGNITUDE_FLOOR * noise**2
    return np.sign(squares) * np.sqrt(np.abs(squares))


def image_noise(data: np.ndarray, axis: np.ndarray, is_magnitude: bool) -> np.ndarray:
    """`[species]` from the differences between frames, in the quieter half of the voxels.

    Voxels and frames of zeros were masked or not acquired, and do not count.
    """
    data = data[:: max(len(data) // _MOST_SAMPLED, 1) | 1, np.argsort(axis, kind="stable")]
    levels = []
    for own in np.moveaxis(data, 2, 0):
        own = own[own.any(axis=1)][:, own.any(axis=0)].astype(np.result_type(own, float))
        if min(own.shape) < 1 or own.shape[1] < 2:
            levels.append(0.0)
            continue
        order = min(own.shape[1] - 1, 2)
        # Chosen by their mean, which unlike their power says nothing of their differences.
        sizes = np.abs(own.mean(axis=1))
        quiet = own[sizes <= np.median(sizes)]
        median = np.sqrt(chi2_limit(2 if np.iscomplexobj(own) else 1, 0.5))
        steps = np.abs(np.diff(quiet, order)) / np.sqrt(4 * order - 2) / median
        level = float(np.median(steps))
        for _ in range(8 if is_magnitude and level else 0):
            signal = np.sqrt((np.mean(quiet**2, axis=1) / level**2 - 2).clip(0))
            level = float(np.median(steps / np.sqrt(rician.py_func(signal)[1])[:, None]))  # type: ignore[attr-defined]
        level = _from_background(own, level) if is_magnitude and level else level
        levels.append(level)
    return np.maximum(levels, _LEAST_NOISE * float(np.abs(data).max()) + 1e-300)


def _from_background(magnitudes: np.ndarray, rough: float) -> float:
    """Voxels of pure noise, if there are enough, measure it better than differences do."""
    powers, freedom = np.sum(magnitudes**2, axis=1), 2 * magnitudes.shape[1]
    level = _ROUGHLY * rough
    for _ in range(3):
        background = powers[powers < level**2 * chi2_limit(freedom, _FALSE_ALARM)]
        if len(background) < _FEWEST_BACKGROUND:
            return rough
        level = float(np.sqrt(np.median(background) / chi2_limit(freedom, 0.5)))
    return level if level < _ROUGHLY * rough else rough


def has_signal(data: np.ndarray, noise: np.ndarray, components: int, trials: int) -> np.ndarray:
    """`[voxels, species]` by a chi-squared test on the frames that are strong in the image.

    `components` is 2 for complex data and magnitudes, and 1 for real data. The data are the best
    of so many `trials`.
    """
    found = np.empty((len(data), data.shape[2]), bool)
    for species in range(data.shape[2]):
        own = np.abs(data[..., species]) if np.iscomplexobj(data) else data[..., species]
        power, variances = np.square(own, dtype=float), noise[:, species] ** 2
        pooled = np.ones(len(power)) @ power / variances.sum() - components
        strong = pooled >= min(_STRONG_FRAME * pooled.max(), pooled.max())
        limit = chi2_limit(components * strong.sum(), _FALSE_ALARM / len(data) / trials)
        found[:, species] = power @ strong > limit * variances
    return found


def phased(data: np.ndarray, seen: np.ndarray, is_signed: bool) -> np.ndarray:
    """The real part of complex data, with one phase for each voxel and species.

    A weak species would take its noise for signal if it chose its own phase. So it borrows that of
    the first species wherever the image shows that they differ by a constant, or where no voxel has
    `seen` it.
    """
    if is_signed:
        return (data * np.exp(-0.5j * np.angle(np.sum(data**2, axis=1, keepdims=True)))).real
    sizes = np.abs(data) ** 2
    pooled = sizes.mean(axis=0)
    courses = np.sqrt(pooled - 0.9 * pooled.min(axis=0))
    own = np.einsum("vfs,fs->vs", data, courses)
    relative = own * np.exp(-1j * np.angle(own[:, :1]))
    relative = relative * np.abs(relative) ** 2
    offsets = relative.sum(axis=0)
    is_shared = np.abs(offsets) > _SAME_PHASE * np.abs(relative).sum(axis=0)
    is_shared |= ~seen.any(axis=0)
    phases = np.where(is_shared, np.angle(own[:, :1]) + np.angle(offsets), np.angle(own))
    return (data * np.exp(-1j * phases)[:, None]).real
