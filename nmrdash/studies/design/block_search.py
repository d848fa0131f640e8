"""The best time and length for the stimulus of a block design."""

import itertools

import numpy as np

from nmrdash.errors import InputError
from nmrdash.models.temporal import Schedule
from nmrdash.studies.design.limits import Limits
from nmrdash.studies.design.objective import Objective, Protocol, descend, slopes
from nmrdash.studies.design.protocols import repetition_time

# The shares of the time under stimulation that are tried.
_DUTIES = (0.3, 0.4, 0.5, 0.6, 0.7)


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


class EventSearch(BlockSearch):
    """For a general linear model: equal blocks, in which the conditions take turns, and rests."""

    def best(self, frames: int) -> tuple[float, Protocol]:
        model = self.objective.cases[0].model
        conditions = list(dict.fromkeys(event.condition for event in model.events))  # type: ignore[attr-defined]
        if not conditions:
            raise InputError("A design matrix has no blocks to move. Give the stimulus as events.")
        axis = self.present.axis.min() + self.tr * np.arange(frames)
        earliest, room = axis[0] + self.limits.rest_s, frames * self.tr - self.limits.rest_s
        found = []
        for rounds in np.unique(np.geomspace(1, max(room / self.shortest / 2, 1), 14).astype(int)):
            period = room / (rounds * len(conditions))
            for share, place in itertools.product(_DUTIES, (0.5, 1.0)):
                length = float(np.clip(share * period, self.shortest, self.longest))
                first = earliest + place * (period - length)
                events = [
                    [round(first + number * period, 3), round(length, 3), name]
                    for number, name in enumerate(conditions * rounds)
                ]
                protocol = Protocol(Schedule(axis), options={"events": events})
                if length < period:
                    found.append((self.objective.cost(protocol), protocol))
        if not found:
            raise InputError("The conditions do not fit into the run. Allow more frames.")
        return min(found, key=lambda pair: pair[0])
