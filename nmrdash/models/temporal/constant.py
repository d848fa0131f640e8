"""Amplitudes that stay as they are: a single spectrum, or repeats of one."""

from typing import Any

import numpy as np

from nmrdash.dataset import Dataset
from nmrdash.models.parameters import Parameter
from nmrdash.models.temporal.base import Schedule
from nmrdash.models.temporal.curve import CurveModel


class Constant(CurveModel):
    """`amplitude_<species>` in every frame. Frames with no times are numbered from 1."""

    name = "constant"

    @classmethod
    def schedule_of(cls, dataset: Dataset) -> Schedule:
        times = dataset.times_s
        return Schedule(np.arange(1, dataset.frames + 1) if times is None else times)

    def curve(self, axis: np.ndarray, *arguments: Any) -> np.ndarray:
        return np.ones_like(axis)

    def arguments(self) -> list[Parameter]:
        return []

    def trials(self) -> list[np.ndarray]:
        return []
