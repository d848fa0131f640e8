"""Starting values and limits for the lines, from where the peaks were placed."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from nmrdash.estimation.series.assignment import Placement
from nmrdash.estimation.series.line_fit import Observation
from nmrdash.models.analysis import Analysis
from nmrdash.models.line_kernels import waves
from nmrdash.models.lines import Line, LineModel
from nmrdash.models.parameters import Tie
from nmrdash.models.temporal import TemporalModel
from nmrdash.signal.peak_detection import DetectedPeak
from nmrdash.signal.phase import linear_phase, phasors

Changes = dict[str, dict[str, Any]]

SHAPE = ("frequency", "r2", "g2")
_LORENTZIAN_SHARE = {"auto": 1.0, "lorentzian": 1.0, "voigt": 0.6, "gaussian": 0.0}
# A line stays within 3 widths of its start, and below 12 times its width (5 for a Gaussian).
_FARTHEST_WIDTHS, _WIDEST, _WIDEST_GAUSSIAN = 3, 12, 5
# Dead times are shorter than 2 ms, and turn the phase less than 4 times across the listed lines.
_LONGEST_DELAY_S, _MOST_TURNS = 2e-3, 4
# Phases this close converge from a common start. Whether they differ is tested after the fit.
_PHASES_AGREE_RAD = 0.5
# Below this SNR, or this share of the strongest line, a phase is spoilt by noise or by tails.
_CLEAR_SNR, _CLEAR_SHARE = 10, 0.02
# A ridge that keeps the sizes of coincident lines finite.
_RIDGE = 1e-4


class Phases(NamedTuple):
    """A phase and a delay for all lines, and by line what more some of them need (rad)."""

    phasing: str
    phase_rad: float
    delay_s: float
    own: dict[int, float]


def leader_of(placements: Sequence[Placement]) -> int:
    """The strongest line."""
    return max(range(len(placements)), key=lambda line: placements[line].snr)


def starting_lines(
    observation: Observation,
    placements: Sequence[Placement],
    unlisted: Sequence[DetectedPeak],
    analysis: Analysis,
    model: TemporalModel,
    sweep_width_hz: float,
) -> LineModel:
    """The fewest parameters that make sense.

    A line with no detected peak of its own starts as a follower: it keeps its distance from the
    strongest line, and has that line's width.
    """
    share, points = _LORENTZIAN_SHARE[analysis.line_shape], observation.region.points
    listed = []
    for peak, hz, width_hz, *_ in placements:
        g2 = (1 - share) * (np.pi * width_hz) ** 2 / (4 * np.log(2))
        listed.append(Line(peak.name, hz, share * np.pi * width_hz, g2, j_hz=peak.j_hz))
    shape = "lorentzian" if analysis.line_shape == "auto" else analysis.line_shape
    lines = LineModel(listed, points, sweep_width_hz, shape)
    rows = observation.region(templates(listed, points, sweep_width_hz))
    overlaps = rows @ rows.conj().T
    overlaps += _RIDGE * np.diag(np.diag(overlaps) + 1e-300)
    sizes = np.linalg.solve(overlaps.T, (observation.data @ rows.conj().T).T).T
    changes = _limits(lines, placements, unlisted, np.linalg.norm(sizes, axis=0))
    found = line_phases(placements, sizes, model, analysis)
    changes["phase"] = {"value": found.phase_rad}
    changes["delay"] = {"value": found.delay_s, "fixed": found.phasing != "delay"}
    for line, own in found.own.items():
        is_leader = line == leader_of(placements)
        changes[f"phase_{lines.labels[line]}"] = {"value": own, "fixed": is_leader}
    parameters = lines.parameters.changed(changes)
    parameters = parameters.constrained(
        analysis.fix, analysis.bounds, analysis.tie, analysis.priors
    )
    return lines.with_parameters(parameters.starting_at(analysis.start))


def templates(lines: Sequence[Line], points: int, sweep_width_hz: float) -> np.ndarray:
    """`[lines, points]` each at unit amplitude and with no phase."""
    poles = np.array([2j * np.pi * line.frequency_hz - line.r2 for line in lines])
    rows = waves(poles, [line.g2 for line in lines], points, 1 / sweep_width_hz)
    for row, line in zip(rows, lines, strict=True):
        for coupling in line.j_hz:
            row *= np.cos(np.pi * coupling / sweep_width_hz * np.arange(points))
    return rows


def following(lines: LineModel, placements: Sequence[Placement], line: int, leader: int) -> Changes:
    """Tie a line to another, at the distance at which they were placed."""
    distance = placements[line].hz - placements[leader].hz
    return {
        f"{kind}_{lines.labels[line]}": {
            "tie": Tie(f"{kind}_{lines.labels[leader]}", 1.0, offset),
            "fixed": False,
        }
        for kind, offset in zip(SHAPE, (distance, 0.0, 0.0), strict=True)
    }


def _limits(
    lines: LineModel,
    placements: Sequence[Placement],
    unlisted: Sequence[DetectedPeak],
    totals: np.ndarray,
) -> Changes:
    """Keep each line near its start, and tie the followers."""
    changes: Changes = {}
    leader, species = leader_of(placements), lines.species_of_line.tolist()
    for i, (label, placement) in enumerate(zip(lines.labels, placements, strict=True)):
        width = placement.width_hz + lines.sweep_width_hz / lines.points
        gap = min((abs(line.hz - placement.hz) for line in unlisted), default=np.inf)
        reach = min(max(gap / 2, width), _FARTHEST_WIDTHS * width)
        reach += sum(map(abs, placement.peak.j_hz)) / 2
        weight = (totals[i] + 1e-300) / (totals[species.index(species[i])] + 1e-300)
        changes |= {
            f"frequency_{label}": {"lower": placement.hz - reach, "upper": placement.hz + reach},
            f"r2_{label}": {"upper": _WIDEST * np.pi * width},
            f"g2_{label}": {"upper": (_WIDEST_GAUSSIAN * np.pi * width) ** 2},
            f"weight_{label}": {"value": weight},
        }
        if i != leader and not placement.seen:
            for name, change in following(lines, placements, i, leader).items():
                changes[name] |= change
    return changes


def line_phases(
    placements: Sequence[Placement], sizes: np.ndarray, model: TemporalModel, analysis: Analysis
) -> Phases:
    """Explain the phases of complex `[frames, lines]` by one phase, a delay, or one by one."""
    phasing, leader = analysis.phasing, leader_of(placements)
    faint = _CLEAR_SNR if phasing == "lines" else _CLEAR_SHARE * placements[leader].snr
    clear = {i for i, p in enumerate(placements) if p.seen and p.snr > max(faint, _CLEAR_SNR)}
    lines = sorted({leader, *clear})
    sizes = sizes[:, lines]
    if model.signed:  # Each line's course gives its phase but for a half turn, and the model that.
        phases = np.angle(np.sum(sizes**2, axis=0)) / 2
        phases += np.pi * (model.polarity((sizes * np.exp(-1j * phases)).real) < 0)
    else:
        head = sizes[:, lines.index(leader)]
        phases = np.angle(head.conj() @ sizes) + np.angle(head @ np.abs(head))
    hz, snr = np.array([(placements[i].hz, placements[i].snr) for i in lines]).T

    def explained(delays_s: np.ndarray) -> tuple[float, float, np.ndarray]:
        phase, delay = linear_phase(hz, phasors(phases, snr), delays_s, _LONGEST_DELAY_S / 4)
        return phase, delay, np.angle(np.exp(1j * (phases - phase - 2 * np.pi * hz * delay)))

    known = analysis.fix.get("delay", analysis.start.get("delay"))
    phase, delay, rest = explained(np.array([known or 0.0]))
    if phasing == "auto" and np.abs(rest).max() < _PHASES_AGREE_RAD:
        phasing = "common"
    if phasing in ("auto", "delay") and known is None:
        longest = min(_LONGEST_DELAY_S, _MOST_TURNS / (np.ptp(hz) + 1e-9))
        trial = explained(longest * np.linspace(-1, 1, 401))
        if phasing == "delay" or np.abs(trial[2]).max() < _PHASES_AGREE_RAD:
            phasing, (phase, delay, rest) = "delay", trial
    if phasing in ("common", "delay"):
        return Phases(phasing, phase, delay, {})
    lead = rest[lines.index(leader)]
    return Phases("lines", phase + lead, delay, dict(zip(lines, rest - lead, strict=True)))
