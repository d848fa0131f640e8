"""The ppm scale of a JCAMP-DX FID or spectrum."""

import numpy as np

from nmrdash.io.parameters import Parameters

# Referencing seldom moves an axis by more than this share of its width.
_USUAL_CORRECTION = 0.05
# Noise does not reach this many times the median magnitude.
_PEAK = 10


def fid_centre(parameters: Parameters, width: float, frequency: float, points: int) -> float | None:
    zero = parameters.number("$SF")
    if zero and 0 < abs(frequency / zero - 1) < 2e-3:
        return (frequency / zero - 1) * 1e6
    if (edge := parameters.number("$REFERENCE_POINT")) is not None:
        return (width / 2 - edge) / frequency
    if (reference := _shift_reference(parameters)) and reference[0] <= points:
        return reference[1] + (max(reference[0], 0) / points - 0.5) * width / frequency
    zero = parameters.number("$BF1")
    return (frequency / zero - 1) * 1e6 if zero and 0 < abs(frequency / zero - 1) < 2e-3 else None


def referenced(
    ppm: np.ndarray, spectrum: np.ndarray, parameters: Parameters, notes: list[str]
) -> np.ndarray:
    """An axis that was given in Hz.

    One that ends at zero or is centred on it only counts points, and needs the stated reference.
    Any other is moved far only for a point that can be meant: an end, or a peak.
    """
    offset = parameters.number("$OFFSET")
    reference = _shift_reference(parameters) or (None if offset is None else (0, offset))
    if not reference or reference[0] >= len(ppm):
        return ppm
    point = max(reference[0], 0)
    correction = reference[1] - np.interp(point, np.arange(len(ppm)), ppm)
    is_bare = min(abs(ppm[0]), abs(ppm[-1]), abs(ppm.mean())) < 1.5 * np.ptp(ppm) / len(ppm)
    if is_bare or offset is not None or abs(correction) < _USUAL_CORRECTION * np.ptp(ppm):
        return ppm + correction
    near = np.abs(spectrum[max(int(point) - 2, 0) : int(point) + 3]).max()
    is_meant = reference[0] in (0, len(ppm) - 1) or near > _PEAK * np.median(np.abs(spectrum))
    done = "That was done" if is_meant else "It names no peak, so the axis is kept"
    notes.append(
        f"The shift reference asks to move the axis by {correction:+.3g} ppm. {done}; check a "
        "known peak."
    )
    return ppm + correction * is_meant


def _shift_reference(parameters: Parameters) -> tuple[float, float] | None:
    """A point of the spectrum, counted from 0 at its high end, and its shift in ppm."""
    cells = parameters.text(".SHIFT REFERENCE").strip("()").split(",")
    try:
        point, shift = float(cells[-2]), float(cells[-1])
    except (IndexError, ValueError):
        return None
    # Points count from 1. With no shift, and no point or compound, the record is a placeholder.
    is_placeholder = not shift and (point < 1 or not "".join(cells[1:-2]).strip())
    return None if is_placeholder or not np.isfinite(point + shift) else (point - 1, shift)
