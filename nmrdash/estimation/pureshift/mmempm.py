"""The 2D matrix pencil (MMEMPM; Chen, Fung, Kok and Kwong), which needs no starting values.

The block Hankel matrix is never built: its products are 2D correlations, done by FFT.
"""

from dataclasses import dataclass, replace

import numpy as np
from scipy import fft, linalg

from nmrdash.estimation.pureshift.filters import SubFid
from nmrdash.models.jresolved import Lines

_OVERSAMPLING = 8
_CROP = 6


@dataclass(frozen=True)
class Subspace:
    """The leading singular values `[rank]` and left vectors `[rank, window1, window2]`."""

    values: np.ndarray
    vectors: np.ndarray


def most_lines(fid: SubFid) -> int:
    """The largest order that the pencil of this FID can hold."""
    window1, window2 = _windows(fid.samples.shape)
    return (window1 - 1) * (window2 - 1) // 2


def cropped(fid: SubFid, noise_sd: float) -> SubFid:
    """The FID without the ends in which it has decayed, and which would add only noise."""
    power = np.abs(fid.samples) ** 2 - 2 * noise_sd**2
    sizes = []
    for axis in (0, 1):
        energy = np.cumsum(power.sum(axis=1 - axis))
        # The length that shows the signal best is two thirds of a decay time.
        best = np.argmax(energy / np.sqrt(np.arange(1, len(energy) + 1))) + 1
        sizes.append(max(_CROP * best, 24))
    return replace(fid, samples=fid.samples[: sizes[0], : sizes[1]])


def noise_edge(fid: SubFid, noise_sd: float) -> float:
    """About the largest singular value that white noise alone would give.

    The matrix is close to a circulant one, whose singular values are the sizes of the Fourier
    bins; the largest of n bins of noise has `ln n` times their mean power.
    """
    size = fid.samples.size
    return float(noise_sd * np.sqrt(size * np.log(size)))


def hankel_subspace(fid: SubFid, rank: int) -> Subspace:
    """A randomised, truncated SVD of the block Hankel matrix (Halko, Martinsson and Tropp)."""
    shape = fid.samples.shape
    rows = _windows(shape)
    columns = shape[0] - rows[0] + 1, shape[1] - rows[1] + 1
    padded = [fft.next_fast_len(size) for size in shape]
    scale = np.abs(fid.samples).max() or 1.0
    spectrum = fft.fft2((fid.samples / scale).astype(np.complex64), padded)

    def correlate(blocks: np.ndarray, size: tuple[int, int]) -> np.ndarray:
        """`Σ y[i + j] conj(block[j])`: the matrix, or its transpose, times conjugated vectors."""
        work = fft.fft(fft.fft(blocks, padded[0], axis=1), padded[1], overwrite_x=True)
        np.conjugate(work, out=work)
        work *= spectrum
        work = fft.ifft(work, overwrite_x=True)[:, :, : size[1]]
        return fft.ifft(work, axis=1)[:, : size[0]]

    count = min(rank + _OVERSAMPLING, rows[0] * rows[1])
    random = np.random.default_rng(0).standard_normal((count, *columns, 2), np.float32)
    left = correlate(random.view(np.complex64)[..., 0], rows)
    right = _orthonormal(correlate(_orthonormal(left), columns))
    left = correlate(right, rows).reshape(count, -1).astype(complex)
    energies, mixing = np.linalg.eigh(left.conj() @ left.T)
    values = np.sqrt(np.maximum(energies[::-1][:rank], 1e-30))
    vectors = (mixing[:, ::-1][:, :rank] / values).T @ left
    return Subspace(values * scale, vectors.reshape(-1, *rows))


def pencil_lines(fid: SubFid, subspace: Subspace, order: int) -> Lines:
    """The frequencies and decays of `order` lines; their amplitudes are left at one.

    The two shift matrices share their eigenvectors. The paper takes these from the indirect
    one, and solves again within each set of repeated f1. Here they come from a mixture of the
    two, in which lines that differ in either frequency have different eigenvalues.
    """
    if order == 0:
        return Lines.join([])
    vectors = subspace.vectors[:order]
    indirect = _shift_matrix(vectors[:, :-1], vectors[:, 1:])
    direct = _shift_matrix(vectors[:, :, :-1], vectors[:, :, 1:])
    weight = fid.sweep_widths_hz[1] / fid.sweep_widths_hz[0]
    candidates = []
    for turn in np.exp(1j * np.array([0.6, 2.7, 4.8])):
        modes = np.linalg.eig(indirect + weight * turn * direct)[1]
        paired = np.linalg.pinv(modes) @ np.array([indirect, direct]) @ modes
        poles = np.diagonal(paired, axis1=1, axis2=2)
        candidates.append((np.linalg.norm(paired) ** 2 - np.linalg.norm(poles) ** 2, poles))
    poles = min(candidates, key=lambda candidate: candidate[0])[1]
    rates = np.log(poles + 1e-30) * np.array(fid.sweep_widths_hz)[:, None]
    f1_hz, f2_hz = rates.imag / (2 * np.pi)
    return Lines.of(1.0, f1_hz, f2_hz + fid.centre_hz, *np.abs(rates.real))


def _windows(shape: tuple[int, ...]) -> tuple[int, int]:
    return shape[0] // 2, shape[1] // 2


def _orthonormal(blocks: np.ndarray) -> np.ndarray:
    flat = blocks.reshape(len(blocks), -1).T
    return linalg.qr(flat, mode="economic", check_finite=False)[0].T.reshape(-1, *blocks.shape[1:])


def _shift_matrix(before: np.ndarray, after: np.ndarray) -> np.ndarray:
    before, after = before.reshape(len(before), -1), after.reshape(len(after), -1)
    conjugate = before.conj()
    gram = conjugate @ before.T + 1e-9 * np.eye(len(before))
    return np.linalg.solve(gram, conjugate @ after.T)
