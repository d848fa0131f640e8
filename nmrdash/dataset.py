"""The one immutable container for samples, their axes and their metadata."""

from __future__ import annotations

import dataclasses
import math
import weakref
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, Literal, NamedTuple

import numpy as np

from nmrdash.errors import InputError, MissingMetadataError
from nmrdash.reliability import Finding
from nmrdash.verbs import Viewable

Domain = Literal["fid", "spectrum", "amplitudes"]

_REMEDIES = {
    "sweep_width_hz": ("sweep width", "sweep_width_hz="),
    "frequency_mhz": ("spectrometer frequency", "frequency_mhz="),
    "times_s": ("frame times", "tr_s="),
    "flip_deg": ("flip angle", "flip_deg="),
    "b_values_s_m2": ("b-values", "b_values_s_m2="),
}

# The warning that a new value of each field settles.
_DOUBTS = {"times_s": "implausible_times", "b_values_s_m2": "implausible_b_values"}


class Origin(NamedTuple):
    """How to get a data set again: `load(path, **metadata).replace(**changes)`."""

    path: str
    metadata: Mapping[str, Any]
    changes: Mapping[str, Any]


@dataclass(frozen=True, eq=False)
class Dataset(Viewable):
    """A series of FIDs or spectra, or a table of amplitudes.

    Attributes:
        samples: `[frames, points]`; one row may be given as `[points]`. By `domain`:
            `"fid"`: complex, and `exp(+2πi f t)` lies at `centre_ppm + f / frequency_mhz`.
            `"spectrum"`: real or complex, in the order of `offsets_hz` (rising frequency).
            `"amplitudes"`: real, one column for each of `labels`, with NaN for a missing value.
        centre_ppm: The referenced shift of offset 0 Hz; `None` if the file does not give it.
        times_s: `[frames]` acquisition times, or the delay varied (echo time, recovery delay).
        flip_deg: A scalar, `[frames]` or `[frames, species]`.
        b_values_s_m2: `[frames]` diffusion weightings.
        indirect_sweep_width_hz: Marks J-resolved data, whose frames are t1 increments.
        notes: What the reader did or assumed, in sentences for the user. Some are `warnings`.
        origin: How `load` read it, for the scripts in reports. It is not saved in files, and is
            `None` once the samples have been changed.
        read_from: The path that `load` read, which no output made from these data may replace.
    """

    _view_name = "dataset.DatasetView"

    samples: np.ndarray
    sweep_width_hz: float | None = None
    frequency_mhz: float | None = None
    centre_ppm: float | None = None
    nucleus: str | None = None
    times_s: np.ndarray | None = None
    flip_deg: np.ndarray | float | None = None
    b_values_s_m2: np.ndarray | None = None
    indirect_sweep_width_hz: float | None = None
    domain: Domain = "fid"
    labels: tuple[str, ...] = ()
    name: str = "data"
    format: str = "array"
    notes: tuple[str, ...] = ()
    origin: Origin | None = dataclasses.field(default=None, init=False, repr=False)
    read_from: str | None = dataclasses.field(default=None, init=False, repr=False)

    def __post_init__(self) -> None:
        object.__setattr__(self, "samples", self._checked_samples())
        for field in ("sweep_width_hz", "frequency_mhz", "indirect_sweep_width_hz", "centre_ppm"):
            if getattr(self, field) is not None:
                object.__setattr__(self, field, self._checked_scalar(field))
        for field in ("times_s", "b_values_s_m2", "flip_deg"):
            if getattr(self, field) is not None:
                object.__setattr__(self, field, self._checked_per_frame(field))
        if self.domain == "amplitudes" and len(self.labels) != self.points:
            raise InputError(f"{self.name}: give one label for each of the {self.points} columns.")

    def _checked_samples(self) -> np.ndarray:
        samples = np.atleast_2d(self.samples)
        if self.domain not in ("fid", "spectrum", "amplitudes"):
            raise InputError(f"The domain is fid, spectrum or amplitudes, not {self.domain!r}.")
        if samples.dtype.kind not in "iufc":
            raise InputError(f"{self.name}: the samples are not numbers.")
        if samples.size == 0:
            raise InputError(f"{self.name} holds no samples. Export the data again.")
        if samples.ndim != 2:
            raise InputError(
                f"{self.name}: the samples have shape {samples.shape}; give [frames, points]."
            )
        if self.domain == "fid" and samples.dtype.kind != "c":
            raise InputError(
                f"{self.name}: the FID is real, so the sign of its frequencies is unknown. "
                "Give the complex samples."
            )
        samples = np.ascontiguousarray(samples, complex if samples.dtype.kind == "c" else float)
        if np.may_share_memory(samples, self.samples) and not _is_sealed(samples):
            samples = samples.copy()
        finite = np.isfinite(samples)
        if self.domain == "amplitudes":
            finite |= np.isnan(samples) & finite.any(axis=0)
        if not finite.all():
            frame, point = np.argwhere(~finite)[0]
            raise InputError(
                f"{self.name}: {np.count_nonzero(~finite)} samples are NaN or infinite, the first "
                f"in frame {frame + 1} at point {point + 1}. Remove those frames or export again."
            )
        return _read_only(samples)

    def _checked_scalar(self, field: str) -> float:
        value = float(getattr(self, field))
        signed = field == "centre_ppm"
        if not math.isfinite(value) or (value <= 0 and not signed):
            kind = "finite" if signed else "positive"
            raise InputError(f"{self.name}: {field} is {value:g}; it must be a {kind} number.")
        return value

    def _checked_per_frame(self, field: str) -> np.ndarray:
        values = np.array(getattr(self, field), dtype=float, ndmin=1)
        is_flip = field == "flip_deg"
        if is_flip and values.size == 1:
            values = np.full(self.frames, values.item())
        if len(values) != self.frames or values.ndim > 1 + is_flip:
            hint = " Are the samples transposed?" if len(values) == self.points else ""
            raise InputError(
                f"{self.name}: {field} has shape {values.shape}, but there are {self.frames} "
                f"frames of {self.points} points. Give one value for each frame.{hint}"
            )
        if not np.isfinite(values).all():
            raise InputError(f"{self.name}: {field} holds NaN or infinite values. Correct them.")
        if is_flip and not ((values >= 0) & (values <= 180)).all():
            raise InputError(f"{self.name}: flip angles must lie between 0 and 180 degrees.")
        return _read_only(values)

    @property
    def frames(self) -> int:
        return self.samples.shape[0]

    @property
    def points(self) -> int:
        return self.samples.shape[1]

    @property
    def strongest_frame(self) -> int:
        """The index of the frame with the most signal."""
        return int(np.argmax(np.nan_to_num(np.vecdot(self.samples, self.samples).real)))

    @property
    def warnings(self) -> tuple[Finding, ...]:
        """The `notes` that say what may be wrong, such as a value in another unit."""
        return tuple(note for note in self.notes if isinstance(note, Finding))

    def require(self, field: str) -> Any:
        """Return a piece of metadata, or raise an error that says how to supply it."""
        value = getattr(self, field)
        if value is None:
            what, remedy = _REMEDIES[field]
            advice = next((n for n in self.notes if remedy in n), f"Supply it with {remedy}.")
            raise MissingMetadataError(
                f"{self.name} does not give the {what}. {advice}",
                "tr_s" if field == "times_s" else field,
            )
        return value

    def replace(self, **changes: Any) -> Dataset:
        """Return a copy with some attributes changed."""
        settled = [] if "samples" in changes else [_DOUBTS.get(field) for field in changes]
        notes = tuple(n for n in self.notes if not (isinstance(n, Finding) and n.code in settled))
        other = dataclasses.replace(self, **{"notes": notes, **changes})
        object.__setattr__(other, "read_from", self.read_from)
        if self.origin and "samples" not in changes:
            made = {**self.origin.changes, **{name: getattr(other, name) for name in changes}}
            other._remember(self.origin._replace(changes=made))
        return other

    def _remember(self, origin: Origin) -> None:
        object.__setattr__(self, "origin", origin)
        object.__setattr__(self, "read_from", origin.path)

    def with_metadata(
        self,
        *,
        frequency_mhz: float | None = None,
        sweep_width_hz: float | None = None,
        tr_s: float | None = None,
        flip_deg: float | np.ndarray | None = None,
        centre_ppm: float | None = None,
        mirror: bool = False,
    ) -> Dataset:
        """Supply or override metadata.

        `tr_s` spaces the frames evenly from the first one. `mirror` reverses the sign of every
        frequency, for data saved under the opposite convention.
        """
        changes: dict[str, Any] = {
            "frequency_mhz": frequency_mhz,
            "sweep_width_hz": sweep_width_hz,
            "flip_deg": flip_deg,
            "centre_ppm": centre_ppm,
        }
        if tr_s is not None:
            if not (math.isfinite(tr_s) and tr_s > 0):
                raise InputError(f"The repetition time is {tr_s:g} s; it must be positive.")
            first = 0.0 if self.times_s is None else self.times_s[0]
            changes["times_s"] = first + tr_s * np.arange(self.frames)
        if mirror and self.domain == "fid":
            changes["samples"] = self.samples.conj()
        elif mirror and self.domain == "spectrum":
            changes["samples"] = np.roll(self.samples[:, ::-1].conj(), 1 - self.points % 2, axis=1)
        given = {field: value for field, value in changes.items() if value is not None}
        return self.replace(**given) if given else self

    @property
    def offsets_hz(self) -> np.ndarray:
        """`[points]` the frequency of each column of `spectra()`."""
        return (np.arange(self.points) - self.points // 2) * (
            self.require("sweep_width_hz") / self.points
        )

    def to_ppm(self, offset_hz: Any) -> Any:
        """Convert offsets to shifts. Data with no reference have 0 ppm at their centre."""
        return (self.centre_ppm or 0.0) + offset_hz / self.require("frequency_mhz")

    def to_hz(self, ppm: Any) -> Any:
        """Convert shifts to offsets from the centre."""
        return (ppm - (self.centre_ppm or 0.0)) * self.require("frequency_mhz")

    def spectra(self) -> np.ndarray:
        """`[frames, points]` spectra in the order of `offsets_hz`, with no window or phasing."""
        if self.domain == "amplitudes":
            raise InputError(f"{self.name} is a table of amplitudes; this needs FIDs or spectra.")
        if self.domain == "spectrum":
            return self.samples
        return np.fft.fftshift(np.fft.fft(self.samples), axes=1)


# The arrays that hold the samples of datasets. Nobody else has them, so datasets may share them.
_SEALED: weakref.WeakValueDictionary[int, np.ndarray] = weakref.WeakValueDictionary()


def _is_sealed(array: np.ndarray) -> bool:
    return array.base is not None and _SEALED.get(id(array.base)) is array.base


def _read_only(array: np.ndarray) -> np.ndarray:
    """A view that cannot be made writeable, of an array that only this module has."""
    if _is_sealed(array):
        return array
    array = array if array.base is None else array.copy()
    array.flags.writeable = False
    _SEALED[id(array)] = array
    return array.view()
