"""The response to one block of stimulation in functional MRS."""

from collections.abc import Mapping, Sequence
from typing import Any, ClassVar

import numpy as np
from scipy.special import erf

from nmrdash.models.parameters import Parameter
from nmrdash.models.temporal.curve import CurveModel
from nmrdash.models.temporal.stimulus import Event, response_to


class Block(CurveModel):
    """A boxcar of relative height `delta` from `onset` to `offset`, blurred over `rise`.

    The blur is a Gaussian whose standard deviation is `rise`. With `causal=True` the response
    lags by three times `rise`, so that next to none of it precedes the stimulus.
    """

    name = "block"
    shared = ("onset", "offset")
    choices: ClassVar = {"causal": (False, True)}

    def curve(self, axis: np.ndarray, *arguments: Any) -> np.ndarray:
        delta, rise, onset, offset = arguments
        time = axis - 3 * rise * self.options["causal"]
        scale = np.sqrt(2) * rise
        return 1 + delta / 2 * (erf((offset - time) / scale) - erf((onset - time) / scale))

    def arguments(self) -> list[Parameter]:
        first, span = self.schedule.axis.min(), self.schedule.span
        return [
            Parameter("delta", 0.1),
            Parameter("rise", span / 50, "s", 1e-4 * span, span),
            Parameter("onset", first + span / 3, "s", first - span, first + span),
            Parameter("offset", first + 2 * span / 3, "s", first - span, first + 2 * span),
        ]

    def trials(self) -> list[Sequence[float] | np.ndarray]:
        first, span = self.schedule.axis.min(), self.schedule.span
        edges = first + span * np.linspace(0.04, 0.96, 16)
        return [(-0.3, -0.1, -0.02, 0.02, 0.1, 0.4), (span / 60, span / 15), edges, edges]

    def stimuli(self, values: Mapping[str, float]) -> dict[str, np.ndarray]:
        """The block as it is, blurred, and as the BOLD effect follows it."""
        axis, onset, offset = self.schedule.axis, values["onset"], values["offset"]
        rise = np.median([values[f"rise_{species}"] for species in self.species])
        events = [Event(onset, offset - onset)]
        return {
            "stimulus": self.curve(axis, 1.0, rise, onset, offset) - 1,
            **{f"stimulus_{name}": response_to(events, axis, name) for name in ("hrf", "boxcar")},
        }

    def starts(self, observed: np.ndarray, fixed: Any) -> list[dict[str, float]]:
        (start,) = super().starts(observed, fixed)
        if start["onset"] > start["offset"] and not fixed.keys() & set(self.shared):
            # Swapped edges with the opposite sign are the same curve.
            edges = {"onset": start["offset"], "offset": start["onset"]}
            (start,) = super().starts(observed, {**fixed, **edges})
        return [start]
