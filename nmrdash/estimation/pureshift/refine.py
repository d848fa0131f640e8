"""Trust-region refinement of the lines in a band, and their covariance.

The region is kept in the Levenberg–Marquardt form: each step solves the damped Newton equations
exactly, by one Cholesky factorisation. Damping also cures an exact Hessian that is indefinite.
"""

from typing import NamedTuple

import numpy as np
from scipy.linalg.lapack import dposv

from nmrdash.estimation.pureshift.cost import OUT_OF_PHASE, Cost, common_phase, in_phase
from nmrdash.estimation.solver import Evaluation, bounded_step, minimise
from nmrdash.models.jresolved.lines import AMPLITUDE, DECAY1, DECAY2, F1, F2, PHASE, Lines

# Standard errors by which a line must miss the common phase to keep its own.
_INSISTENT = 25.0
# Nor may its neighbours raise the variance of its amplitude by more than this.
_ENTANGLED = 20.0
_LONGEST_DELAY_S = 0.025
# Starts from the pencil are rough, and their Hessian may be indefinite.
_DAMPING = 1e-3
# A line keeps its own phase only this far beyond the edge of those in phase.
_PHASE_MARGIN = 1.2


class Refined(NamedTuple):
    """The lines where the steps ended, and the cost there."""

    lines: Lines
    value: float
    converged: bool


def limits(cost: Cost, count: int) -> tuple[np.ndarray, np.ndarray]:
    """`[6, count]` bounds that keep lines decaying, near the band and narrower than it."""
    band = cost.band
    span = band.hz[-1] - band.hz[0]
    lower, upper = np.full((6, count), -np.inf), np.full((6, count), np.inf)
    lower[DECAY1], upper[DECAY1] = 0.0, 2 * band.sweep_widths_hz[0]
    lower[DECAY2], upper[DECAY2] = 1e-2 * band.bin_hz, np.pi * span / 2
    lower[F2], upper[F2] = band.hz[0] - 0.1 * span, band.hz[-1] + 0.1 * span
    return lower, upper


def refine(cost: Cost, lines: Lines, tolerance: float, steps: int, exact: bool = False) -> Refined:
    """Descend until a step would gain less than `tolerance`, or for at most `steps`."""
    if not len(lines):
        return Refined(lines, cost.value(lines), True)
    lower, upper = (bound.ravel() for bound in limits(cost, len(lines)))
    tied = in_phase(lines)

    def evaluate(values: np.ndarray) -> Evaluation:
        # Amplitudes that follow at once let the steps go round the bends of close pairs.
        moved = cost.with_best_amplitudes(Lines(values.reshape(6, -1)))
        value, gradient, hessian = cost.derivatives(moved, exact, tied)
        return Evaluation(2 * value, -gradient, hessian, values=moved.values.ravel())

    start = lines.values.ravel()
    found = minimise(
        evaluate, start, lower, upper, 2 * tolerance, None, steps + 1, _DAMPING, clips=True
    )
    lines = _unfolded(
        Lines(found.values.reshape(6, -1)), cost.band.sweep_widths_hz[0], cost.delay_s
    )
    return Refined(lines, found.evaluation.cost / 2, found.converged)


def _unfolded(lines: Lines, sweep_width_hz: float, delay_s: float) -> Lines:
    """The same signal, with f1 inside the sweep and phases within half a turn of the common one."""
    values = lines.values.copy()
    folds = np.round(values[F1] / sweep_width_hz) * sweep_width_hz
    values[F1] -= folds
    values[PHASE] += 2 * np.pi * folds * delay_s
    common = common_phase(Lines(values))
    values[PHASE] = common + np.angle(np.exp(1j * (values[PHASE] - common)))
    return Lines(values)


def with_amplitudes(cost: Cost, lines: Lines, known: Lines | None = None) -> Lines:
    """Join new lines to the `known` ones, and solve for all amplitudes.

    They take the phase that the known ones share, or else the one that most of them agree on. A
    line gets a phase of its own only where the data insist on it, and then keeps it.
    """
    known = known or Lines.join([])
    lines = Lines.join([known, lines])
    if not len(lines):
        return lines
    phase = common_phase(known) if len(known) else None
    values = np.clip(lines.values, *limits(cost, len(lines)))
    values[PHASE] = 0.0
    gram, products = cost.overlaps(Lines(values))
    inverse = np.linalg.inv(gram + 1e-6 * np.diag(gram.diagonal()))
    # Amplitudes over their errors: lines that cancel each other are large but count little.
    scores = inverse @ products / np.sqrt(inverse.diagonal().real)
    if phase is None:
        angles, votes = np.angle(scores), np.maximum(np.abs(scores) - 3, 1e-3) ** 0.5
        near = np.cos(angles - angles[:, None]) > np.cos(OUT_OF_PHASE)
        phase = float(np.angle(scores @ near[np.argmax(near @ votes)]))
    across = np.abs((scores * np.exp(-1j * phase)).imag)
    left = np.vdot(cost.data, cost.data).real - np.vdot(products, inverse @ products).real
    misfit = np.sqrt(max(left - 2 * cost.data.size, 0.0))
    own = (across > _INSISTENT + 2 * misfit) & (
        across > _PHASE_MARGIN * np.sin(OUT_OF_PHASE) * np.abs(scores)
    )
    own &= (gram.diagonal() * inverse.diagonal()).real < _ENTANGLED
    values[PHASE] = np.where(own, np.angle(scores), phase)
    apart = np.flatnonzero(~in_phase(known))
    values[PHASE, apart] = known.values[PHASE, apart]
    turn = np.exp(1j * values[PHASE])
    gram = (turn.conj()[:, None] * gram * turn).real
    gram += 1e-6 * np.diag(gram.diagonal())
    values[AMPLITUDE] = np.linalg.solve(gram, (products * turn.conj()).real)
    return Lines(values)


def echo_delay(cost: Cost, lines: Lines) -> tuple[float, float]:
    """The t1 of the first increment (s) that the phases point to, and what it would save.

    Couplings evolve during the gradients of a pulse sequence, which gives each line a phase in
    proportion to its f1. This is one Newton step in that delay, with all else free to follow.
    """
    slope, curvature = cost.penalty_derivatives(lines, exact=False)
    turns = 2 * np.pi * lines.f1_hz
    pull = np.zeros((6, len(lines)))
    pull[PHASE] = curvature @ turns
    here, limit = Evaluation(0.0, -pull.ravel(), cost.derivatives(lines)[2]), np.inf + pull.ravel()
    following, gain = bounded_step(here, 0 * pull.ravel(), -limit, limit, limit < 0, 1e-9)
    if gain < 0:
        return cost.delay_s, 0.0
    stiffness = turns @ pull[PHASE] + pull.ravel() @ following + _LONGEST_DELAY_S**-2
    step = slope @ turns / stiffness
    if abs(cost.delay_s + step) > _LONGEST_DELAY_S:
        return cost.delay_s, 0.0
    return cost.delay_s + step, step**2 * stiffness / 2


def covariance(cost: Cost, lines: Lines, exact: bool = False) -> np.ndarray:
    """The covariance of `lines.values.ravel()`.

    The penalty adds curvature but no noise, so this is `H⁻¹ (H − P) H⁻¹` for the Hessian `H`
    and its part `P` from the penalty. A direction that the data leave open gets a huge variance.
    """
    count = len(lines)
    if not count:
        return np.empty((0, 0))
    hessian = cost.derivatives(lines, exact)[2]
    scale = 1 / np.sqrt(np.abs(hessian.diagonal()) + 1e-300)
    scaled = hessian * scale * scale[:, None] + 1e-12 * np.eye(6 * count)
    _, inverse, failed = dposv(scaled, np.eye(6 * count))
    if failed:
        curvatures, directions = np.linalg.eigh(scaled)
        inverse = directions / np.maximum(np.abs(curvatures), 1e-12) @ directions.T
    inverse *= scale * scale[:, None]
    by_phase = inverse[:, PHASE * count : (PHASE + 1) * count]
    result = inverse - by_phase @ cost.penalty_derivatives(lines, exact)[1] @ by_phase.T
    return inverse if (result.diagonal() <= 0).any() else result
