"""The files of the examples: from their sources or a mirror through pooch, or from a folder."""

import csv
import logging
import os
import threading
from contextlib import suppress
from functools import cache
from importlib.resources import files
from pathlib import Path
from typing import NamedTuple
from urllib.parse import quote, urlsplit

from platformdirs import user_cache_path

from nmrdash.datasets.catalogue import Example, example
from nmrdash.errors import InputError

SOURCE_VARIABLE, CACHE_VARIABLE = "NMRDASH_EXAMPLES", "NMRDASH_CACHE_DIR"
_HOST = "https://raw.githubusercontent.com"
# To connect, and between two pieces of a file. A firewall may drop packets without an answer.
_TIMEOUTS_S = (5, 30)
_lock = threading.Lock()


class UnavailableError(InputError):
    """An example's files cannot be had."""

    def _render_traceback_(self) -> list[str]:
        """A notebook shows the message alone."""
        return [str(self)]


class Original(NamedTuple):
    """A row of the registry. `file` is its path in the folder of examples."""

    file: str
    repository: str
    commit: str
    path: str
    sha256: str

    @property
    def url(self) -> str:
        """At the mirror, which is laid out as the folder of examples is, or else at its source."""
        if mirror := _mirror():
            return f"{mirror.rstrip('/')}/{quote(self.file)}"
        return f"{_HOST}/{self.repository}/{self.commit}/{quote(self.path)}"


@cache
def registry() -> list[Original]:
    lines = files(__package__).joinpath("registry.csv").read_text(encoding="utf-8").splitlines()
    return [Original(**row) for row in csv.DictReader(lines)]


def originals(found: Example, member: int | None = None) -> list[Original]:
    """The files of one member, or of all."""
    members = found.members if member is None else (found.members[member],)
    wanted = {*members, found.basis}
    return [
        each
        for each in registry()
        if each.file in wanted or each.file.startswith(tuple(f"{path}/" for path in members))
    ]


def _mirror() -> str:
    source = os.environ.get(SOURCE_VARIABLE, "")
    return source if urlsplit(source).scheme in ("http", "https") else ""


def _stand_in() -> Path | None:
    source = os.environ.get(SOURCE_VARIABLE)
    return Path(source).expanduser().resolve() if source and not _mirror() else None


def folder() -> Path:
    """Where the examples are read from: the cache, or the folder that stands in for it."""
    return _stand_in() or _cache()


def _cache() -> Path:
    cached = os.environ.get(CACHE_VARIABLE) or user_cache_path("nmrdash") / "examples"
    return Path(cached).expanduser().resolve()


def species_file(found: Example) -> Path:
    """Its species table, written into the cache for a command to read."""
    path = _cache() / f"{found.name}-species.csv"
    with suppress(OSError):  # A shared cache may be read-only, and then has it already.
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_text(found.species, encoding="utf-8")
    return path


def is_fetched(found: Example) -> bool:
    return all((folder() / each.file).is_file() for each in originals(found))


def fetch(name: str, member: int | None = None) -> list[Path]:
    """Download what is not yet in the cache, and check each file against its SHA-256.

    Args:
        name: A key of `EXAMPLES`.
        member: The index of one of its experiments; by default all.

    Returns:
        The path of each experiment, as `nmrdash.load` and `fit_group` take them.
    """
    found = example(name)
    count = len(found.members)
    if member is not None and member not in range(-count, count):
        raise InputError(f"{found.name} has no member {member}. Choose 0 to {count - 1}.")
    with _lock:
        for original in originals(found, member):
            if _stand_in() is None:
                _retrieve(original, found.name)
            elif not (folder() / original.file).is_file():
                raise UnavailableError(
                    f"The folder that {SOURCE_VARIABLE} names lacks {original.file}, of "
                    f"{found.name}. Copy it there, or unset {SOURCE_VARIABLE} to download it."
                )
    members = found.members if member is None else (found.members[member],)
    return [folder() / path for path in members]


def _retrieve(original: Original, name: str) -> None:
    import pooch
    import requests

    pooch.get_logger().setLevel(logging.WARNING)
    target, host = folder() / original.file, urlsplit(original.url).hostname
    downloader = pooch.HTTPDownloader(timeout=_TIMEOUTS_S)
    try:
        target.parent.mkdir(parents=True, exist_ok=True)
        pooch.retrieve(
            original.url, original.sha256, target.name, target.parent, downloader=downloader
        )
    except requests.RequestException as error:
        status = error.response is not None and error.response.status_code
        cause = f"answered {status} for {original.file}" if status else "cannot be reached"
        raise UnavailableError(
            f"The example {name} has to be downloaded once, but {host} {cause}. Check the "
            f"connection, or set {SOURCE_VARIABLE} to a mirror or a folder of examples. "
            "Simulations need no download."
        ) from None
    except OSError as error:
        raise UnavailableError(
            f"The example {name} cannot be kept in the cache ({error.strerror or 'no access'}). "
            f"Set {CACHE_VARIABLE} to a folder that can be written."
        ) from None
    except ValueError:
        raise UnavailableError(
            f"{original.file} from {host} does not have the published checksum, and was discarded. "
            "Try again, or use another source."
        ) from None
