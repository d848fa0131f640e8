"""What a visitor keeps from page to page: files, pins and settings. It is held in memory only."""

import secrets
import time
from typing import Any, Protocol

import panel as pn
from tornado.ioloop import IOLoop

from nmrdash.ui import settings
from nmrdash.ui.kit.session import on_session_end, served_document

_MOST_FILES, _MOST_BYTES = 8, 2**29


class Kept(Protocol):
    """A file that has been read."""

    name: str

    @property
    def bytes(self) -> int: ...

    def close(self) -> None: ...


class Workspace:
    """`key` is the secret by which the visitor's browser claims it."""

    def __init__(self) -> None:
        self.key = secrets.token_urlsafe(32)
        self.files: dict[str, Any] = {}
        self.pages_open, self.left_at = 0, time.monotonic()
        self._memories: dict[str, dict[str, Any]] = {}

    def memory(self, page: str) -> dict[str, Any]:
        return self._memories.setdefault(page, {})

    def keep(self, file: Kept) -> list[str]:
        """Add a file under a name of its own, and return the names of those that make room."""
        stem, number = file.name, 1
        while file.name in self.files:
            number += 1
            file.name = f"{stem} ({number})"
        self.files[file.name] = file
        dropped = []
        while len(self.files) > 1 and (
            len(self.files) > _MOST_FILES or sum(f.bytes for f in self.files.values()) > _MOST_BYTES
        ):
            dropped.append(next(iter(self.files)))
            self.files.pop(dropped[-1]).close()
        return dropped

    def close(self) -> None:
        _workspaces.pop(self.key, None)
        while self.files:
            self.files.popitem()[1].close()
        self._memories.clear()


_workspaces: dict[str, Workspace] = {}


def cookie_name(host: str) -> str:
    """Browsers send a cookie to every port of a host, each of which may be another server."""
    port = host.rpartition(":")[2]
    return f"nmrdash-{port}" if port.isdigit() else "nmrdash"


def find_workspace(key: str | None) -> Workspace | None:
    return _workspaces.get(key or "")


def current_workspace() -> Workspace:
    """That of the visitor who is opening a page. Outside a server, each page has its own."""
    if served_document() is None:
        return Workspace()
    key = pn.state.cookies.get(cookie_name(pn.state.headers.get("Host", "")))
    # A key that this server did not issue is never adopted.
    workspace, loop = find_workspace(key) or Workspace(), IOLoop.current()
    _workspaces[workspace.key] = workspace
    workspace.pages_open += 1

    def leave() -> None:
        workspace.pages_open -= 1
        workspace.left_at = time.monotonic()
        loop.call_later(settings.idle_seconds(), _expire, workspace.key, workspace.left_at)

    on_session_end(leave)
    return workspace


def _expire(key: str, left_at: float) -> None:
    workspace = find_workspace(key)
    if workspace and not workspace.pages_open and workspace.left_at == left_at:
        workspace.close()
