"""What the person who starts the server decides for all visitors."""

import os
from pathlib import Path

DATA_DIR_VARIABLE = "NMRDASH_DATA_DIR"
IDLE_VARIABLE, IDLE_MINUTES = "NMRDASH_IDLE_MINUTES", 60.0


def data_dir() -> Path | None:
    """The one folder that visitors may open files from, or `None` if there is none."""
    folder = os.environ.get(DATA_DIR_VARIABLE)
    return Path(folder).resolve() if folder else None


def idle_seconds() -> float:
    """How long a workspace is kept after its visitor has closed the last page."""
    return 60 * float(os.environ.get(IDLE_VARIABLE) or IDLE_MINUTES)
