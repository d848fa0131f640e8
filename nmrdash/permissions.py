"""What the file system says about writing to a file."""

import os
import stat


def is_write_protected(path: str | os.PathLike[str]) -> bool:
    """Whether an existing file is read-only. Its mode counts too, since root may write to any."""
    return not (os.stat(path).st_mode & stat.S_IWUSR and os.access(path, os.W_OK))
