"""Series that break the assumptions of a fit in one way each, made with plain NumPy and SciPy."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
from scipy.linalg import expm

import nmrdash

MHZ = 32.13
SWEEP_HZ = 2000.0
T = np.arange(1024) / SWEEP_HZ


@dataclass(frozen=True)
class Scene:
    """What to simulate. Arrays are `[frames, lines]`, or broadcast to that.

    Attributes:
        factor: `[frames, points]` multiplies the signal; `receive` then acts on signal and noise.
        settings, metadata: What the user tells the fit, and what the file tells it.
    """

    amplitudes: np.ndarray
    hz: np.ndarray
    r2: Any
    name: str
    truth: float
    settings: dict[str, Any]
    metadata: dict[str, Any]
    factor: Any = 1.0
    receive: Callable[[np.ndarray], np.ndarray] = field(default=lambda fids: fids)

    @property
    def progress(self) -> np.ndarray:
        """`[frames, 1]` from 0 to 1."""
        return np.linspace(0, 1, len(self.amplitudes))[:, None]

    def dataset(self, snr: float, random: np.random.Generator) -> nmrdash.Dataset:
        """The SNR is the largest first point over the noise of one real component."""
        poles = np.broadcast_to(2j * np.pi * self.hz - self.r2, self.amplitudes.shape)
        signal = np.einsum("jl,jln->jn", self.amplitudes, np.exp(poles[..., None] * T))
        noise = random.standard_normal((len(signal), 2 * len(T))).view(complex)
        fids = signal * self.factor * np.exp(0.7j) + noise * np.abs(signal[:, 0]).max() / snr
        return nmrdash.Dataset(self.receive(fids), SWEEP_HZ, MHZ, 171.0, "13C", **self.metadata)


def conversion(flip_scale: float = 1.0, lag_s: float = 0.0, model: str = "inputless") -> Scene:
    """Pyruvate, given over 8 s, turning into lactate and alanine; 30 frames 2 s apart."""
    times, flips, k = 2.0 * np.arange(30), np.array([10.0, 30.0, 30.0]), [0.02, 0.008]
    rates = np.zeros((4, 4))  # The fourth state is the inflow.
    rates[:3, :3] = -np.diag([1 / 30 + sum(k), 1 / 25, 1 / 25])
    rates[1:3, 0], rates[0, 3] = k, 1.0
    events = [(t + lag_s * (line > 0), j, line) for j, t in enumerate(times) for line in range(3)]
    state, now, amplitudes = np.array([0.0, 0, 0, 1]), 0.0, np.zeros((len(times), 3))
    for time, frame, line in sorted(events):
        state, now = expm(rates * (time - now)) @ state, time
        state[3] *= time < 8
        angle = np.radians(flips[line] * flip_scale)
        amplitudes[frame, line], state[line] = (
            state[line] * np.sin(angle),
            state[line] * np.cos(angle),
        )
    shifts = {"pyruvate": 171.0, "lactate": 183.2, "alanine": 176.6}
    hz = (np.array(list(shifts.values())) - 171) * MHZ
    metadata = {"times_s": times, "flip_deg": np.tile(flips, (len(times), 1))}
    return Scene(
        amplitudes, hz, 20.0, "k_lactate", k[0], {"model": model, "peaks": shifts}, metadata
    )


def decay() -> Scene:
    """One hyperpolarized line that loses 70% of its signal in 20 frames."""
    times = 4.5 * np.arange(20)
    settings = {"model": "decay", "peaks": {"a": 171.0}}
    amplitudes = np.exp(-times[:, None] / 70)
    return Scene(amplitudes, np.zeros(1), 20.0, "tau_a", 70.0, settings, {"times_s": times})


def recovery() -> Scene:
    """An inversion recovery of one line, at 10 delays."""
    times = np.geomspace(0.05, 15, 10)
    settings = {"model": "recovery", "peaks": {"a": 171.0}}
    amplitudes = 1 - 1.9 * np.exp(-times[:, None] / 2.3)
    return Scene(amplitudes, np.zeros(1), 20.0, "tau_a", 2.3, settings, {"times_s": times})


def diffusion() -> Scene:
    """Three lines in 96 single shots, 12 at each of 8 b-values."""
    b = np.repeat(np.linspace(0, 7e9, 8), 12)
    settings = {"model": "diffusion", "peaks": {"a": 171.0, "b": 175.0, "c": 176.0}}
    amplitudes = [1, 0.7, 0.6] * np.exp(-b[:, None] * [1.4e-10, 1.5e-10, 1.2e-10])
    hz = np.array([0, 4, 5]) * MHZ
    return Scene(amplitudes, hz, 20.0, "d_a", 1.4e-10, settings, {"b_values_s_m2": b})


def damping(scene: Scene, rate: float, own: bool = False) -> Scene:
    """By the whole signal, or each line by its `own`."""
    size = np.abs(scene.amplitudes if own else scene.amplitudes.sum(axis=1, keepdims=True))
    return replace(scene, r2=2 + rate * size / size.max())


def widening(scene: Scene) -> Scene:
    return replace(scene, r2=scene.r2 + 4 * np.pi * scene.progress)


def drifting(scene: Scene) -> Scene:
    """The line of the species that is asked about moves by its width."""
    moves = np.arange(len(scene.hz)) == (scene.name == "k_lactate")
    return replace(scene, hz=scene.hz + moves * scene.progress * scene.r2 / np.pi)


def shimmed(scene: Scene) -> Scene:
    return replace(scene, factor=1 / (1 - 2j * np.pi * 10 * T))


def two_humps(scene: Scene, random: np.random.Generator) -> Scene:
    """The field takes a random walk of 8 Hz a frame, and of 30 Hz a second within a FID."""
    frames = len(scene.amplitudes)
    hz = np.cumsum(random.normal(0, 8, (frames, 1)), axis=0)
    hz = hz - hz.mean() + np.cumsum(random.normal(0, 30 * T[1] ** 0.5, (frames, len(T))), axis=1)
    wander = np.exp(2j * np.pi * (np.cumsum(hz, axis=1) - hz) * T[1])
    return replace(scene, r2=40.0, factor=wander * (0.6 + 0.4 * np.exp(-2j * np.pi * 50 * T)))


def shot_phases(scene: Scene, random: np.random.Generator) -> Scene:
    return replace(scene, factor=np.exp(1j * random.normal(0, np.pi / 2 * scene.progress)))


def outlier(scene: Scene, random: np.random.Generator) -> Scene:
    frames = np.arange(len(scene.amplitudes))[:, None]
    return replace(scene, factor=np.where(frames == random.integers(2, len(frames) // 2), 0.3, 1))


def gain_step(scene: Scene) -> Scene:
    return replace(scene, receive=lambda fids: fids * np.where(scene.progress > 0.35, 2, 1))


def clipped(scene: Scene) -> Scene:
    def receive(fids: np.ndarray) -> np.ndarray:
        level = 0.6 * np.abs(fids.view(float)).max()
        return fids.view(float).clip(-level, level).view(complex)

    return replace(scene, receive=receive)


def magnitudes(scene: Scene) -> Scene:
    def receive(fids: np.ndarray) -> np.ndarray:
        return np.abs(np.fft.fftshift(np.fft.fft(fids), axes=1))

    return replace(scene, receive=receive, metadata=scene.metadata | {"domain": "spectrum"})


def told(scene: Scene, **settings: Any) -> Scene:
    return replace(scene, settings=scene.settings | settings)


_KNOWN_R1 = {"r1_lactate": 1 / 25, "r1_alanine": 1 / 25}
_FLIP_PRIOR = {"flip_scale": (1, 0.15)}
_LAGS = {"lactate": 1, "alanine": 1}

CASES: dict[str, Callable[[np.random.Generator], Scene]] = {
    "none: conversion": lambda _: conversion(),
    "none: decay": lambda _: decay(),
    "none: recovery": lambda _: recovery(),
    "none: diffusion": lambda _: diffusion(),
    "radiation damping of 0.5/s: decay": lambda _: damping(decay(), 0.5),
    "radiation damping of 10/s: decay": lambda _: damping(decay(), 10),
    "radiation damping of 10/s: conversion": lambda _: damping(conversion(), 10),
    "the same, each line by its own size: conversion": lambda _: damping(conversion(), 10, True),
    "widths grow by 4 Hz: decay": lambda _: widening(decay()),
    "widths grow by 4 Hz: conversion": lambda _: widening(conversion()),
    "one line drifts by its width: decay": lambda _: drifting(decay()),
    "one line drifts by its width: conversion": lambda _: drifting(conversion()),
    "poor shim: recovery": lambda _: shimmed(recovery()),
    "poor shim: conversion": lambda _: shimmed(conversion()),
    "two humps in a wandering field: recovery": lambda r: two_humps(recovery(), r),
    "two humps in a wandering field: conversion": lambda r: two_humps(conversion(), r),
    "shot phases: diffusion": lambda r: shot_phases(diffusion(), r),
    "shot phases: conversion": lambda r: shot_phases(conversion(), r),
    "one frame keeps 30%: decay": lambda r: outlier(decay(), r),
    "one frame keeps 30%: conversion": lambda r: outlier(conversion(), r),
    "the gain doubles: decay": lambda _: gain_step(decay()),
    "the gain doubles: conversion": lambda _: gain_step(conversion()),
    "clipping: decay": lambda _: clipped(decay()),
    "clipping: conversion": lambda _: clipped(conversion()),
    "flips 15% high, r1 fixed: conversion": lambda _: told(conversion(1.15), fix=_KNOWN_R1),
    "the same with a prior: conversion": lambda _: told(
        conversion(1.15), fix=_KNOWN_R1, priors=_FLIP_PRIOR
    ),
    "products read 1 s late: conversion": lambda _: conversion(lag_s=1),
    "the same with the lag stated: conversion": lambda _: told(conversion(lag_s=1), lags_s=_LAGS),
    "magnitude spectra: decay": lambda _: magnitudes(decay()),
    "magnitude spectra: conversion": lambda _: magnitudes(conversion()),
}
"""By misfit and kind of series."""


def fit_draw(
    case: str, snr: float, seed: int, method: str = "hml"
) -> tuple[Scene, nmrdash.FitResult]:
    """Single shots of the diffusion series are 20 times weaker than the `snr` of the others."""
    random = np.random.default_rng([seed, round(snr)])
    scene = CASES[case](random)
    data = scene.dataset(snr / 20 if scene.name == "d_a" else snr, random)
    return scene, nmrdash.fit(data, method=method, **scene.settings)
