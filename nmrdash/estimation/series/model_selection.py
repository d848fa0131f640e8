"""Which terms the lines need, by forward selection.

A fit starts with the fewest parameters that make sense. Score tests compare all that could be
added: a Gaussian part, a delay, separate phases, trends, drift, and a component of the envelope.
The one that exceeds its threshold by most is added, until none does.
"""

from collections.abc import Callable, Sequence
from functools import partial

import numpy as np

from nmrdash.estimation.gram import Reduction
from nmrdash.estimation.series import drift, envelope, trends
from nmrdash.estimation.series.assignment import Placement
from nmrdash.estimation.series.followers import Followers
from nmrdash.estimation.series.line_fit import LineFit, Observation, fit_lines
from nmrdash.estimation.solver import Evaluation, bounded_step
from nmrdash.models.analysis import Analysis
from nmrdash.models.line_basis import PER_COMPONENT, R2
from nmrdash.models.lines import LineModel
from nmrdash.models.temporal import TemporalModel
from nmrdash.signal.noise import column_power
from nmrdash.signal.peak_detection import DetectedPeak

Candidate = tuple[float, Callable[[], LineFit]]
"""By how much a term's gain exceeds its threshold, and the fit with that term."""

_MOST_TERMS = 20
# A refit need not end at the optimum, since the next one goes on from it.
_MOST_STEPS = 12
_MOST_ALIGNMENTS = 4
# From this SNR over the series up, trends of its own cost a line less than 3% of its amplitude.
_OWN_SNR = 40
# Regions are weighed again when their residual variances differ by more than this factor.
_UNBALANCED = 3.0
# The grid of envelope components holds about this many independent ones.
_ENVELOPE_TESTS = 40
# A frame moves by less than half the gap to the next line, and by at most this many widths.
_FARTHEST_WIDTHS = 6


class LineSelection:
    """Grows the line model of one series.

    Attributes:
        drift: `[frames, 2]` the frequency and phase taken out of the `original` FIDs, if any.
    """

    def __init__(
        self,
        original: np.ndarray,
        placements: Sequence[Placement],
        unlisted: Sequence[DetectedPeak],
        analysis: Analysis,
        model: TemporalModel,
    ) -> None:
        self.original, self.unlisted, self.analysis, self.model = (
            original,
            unlisted,
            analysis,
            model,
        )
        self.given = {*analysis.fix, *analysis.bounds, *analysis.tie, *analysis.priors}
        self.followers = Followers(placements, self.given)
        self.drift: np.ndarray | None = None
        self._alignments = 0
        self._complete: set[tuple[int, ...]] = set()

    def select(self, fit: LineFit, envelope: bool = True) -> LineFit:
        self._has_envelope = envelope and self.analysis.line_shape == "auto"
        if self.analysis.drift is True and self.drift is None:
            fit = self._aligned(fit)
        fit = self._with_stimuli(self.followers.recall(fit))
        grown = self._grow(fit)
        fit = fit if grown is fit else self.followers.recall(grown)
        released = self.followers.release(fit)
        return fit if released is fit else self.followers.recall(self._grow(released))

    def _with_stimuli(self, fit: LineFit) -> LineFit:
        """Added with no score test: a narrowing too small to detect still biases a response."""
        lines, stimuli = fit.lines, trends.stimuli_of(self.model)
        is_given = any(f"r2_{label}" in self.given for label in lines.labels)
        if not (stimuli and self.analysis.moving) or is_given:
            return fit
        leader, every = self.followers.leader, range(len(lines.labels))
        return self._refit(fit, trends.with_trends(lines, R2, stimuli, [leader], every, leader))

    def _grow(self, fit: LineFit) -> LineFit:
        first, region = fit, fit.observation.region
        grown = False
        for _ in range(_MOST_TERMS):
            fit = _balanced(fit)
            excess, add = max(self._candidates(fit), key=lambda each: each[0], default=(0.0, None))
            if add is None or not excess > 0:
                break
            fit, grown = add(), True
        if not grown:
            return first
        # The size of the signal, on which trends depend, is now better known.
        fit = self._refit(fit, fit.lines) if fit.lines.trends else fit
        if fit.observation.region is region:
            return fit
        return LineFit.at(Observation(fit.observation.fids, region), fit.lines)

    def _candidates(self, fit: LineFit) -> list[Candidate]:
        if fit.is_exact:
            return []
        groups = self._shape_groups(fit.lines)
        wide = fit.lines
        if groups:
            freed = {name: {"fixed": False} for group in groups for name in group}
            wide = wide.with_parameters(wide.parameters.changed(freed))
        aligns = self.analysis.drift and self._alignments < _MOST_ALIGNMENTS
        wide = drift.with_drift_rows(wide) if aligns else wide
        reduction = fit.reduction if wide is fit.lines else fit.observation.gram(wide).project()
        candidates = self._parameter_candidates(fit, wide, reduction, groups)
        if aligns:
            excess = drift.drift_gain(fit, *drift.drift_equations(wide, reduction))
            candidates.append((excess, partial(self._aligned, fit)))
        return candidates + self._envelope_candidates(fit)

    def _envelope_candidates(self, fit: LineFit) -> list[Candidate]:
        """One component for all lines, or one for each region that needs its own."""
        lines, everything = fit.lines, tuple(range(len(fit.lines.labels)))
        scopes = [
            scope
            for scope in dict.fromkeys([everything, *self._neighbourhoods(fit)])
            if scope not in self._complete
            and max(len(lines.components_of(line)) for line in scope) < envelope.MOST_COMPONENTS
        ]
        if not (self._has_envelope and scopes):
            return []
        limit = fit.threshold(PER_COMPONENT, _ENVELOPE_TESTS * len(scopes))
        needed = [each for each in envelope.next_components(fit, scopes) if each.gain > limit]
        return [
            (
                sum(each.gain - limit for each in chosen),
                partial(self._enveloped, fit, chosen, limit),
            )
            for chosen in (
                [each for each in needed if each.lines == everything],
                [each for each in needed if each.lines != everything],
            )
            if chosen
        ]

    def _neighbourhoods(self, fit: LineFit) -> list[tuple[int, ...]]:
        """The lines of each region. Those too weak to show a shape go with the strongest line."""
        placements, leader = self.followers.placements, self.followers.leader
        edges = [low for low, _ in fit.observation.region.regions_hz[1:]]
        if not edges:
            return [tuple(range(len(placements)))]
        homes = np.searchsorted(edges, [placement.hz for placement in placements])
        homes[[placement.snr < _OWN_SNR for placement in placements]] = homes[leader]
        return [tuple(np.flatnonzero(homes == home).tolist()) for home in np.unique(homes)]

    def _shape_groups(self, lines: LineModel) -> list[list[str]]:
        """The groups of fixed parameters that could still be freed."""
        parameters, leader = lines.parameters, self.followers.leader
        own = [i for i in range(len(lines.labels)) if i not in self.followers.tied]
        groups = []
        if self.analysis.line_shape == "auto":
            groups.append([f"g2_{lines.labels[i]}" for i in own])
        phases = [f"phase_{lines.labels[i]}" for i in own if i != leader]
        if self.analysis.phasing == "auto" and phases and all(parameters[n].fixed for n in phases):
            groups += [["delay"], phases] if len(phases) > 1 else [["delay"]]
        groups = [[n for n in g if parameters[n].fixed and n not in self.given] for g in groups]
        return [group for group in groups if group]

    def _parameter_candidates(
        self, fit: LineFit, wide: LineModel, reduction: Reduction, groups: list[list[str]]
    ) -> list[Candidate]:
        """Score tests of the `groups` and of the trends, from the normal equations of `wide`."""
        covariates = trends.covariates_of(fit, self.model) if self.analysis.moving else {}
        own = [i for i in range(len(wide.labels)) if i not in self.followers.tied]
        moves = (
            trends.open_groups(fit.lines, covariates, own, self.followers.leader, self.given)
            if covariates
            else []
        )
        tests = _ScoreTests(fit, wide, reduction, moves, covariates)
        candidates: list[Candidate] = []
        excesses = [tests.gain(tests.named(g)) - fit.threshold(len(g)) for g in groups]
        # A delay goes before separate phases, because it also gives the faint lines theirs.
        delay_helps = ["delay"] in groups and excesses[groups.index(["delay"])] > 0
        for group, excess in zip(groups, excesses, strict=True):
            wanted = ["delay"] if delay_helps and group[0].startswith("phase_") else group
            candidates.append((excess, partial(self._freed, fit, wanted)))
        for family in dict.fromkeys(move[:2] for move in moves):
            members = [move for move in moves if move[:2] == family]
            needed = [
                move
                for move in members
                if tests.gain(tests.columns[move]) > fit.threshold(len(family[1]), len(members))
            ]
            if (
                self.analysis.moving is True
                and family[1][0] in trends.LINEAR
                and members[0].line is None
            ):
                candidates.append((np.inf, partial(self._moving, fit, members[:1], covariates)))
            for chosen in (
                [move for move in needed if move.line is None],
                [move for move in needed if move.line is not None],
            ):
                if columns := [column for move in chosen for column in tests.columns[move]]:
                    excess = tests.gain(columns) - fit.threshold(len(columns), len(members))
                    candidates.append((excess, partial(self._moving, fit, chosen, covariates)))
        return candidates

    def _refit(self, fit: LineFit, lines: LineModel) -> LineFit:
        # Where the misfit is far above the noise, the last digits of the cost mean nothing.
        precision = 0.3 + fit.threshold(1) / fit.residual_variance / 30
        if lines.trends:
            lines = lines.with_trends({}, trends.covariates_of(fit, self.model))
        return fit_lines(fit.observation, lines, fit.residual_variance, precision, _MOST_STEPS)

    def _freed(self, fit: LineFit, names: list[str]) -> LineFit:
        changes = {name: {"fixed": False} for name in names}
        if names[0].startswith("phase_") and "delay" not in self.given:
            changes["delay"] = {"fixed": True}
        return self._refit(fit, fit.lines.with_parameters(fit.lines.parameters.changed(changes)))

    def _moving(
        self, fit: LineFit, groups: list[trends.TrendGroup], covariates: dict[str, np.ndarray]
    ) -> LineFit:
        """Add the trends. One of the strongest line goes to its neighbours too.

        Those with the signal for it get their own, and the others are tied to that line.
        """
        placements, leader = self.followers.placements, self.followers.leader
        own = {group.line for group in groups if group.line is not None}
        tied: set[int] = set()
        if any(group.line in (None, leader) for group in groups):
            near = next(each for each in self._neighbourhoods(fit) if leader in each)
            weak = {i for i in near if placements[i].snr < _OWN_SNR} | self.followers.tied
            own |= {leader, *(set(near) - weak)}
            tied = weak - own
        kind, names, _ = groups[0]
        wanted = {name: covariates[name] for name in names}
        return self._refit(fit, trends.with_trends(fit.lines, kind, wanted, own, tied, leader))

    def _enveloped(
        self, fit: LineFit, components: list[envelope.Component], limit: float
    ) -> LineFit:
        """The grid's gain is rough, so the likelihood ratio has the last word."""
        trial = self._refit(fit, envelope.with_components(fit.lines, components))
        if fit.reduction.cost - trial.reduction.cost > limit * len(components):
            return trial
        self._complete |= {component.lines for component in components}
        return fit

    def _aligned(self, fit: LineFit) -> LineFit:
        lines = fit.lines
        hz = lines.frequencies_hz
        width = float(np.median(lines.widths_hz)) + lines.sweep_width_hz / lines.points
        gaps = np.abs(hz[:, None] - np.append(hz, [line.hz for line in self.unlisted]))
        room = np.clip(gaps[gaps > 0].min(initial=np.inf) / 2, width / 2, _FARTHEST_WIDTHS * width)
        fit, self.drift = drift.align(fit, self.original, self.drift, self.model.signed, room)
        self._alignments += 1
        return fit


def _balanced(fit: LineFit) -> LineFit:
    """Weigh each region by its own misfit.

    Otherwise a strong line that no model fits, such as a solvent's, would set the thresholds for
    all the others, and lend them its shape and its movements.
    """
    region = fit.observation.region
    if len(region.sizes) < 2 or fit.is_white:
        return fit
    power = np.split(column_power(fit.residuals), np.cumsum(region.sizes)[:-1])
    variances = np.array([each.mean() for each in power])
    if variances.max() < _UNBALANCED * variances.min():
        return fit
    observation = Observation(
        fit.observation.fids, region.reweighted(np.sqrt(variances.min() / variances))
    )
    return LineFit.at(
        observation, fit.lines, min(fit.noise_variance, variances.min() / len(fit.amplitudes) / 2)
    )


class _ScoreTests:
    """What one Newton step would gain with some further parameters, beyond the present ones."""

    def __init__(
        self,
        fit: LineFit,
        wide: LineModel,
        reduction: Reduction,
        moves: Sequence[trends.TrendGroup],
        covariates: dict[str, np.ndarray],
    ) -> None:
        self.names = wide.parameters.free_names
        jacobian, frames = reduction.parameter_jacobian, len(fit.amplitudes)
        self.columns: dict[trends.TrendGroup, list[int]] = {}
        rows: list[np.ndarray] = []
        factors = []
        for move in moves:
            own = wide.kind_rows(move.kind, move.line)
            first = len(self.names) + len(rows)
            self.columns[move] = list(range(first, first + len(move.covariates)))
            rows += [own] * len(move.covariates)
            factors += [covariates[name] for name in move.covariates]
        if moves:
            whole = np.empty((frames, jacobian.shape[-2], len(self.names) + len(rows)))
            whole[..., : len(self.names)] = jacobian
            whole[..., len(self.names) :] = np.array(factors).T[:, None] * np.array(rows).T
            reduction = reduction._replace(parameter_jacobian=whole)
        score, information = reduction.line_equations()
        root = wide.parameters.prior_root[0] * np.sqrt(fit.residual_variance)
        information[: len(self.names), : len(self.names)] += root.T @ root
        self.here = Evaluation(0.0, score, information)
        room = np.array([[0.0], [-np.inf], [np.inf]]).repeat(len(rows), axis=1)
        self.space = np.hstack([wide.parameters.search_space(), room])
        present = set(fit.lines.parameters.free_names)
        self.held = np.array([name not in present for name in self.names] + [True] * len(rows))
        self.base = self._decrease([])

    def named(self, names: Sequence[str]) -> list[int]:
        return [self.names.index(name) for name in names]

    def gain(self, columns: list[int]) -> float:
        return self._decrease(columns) - self.base

    def _decrease(self, columns: list[int]) -> float:
        held = self.held.copy()
        held[columns] = False
        values, lower, upper = self.space
        return bounded_step(self.here, values, lower, upper, held, 1e-8)[1]
