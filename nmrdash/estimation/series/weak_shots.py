"""Shots too weak to be aligned one by one: their phases and frequencies are integrated out.

Turning a weak shot to its best phase turns its noise into signal, and leaving it as it is loses
signal. The marginal likelihood does neither. Its score is that of the shot multiplied by the
posterior mean of `exp(−i(ψ + 2π f t))`, so Fisher scoring gives working data and weights that the
estimators can fit as they would any other.
"""

import dataclasses
import itertools
from typing import NamedTuple

import numpy as np
from scipy.special import i0e, i1e, logsumexp, softmax

from nmrdash.estimation.series.curves import CurveFit
from nmrdash.estimation.series.drift import RELIABLE, turned
from nmrdash.estimation.series.line_fit import LineFit, Observation, fit_lines
from nmrdash.models.line_kernels import oscillations
from nmrdash.signal.significance import MODEL_FALSE_ALARM, chi2_limit

WEAK = 200.0
"""Above this squared SNR, aligning a shot raises its amplitude by under 0.5%."""
# The SDs that are tried: of the phase at each end of the series (rad), and of the frequency
# (widths).
_PHASE_SDS = np.array([0.02, 0.06, 0.12, 0.2, 0.3, 0.45, 0.65, 0.9, 1.3, 1.8, 2.6])
_FREQUENCY_SDS = np.array([0.01, 0.04, 0.08, 0.13, 0.2, 0.3, 0.45, 0.7])
_SHIFTS = np.linspace(-2, 2, 61)
# Strong frames predict their neighbours over this many frames if they drift, and else over all.
_REACH = 1.5
# A lower weight would let the working data of pure noise swing from round to round.
_LEAST_WEIGHT = 0.1
_MOST_ROUNDS, _STEP, _SETTLED = 25, 0.7, 0.01
# Shifts whose log prior lies this far below the largest are left out.
_NEGLIGIBLE_LOG = 8
# The spreads are chosen in these rounds, after which they hardly move.
_SPREAD_ROUNDS = (0, 2, 5)


class Shots(NamedTuple):
    """The fit to the working data, and `[frames, 2]` each shot's likeliest frequency and phase."""

    fit: LineFit
    curves: CurveFit
    drift: np.ndarray
    weak: int


def phases_scatter(fit: LineFit, curves: CurveFit) -> bool:
    """A score test on each shot's signal at right angles to its fitted curves.

    It sees phases in shots so weak that their own amplitudes are no guide.
    """
    rows = np.flatnonzero(fit.lines.derivative_rows("phase"))
    amplitudes, gram = curves.curves, fit.gram
    if len(rows) != gram.species or fit.is_exact:
        return False
    rows, power = rows + gram.species, matched_power(fit.precision, amplitudes)
    fitted = (amplitudes[:, None] @ gram.products[:, : gram.species, rows])[:, 0]
    across = np.vecdot(amplitudes, gram.projections[:, rows] - fitted)
    squares = across**2 / (power * fit.noise_variance * fit.residual_variance + 1e-300)
    weights = np.where((power > 1) & (power < WEAK), np.minimum(power, RELIABLE), 0.0)
    if not weights.any():
        return False
    scale = weights @ weights / weights.sum()  # Satterthwaite's approximation.
    return bool(weights @ squares > scale * chi2_limit(weights.sum() / scale, MODEL_FALSE_ALARM))


def integrate_weak_shots(
    fit: LineFit, curves: CurveFit, original: np.ndarray, drift: np.ndarray | None
) -> Shots | None:
    """Any `drift` aligned the `original` FIDs for `fit`. `None` if no shot is weak."""
    drift = np.zeros((len(original), 2)) if drift is None else drift
    power = matched_power(fit.precision, curves.curves)
    weak = np.maximum(power, matched_power(fit.precision, fit.amplitudes)) < WEAK
    if not np.any(weak & (power > 1)):
        return None
    expected = expected_drift(drift, power > RELIABLE)
    centred = turned(original[weak], expected[weak], fit.lines.sweep_width_hz)
    aligned, variance = fit.observation.fids, fit.noise_variance
    for _ in range(2):  # The second time with lines that the alignment has not narrowed.
        shots = _Marginal(fit, centred, weak, drift - expected)
        curves = shots.fitted(curves)
        fids, weights = aligned.copy(), np.ones(len(aligned))
        fids[weak], weights[weak] = shots.working_data(curves.curves)
        observation = Observation(fids, fit.observation.region, weights)
        if observation.region.damped is None:
            fit = fit_lines(observation, fit.lines, variance)
            fit = dataclasses.replace(fit, known_variance=variance)
        else:
            fit = LineFit.at(observation, fit.lines, variance)
        curves = curves.refitted(fit.amplitudes, fit.precision)
    drift = drift.copy()
    drift[weak] = expected[weak] + shots.means(curves.curves)
    return Shots(fit, curves, drift, int(np.count_nonzero(weak)))


def matched_power(precision: np.ndarray, amplitudes: np.ndarray) -> np.ndarray:
    """`[frames]` the squared matched-filter SNR."""
    return np.vecdot(amplitudes, (precision @ amplitudes[..., None])[..., 0])


def expected_drift(drift: np.ndarray, strong: np.ndarray) -> np.ndarray:
    """`[frames, 2]` what the other strong frames predict for each."""
    known = np.flatnonzero(strong)
    if len(known) < 3:
        return np.zeros(drift.shape)
    frames, values = np.arange(len(drift)), np.column_stack([drift[:, 0], np.exp(1j * drift[:, 1])])
    # The nearest few on each side are all that a short reach weighs.
    near = np.clip(np.searchsorted(known, frames)[:, None] + np.arange(-4, 5), 0, len(known) - 1)
    distance = np.abs(frames[:, None] - known[near])
    weights = softmax(np.where(distance == 0, -np.inf, -distance / _REACH), axis=1)
    local = np.einsum("jn,jna->ja", weights, values[known[near]])
    overall = np.broadcast_to(values[known].mean(axis=0), local.shape)
    misses = [np.sum(np.abs(each - values)[known] ** 2, axis=0) for each in (local, overall)]
    best = np.where(misses[0] < misses[1], local, overall)
    return np.column_stack([best[:, 0].real, np.angle(best[:, 1])])


class _Marginal:
    """The weak shots, matched with every species on a grid of shifts."""

    def __init__(
        self, fit: LineFit, fids: np.ndarray, weak: np.ndarray, offsets: np.ndarray
    ) -> None:
        lines, region = fit.lines, fit.observation.region
        self.fit, self.fids, self.weak = fit, fids, weak
        sizes = np.linalg.norm(fit.amplitudes, axis=0)[lines.species_of_line]
        self.width_hz = lines.widths_hz[np.argmax(sizes)] + lines.sweep_width_hz / lines.points / 2
        self.moves = oscillations(self.width_hz * _SHIFTS, 0.0, lines.points, lines.sweep_width_hz)
        basis = lines.factored_basis(derivatives=False)
        self.atoms = basis.flat_atoms
        self.basis, species = basis, len(lines.species)
        # The matches with each frame's own species come from those with the atoms.
        unit = [basis.weights(np.tile(row, (len(weak), 1)))[weak] for row in np.eye(species)]
        filters = region.adjoint(region(self.atoms)).conj() / fit.noise_variance
        by_atom = np.stack([fids @ (filters * move.conj()).T for move in self.moves], axis=1)
        self.matches = by_atom @ np.stack(unit, axis=2).conj()
        overlaps = Observation(fit.observation.fids, region).gram(lines).overlaps
        shape = (len(weak), species, species)
        self.precision = np.broadcast_to(overlaps / fit.noise_variance, shape)
        self.covariance = np.linalg.pinv(self.precision[weak], hermitian=True)
        self.strong_offsets = offsets[~weak] / [self.width_hz, 1]
        self.concentration, self.log_prior = np.zeros(len(fids)), np.zeros(len(_SHIFTS))

    def fitted(self, curves: CurveFit) -> CurveFit:
        """Fisher scoring of the curves, in turn with the spreads of phase and frequency."""
        observed, precision = self.fit.amplitudes.copy(), self.precision.copy()
        amplitudes = curves.curves
        for attempt in range(_MOST_ROUNDS):
            if attempt in _SPREAD_ROUNDS:
                self._choose_spreads(amplitudes[self.weak], curves)
            own = amplitudes[self.weak]
            weights = self._weights(own)
            projections = np.einsum("jg,jgs->js", self._factors(own), self.matches).real
            step = (self.covariance @ projections[..., None])[..., 0] - own
            observed[self.weak] = own + step / weights[:, None]
            precision[self.weak] = self.precision[self.weak] * weights[:, None, None]
            curves = curves.refitted(observed.copy(), precision.copy())
            change = curves.curves - amplitudes
            amplitudes = amplitudes + _STEP * change
            moved = np.einsum("js,jst,jt->", change, precision, change)
            if attempt >= _SPREAD_ROUNDS[-1] and moved < _SETTLED * max(curves.model.inputs, 1):
                break
        return curves

    def working_data(self, curves: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        own = curves[self.weak]
        weights, model = self._weights(own), self.basis.weights(curves)[self.weak] @ self.atoms
        expected = self.fids * (self._factors(own) @ self.moves.conj())
        return model + (expected - model) / weights[:, None], weights

    def means(self, curves: np.ndarray) -> np.ndarray:
        """`[weak, 2]` the posterior mean frequency and phase."""
        posterior, resultant = self._posterior(curves[self.weak])
        phasor = np.sum(posterior * resultant / (np.abs(resultant) + 1e-300), axis=1)
        return np.column_stack([posterior @ _SHIFTS * self.width_hz, np.angle(phasor)])

    def _posterior(self, curves: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """`[weak, shifts]` twice: the shift's probability, and the phase's von Mises vector."""
        resultant = (self.matches @ curves[..., None])[..., 0] + self.concentration[:, None]
        return softmax(_log_i0(np.abs(resultant)) + self.log_prior, axis=1), resultant

    def _factors(self, curves: np.ndarray) -> np.ndarray:
        """`[weak, shifts]` the posterior mean of `exp(−iψ)`, times the shift's probability."""
        posterior, resultant = self._posterior(curves)
        size = np.abs(resultant) + 1e-300
        return posterior * i1e(size) / i0e(size) * resultant.conj() / size

    def _weights(self, curves: np.ndarray) -> np.ndarray:
        """The share of the information that is left; exact for very weak and very strong shots."""
        power = np.vecdot(curves, (self.precision[self.weak] @ curves[..., None])[..., 0])
        coherence = (i1e(self.concentration) / i0e(self.concentration)) ** 2
        known = power + coherence / (1 - coherence + 1e-12)
        return np.maximum(known / (1 + known), _LEAST_WEIGHT)

    def _choose_spreads(self, curves: np.ndarray, fit: CurveFit) -> None:
        """By marginal likelihood. The phase's spread may change linearly along the model's axis."""
        axis = fit.model.schedule.axis
        progress = (axis - axis.min()) / fit.model.schedule.span
        matches = (self.matches @ curves[..., None])[..., 0]
        shifts, phases = self.strong_offsets.T
        priors = -0.5 * (_SHIFTS / _FREQUENCY_SDS[:, None]) ** 2
        priors -= logsumexp(priors, axis=1, keepdims=True)
        evidence = logsumexp(
            _log_i0(np.abs(matches + self.concentration[:, None])) + priors[:, None], axis=2
        ).sum(axis=1)
        evidence -= np.sum((shifts / _FREQUENCY_SDS[:, None]) ** 2 / 2, axis=1)
        self.log_prior = priors[np.argmax(evidence - len(shifts) * np.log(_FREQUENCY_SDS))]
        likely = self.log_prior > self.log_prior.max() - _NEGLIGIBLE_LOG
        best = -np.inf
        for first, last in itertools.product(_PHASE_SDS, repeat=2):
            concentration = _concentration(first + (last - first) * progress)
            own = concentration[self.weak]
            each = _log_i0(np.abs(matches[:, likely] + own[:, None])) + self.log_prior[likely]
            top = each.max(axis=1)
            total = np.sum(top + np.log(np.exp(each - top[:, None]).sum(axis=1)))
            total += concentration[~self.weak] @ np.cos(phases) - _log_i0(concentration).sum()
            if total > best:
                best, self.concentration = total, own


def _log_i0(x: np.ndarray) -> np.ndarray:
    return np.log(i0e(x)) + x


def _concentration(sd_rad: np.ndarray) -> np.ndarray:
    """Of the von Mises distribution nearest to a wrapped normal one (Banerjee et al.'s formula)."""
    length = np.exp(-(sd_rad**2) / 2)
    return length * (2 - length**2) / (1 - length**2)
