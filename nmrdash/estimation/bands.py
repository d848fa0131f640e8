"""Cutting a spectrum into bands of signal, and turning a band into a short FID.

A band is a pair of bins `(start, stop)`, counted in rising frequency.
"""

import numpy as np

Bins = tuple[int, int]


def moving_mean(values: np.ndarray, width: int) -> np.ndarray:
    """The mean over `width` neighbours along the last axis, which is taken as circular."""
    before = width // 2
    padding = [(0, 0)] * (values.ndim - 1) + [(before + 1, width - before - 1)]
    total = np.cumsum(np.pad(values, padding, mode="wrap"), axis=-1)
    return (total[..., width:] - total[..., :-width]) / width


def runs(mask: np.ndarray, reach: int = 0) -> list[Bins]:
    """The stretches of true values, each grown by `reach` bins and joined where they touch."""
    edges = np.flatnonzero(np.diff(mask, prepend=False, append=False)).reshape(-1, 2)
    joined: list[Bins] = []
    for first, last in edges.tolist():
        start, stop = max(first - reach, 0), min(last + reach, len(mask))
        if joined and start <= joined[-1][1]:
            start = joined.pop()[0]
        joined.append((start, stop))
    return joined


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
