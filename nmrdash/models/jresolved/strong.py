"""The J-resolved experiment, 90° – t1/2 – 180° – t1/2 – t2, by the density matrix."""

import numpy as np


def echo_transitions(
    offsets_hz: np.ndarray, couplings_hz: np.ndarray, times_s: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The transitions of a spin system, and how the echo modulates each.

    Args:
        offsets_hz: `[spins]`. NaN marks a spin far outside the spectrum: it is inverted with
            the others, weakly coupled, and not detected.
        couplings_hz: `[spins, spins]`, symmetric.
        times_s: `[increments]` the values of t1.

    Returns:
        Frequencies in t2 `[transitions]` (Hz), and complex amplitudes `[increments, transitions]`
        that start with a sum of one for each detected spin.
    """
    spins = len(offsets_hz)
    seen = np.isfinite(offsets_hz)
    states = np.arange(2**spins)
    up = (states[:, None] >> np.arange(spins)) & 1
    spin_z = up - 0.5
    zeeman = spin_z @ np.nan_to_num(offsets_hz)
    hamiltonian = np.diag(zeeman + np.sum(spin_z @ couplings_hz * spin_z, axis=1) / 2)
    raising = np.zeros_like(hamiltonian)
    for first in np.flatnonzero(seen):
        down = states[up[:, first] == 0]
        raising[down | (1 << first), down] = 1.0
        for second in np.flatnonzero(seen):
            opposed = down[up[down, second] == 1]
            swapped = opposed ^ (1 << first) ^ (1 << second)
            hamiltonian[swapped, opposed] += couplings_hz[first, second] / 2

    # The Hamiltonian keeps the number of spins that are up, and the 180° pulse mirrors it.
    blocks = [states[up.sum(axis=1) == count] for count in range(spins + 1)]
    energies, vectors = zip(
        *(np.linalg.eigh(hamiltonian[np.ix_(b, b)]) for b in blocks), strict=True
    )

    def echo(count: int) -> np.ndarray:
        """`[increments, to, from]` the propagator that ends in the block of `count` spins up."""
        pulse = vectors[count].T @ vectors[spins - count][::-1]
        energy = energies[count][:, None] + energies[spins - count]
        return pulse * np.exp(1j * np.pi * energy * times_s[:, None, None])

    def moments(count: int) -> np.ndarray:
        step = raising[np.ix_(blocks[count + 1], blocks[count])]
        return vectors[count + 1].T @ step @ vectors[count]

    frequencies, amplitudes = [], []
    for count in range(spins):
        start = moments(spins - count - 1).T
        coherence = echo(count + 1) @ start @ echo(count).conj().transpose(0, 2, 1)
        allowed = np.abs(moments(count)) > 1e-5
        frequencies.append((energies[count + 1][:, None] - energies[count])[allowed])
        amplitudes.append((coherence * moments(count))[:, allowed])
    return np.concatenate(frequencies), np.hstack(amplitudes) / 2 ** (spins - 1)
