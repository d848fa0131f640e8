"""Where common deuterated solvents, their water and the reference put lines in a 1H spectrum.

The shifts are from Gottlieb, Kotlyar and Nudelman, "NMR chemical shifts of common laboratory
solvents as trace impurities".
"""

from typing import NamedTuple

import numpy as np

# The residual solvent line and that of water, in ppm.
_SOLVENTS = {
    "chloroform": (7.26, 1.56),
    "DMSO": (2.50, 3.33),
    "methanol": (3.31, 4.87),
    "acetone": (2.05, 2.84),
    "acetonitrile": (1.94, 2.13),
    "benzene": (7.16, 0.40),
}
_HEAVY_WATER_PPM = 4.79
# Referencing moves a solvent's line this far. Water also moves with temperature and solutes.
_FIXED_PPM, _WATER_PPM = 0.05, 0.13


class SolventLine(NamedTuple):
    """A line that is not the sample's."""

    name: str
    ppm: float


def solvent_lines(ppm: np.ndarray, sizes: np.ndarray) -> list[SolventLine]:
    """Which of some `[peaks]` belong to the solvent, its water or the reference.

    A solvent is recognised by having both its lines; of several, that whose weaker line is taller.
    """

    def tallest(name: str, centre: float, reach: float) -> tuple[float, SolventLine]:
        near = np.where(np.abs(ppm - centre) < reach, sizes, 0.0)
        return near.max(), SolventLine(name, float(ppm[near.argmax()]))

    if not len(ppm):
        return []
    pairs = [
        [tallest(name, own, _FIXED_PPM), tallest("water", water, _WATER_PPM)]
        for name, (own, water) in _SOLVENTS.items()
    ]
    found = max(pairs, key=lambda pair: min(pair)[0])
    if not min(found)[0]:
        found = [tallest("water", _HEAVY_WATER_PPM, _WATER_PPM)]
    return [line for size, line in [*found, tallest("reference", 0.0, _FIXED_PPM)] if size > 0]
