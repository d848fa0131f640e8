"""Cutting a spectrum into regions, their baselines, and turning a region into a short FID.

A band is a region as a pair of bins `(start, stop)`, counted in rising frequency.
"""

from collections.abc import Iterable
from typing import TypeVar

import numpy as np

Bins = tuple[int, int]
Edge = TypeVar("Edge", int, float)


def merge_regions(
    regions: Iterable[tuple[Edge, Edge]], touching: bool = True
) -> list[tuple[Edge, Edge]]:
    """In rising order, and joined where they overlap or, with `touching`, just meet."""
    merged: list[tuple[Edge, Edge]] = []
    for low, high in sorted(regions):
        if merged and (low < merged[-1][1] or (touching and low == merged[-1][1])):
            low, high = merged[-1][0], max(high, merged.pop()[1])
        merged.append((low, high))
    return merged


def region_mask(axis: np.ndarray, lows: np.ndarray, highs: np.ndarray) -> np.ndarray:
    """`[points]` which points of a rising axis lie in any of the regions."""
    mask = np.zeros(len(axis), bool)
    for start, stop in zip(np.searchsorted(axis, lows), np.searchsorted(axis, highs), strict=True):
        mask[start:stop] = True
    return mask


def moving_mean(values: np.ndarray, width: int) -> np.ndarray:
    """The mean over `width` neighbours along the last axis, which is taken as circular."""
    before = width // 2
    padding = [(0, 0)] * (values.ndim - 1) + [(before + 1, width - before - 1)]
    total = np.cumsum(np.pad(values, padding, mode="wrap"), axis=-1)
    return (total[..., width:] - total[..., :-width]) / width


def runs(mask: np.ndarray, reach: int = 0) -> list[Bins]:
    """The stretches of true values, each grown by `reach` bins and joined where they touch."""
    edges = np.flatnonzero(np.diff(mask, prepend=False, append=False)).reshape(-1, 2)
    return merge_regions(
        (max(first - reach, 0), min(last + reach, len(mask))) for first, last in edges.tolist()
    )


def split_at_valleys(profile: np.ndarray, band: Bins, longest: int) -> list[Bins]:
    """Cut a band at the lowest points of `profile` until no piece exceeds `longest` bins."""
    start, stop = band
    if stop - start <= max(longest, 3):
        return [band]
    shortest = max(min(longest // 2, (stop - start) // 3), 1)
    cut = start + shortest + int(np.argmin(profile[start + shortest : stop - shortest]))
    pieces = ((start, cut), (cut, stop))
    return [part for piece in pieces for part in split_at_valleys(profile, piece, longest)]


def edge_taper(bins: int, margin: int) -> np.ndarray:
    """`[bins]` ones that fall smoothly to zero over `margin` bins at both ends."""
    distance = np.minimum(np.arange(bins), np.arange(bins)[::-1]) + 0.5
    return np.sin(np.pi / 2 * np.minimum(distance / max(margin, 0.5), 1.0)) ** 2


def tapered_fid(spectra: np.ndarray, margin: int) -> tuple[np.ndarray, int]:
    """The FIDs of a band `[rows, bins]`, without the ends where the filter rings.

    What is left is a sum of the same damped lines as the whole FID. Its zero of frequency is
    bin `bins // 2` and its sweep width is that of the band.

    Returns:
        The FIDs, in the scale of an inverse FFT of the band, and the points dropped at each end.
    """
    bins = spectra.shape[-1]
    fids = np.fft.ifft(np.fft.ifftshift(spectra * edge_taper(bins, margin), axes=-1))
    dropped = min(round(bins / max(margin, 1)), bins // 8)
    return fids[..., dropped : bins - dropped], dropped


def polynomials(bins: int, terms: int) -> np.ndarray:
    """`[terms, bins]` the shapes of a baseline (Chebyshev polynomials)."""
    return np.cos(np.arange(terms)[:, None] * np.arccos(np.linspace(-1, 1, bins))).astype(complex)


def orthonormal(vectors: np.ndarray) -> np.ndarray:
    """Orthonormal rows that span the rows of `vectors`, less any that depend on the others."""
    norms = np.linalg.norm(vectors, axis=1)
    vectors = vectors[norms > 0] / norms[norms > 0, None]
    values, rotation = np.linalg.eigh(vectors @ vectors.conj().T)
    kept = values > 1e-9
    basis = (rotation[:, kept] / np.sqrt(values[kept])).conj().T @ vectors
    return 1.5 * basis - 0.5 * (basis @ basis.conj().T) @ basis


def without(vectors: np.ndarray, basis: np.ndarray | None) -> np.ndarray:
    """`[..., bins]` vectors less their part in the span of an orthonormal `[rows, bins]` basis."""
    if basis is None or not len(basis):
        return vectors
    return vectors - (vectors.conj() @ basis.T).conj() @ basis
