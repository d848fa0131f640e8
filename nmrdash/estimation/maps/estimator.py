"""From images to maps: name the species, measure the noise, mask, fit, judge and pool."""

from __future__ import annotations

import time
from collections.abc import Mapping, Sequence
from typing import Any, Unpack

import numpy as np

from nmrdash.blas import one_blas_thread
from nmrdash.errors import InputError
from nmrdash.estimation.maps import noise
from nmrdash.estimation.maps import pooling as spatial
from nmrdash.estimation.maps.result import Amplitudes, MapResult, judged
from nmrdash.estimation.maps.spectra import metabolites
from nmrdash.estimation.maps.voxels import VoxelFits, VoxelModel
from nmrdash.estimation.series.assignment import preset_peaks
from nmrdash.estimation.series.keywords import Settings, lists_settings
from nmrdash.images import ImageSeries
from nmrdash.models.analysis import Analysis
from nmrdash.models.temporal import model_class
from nmrdash.signal.significance import chi2_limit
from nmrdash.warning_classes import warns

POOLINGS = ("none", "spatial")
# If the fits leave under this share of the noise's variance, curvature was taken for noise.
_TOO_LITTLE_LEFT = 0.6
# About so many distinct shifts and widths are open to a voxel, which lets noise look like a line.
_LINES_TRIED = 100
_MOST_SEARCHED = 4000  # voxels, for a typical one
_FEWEST_TO_TELL = 200  # degrees of freedom


@warns
@lists_settings
def fit_map(
    images: ImageSeries,
    analysis: Analysis | None = None,
    *,
    pooling: str = "none",
    flips_deg: Mapping[str, float | Sequence[float]] | None = None,
    **settings: Unpack[Settings],
) -> MapResult:
    """Fit a temporal model in every voxel that holds signal.

    Args:
        images: As `load_images` returns them.
        analysis: Settings to start from. The keywords, which are its fields, build or change it.
        pooling: `"spatial"` adds maps in which neighbours inform each other, beside the plain ones.
        flips_deg: The flip angles of species that have their own: one, or one for each frame.
        **settings: Fields of `Analysis`, such as `model`, `peaks` and `fix`.
    """
    started, analysis = time.perf_counter(), Analysis.of(analysis, **settings).require_model()
    if analysis.basis is not None:
        raise InputError(
            "Maps are fitted with peaks=, and take no basis. Fit single voxels with it."
        )
    if pooling not in POOLINGS:
        raise InputError(f"The pooling is {pooling!r}; choose {' or '.join(POOLINGS)}.")
    kind, notes = model_class(analysis.model), list(images.notes)
    axis = images.require(kind.axis_field)
    with one_blas_thread:
        if images.spectral:
            if not (analysis.peaks or analysis.preset):
                raise InputError(
                    f"{images.name} holds spectra. Name their lines with preset= or peaks=."
                )
            lines = metabolites(images, analysis)
            species, data, levels = lines.species, lines.amplitudes, lines.noise
            notes += lines.notes
        else:
            lines, (images, species) = None, _named(images, analysis, notes)
            data = images.samples.reshape(-1, len(species), images.frames).mT
            level = images.noise_sd or noise.image_noise(data, axis, bool(images.magnitude))
            levels = np.broadcast_to(level, (len(data), len(species)))
        images = _with_flips(images, species, flips_deg or {})
        is_measured = not (images.noise_sd or lines)
        model, amplitudes, fits = _fitted(images, species, analysis, data, levels)
        if is_measured and (factor := _noise_left(model, fits)) < 1:
            notes.append("The image has no background, so the noise is judged from the residuals.")
            model, amplitudes, fits = _fitted(images, species, analysis, data, levels * factor)
        estimates, verdicts = judged(model, fits, amplitudes.seen)
        pooled = _pooled(images, amplitudes, model, estimates) if pooling == "spatial" else {}
    if images.magnitude:
        notes.append(
            "The images are taken as magnitudes, with Rician noise. If not, give magnitude=False."
        )
    if pooling == "spatial" and not pooled:
        notes.append(f"Nothing is pooled: that takes {spatial.FEWEST_VOXELS} voxels with a rate.")
    notes += model.model.temporal.notes()
    seconds = time.perf_counter() - started
    parts = model, amplitudes, fits, estimates, verdicts, pooled, lines
    return MapResult(images, analysis, pooling, tuple(notes), seconds, *parts)


def _named(
    images: ImageSeries, analysis: Analysis, notes: list[str]
) -> tuple[ImageSeries, tuple[str, ...]]:
    """The images of the species that the settings name, in that order; or else all of them."""
    wanted = list(dict.fromkeys(peak.name for peak in preset_peaks(analysis)))
    count = images.samples.shape[3]
    if not images.labels:
        if wanted and len(wanted) < count:
            raise InputError(
                f"{images.name} has {count} species with no names. Name each with peaks=."
            )
        names = wanted[:count] or (
            ["signal"] if count == 1 else [f"species{n + 1}" for n in range(count)]
        )
        if count > 1:
            notes.append(f"The species have no names, and are taken as {', '.join(names)}.")
        return images, tuple(names)
    labels = [label.casefold() for label in images.labels]
    for name in (*wanted[:1], *(peak.name for peak in analysis.peaks)):
        if name.casefold() not in labels:
            raise InputError(f"{images.name} has no {name}. It has: {', '.join(images.labels)}.")
    if not wanted:
        wanted = sorted(images.labels, key=lambda label: label.casefold() != "pyruvate")
    names = [name for name in wanted if name.casefold() in labels]
    order = [labels.index(name.casefold()) for name in names]
    if order == list(range(count)):
        return images, tuple(names)
    if others := [label for at, label in enumerate(images.labels) if at not in order]:
        notes.append(f"Not in the settings, and left out: {', '.join(others)}.")
    flips = images.flip_deg
    flips = flips[:, order] if flips is not None and flips.shape[1] > 1 else flips
    return images.replace(
        samples=images.samples[:, :, :, order], labels=tuple(names), flip_deg=flips
    ), tuple(names)


def _with_flips(images: ImageSeries, species: Sequence[str], own: Mapping[str, Any]) -> ImageSeries:
    known = np.full((images.frames, 1, 1), np.nan) if images.flip_deg is None else images.flip_deg
    if known.shape[1] not in (1, len(species)):
        raise InputError(
            f"There are flip angles for {known.shape[1]} species, and not for {', '.join(species)}."
        )
    if not own:
        return images
    table = np.broadcast_to(known, (images.frames, len(species), known.shape[2])).copy()
    for name, angles in own.items():
        if name not in species or np.size(angles) not in (1, images.frames, table[:, 0].size):
            raise InputError(
                f"Give flip angles for one of {', '.join(species)}: one, or one for each of the "
                f"{images.frames} frames or their pulses."
            )
        table[:, species.index(name)] = np.reshape(
            angles, (min(np.size(angles), images.frames), -1)
        )
    if np.isnan(table).any():
        raise InputError("Not every species has a flip angle. Supply the rest with flip_deg=.")
    return images.replace(flip_deg=table)


def _fitted(
    images: ImageSeries,
    species: Sequence[str],
    analysis: Analysis,
    data: np.ndarray,
    levels: np.ndarray,
) -> tuple[VoxelModel, Amplitudes, VoxelFits]:
    kind, is_complex = model_class(analysis.model), np.iscomplexobj(data)
    seen = noise.has_signal(
        data,
        levels,
        2 if is_complex or images.magnitude else 1,
        _LINES_TRIED if images.spectral else 1,
    )
    some = data[:: max(len(data) // _MOST_SEARCHED, 1) | 1]
    typical = np.abs(some[np.abs(some[:, :, 0]).max(axis=1).argmax()]).astype(float)
    model = VoxelModel(images, species, analysis, typical)
    mask = np.asarray(seen[:, 0] if model.converts else seen.any(axis=1))
    if images.b1 is not None:
        mask = mask & (images.b1.ravel() > 0)
    own = np.compress(mask, data.mT, axis=0).mT
    if is_complex and mask.any():
        own = noise.phased(own, seen, kind.signed)
    if kind.signed and is_complex:
        signs = model.model.temporal.polarity(own.transpose(1, 0, 2).reshape(images.frames, -1))
        own = own * np.sign(signs).reshape(len(own), 1, len(species))
    b1 = None if images.b1 is None else images.b1.ravel()[mask]
    amplitudes = Amplitudes(
        mask.reshape(images.shape), own.real, levels[mask], seen[mask], b1, data
    )
    return model, amplitudes, model.fit(amplitudes.data, amplitudes.noise, amplitudes.seen, b1)


def _noise_left(model: VoxelModel, fits: VoxelFits) -> float:
    """The factor on the noise that the residuals ask for, if they are clearly smaller; or 1."""
    misfits = fits.misfits[np.isfinite(fits.misfits)]
    if len(misfits) * model.freedom < _FEWEST_TO_TELL:
        return 1.0
    share = np.median(misfits) / chi2_limit(model.freedom, 0.5)
    # Magnitudes near the floor have as little as 43% of the noise's variance.
    least = _TOO_LITTLE_LEFT * (0.6 if model.is_magnitude else 1.0)
    return float(np.sqrt(max(share, 1e-8))) if share < least else 1.0


def _pooled(
    images: ImageSeries,
    amplitudes: Amplitudes,
    model: VoxelModel,
    estimates: Mapping[str, np.ndarray],
) -> dict[str, spatial.Pooled]:
    """Of the rates and times. Sizes follow the anatomy, and are left as they are."""
    steps = (
        np.linalg.norm(images.geometry.affine[:3, :3], axis=0) if images.geometry else np.ones(3)
    )
    steps = np.where(steps > 0, steps, 1.0)
    places = (
        np.argwhere(amplitudes.mask)
        * steps
        / steps[np.array(images.shape) > 1].min(initial=steps.max())
    )
    found = {}
    for name, (values, errors) in estimates.items():
        known = errors > 0
        if "a.u." not in model.parameters[name].unit and known.sum() >= spatial.FEWEST_VOXELS:
            pooled, both = (
                spatial.pool(places[known], values[known], errors[known]),
                np.full((2, len(values)), np.nan),
            )
            both[:, known] = pooled[:2]
            found[name] = pooled._replace(values=both[0], errors=both[1])
    return found
