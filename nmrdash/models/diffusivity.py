"""Which diffusion coefficients are physical."""

from nmrdash.reliability import Finding

GASES = ("3He", "129Xe")
"""Nuclei that are often measured as a gas, which diffuses ten thousand times faster."""
_WATER = 2.3e-9  # m²/s at 25 °C.
# Twice that of ether, the fastest of the common solvents.
_FASTEST_LIQUID = 2e-8


def implausible_diffusion(name: str, value: float, nucleus: str | None) -> list[Finding]:
    """A warning if a fitted coefficient in m²/s is beyond any liquid's."""
    if nucleus in GASES or not value > _FASTEST_LIQUID:
        return []
    cause = "in ms/µm² and were taken as s/mm²"
    if value > 1e3 * _FASTEST_LIQUID:
        cause = "in s/mm²" if value < 1e6 * _FASTEST_LIQUID else "in ms/µm²"
    text = (
        f"{name} is {value / _WATER:.3g} times that of water, which is implausible for a liquid. "
        f"The b-values are probably {cause}; give them in s/m² with b_values_s_m2=."
    )
    return [Finding("implausible_diffusion", text)]
