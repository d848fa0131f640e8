"""What a dataset holds, as the `info` command and the loading panel show it."""

from typing import Any

import numpy as np

from nmrdash.dataset import Dataset
from nmrdash.io.recording import Recording


def summarise(recording: Recording, **metadata: Any) -> dict[str, Any]:
    """The facts about what was read. `shape` is as stored, with filter delay and padding."""
    dataset = recording.with_metadata(**metadata)
    return {
        "format": dataset.format,
        "domain": dataset.domain,
        "shape": [dataset.frames, dataset.points + recording.dropped_points],
        "usable_points": dataset.points,
        "sweep_width_hz": dataset.sweep_width_hz,
        "frequency_mhz": dataset.frequency_mhz,
        "centre_ppm": dataset.centre_ppm,
        "nucleus": dataset.nucleus,
        "times_s": dataset.times_s,
        "flip_deg": dataset.flip_deg,
        "b_values_s_m2": dataset.b_values_s_m2,
        "indirect_sweep_width_hz": dataset.indirect_sweep_width_hz,
        "labels": dataset.labels,
        "strongest_peak_ppm": _strongest_peak_ppm(dataset, recording, bool(metadata.get("mirror"))),
        "loop_counts": recording.loop_counts,
        "notes": dataset.notes,
        "warnings": dataset.warnings,
        "warning_codes": [warning.code for warning in dataset.warnings],
    }


def _strongest_peak_ppm(dataset: Dataset, recording: Recording, mirror: bool) -> float | None:
    width_ppm = recording.width_ppm
    if dataset.sweep_width_hz and dataset.frequency_mhz:
        width_ppm = dataset.sweep_width_hz / dataset.frequency_mhz
    if dataset.domain == "amplitudes" or not width_ppm:
        return None
    return (dataset.centre_ppm or 0.0) + recording.strongest_peak * width_ppm * (
        -1 if mirror else 1
    )


def describe(summary: dict[str, Any]) -> dict[str, str]:
    """A summary in words and units, by heading. What the file does not give is left out."""
    frames, points = summary["shape"]
    one, many = {"fid": ("FID", "FIDs"), "spectrum": ("spectrum", "spectra")}.get(
        summary["domain"], ("row", "rows")
    )
    size = (
        f"amplitudes: {', '.join(summary['labels'])}" if summary["labels"] else f"{points} points"
    )
    rows = {
        "Format": summary["format"],
        "Data": f"{frames} {many if frames > 1 else one} of {size}",
    }
    if summary["nucleus"]:
        rows["Nucleus"] = summary["nucleus"]
    for key, heading, form, unit in (
        ("frequency_mhz", "Frequency", ".7g", " MHz"),
        ("sweep_width_hz", "Sweep width", ".6g", " Hz"),
        ("indirect_sweep_width_hz", "J-resolved width", ".5g", " Hz"),
        ("centre_ppm", "Centre", ".3f", " ppm"),
        ("times_s", "Times", ".5g", " s"),
        ("loop_counts", "Loop counts", "g", ""),
        ("b_values_s_m2", "b-values", ".3g", " s/m²"),
        ("flip_deg", "Flip angle", ".4g", "°"),
        ("strongest_peak_ppm", "Strongest peak", ".3f", " ppm"),
    ):
        if summary.get(key) is not None:
            rows[heading] = _shortened(np.ravel(summary[key]), form) + unit
    if "Strongest peak" in rows and "Centre" not in rows:
        rows["Strongest peak"] += " from the centre (no reference)"
    return rows


def _shortened(values: np.ndarray, form: str) -> str:
    if not np.ptp(values):
        return format(values[0], form)
    if len(values) <= 5:
        return ", ".join(format(value, form) for value in values)
    return f"{_shortened(values[:3], form)}, … {values[-1]:{form}}"
