"""Files that arrive in pieces from a browser, whose names and sizes cannot be trusted."""

import tempfile
from pathlib import Path

from nmrdash.errors import InputError
from nmrdash.io import archive, limits

_NAME = "The upload"


class Upload:
    """One drop of files, in a temporary folder that goes with `close` or with this object."""

    def __init__(self, announced_bytes: int = 0, announced_files: int = 0) -> None:
        limits.check_size(_NAME, announced_bytes, limits.FILE_BYTES)
        limits.check_count(_NAME, announced_files)
        self._temporary = tempfile.TemporaryDirectory(prefix="nmrdash-", ignore_cleanup_errors=True)
        self.root = Path(self._temporary.name) / "uploaded files"
        self.root.mkdir()
        self._sizes: dict[Path, int] = {}
        self._bytes = 0

    def write(self, name: str, offset: int, content: bytes) -> None:
        """Append to the file with this relative name. Limits apply to what really arrives."""
        target = archive.safe_destination(self.root, name)
        if offset != self._sizes.get(target, 0):
            raise InputError(f"{target.name} came twice or with a gap. Upload it again by itself.")
        self._sizes[target] = offset + len(content)
        self._bytes += len(content)
        limits.check_size(_NAME, self._bytes, limits.FILE_BYTES)
        limits.check_count(_NAME, len(self._sizes))
        try:
            target.parent.mkdir(parents=True, exist_ok=True)
            with target.open("ab") as stream:
                stream.write(content)
        except OSError as error:
            raise InputError(f"Cannot store {target.name}: {error.strerror}.") from error

    @property
    def path(self) -> Path:
        """The one file or folder that was dropped, or else the folder that holds them all."""
        tops = {path.relative_to(self.root).parts[0] for path in self._sizes}
        return self.root / tops.pop() if len(tops) == 1 else self.root

    def close(self) -> None:
        self._temporary.cleanup()
