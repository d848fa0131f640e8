"""What a multiplet is: the sample's, a 13C satellite or the solvent's; and how many protons."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from nmrdash.dataset import Dataset
from nmrdash.errors import InputError
from nmrdash.estimation.pureshift.multiplets import Multiplet
from nmrdash.signal.solvents import solvent_lines

SATELLITE = "13C satellite"
# One-bond couplings to 13C (Hz) of protons below each shift (ppm), and the isotope shift on top.
_COUPLINGS = ((2.5, 114, 142), (5.0, 122, 180), (np.inf, 146, 222))
_ISOTOPE_SHIFT_HZ = 2.5
# A satellite has 0.55% of its parent. It may miss that by these factors, alone and in a pair.
_SHARE, _ALONE, _PAIRED = 0.0055, 1.4, 3.0
_SAME_COUPLING_HZ = 1.0
# Deuterium splits a solvent's line this far each way, and the echo does not refocus that.
_SOLVENT_HZ = 6.0
_NEAR_PPM = 0.05


def labelled(multiplets: Sequence[Multiplet], dataset: Dataset) -> tuple[Multiplet, ...]:
    """Only a referenced 1H spectrum has a solvent to recognise."""
    if dataset.nucleus not in ("1H", None):
        return tuple(multiplets)
    labels = [SATELLITE if _is_satellite(each, multiplets) else None for each in multiplets]
    singlets = [each for each in multiplets if each.pattern == "s"]
    ppm, sizes = np.reshape([(each.shift_ppm, each.integral) for each in singlets], (-1, 2)).T
    for name, centre in solvent_lines(ppm, sizes) if dataset.centre_ppm is not None else ():
        for index, each in enumerate(multiplets):
            if each.pattern == "s" and abs(each.shift_hz - dataset.to_hz(centre)) < _SOLVENT_HZ:
                labels[index] = name
    return tuple(replace(each, label=label) for each, label in zip(multiplets, labels, strict=True))


def _is_satellite(found: Multiplet, multiplets: Sequence[Multiplet]) -> bool:
    for parent in multiplets:
        if _may_be_satellite(found, parent, _PAIRED):
            mirror_hz = 2 * parent.shift_hz - found.shift_hz
            is_paired = any(
                abs(other.shift_hz - mirror_hz) < 2 * _ISOTOPE_SHIFT_HZ
                and _may_be_satellite(other, parent, _PAIRED)
                for other in multiplets
            )
            # Any weak singlet has the pattern of a tall one, so it needs its partner.
            if is_paired or (found.pattern != "s" and _may_be_satellite(found, parent, _ALONE)):
                return True
    return False


def _may_be_satellite(found: Multiplet, parent: Multiplet, factor: float) -> bool:
    least, most = next(limits for below, *limits in _COUPLINGS if parent.shift_ppm < below)
    distance = abs(found.shift_hz - parent.shift_hz)
    if not least / 2 - _ISOTOPE_SHIFT_HZ < distance < most / 2 + _ISOTOPE_SHIFT_HZ:
        return False
    if abs(np.log(found.integral / parent.integral / _SHARE)) > np.log(factor):
        return False
    return bool(abs(_spread(found) - _spread(parent)) < _SAME_COUPLING_HZ)


def _spread(found: Multiplet) -> float:
    """The RMS of f1, which is half the root of the couplings' summed squares."""
    f1_hz, amplitudes = np.transpose([(line.f1_hz, line.amplitude) for line in found.lines])
    return float(np.sqrt(np.average(f1_hz**2, weights=amplitudes)))


def in_protons(
    multiplets: Sequence[Multiplet], protons: float, at_ppm: float | None
) -> tuple[Multiplet, ...]:
    """Scaled to the multiplet at a shift, or to all that have no label."""
    if at_ppm is None:
        total = sum(each.integral for each in multiplets if each.label is None)
    else:
        near = [each for each in multiplets if abs(each.shift_ppm - at_ppm) < _NEAR_PPM]
        if not near:
            raise InputError(f"There is no multiplet at {at_ppm:g} ppm. See their table.")
        # A scrap that happens to lie nearer is not what was meant.
        near = [each for each in near if each.integral > max(m.integral for m in near) / 10]
        total = min(near, key=lambda each: abs(each.shift_ppm - at_ppm)).integral
    unit = total / protons
    return tuple(
        replace(each, protons=each.integral / unit if unit else None) for each in multiplets
    )
