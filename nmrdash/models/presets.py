"""Patterns of peaks that are found in a spectrum whatever its referencing."""

from collections.abc import Mapping

PRESETS: Mapping[str, Mapping[str, float]] = {
    "pyruvate": {
        "pyruvate": 171.0,
        "lactate": 183.2,
        "hydrate": 179.4,
        "alanine": 176.6,
        "bicarbonate": 161.0,
    },
}
"""Shifts in ppm. The first species is the substrate."""
