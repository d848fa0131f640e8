"""Starting values for the lines, and which of their parameters the data call for.

A fit starts with the fewest parameters that make sense. A Gaussian part, a delay or separate
phases are added only where a score test shows that they would clearly improve it.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np

from nmrdash.estimation.covariance import invert_information
from nmrdash.estimation.series.assignment import Placement
from nmrdash.estimation.series.line_fit import LineFit, Observation, fit_lines
from nmrdash.estimation.series.survey import Sighting, smooth_courses
from nmrdash.estimation.solver import Evaluation, bounded_step
from nmrdash.models.analysis import Analysis
from nmrdash.models.lines import Line, LineModel
from nmrdash.models.parameters import Tie

Changes = dict[str, dict[str, Any]]

_SHAPE = ("frequency", "r2", "g2")
_LONGEST_DELAY_S = 2e-3
_PHASES_AGREE_RAD = 0.5
_HELD_DELAY = {"delay": {"fixed": True}}


class LineChoice:
    """Builds the line model of a series and grows it.

    A line with no sighting of its own starts as a follower: it keeps its distance from the
    strongest line, and has that line's width.
    """

    def __init__(
        self,
        placements: Sequence[Placement],
        unlisted: Sequence[Sighting],
        analysis: Analysis,
        signed: bool,
    ) -> None:
        self.unlisted = unlisted
        self.placements, self.analysis, self.signed = placements, analysis, signed
        self.leader = max(range(len(placements)), key=lambda i: placements[i].snr)
        self.followers = {i for i, p in enumerate(placements) if not p.seen} - {self.leader}
        self.strays: set[int] = set()
        self.given = {*analysis.fix, *analysis.bounds, *analysis.tie}

    def start(self, observation: Observation, sweep_width_hz: float) -> LineModel:
        shape = "lorentzian" if self.analysis.line_shape == "auto" else self.analysis.line_shape
        share = {"lorentzian": 1.0, "voigt": 0.6, "gaussian": 0.0}[shape]
        lines = []
        for placement in self.placements:
            rate, peak = np.pi * placement.width_hz, placement.peak
            g2 = (1 - share) * rate**2 / 2.8
            lines.append(Line(peak.name, placement.hz, share * rate, g2, j_hz=peak.j_hz))
        points = observation.view.points
        model = LineModel(lines, points, sweep_width_hz, shape)
        apart = [line._replace(species=str(i)) for i, line in enumerate(lines)]
        rows = observation.view(LineModel(apart, points, sweep_width_hz).shapes())
        overlaps = rows @ rows.conj().T
        overlaps += 1e-4 * np.diag(np.diag(overlaps) + 1e-300)
        sizes = np.linalg.solve(overlaps.T, (observation.data @ rows.conj().T).T).T
        changes = self._limits(model, sizes, sweep_width_hz / points)
        for name, change in self._phases(model, sizes).items():
            changes.setdefault(name, {}).update(change)
        return self._constrained(model, changes)

    def _constrained(self, model: LineModel, changes: Changes) -> LineModel:
        settings = self.analysis
        parameters = model.parameters.changed(changes)
        parameters = parameters.constrained(settings.fix, settings.bounds, settings.tie)
        return model.with_parameters(parameters.starting_at(settings.start))

    def _limits(self, model: LineModel, sizes: np.ndarray, bin_hz: float) -> Changes:
        """Keep each line near its start, and tie the followers."""
        changes: Changes = {}
        labels = model.labels
        totals = np.linalg.norm(sizes, axis=0)
        for i, (label, placement) in enumerate(zip(labels, self.placements, strict=True)):
            width = placement.width_hz + bin_hz
            gap = min((abs(line.hz - placement.hz) for line in self.unlisted), default=np.inf)
            reach = np.clip(gap / 2, width, 3 * width) + sum(map(abs, placement.peak.j_hz)) / 2
            first = list(model.species_of_line).index(model.species_of_line[i])
            changes |= {
                f"frequency_{label}": {
                    "lower": placement.hz - reach,
                    "upper": placement.hz + reach,
                },
                f"r2_{label}": {"upper": 12 * np.pi * width},
                f"g2_{label}": {"upper": (5 * np.pi * width) ** 2},
                f"weight_{label}": {"value": (totals[i] + 1e-300) / (totals[first] + 1e-300)},
            }
            if i in self.followers:
                for name, change in self._following(model, i, self.leader).items():
                    changes[name] |= change
        return changes

    def _following(self, model: LineModel, line: int, leader: int) -> Changes:
        distance = self.placements[line].hz - self.placements[leader].hz
        return {
            f"{kind}_{model.labels[line]}": {
                "tie": Tie(f"{kind}_{model.labels[leader]}", 1.0, offset),
                "fixed": False,
            }
            for kind, offset in zip(_SHAPE, (distance, 0.0, 0.0), strict=True)
        }

    def _phases(self, model: LineModel, sizes: np.ndarray) -> Changes:
        """Explain the lines' phases by one phase, else by a delay, else one by one."""
        phasing, turn = self.analysis.phasing, 2 if self.signed else 1
        # The phase of a faint line is spoilt by the roughly known tails of the strong ones.
        faint = max(10, 0.02 * self.placements[self.leader].snr * (phasing != "lines"))
        clear = [i for i, p in enumerate(self.placements) if p.seen and p.snr > faint]
        clear = sorted({self.leader, *clear})
        head = sizes[:, self.leader]
        if self.signed:
            phases = np.angle(np.sum(sizes[:, clear] ** 2, axis=0)) / 2
        else:
            phases = np.angle(head.conj() @ sizes[:, clear]) + np.angle(head @ np.abs(head))
        hz = np.array([self.placements[i].hz for i in clear])
        weights = np.log([2 + self.placements[i].snr for i in clear])

        def explained(delays: np.ndarray) -> tuple[float, float, np.ndarray]:
            rest = phases - 2 * np.pi * hz * delays[:, None]
            mean = np.exp(1j * turn * rest) @ weights / weights.sum()
            best = np.argmax(np.abs(mean) - 0.02 * np.abs(delays) / _LONGEST_DELAY_S)
            phase = np.angle(mean[best]) / turn
            return delays[best], phase, np.angle(np.exp(1j * turn * (rest[best] - phase))) / turn

        known = self.analysis.fix.get("delay", self.analysis.start.get("delay"))
        delay, phase, rest = explained(np.array([known or 0.0]))
        if phasing == "auto" and np.abs(rest).max() < _PHASES_AGREE_RAD:
            phasing = "common"
        if phasing in ("auto", "delay") and known is None:
            longest = min(_LONGEST_DELAY_S, 4 / (np.ptp(hz) + 1e-9))
            trial = explained(longest * np.linspace(-1, 1, 401))
            if phasing == "delay" or np.abs(trial[2]).max() < _PHASES_AGREE_RAD:
                phasing, (delay, phase, rest) = "delay", trial
        changes: Changes = {"delay": {"value": delay, "fixed": phasing != "delay"}}
        if phasing in ("auto", "lines"):
            lead = rest[clear.index(self.leader)]
            phase += lead
            for i, own in zip(clear, rest - lead, strict=True):
                changes[f"phase_{model.labels[i]}"] = {"value": own, "fixed": i == self.leader}
        return changes | {"phase": {"value": phase}}

    def _candidates(self, lines: LineModel) -> list[Changes]:
        """The groups of parameters that could still be freed, the simplest first."""
        parameters, free = lines.parameters, {"fixed": False, "tie": None}
        own = [i for i in range(len(lines.labels)) if i not in self.followers]
        groups = [[f"g2_{lines.labels[i]}" for i in own]] * (self.analysis.line_shape == "auto")
        phases = [f"phase_{lines.labels[i]}" for i in own if i != self.leader]
        separate = any(not parameters[name].fixed for name in phases)
        if self.analysis.phasing == "auto" and phases and not separate:
            groups += [["delay"]] + [phases] * (len(phases) > 1)
        groups = [
            [n for n in group if parameters[n].fixed and n not in self.given] for group in groups
        ]
        return [dict.fromkeys(group, free) for group in groups if group]

    def _grow(self, fit: LineFit) -> LineFit:
        """Free one group at a time, for as long as one is clearly needed."""
        while candidates := self._candidates(fit.lines):
            lines = fit.lines
            everything = {name: change for group in candidates for name, change in group.items()}
            wide = lines.parameters.changed(everything)
            cost, descent, information = fit.observation.gram(
                lines.with_parameters(wide)
            ).project()[:3]
            here = Evaluation(cost, descent, information)
            values, lower, upper = wide.search_space()
            names = wide.free_field("name")
            gains = []
            for group in ({}, *candidates):
                held = np.array([name in everything and name not in group for name in names])
                gain = bounded_step(here, values, lower, upper, held)[1]
                gains.append(gain - fit.threshold(len(group)) if group else gain)
            best = int(np.argmax(gains))
            if not best:
                break
            chosen = candidates[best - 1]
            if any(name.startswith("phase_") for name in chosen):
                # A delay goes first, because it also gives the faint lines their phases.
                delay_helps = "delay" in candidates[best - 2] and gains[best - 1] > gains[0]
                chosen = {"delay": {"fixed": False}} if delay_helps else chosen | _HELD_DELAY
            grown = lines.with_parameters(lines.parameters.changed(chosen))
            fit = fit_lines(fit.observation, grown, fit.residual_variance)
        return fit

    def _released(self, lines: LineModel, followers: Sequence[int]) -> LineModel:
        parameters, changes = lines.parameters, {}
        for i in followers:
            for kind in _SHAPE:
                name = f"{kind}_{lines.labels[i]}"
                if name not in self.given:
                    fixed = (
                        kind != "frequency"
                        and parameters[f"{kind}_{lines.labels[self.leader]}"].fixed
                    )
                    changes[name] = {"tie": None, "fixed": fixed}
        return lines.with_parameters(parameters.changed(changes))

    def _present(self, fit: LineFit) -> list[int]:
        """The followers whose species has a clear signal after all."""
        if not self.followers:
            return []
        stderr = invert_information(fit.gram.overlaps / fit.residual_variance).stderr
        scores = fit.amplitudes / stderr
        frames = len(scores)
        smooth = np.sum((smooth_courses(frames, 4).T @ scores) ** 2, axis=0)
        excess = np.sum(scores**2, axis=0) - frames - 6 * np.sqrt(2 * frames)
        sizes = np.linalg.norm(fit.amplitudes, axis=0)
        clear = (np.maximum(smooth, excess) > 60) & (sizes > 1e-5 * sizes.max())
        return [
            i for i in sorted(self.followers - self.strays) if clear[fit.lines.species_of_line[i]]
        ]

    def settle(self, fit: LineFit) -> LineFit:
        """Tie the lines that have strayed, grow the model, and free the followers that need it."""
        return self._release(self._recall(self._grow(self._recall(fit))))

    def _has_strayed(self, fit: LineFit, line: int) -> bool:
        """Whether a line has left its place, to take up the misfit of a stronger one."""
        hz = fit.lines.parameters[f"frequency_{fit.lines.labels[line]}"]
        bin_hz = fit.lines.sweep_width_hz / fit.lines.points
        widening = (fit.lines.widths_hz + bin_hz) / [p.width_hz + bin_hz for p in self.placements]
        too_wide = widening[line] > 2.5 * max(widening[self.leader], 1)
        return not hz.lower < hz.value < hz.upper or (too_wide and not fit.is_white)

    def _recall(self, fit: LineFit) -> LineFit:
        lines, faint = fit.lines, 0.1 * self.placements[self.leader].snr
        strays = {
            i
            for i, placement in enumerate(self.placements)
            if i not in self.followers and placement.snr < faint and self._has_strayed(fit, i)
        }
        if not strays:
            return fit
        self.followers |= strays
        self.strays |= strays
        changes: Changes = {}
        for i in strays:
            changes |= self._following(lines, i, self.leader)
            changes[f"phase_{lines.labels[i]}"] = {"value": 0.0, "fixed": True}
        changes = {name: change for name, change in changes.items() if name not in self.given}
        recalled = lines.with_parameters(lines.parameters.changed(changes))
        return fit_lines(fit.observation, recalled, fit.residual_variance)

    def _release(self, fit: LineFit) -> LineFit:
        """Let followers with a signal go their own way, if that clearly fits better."""
        while present := self._present(fit):
            released = self._released(fit.lines, present)
            trial = fit_lines(fit.observation, released, fit.residual_variance)
            if strays := {i for i in present if self._has_strayed(trial, i)}:
                self.strays |= strays
                continue
            if fit.reduction.cost - trial.reduction.cost > fit.threshold(2 * len(present)):
                self.followers -= set(present)
                return self._grow(trial)
            break
        return fit

    def as_given(self, lines: LineModel) -> LineModel | None:
        """The lines with those that share a summit tied at their given distances, if any do."""
        sharing = [i for i, p in enumerate(self.placements) if p.snr and not p.seen]
        changes: Changes = {}
        for i in sharing:
            first = next(k for k in sharing if self.placements[k].snr == self.placements[i].snr)
            if lines.species_of_line[first] != lines.species_of_line[i]:
                changes |= self._following(lines, i, first)
        changes = {name: change for name, change in changes.items() if name not in self.given}
        if not changes or any(lines.parameters[c["tie"].target].tie for c in changes.values()):
            return None
        return lines.with_parameters(lines.parameters.changed(changes))

    def finish(self, fit: LineFit) -> tuple[LineModel, list[str]]:
        """The lines to estimate, and the species that cannot be seen.

        A follower with a signal keeps its place as a start, but its error must count in full.
        """
        sharing = {i for i in self.followers - self.strays if self.placements[i].snr}
        present = sorted(sharing.union(self._present(fit)))
        lines = self._released(fit.lines, present)
        hidden = {i for i in self.followers - set(present) if not self.placements[i].seen}
        shown = {lines.species_of_line[i] for i in range(len(lines.labels)) if i not in hidden}
        return lines, [name for i, name in enumerate(lines.species) if i not in shown]
