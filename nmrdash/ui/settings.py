"""What the person who starts the server decides for all visitors."""

import os
from pathlib import Path

DATA_DIR_VARIABLE = "NMRDASH_DATA_DIR"


def data_dir() -> Path | None:
    """The one folder that visitors may open files from, or `None` if there is none."""
    folder = os.environ.get(DATA_DIR_VARIABLE)
    return Path(folder).resolve() if folder else None
