"""What a region holds besides ideal listed groups: a baseline, other lines, and shape errors."""

from __future__ import annotations

import numpy as np

from nmrdash.estimation.mixture.spectrum import Bins
from nmrdash.estimation.solver import Evaluation, minimise
from nmrdash.signal.peak_detection import local_maxima
from nmrdash.signal.regions import orthonormal, polynomials, without

DETECTION_SNR = 5.5
MAX_LINES = 60  # in one region
_SINGLET = np.zeros(1), np.ones(1)
# A line that was found stays down to this much below the SNR that found it, lest it come and go.
_HYSTERESIS = 1.5
# A peak under this share of the tallest may be its tail, and waits for the next round.
_TAIL_SHARE = 0.3


def shadow(axis_hz: np.ndarray, hz: np.ndarray, decay: np.ndarray, snr: np.ndarray) -> np.ndarray:
    """`[axis]` a broad envelope of some lines' SNRs: the scale of their shape errors."""
    return snr @ (1 / (1 + (np.pi * (axis_hz - hz[:, None]) / (2 * decay[:, None])) ** 2))


class Background:
    """The nuisance terms of one region. All their coefficients are complex.

    Attributes:
        baseline_terms: The length of a polynomial for the tails of far lines.
        hz, decay, amplitudes, snr: `[lines]` Lorentzian lines that the table does not list.
        corrections: Group to `[rows, bins]` changes of its shape, each of zero area.
        bounded: Lines move only a little in each refit, so that they cannot run to a listed
            group and take its area.
    """

    def __init__(self, bins: Bins, decay: float) -> None:
        self.bins, self.usual_decay = bins, decay
        self.baseline_terms = 3
        self.bounded = False
        self.hz, self.decay, self.snr = np.empty((3, 0))
        self.amplitudes = np.empty(0, complex)
        self.corrections: dict[int, np.ndarray] = {}

    def _fixed_rows(self) -> list[np.ndarray]:
        return [polynomials(len(self.bins), self.baseline_terms), *self.corrections.values()]

    def basis(self) -> np.ndarray:
        """`[rows, bins]` orthonormal. Lines may move and widen to first order within it."""
        return orthonormal(
            np.concatenate([*self._fixed_rows(), *self.bins.lines(self.hz, self.decay)])
        )

    def visible_decay(self) -> np.ndarray:
        """`[lines]` decay rates, raised to the width that truncation gives a line."""
        return np.hypot(self.decay, 2 / self.bins.duration_s)

    def keep(self, lines: np.ndarray) -> None:
        self.hz, self.decay = self.hz[lines], self.decay[lines]
        self.amplitudes, self.snr = self.amplitudes[lines], self.snr[lines]

    def refit(self, target: np.ndarray) -> None:
        """Fit the lines to a `[bins]` spectrum by variable projection."""
        if not len(self.hz):
            return
        fixed = orthonormal(np.concatenate(self._fixed_rows()))
        target = without(target, fixed)

        def evaluate(values: np.ndarray) -> Evaluation:
            hz, log_decay = values.reshape(2, -1)
            lines, timed = self.bins.lines(hz, np.exp(log_decay))
            norms = np.linalg.norm(lines, axis=1)
            lines, timed = without(lines, fixed), without(timed, fixed)
            # A slight ridge keeps two lines from growing without limit as they cancel.
            gram = lines.conj() @ lines.T + np.diag(1e-6 * norms**2)
            solved = np.linalg.solve(gram, lines.conj() @ np.vstack([target, timed]).T)
            amplitudes = solved[:, 0]
            residual = target - amplitudes @ lines
            slopes = amplitudes[:, None] * (timed - solved[:, 1:].T @ lines)
            factors = np.concatenate([np.full(len(hz), 2j * np.pi), -np.exp(log_decay)])
            information = np.tile(slopes.conj() @ slopes.T, (2, 2))
            return Evaluation(
                np.vdot(residual, residual).real,
                (factors.conj() * np.tile(slopes.conj() @ residual, 2)).real,
                (factors.conj()[:, None] * information * factors).real,
                (amplitudes, np.abs(amplitudes) * norms),
            )

        axis = self.bins.hz
        span, count = np.ptp(axis), len(self.hz)
        lower = np.repeat([axis[0] - span / 4, np.log(0.003 / self.bins.duration_s)], count)
        upper = np.repeat([axis[-1] + span / 4, np.log(np.pi * span / 8)], count)
        start = np.concatenate([self.hz, np.log(self.decay)])
        if self.bounded:
            reach = np.r_[np.minimum(self.visible_decay(), 2 * self.usual_decay) / 6, [0.5] * count]
            lower, upper = np.maximum(lower, start - reach), np.minimum(upper, start + reach)
        tolerance = 0.5 + 1e-3 * evaluate(start).cost
        solution = minimise(evaluate, start, lower, upper, tolerance, most_evaluations=20)
        self.hz, self.decay = solution.values[:count], np.exp(solution.values[count:])
        self.amplitudes, self.snr = solution.evaluation.detail
        self.keep(self.snr > DETECTION_SNR - _HYSTERESIS)

    def add_lines(self, target: np.ndarray, share: float, floor: np.ndarray | float = 0.0) -> bool:
        """Add lines to a `[bins]` spectrum's model until none is left. True if any were added.

        A new line must stand above the noise, above a `[cells]` floor, and above `share` of the
        shadow of the lines there already.
        """
        before, grid = len(self.hz), self.bins.grid_hz
        decays = self.usual_decay * np.array([0.4, 1, 3])
        norms = np.linalg.norm(self.bins.lines(np.full(3, grid.mean()), decays)[0], axis=1)
        for _ in range(MAX_LINES // 2):
            lines = self.bins.lines(self.hz, self.decay)[0]
            residual = without(target, orthonormal(np.concatenate([*self._fixed_rows(), lines])))
            matches = [self.bins.correlate(residual[None], each, *_SINGLET)[0] for each in decays]
            heights = np.abs(matches) / norms[:, None]
            tallest = heights.max(axis=0)
            peak = local_maxima(tallest)
            limit = floor + share * shadow(grid, self.hz, self.visible_decay(), self.snr)
            open_cells = peak & (tallest > np.maximum(limit, DETECTION_SNR))
            chosen: list[int] = []
            while open_cells.any() and len(self.hz) + len(chosen) < MAX_LINES:
                cell = int(np.argmax(tallest * open_cells))
                chosen.append(cell)
                # Much smaller peaks, and near ones, may be this line's own tails.
                open_cells &= tallest > _TAIL_SHARE * tallest[chosen[0]]
                open_cells &= np.abs(grid - grid[cell]) > self.usual_decay + 8 * (grid[1] - grid[0])
            count = len(self.hz)
            if chosen:
                self.hz = np.r_[self.hz, grid[chosen]]
                self.decay = np.r_[self.decay, decays[heights[:, chosen].argmax(axis=0)]]
                self.refit(target)
            if len(self.hz) <= count:
                break
        return len(self.hz) > before
