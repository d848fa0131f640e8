"""The Gram form of a basis set with a baseline.

With twenty species, a derivative row for each species and parameter would make hundreds. The
species are therefore summed first, over the few combinations of frames that span their amplitudes.
Parameters come in pairs whose derivatives differ by a factor i, and each pair is one column.
"""

from __future__ import annotations

import dataclasses
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from scipy import fft

from nmrdash.estimation.basis.baseline import Baseline
from nmrdash.estimation.gram import BY_PARAMETER, UNLIMITED, Reduction
from nmrdash.estimation.series.line_fit import Observation
from nmrdash.models.basis_model import BasisModel
from nmrdash.signal.regions import without

# Combinations of frames that hold less than this share of the amplitudes are left out.
_RANK_TOLERANCE = 1e-7
# Widths that change are interpolated between three nodes, and one more for each such change of
# the decay (1/s). A line of 5 Hz is then right to about 1e-4.
_RATE_PER_NODE, _MOST_NODES = 3.0, 9


@dataclass(frozen=True, eq=False)
class BasisObservation(Observation):
    """`sets` is `[frames]`: which of the basis's echo times each frame has."""

    sets: np.ndarray = dataclasses.field(kw_only=True)
    baseline: Baseline = dataclasses.field(kw_only=True)

    def gram(self, lines: BasisModel, free_values: np.ndarray | None = None) -> Any:
        parameters = lines.parameters
        values = parameters.values if free_values is None else parameters.expand(free_values)
        return BasisGram(self, lines, values)

    def fitted(self, lines: BasisModel, amplitudes: np.ndarray, frames: Any = slice(None)) -> Any:
        gram = self.gram(lines)
        return (gram.signal(amplitudes) + gram.offsets)[frames]


class BasisGram:
    """What `Gram` is to lines, at one set of values.

    Frame `j` has the rows `mixing[j] @ rows`, where `rows` is `[nodes, species, bins]` and a node
    is an echo time at one line width.
    """

    def __init__(self, seen: BasisObservation, model: BasisModel, values: np.ndarray) -> None:
        self.seen, self.model, self.values = seen, model, values
        self.species, frames = len(model.species), len(seen.sets)
        self.weights = np.ones(frames) if seen.weights is None else seen.weights
        self.waves, self.envelope = model.factors(values)
        used, which = np.unique(seen.sets, return_inverse=True)
        self.mixing, self.bare = np.eye(len(used))[which], model.basis_set.fids[used] * self.waves
        if model.covariates:
            nodes, shares = _interpolation(model.decay_changes(values))
            self.mixing = (self.mixing[:, :, None] * shares[:, None]).reshape(frames, -1)
            decays = np.exp(-np.outer(nodes, model.times_s))[:, None]
            self.bare = (self.bare[:, None] * decays).reshape(-1, *self.waves.shape)
        bins = seen.region.bins
        self.hz = fft.fftfreq(model.points, 1 / model.sweep_width_hz)[bins]
        self.turns = np.exp(2j * np.pi * self.hz * values[model.parameters.index["delay"]])
        self.unprojected = self._spectra(self.bare * self.envelope)
        self.rows = self._projected(self.unprojected)
        self.offsets = seen.baseline.offsets(values[len(values) - model.offsets :])
        flat = self.rows.reshape(-1, len(self.hz)).view(float)
        self.rest = seen.data - self.offsets
        count = len(self.rows)
        seen_by_node = (self.rest.view(float) @ flat.T).reshape(frames, count, -1)
        self.projections = (
            np.einsum("jk,jks->js", self.mixing, seen_by_node) * self.weights[:, None]
        )
        products = (flat @ flat.T).reshape(count, self.species, count, -1).transpose(0, 2, 1, 3)
        if count == 1 and seen.weights is None:
            self.overlaps = products[0]
        else:
            pairs = self.mixing[:, :, None] * (self.mixing * self.weights[:, None])[:, None]
            self.overlaps = np.tensordot(pairs, products, 2)

    def _spectra(self, fids: np.ndarray) -> np.ndarray:
        """The bins of FIDs, which are overwritten."""
        fids[..., : self.seen.region.skipped] = 0.0
        spectra = fft.fft(fids, norm="ortho", overwrite_x=True).take(self.seen.region.bins, axis=-1)
        spectra *= self.turns
        return spectra

    def _projected(self, spectra: np.ndarray) -> np.ndarray:
        flat = without(spectra.reshape(-1, spectra.shape[-1]), self.seen.region.ignored)
        return flat.reshape(spectra.shape)

    def _by_node(self, amplitudes: np.ndarray) -> np.ndarray:
        """`[frames, nodes × species]`."""
        return (self.mixing[:, :, None] * amplitudes[:, None]).reshape(len(amplitudes), -1)

    def signal(self, amplitudes: np.ndarray, rows: np.ndarray | None = None) -> np.ndarray:
        """`[frames, bins]` the species' sum, without the baseline."""
        rows = self.rows if rows is None else rows
        return (self._by_node(amplitudes) @ rows.reshape(-1, rows.shape[-1]).view(float)).view(
            complex
        )

    @cached_property
    def timed(self) -> np.ndarray:
        """`rows` of the FIDs times the time."""
        return self._projected(self._spectra(self.bare * (self.envelope * self.model.times_s)))

    def _unlimited(self) -> np.ndarray:
        return UNLIMITED / np.maximum(self.overlaps.diagonal(axis1=1, axis2=2), 1e-200)

    def _freedom(self, scatter: np.ndarray) -> np.ndarray:
        """`(overlaps + 1 / scatter)⁻¹`, `[frames or 1, species, species]`."""
        root = np.sqrt(scatter)
        both = root[:, :, None] * root[:, None, :]
        return both * np.linalg.inv(np.eye(self.species) + self.overlaps * both)

    @cached_property
    def inverse_overlaps(self) -> np.ndarray:
        return self._freedom(self._unlimited())

    @cached_property
    def free_amplitudes(self) -> np.ndarray:
        """`[frames, species]` by least squares."""
        return (self.inverse_overlaps @ self.projections[..., None])[..., 0]

    def project(self) -> Reduction:
        """Variable projection: every amplitude is free in every frame."""
        return self._reduced(np.zeros(self.projections.shape), self.inverse_overlaps)

    def reduce(
        self, curves: np.ndarray, scatter: np.ndarray | None = None, noise_variance: float = 0.0
    ) -> Reduction:
        """As `Gram.reduce`, but with no log-determinant, which the line shapes hardly change."""
        is_scattered = scatter is not None and scatter.any()
        return self._reduced(curves, self._freedom(scatter) if is_scattered else None)  # type: ignore[arg-type]

    def amplitude_sensitivity(self) -> np.ndarray:
        """`[frames, species, free parameters]` how `free_amplitudes` move with the shapes."""
        return -self.inverse_overlaps @ self._line_equations(self.free_amplitudes)[2]

    def _reduced(self, curves: np.ndarray, freedom: np.ndarray | None) -> Reduction:
        overlaps = self.overlaps
        unexplained = self.projections - (overlaps @ curves[..., None])[..., 0]
        shifts = 0 * curves if freedom is None else (freedom @ unexplained[..., None])[..., 0]
        amplitudes = curves + shifts
        score, information, cross, squares = self._line_equations(amplitudes)
        curve_score = unexplained - (overlaps @ shifts[..., None])[..., 0]
        if freedom is not None:
            followed = freedom @ cross
            flat = cross.reshape(curves.size, -1)
            information -= flat.T @ followed.reshape(flat.shape)
            cross = cross - overlaps @ followed
            overlaps = overlaps - overlaps @ freedom @ overlaps
        # The penalty on the shifts is their product with the score that is left.
        costs = squares + np.vecdot(shifts, curve_score) - self.seen.energy / len(curves)
        overlaps = np.broadcast_to(overlaps, (len(curves), *overlaps.shape[1:]))
        return Reduction(
            costs, score[None], information[None], curve_score, overlaps, cross, amplitudes,
            BY_PARAMETER,
        )  # fmt: skip

    def _columns(self, sizes: np.ndarray) -> np.ndarray:
        """`[combinations, columns, bins]` for `sizes` `[1 + covariates, combinations, rows]`.

        The columns are the signal, it times the frequency, the time and its square, each group
        times the time, the signal under each row of the envelope, and the covariates' terms.
        """
        model, bins = self.model, len(self.hz)
        own = sizes[0].reshape(len(sizes[0]), -1, self.species)
        summed = (sizes[0] @ self.bare.reshape(-1, model.points).view(float)).view(complex)
        factors = np.vstack([self.envelope * model.times_s**2, model.envelope_rows])
        shaped = self._projected(self._spectra(summed[:, None] * factors))
        plain = sizes[0] @ self.unprojected.reshape(-1, bins)
        timed = self.timed.reshape(-1, bins).view(float)
        members = (own[:, None] * model.membership[:, None]).reshape(-1, len(timed))
        groups = (members @ timed).view(complex).reshape(len(own), -1, bins)
        parts = [
            self._projected(np.stack([plain, plain * self.hz], axis=1)),
            groups.sum(axis=1, keepdims=True),
            shaped[:, :1],
            groups,
            shaped[:, 1:],
            (sizes[1:] @ timed).view(complex).swapaxes(0, 1),
        ]
        return np.concatenate(parts, axis=1)

    def _layout(self) -> tuple[np.ndarray, np.ndarray]:
        """For each parameter, its column and the factor on it. The baseline's columns come last."""
        model, turn = self.model, 2j * np.pi
        groups, rows, trends = len(model.groups), len(model.envelope_rows), len(model.covariates)
        first, modes = 4 + groups + rows + trends, model.offsets // 2
        columns: list[Any] = [
            [0, 1, 2, 2, 3],
            np.repeat(4 + np.arange(groups + rows), 2),
            4 + groups + rows + np.arange(trends),
            np.repeat(first + np.arange(modes), 2),
        ]
        factors = [1j, turn, turn, -1, -1, *[turn, -1] * groups, *[1, 1j] * rows]
        return np.concatenate(columns), np.array([*factors, *[-1] * trends, *[1, 1j] * modes])

    def _line_equations(self, amplitudes: np.ndarray) -> tuple[np.ndarray, ...]:
        """With the amplitudes held: the score, the information, `[frames, species, free]` the
        products with the species, and `[frames]` the squared residuals."""
        root, bins, baseline = np.sqrt(self.weights)[:, None], len(self.hz), self.seen.baseline
        residuals = root * (self.rest - self.signal(amplitudes))
        by_node = root * self._by_node(amplitudes)
        stacked = np.stack(
            [by_node, *(by_node * x[:, None] for x in self.model.covariates.values())]
        )
        left, strength, _ = np.linalg.svd(np.hstack(list(stacked)), full_matrices=False)
        spanning = left[:, : max(np.count_nonzero(strength > _RANK_TOLERANCE * strength[0]), 1)]
        columns = self._columns(spanning.T @ stacked)
        combinations, count, _ = columns.shape
        flat, rows = columns.swapaxes(0, 1).reshape(count, -1), self.rows.reshape(-1, bins).conj()
        courses, shapes = root * baseline.courses, baseline.shapes
        course, mode = baseline.terms

        pulls = [flat @ (spanning.T @ residuals).conj().ravel()]
        pulls.append((courses.T @ residuals.conj() @ shapes.T)[course, mode])
        along = np.tensordot(courses.T @ spanning, columns, 1) @ shapes.conj().T
        mixed = along[course, :, mode].T
        own = (courses.T @ courses)[np.ix_(course, course)] * baseline.products[np.ix_(mode, mode)]
        products = np.block([[flat @ flat.conj().T, mixed], [mixed.conj().T, own]])

        index, factors = self._layout()
        nodes, mixing = len(self.rows), root * self.mixing
        parameters = self.model.parameters
        is_tied = np.count_nonzero(parameters.moving) > len(parameters.free)
        if not is_tied:
            index, factors = index[parameters.free], factors[parameters.free]
        of_shapes = index < count
        with_rows = (rows @ columns.reshape(-1, bins).T).reshape(nodes, -1, combinations, count)
        with_rows = (with_rows[..., index[of_shapes]] * factors[of_shapes]).real
        pairs = (mixing[:, :, None] * spanning[:, None]).reshape(len(root), -1)
        terms = index[~of_shapes] - count
        with_modes = ((rows @ shapes.T)[:, mode[terms]] * factors[~of_shapes]).real
        with_modes = np.tensordot(mixing, with_modes.reshape(nodes, self.species, -1), 1)
        cross = np.concatenate(
            [
                np.tensordot(
                    pairs, with_rows.swapaxes(1, 2).reshape(pairs.shape[1], self.species, -1), 1
                ),
                with_modes * courses[:, None, course[terms]],
            ],
            axis=2,
        )
        score = (np.concatenate(pulls)[index] * factors).real
        information = (
            products[np.ix_(index, index)] * factors[:, None] * factors.conj()
        ).real.copy()
        if is_tied:
            matrix = parameters.matrix
            score, information, cross = (
                score @ matrix,
                matrix.T @ information @ matrix,
                cross @ matrix,
            )
        return score, information, cross, np.vecdot(residuals, residuals).real

    def frame_equations(self, amplitudes: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """`[frames, 3]` and `[frames, 3, 3]` by each frame's frequency, phase and decay.

        Its amplitudes are free, and the derivatives are taken at those given.
        """
        timed, whole = self.signal(amplitudes, self.timed), self.signal(amplitudes) + self.offsets
        slopes = np.stack([2j * np.pi * timed, 1j * whole, -timed], axis=1).view(float)
        residuals = (self.rest - self.signal(self.free_amplitudes)).view(float)
        by_node = slopes @ self.rows.reshape(-1, len(self.hz)).view(float).T
        cross = np.einsum(
            "jk,jaks->jas", self.mixing, by_node.reshape(*slopes.shape[:2], -1, self.species)
        )
        weights = self.weights[:, None, None]
        information = slopes @ slopes.mT - weights * cross @ self.inverse_overlaps @ cross.mT
        return (slopes @ residuals[..., None])[..., 0], information


def _interpolation(changes: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Chebyshev nodes over the range of these decays, and `[frames, nodes]` weights on them."""
    middle, half = (changes.max() + changes.min()) / 2, max(np.ptp(changes) / 2, 0.01)
    count = int(min(3 + np.nan_to_num(half) / _RATE_PER_NODE, _MOST_NODES))
    places, vander = (
        np.cos(np.pi * (np.arange(count) + 0.5) / count),
        np.polynomial.chebyshev.chebvander,
    )
    weights = vander((changes - middle) / half, count - 1) @ np.linalg.inv(
        vander(places, count - 1)
    )
    return middle + half * places, weights
