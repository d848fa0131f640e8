"""A parameter in a spectroscopist's words: `tau_a` of a recovery is "T1 of a"."""

import re
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from nmrdash.models.presets import PRESETS
from nmrdash.models.temporal import Buildup, Recovery, TemporalModel

# Beyond these, a decay's axis is more likely elapsed time than echo time.
_LONGEST_ECHO_S = 30.0
_LONGEST_ECHO_IF_POLARISABLE_S = 5.0
_POLARISABLE = ("13C", "15N", "129Xe", "3He", "29Si")
_SMALL_FLIP_DEG = 60

_OF_LINES = {
    "frequency": "Offset of",
    "r2": "Lorentzian decay of",
    "g2": "Gaussian decay of",
    "phase": "Phase of",
    "weight": "Weight of",
}
_OF_ANY_MODEL = {
    "amplitude": "Amplitude of",
    "area_ratio": "Area ratio of",
    "ratio": "Ratio to creatine of",
}
_OF_BUILT_IN_MODELS = {
    "k": "k to",
    "d": "D of",
    "delta": "Change of",
    "rise": "Rise time of",
    "depth": "Inversion depth of",
    "initial": "Initial signal of",
    "d_fast": "Fast D of",
    "d_slow": "Slow D of",
    "fraction_fast": "Fast fraction of",
    "beta": "Stretching exponent of",
    "tau_decay": "Decay time of",
    "inflow": "Inflow of",
    "response": "Response of",
}
_SHARED = {
    "injection_rate": "Injection rate",
    "arrival": "Bolus arrival",
    "duration": "Bolus duration",
    "shape": "Bolus shape",
    "onset": "Stimulus onset",
    "offset": "Stimulus end",
}
_OF_ACQUISITION = {
    "phase": "Zero-order phase",
    "frequency": "Common offset",
    "r2": "Common Lorentzian decay",
    "g2": "Common Gaussian decay",
    "delay": "Acquisition delay",
    "flip_scale": "Flip-angle factor",
    "lag": "Lag of the products",
}
_METABOLITES = {name for preset in PRESETS.values() for name in preset}


class Label(NamedTuple):
    """The words for a parameter, and the species or line that it belongs to, with its shift."""

    words: str
    species: str = ""
    ppm: float | None = None

    def text(self, shift: bool | None = None) -> str:
        """By default with the shift, unless the species is a metabolite of a preset."""
        if shift is None:
            shift = self.species not in _METABOLITES
        return with_shift(self.words, self.ppm if shift else None)


def with_shift(words: str, ppm: float | None) -> str:
    """Unless the words have it already, as those of a peak named by its position do."""
    return words if ppm is None or words.endswith(("ppm", "ppm)")) else f"{words} ({ppm:z.2f} ppm)"


def parameter_label(
    name: str,
    model: TemporalModel,
    lines: Sequence[str] = (),
    shifts_ppm: Mapping[str, float] | None = None,
    nucleus: str | None = None,
) -> Label:
    """`lines` are the labels of a `LineModel`, by which `shifts_ppm` goes."""
    is_built_in = type(model).__module__.startswith("nmrdash.")
    shared, prefixes = dict(_OF_ACQUISITION), dict(_OF_ANY_MODEL)
    if is_built_in:
        shared |= _SHARED
        time = _time_constant(model, nucleus)
        prefixes |= _OF_BUILT_IN_MODELS | {"tau": f"{time} of"}
        time = time if time[1].isdigit() else time.lower()
        prefixes |= {
            f"tau_{part}": f"{part.title()} {time} of" for part in ("fast", "slow", "mean")
        }
        prefixes["r1"] = "Effective R1 of" if model.schedule.flip_deg is None else "R1 of"
    if model.name == "exchange":
        first, second = model.species[:2]
        shared |= {"k_forward": f"k from {first} to {second}"}
        shared |= {"k_reverse": f"k from {second} to {first}"}
    if words := shared.get(name) or model.label(name):
        return Label(words)
    owners = sorted({*model.species, *lines}, key=len, reverse=True)
    splits = [(name[: -len(owner) - 1], owner) for owner in owners if name.endswith(f"_{owner}")]
    for prefix, owner in splits:
        words = prefixes.get(prefix)
        if words is None and not is_built_in and any(p.name == name for p in model.parameters()):
            words = f"{prefix} of"
        if words := words or _OF_LINES.get(prefix):
            return Label(f"{words} {owner}", owner, (shifts_ppm or {}).get(owner))
    return Label(re.sub(r"^gain_(?=\d+$)", "Receiver gain from frame ", name).replace("_", " "))


def _time_constant(model: TemporalModel, nucleus: str | None) -> str:
    """A decay is a T2 only if nothing suggests a loss to pulses, or a series in elapsed time."""
    flips = model.schedule.flip_deg
    if isinstance(model, Buildup):
        return "Build-up time"
    if isinstance(model, Recovery) or (model.options.get("pulses") and flips is not None):
        return "T1"
    longest = _LONGEST_ECHO_IF_POLARISABLE_S if nucleus in _POLARISABLE else _LONGEST_ECHO_S
    is_pulsed = model.options.get("pulses") or (
        flips is not None and np.max(flips) < _SMALL_FLIP_DEG
    )
    return "Decay time" if is_pulsed or model.schedule.axis.max() > longest else "T2"
