"""Measured public data to try the methods on. Each is downloaded once, on first use."""

from nmrdash.datasets.catalogue import EXAMPLES, Example, example
from nmrdash.datasets.fetching import UnavailableError, fetch, folder
from nmrdash.datasets.loading import analyse, load, settings

__all__ = [
    "EXAMPLES",
    "Example",
    "UnavailableError",
    "analyse",
    "example",
    "fetch",
    "folder",
    "load",
    "settings",
]
