"""What follows from gyromagnetic ratios: the nucleus at a field, and diffusion weightings."""

import numpy as np

# γ / 2π in MHz/T.
_GYROMAGNETIC = {
    "1H": 42.577478,
    "2H": 6.535903,
    "7Li": 16.54828,
    "11B": 13.66298,
    "13C": 10.70840,
    "15N": -4.31727,
    "19F": 40.0776,
    "23Na": 11.26952,
    "27Al": 11.10309,
    "29Si": -8.46545,
    "31P": 17.25145,
    "129Xe": -11.77674,
    "133Cs": 5.62335,
}


def nucleus_at(frequency_mhz: float | None, field_t: float | None) -> str | None:
    """The common nucleus that resonates here. A nominal field is up to 4% above the true one."""
    ratio = (frequency_mhz or 0) / field_t if field_t else 0
    common = ("1H", "19F", "31P", "2H", "13C", "23Na", "129Xe")
    return next((each for each in common if 0.955 < ratio / abs(_GYROMAGNETIC[each]) < 1.01), None)


def b_values(
    nucleus: str | None,
    gradients_t_m: np.ndarray,
    length_s: float,
    separation_s: float,
    notes: list[str],
    *,
    gap_s: float = 0.0,
    echoes: int = 1,
) -> np.ndarray | None:
    """`[frames]` Stejskal–Tanner b in s/m², or `None` if something that it needs is unknown.

    Args:
        length_s: δ, both halves of a bipolar pair together.
        separation_s: Δ, both periods of a double stimulated echo together.
        gap_s: τ, between the halves of a bipolar pair.
    """
    time = separation_s - echoes * (length_s / 3 + gap_s / 2)
    if nucleus not in _GYROMAGNETIC or length_s <= 0 or time <= 0:
        notes.append("The gradients vary, but the nucleus, δ or Δ is unknown: no b-values.")
        return None
    notes.append(
        f"b-values are for {nucleus} with δ = {length_s * 1e3:g} ms, Δ = {separation_s * 1e3:g} ms "
        f"and gradients up to {np.abs(gradients_t_m).max() * 100:.4g} G/cm."
    )
    return (2e6 * np.pi * _GYROMAGNETIC[nucleus] * gradients_t_m * length_s) ** 2 * time
