"""An example as data, with its settings, and analysed."""

from typing import Any

from nmrdash.dataset import Dataset
from nmrdash.datasets.catalogue import example
from nmrdash.datasets.fetching import fetch, folder
from nmrdash.images import ImageSeries
from nmrdash.io import loading
from nmrdash.io.basis import read_basis
from nmrdash.io.images import load_images
from nmrdash.io.species import parse_species

_FUNCTIONS = {"fit": "fit", "map": "fit_map", "mixture": "quantify", "pureshift": "pure_shift"}


def load(name: str, member: int | None = None) -> Dataset | ImageSeries:
    """A measured example, which is downloaded on first use. Its `notes` give credit and licence.

    Example:
        `nmrdash.fit(nmrdash.datasets.load("rat-kidney"), preset="pyruvate").plot()`

    Args:
        name: A key of `EXAMPLES`, such as `"rat-kidney"`.
        member: The index of one of its experiments, where it has several.
    """
    found = example(name)
    (path,) = fetch(name, found.first if member is None else member)
    data = (load_images if found.command == "map" else loading.load)(path, **found.metadata)
    return data.replace(notes=(found.credit, *data.notes))


def settings(name: str) -> dict[str, Any]:
    """The keywords with which an example is analysed, with any basis set or species table.

    Args:
        name: A key of `EXAMPLES`.
    """
    found = example(name)
    keywords = dict(found.settings)
    if found.basis:
        fetch(name, found.first)
        keywords["basis"] = read_basis(folder() / found.basis)
    if found.species:
        keywords["table"] = parse_species(found.species)
    return keywords


def analyse(name: str, member: int | None = None, **changes: Any) -> Any:
    """The result of `fit`, `fit_map`, `quantify` or `pure_shift`, whichever suits an example.

    Args:
        name: A key of `EXAMPLES`.
        member: The index of one of its experiments, where it has several.
        **changes: Keywords of that function, over the example's `settings`.
    """
    import nmrdash

    function = getattr(nmrdash, _FUNCTIONS[example(name).command])
    return function(load(name, member), **settings(name) | changes)
