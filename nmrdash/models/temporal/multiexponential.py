"""Decay, recovery and diffusion with two components, or stretched."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from scipy.special import gamma

from nmrdash.models.parameters import Parameter
from nmrdash.models.temporal.relaxation import Decay, Diffusion, Exponential, Recovery


class TwoComponents(Exponential):
    """`fraction_fast` of each species follows `<constant>_fast`, and the rest `<constant>_slow`."""

    def remaining(self, axis: np.ndarray, *arguments: Any) -> np.ndarray:
        fast, slow, fraction = arguments
        single = super().remaining
        return fraction * single(axis, fast) + (1 - fraction) * single(axis, slow)

    def arguments(self) -> list[Parameter]:
        single, *others = super().arguments()  # type: ignore[safe-super]
        faster = 4.0 if self._is_rate else 0.25
        return [
            single._replace(name=f"{single.name}_fast", value=single.value * faster),
            single._replace(name=f"{single.name}_slow", value=single.value / faster**0.5),
            Parameter("fraction_fast", 0.5, "", 0.0, 1.0),
            *others,
        ]

    @property
    def _is_rate(self) -> bool:
        return bool(self.exponent(np.ones(1), 2.0)[0] > 1)

    def trials(self) -> list[Sequence[float] | np.ndarray]:
        single, *others = super().trials()  # type: ignore[safe-super]
        # The two grids share no value, at which the fraction would have no effect.
        return [single[::3], single[1::3], (0.15, 0.4, 0.6, 0.85), *others]

    def starts(self, observed: np.ndarray, fixed: Mapping[str, float]) -> list[dict[str, float]]:
        (start,) = super().starts(observed, fixed)
        for species in self.species:
            fast, slow, fraction = (f"{each.name}_{species}" for each in self.arguments()[:3])
            is_swapped = (start[fast] < start[slow]) == self._is_rate
            if is_swapped and not fixed.keys() & {fast, slow, fraction}:
                start |= {fast: start[slow], slow: start[fast], fraction: 1 - start[fraction]}
        return [start]


class Stretched(Exponential):
    """`exp(−exponent ** beta)`, Kohlrausch's function: a spread of rates if `beta` is below 1."""

    def remaining(self, axis: np.ndarray, *arguments: Any) -> np.ndarray:
        constant, beta = arguments
        # Zero has no complex power.
        return np.exp(-((self.exponent(np.maximum(axis, 0.0), constant) + 1e-200) ** beta))

    def arguments(self) -> list[Parameter]:
        single, *others = super().arguments()  # type: ignore[safe-super]
        return [single, Parameter("beta", 0.7, "", 0.1, 3.0), *others]

    def trials(self) -> list[Sequence[float] | np.ndarray]:
        single, *others = super().trials()  # type: ignore[safe-super]
        return [single, (0.4, 0.6, 0.8, 1.0, 1.4, 2.0), *others]

    def derived(self, values: Mapping[str, Any]) -> dict[str, tuple[Any, str]]:
        """The mean time constant, which is the area under the curve."""
        return {
            f"tau_mean_{s}": (values[f"tau_{s}"] * gamma(1 + 1 / values[f"beta_{s}"]), "s")
            for s in self.species
            if f"tau_{s}" in values
        }


class BiexponentialDecay(TwoComponents, Decay):
    name = "biexponential_decay"


class BiexponentialRecovery(TwoComponents, Recovery):
    name = "biexponential_recovery"


class BiexponentialDiffusion(TwoComponents, Diffusion):
    name = "biexponential_diffusion"


class StretchedDecay(Stretched, Decay):
    name = "stretched_decay"


class StretchedRecovery(Stretched, Recovery):
    name = "stretched_recovery"


class StretchedDiffusion(Stretched, Diffusion):
    name = "stretched_diffusion"
