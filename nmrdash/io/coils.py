"""Combination of the signals of several receiver coils."""

import numpy as np


def combine_coils(fids: np.ndarray) -> np.ndarray:
    """`[frames, points]` from `[coils, frames, points]`, weighted for the highest SNR.

    The coils are whitened with the noise at the end of the FIDs, and weighted by the leading
    singular vector of their start (Rodgers and Robson's whitened SVD). One set of weights serves
    all frames, so that their amplitudes stay comparable. The phase is the strongest coil's.
    """
    coils, _, points = fids.shape
    covariance = _covariance(fids[:, :, -max(points // 4, 1) :])
    signal = _covariance(fids[:, :, : max(points // 4, 1)])
    variances, axes = np.linalg.eigh(covariance)
    # Without measurable noise in every direction, as in simulations, there is none to whiten.
    is_noise = variances[0] > 1e-6 * variances[-1] > 0
    whitening = (axes / np.sqrt(variances)).conj().T if is_noise else np.eye(coils)
    leading = np.linalg.eigh(whitening @ signal @ whitening.conj().T)[1][:, -1]
    weights = leading.conj() @ whitening
    sensitivity = np.linalg.solve(whitening, leading)
    strongest = sensitivity[np.argmax(np.abs(sensitivity))]
    weights = weights * np.linalg.norm(sensitivity) * strongest / abs(strongest)
    return np.tensordot(weights.astype(fids.dtype), fids, 1)


def _covariance(fids: np.ndarray) -> np.ndarray:
    rows = fids.reshape(len(fids), -1).astype(complex)
    return rows @ rows.conj().T / rows.shape[1]
