"""The best repetition time, start and flip angles for magnetisation that does not recover."""

from collections.abc import Sequence

import numpy as np
from scipy.linalg import expm

from nmrdash.errors import InputError
from nmrdash.models.temporal import Schedule
from nmrdash.studies.design.limits import Limits, Range
from nmrdash.studies.design.objective import Frames, Objective, Protocol, Score, descend, slopes
from nmrdash.studies.design.protocols import FLIPS, is_linear, rate_matrix, repetition_time

# The gradient needs Mz, which a pulse of exactly 0° does not show.
_LEAST_FLIP_DEG = 1e-3
# Large enough beside the differences by which the model itself finds its slope by `flip_scale`.
_FLIP_STEP_DEG = 1e-2


class PulseSearch:
    """Finds one angle for all on a grid, and then frees the angles from there."""

    def __init__(self, objective: Objective, limits: Limits, vary: Sequence[str]) -> None:
        self.objective, self.limits = objective, limits
        experiment = objective.cases[0]
        self.present, self.species = experiment.model.schedule, len(experiment.model.species)
        self.layout = next((FLIPS[name] for name in vary if name in FLIPS), None)
        self.flips = tuple(max(edge, _LEAST_FLIP_DEG) for edge in limits.flip_deg)
        self.moves_tr = "tr" in vary
        self.trades_frames = self.moves_tr and limits.total_time_s is not None
        tr, first = repetition_time(self.present), float(self.present.axis[0])
        self.tr: Range = (tr, tr)
        self.start: Range = (first, first)
        if self.moves_tr:
            readout = experiment.lines.points / experiment.lines.sweep_width_hz
            self.tr = limits.tr_s or (min(max(tr / 4, readout), tr), 4 * tr)
        if "start" in vary:
            arrival, length = experiment.truth["arrival"], experiment.truth["duration"]
            self.start = limits.start_s or (min(arrival, first), max(arrival + 2 * length, first))

    def conflict(self, frames: int) -> str | None:
        """Why so many frames cannot keep to the limits."""
        total, tr = self.limits.total_time_s, self.tr[0]
        if total is not None and frames * tr > total * (1 + 1e-12):
            return (
                f"{frames} frames at {'the shortest' if self.moves_tr else 'the present'} TR of "
                f"{tr:g} s take {frames * tr:g} s, but the total time is {total:g} s. "
                "Allow more time, fewer frames or a shorter TR."
            )
        return None

    def best(self, frames: int) -> tuple[float, Protocol]:
        longest = max(self.tr[0], min(self.tr[1], (self.limits.total_time_s or np.inf) / frames))
        lower, upper = np.array([(self.tr[0], longest), self.start]).T
        present = np.clip([repetition_time(self.present), self.present.axis[0]], lower, upper)
        timings = [present] + [
            np.array([tr, start])
            for tr in np.unique(np.geomspace(lower[0], upper[0], 5))
            for start in np.unique(np.linspace(lower[1], upper[1], 4))
        ]
        angles = [self._present_flips(frames)]
        if self.layout is not None:
            low, high = self.flips
            angles = [np.array([[each]]) for each in np.geomspace(max(low, high / 45), high, 8)]
        timing, flips = min(
            ((timing, flips) for timing in timings for flips in angles),
            key=lambda pair: self.objective.cost(self._protocol(frames, *pair)),
        )
        cost, timing, flips = self._refine(frames, timing, flips, lower, upper)
        if self.layout is not None and any(self.layout):
            shape = (frames if self.layout[0] else 1, self.species if self.layout[1] else 1)
            flips = np.broadcast_to(flips, shape)
            cost, timing, flips = self._refine(frames, timing, flips, lower, upper)
        return cost, self._protocol(frames, timing, flips)

    def _present_flips(self, frames: int) -> np.ndarray:
        """`[frames or 1, species or 1]`."""
        given = 90.0 if self.present.flip_deg is None else self.present.flip_deg
        flips = np.array(given, dtype=float, ndmin=1)
        flips = flips.reshape(len(flips), -1)
        if (flips == flips[0]).all():
            return flips[:1]
        if len(flips) != frames:
            raise InputError(
                f"The present flip angles differ from frame to frame, so they do not carry over "
                f"to {frames} frames. Vary the flip angles too, or keep {len(flips)} frames."
            )
        return flips

    def _protocol(self, frames: int, timing: np.ndarray, flips: np.ndarray) -> Protocol:
        tr, start = timing
        axis = start + tr * np.arange(frames)
        if not self.moves_tr and frames == len(self.present.axis):
            kept = self.present.axis + (start - self.present.axis[0])
            fits = np.ptp(kept) + tr <= (self.limits.total_time_s or np.inf) * (1 + 1e-12)
            axis = kept if fits else axis
        if self.present.flip_deg is None:
            return Protocol(Schedule(axis))
        by_frame = np.broadcast_to(flips, (frames, flips.shape[1])).copy()
        return Protocol(Schedule(axis, by_frame[:, 0] if flips.shape[1] == 1 else by_frame))

    def _refine(
        self,
        frames: int,
        timing: np.ndarray,
        flips: np.ndarray,
        lower: np.ndarray,
        upper: np.ndarray,
    ) -> tuple[float, np.ndarray, np.ndarray]:
        moving = np.flatnonzero(upper > lower)
        count = flips.size if self.layout is not None else 0
        if not count + len(moving):
            return self.objective.cost(self._protocol(frames, timing, flips)), timing, flips

        def unpack(values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
            moved = timing.copy()
            moved[moving] = values[count:]
            return moved, values[:count].reshape(flips.shape) if count else flips

        def cost(values: np.ndarray) -> tuple[float, np.ndarray]:
            def retimed(times: np.ndarray) -> float:
                moved = unpack(np.append(values[:count], times))
                return self.objective.cost(self._protocol(frames, *moved))

            found = self.objective.frames(self._protocol(frames, *unpack(values)))
            score = self.objective.score(found.root)
            by_timing = slopes(retimed, values[count:], np.full(len(moving), 1e-5 * lower[0]))
            if not count:
                return score.cost, by_timing
            first = found.experiments[0]
            if not (first.acquired.is_plain and is_linear(first.model)):
                return score.cost, np.append(self._flip_slopes(frames, *unpack(values)), by_timing)
            shared = tuple(axis for axis in (0, 1) if flips.shape[axis] == 1)
            by_flip = flip_gradient(self.objective, found, score).sum(axis=shared)
            return score.cost, np.append(by_flip, by_timing)

        value, values = descend(
            cost,
            np.append(flips.ravel()[:count], timing[moving]),
            np.append(np.full(count, self.flips[0]), lower[moving]),
            np.append(np.full(count, self.flips[1]), upper[moving]),
        )
        return value, *unpack(values)

    def _flip_slopes(self, frames: int, timing: np.ndarray, flips: np.ndarray) -> np.ndarray:
        """By differences, for what the adjoint lacks: lags, uncertain angles, nonlinear laws."""

        def cost(angles: np.ndarray) -> float:
            return self.objective.cost(self._protocol(frames, timing, angles.reshape(flips.shape)))

        return slopes(cost, flips.ravel(), np.full(flips.size, _FLIP_STEP_DEG))


def flip_gradient(objective: Objective, frames: Frames, score: Score) -> np.ndarray:
    """`[frames, species]` the cost's derivative by every flip angle in degrees, in one pass back.

    The cost depends on the angles through the amplitudes, and through the amplitudes' slope along
    `score.directions`. Both obey the same linear recursion, as the real and imaginary parts of a
    complex step, so one adjoint recursion serves them.
    """
    model, amplitudes = frames.experiments[0].model, frames.amplitudes
    temporal, species = frames.jacobian.shape[-1], amplitudes.shape[-1]
    of_model, of_lines = np.split(score.directions[:, None], [temporal], axis=2)
    along = frames.jacobian @ of_model  # [cases, frames, species, targets]
    response = frames.roots.curve @ along + frames.roots.cross @ of_lines
    by_slope = 2 * frames.roots.curve.swapaxes(-1, -2) @ response

    steps = 1e-6 * np.abs(amplitudes) + 1e-9 * np.abs(amplitudes).max()
    moves = np.vstack([np.zeros(species), np.eye(species)])[:, None, None, :]
    roots = objective.roots(amplitudes + moves * steps, model.schedule.axis)
    worth = np.sum((roots.curve @ along + roots.cross @ of_lines) ** 2, axis=(-1, -2))
    worth = worth + np.sum((roots.line @ of_lines) ** 2, axis=(-1, -2))
    worth = np.broadcast_to(worth, (species + 1, *amplitudes.shape[:2]))
    by_amplitude = np.moveaxis(worth[1:] - worth[0], 0, -1) / steps / along.shape[-1]

    tiny = 1e-20 / (1 + np.abs(of_model).max())
    read, left = model.schedule.pulses(species)
    mz = (amplitudes[..., None] + 1j * tiny * along) / read[..., None]
    weights = by_slope + 1j * tiny * by_amplitude[..., None]
    mz, weights = (each.transpose(1, 0, 3, 2) for each in (mz, weights))
    parameters = frames.experiments[0].parameters
    values = np.array([each.parameters.values for each in frames.experiments])[:, None, :]
    moved = values + 1j * tiny * (parameters.matrix @ of_model[:, 0]).swapaxes(1, 2)
    gaps, gap_of = np.unique(np.diff(model.schedule.axis).round(9), return_inverse=True)
    passage = expm(gaps[:, None, None, None, None] * rate_matrix(model, moved))
    direct, later = weights * read[:, None, None], np.zeros_like(mz)
    for frame in range(len(mz) - 1, 0, -1):
        adjoint = direct[frame] + left[frame] * later[frame]
        later[frame - 1] = (adjoint[..., None, :] @ passage[gap_of[frame - 1]])[..., 0, :]
    gain = mz * (weights * left[:, None, None] - later * read[:, None, None])
    return -np.radians(gain.imag.sum(axis=(1, 2)) / tiny)
