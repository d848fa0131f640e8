"""The best time and length for the stimulus of a block design."""

import numpy as np

from nmrdash.models.temporal import Schedule
from nmrdash.studies.design.limits import Limits
from nmrdash.studies.design.objective import Objective, Protocol, descend, slopes
from nmrdash.studies.design.protocols import repetition_time


class BlockSearch:
    """A grid over the block's length and place, and then a descent from its best points."""

    trades_frames = False

    def __init__(self, objective: Objective, limits: Limits) -> None:
        self.objective, self.limits = objective, limits
        self.present = objective.cases[0].model.schedule
        self.tr = repetition_time(self.present)
        self.shortest, self.longest = limits.block_s or (self.tr, np.inf)

    def conflict(self, frames: int) -> str | None:
        """Why so many frames cannot keep to the limits."""
        total, run = self.limits.total_time_s, frames * self.tr
        if total is not None and run > total * (1 + 1e-12):
            return (
                f"{frames} frames at the present TR of {self.tr:g} s take {run:g} s, but the total "
                f"time is {total:g} s. Allow more time, or fewer frames."
            )
        return None

    def too_few(self, frames: int) -> str | None:
        rest, run = self.limits.rest_s, frames * self.tr
        if rest + self.shortest > run * (1 + 1e-12):
            return (
                f"A rest of {rest:g} s and a block of at least {self.shortest:g} s do not fit into "
                f"{frames} frames, which last {run:g} s. Shorten them, or allow more frames."
            )
        return None

    def best(self, frames: int) -> tuple[float, Protocol]:
        axis = self.present.axis.min() + self.tr * np.arange(frames)
        schedule = self.present if frames == len(self.present.axis) else Schedule(axis)
        earliest, room = axis[0] + self.limits.rest_s, frames * self.tr - self.limits.rest_s
        longest = min(self.longest, room)

        def protocol(place: np.ndarray) -> Protocol:
            length = self.shortest + place[0] * (longest - self.shortest)
            onset = earliest + place[1] * (room - length)
            return Protocol(schedule, {"onset": onset, "offset": onset + length})

        def cost(place: np.ndarray) -> float:
            return self.objective.cost(protocol(place))

        def with_slopes(place: np.ndarray) -> tuple[float, np.ndarray]:
            return cost(place), slopes(cost, place, np.full(2, 1e-6))

        grid = np.stack(np.meshgrid(np.linspace(0, 1, 13), np.linspace(0, 1, 7)), -1).reshape(-1, 2)
        found = [descend(with_slopes, start, 0.0, 1.0) for start in sorted(grid, key=cost)[:4]]
        value, place = min(found, key=lambda pair: pair[0])
        return value, protocol(place)
