"""The best echo times among those for which a basis was simulated."""

import itertools

import numpy as np

from nmrdash.errors import InputError
from nmrdash.models.temporal import Schedule
from nmrdash.studies.design.limits import Limits
from nmrdash.studies.design.objective import Objective, Protocol


class EchoSearch:
    """Moves one frame at a time to another echo time, for as long as that lowers the cost."""

    trades_frames = False

    def __init__(
        self, objective: Objective, limits: Limits, echo_times_s: tuple[float, ...]
    ) -> None:
        self.objective, self.limits = objective, limits
        low, high = limits.axis or (0.0, np.inf)
        self.times = np.array([time for time in echo_times_s if low <= time <= high])
        if not len(self.times):
            raise InputError(
                f"The basis has no echo time from {low:g} to {high:g} s. Widen the range."
            )
        if limits.spacing:
            raise InputError("The echo times are those of the basis. Leave the spacing out.")
        self.root = objective.frames(Protocol(Schedule(self.times))).root

    def conflict(self, frames: int) -> str | None:
        """Why so many frames cannot keep to the limits."""
        least = frames * (self.times[0] + self.limits.overhead_s)
        if least > (self.limits.total_time_s or np.inf):
            return f"{frames} frames take at least {least:g} s. Allow more time, or fewer frames."
        return None

    def best(self, frames: int) -> tuple[float, Protocol]:
        durations, total = self.times + self.limits.overhead_s, self.limits.total_time_s or np.inf
        count = len(self.times)
        counts = np.bincount(np.linspace(0, count - 1, frames).round().astype(int), minlength=count)
        if counts @ durations > total:
            counts = frames * np.eye(count, dtype=int)[0]
        score = self.objective.score(self.root, counts)
        improved = True
        while improved:
            improved, usefulness = False, score.usefulness(self.root)
            moves = itertools.product(np.flatnonzero(counts), range(count))
            # By the first-order gain, and so only while there is one.
            for source, sink in sorted(moves, key=lambda m: usefulness[m[0]] - usefulness[m[1]]):
                if usefulness[sink] <= usefulness[source]:
                    break
                self.objective.tick()
                trial = counts + np.eye(count, dtype=int)[sink] - np.eye(count, dtype=int)[source]
                moved = self.objective.score(self.root, trial)
                if improved := trial @ durations <= total and moved.cost < score.cost - 1e-6:
                    counts, score = trial, moved
                    break
        return score.cost, Protocol(Schedule(np.repeat(self.times, counts)))
