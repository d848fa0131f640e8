"""A temporal model as the spectrometer saw it: with lags, uncertain flip angles and gain steps."""

from __future__ import annotations

from collections.abc import Mapping
from functools import cached_property
from typing import NamedTuple

import numpy as np

from nmrdash.errors import InputError
from nmrdash.models.parameters import Parameter
from nmrdash.models.temporal.base import Schedule, StateSpace, TemporalModel

FLIP_SCALE, LAG = "flip_scale", "lag"
# Steps for differences: of the flip angles' factor, and of a lag over the time between frames.
_STEP = 1e-5


class Acquisition(NamedTuple):
    """What the acquisition adds to a temporal model.

    Attributes:
        lags_s: For each species that is not read at the frame's time, how much later it is.
        unknowns: Further parameters. `flip_scale` is a common factor on all flip angles, and
            `lag` a further lag of every species but the first.
        gain_steps: The frames, counted from 0, at which the parameters `gain_<frame>` set in.
    """

    lags_s: Mapping[str, float] = {}
    unknowns: tuple[str, ...] = ()
    gain_steps: tuple[int, ...] = ()

    def estimating(self, *names: str) -> Acquisition:
        """The same with those of the names that are `flip_scale` or `lag` as parameters."""
        wanted = {*self.unknowns, *names}
        return self._replace(unknowns=tuple(name for name in (FLIP_SCALE, LAG) if name in wanted))


def gain_name(frame: int) -> str:
    return f"gain_{frame + 1}"


class AcquiredModel:
    """The amplitudes that were read. Its values are the model's, the acquisition's, and inputs."""

    def __init__(self, temporal: TemporalModel, acquisition: Acquisition = Acquisition()) -> None:  # noqa: B008
        self.temporal, self.acquisition = temporal, acquisition
        self.species, self.schedule = temporal.species, temporal.schedule
        self.signed, self.inputs = temporal.signed, temporal.inputs
        self.added = len(acquisition.unknowns) + len(acquisition.gain_steps)
        self.is_plain = not (self.added or any(acquisition.lags_s.values()))
        for name in acquisition.lags_s.keys() - set(self.species):
            raise InputError(
                f"There is no species {name} to give a lag. Choose from: {', '.join(self.species)}."
            )
        if acquisition.lags_s and temporal.axis_field != "times_s":
            raise InputError(f"The {temporal.name} model has no time axis, so it takes no lag.")
        if FLIP_SCALE in acquisition.unknowns and self.schedule.flip_deg is None:
            raise InputError(
                "flip_scale is a factor on the flip angles. Supply them with flip_deg=."
            )
        self._lags_s = np.array([acquisition.lags_s.get(name, 0.0) for name in self.species])

    def acquired(self, acquisition: Acquisition) -> AcquiredModel:
        return AcquiredModel(self.temporal, acquisition)

    def parameters(self) -> list[Parameter]:
        """Every parameter, in the order of the values."""
        own = self.temporal.parameters()
        if not self.added:
            return own
        reach = self._interval * (1 - 2 * _STEP) - np.ptp(self._lags_s)
        known = {
            FLIP_SCALE: Parameter(FLIP_SCALE, 1.0, "", 0.1, 3.0),
            LAG: Parameter(LAG, 0.0, "s", -max(reach, 0.0), max(reach, 0.0), kinked=True),
        }
        added = [known[name] for name in self.acquisition.unknowns]
        added += [
            Parameter(gain_name(frame), 1.0, "", 0.0) for frame in self.acquisition.gain_steps
        ]
        count = len(own) - self.inputs
        return [*own[:count], *added, *own[count:]]

    def rate_parameters(self) -> list[Parameter]:
        """All but the inputs, which a fit solves for."""
        listed = self.parameters()
        return listed[: len(listed) - self.inputs]

    def amplitudes(self, values: np.ndarray) -> np.ndarray:
        own, unknowns, gains = self._split(values, self.inputs)
        model, picked = self._variant(unknowns)
        return model.amplitudes(own)[picked] * self._gains(gains)

    def jacobian(self, values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The amplitudes, and their derivatives `[frames, species, parameters]`."""
        return self.temporal.jacobian(values) if self.is_plain else self._slopes(values, True)

    def rate_jacobian(self, values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The same without the derivatives by the inputs."""
        return self.temporal.rate_jacobian(values) if self.is_plain else self._slopes(values, False)

    def state_space(self, values: np.ndarray) -> StateSpace:
        own, unknowns, gains = self._split(values, 0)
        system, factors = self._variant(unknowns)[0].state_space(own), self._gains(gains)
        return system._replace(
            output=system.output * factors[..., None], offset=system.offset * factors
        )

    def _slopes(self, values: np.ndarray, whole: bool) -> tuple[np.ndarray, np.ndarray]:
        own, unknowns, gains = self._split(values, self.inputs)
        model, picked = self._variant(unknowns)
        found = model.jacobian(own) if whole else model.rate_jacobian(own)
        amplitudes, slopes = (each[picked] for each in found)
        added = []
        for name, value in unknowns.items():
            step = _STEP * (self._interval if name == LAG else 1.0)
            moved, rows = self._variant(unknowns | {name: value + step})
            added.append((moved.amplitudes(own)[rows] - amplitudes) / step)
        frames = np.arange(len(amplitudes))[:, None]
        for frame, gain in zip(self.acquisition.gain_steps, gains, strict=True):
            added.append(amplitudes * (frames >= frame) / max(gain, 1e-300))
        count = len(own) - self.inputs
        columns = [slopes[..., :count], *(each[..., None] for each in added), slopes[..., count:]]
        factors = self._gains(gains)
        return amplitudes * factors, np.concatenate(columns, axis=2) * factors[..., None]

    def _split(
        self, values: np.ndarray, inputs: int
    ) -> tuple[np.ndarray, dict[str, float], np.ndarray]:
        """The temporal model's own values, the `unknowns` by name, and the gains."""
        stop, names = len(values) - inputs, self.acquisition.unknowns
        added = values[stop - self.added : stop]
        own = np.concatenate([values[: stop - self.added], values[stop:]])
        return own, dict(zip(names, added.tolist(), strict=False)), added[len(names) :]

    def _gains(self, gains: np.ndarray) -> np.ndarray:
        """`[frames, 1]`."""
        factors = np.ones((len(self.schedule.axis), 1))
        for frame, gain in zip(self.acquisition.gain_steps, gains, strict=True):
            factors[frame:] *= gain
        return factors

    @cached_property
    def _interval(self) -> float:
        steps = np.diff(np.unique(self.schedule.axis))
        return float(steps.min()) if len(steps) else 1.0

    def _variant(self, unknowns: Mapping[str, float]) -> tuple[TemporalModel, tuple]:
        """The model under these flip angles and lags, and an index to its readings."""
        model, scale, lags_s = self.temporal, unknowns.get(FLIP_SCALE, 1.0), self._lags_s.copy()
        lags_s[1:] += unknowns.get(LAG, 0.0)
        axis, flips = self.schedule.axis, self.schedule.flip_deg
        if scale != 1 and flips is not None:
            flips = scale * np.asarray(flips)
            model = model.rescheduled(Schedule(axis, flips))
        if not lags_s.any():
            return model, (slice(None),)
        if lagged := model.lagged(lags_s):
            return lagged, (slice(None),)
        # Every reading is a frame of its own, whose pulse leaves the other species alone.
        times, events = np.unique(axis[:, None] + lags_s, return_inverse=True)
        picked = events.reshape(len(axis), -1), np.arange(len(lags_s))
        angles = None
        if flips is not None:
            angles = np.zeros((len(times), len(lags_s)))
            angles[picked] = np.reshape(flips, (-1, 1)) if np.ndim(flips) < 2 else flips
        return model.rescheduled(Schedule(times, angles)), picked
