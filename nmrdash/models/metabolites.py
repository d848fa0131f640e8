"""What is known of the brain's ¹H spectrum: usual amounts, sums, and macromolecules."""

import re
from collections.abc import Sequence

import numpy as np

from nmrdash.errors import InputError
from nmrdash.models.line_kernels import waves

WATER_PPM = 4.65
REGION_PPM = (0.2, 4.0)
SUMS = (("NAA", "NAAG"), ("Cr", "PCr"), ("GPC", "PCh"), ("Glu", "Gln"))
"""Metabolites that one spectrum hardly tells apart."""

_SYNONYMS = {"pcho": "pch", "cho": "pch", "cre": "cr", "mi": "ins", "myo": "ins", "scyllo": "sins"}
# Round figures for the adult brain in mM, as a start and for planning.
_USUAL_MM = {
    "naa": 12.0, "naag": 1.5, "cr": 4.0, "pcr": 4.5, "gpc": 1.2, "pch": 0.6, "glu": 10.0,
    "gln": 3.0, "ins": 6.5, "asp": 2.0, "tau": 1.5, "gaba": 1.3, "gsh": 1.5, "peth": 1.3, "pe": 1.3,
    "glc": 1.0, "asc": 1.0,
}  # fmt: skip
_OTHER_MM, _MACROMOLECULE_MM = 0.5, 3.0
# Gaussian lines as shift (ppm), full width (ppm) and protons, from the LCModel manual's table.
_MACROMOLECULES = {
    "MM09": ((0.91, 0.17, 3.0),),
    "MM12": ((1.21, 0.2, 2.0),),
    "MM14": ((1.43, 0.2, 2.0),),
    "MM17": ((1.67, 0.17, 2.0),),
    "MM20": ((2.08, 0.18, 1.33), (2.25, 0.23, 0.33), (1.95, 0.18, 0.33), (3.0, 0.23, 0.4)),
}
_MACROMOLECULE = re.compile(r"(?i)mm|mac(?!et)|lip")


def canonical(name: str) -> str:
    """The spelling under which metabolites' names are compared."""
    return _SYNONYMS.get(name.casefold(), name.casefold())


def is_macromolecule(name: str) -> bool:
    """Lipids count too."""
    return _MACROMOLECULE.match(name) is not None


def usual_amount(name: str) -> float:
    return (
        _MACROMOLECULE_MM if is_macromolecule(name) else _USUAL_MM.get(canonical(name), _OTHER_MM)
    )


def macromolecule_fids(
    points: int, sweep_width_hz: float, frequency_mhz: float, centre_ppm: float
) -> dict[str, np.ndarray]:
    """`[points]` each, in which a proton starts at 1."""
    fids = {}
    for name, lines in _MACROMOLECULES.items():
        ppm, width_ppm, protons = np.transpose(lines)
        g2 = (np.pi * width_ppm * frequency_mhz) ** 2 / (4 * np.log(2))
        poles = 2j * np.pi * (ppm - centre_ppm) * frequency_mhz
        fids[name] = protons @ waves(poles, g2, points, 1 / sweep_width_hz)
    return fids


def member(name: str, species: Sequence[str], where: str = "The basis") -> str:
    """The species of that name, in any letter case or under a usual synonym."""
    alike = [each for each in species if canonical(each) == canonical(name.strip())]
    if name not in species and len(alike) != 1:
        raise InputError(f"{where} has no species {name[:40]}. It has: {', '.join(species)}.")
    return name if name in species else alike[0]


def usual_sums(species: Sequence[str]) -> list[tuple[str, ...]]:
    """Those of `SUMS` of which there are several members."""
    found = [
        tuple(each for name in names for each in species if canonical(each) == canonical(name))
        for names in SUMS
    ]
    return [names for names in found if names[1:]]


def creatine(species: Sequence[str]) -> tuple[str, ...]:
    """The species that make up total creatine."""
    return tuple(name for name in species if canonical(name) in ("cr", "pcr", "tcr"))


def grouped(species: Sequence[str], groups: Sequence[str] = ()) -> dict[str, tuple[str, ...]]:
    """The species that share a shift and a width, by the group's name.

    These are the `groups`, each written as `"NAA+NAAG"`; the usual sums of the others; the
    macromolecules; and each remaining species by itself.
    """
    found: list[tuple[str, ...]] = []
    for text in groups:
        names = tuple(dict.fromkeys(member(name, species) for name in text.split("+")))
        for name in (name for name in names if any(name in other for other in found)):
            raise InputError(f"{name} is in two groups. Leave it out of one.")
        found.append(names)
    rest = [name for name in species if not any(name in group for group in found)]
    found += usual_sums(rest)
    named = {"+".join(group): group for group in found}
    rest = [name for name in rest if not any(name in group for group in found)]
    if broad := tuple(filter(is_macromolecule, rest)):
        named["macromolecules" if broad[1:] else broad[0]] = broad
    return named | {name: (name,) for name in rest if name not in broad}
