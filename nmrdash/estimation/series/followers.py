"""Faint lines, which follow the strongest one until the data can place them."""

from collections.abc import Iterable, Sequence

import numpy as np

from nmrdash.estimation.series.assignment import Placement
from nmrdash.estimation.series.line_fit import LineFit, fit_lines
from nmrdash.estimation.series.line_start import SHAPE, Changes, following, leader_of
from nmrdash.models.lines import LineModel
from nmrdash.signal.peak_detection import smooth_courses
from nmrdash.signal.significance import DETECTION_FALSE_ALARM, chi2_limit

# A line under this share of the strongest can be drawn off to take up that one's misfit.
_FAINT_SHARE = 0.1
# It has been, if it ends at a limit, or this much wider against its start than the strongest.
_TOO_WIDE = 2.5
# The position and width of a weaker line, over the whole series, would mostly fit the noise.
_PLACEABLE_SNR = 7.5
# A species below this share of the largest is rounding error.
_ROUNDING = 1e-5
_SMOOTH_COURSES = 4


class Followers:
    """Which lines are tied to the `leader`. `given` are the parameters that the user has set."""

    def __init__(self, placements: Sequence[Placement], given: set[str]) -> None:
        self.placements, self.given, self.leader = placements, given, leader_of(placements)
        self.tied = {i for i, p in enumerate(placements) if not p.seen} - {self.leader}
        self.strays: set[int] = set()

    def recall(self, fit: LineFit) -> LineFit:
        """Tie the faint lines that have left their places."""
        lines, faint = fit.lines, _FAINT_SHARE * self.placements[self.leader].snr
        strays = {
            i
            for i, placement in enumerate(self.placements)
            if i not in self.tied and placement.snr < faint and self._has_strayed(fit, i)
        }
        if not strays:
            return fit
        self.tied |= strays
        self.strays |= strays
        changes: Changes = {}
        for i in strays:
            changes |= following(lines, self.placements, i, self.leader)
            changes[f"phase_{lines.labels[i]}"] = {"value": 0.0, "fixed": True}
        return fit_lines(fit.observation, self._changed(lines, changes), fit.residual_variance)

    def release(self, fit: LineFit) -> LineFit:
        """Let followers with a signal go their own way, if that fits significantly better."""
        while present := self._present(fit):
            released = self._released(fit.lines, present)
            trial = fit_lines(fit.observation, released, fit.residual_variance)
            if strays := {i for i in present if self._has_strayed(trial, i)}:
                self.strays |= strays
                continue
            if fit.reduction.cost - trial.reduction.cost > fit.threshold(2 * len(present)):
                self.tied -= set(present)
                return trial
            break
        return fit

    def as_given(self, lines: LineModel) -> LineModel | None:
        """The lines with those that share a peak tied at their given distances, if any do."""
        sharing = [i for i, p in enumerate(self.placements) if p.snr and not p.seen]
        changes: Changes = {}
        for i in sharing:
            first = next(k for k in sharing if self.placements[k].snr == self.placements[i].snr)
            if lines.species_of_line[first] != lines.species_of_line[i]:
                changes |= following(lines, self.placements, i, first)
        changes = {name: change for name, change in changes.items() if name not in self.given}
        if not changes or any(lines.parameters[c["tie"].target].tie for c in changes.values()):
            return None
        return self._changed(lines, changes)

    def finish(self, fit: LineFit) -> tuple[LineModel, list[str]]:
        """The lines to estimate, and the species that cannot be seen.

        A follower with a signal keeps its place as a start, but its error must count in full.
        """
        sharing = {i for i in self.tied - self.strays if self.placements[i].snr}
        present = sorted(sharing.union(self._present(fit)))
        lines = self._released(fit.lines, present) if present else fit.lines
        hidden = {i for i in self.tied - set(present) if not self.placements[i].seen}
        shown = {lines.species_of_line[i] for i in range(len(lines.labels)) if i not in hidden}
        return lines, [name for i, name in enumerate(lines.species) if i not in shown]

    def _changed(self, lines: LineModel, changes: Changes) -> LineModel:
        changes = {name: change for name, change in changes.items() if name not in self.given}
        return lines.with_parameters(lines.parameters.changed(changes))

    def _released(self, lines: LineModel, followers: Iterable[int]) -> LineModel:
        leader = lines.labels[self.leader]
        return self._changed(
            lines,
            {
                f"{kind}_{lines.labels[i]}": {
                    "tie": None,
                    "fixed": kind != "frequency" and lines.parameters[f"{kind}_{leader}"].fixed,
                }
                for i in followers
                for kind in SHAPE
            },
        )

    def _present(self, fit: LineFit) -> list[int]:
        """The followers whose species has a clear signal after all."""
        if not self.tied - self.strays:
            return []
        scores = fit.amplitudes / fit.amplitude_stderr
        scores = scores * np.sqrt(fit.noise_variance / fit.residual_variance)
        smooth = np.sum((smooth_courses(len(scores), _SMOOTH_COURSES).T @ scores) ** 2, axis=0)
        excess = np.sum(scores**2, axis=0) - chi2_limit(len(scores), DETECTION_FALSE_ALARM)
        sizes = np.linalg.norm(fit.amplitudes, axis=0)
        clear = (np.maximum(smooth, excess) > _PLACEABLE_SNR**2) & (sizes > _ROUNDING * sizes.max())
        return [i for i in sorted(self.tied - self.strays) if clear[fit.lines.species_of_line[i]]]

    def _has_strayed(self, fit: LineFit, line: int) -> bool:
        hz = fit.lines.parameters[f"frequency_{fit.lines.labels[line]}"]
        bin_hz = fit.lines.sweep_width_hz / fit.lines.points
        widening = (fit.lines.widths_hz + bin_hz) / [p.width_hz + bin_hz for p in self.placements]
        too_wide = widening[line] > _TOO_WIDE * max(widening[self.leader], 1)
        return not hz.lower < hz.value < hz.upper or (too_wide and not fit.is_white)
