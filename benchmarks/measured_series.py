"""The measured series with known answers, and changes to them that carry no information."""

import csv
from collections.abc import Callable
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

import nmrdash
from nmrdash.signal.fids import as_fids
from nmrdash.signal.noise import estimate_noise

RAT_R1 = {"r1_lactate": 1 / 25, "r1_alanine": 1 / 25, "r1_bicarbonate": 1 / 15}
_RAT = {"model": "inputless", "preset": "pyruvate", "fix": RAT_R1}
_ENZYME = {"model": "exchange", "peaks": {"f6p": 4.15, "g6p": [4.72, 4.63]}}


class Case(NamedTuple):
    """A file, how to fit it, and the answer for one parameter. `other` is a line not listed."""

    path: Path
    settings: dict[str, Any]
    name: str
    answer: float
    other: float | None = None

    def load(self) -> nmrdash.Dataset:
        return nmrdash.load(self.path, frequency_mhz=32.13 if self.path.suffix == ".mat" else None)


def measured_cases(data: Path) -> dict[str, Case]:
    """Those of the folder of measured data."""
    rats, recovery = data / "rat-kidney-pyruvate", data / "ir-t1ir-topspin" / "1"
    rows = csv.DictReader((rats / "reference.csv").read_text().splitlines())
    cases = {
        row["file"]: Case(rats / row["file"], _RAT, "k_lactate", float(row["k_lactate"]))
        for row in rows
    }
    for ppm, t1, other in ((4.338, 1.397, 2.172), (2.172, 1.656, 3.463)):
        settings = {"model": "recovery", "peaks": {"a": ppm}}
        cases[f"T1 at {ppm} ppm"] = Case(recovery, settings, "tau_a", t1, other)
    enzyme = data / "kinetics-pgi-31p-varian"
    return cases | {"31P enzyme": Case(enzyme, _ENZYME, "k_forward", 0.83 * 0.0018, 0.57)}


def hard_cases(folder: Path) -> dict[str, Case]:
    """Series with a poor shim, radiation damping, weak shots or no product in sight."""
    cases = {
        name: Case(
            folder / name / "t1.npz", {"model": "recovery", "peaks": {"a": ppm}}, "tau_a", t1
        )
        for name, ppm, t1 in (
            ("odnp-t1-29", 112.5, 2.27),
            ("odnp-t1-30", 111, 2.36),
            ("odnp-t1-304", 107, 2.146),
        )
    }
    cases["rat-low-snr"] = Case(folder / "rat-low-snr" / "shot.mat", _RAT, "k_lactate", 0.00807)
    for name in ("sim-radiation-damping-short", "sim-radiation-damping-mild"):
        settings = {"model": "decay", "peaks": {"p": 171}}
        cases[name] = Case(folder / name / "series.npz", settings, "tau_p", 70.0)
    settings = {"model": "diffusion", "peaks": {"naa": 2.01, "cr": 3.03, "cho": 3.21}}
    path = folder / "sim-shot-phases" / "series.npz"
    return cases | {"sim-shot-phases": Case(path, settings, "d_naa", 1.4e-10)}


def with_noise(data: nmrdash.Dataset, times: float, seed: int) -> nmrdash.Dataset:
    """Add this many times the data's own noise, under the same window."""
    level = estimate_noise(as_fids(data)[0])
    noise = (
        np.random.default_rng(seed).standard_normal((data.frames, 2 * data.points)).view(complex)
    )
    # Beyond the usable points the window goes on falling, as it did just before.
    fall = min(level.window[-1] / level.window[-2], 1.0)
    beyond = level.window[-1] * fall ** np.arange(1, data.points - len(level.window) + 1)
    noise *= times * level.sd * np.append(level.window, beyond)
    if data.domain == "spectrum":
        noise = np.fft.fftshift(np.fft.fft(noise), axes=1)
    return data.replace(
        samples=data.samples + (noise if np.iscomplexobj(data.samples) else noise.real)
    )


Variant = tuple[nmrdash.Dataset, dict[str, Any]] | None


def _scaled(data: nmrdash.Dataset, case: Case) -> Variant:
    factor = 3e-7 * (np.exp(2j) if np.iscomplexobj(data.samples) else 1)
    return data.replace(samples=factor * data.samples), {}


def _rounded(data: nmrdash.Dataset, case: Case) -> Variant:
    single = np.complex64 if np.iscomplexobj(data.samples) else np.float32
    return data.replace(samples=data.samples.astype(single)), {}


def _rounded_shifts(data: nmrdash.Dataset, case: Case) -> Variant:
    peaks, decimals = case.settings.get("peaks", {}), 2 if data.frequency_mhz > 100 else 0
    rounded = {name: np.round(ppm, decimals).tolist() for name, ppm in peaks.items()}
    return (data, {"peaks": rounded}) if rounded != peaks else None


def _wider(data: nmrdash.Dataset, case: Case) -> Variant:
    ppm, residual = nmrdash.fit(data, **case.settings).spectra([0])[1::3]
    edges = np.flatnonzero(np.diff(np.isfinite(residual[0]), prepend=False, append=False))
    spans = ppm[edges.reshape(-1, 2) - [0, 1]]
    return data, {"regions_ppm": (spans + np.diff(spans) * [-0.1, 0.1]).tolist()}


def _one_more_peak(data: nmrdash.Dataset, case: Case) -> Variant:
    return (data, {"peaks": case.settings["peaks"] | {"z": case.other}}) if case.other else None


def _reordered_peaks(data: nmrdash.Dataset, case: Case) -> Variant:
    peaks = case.settings.get("peaks", {})
    if case.settings["model"] == "exchange":
        return data, {"peaks": {name: np.ravel(ppm)[::-1].tolist() for name, ppm in peaks.items()}}
    return (data, {"peaks": dict(reversed(peaks.items()))}) if len(peaks) > 1 else None


def _reordered_frames(data: nmrdash.Dataset, case: Case) -> Variant:
    if case.settings["model"] not in ("recovery", "decay", "diffusion"):
        return None
    order = np.random.default_rng(0).permutation(data.frames)
    fields = ("samples", "times_s", "b_values_s_m2", "flip_deg")
    arrays = {name: getattr(data, name) for name in fields if getattr(data, name) is not None}
    return data.replace(**{name: array[order] for name, array in arrays.items()}), {}


CHANGES: dict[str, Callable[[nmrdash.Dataset, Case], Variant]] = {
    "1% more noise": lambda data, _: (with_noise(data, 0.01, 0), {}),
    "single precision": _rounded,
    "scaled and phased": _scaled,
    "rounded shifts": _rounded_shifts,
    "wider regions": _wider,
    "one more peak": _one_more_peak,
    "peaks reordered": _reordered_peaks,
    "frames reordered": _reordered_frames,
}
"""Each gives the changed data and settings, or `None` where it does not apply."""
