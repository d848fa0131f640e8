"""The axes of named arrays: frequency or shift, sampling times, and one value for each frame."""

from typing import Any

import numpy as np

from nmrdash.errors import InputError
from nmrdash.io.quantities import HERTZ, SECONDS, Quantity, b_values_si, flip_degrees, in_seconds

PER_FRAME = ("delay", "time", "b", "flip")


def _even_step(axis: Quantity, name: str) -> float:
    """The step of an axis, which may have been rounded when it was written."""
    values = axis.values.astype(float)
    if not np.isfinite(values).all():
        raise InputError(f"{name}: the axis {axis.label!r} holds NaN or infinity. Correct it.")
    index = np.arange(len(values)) - (len(values) - 1) / 2
    step = float(index @ values / (index @ index))
    error = np.abs(values - values.mean() - step * index)
    repeats = np.any(np.diff(values) == 0)
    allowed = 0.005 * np.ptp(values) if repeats else 0.0
    if not step or not np.all(error <= max(0.6 * abs(step), allowed)):
        raise InputError(
            f"{name}: the axis {axis.label!r} is not evenly spaced. Export the whole range, with "
            "no rows cut out or sorted."
        )
    return step


def on_spectral_axis(
    samples: np.ndarray, axes: list[Quantity], fields: dict[str, Any], name: str, notes: list[str]
) -> tuple[np.ndarray, dict[str, float]]:
    """The spectra in rising order of their axis, and the arguments of `Recording` for it."""
    points = samples.shape[1]
    spectral = [one for one in axes if one.kind in ("shift", "frequency")]
    found = {one.kind: one for one in spectral if len(one.values) == points}
    if spectral and not found:
        raise InputError(
            f"{name}: the axis {spectral[0].label} has {len(spectral[0].values)} values, but the "
            f"spectra have {points} points. Save the axis that belongs to them."
        )
    if not found:
        notes.append("The spectra have no axis; frequency is taken to rise along them.")
        return samples, {}
    axis = found.get("shift") or found["frequency"]
    scale = HERTZ.get(axis.unit, 1.0)
    step = _even_step(axis, name) * scale
    width = abs(step) * points
    middle = float(axis.values.mean()) * scale + abs(step) * (points // 2 - (points - 1) / 2)
    samples = samples if step > 0 else samples[:, ::-1]
    if axis.kind == "frequency":
        fields["sweep_width_hz"] = width
        if not axis.unit:
            notes.append(f"The axis {axis.label!r} is taken to be in Hz.")
        # An axis about zero counts from the carrier, which says nothing of the reference.
        return samples, {"centre_hz": middle} if abs(middle) > 1.5 * abs(step) else {}
    fields["centre_ppm"] = middle
    if hertz := found.get("frequency"):
        step_hz = _even_step(hertz, name) * HERTZ.get(hertz.unit, 1.0)
        fields.setdefault("frequency_mhz", abs(step_hz / step))
    elif fields.get("sweep_width_hz"):
        fields.setdefault("frequency_mhz", fields["sweep_width_hz"] / width)
    return samples, {"width_ppm": width}


def sampling_rate(axes: list[Quantity], points: int, name: str, notes: list[str]) -> float | None:
    axis = next((one for one in axes if len(one.values) == points), None)
    if axis is None:
        return None
    step = _even_step(axis, name)
    if axis.unit not in SECONDS and step >= 0.02:
        notes.append(f"{axis.label!r} has steps of {step:g} and no unit, so it is not used.")
        return None
    return 1 / (step * SECONDS.get(axis.unit, 1.0))


def per_frame(
    axes: list[Quantity], flip: Quantity | None, frames: int, notes: list[str]
) -> dict[str, Any]:
    """Times, b-values and flip angles. `Dataset` reports those of the wrong length."""
    found: dict[str, Quantity] = {}
    for one in axes:
        if frames in one.values.shape or one.label in ("times_s", "flip_deg", "b_values_s_m2"):
            found.setdefault(one.kind, one)
        elif one.kind in PER_FRAME:
            notes.append(f"{one.label} is not used: it does not have one value for each frame.")
    fields: dict[str, Any] = {}
    if times := found.get("delay") or found.get("time"):
        fields["times_s"] = in_seconds(times, notes)
    if "b" in found:
        fields["b_values_s_m2"] = b_values_si(found["b"], notes)
    flip = found.get("flip", flip)
    if flip and flip.values.dtype.kind in "iuf":
        degrees = flip_degrees(flip, notes)
        by_species = degrees is not None and degrees.ndim == 2 and len(degrees) != frames
        fields["flip_deg"] = np.transpose(degrees) if by_species else degrees  # type: ignore[arg-type]
    return fields
