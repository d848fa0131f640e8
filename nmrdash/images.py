"""The immutable container for images over time: of metabolites, or spectroscopic."""

from __future__ import annotations

import dataclasses
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from nmrdash.dataset import Dataset
from nmrdash.errors import InputError, MissingMetadataError

# A pulse of under this many degrees, or a negative one, is how a list says "not excited".
_NO_PULSE_DEG = 0.01
_LOST_BY_ROUNDING = 1e-9
# Interpolated magnitudes ring below zero in up to this share of values. Real noise does in half.
_MOST_NEGATIVE = 0.01


class Geometry(NamedTuple):
    """A NIfTI file's `[4, 4]` matrix from indices to space, its two codes, and its unit."""

    affine: np.ndarray
    sform_code: int = 2
    qform_code: int = 0
    unit: str = "unknown"


@dataclass(frozen=True, eq=False, repr=False)
class ImageSeries:
    """Images over time, echo time or b-value.

    Attributes:
        samples: `[x, y, z, species, frames]`, real or complex; with `spectral`, FIDs
            `[x, y, z, frames, points]`. A voxel with a value that is not finite counts as empty.
        labels: The species' names. With none, a fit takes them from its preset or peaks, in order.
        flip_deg: A scalar, `[frames]`, `[frames, species]` or `[frames, species, pulses]`.
        b1: `[x, y, z]` the factor on all flip angles in each voxel.
        magnitude: Whether the noise is Rician. By default, if the samples are real and hardly any
            is negative.
        noise_sd: Of one real component. By default it is measured.
        spectral: Gives the sweep width, frequency and reference of the FIDs.
    """

    samples: np.ndarray
    labels: tuple[str, ...] = ()
    times_s: np.ndarray | None = None
    b_values_s_m2: np.ndarray | None = None
    flip_deg: Any = None
    b1: np.ndarray | None = None
    magnitude: bool | None = None
    noise_sd: float | None = None
    spectral: Dataset | None = None
    geometry: Geometry | None = None
    name: str = "images"
    notes: tuple[str, ...] = ()

    def __post_init__(self) -> None:
        samples = np.asarray(self.samples).view()
        if samples.ndim != 5 or not samples.size or samples.dtype.kind not in "iufc":
            order = "frames, points" if self.spectral else "species, frames"
            raise InputError(
                f"{self.name} has shape {samples.shape}; give numbers [x, y, z, {order}]."
            )
        if self.spectral and samples.dtype.kind != "c":
            raise InputError(f"{self.name}: the FIDs are real. Give the complex samples.")
        if not (finite := np.isfinite(samples).all(axis=(3, 4), keepdims=True)).all():
            samples = np.where(finite, samples, 0)
        samples.flags.writeable = False
        changes: dict[str, Any] = {"samples": samples, "labels": tuple(map(str, self.labels))}
        if self.magnitude is None:
            changes["magnitude"] = samples.dtype.kind != "c" and bool(
                np.count_nonzero(samples < 0) <= _MOST_NEGATIVE * np.count_nonzero(samples)
            )
        for name, value in changes.items():
            object.__setattr__(self, name, value)
        if self.labels and not len(set(self.labels)) == len(self.labels) == samples.shape[3]:
            raise InputError(
                f"{self.name}: give {samples.shape[3]} different labels, one a species."
            )
        for name in ("times_s", "b_values_s_m2"):
            if getattr(self, name) is not None:
                object.__setattr__(self, name, self._per_frame(name))
        if self.flip_deg is not None:
            object.__setattr__(self, "flip_deg", self._checked_flips())
        if self.b1 is not None:
            object.__setattr__(self, "b1", self._checked_b1())
        if self.noise_sd is not None and not 0 < self.noise_sd < np.inf:
            raise InputError(f"The noise SD is {self.noise_sd:g}; give a positive number.")

    def _per_frame(self, name: str) -> np.ndarray:
        values = np.array(getattr(self, name), float).ravel()
        if len(values) != self.frames or not np.isfinite(values).all():
            raise InputError(
                f"{self.name} has {self.frames} frames, and {len(values)} values of {name}. Give a "
                "finite one for each."
            )
        return values

    def _checked_flips(self) -> np.ndarray:
        angles: np.ndarray = np.array(self.flip_deg, float)
        angles = np.full(self.frames, angles.item()) if angles.size == 1 else angles
        angles = angles.reshape(angles.shape + (1,) * (3 - angles.ndim))
        fits = self.spectral or np.size(angles, 1) in (1, self.samples.shape[3])
        if angles.ndim > 3 or len(angles) != self.frames or not fits:
            raise InputError(
                f"{self.name}: the flip angles have shape {np.shape(self.flip_deg)}. Give one, or "
                f"[{self.frames} frames], [frames, species] or [frames, species, pulses]."
            )
        if not (np.isfinite(angles).all() and angles.min() > -1 and angles.max() <= 180):
            raise InputError(f"{self.name}: flip angles must lie between 0 and 180 degrees.")
        return np.where(angles < _NO_PULSE_DEG, 0.0, angles)

    def _checked_b1(self) -> np.ndarray:
        b1 = np.array(self.b1, float)
        if b1.squeeze().shape != np.empty(self.shape, bool).squeeze().shape:
            raise InputError(
                f"The B1 map has shape {b1.shape}, and {self.name} {self.shape}. Resample it."
            )
        b1 = np.nan_to_num(b1.reshape(self.shape), posinf=0).clip(0)
        if not 0.2 < np.median(b1[b1 > 0] if b1.any() else 0) < 5:
            raise InputError("The B1 map is not near 1. Give it as a factor on the flip angles.")
        return b1

    @property
    def shape(self) -> tuple[int, ...]:
        """That of one image."""
        return self.samples.shape[:3]

    @property
    def frames(self) -> int:
        return self.samples.shape[3 if self.spectral else 4]

    def require(self, field: str) -> np.ndarray:
        """The frames' times or b-values, or an error that says how to supply them."""
        if (values := getattr(self, field)) is None:
            what, remedy = ("frame times", "tr_s") if field == "times_s" else ("b-values", field)
            raise MissingMetadataError(
                f"{self.name} does not give the {what}. Supply them with {remedy}=.", remedy
            )
        return values

    def replace(self, **changes: Any) -> ImageSeries:
        return dataclasses.replace(self, **changes)

    def with_frames(self, frames: slice) -> ImageSeries:
        """Only these frames."""
        if not range(self.frames)[frames]:
            raise InputError(
                f"{self.name} has {self.frames} frames, and none is among those chosen."
            )
        samples = self.samples[:, :, :, frames] if self.spectral else self.samples[..., frames]
        own = {name: getattr(self, name) for name in ("times_s", "b_values_s_m2", "flip_deg")}
        return self.replace(
            samples=samples, **{k: v[frames] for k, v in own.items() if v is not None}
        )

    def __repr__(self) -> str:
        kind = "FIDs" if self.spectral else ", ".join(self.labels) or "unnamed species"
        return (
            f"{self.name}: {' × '.join(map(str, self.shape))} voxels, {self.frames} frames, {kind}"
        )


def pulse_shares(flip_deg: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The shares of Mz that `[..., pulses]` read on average, and that they leave."""
    angles = np.radians(flip_deg)
    kept = np.cumprod(np.cos(angles), axis=-1)
    before = np.concatenate([np.ones_like(kept[..., :1]), kept[..., :-1]], axis=-1)
    read = np.mean(np.sin(angles) * before, axis=-1)
    return np.where(np.abs(read) < _LOST_BY_ROUNDING, 0.0, read), kept[..., -1]
