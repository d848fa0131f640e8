"""The best echo times, recovery delays, b-values or sampling times.

Such frames do not affect each other, so their information adds up, and sharing the frames among a
grid of candidates is a convex problem. Its solution is rounded to whole frames and then refined.
"""

import numpy as np

from nmrdash.errors import InputError
from nmrdash.models.temporal import Schedule
from nmrdash.models.temporal.exchange import ReactingModel
from nmrdash.studies.design.limits import MOST_FRAMES, Limits
from nmrdash.studies.design.objective import Objective, Protocol, descend
from nmrdash.studies.design.protocols import is_clocked, repetition_time

_CANDIDATES = 120
# Distinct values, and how many frames each has.
_Groups = tuple[np.ndarray, np.ndarray]


class AxisSearch:
    def __init__(self, objective: Objective, limits: Limits) -> None:
        self.objective, self.limits = objective, limits
        model = objective.cases[0].model
        self.present = np.sort(model.schedule.axis)
        self.low, self.high = limits.axis or (float(self.present[0]), float(self.present[-1]))
        self.spacing, self.overhead = limits.spacing or 0.0, limits.overhead_s
        self.unit = "s" if model.axis_field == "times_s" else "s/m²"
        self.clocked = is_clocked(model)
        self.trades_frames = (
            limits.total_time_s is not None and self.unit == "s" and not self.clocked
        )
        # The initial amounts of an exchange are those at its first frame, which therefore stays.
        self.anchored = isinstance(model, ReactingModel)
        if self.anchored and self.low != self.present[0]:
            raise InputError(
                f"The amounts are given for the first frame, at {self.present[0]:g} s, but the "
                f"times are to start at {self.low:g} s. Start their range at the first frame."
            )
        if self.clocked:
            usual = repetition_time(model.schedule) / 4
            self.spacing = max(self.spacing, self.overhead) or usual
            self.overhead = self.overhead or self.spacing
            if limits.total_time_s is not None:
                self.high = min(self.high, self.low + limits.total_time_s - self.overhead)
        elif limits.total_time_s is not None and self.unit != "s" and not self.overhead:
            raise InputError(
                "A total time limits b-values only through the time that a frame takes. "
                "Give that as the overhead, or leave the total time out."
            )
        if not self.clocked and self.high > self.low:
            self.high = min(self.high, self._settled() + MOST_FRAMES * self.spacing)

    def _settled(self) -> float:
        """The value beyond which all frames are alike, so that no search need go further."""
        values = self.low + (self.high - self.low) * np.geomspace(1e-15, 1, 150)
        root = self._root(values)
        size = np.abs(root).max(axis=(1, 2), keepdims=True)
        changing = np.flatnonzero((np.abs(root - root[:, -1:]) > 1e-7 * size).any(axis=(0, 2, 3)))
        return float(values[changing[-1] + 1]) if len(changing) else self.high

    def conflict(self, frames: int) -> str | None:
        """Why so many frames cannot keep to the limits."""
        total, reach = self.limits.total_time_s, (frames - 1) * self.spacing
        if self.clocked:
            least = reach + self.overhead
        else:
            least = frames * (self.overhead + (self.low + reach / 2) * (self.unit == "s"))
        if total is not None and least > total * (1 + 1e-12):
            return (
                f"{frames} frames take at least {least:g} s (overhead {self.overhead:g} s each, "
                f"axis from {self.low:g} {self.unit}, spacing {self.spacing:g}), but the total "
                f"time is {total:g} s. Allow more time, or fewer frames."
            )
        if reach > (self.high - self.low) * (1 + 1e-12):
            return (
                f"{frames} frames at a spacing of {self.spacing:g} {self.unit} span {reach:g}, but "
                f"the range of the axis is {self.low:g} to {self.high:g} {self.unit}. Widen the "
                "range, or allow a smaller spacing or fewer frames."
            )
        return None

    def best(self, frames: int) -> tuple[float, Protocol]:
        """Work in `slack`: each value less the least that its rank allows, so limits are a box."""
        floor = self.low + self.spacing * np.arange(frames)
        room = max(self.high - floor[-1], 0.0)
        spare = None
        if self.trades_frames:
            spare = max((self.limits.total_time_s or 0.0) - frames * self.overhead - floor.sum(), 0)
        starts = [np.linspace(self.low, self.high, frames)]
        starts += [self.present] if len(self.present) == frames else []
        found = []
        if self.high > self.low:
            delays = None if spare is None else spare + floor.sum() - frames * self.low
            grouped = self._grouped(frames, delays)
            starts = [grouped, *starts] if self.spacing or frames <= 30 else [grouped]
        for start in starts:
            slack = np.clip(_rising(start - floor), 0, room)
            if spare is not None and slack.sum() > spare:
                slack *= spare / slack.sum()
            if self.spacing or frames <= 30:
                found.append(self._refine(slack, floor, room, spare))
            else:
                found.append((0.0, floor + slack))
        axis = np.clip(min(found, key=lambda pair: pair[0])[1], self.low, self.high)
        return self.objective.cost(self._protocol(axis)), self._protocol(axis)

    def _protocol(self, axis: np.ndarray) -> Protocol:
        return Protocol(Schedule(axis))

    def _root(self, axis: np.ndarray) -> np.ndarray:
        if not self.anchored:
            return self.objective.frames(self._protocol(axis)).root
        rising, where = np.unique(np.append(axis, [self.low, self.high]), return_inverse=True)
        return self.objective.frames(self._protocol(rising)).root[:, where[:-2]]

    def _cost(self, axis: np.ndarray, counts: np.ndarray) -> tuple[float, np.ndarray]:
        step = 1e-7 * (axis - self.low) + 1e-9 * (self.high - self.low) + 1e-30
        here, there = np.split(self._root(np.concatenate([axis, axis + step])), 2, axis=1)
        score = self.objective.score(here, counts)
        return score.cost, counts * (score.usefulness(here) - score.usefulness(there)) / step

    def _refine(
        self, slack: np.ndarray, floor: np.ndarray, room: float, spare: float | None
    ) -> tuple[float, np.ndarray]:
        """Move every frame on its own."""
        ones = np.ones(len(slack))

        def cost(slack: np.ndarray) -> tuple[float, np.ndarray]:
            rank = np.argsort(np.argsort(slack, kind="stable"))
            return self._cost(floor[rank] + slack, ones)

        upper = np.where(self.anchored & (np.arange(len(slack)) == 0), 0.0, room)
        value, slack = descend(cost, slack, 0.0, upper, None if spare is None else (ones, spare))
        return value, floor + np.sort(slack)

    def _grouped(self, frames: int, delays: float | None) -> np.ndarray:
        """The best axis if values may repeat. `delays` limits their sum above the lowest."""
        even = np.linspace(0, 1, _CANDIDATES // 2)
        grid = (self.high - self.low) * np.union1d(even, np.geomspace(1e-4, 1, _CANDIDATES // 2))
        shares = self._shares(grid, None if delays is None else delays / frames)
        ranks = np.arange(frames)
        roundings = [
            grid[np.searchsorted(np.cumsum(shares)[:-1], (ranks + offset) / frames)]
            for offset in (0.5, 0.1, 0.9)
        ]
        found = [self._settle(_merged(each, np.ones(frames), 0.2), delays) for each in roundings]
        cost, (values, counts) = min(found, key=lambda pair: pair[0])
        improved = True
        while improved:
            improved = False
            for left in range(len(values) - 1):
                move = np.eye(len(values))[left] - np.eye(len(values))[left + 1]
                trials = [self._settle((values, counts + way * move), delays) for way in (1, -1)]
                trial = min(trials, key=lambda pair: pair[0])
                if improved := trial[0] < cost - 1e-5:
                    cost, (values, counts) = trial
                    break
        return self.low + np.repeat(values, counts.astype(int))

    def _shares(self, grid: np.ndarray, mean_delay: float | None) -> np.ndarray:
        """Each candidate's share of the frames, by the multiplicative algorithm."""
        from scipy.optimize import brentq

        root = self._root(self.low + grid)
        shares = np.full(len(grid), 1 / len(grid))

        def priced(log_price: float) -> np.ndarray:
            wanted = shares / np.sqrt(1 + np.exp(log_price) * grid / grid[-1])
            return wanted / wanted.sum()

        for _ in range(150 if len(root) == 1 else 300):
            self.objective.tick()
            usefulness = self.objective.score(root, shares).usefulness(root)
            shares = shares * usefulness ** (0.5 / self.objective.power**0.5) + 1e-300
            shares /= shares.sum()
            if mean_delay is not None and shares @ grid > mean_delay:
                price = 30.0
                if priced(price) @ grid < mean_delay:
                    price = brentq(lambda p: priced(p) @ grid - mean_delay, -60, price, xtol=1e-3)
                shares = priced(price)
        return shares

    def _settle(self, groups: _Groups, delays: float | None) -> tuple[float, _Groups]:
        """Move each group of equal frames as one."""
        values, counts = groups[0][groups[1] > 0], groups[1][groups[1] > 0]
        if delays is not None and counts @ values > delays:
            values = values * delays / (counts @ values)
        cost, values = descend(
            lambda values: self._cost(self.low + values, counts),
            values,
            0.0,
            self.high - self.low,
            None if delays is None else (counts, delays),
        )
        return cost, _merged(values, counts, 1e-3)


def _merged(values: np.ndarray, counts: np.ndarray, tolerance: float) -> _Groups:
    """Join values that differ by less than a fraction of their size."""
    order = np.argsort(values)
    values, counts = values[order], counts[order]
    apart = np.diff(values) > tolerance * (values[1:] + 0.01 * values[-1])
    group = np.append(0, np.cumsum(apart))
    totals = np.bincount(group, counts)
    return np.bincount(group, counts * values) / totals, totals


def _rising(values: np.ndarray) -> np.ndarray:
    """The nearest sequence that never falls."""
    from scipy.optimize import isotonic_regression

    return isotonic_regression(values).x
