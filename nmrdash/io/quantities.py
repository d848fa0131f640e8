"""What the names of variables and columns mean, and the units in which their values come."""

import re
from collections.abc import Collection, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from nmrdash.io import plausibility
from nmrdash.io.recording import nucleus_name
from nmrdash.io.text import simplified

SECONDS = {"s": 1.0, "ms": 1e-3, "us": 1e-6, "min": 60.0, "h": 3600.0, "days": 86400.0}
HERTZ = {"hz": 1.0, "khz": 1e3, "mhz": 1e6}
B_UNITS = {"sm2": 1.0, "scm2": 1e4, "smm2": 1e6, "sum2": 1e12, "msmm2": 1e3, "msum2": 1e9}
AXES = ("shift", "frequency", "time", "delay", "b")
_SPELLINGS = {
    "s": "sec secs second seconds",
    "ms": "msec msecs millisecond milliseconds",
    "us": "μs usec μsec microsecond microseconds",
    "min": "mins minute minutes",
    "h": "hr hrs hour hours",
    "days": "day",
    "deg": "degree degrees °",
    "rad": "radian radians",
    "sm2": "",
    "smm2": "",
    "scm2": "",
    "sum2": "",
    "msum2": "",
    "msmm2": "",
    "ppm": "",
}
_UNITS = {unit: unit for unit in (*SECONDS, *HERTZ)} | {
    spelling: unit for unit, others in _SPELLINGS.items() for spelling in (unit, *others.split())
}
_NAMES = {
    "sweep": "sw swh sweep sweepwidth spectralwidth specwidth bw bandwidth fs samplingrate "
    "samplerate samplingfrequency spectralbandwidth",
    "dwell": "dwell dwelltime dw samplinginterval",
    "step": "dt deltat",
    "frequency": "f freq freqs frequency frequencies faxis freqaxis frequencyaxis offset offsets",
    "carrier": "f0 sf sfo1 sfrq txfrq txfreq larmor larmorfrequency larmorfreq hzpppm cf "
    "centerfrequency centrefrequency centralfrequency centerfreq spectrometerfrequency "
    "transmitterfrequency imagingfrequency synthesizerfrequency",
    "shift": "shift shifts chemicalshift chemshift ppmaxis ppmscale",
    "centre": "centre center centreppm centerppm",
    "repetition": "tr repetitiontime reptime temporalresolution",
    "time": "t time times taxis timeaxis tvec timevector timepoints elapsed elapsedtime zeit",
    "delay": "frametimes delay delays tau taus vd vdlist te tes echotime echotimes ti tis "
    "inversiontime inversiontimes recoverytime mixingtime contacttime",
    "flip": "flip flips flipangle flipangles fa",
    "b": "b bvalue bvalues bval bvals",
    "indirect": "indirectsweepwidth sw1",
    "nucleus": "nucleus nuc nuc1 tn resonantnucleus",
    "labels": "labels names species metabolites",
    "real": "re real realpart fidreal fidre datareal sigreal specreal",
    "imaginary": "im imag imaginary imagpart imaginarypart fidimag fidim dataimag sigimag specimag",
}
_DELAYS = {
    "echo time": r"(tes?|echotimes?)(s|ms|us|sec|seconds)?$",
    "inversion time": r"(tis?|inversiontimes?)(s|ms|us|sec|seconds)?$",
    "mixing time": "mixingtime",
}
_EPOCH = (1e9, 4e9)  # The years 2001 to 2096.
_KINDS = {name: kind for kind, names in _NAMES.items() for name in names.split()}


@dataclass(frozen=True)
class Quantity:
    """A named array. `kind` is a key of `_NAMES` or `""`, and `unit` is `""` if not stated."""

    label: str
    kind: str
    unit: str
    values: np.ndarray

    @classmethod
    def named(cls, label: str, values: Any) -> "Quantity":
        return cls(label, *meaning(label), np.squeeze(values))


def meaning(label: str) -> tuple[str, str]:
    """The kind and unit in a name such as `TR_ms`, `params.flipAngle` or `Time (min)`."""
    if label.rpartition(".")[2] in ("S", "H"):
        return "", ""  # A signal or a species, not seconds or hours.
    leaf = re.sub(r"^(\w+\.)+(?=\w+$)", "", label).casefold().replace("²", "2")
    leaf = _with_plain_b_unit(leaf)
    words = [word for word in re.findall(r"[^\W_]+|°", leaf) if word != "in"]
    stem = "".join(words)
    if stem in _KINDS and not (len(words) > 1 and words[-1] in _UNITS):
        return _KINDS[stem], ""
    if words and words[-1] in _UNITS:
        stem, unit = "".join(words[:-1]), _UNITS[words[-1]]
    else:
        endings = (end for end in _UNITS if len(end) > 1 and stem.removesuffix(end) in _KINDS)
        ending = next(endings, "")
        stem, unit = stem.removesuffix(ending), _UNITS.get(ending, "")
    kind = _KINDS.get(stem, "")
    if unit == "ppm" and kind not in ("centre", "sweep"):
        return "shift", unit
    if not stem or stem == "x":
        kind = "time" if unit in SECONDS else "frequency" if unit in HERTZ else ""
    return kind, unit


def _with_plain_b_unit(text: str) -> str:
    """`smm2` for `s/mm^2`, `s mm-2` or `sec per mm2`, and so on."""
    pattern = r"(?<![a-z])(m?)s(?:ec)? ?(?:[/_ .·*]|per) ?(?:per[_ ])?([mcuμ]?)m(?:\^|\*\*)?[-⁻]?2"
    return re.sub(pattern, r"\1s\2m2", text).replace("sμm2", "sum2")


def unit_in(text: str, units: Collection[str]) -> str:
    """The one of these units that a heading or description names anywhere, or else `""`."""
    plain = _with_plain_b_unit(text.casefold().replace("²", "2"))
    found = {_UNITS.get(word) for word in re.findall(r"[^\W_]+", plain)} & set(units)
    return str(found.pop()) if len(found) == 1 else ""


def in_seconds(quantity: Quantity, notes: list[str]) -> np.ndarray:
    """Frame times or delays. With no unit they count as seconds, and a note says so."""
    if quantity.unit not in SECONDS:
        notes.append(
            f"{quantity.label!r} states no unit and is taken as seconds. "
            f"If it is not, name it like {simplified(quantity.label) or 'time'}_ms."
        )
    seconds = quantity.values * SECONDS.get(quantity.unit, 1.0)
    name = simplified(quantity.label.rpartition(".")[2])
    for what, start in _DELAYS.items():
        notes += plausibility.of_delay(what, seconds) if re.match(start, name) else []
    if quantity.kind == "time" and _EPOCH[0] < seconds.min() <= seconds.max() < _EPOCH[1]:
        notes.append("The times are seconds since 1970, and are counted from the first.")
        return seconds - seconds.min()
    return seconds


def scalar_metadata(found: Mapping[str, Quantity], notes: list[str]) -> dict[str, Any]:
    """Arguments of `Dataset`, and `tr_s`, from single values. Doubtful ones are left out."""
    fields: dict[str, Any] = {}
    if "nucleus" in found:
        text = found["nucleus"].values.item()
        fields["nucleus"] = nucleus_name(text.decode() if isinstance(text, bytes) else str(text))
    found = {kind: one for kind, one in found.items() if one.values.dtype.kind in "iuf"}
    if one := found.get("carrier") or found.get("frequency"):
        value = float(one.values)
        unit = one.unit or ("hz" if value > 1e5 else "mhz")
        fields["frequency_mhz"] = value * (HERTZ.get(unit, 1e6) / 1e6)
    if one := found.get("sweep"):
        fields["sweep_width_hz"] = _sweep_width(one, fields.get("frequency_mhz"), notes)
    step = found.get("step")
    dwell = found.get("dwell") or (step if step and _scaled(step) < 0.02 else None)
    if dwell and not fields.get("sweep_width_hz") and dwell.values > 0:
        unit = dwell.unit or ("s" if dwell.values < 0.02 else "ms" if dwell.values < 5 else "us")
        if not dwell.unit:
            notes.append(f"{dwell.label} = {dwell.values:g} is taken as the dwell time in {unit}.")
        fields["sweep_width_hz"] = 1 / float(dwell.values * SECONDS.get(unit, 1.0))
    if one := found.get("repetition"):
        fields["tr_s"] = _repetition_time(one, notes)
    if one := found.get("centre"):
        fields["centre_ppm"] = float(one.values) if one.unit not in HERTZ else None
    if one := found.get("indirect"):
        fields["indirect_sweep_width_hz"] = float(one.values) * HERTZ.get(one.unit, 1.0)
    return fields


def _scaled(quantity: Quantity) -> float:
    return float(quantity.values) * SECONDS.get(quantity.unit, 1.0)


def _doubtful(quantity: Quantity, units: str, notes: list[str]) -> None:
    value = np.max(quantity.values)
    notes.append(f"{quantity.label} = {value:g} could be in {units}, so it is not used. Supply it.")


def _sweep_width(one: Quantity, frequency_mhz: float | None, notes: list[str]) -> float | None:
    if one.unit == "ppm":
        return float(one.values) * frequency_mhz if frequency_mhz else None
    if not one.unit and 0 < one.values < 300:
        _doubtful(one, "Hz, kHz or ppm", notes)
        return None
    return float(one.values) * HERTZ.get(one.unit, 1.0)


def _repetition_time(one: Quantity, notes: list[str]) -> float | None:
    if one.unit in SECONDS:
        notes += plausibility.of_delay("repetition time", _scaled(one)) if one.unit == "s" else []
        return _scaled(one)
    if 60 < one.values < 500:
        _doubtful(one, "s or ms", notes)
        return None
    unit = "s" if one.values <= 60 else "ms"
    notes.append(f"{one.label} = {one.values:g} is taken as the repetition time in {unit}.")
    return float(one.values) * SECONDS[unit]


def flip_degrees(one: Quantity, notes: list[str]) -> np.ndarray | None:
    """Flip angles. With no unit, small values are radians unless they are round numbers."""
    values = one.values.astype(float)
    if one.unit:
        return np.degrees(values) if one.unit == "rad" else values
    in_radians = values.max() <= np.pi / 2 + 1e-3 and np.any(values % 0.5)
    if in_radians and values.max() > 0.5 and np.allclose(values, values.round(1)):
        _doubtful(one, "degrees or radians", notes)
        return None
    degrees = np.degrees(values) if in_radians else values
    notes.append(
        f"{one.label} = {values.max():.4g} is taken as the flip angle in "
        + (f"radians, that is {degrees.max():.4g}°." if in_radians else "degrees.")
    )
    return degrees


def b_values_si(one: Quantity, notes: list[str]) -> np.ndarray:
    """b-values in s/m². With no unit, their size tells s/mm² from s/m²."""
    unit = one.unit
    if unit not in B_UNITS:
        unit = "smm2" if one.values.max() < 1e6 else "sm2"
        notes.append(f"{one.label!r} is taken as b-values in s/{unit[1:-1]}².")
    return one.values * B_UNITS[unit]
