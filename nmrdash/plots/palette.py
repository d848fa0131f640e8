"""The colours of every plot: safe for colour-blind readers, and legible on white and on black.

The hues are those of Okabe and Ito, extended with some of Paul Tol's.
"""

import numpy as np

DATA = "#8a94a0"
FIT = "#d55e00"
TRUTH = "#1b2430"  # The colour of the text, which it follows into a dark theme.
RESIDUAL = "#9a6bc7"
BOUND = "#009e73"

_SERIES = (
    "#1f7fc4",
    "#e69f00",
    "#56b4e9",
    "#cc79a7",
    "#009e73",
    "#d55e00",
    "#999933",
    "#9a6bc7",
    "#44aa99",
    "#cc6677",
)
_SPECIES = ("pyruvate", "lactate", "hydrate", "alanine", "bicarbonate")
_METHODS = {
    "hml": FIT,
    "auc": "#4c8fd0",
    "piecewise": "#999933",
    "varpro": "#44aa99",
    "joint": "#bb55aa",
    "ls-svd": "#ddaa33",
    "mle-svd": "#66c2e0",
    "raw": DATA,
    "bayes": FIT,
    "fourier": "#4c8fd0",
}


def _blend(stops: str, count: int) -> tuple[str, ...]:
    """`count` colours that run evenly through the stops."""
    channels = np.array([list(bytes.fromhex(stop)) for stop in stops.split()]).T
    at = np.linspace(0, channels.shape[1] - 1, count)
    blended = np.rint([np.interp(at, np.arange(len(values)), values) for values in channels])
    return tuple("#" + bytes(color).hex() for color in blended.T.astype(int).tolist())


SEQUENTIAL = _blend(
    "440154 472c7b 3b528b 2c728e 21918c 28ae80 5ec962 addc30 fde725", 64
)  # Viridis.
GREY = _blend("000000 ffffff", 64)
DIVERGING = _blend("2166ac 67a9cf f7f7f7 ef8a62 b2182b", 65)


def series_color(index: int) -> str:
    """The colour of the `index`-th of several like things."""
    return _SERIES[index % len(_SERIES)]


def species_color(name: str, index: int = 0) -> str:
    """A metabolite of the pyruvate preset keeps its colour; others go by their position."""
    return series_color(_SPECIES.index(name) if name in _SPECIES else index)


def method_color(name: str) -> str:
    """The colour of an estimator."""
    return _METHODS.get(name.lower()) or series_color(sum(name.encode()))
