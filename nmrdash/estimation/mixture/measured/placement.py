"""Where each species lies in a spectrum that is full of lines which the table does not list.

The likelihood of each point of the smoothed spectrum has a heavy upper tail. So a group gains by
explaining a peak, loses where it would stand above the spectrum, and may hide under another line.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

import numpy as np
from scipy import ndimage
from scipy.special import logsumexp, ndtri

from nmrdash.estimation.mixture.measured.spectrum import RealSpectrum
from nmrdash.models.mixture import SpeciesTable
from nmrdash.signal.peak_detection import local_maxima

# A first-order pattern gives heights to about this share: roofing, widths and phase do the rest.
_HEIGHT_ERROR = 0.2
# The share of points that hold a line is counted over this many widths each way, up to a limit.
_OCCUPANCY_WIDTHS, _MOST_OCCUPIED = 50, 0.3
# The heights of unlisted lines spread evenly over this many e-folds.
_E_FOLDS = 6.0
# A group's own Gaussian width, in widths of the sharp lines, and the prior of each.
_BROADENINGS, _THEIR_LOG_PRIOR = (0.0, 1.0, 2.2), np.log([0.6, 0.3, 0.1])
_LOG_STEP, _MOST_LEVELS = 0.15, 90
# The groups of a species mostly agree to 10%; relaxation and NOE can part them by a factor of two.
_GAIN_SDS, _THEIR_SHARES = np.array([0.12, 0.5]), np.array([0.85, 0.15])
_CANDIDATES, _EVEN_PLACES = 10, 7
# A singlet with a twin this near, or a multiplet that goes on, is mostly part of a larger one.
_LARGEST_COUPLING_HZ, _TWIN_SHARE, _TWIN_PENALTY = 18.0, 0.2, 6.0
# A row of the table may be wrong, but one group that is found never outweighs one that is absent.
_WRONG_ROW = 2.0
# The prior on the amplitude lies between flat (1) and flat in its logarithm (0).
_FOR_THE_LARGER = 0.5
# The level of unlisted signal is taken over this many line widths, and at least this far, each way.
_CLUTTER_WIDTHS, _LEAST_CLUTTER_HZ = 25, 60.0
# Half of all species lie within a factor of about e^this of another one in the table.
_AMOUNT_SD = 0.7
# Another assignment is a rival within this log posterior, if it changes the amount by this factor.
_CLOSE, _OTHER_AMOUNT = 2.5, 1.5
# Peaks within this many widths, and this logarithm in height, may be parts of one multiplet.
_NEAR_WIDTHS, _LIKE_HEIGHT, _POINTS_IN_A_PEAK = 15, 0.35, 2
_ROUNDS = 3
PLACED, ABSENT = 3.0, -4.0
"""The score above which a species is fitted, and that below which a group of it is not there."""


class Place(NamedTuple):
    """A group as placed. `size` is its FID at time zero, and `score` its log-likelihood ratio."""

    hz: float
    broadening_hz: float
    size: float
    score: float


class Search(NamedTuple):
    """One species.

    Attributes:
        log_likelihood: `[amplitudes]`, against its absence.
        evidence: The log posterior ratio of its best assignment, which has this `amplitude`.
        rival: The factor on that amplitude of another assignment that is nearly as good.
        best_group: The highest log-likelihood ratio of any one of its groups.
    """

    amplitudes: np.ndarray
    log_likelihood: np.ndarray
    amplitude: float
    evidence: float
    rival: float | None
    best_group: float


@dataclass(eq=False)
class _Pattern:
    """A group at one width: its heights at the `steps` from its centre that are compared."""

    broadening_hz: float
    whole: np.ndarray
    steps: np.ndarray
    heights: np.ndarray
    weight: float


class Placement:
    """`places` has the groups of the species that were found, and `searches` every species."""

    def __init__(
        self,
        spectrum: RealSpectrum,
        table: SpeciesTable,
        table_hz: np.ndarray,
        tolerance_hz: np.ndarray,
    ) -> None:
        self.spectrum, self.table = spectrum, table
        self.table_hz, self.tolerance_hz = table_hz, tolerance_hz
        self._intensities, index = table.intensities, table.species_index
        self.members: list[list[int]] = [
            np.flatnonzero(index == s).tolist() for s in range(len(table.species))
        ]
        known: dict[tuple, list[_Pattern]] = {}
        for group in table.groups:
            if (group.j_hz, group.lines) not in known:
                known[group.j_hz, group.lines] = self._patterns_of(*group.multiplet())
        self._patterns = [known[group.j_hz, group.lines] for group in table.groups]
        self.model = np.zeros(len(spectrum.grid))
        self.places: dict[int, Place] = {}
        self._occupied = [self._occupancy(group) for group in range(len(table.groups))]
        self._levels: dict[int, float] = {}
        self.offset_hz = self._common_offset()
        self.searches = [self._search(species)[0] for species in range(len(self.members))]
        for _ in range(_ROUNDS):
            before = {group: place.hz for group, place in self.places.items()}
            for species in np.argsort([-each.evidence for each in self.searches], kind="stable"):
                self._place(int(species))
            if before == {group: place.hz for group, place in self.places.items()}:
                break

    def height(self, group: int) -> float:
        """That of a placed group's tallest line in the smoothed spectrum, for a size of 1."""
        return float(self._pattern(group, self.places[group]).whole.max())

    def top(self, group: int) -> float:
        """The same at the size that it was placed with."""
        return self.places[group].size * self.height(group)

    def tallest(self, group: int, *, unlisted: bool = False) -> float:
        """The highest point within a group's tolerance; if `unlisted`, beyond what was placed."""
        cells = self._cells(group)
        return float(np.max(self.spectrum.smooth[cells] - 2 * unlisted * self.model[cells]))

    def clutter(self, hz: float, left: np.ndarray, percent: float) -> float:
        """A percentile of the heights in `left` near `hz`, beyond what noise gives."""
        reach = max(_CLUTTER_WIDTHS * self.spectrum.width_hz(), _LEAST_CLUTTER_HZ)
        near = left[slice(*np.searchsorted(self.spectrum.grid, [hz - reach, hz + reach]))]
        return max(float(np.percentile(near, percent)) - ndtri(percent / 100) - 0.5, 0.0)

    def _pattern(self, group: int, place: Place) -> _Pattern:
        return next(p for p in self._patterns[group] if p.broadening_hz == place.broadening_hz)

    def _patterns_of(self, offsets: np.ndarray, shares: np.ndarray) -> list[_Pattern]:
        spectrum, patterns = self.spectrum, []
        for factor in _BROADENINGS:
            broadening = factor * spectrum.width_hz()
            width = spectrum.width_hz(broadening)
            reach = int((np.abs(offsets).max() + 5 * width) / spectrum.step_hz)
            steps = np.arange(-reach, reach + 1)
            whole = spectrum.pattern(offsets, shares, broadening, steps * spectrum.step_hz)
            stride = max(round(width / spectrum.step_hz / 2.5), 1)
            kept = (steps % stride == 0) & (whole > 0.2 * whole.max())
            weight = stride * spectrum.step_hz / width
            patterns.append(_Pattern(broadening, whole, steps[kept], whole[kept], weight))
        return patterns

    def _cells(self, group: int) -> np.ndarray:
        grid, reach = self.spectrum.grid, 1.1 * self.tolerance_hz[group] + self.spectrum.step_hz
        return np.arange(*np.searchsorted(grid, self.table_hz[group] + np.array([-reach, reach])))

    def _likeness(self, group: int, cells: np.ndarray, values: np.ndarray) -> np.ndarray:
        """`[cells]` the squared cosine between a group's pattern and the spectrum, above noise."""
        pattern = self._patterns[group][0].whole
        pattern = np.where(pattern > 0.03 * pattern.max(), pattern, 0)
        steps = np.flatnonzero(pattern)
        seen = values.take(cells[:, None] + steps - len(pattern) // 2, mode="wrap")
        unit = pattern[steps] / np.linalg.norm(pattern)
        return (seen @ unit).clip(0) ** 2 / (np.vecdot(seen, seen) + 4 * len(steps))

    def _common_offset(self) -> float:
        """By how much the referencing differs from the table's."""
        spectrum, reach = self.spectrum, int(self.tolerance_hz.min() / self.spectrum.step_hz)
        steps, total = np.arange(-reach, reach + 1), np.zeros(2 * reach + 1)
        for group, hz in enumerate(self.table_hz):
            cells = np.searchsorted(spectrum.grid, hz) + steps
            likeness = self._likeness(group, cells, spectrum.smooth) ** 4
            total += ndimage.gaussian_filter1d(likeness, reach / 10 + 0.1) / (likeness.sum() + 1)
        return float(steps[np.argmax(total)] * spectrum.step_hz) if len(self.table_hz) > 2 else 0.0

    def _shift_prior(self, group: int, hz: np.ndarray) -> np.ndarray:
        """A density: 30% anywhere within the tolerance, and the rest Cauchy about the table."""
        tolerance = self.tolerance_hz[group]
        scale = max(tolerance / 10, self.spectrum.width_hz() / 2)
        distances = hz - self.table_hz[group] - np.array([[0.0], [self.offset_hz]])
        bumps = np.mean(1 / (1 + (distances / scale) ** 2), axis=0) / (np.pi * scale)
        return 0.3 / (2 * tolerance) + 0.7 * bumps

    def _scores(self, group: int, sizes: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Cells to try, and `[patterns, cells, sizes]` log-likelihood ratios with their priors."""
        spectrum, cells = self.spectrum, self._cells(group)
        left = spectrum.smooth - self.model
        likeness = self._likeness(group, cells, left)
        prior = self._shift_prior(group, spectrum.grid[cells])
        tops = np.flatnonzero(local_maxima(likeness))
        tops = tops[np.argsort(-(likeness[tops] ** 4) * prior[tops], kind="stable")[:_CANDIDATES]]
        even = np.linspace(0, len(cells) - 1, _EVEN_PLACES).round().astype(int)
        chosen = np.unique(np.r_[tops, even, np.argmax(prior)])
        # Each stands for its share of the tolerance if it explains nothing, and else for a width.
        narrow = np.minimum(prior[chosen] * spectrum.width_hz() / 2, 1)
        wide = prior[chosen] * np.gradient(chosen) if len(chosen) > 1 else narrow
        cells, scores, clutter = cells[chosen], [], self.clutter(self.table_hz[group], left, 50)
        is_half = self._has_twin(cells, left) & (len(self.table.groups[group].multiplet()[0]) == 1)
        for pattern, log_prior in zip(self._patterns[group], _THEIR_LOG_PRIOR, strict=True):
            at = (cells[:, None] + pattern.steps) % len(self.model)
            seen, others = spectrum.smooth[at][:, None], self.model[at][:, None]
            floor = 1 + clutter**2 + spectrum.satellites[at][:, None] ** 2
            own = sizes[:, None] * pattern.heights
            density = partial(_log_density, seen, floor=floor, occupied=self._occupied[group])
            gains = density(others + own) - density(others)
            score = pattern.weight * gains.sum(axis=2)
            score -= _TWIN_PENALTY * is_half[:, None] * (score > 0)
            share = np.where(score > 1, narrow[:, None], (wide / wide.sum())[:, None])
            scores.append(score + np.log(share) + log_prior)
        return cells, np.array(scores)

    def _occupancy(self, group: int) -> float:
        """The share of the points round a group that its neighbourhood's peaks take up."""
        spectrum, width = self.spectrum, self.spectrum.width_hz()
        reach = max(_OCCUPANCY_WIDTHS * width, self.tolerance_hz[group])
        peaks = np.sum(np.abs(spectrum.grid[spectrum.peaks[0]] - self.table_hz[group]) < reach)
        return min(_POINTS_IN_A_PEAK * max(peaks, 1) * width / (2 * reach), _MOST_OCCUPIED)

    def _has_twin(self, cells: np.ndarray, left: np.ndarray) -> np.ndarray:
        peaks, step = self.spectrum.peaks[0], self.spectrum.step_hz
        peaks = peaks[np.abs(peaks - cells.mean()) < np.ptp(cells) + _LARGEST_COUPLING_HZ / step]
        distances = np.abs(peaks - cells[:, None]) * step
        is_near = (distances > self.spectrum.width_hz() / 2) & (distances < _LARGEST_COUPLING_HZ)
        is_alike = np.abs(left[peaks] - left[cells, None]) < _TWIN_SHARE * left[cells, None]
        return (is_near & is_alike).any(axis=1)

    def evidence(self, species: int) -> float:
        """The log Bayes factor, less what it owes to lying among unlisted peaks of like height."""
        groups = [group for group in self.members[species] if group in self.places]
        evidence, scores = self.searches[species].evidence, [self.places[g].score for g in groups]
        # A group can lose no more than it brought, with its share of the priors.
        brought = np.maximum(scores, 0) + max(evidence - sum(scores), 0) / max(len(groups), 1)
        return evidence - np.minimum([self._by_chance(g) for g in groups], brought).sum()

    def _by_chance(self, group: int) -> float:
        """How much likelier a group's peaks are as unlisted ones than the search has assumed."""
        spectrum, place, peaks = self.spectrum, self.places[group], self.spectrum.peaks[0]
        pattern = self._pattern(group, place)
        reach = np.abs(pattern.steps).max() * spectrum.step_hz + _NEAR_WIDTHS * spectrum.width_hz()
        peaks = peaks[np.abs(spectrum.grid[peaks] - place.hz) < reach]
        peaks = peaks[spectrum.smooth[peaks] > 2 * self.model[peaks].clip(0)]
        errors = np.log(self.top(group) / spectrum.smooth[peaks]) / _LIKE_HEIGHT
        density = np.exp(-0.5 * errors**2).sum() / (_LIKE_HEIGHT * np.sqrt(2 * np.pi))
        assumed = self._occupied[group] / _E_FOLDS * 2 * reach / spectrum.width_hz()
        points = pattern.weight * len(pattern.steps)
        loss = points * np.log1p(_POINTS_IN_A_PEAK * density / assumed)
        if couplings := self.table.groups[group].j_hz:
            # Neighbouring lines of a multiplet differ by a factor of up to three.
            beyond = np.abs(spectrum.grid[peaks] - place.hz) - sum(couplings) / 2
            goes_on = np.abs(beyond - couplings[-1]) < 0.75 * spectrum.width_hz()
            loss += _TWIN_PENALTY * (goes_on & (np.abs(errors) * _LIKE_HEIGHT < np.log(3))).any()
        return float(loss)

    def _amplitudes(self, groups: list[int]) -> np.ndarray:
        """From what the noise would hide to what the tallest peak in reach would allow."""
        heights = np.array([self._patterns[g][0].whole.max() for g in groups])
        heights = heights * self._intensities[groups]
        tallest = np.array([max(self.spectrum.smooth[self._cells(g)].max(), 4) for g in groups])
        least, most = 0.3 / heights.max(), 4 * np.max(tallest / heights)
        step = _LOG_STEP * np.ceil(np.log(most / least) / _LOG_STEP / _MOST_LEVELS)
        return least * np.exp(np.arange(0, np.log(most / least) + step, step))

    def _search(self, species: int) -> tuple[Search, np.ndarray]:
        """The species against all that is placed, and `[amplitudes]` its groups' gain prior."""
        groups = self.members[species]
        amplitudes, profiles, homes = self._amplitudes(groups), [], []
        logs = np.log(amplitudes)
        gains = (logs[:, None] - logs)[..., None] / _GAIN_SDS
        kernel = logsumexp(-0.5 * gains**2, axis=2, b=_THEIR_SHARES / _GAIN_SDS)
        kernel = np.where(np.abs(gains[..., 1]) < 2.5, kernel, -np.inf)
        kernel -= logsumexp(kernel, axis=1, keepdims=True)
        for group in groups:
            self._draw(group, -1)
            cells, scores = self._scores(group, amplitudes * self._intensities[group])
            homes.append(self.spectrum.grid[cells[scores.max(axis=0).argmax(axis=0)]])
            self._draw(group, 1)
            profiles.append(logsumexp(scores, axis=(0, 1)))
        rows = logsumexp(np.array(profiles)[:, None] + kernel, axis=2)
        total = np.maximum(rows, -rows.max(axis=0).clip(4) - _WRONG_ROW).sum(axis=0)
        prior = _FOR_THE_LARGER * (logs - logs[0]) + self._amount_prior(species, logs)
        # A prior chooses among assignments, and makes none where nothing is explained.
        total += np.minimum(prior, 2 * total.clip(0))
        best = int(np.argmax(total))
        is_rival = local_maxima(total) & (total > max(total[best] - _CLOSE, PLACED))
        moves = np.abs(np.transpose(homes) - np.transpose(homes)[best]).min(axis=1)
        is_rival &= moves > 2 * self.spectrum.width_hz()
        rivals = np.flatnonzero(is_rival & (abs(logs - logs[best]) > np.log(_OTHER_AMOUNT)))
        rival = (
            amplitudes[rivals[total[rivals].argmax()]] / amplitudes[best] if len(rivals) else None
        )
        search = Search(
            amplitudes, np.sum(profiles, axis=0), amplitudes[best], total[best], rival, rows.max()
        )
        return search, kernel[best]

    def _amount_prior(self, species: int, logs: np.ndarray) -> np.ndarray:
        """`[amplitudes]` a log ratio that favours the amounts at which others were found."""
        others = np.array([level for other, level in self._levels.items() if other != species])
        if len(others) < 3:
            return np.zeros(len(logs))
        near = np.exp(-0.5 * ((logs[:, None] - others) / _AMOUNT_SD) ** 2).mean(axis=1)
        return np.log(0.5 + 0.5 * _E_FOLDS * near / (_AMOUNT_SD * np.sqrt(2 * np.pi)))

    def _place(self, species: int) -> None:
        groups = self.members[species]
        search, gain_prior = self._search(species)
        self.searches[species] = search
        self._levels.pop(species, None)
        if search.evidence > 2 * PLACED:
            self._levels[species] = np.log(search.amplitude)
        for group in groups:
            self._draw(group, -1)
            self.places.pop(group, None)
            if search.evidence > PLACED:
                sizes = search.amplitudes * self._intensities[group]
                cells, scores = self._scores(group, sizes)
                scores += gain_prior
                width, cell, level = np.unravel_index(np.argmax(scores), scores.shape)
                broadening = self._patterns[group][width].broadening_hz
                hz, score = self.spectrum.grid[cells[cell]], logsumexp(scores)
                self.places[group] = Place(hz, broadening, sizes[level], score)
                self._draw(group, 1)

    def _draw(self, group: int, sign: int) -> None:
        """Add a group to `model`, or take it out. One that is not there adds nothing."""
        if (place := self.places.get(group)) is not None and place.score > ABSENT:
            whole = self._pattern(group, place).whole
            first = np.searchsorted(self.spectrum.grid, place.hz) - len(whole) // 2
            np.add.at(
                self.model,
                (first + np.arange(len(whole))) % len(self.model),
                sign * place.size * whole,
            )


def _log_density(
    seen: np.ndarray, model: np.ndarray, floor: np.ndarray, occupied: float
) -> np.ndarray:
    """Of a point's height: Gaussian about the model, or with an unlisted line on top of it."""
    variance = floor + (_HEIGHT_ERROR * model) ** 2
    errors = (seen - model) / np.sqrt(variance)
    squares = errors**2
    unlisted = np.where(errors > 0, 1 / (1 + np.abs(errors)), (1 + squares / 4) ** -2.5)
    plain = (1 - occupied) / np.sqrt(2 * np.pi) * np.exp(-0.5 * np.minimum(squares, 100))
    return np.log(plain + occupied / _E_FOLDS * unlisted) - 0.5 * np.log(variance)
