"""Series made with plain NumPy and SciPy, sharing no code with the package."""

import numpy as np
from scipy.integrate import solve_ivp

from nmrdash import Dataset

MHZ, SWEEP = 32.13, 2500.0
SHIFTS = {"pyruvate": 171.0, "lactate": 183.2, "hydrate": 179.4, "alanine": 176.6}
SHIFTS["bicarbonate"] = 161.0


def pulsed(matrix, times, flip_deg=None, inflow=None, initial=None, edges=()):
    """Integrate `dM/dt = matrix M + inflow(t)`, with a pulse at each time."""
    count = len(matrix)
    state = np.zeros(count) if initial is None else np.array(initial, dtype=float)
    now = min(times[0], *edges) if edges else times[0]
    angles = np.radians(np.ones((len(times), count)) * (90 if flip_deg is None else flip_deg))

    def slope(t, m):
        return matrix @ m + np.eye(count)[0] * (inflow(t) if inflow else 0)

    read = []
    for time, angle in zip(times, angles, strict=True):
        for stop in [*(edge for edge in edges if now < edge < time), time]:
            if stop > now:
                span = (now + 1e-11, stop - 1e-11)
                state = solve_ivp(slope, span, state, rtol=1e-10, atol=1e-12).y[:, -1]
                now = stop
        read.append(state * np.sin(angle))
        if flip_deg is not None:
            state = state * np.cos(angle)
    return np.array(read)


def conversion(k, r1):
    matrix = -np.diag(np.asarray(r1, dtype=float))
    matrix[0, 0] -= sum(k)
    matrix[1:, 0] = k
    return matrix


def bolus(times, k, r1, flip_deg=None, arrival=1.0, duration=9.0, rate=1.0):
    def inflow(t):
        return rate * (arrival <= t < arrival + duration)

    edges = (arrival, arrival + duration)
    return pulsed(conversion(k, r1), times, flip_deg, inflow, edges=edges)


def fids(amplitudes, hz, r2=20.0, g=0.0, phase=0.0, delay=0.0, points=512, sweep=SWEEP):
    t = delay + np.arange(points) / sweep
    rates = 2j * np.pi * np.asarray(hz, dtype=float) - r2
    return amplitudes @ np.exp(1j * phase + rates[:, None] * t - (g * t) ** 2)


def noisy(signal, snr, seed=0):
    noise = np.random.default_rng(seed).standard_normal((2, *signal.shape))
    return signal + np.abs(signal).max() / snr * (noise[0] + 1j * noise[1])


def dataset(samples, times, **metadata):
    usual = {"sweep_width_hz": SWEEP, "frequency_mhz": MHZ, "centre_ppm": 171.0, "nucleus": "13C"}
    return Dataset(samples, times_s=times, **(usual | metadata))


def offsets(*species):
    return np.array([(SHIFTS[name] - 171.0) * MHZ for name in species])


def agrees(estimate, truth, errors=4.0):
    """Whether the truth is within some standard errors, which are themselves useful."""
    return abs(estimate.value - truth) < errors * estimate.stderr < abs(truth)
