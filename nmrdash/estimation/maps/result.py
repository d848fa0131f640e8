"""What `fit_map` returns."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from nmrdash.errors import InputError
from nmrdash.estimation.maps.noise import debiased
from nmrdash.estimation.maps.pooling import Pooled
from nmrdash.estimation.maps.spectra import Metabolites
from nmrdash.estimation.maps.voxels import VoxelFits, VoxelModel
from nmrdash.images import ImageSeries
from nmrdash.models.analysis import Analysis
from nmrdash.models.labels import parameter_label
from nmrdash.reliability import Finding
from nmrdash.serialise import to_plain
from nmrdash.signal.absorption import frequencies, transform
from nmrdash.signal.significance import VERDICT_FALSE_ALARM, chi2_limit
from nmrdash.verbs import Result
from nmrdash.version import __version__

VERDICTS = ("no signal", "ok", "check", "unreliable")
"""By their numbers in `MapResult.verdicts`."""
_OK, _CHECK, _UNRELIABLE = 1, 2, 3
# The map as a whole is warned of if this share of its voxels is.
_MANY = 0.1
# A sum must be this many of its errors for a ratio to it to mean anything.
_CLEAR_SUM = 3


class Amplitudes(NamedTuple):
    """The voxels of the `[x, y, z]` `mask`: real `[voxels, frames, species]` data, and more.

    `noise` and `seen` are `[voxels, species]`. `whole` is the data of all voxels, not phased.
    """

    mask: np.ndarray
    data: np.ndarray
    noise: np.ndarray
    seen: np.ndarray
    b1: np.ndarray | None
    whole: np.ndarray


class Map(NamedTuple):
    """`[x, y, z]` values and standard errors, with NaN where there is no answer."""

    value: np.ndarray
    stderr: np.ndarray
    unit: str
    label: str


class RegionFit(NamedTuple):
    """The fit of the mean of some `voxels`. Arrays are `[frames, species]`."""

    voxels: int
    parameters: dict[str, tuple[float, float]]
    verdict: str
    measured: np.ndarray
    noise_sd: np.ndarray
    curves: np.ndarray


def judged(
    model: VoxelModel, fits: VoxelFits, seen: np.ndarray
) -> tuple[dict[str, np.ndarray], np.ndarray]:
    """By parameter `[2, voxels]` values and errors, NaN if undetermined; and the verdicts."""
    parameters, freedom = model.parameters, max(model.freedom, 1)
    misses = fits.misfits > chi2_limit(freedom, VERDICT_FALSE_ALARM)
    errors = fits.errors * np.sqrt(np.where(misses, fits.misfits / freedom, 1.0))[:, None]
    values, doubted, estimates = parameters.expand(fits.values), misses.copy(), {}
    for place in np.flatnonzero(parameters.moving):
        parameter, slopes = parameters[parameters.names[place]], parameters.matrix[place]
        value, error = values[:, place], errors[:, slopes != 0][:, 0] * np.abs(slopes).max()
        is_known = np.isfinite(fits.misfits) & (error < (parameter.upper - parameter.lower) / 2)
        if parameter.unit == "s" and parameter.lower > 0:
            is_known &= error < value
        for column, species in enumerate(model.species):
            if parameter.name in model.hidden_without(species):
                is_known &= seen[:, column]
        doubted |= is_known & ((value <= parameter.lower) | (value >= parameter.upper))
        if parameter.name.startswith("k_"):
            doubted |= is_known & (value < -np.sqrt(chi2_limit(1, VERDICT_FALSE_ALARM)) * error)
        estimates[parameter.name] = np.where(is_known, [value, error], np.nan)
    rates = [each[0] for name, each in estimates.items() if "a.u." not in parameters[name].unit]
    has_answer = np.isfinite(rates or [each[0] for each in estimates.values()]).any(axis=0)
    return estimates, np.where(has_answer, np.where(doubted, _CHECK, _OK), _UNRELIABLE)


@dataclass(frozen=True, eq=False, repr=False)
class MapResult(Result):
    """`result[name]` is a `Map`: pooled if that was asked for, and else as in `unpooled`."""

    _view_name = "maps.MapView"

    images: ImageSeries
    analysis: Analysis
    pooling: str
    notes: tuple[str, ...]
    seconds: float
    model: VoxelModel
    amplitudes: Amplitudes
    _fits: VoxelFits
    _estimates: dict[str, np.ndarray]
    _verdicts: np.ndarray
    _pooled: dict[str, Pooled]
    _lines: Metabolites | None

    @property
    def species(self) -> tuple[str, ...]:
        return self.model.species

    @property
    def mask(self) -> np.ndarray:
        """`[x, y, z]` the voxels that hold signal."""
        return self.amplitudes.mask

    @property
    def voxels(self) -> int:
        """How many have an answer."""
        return int(np.count_nonzero(self._verdicts != _UNRELIABLE))

    def _image(self, values: np.ndarray, outside: float = np.nan) -> np.ndarray:
        image = np.full(self.mask.shape, outside)
        image[self.mask] = values
        return image

    def _map(self, name: str, pair: Any, suffix: str = "") -> Map:
        label = parameter_label(name, self.model.model.temporal).words + suffix
        return Map(
            self._image(pair[0]), self._image(pair[1]), self.model.parameters[name].unit, label
        )

    @cached_property
    def unpooled(self) -> dict[str, Map]:
        """Each parameter, from each voxel alone."""
        return {name: self._map(name, pair) for name, pair in self._estimates.items()}

    @cached_property
    def pooled(self) -> dict[str, Map]:
        """The rates and times with spatial pooling; empty without it."""
        return {name: self._map(name, each, ", pooled") for name, each in self._pooled.items()}

    def __getitem__(self, name: str) -> Map:
        maps = self.model_free | self.unpooled | self.pooled
        if name not in maps:
            raise KeyError(f"No map {name}. This result has: {', '.join(maps)}.")
        return maps[name]

    @cached_property
    def verdicts(self) -> np.ndarray:
        """`[x, y, z]` indices into `VERDICTS`."""
        return self._image(self._verdicts, 0)

    @cached_property
    def model_free(self) -> dict[str, Map]:
        """`area_ratio_<product>` over the first species, and `mean_time_<species>`."""
        data, noise, model = self.amplitudes.data, self.amplitudes.noise, self.model
        data = (debiased(data, noise[:, None]) if model.is_magnitude else data) * model.excited
        areas, errors = data.sum(axis=1), noise * np.sqrt(model.excited.sum(axis=0))
        clear, maps = np.where(areas > _CLEAR_SUM * errors, areas, np.nan), {}
        for column, name in enumerate(self.species):
            if column:
                ratio = areas[:, column] / clear[:, 0]
                pair = ratio, np.hypot(errors[:, column], ratio * errors[:, 0]) / clear[:, 0]
                maps[f"area_ratio_{name}"] = pair, "", f"Area of {name} over {self.species[0]}"
            if model.model.temporal.axis_field == "times_s":
                mean = data[..., column] @ model.axis / clear[:, column]
                lever = np.linalg.norm(model.axis[model.excited[:, column]] - mean[:, None], axis=1)
                pair = mean, lever * noise[:, column] / clear[:, column]
                maps[f"mean_time_{name}"] = pair, "s", f"Mean time of {name}"
        return {key: Map(*map(self._image, pair), *rest) for key, (pair, *rest) in maps.items()}  # type: ignore[call-arg, arg-type]

    def frame(self, species: str, frame: int) -> np.ndarray:
        """`[x, y, z]` one species in one frame, counted from 0; magnitudes if it is complex."""
        values = self.amplitudes.whole[:, frame, self.species.index(species)]
        return (np.abs(values) if np.iscomplexobj(values) else values).reshape(self.mask.shape)

    def region(self, voxels: Any) -> RegionFit:
        """Fit the mean of the voxels with signal in a mask `[x, y, z]`, or at an index into it."""
        chosen, model = np.zeros(self.mask.shape, bool), self.model
        chosen[voxels] = True
        if not (inside := chosen[self.mask]).any():
            raise InputError("No voxel there holds signal. Choose one inside the map.")
        data, noise = self.amplitudes.data[inside].astype(float), self.amplitudes.noise[inside]
        count, b1 = len(data), self.amplitudes.b1
        mean, level = data.mean(axis=0), np.sqrt(np.sum(noise**2, axis=0)) / count
        if model.is_magnitude and count > 1:
            # Powers average with no bias. The result is made a magnitude of the lower noise again.
            power = np.mean(data**2, axis=0) - 2 * np.mean(noise**2, axis=0)
            mean = np.sqrt(power.clip(0) + level**2)
        b1 = None if b1 is None else b1[inside].mean(keepdims=True)
        seen = self.amplitudes.seen[inside].any(axis=0)[None]
        fits = model.fit(mean[None], level[None], seen, b1)
        estimates, verdicts = judged(model, fits, seen)
        curves = np.full(mean.shape, np.nan)
        if verdicts[0] != _UNRELIABLE:
            curves = model.curves(fits.values[0], mean, level, 1.0 if b1 is None else b1[0])
        found = {name: (float(pair[0, 0]), float(pair[1, 0])) for name, pair in estimates.items()}
        hidden = np.where(model.excited, 1.0, np.nan)
        return RegionFit(count, found, VERDICTS[verdicts[0]], hidden * mean, level, hidden * curves)

    def spectrum(self, voxel: tuple[int, int, int], frame: int) -> tuple[np.ndarray, ...]:
        """Of a spectroscopic image: offsets (Hz), and the phased spectrum and fit of one FID."""
        if self._lines is None or self.images.spectral is None:
            raise InputError(f"{self.images.name} holds metabolite images, and no spectra.")
        lines, sweep = self._lines, self.images.spectral.require("sweep_width_hz")
        at, points = np.ravel_multi_index(voxel, self.mask.shape), lines.shapes.shape[1]
        fit = (
            lines.amplitudes[at, frame]
            @ lines.shapes
            * np.exp(lines.poles[at] * np.arange(points) / sweep)
        )
        turn = np.exp(-1j * np.angle(lines.amplitudes[at, :, 0].sum() * lines.shapes[0, 0]))
        both = self.images.samples[voxel][frame, :points], fit
        return frequencies(2 * points, sweep), *(
            (transform(each, 2 * points) * turn).real for each in both
        )

    @cached_property
    def warnings(self) -> tuple[Finding, ...]:
        counts, total = np.bincount(self._verdicts, minlength=len(VERDICTS)), len(self._verdicts)
        found = [note for note in self.notes if isinstance(note, Finding)]
        if not total:
            text = (
                "No voxel stands above the noise. Check the axes, or give the noise with noise_sd=."
            )
            return (*found, Finding("nothing_detected", text, "unreliable"))
        if counts[_UNRELIABLE] > _MANY * total:
            text = (
                f"{counts[_UNRELIABLE]} of {total} voxels with signal have no answer: their fit "
                "did not converge, or determines nothing. Fix more parameters, such as the R1s."
            )
            found.append(
                Finding("not_identifiable", text, "check" if self.voxels else "unreliable")
            )
        if counts[_CHECK] > _MANY * total:
            text = (
                f"In {counts[_CHECK]} of {total} voxels the curves miss the data by more than the "
                "noise, a value is at a limit, or a rate is negative. See the map of verdicts."
            )
            found.append(Finding("model_misfit", text))
        return tuple(found)

    @property
    def pooling_notes(self) -> list[str]:
        return [
            f"{name} is pooled: neighbours are taken to differ by {each.sd:.2g} "
            f"{self.model.parameters[name].unit} over {each.length:.2g} voxels, as the map itself "
            "suggests. Features that are smaller lose contrast, so compare the unpooled map."
            for name, each in self._pooled.items()
        ]

    @property
    def settings(self) -> dict[str, Any]:
        return {**self.analysis.to_dict(), "pooling": self.pooling}

    def to_dict(self) -> dict[str, Any]:
        """Counts and each map's median and quartiles, as JSON can hold them."""
        counts = np.bincount(self.verdicts.ravel(), minlength=len(VERDICTS))
        maps = {}
        for name in (*self.unpooled, *self.model_free):
            value, stderr, unit, label = self[name]
            known = np.isfinite(value)
            numbers = (
                [*np.quantile(value[known], [0.5, 0.25, 0.75]), np.median(stderr[known])]
                if known.any()
                else [np.nan] * 4
            )
            maps[name] = dict(
                zip(
                    ("median", "lower_quartile", "upper_quartile", "median_stderr"),
                    numbers,
                    strict=True,
                )
            )
            maps[name] |= {"voxels": int(known.sum()), "unit": unit, "label": label}
        record = {
            "voxels": self.voxels,
            "shape": self.mask.shape,
            "species": self.species,
            "maps": maps,
        }
        record |= {
            "verdicts": dict(zip(VERDICTS, counts, strict=True)),
            "pooling": self.pooling,
            **self.judgement(),
        }
        notes = [note for note in (*self.notes, *self.pooling_notes) if note not in self.warnings]
        return to_plain(record | {"notes": notes, "seconds": self.seconds, "version": __version__})

    def save(self, folder: Any, *, force: bool = False) -> None:
        """Write every map into a folder as `.nii.gz`, with the geometry of the images."""
        self._view().save(folder, force)

    def __repr__(self) -> str:
        rows = ["  " + "  ".join(map(str, row)) for row in self._view().table().rows]
        title = f"Maps of {self.images.name}: {self.voxels} voxels, {self.reliability}"
        return "\n".join([title, *rows, *(f"Warning: {text}" for text in self.warnings)])
