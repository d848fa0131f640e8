"""The lines of one band: started by the pencil, refined, and each made to earn its place.

The order is the one of least description length for the whole 2D band. A line costs
`4 ln(n)` noise variances, for `n` real data values, and stays only if it saves more.
"""

from collections.abc import Callable

import numpy as np

from nmrdash.estimation.pureshift.cost import Cost, common_phase, in_phase
from nmrdash.estimation.pureshift.filters import Band
from nmrdash.estimation.pureshift.mmempm import (
    cropped,
    hankel_subspace,
    most_lines,
    noise_edge,
    pencil_lines,
)
from nmrdash.estimation.pureshift.pairs import merged, mergers, split_lines
from nmrdash.estimation.pureshift.refine import (
    Refined,
    echo_delay,
    limits,
    refine,
    with_amplitudes,
)
from nmrdash.models.jresolved.lines import AMPLITUDE, DECAY1, DECAY2, PHASE, Lines

MOST_LINES = 120
_ROUNDS = 6
_FAILURES = 3
# t1 noise this many times the white noise misleads the pencil, below this share of the top line.
_ROUGH, _TOWERING = 30.0, 0.1
# t1 noise is shared by the bins under a line, so it does not average out over them.
_CORRELATED_BINS = 4.0
# Weights whose logarithms move by less than this are not worth a refit.
_SAME_WEIGHTS = 0.25
# Among much narrower ones, a line broader than this only mends the baseline.
_WIDEST_HZ = 15.0


class Search:
    """Finds the lines of a band of unit noise. `check` is called often, and may raise to cancel."""

    def __init__(self, band: Band, penalty: float, exact: bool, check: Callable[[], None]) -> None:
        self.exact, self.check = exact, check
        self.cost = Cost(band, 1.0, penalty)
        self.most = MOST_LINES
        self.price = 2 * np.log(2 * band.spectra.size)

    def start(self, order: int | None = None) -> Lines:
        """The pencil's lines, with amplitudes."""
        return self._needed(with_amplitudes(self.cost, self._pencil(Lines.join([]), order)))

    def run(self, order: int | None = None) -> Refined:
        """Start from `order` lines and never exceed them, or choose the order."""
        most = self.most = MOST_LINES if order is None else order
        lines = refine(self.cost, self.start(order), 1.0, 8, self.exact).lines
        lines = _upright(self.cost, lines)
        self._reweigh(lines)
        if self.cost.noise_sd.max() > _ROUGH:
            lines = self._tallest()
            self._reweigh(lines)
        best = self._settle(lines)
        for _ in range(_ROUNDS):
            before = best
            best = self._retied(best)
            for grow in (self._with_splits, self._with_additions):
                lines = grow(best.lines) if len(best.lines) < most else best.lines
                if len(lines) > len(best.lines):
                    trial = self._settle(self._needed(lines, 0.0, most), best.value - self.price)
                    best = min(best, trial, key=self.length)
            gained = self.length(before) - self.length(best)
            if self._delay(best.lines) | self._reweigh(best.lines):
                best = self._settle(best.lines)
            elif gained < self.price:
                break
        return refine(
            self.cost, _upright(self.cost, self._thinned(best).lines), 0.02, 60, self.exact
        )

    def length(self, state: Refined) -> float:
        """The description length."""
        return state.value + self.price * np.sum(2 - in_phase(state.lines))

    def _delay(self, lines: Lines) -> bool:
        """Start t1 where the phases say, if they say so clearly. Returns whether they did."""
        cost = self.cost
        delay_s, saving = echo_delay(cost, lines) if len(lines) > 1 else (0.0, 0.0)
        if saving > self.price / 2:
            self.cost = Cost(cost.band, cost.noise_sd, cost.penalty, delay_s)
        return saving > self.price / 2

    def _reweigh(self, lines: Lines) -> bool:
        """Raise the noise of bins whose residual is large at every f1, as t1 noise makes it.

        Returns whether the weights changed much.
        """
        cost = self.cost
        residual = np.fft.fft(cost.residual(lines) * cost.noise_sd, axis=0, norm="ortho")
        variance = np.median(np.abs(residual) ** 2, axis=0) / np.log(4)
        variance = np.convolve(np.pad(variance, 1, "edge"), [0.25, 0.5, 0.25], "valid")
        excess = np.maximum(variance - 1 - 5 / np.sqrt(len(residual)), 0.0)
        noise_sd = np.sqrt(1 + _CORRELATED_BINS * excess)
        if np.abs(np.log(noise_sd / cost.noise_sd)).max() < _SAME_WEIGHTS:
            return False
        self.cost = Cost(cost.band, noise_sd, cost.penalty, cost.delay_s)
        return True

    def _pencil(self, lines: Lines, order: int | None = None) -> Lines:
        """Lines for the singular values of the residual that stand above the noise."""
        noise_sd = float(np.median(self.cost.noise_sd))
        fid = self.cost.band.sub_fid(self.cost.residual(lines) * self.cost.noise_sd)
        short = cropped(fid, noise_sd)
        if order is not None:
            fid = short if most_lines(short) > 4 * order else fid
            order = min(order, most_lines(fid))
            return pencil_lines(fid, hankel_subspace(fid, order), order)
        edge = noise_edge(short, noise_sd)
        most = min(MOST_LINES - len(lines), most_lines(short))
        for rank in (12, 40, MOST_LINES)[: 2 if len(lines) else 3]:
            self.check()
            subspace = hankel_subspace(short, min(rank, most))
            clear = int(np.count_nonzero(subspace.values > edge))
            if clear < rank or rank >= most:
                break
        return pencil_lines(short, subspace, min(clear + 1 + clear // 8, len(subspace.values)))

    def _with_additions(self, lines: Lines) -> Lines:
        more = with_amplitudes(self.cost, self._pencil(lines), lines)
        # The pencil's lines are rough, and will save more once they are refined.
        return self._needed(more, share=0.3)

    def _retied(self, best: Refined) -> Refined:
        """Try again with one phase for all: a line may only have stood in for missing ones."""
        if in_phase(best.lines).all():
            return best
        values = best.lines.values.copy()
        values[PHASE] = common_phase(best.lines)
        lines = refine(self.cost, Lines(values), 2.0, 8, self.exact).lines
        trial = self._settle(self._needed(self._with_splits(lines), 0.0, self.most))
        return min(trial, best, key=self.length)

    def _tallest(self) -> Lines:
        """The few lines that tower over all t1 noise, each with the phase that it asks for.

        A saturated solvent is far from the common phase, and would otherwise be fitted as
        negative, with broad lines around it to make up the difference.
        """
        cost = Cost(self.cost.band, 1.0, 0.0)
        fid = cropped(cost.band.sub_fid(cost.data), 1.0)
        subspace = hankel_subspace(fid, min(12, most_lines(fid), self.most))
        order = int(np.count_nonzero(subspace.values > _TOWERING * subspace.values[0]))
        lines = Lines(np.clip(pencil_lines(fid, subspace, order).values, *limits(cost, order)))
        gram, products = cost.overlaps(lines)
        sizes = np.linalg.solve(gram + 1e-3 * np.diag(gram.diagonal()), products)
        lines = Lines.of(sizes, lines.f1_hz, lines.f2_hz, *lines.values[[DECAY1, DECAY2]])
        return refine(cost, lines, 1.0, 8).lines

    def _with_splits(self, lines: Lines) -> Lines:
        return split_lines(self.cost, lines, 0.3 * self.price)

    def _settle(self, lines: Lines, to_beat: float = np.inf) -> Refined:
        """Refine and prune in turn until every line is needed, or the cost exceeds `to_beat`."""
        for _ in range(6):
            self.check()
            state = refine(self.cost, lines, 0.5 + 0.05 * len(lines), 10, self.exact)
            if state.value > to_beat:
                break
            lines = self._needed(state.lines)
            lines = merged(lines, mergers(self.cost, lines, self.price))
            if len(lines) == len(state.lines):
                break
        return state

    def _needed(self, lines: Lines, share: float = 1.0, most: float = np.inf) -> Lines:
        """Drop, one by one, lines whose work the others' amplitudes can do, and negative ones.

        A negative line that stands alone is a real signal, such as an artefact of strong
        coupling. It stays in the fit, where its absence would bend its neighbours.
        """
        if not len(lines):
            return lines
        gram, products = (part.real for part in self.cost.overlaps(lines))
        norms = np.sqrt(gram.diagonal())
        likeness = gram / norms / norms[:, None]
        inverse = np.linalg.inv(likeness + 1e-9 * np.eye(len(lines)))
        sizes = inverse @ (products / norms)
        kept = np.ones(len(lines), bool)
        while kept.any():
            savings = np.where(kept, sizes**2 / np.maximum(inverse.diagonal(), 1e-12) / 2, np.inf)
            cancelling = kept & (sizes < 0) & (likeness[:, kept & (sizes > 0)] > 0.5).any(axis=1)
            worst = np.argmin(savings)
            if savings[worst] > share * self.price and np.count_nonzero(kept) <= most:
                if not cancelling.any():
                    break
                worst = np.argmin(np.where(cancelling, savings, np.inf))
            column = inverse[:, worst] / inverse[worst, worst]
            sizes = sizes - column * sizes[worst]
            inverse = inverse - np.outer(column, inverse[worst])
            kept[worst] = False
        values = lines.values.copy()
        values[AMPLITUDE] = sizes / norms
        return Lines(values[:, kept])

    def _thinned(self, best: Refined) -> Refined:
        """Try one line in place of each close pair, the likeliest first, until trials fail."""
        failures = 0
        while failures < _FAILURES:
            self.check()
            pairs = mergers(self.cost, best.lines, 300 * self.price)
            if failures >= len(pairs):
                break
            fewer = merged(best.lines, [pairs[failures]])
            trial = refine(self.cost, fewer, 2.0, 6, self.exact)
            if trial.value < best.value + self.price:
                best = self._settle(trial.lines)
            else:
                failures += 1
        return best


def widest_hz(band: Band, lines: Lines) -> float:
    """The width beyond which a line cannot be told from the baseline."""
    narrow_hz = np.quantile(lines.width_hz, 0.25) if len(lines) else 0.0
    return float(min(np.ptp(band.hz) / 4, max(_WIDEST_HZ, 5 * narrow_hz)))


def _upright(cost: Cost, lines: Lines) -> Lines:
    """Turn the common phase by 180° if that makes most narrow lines' signal positive.

    What is broad in either dimension, or lies at the ends of the band, is baseline and has no vote.
    """
    if not len(lines):
        return lines
    tied, band = in_phase(lines), cost.band
    is_line = lines.width_hz <= widest_hz(band, lines)
    is_line &= lines.values[DECAY1] / np.pi <= band.sweep_widths_hz[0] / 4
    is_line &= (band.hz[1] < lines.f2_hz) & (lines.f2_hz < band.hz[-2])
    sizes = lines.amplitude * np.sqrt(cost.overlaps(lines)[0].diagonal().real)
    if sizes[tied & is_line].sum() >= 0:
        return lines
    values = lines.values.copy()
    values[AMPLITUDE, tied] *= -1
    values[PHASE, tied] += np.pi
    return Lines(values)
