"""Areas of lines by integration. Windows and phases come from the spectra, not from any fit."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy import fft

from nmrdash.estimation.series.assignment import Placement
from nmrdash.estimation.series.line_start import leader_of, line_phases, templates
from nmrdash.models.analysis import Analysis
from nmrdash.models.lines import Line
from nmrdash.models.temporal import TemporalModel
from nmrdash.signal.peak_detection import DetectedPeak
from nmrdash.signal.phase import phase_factors
from nmrdash.signal.significance import f_limit

HALF_WINDOW_WIDTHS = 2.5
"""A Lorentzian has 87% of its area in this window; a wider one adds more noise than signal."""
# Windows are doubled at most this often, for as long as that changes the course of the areas.
_MOST_DOUBLINGS = 6
# False-alarm rates for a doubling. Once one was needed, the bias is known to halve with each.
_FIRST_RATE, _FURTHER_RATE = 0.01, 0.3
# A line's width shows in how much of its area lies within this share of its window.
_CORE = 0.2
# One round changes a width by at most a factor of two.
_SHARES = (0.7, 1.4)
# Above this SNR a line gives its own width and phase; a weaker one takes the nearest such line's.
_OWN_SNR = 20
# The baseline is drawn through the spectrum out to this many half windows.
_FLANKS = 4


class Areas(NamedTuple):
    """The areas of the species, made up for the tails outside their windows.

    Attributes:
        values: `[frames, species]`.
        covariance: `[species, species]` of one frame's areas, at unit noise.
        leaks: `[species, species]` the share of each row's area that is in each column's window.
        crowded: The listed lines that have an unlisted one in or near their windows.
    """

    values: np.ndarray
    covariance: np.ndarray
    leaks: np.ndarray
    crowded: list[int]


class Integrator:
    """Windows over the listed lines of FIDs `[frames, points]`."""

    def __init__(
        self,
        fids: np.ndarray,
        sweep_width_hz: float,
        placements: Sequence[Placement],
        parts: Sequence[DetectedPeak],
        unlisted: Sequence[DetectedPeak],
        skipped: int,
        baseline: bool,
    ) -> None:
        self.fids, self.sweep, self.placements = fids, sweep_width_hz, placements
        self.skipped, self.baseline, self.points = skipped, baseline or skipped > 0, fids.shape[1]
        self.hz = fft.fftshift(fft.fftfreq(fft.next_fast_len(2 * self.points), 1 / sweep_width_hz))
        self.centres = np.array([p.hz for p in placements])
        self.is_clear = np.array([p.seen and p.snr > _OWN_SNR for p in placements])
        sources = np.flatnonzero(self.is_clear) if self.is_clear.any() else [leader_of(placements)]
        gaps = np.abs(self.centres[:, None] - self.centres[sources])
        self.nearest_clear = np.array(sources)[gaps.argmin(axis=1)]
        self.widths = self._shared(np.array([p.width_hz for p in placements]))
        spans = np.array([sum(map(abs, p.peak.j_hz)) / 2 for p in placements])
        self.lows, self.highs = self.centres - spans, self.centres + spans
        for part in parts:
            line = np.argmin(np.abs(self.centres - part.hz))
            self.lows[line] = min(self.lows[line], part.hz)
            self.highs[line] = max(self.highs[line], part.hz)
        self.others = np.array([(o.hz, o.width_hz) for o in unlisted]).reshape(-1, 2).T
        self.phases, self.delay_s = np.zeros(len(placements)), 0.0
        self._unphased: dict[tuple[bytes, bool, float], np.ndarray] = {}
        self._lorentzians: dict[bytes, np.ndarray] = {}

    def areas(self, model: TemporalModel, analysis: Analysis, curves: np.ndarray) -> Areas:
        """Rough `curves` `[frames, species]` say in which frames to measure a line's width."""
        members = np.array([[p.peak.name == s for p in self.placements] for s in model.species])
        courses = (curves @ members).T
        usual = np.full(len(self.centres), HALF_WINDOW_WIDTHS)
        for _ in range(2):
            sizes = self._unmixed(self._windows(usual))
            self._find_phases(sizes, model, analysis)
            outer, core = (
                self._unmixed(self._windows(x, x is usual)).real for x in (usual, _CORE * usual)
            )
            share = np.vecdot(core.T, courses) / (np.vecdot(outer.T, courses) + 1e-300)
            # For a Lorentzian, this share falls as the root of the width.
            self.widths = self._shared(self.widths * np.clip(share, *_SHARES) ** -2)
        half = self._stable_windows(usual)
        windows = self._windows(half)
        response = (self._templates() @ windows.conj().T).real
        windows = members @ (windows / np.diag(response)[:, None])
        sizes = np.abs(self._unmixed(self._windows(usual)).real).sum(axis=0) + 1e-300
        shares = members * sizes / (members @ sizes)[:, None]
        leaks = shares @ (response / np.diag(response)) @ members.T - np.eye(len(members))
        flat = windows.view(float)
        crowded = [
            line for line in range(len(half)) if self._clearance(line) < self._reach(half)[line]
        ]
        return Areas(self.fids.view(float) @ flat.T, flat @ flat.T, leaks, crowded)

    def _shared(self, widths: np.ndarray) -> np.ndarray:
        return np.where(self.is_clear, widths, widths[self.nearest_clear])

    def _reach(self, half_widths: np.ndarray) -> np.ndarray:
        return half_widths * self.widths + self.sweep / self.points

    def _clearance(self, line: int) -> float:
        """The distance from a line to the skirts of the nearest unlisted one."""
        hz, widths = self.others
        gaps = np.maximum(self.lows[line] - hz, hz - self.highs[line])
        return float(np.min(gaps - HALF_WINDOW_WIDTHS * widths, initial=np.inf))

    def _templates(self) -> np.ndarray:
        """`[lines, points]` Lorentzians, which tell only how much lies outside each window."""
        if (key := self.widths.tobytes()) not in self._lorentzians:
            lines = [
                Line("", p.hz, np.pi * width, j_hz=p.peak.j_hz)
                for p, width in zip(self.placements, self.widths, strict=True)
            ]
            self._lorentzians = {key: templates(lines, self.points, self.sweep)}
        poles = 2j * np.pi * self.centres - np.pi * self.widths
        turns = np.exp(1j * self.phases + poles * self.delay_s)
        return self._lorentzians[key] * turns[:, None]

    def _unmixed(self, windows: np.ndarray) -> np.ndarray:
        """`[frames, lines]` complex areas, without what each line leaves in the others' windows."""
        adjoint = windows.conj().T
        return self.fids @ adjoint @ np.linalg.pinv(self._templates() @ adjoint, 1e-2)

    def _find_phases(self, sizes: np.ndarray, model: TemporalModel, analysis: Analysis) -> None:
        sizes = sizes * np.exp(1j * (self.phases + 2 * np.pi * self.centres * self.delay_s))
        found = line_phases(self.placements, sizes, model, analysis)
        self.delay_s = found.delay_s
        self.phases = found.phase_rad + np.array(
            [found.own.get(i, 0.0) for i in range(sizes.shape[1])]
        )
        turned = sizes * np.exp(-1j * (self.phases + 2 * np.pi * self.centres * self.delay_s))
        self.phases += self.is_clear * np.angle(np.sum(turned**2, axis=0)) / 2

    def _stable_windows(self, half: np.ndarray) -> np.ndarray:
        """Widen each window until doubling it again leaves the course of its areas as it is.

        A line whose width or place changes has a changing share of its area outside the window.
        """
        half, frames = half.copy(), len(self.fids)
        gaps = np.abs(self.centres - self.centres[:, None]) + np.diag(np.full(len(half), np.inf))
        room = np.minimum(gaps.min(axis=1) / 2, self.sweep / 2 - np.abs(self.centres))
        room = np.minimum(room, [self._clearance(line) / 2 for line in range(len(half))])
        for doubling in range(_MOST_DOUBLINGS):
            fits = self.is_clear & (self._reach(2 * half) < room)
            if not fits.any() or frames < len(half) + 4:
                break
            narrow, wide = ((self.fids @ self._windows(x).conj().T).real for x in (half, 2 * half))
            moves = [
                line
                for line in np.flatnonzero(fits).tolist()
                if _course_differs(narrow, wide, line, _FURTHER_RATE if doubling else _FIRST_RATE)
            ]
            if not moves:
                break
            # Equal windows keep equal shares of any shape that the lines have in common.
            half[fits] *= 2
        return half

    def _windows(self, half_widths: np.ndarray, baseline: bool = True) -> np.ndarray:
        """`[lines, points]` whose inner products with a FID are its phased, corrected integrals."""
        reach, baseline = self._reach(half_widths), baseline and bool(self.baseline or self.delay_s)
        if (key := (reach.tobytes(), baseline, self.delay_s)) not in self._unphased:
            self._unphased[key] = self._transformed(reach, baseline)
        return self._unphased[key] * np.exp(1j * self.phases)[:, None]

    def _transformed(self, reach: np.ndarray, baseline: bool) -> np.ndarray:
        """The windows at zero phase."""
        hz = self.hz
        lows, highs = (np.append(edge, self.others[0]) for edge in (self.lows, self.highs))
        reaches = np.append(reach, HALF_WINDOW_WIDTHS * self.others[1] + self.sweep / self.points)
        weights = np.zeros((len(reach), len(hz)))
        ends = np.searchsorted(hz, [self.lows - _FLANKS * reach, self.highs + _FLANKS * reach])
        firsts, lasts = np.minimum(ends[0], len(hz) - 1), np.maximum(ends[1], 1)
        for line, weight in enumerate(weights):
            near = np.arange(firsts[line], lasts[line])
            distance = np.maximum(
                np.maximum(lows[:, None] - hz[near], hz[near] - highs[:, None]), 0
            )
            own, least = distance[line], distance[line].min()
            # Neighbours part their windows halfway; coincident lines cannot, and share one.
            inside = near[own <= np.maximum(np.minimum(distance.min(axis=0), reach[line]), least)]
            weight[inside] = 1.0
            if baseline:
                flanks = near[(distance > reaches[:, None]).all(axis=0)]
                if self._clearance(line) < reach[line]:
                    # Among unlisted lines there is no bare baseline: join the valleys instead.
                    flanks = np.array([inside[0] - 1, inside[-1] + 1]) % len(hz)
                weight[flanks] = -_baseline(*(hz[x] - self.centres[line] for x in (inside, flanks)))
        turned = weights / phase_factors(hz, 0.0, self.delay_s) if self.delay_s else weights
        # In the order of the transform, which starts at 0 Hz.
        turned = np.hstack([turned[:, len(hz) // 2 :], turned[:, : len(hz) // 2]])
        windows = np.ascontiguousarray(fft.ifft(turned)[:, : self.points])
        windows[:, 0] /= 2
        windows[:, : self.skipped] = 0.0
        return windows


def _course_differs(narrow: np.ndarray, wide: np.ndarray, line: int, false_alarm: float) -> bool:
    """An F test of whether the wide area is other than a fixed mixture of the narrow ones."""
    own, frames = narrow[:, line] / np.abs(narrow[:, line]).max(), len(narrow)
    total = narrow.sum(axis=1) / np.abs(narrow.sum(axis=1)).max()
    changes = own[:, None] * np.column_stack([np.linspace(-1, 1, frames), total])
    squares = []
    for design in (
        narrow / np.abs(narrow).max(axis=0),
        np.hstack([narrow / np.abs(narrow).max(axis=0), changes]),
    ):
        squares.append(
            np.sum((wide[:, line] - design @ np.linalg.lstsq(design, wide[:, line])[0]) ** 2)
        )
    spare = frames - narrow.shape[1] - 2
    return bool((squares[0] - squares[1]) / 2 > f_limit(2, spare, false_alarm) * squares[1] / spare)


def _baseline(inside: np.ndarray, flanks: np.ndarray) -> np.ndarray:
    """Weights of the `flanks` that give the area over `inside` of a line through them."""
    if not len(flanks):
        return flanks
    terms = 2 if flanks.min() < 0 < flanks.max() else 1
    return np.vander(inside, terms).sum(axis=0) @ np.linalg.pinv(np.vander(flanks, terms))
