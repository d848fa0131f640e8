"""For tests and lessons alike: measured data come from a folder, never from the internet."""

import os
from pathlib import Path

import pytest

from nmrdash.datasets import EXAMPLES, folder
from nmrdash.datasets.fetching import SOURCE_VARIABLE, is_fetched

SHARED = Path(__file__).resolve().parent.parent / "shared" / "data"


def pytest_configure():
    os.environ[SOURCE_VARIABLE] = str(SHARED if SHARED.is_dir() else folder())


def pytest_collection_modifyitems(items):
    if all(map(is_fetched, EXAMPLES.values())):
        return
    for item in items:
        if hasattr(item, "cell") and "measured" in item.cell.metadata.get("tags", ()):
            item.add_marker(pytest.mark.skip("`nmrdash examples --all` fetches the measured data"))
