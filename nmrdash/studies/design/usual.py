"""The axes, values and options that a plan starts from."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from nmrdash.models.metabolites import canonical, is_macromolecule, usual_amount

Usual = tuple[np.ndarray, dict[str, float]]

# Each model's usual axis, and usual values by the first words of a parameter's name.
USUAL: dict[str, Usual] = {
    "decay": (0.05 * np.arange(8), {"tau": 0.1}),
    "recovery": (np.array([0.01, 0.05, 0.1, 0.25, 0.5, 1, 2, 4, 6, 10]), {"tau": 1.5}),
    "diffusion": (np.linspace(0, 5e9, 11), {"d": 1e-9}),
    "block": (2.0 * np.arange(60), {"delta": 0.1, "rise": 2.0, "onset": 30.0, "offset": 90.0}),
    "exchange": (120.0 * np.arange(24), {"k_forward": 1.5e-3, "k_reverse": 3e-4}),
    "bolus": (2.0 * np.arange(1, 60), {"k": 0.02, "arrival": 0.0, "duration": 12.0}),
    "inputless": (2.0 * np.arange(1, 60), {"k": 0.02}),
    "buildup": (np.linspace(0.5, 20, 14), {"tau": 4.0, "tau_decay": 30.0}),
    "constant": (np.ones(1), {}),
    "glm": (4.0 * np.arange(120), {"delta": 0.05}),
    "network": (120.0 * np.arange(40), {"k": 1e-3, "arrival": 0.0, "duration": 12.0}),
}


def _with_more_components(kind: str, constant: str) -> dict[str, Usual]:
    """These need a longer axis, with more values."""
    axis, single = np.linspace(0, 2 * USUAL[kind][0][-1], 24), USUAL[kind][1]
    fast, slow = single[constant] * np.array([0.25, 2.0]) ** (1 if constant == "tau" else -1)
    both = {f"{constant}_fast": fast, f"{constant}_slow": slow}
    return {f"stretched_{kind}": (axis, single), f"biexponential_{kind}": (axis, both)}


USUAL |= _with_more_components("decay", "tau") | _with_more_components("recovery", "tau")
USUAL |= _with_more_components("diffusion", "d")
# The same for brain metabolites. Macromolecules relax faster and diffuse more slowly.
OF_BRAIN: dict[str, Usual] = {
    "decay": (np.linspace(0.03, 0.24, 8), {"tau": 0.18}),
    "diffusion": (np.linspace(0, 1e10, 8), {"d": 1.3e-10}),
    "block": (4.0 * np.arange(64), {"delta": 0.0, "rise": 4.0, "onset": 64.0, "offset": 192.0}),
    "glm": (4.0 * np.arange(120), {"delta": 0.0}),
}
_OF_MACROMOLECULES, _GLUTAMATE_RESPONSE = {"tau": 0.03, "d": 1e-11}, 0.03
_USUAL_EVENTS = [[60.0, 60.0], [180.0, 60.0], [300.0, 60.0]]
HYPERPOLARIZED = (
    2.0 * np.arange(40),
    {"tau": 30.0, "k": 0.02, "k_forward": 0.02, "k_reverse": 0.005},
)


def usual_options(model: str, species: Sequence[str], given: Mapping[str, Any]) -> dict[str, Any]:
    usual: dict[str, Any] = {"polarisation": "thermal"} if model in ("exchange", "network") else {}
    if model == "network":
        usual["reactions"] = " <-> ".join(species)
    if model == "glm" and "design" not in given:
        usual["events"] = _USUAL_EVENTS
    return usual | dict(given)


def usual_in_brain(species: Sequence[str], usual: Mapping[str, float]) -> dict[str, float]:
    values = {f"amplitude_{name}": usual_amount(name) for name in species}
    for name in species:
        if is_macromolecule(name):
            values |= {
                f"{kind}_{name}": x for kind, x in _OF_MACROMOLECULES.items() if kind in usual
            }
        elif canonical(name) == "glu":
            values[f"delta_{name}"] = _GLUTAMATE_RESPONSE
    return values
