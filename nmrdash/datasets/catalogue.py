"""The measured examples: what each is, whose it is, and how it is analysed."""

from collections.abc import Mapping
from typing import Any, NamedTuple

from nmrdash.errors import InputError

_TOOLBOX = "LarsonLab/hyperpolarized-mri-toolbox"
_TOOLBOX_LICENCE = "BSD-3-Clause, © The Regents of the University of California"
# The relaxation rates (1/s) with which that toolbox fits its own data.
_TOOLBOX_R1 = {"r1_pyruvate": 1 / 30, "r1_lactate": 1 / 25}
_OF_IMAGES = {"model": "inputless", "preset": "pyruvate", "fix": _TOOLBOX_R1}
_RATS = ("rat1-shot1", "rat1-shot3", "rat3-shot1", "rat4-shot2")
_AROMATIC_GROUPS = """species,ppm,intensity,j_hz
ibuprofen,7.182,2,8.1
ibuprofen,7.098,2,8.1
prednisone,6.106,1,10.2 1.9
prednisone,6.015,1,
"""


class Example(NamedTuple):
    """A public data set.

    Attributes:
        command: The one that analyses it: `fit`, `map`, `mixture` or `pureshift`.
        members: Its experiments, as paths in the folder of examples.
        metadata: What the files lack, as keywords of `load` or `load_images`.
        settings: The keywords of its analysis.
        basis: The path of its basis set, in the same folder.
        species: The text of its species table.
        first: The index of the member that is loaded unless another is asked for.
    """

    name: str
    title: str
    description: str
    command: str
    source: str
    licence: str
    members: tuple[str, ...]
    metadata: Mapping[str, Any] = {}
    settings: Mapping[str, Any] = {}
    basis: str = ""
    species: str = ""
    first: int = 0

    @property
    def credit(self) -> str:
        return f"Data: {self.source}. Licence: {self.licence}."


EXAMPLES = {
    example.name: example
    for example in (
        Example(
            "rat-kidney",
            "Rat kidney",
            "Hyperpolarized pyruvate turning into lactate at 3 T: four shots in three rats",
            "fit",
            f"Hu et al., Magn Reson Imaging 31 (2013) 490, from {_TOOLBOX}",
            _TOOLBOX_LICENCE,
            tuple(f"rat-kidney-pyruvate/{name}.mat" for name in _RATS),
            {"frequency_mhz": 32.13},
            {"model": "inputless", "preset": "pyruvate"},
        ),
        Example(
            "enzyme",
            "Enzyme",
            "Fructose-6-phosphate turning into glucose-6-phosphate, by 31P",
            "fit",
            "NMRPy/nmrpy",
            "BSD-3-Clause, © Johann Eicher and Johann Rohwer",
            ("kinetics-pgi-31p-varian/test1.fid",),
            settings={"model": "exchange", "peaks": {"f6p": 4.15, "g6p": [4.72, 4.63]}},
        ),
        Example(
            "brain",
            "Brain",
            "One 1H spectrum of the brain at 3 T, with its basis set",
            "fit",
            "LCModel's test data, from schorschinho/LCModel",
            "BSD-3-Clause, © Stephen Provencher",
            ("basis-lcmodel/data.raw",),
            {"frequency_mhz": 127.786142, "sweep_width_hz": 2000.0},
            {"model": "constant"},
            basis="basis-lcmodel/3t.basis",
        ),
        Example(
            "ibuprofen",
            "Ibuprofen",
            "Eleven 1H FIDs, from pure ibuprofen to pure prednisone",
            "mixture",
            "OpenVnmrJ/OpenVnmrJ",
            "Apache-2.0",
            tuple(
                f"mix-ibuprofen-prednisone/PZ3-A01489-039-{number:03}_20070308_01.fid"
                for number in range(2, 13)
            ),
            species=_AROMATIC_GROUPS,
            first=5,
        ),
        Example(
            "coffee",
            "Coffee",
            "A J-resolved spectrum of a coffee extract at 400 MHz",
            "pureshift",
            "cheminfo/bruker-data-test",
            "MIT, © cheminfo",
            ("jres-coffee-a/23",),
            settings={"regions_ppm": [(1.05, 1.25)]},
        ),
        Example(
            "rat-images",
            "Rat kidney",
            "Dynamic images of hyperpolarized pyruvate and lactate in a rat's kidneys",
            "map",
            _TOOLBOX,
            _TOOLBOX_LICENCE,
            ("images-pyruvate/rat-kidney-epi.mat",),
            settings=_OF_IMAGES,
        ),
        Example(
            "prostate-images",
            "Human prostate",
            "Pyruvate and lactate in a human prostate; the file has no TR, and 5 s is assumed",
            "map",
            _TOOLBOX,
            _TOOLBOX_LICENCE,
            ("images-pyruvate/prostate-mrsi.mat",),
            {"tr_s": 5.0},
            _OF_IMAGES,
        ),
        Example(
            "primate-images",
            "Primate brain",
            "Pyruvate and lactate in a primate's brain, under variable flip angles",
            "map",
            _TOOLBOX,
            _TOOLBOX_LICENCE,
            ("images-pyruvate/primate-csi.mat",),
            settings=_OF_IMAGES,
        ),
    )
}
"""Every example, by name."""


def example(name: str) -> Example:
    """The description of an example. It fetches nothing.

    Args:
        name: A key of `EXAMPLES`, in any letter case.
    """
    if (found := EXAMPLES.get(str(name).strip().lower().replace("_", "-"))) is None:
        raise InputError(
            f"There is no example “{str(name)[:40]}”. Choose from: {', '.join(EXAMPLES)}."
        )
    return found
