"""The simulated [1-13C]pyruvate experiment of Francischello et al. (supplement, table 1)."""

from collections.abc import Mapping

import numpy as np

from nmrdash.models.experiment import Experiment
from nmrdash.models.lines import Line, LineModel
from nmrdash.models.presets import PRESETS
from nmrdash.models.temporal import Bolus, Schedule

# Species: effective T1 (s), k (1/s), T2 (s), offset (Hz). The offsets are the paper's, which
# run against the ppm scale and put "alanine" where pyruvate hydrate is.
_TABLE = {
    "pyruvate": (19.998, 0.0, 0.049996, 0.0),
    "lactate": (13.178, 0.01899, 0.050026, -392.0),
    "bicarbonate": (18.472, 0.007688, 0.050061, 321.309),
    "alanine": (12.578, 0.01498, 0.050031, -270.0),
}
_FREQUENCY_MHZ = 32.13

TYPICAL_K = {"lactate": 0.02, "alanine": 0.015, "bicarbonate": 0.008}
TYPICAL_T1_S = {"pyruvate": 45.0, "lactate": 25.0, "alanine": 20.0, "bicarbonate": 15.0}
"""Round values in vivo at 3 T. The paper's T1s are shorter, since they include its pulses."""
TYPICAL_FLIP_DEG = 10.0


def typical_values() -> dict[str, float]:
    """Those rates, and the real chemical shifts, as true values for `pyruvate_experiment`."""
    shifts = PRESETS["pyruvate"]
    return {
        **{f"k_{name}": k for name, k in TYPICAL_K.items()},
        **{f"r1_{name}": 1 / t1 for name, t1 in TYPICAL_T1_S.items()},
        **{
            f"frequency_{n}": round((shifts[n] - shifts["pyruvate"]) * _FREQUENCY_MHZ)
            for n in TYPICAL_K
        },
    }


def pyruvate_experiment(
    values: Mapping[str, float] | None = None,
    *,
    times_s: np.ndarray | None = None,
    flip_deg: np.ndarray | float | None = None,
    points: int = 2048,
    sweep_width_hz: float = 5000.0,
    input: str = "boxcar",
    real_shifts: bool = False,
) -> Experiment:
    """Pyruvate and three products after a 12 s injection, in 59 frames 2 s apart.

    The injection's timing is known, which leaves 17 unknowns. The paper's T1 of pyruvate
    includes its conversion, so `r1_pyruvate` is what remains without that.

    Args:
        values: True values to change, such as `{"k_lactate": 0.03, "frequency_lactate": 20}`.
        times_s: `[frames]` the time of each FID.
        flip_deg: One angle, `[frames]` or `[frames, species]`. With none, the pulses use up
            nothing.
        points: The complex samples of each FID.
        sweep_width_hz: The spectral width, which is one over the dwell time.
        input: The shape of the bolus: `"boxcar"` or `"gamma"`.
        real_shifts: Put the products at their real chemical shifts, not at the paper's offsets.
    """
    shifts = PRESETS["pyruvate"]
    lines = []
    truth = {"injection_rate": 0.02354, "arrival": 0.0, "duration": 12.0}
    for name, (t1, k, t2, offset) in _TABLE.items():
        real_offset = (shifts[name] - shifts["pyruvate"]) * _FREQUENCY_MHZ
        lines.append(Line(name, real_offset if real_shifts else offset, 1 / t2))
        truth[f"r1_{name}"] = 1 / t1
        if k:
            truth[f"k_{name}"] = k
            truth["r1_pyruvate"] -= k
    schedule = Schedule(np.arange(2.0, 120.0, 2.0) if times_s is None else times_s, flip_deg)
    return Experiment.of(
        LineModel(lines, points, sweep_width_hz),
        Bolus(tuple(_TABLE), schedule, input=input),
        truth | dict(values or {}),
        known=("arrival", "duration", *(("shape",) if input == "gamma" else ())),
        frequency_mhz=_FREQUENCY_MHZ,
        centre_ppm=shifts["pyruvate"],
        nucleus="13C",
    )
