"""The 2D model: a sum of lines, each the outer product of two damped oscillations."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np

from nmrdash.models.line_kernels import oscillations

AMPLITUDE, DECAY1, DECAY2, PHASE, F1, F2 = range(6)


@dataclass(frozen=True, eq=False)
class Lines:
    """Lines `a exp(iφ) exp((2πi f1 − decay1) t1) exp((2πi f2 − decay2) t2)`.

    Attributes:
        values: `[6, lines]` amplitude, the two decays (1/s), phase (rad), and f1 and f2 (Hz).
            f2 is an offset from the centre of the spectrum.
    """

    values: np.ndarray

    @classmethod
    def of(cls, amplitude: Any, f1_hz: Any, f2_hz: Any, decay1: Any, decay2: Any) -> Lines:
        """Lines from arrays or scalars. A complex amplitude carries the phase."""
        amplitude = np.atleast_1d(amplitude)
        rows = np.abs(amplitude), decay1, decay2, np.angle(amplitude), f1_hz, f2_hz
        return cls(np.array(np.broadcast_arrays(*rows), dtype=float))

    @classmethod
    def join(cls, parts: Iterable[Lines]) -> Lines:
        return cls(np.hstack([np.empty((6, 0)), *(part.values for part in parts)]))

    def __len__(self) -> int:
        return self.values.shape[1]

    def __getitem__(self, which: Any) -> Lines:
        return Lines(self.values[:, which].reshape(6, -1))

    @property
    def amplitude(self) -> np.ndarray:
        return self.values[AMPLITUDE]

    @property
    def complex_amplitude(self) -> np.ndarray:
        return self.values[AMPLITUDE] * np.exp(1j * self.values[PHASE])

    @property
    def f1_hz(self) -> np.ndarray:
        return self.values[F1]

    @property
    def f2_hz(self) -> np.ndarray:
        return self.values[F2]

    @property
    def shift_hz(self) -> np.ndarray:
        """The centre of the multiplet that each line belongs to, if it is first order."""
        return self.values[F2] - self.values[F1]

    @property
    def width_hz(self) -> np.ndarray:
        """Full width at half height in the direct dimension."""
        return self.values[DECAY2] / np.pi

    def signal(self, shape: tuple[int, int], sweep_widths_hz: tuple[float, float]) -> np.ndarray:
        """The 2D FID `[increments, points]`; both pairs give the indirect dimension first."""
        indirect = oscillations(self.f1_hz, self.values[DECAY1], shape[0], sweep_widths_hz[0])
        direct = oscillations(self.f2_hz, self.values[DECAY2], shape[1], sweep_widths_hz[1])
        return (indirect.T * self.complex_amplitude) @ direct

    def pure_shift_signal(self, points: int, sweep_width_hz: float) -> np.ndarray:
        """`[points]` the −45° signal: every line moved to the centre of its multiplet."""
        # Cut into blocks it is itself a 2D signal, which needs no array of lines by points.
        block = int(np.sqrt(points)) + 1
        shift, decay = self.shift_hz, self.values[DECAY2]
        moved = Lines.of(self.complex_amplitude, shift, shift, decay, decay)
        blocks = moved.signal((block, block), (sweep_width_hz / block, sweep_width_hz))
        return blocks.ravel()[:points]
