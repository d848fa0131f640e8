"""The first stage: FIDs with white noise of one level, free of what the receiver did to them."""

from typing import NamedTuple

import numpy as np

from nmrdash.dataset import Dataset
from nmrdash.errors import InputError
from nmrdash.signal.artefacts import GainStep, clipped_points, gain_steps, is_magnitude
from nmrdash.signal.fids import WhiteFids, series_fids, white_fids


class PreparedSignal(NamedTuple):
    """The data as the later stages see them.

    Attributes:
        dataset: The data as given, on the axis where the peaks' positions hold.
        clipped: The number of leading points that were left out because some are clipped.
        steps: The steps in the noise level, by which later frames were divided.
        shifts_hz: `[frames]` a drift beyond the line width that was taken out, if any.
    """

    dataset: Dataset
    white: WhiteFids
    is_magnitude: bool = False
    clipped: int = 0
    steps: tuple[GainStep, ...] = ()
    shifts_hz: np.ndarray | None = None

    @property
    def sweep_width_hz(self) -> float:
        return self.dataset.require("sweep_width_hz")

    def with_samples(self, samples: np.ndarray) -> "PreparedSignal":
        return self._replace(white=self.white._replace(samples=samples))


def prepare_signal(dataset: Dataset) -> PreparedSignal:
    fids, is_real = series_fids(dataset)
    clipped = 0 if is_real else clipped_points(fids)
    if clipped > fids.shape[1] // 2:
        raise InputError(
            f"{dataset.name} is clipped through most of its FIDs, up to point {clipped}. Acquire "
            "it again with a lower receiver gain."
        )
    steps = tuple(gain_steps(fids[:, clipped:]))
    if steps:
        gains = np.ones(len(fids))
        for step in steps:
            gains[step.frame :] *= step.factor
        fids = fids / gains[:, None]
    white = white_fids(fids, dataset.points if is_real else 0)
    white = white._replace(skipped=max(white.skipped, clipped))
    return PreparedSignal(dataset, white, is_real and is_magnitude(dataset), clipped, steps)
