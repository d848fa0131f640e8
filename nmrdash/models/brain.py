"""A small basis of brain metabolites after an ideal spin echo, for teaching and first plans."""

from collections.abc import Sequence
from functools import lru_cache

import numpy as np

from nmrdash.errors import InputError
from nmrdash.models.basis_set import BasisSet
from nmrdash.models.jresolved.strong import echo_transitions
from nmrdash.models.line_kernels import oscillations
from nmrdash.models.metabolites import WATER_PPM

# From Govindaraju et al., "Proton NMR chemical shifts and coupling constants for brain
# metabolites". Singlets are a shift (ppm) and a number of protons.
_SINGLETS = {"NAA": ((2.008, 3),), "Cr": ((3.027, 3), (3.913, 2)), "GPC": ((3.212, 9),)}
# Shifts (ppm), and couplings (Hz) by the two spins' places.
_COUPLED = {
    "NAA": ((4.382, 2.673, 2.486), {"01": 3.861, "02": 9.821, "12": -15.592}),
    "Glu": (
        (3.743, 2.038, 2.120, 2.338, 2.352),
        {"01": 7.331, "02": 4.651, "12": -14.849, "13": 6.413, "14": 8.406, "23": 8.478}
        | {"24": 6.875, "34": -15.915},
    ),
    "Gln": (
        (3.753, 2.129, 2.109, 2.432, 2.454),
        {"01": 5.847, "02": 6.5, "12": -14.504, "13": 9.165, "14": 6.347, "23": 6.324}
        | {"24": 9.209, "34": -15.371},
    ),
    "Ins": (
        (3.522, 4.054, 3.522, 3.614, 3.269, 3.614),
        {"01": 2.889, "12": 3.006, "23": 9.997, "34": 9.485, "45": 9.482, "05": 9.998},
    ),
    "Lac": ((4.097, 1.314, 1.314, 1.314), {"01": 6.933, "02": 6.933, "03": 6.933}),
}
_SWEEP_PPM, _POINTS, _WIDTH_HZ = 10.0, 512, 1.0


def spin_echo_basis(
    frequency_mhz: float = 123.2, echo_times_s: float | Sequence[float] = 0.03
) -> BasisSet:
    """NAA, Cr, GPC, Glu, Gln, Ins and Lac, by the density matrix.

    The pulses are ideal and there is one refocusing pulse, so multiplets differ from those of PRESS
    or semi-LASER. Fit measured data with a basis that was simulated for their sequence.

    Args:
        frequency_mhz: Of protons.
        echo_times_s: One echo time, or several for a series over echo time.
    """
    times = tuple(np.unique(np.asarray(echo_times_s, float)).tolist())
    if not (0 < frequency_mhz < np.inf and times and all(0 <= time < 10 for time in times)):
        raise InputError("Give a positive frequency in MHz, and echo times in s.")
    return _simulated(float(frequency_mhz), times)


@lru_cache(maxsize=8)
def _simulated(mhz: float, times: tuple[float, ...]) -> BasisSet:
    sweep, fids = _SWEEP_PPM * mhz, {}
    for name in _SINGLETS | _COUPLED:
        fids[name] = np.zeros((len(times), _POINTS), complex)
        for ppm, protons in _SINGLETS.get(name, ()):
            hz = np.array([(ppm - WATER_PPM) * mhz])
            fids[name] += protons * oscillations(hz, np.pi * _WIDTH_HZ, _POINTS, sweep)
        if name in _COUPLED:
            shifts, pairs = _COUPLED[name]
            couplings = np.zeros((len(shifts), len(shifts)))
            for pair, j_hz in pairs.items():
                couplings[int(pair[0]), int(pair[1])] = j_hz
            offsets = (np.array(shifts) - WATER_PPM) * mhz
            hz, sizes = echo_transitions(offsets, couplings + couplings.T, np.array(times))
            fids[name] += sizes @ oscillations(hz, np.pi * _WIDTH_HZ, _POINTS, sweep)
    stacked = np.stack(list(fids.values()), axis=1)
    echoes = times if times[1:] else ()
    return BasisSet(tuple(fids), stacked, sweep, mhz, echo_times_s=echoes, name="spin-echo basis")
