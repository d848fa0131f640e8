"""A temporal model under the user's settings, and its fit to many voxels on all cores."""

from __future__ import annotations

import itertools
import os
from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor
from typing import NamedTuple

import numpy as np

from nmrdash import cancellation
from nmrdash.errors import InputError
from nmrdash.estimation.covariance import invert_information
from nmrdash.estimation.inputs import Curves, best_curves
from nmrdash.estimation.maps import kernel
from nmrdash.estimation.maps.noise import debiased, magnitude_mean
from nmrdash.estimation.series.curves import acquired, temporal_parameters
from nmrdash.estimation.solver import Evaluation, minimise
from nmrdash.images import ImageSeries, pulse_shares
from nmrdash.models.analysis import Analysis
from nmrdash.models.parameters import check_names
from nmrdash.models.temporal import (
    CurveModel,
    Decay,
    Diffusion,
    Inputless,
    Recovery,
    Schedule,
    model_class,
)
from nmrdash.models.temporal.acquisition import AcquiredModel
from nmrdash.models.temporal.conversion import ConversionModel, PulsedModel

_KINDS = {
    Inputless: kernel.INPUTLESS,
    Decay: kernel.DECAY,
    Diffusion: kernel.DIFFUSION,
    Recovery: kernel.RECOVERY,
}
_CHUNK = 2048
MOST_UNCOMPILED = 20_000
"""Voxels, for a model that is fitted in Python at a few milliseconds each."""


class VoxelFits(NamedTuple):
    """`[voxels, free]` estimates and errors; `[voxels]` chi-squared, or NaN if not converged."""

    values: np.ndarray
    errors: np.ndarray
    misfits: np.ndarray


class VoxelModel:
    """Data are `[voxels, frames, species]` and noise `[voxels, species]` throughout."""

    def __init__(
        self, images: ImageSeries, species: Sequence[str], analysis: Analysis, mean: np.ndarray
    ) -> None:
        """`images` give the frames' axis and pulses; `mean` is a typical voxel."""
        self.species, self.analysis, self.is_magnitude = (
            tuple(species),
            analysis,
            bool(images.magnitude),
        )
        self._kind, self._flips = model_class(analysis.model), images.flip_deg
        self.axis = images.require(self._kind.axis_field)
        self.is_pulsed = issubclass(self._kind, PulsedModel) or bool(analysis.options.get("pulses"))
        if images.b1 is not None and (self._flips is None or not self.is_pulsed):
            raise InputError("A B1 map needs flip angles, and a model with pulses. Leave it out.")
        self._options = dict(analysis.options)
        self._options = self._at(1.0)[0].temporal.adapted(mean, analysis.named).options
        self.model = self._at(1.0)[0]
        parameters = temporal_parameters(self.model, analysis)
        check_names(analysis.named, parameters)
        self.converts = issubclass(self._kind, ConversionModel)
        # Rates may come out negative, or voxels with no product would raise the mean of a region.
        rates = [f"k_{name}" for name in self.species[1:]] if self.converts else []
        is_open = self._kind is Inputless and not self.is_magnitude
        opened = {
            n: {"lower": -parameters[n].upper}
            for n in rates
            if is_open and n not in analysis.bounds
        }
        self.parameters = parameters.changed(opened).starting_at(analysis.start)
        if not len(self.parameters.free):
            raise InputError("Every parameter is fixed, so there is nothing to map.")
        self.is_compiled = self._kind in _KINDS and self.model.is_plain
        self.excited = self._shares(np.ones(1))[0][0] != 0
        self.freedom = int(self.excited[:, bool(self.model.inputs) :].sum()) - len(
            self.parameters.free
        )
        if self.freedom < 0 or not self.excited.any(axis=0).all():
            raise InputError(
                f"{images.name} has too few frames that excite each species for "
                f"{', '.join(self.parameters.free_names)}. Fix some, or check the flip angles."
            )

    def hidden_without(self, species: str) -> list[str]:
        """The parameters that mean nothing in a voxel that lacks this species."""
        is_product = self.converts and species != self.species[0]
        return [*self.model.temporal.meaningless_without(species), *[f"r1_{species}"] * is_product]

    def _shares(self, b1: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        shape = (len(b1), len(self.axis), len(self.species))
        if self._flips is None or not self.is_pulsed:
            return np.ones(shape), np.ones(shape)
        read, left = pulse_shares(b1[:, None, None, None] * self._flips)
        return np.broadcast_to(read, shape).copy(), np.broadcast_to(left, shape).copy()

    def _at(self, b1: float) -> tuple[AcquiredModel, np.ndarray]:
        """The model with one pulse that leaves what a frame's do, and its gain on the signal."""
        read, left = (each[0] for each in self._shares(np.array([b1])))
        flips = None if self._flips is None or not self.is_pulsed else np.degrees(np.arccos(left))
        temporal = self._kind(self.species, Schedule(self.axis, flips), **self._options)
        single = np.ones_like(read) if flips is None else np.sqrt(1 - left**2)
        return acquired(temporal, self.analysis), np.where(read != 0, read / (single + 1e-300), 0)

    def fit(
        self, data: np.ndarray, noise: np.ndarray, seen: np.ndarray, b1: np.ndarray | None
    ) -> VoxelFits:
        """Where a species is not `seen`, the kernel holds the values that only it could show."""
        if not self.is_compiled and len(data) > MOST_UNCOMPILED:
            raise InputError(
                f"{len(data):,} voxels hold signal, and with these settings the limit is "
                f"{MOST_UNCOMPILED:,}. Keep fewer slices, or use inputless with no lag."
            )
        size = (len(data), len(self.parameters.free))
        fits = VoxelFits(np.empty(size), np.empty(size), np.empty(len(data)))
        if not self.is_compiled:
            for voxel, own in enumerate(data):
                found = self._fit_one(own, noise[voxel], 1.0 if b1 is None else b1[voxel])
                fits.values[voxel], fits.errors[voxel], fits.misfits[voxel] = found
            return fits
        model = self._compiled(float(np.median(noise)) if len(noise) else 1.0)
        moves = np.ones(size, bool)
        for column, name in enumerate(self.species):
            for lost in self.hidden_without(name):
                if lost in self.parameters.free_names and lost not in self.analysis.priors:
                    at = self.parameters.free_names.index(lost)
                    if np.count_nonzero(self.parameters.matrix[:, at]) == 1:
                        moves[:, at] &= seen[:, column]

        def work(part: slice) -> None:
            own = np.ascontiguousarray(data[part].mT, float)
            read, left = self._shares(np.ones(1) if b1 is None else b1[part])
            if model.kind == kernel.DECAY:
                read[:, 1:] *= np.cumprod(left[:, :-1], axis=1)
            fits.values[part] = self._starts(own.mT, read)
            kernel.fit_voxels(
                model,
                own,
                noise[part].copy(),
                read,
                left,
                moves[part],
                *(each[part] for each in fits),
            )

        parts = [slice(first, first + _CHUNK) for first in range(0, len(data), _CHUNK)]
        pool = ThreadPoolExecutor(min(os.cpu_count() or 1, len(parts) or 1))
        try:
            for _ in pool.map(work, parts):
                cancellation.check()
        finally:
            pool.shutdown(cancel_futures=True)
        return fits

    def _compiled(self, noise_sd: float) -> kernel.Model:
        parameters, temporal = self.parameters, self.model.temporal
        values, lower, upper = parameters.search_space()
        is_size = np.array(["a.u." in unit for unit in parameters.free_field("unit")])
        index = temporal.places if isinstance(temporal, CurveModel) else np.zeros((1, 1), int)
        return kernel.Model(
            _KINDS[self._kind],
            self.is_magnitude,
            self.axis,
            np.ascontiguousarray(index, np.int64),
            np.ascontiguousarray(parameters.matrix),
            parameters.expand(np.zeros(len(values))),
            lower,
            upper,
            np.where(is_size, 100 * noise_sd, np.abs(values) + 1e-300),
            *map(np.ascontiguousarray, parameters.prior_root),
        )

    def _starts(self, data: np.ndarray, read: np.ndarray) -> np.ndarray:
        """The inputless model is nearly linear. An exponential starts at the best of a grid."""
        parameters, temporal = self.parameters, self.model.temporal
        starts = np.tile(parameters.values, (len(data), 1))
        if isinstance(temporal, CurveModel):
            for column, (*places, size) in enumerate(temporal.places.T):
                given = [
                    not parameters.moving[at] or parameters.names[at] in self.analysis.start
                    for at in places
                ]
                trials = zip(places, given, temporal.trials(), strict=True)
                grid = np.array(
                    [
                        *itertools.product(
                            *([starts[0, at]] if is_given else own for at, is_given, own in trials)
                        )
                    ]
                )
                plain = self._kind(self.species, Schedule(self.axis))
                curves = plain.curve(self.axis[:, None], *grid.T)  # type: ignore[attr-defined]
                curves = np.abs(curves) if self.is_magnitude else curves
                shares = read[..., column]
                overlaps, norms = (
                    (data[..., column] * shares) @ curves,
                    shares**2 @ curves**2 + 1e-300,
                )
                best = np.argmax(overlaps**2 / norms, axis=1)
                starts[:, places] = grid[best]
                starts[:, size] = np.take_along_axis(overlaps / norms, best[:, None], 1)[:, 0]
        return starts[:, parameters.free].clip(*parameters.search_space()[1:])

    def _curves(
        self, model: AcquiredModel, values: np.ndarray, target: np.ndarray, weights: np.ndarray
    ) -> Curves:
        precision = weights[..., None] * np.eye(weights.shape[1])
        return best_curves(model, self.parameters, values, precision, weights * target)

    def _prepared(
        self, data: np.ndarray, noise: np.ndarray, b1: float
    ) -> tuple[AcquiredModel, np.ndarray, np.ndarray, np.ndarray]:
        """The model, its gain, and the data and their weights as that model has them."""
        model, gain = self._at(b1)
        plain = debiased(data, noise) if self.is_magnitude else data
        return model, gain, plain / np.where(gain, gain, np.inf), (gain / noise) ** 2

    def _fit_one(
        self, data: np.ndarray, noise: np.ndarray, b1: float
    ) -> tuple[np.ndarray, np.ndarray, float]:
        model, gain, target, weights = self._prepared(data, noise, b1)
        (root, wanted), scale = self.parameters.prior_root, np.sqrt(weights)

        def evaluate(values: np.ndarray) -> Evaluation:
            fitted = self._curves(model, values, target, weights)
            rest, slopes = (target - fitted.amplitudes) * scale, fitted.jacobian * scale[..., None]
            if self.is_magnitude and not model.inputs:
                size = gain * fitted.amplitudes / noise
                mean = magnitude_mean(size)
                rest, slopes = (
                    (data / noise - mean) * (gain != 0),
                    slopes * (size / mean)[..., None],
                )
            rows = np.vstack([slopes.reshape(rest.size, -1), root])
            rest = np.r_[rest.ravel(), wanted - root @ values]
            return Evaluation(rest @ rest, rest @ rows, rows.T @ rows)

        known = {**self.analysis.start, **self.analysis.fix}
        kinked = self.parameters.free_field("kinked")
        found = min(
            (
                minimise(
                    evaluate, *self.parameters.starting_at(start).search_space(), 1e-3, kinked, 60
                )
                for start in model.temporal.starts(target, known)
            ),
            key=lambda each: np.nan_to_num(each.evaluation.cost, nan=np.inf),
        )
        if not (found.converged and np.isfinite(found.evaluation.information).all()):
            return found.values, np.nan * found.values, np.nan
        return (
            found.values,
            invert_information(found.evaluation.information).stderr,
            found.evaluation.cost,
        )

    def curves(
        self, values: np.ndarray, data: np.ndarray, noise: np.ndarray, b1: float
    ) -> np.ndarray:
        """`[frames, species]` what one voxel's data are expected to be, at its free `values`."""
        model, gain, target, weights = self._prepared(data, noise, b1)
        curves = gain * self._curves(model, values, target, weights).amplitudes
        return noise * magnitude_mean(curves / noise) if self.is_magnitude else curves
