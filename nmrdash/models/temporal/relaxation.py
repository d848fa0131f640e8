"""Single exponentials: decay, recovery, diffusion and build-up."""

from collections.abc import Sequence
from typing import Any, ClassVar

import numpy as np

from nmrdash.models.parameters import Parameter
from nmrdash.models.temporal.curve import CurveModel

# Frames before this share of a recovery count against its sign. Just under a half, so that a flat
# curve comes out positive.
_PIVOT = 0.48


class Exponential(CurveModel):
    """A curve that is built on `exp(−exponent)`. Subclasses put other decays in its place."""

    def exponent(self, axis: np.ndarray, constant: Any) -> np.ndarray:
        return axis / constant

    def remaining(self, axis: np.ndarray, *arguments: Any) -> np.ndarray:
        (constant,) = arguments
        return np.exp(-self.exponent(axis, constant))


class Decay(Exponential):
    """`exp(−t / tau)`: T2 from echo times, or the T1 of a hyperpolarized sample.

    With `pulses=True` the flip angles use up magnetisation too, and `tau` excludes that loss.
    """

    name = "decay"
    choices: ClassVar = {"pulses": (False, True)}

    def curve(self, axis: np.ndarray, *arguments: Any) -> np.ndarray:
        curve = self.remaining(axis, *arguments)
        if not self.options["pulses"]:
            return curve
        read, left = self.schedule.pulses(len(self.species))
        share = read * np.cumprod(np.vstack([np.ones_like(left[0]), left[:-1]]), axis=0)
        # The search for a start tries many values at once, all with the first species' angles.
        return curve * (share if share.shape == curve.shape else share[:, :1])

    def arguments(self) -> list[Parameter]:
        return [_time_constant(self.schedule.span)]

    def trials(self) -> list[Sequence[float] | np.ndarray]:
        return [self.schedule.span * np.geomspace(3e-3, 30, 41)]

    def notes(self) -> list[str]:
        angles = self.schedule.flip_deg
        if self.options["pulses"] or angles is None or np.max(angles) >= 60:
            return []
        return ["tau includes any loss to the pulses. The option pulses=true takes it out."]


class Recovery(Exponential):
    """`1 − depth * exp(−t / tau)`: `depth` is 2 after a perfect inversion, 1 after saturation."""

    name = "recovery"
    axis_label = "Recovery delay (s)"
    signed = True

    def curve(self, axis: np.ndarray, *arguments: Any) -> np.ndarray:
        *own, depth = arguments
        return 1 - depth * self.remaining(axis, *own)

    def polarity(self, courses: np.ndarray) -> np.ndarray:
        """A recovery rises, even if it ends before it has crossed zero or is flat."""
        ranks = np.argsort(np.argsort(self.schedule.axis))
        return (ranks - (len(ranks) - 1) * _PIVOT) @ courses

    def arguments(self) -> list[Parameter]:
        return [_time_constant(self.schedule.span), Parameter("depth", 2.0)]

    def trials(self) -> list[Sequence[float] | np.ndarray]:
        return [self.schedule.span * np.geomspace(3e-3, 30, 41), (0.9, 1.0, 1.5, 1.8, 2.0)]


class Diffusion(Exponential):
    """`exp(−b d)`, the Stejskal–Tanner attenuation."""

    name = "diffusion"
    axis_field = "b_values_s_m2"
    axis_label = "b (s/m²)"

    def exponent(self, axis: np.ndarray, constant: Any) -> np.ndarray:
        return axis * constant

    def curve(self, axis: np.ndarray, *arguments: Any) -> np.ndarray:
        return self.remaining(axis, *arguments)

    def arguments(self) -> list[Parameter]:
        return [Parameter("d", 1 / self.schedule.span, "m²/s", 0.0, 1e4 / self.schedule.span)]

    def trials(self) -> list[Sequence[float] | np.ndarray]:
        return [np.geomspace(0.03, 300, 41) / self.schedule.span]


class Buildup(Exponential):
    """`1 − exp(−t / tau)`, as under DNP or saturation transfer.

    With `decays=True` it is multiplied by `exp(−t / tau_decay)`, as in cross polarisation.
    """

    name = "buildup"
    choices: ClassVar = {"decays": (False, True)}

    def curve(self, axis: np.ndarray, *arguments: Any) -> np.ndarray:
        tau, *decay = arguments
        return (1 - self.remaining(axis, tau)) * (self.remaining(axis, *decay) if decay else 1.0)

    def arguments(self) -> list[Parameter]:
        tau = _time_constant(self.schedule.span)
        decay = tau._replace(name="tau_decay", value=self.schedule.span)
        return [tau, decay] if self.options["decays"] else [tau]

    def trials(self) -> list[Sequence[float] | np.ndarray]:
        return [self.schedule.span * np.geomspace(3e-3, 30, 31)] * len(self.arguments())


def _time_constant(span: float) -> Parameter:
    return Parameter("tau", span / 3, "s", 1e-5 * span, 1e3 * span)
