"""The web server."""

import errno
import gc
import secrets
import socket
import sys
import weakref
from collections.abc import Sequence
from functools import partial
from typing import Any

from panel import config
from panel.io.server import get_server
from tornado.ioloop import IOLoop, PeriodicCallback
from tornado.web import OutputTransform

from nmrdash.errors import InputError
from nmrdash.ui.site.frame import prepare_first_page, show_course, show_home, show_manual, show_page
from nmrdash.ui.site.pages import PAGES
from nmrdash.ui.site.reading import MANUAL
from nmrdash.ui.site.sign_in import SignIns

_MANUAL_ROUTE = "docs"
_USUAL_PORTS = range(5006, 5026)
# Uploads arrive in chunks of 4 MB.
_LARGEST_MESSAGE = 32 * 2**20
# How long a browser may take from asking for a page to connecting, on a slow line.
_PATIENCE_MS = 120_000


def make_server(
    *, address: str, port: int | None, prefix: str, origins: Sequence[str], password: str | None
) -> Any:
    """A Bokeh server that listens but has not started. With no `port`, it finds a free one.

    `origins` are the `host` or `host:port` that visitors may use besides the loopback names.
    """
    # The event loop needs the GIL back after every socket call, even while others compute.
    sys.setswitchinterval(0.0005)
    # A computation makes many small objects, but few cycles for the collector to find.
    gc.set_threshold(20_000, 20, 20)
    options: dict[str, Any] = {}
    if password:
        config.basic_auth = {"visitor": password}
        options = {"auth_provider": SignIns(), "cookie_secret": secrets.token_urlsafe(32)}
    if prefix := prefix.strip("/") and f"/{prefix.strip('/')}":
        # Without these, the sign-in and the links of the home page would lead out of the prefix.
        options |= {"root_path": f"{prefix}/", "transforms": [partial(_AddSlash, prefix)]}
    static = _MANUAL_ROUTE if MANUAL.is_dir() else ""
    pages = {
        "/": _open_home,
        "manual": lambda: show_manual(static),
        "course": lambda: show_course(static),
    }
    for candidate in _USUAL_PORTS if port is None else [port]:
        try:
            candidate = candidate or _free_port(address)
            server = get_server(
                pages | {slug: _opener(slug) for slug in PAGES},
                address=address,
                port=candidate,
                prefix=prefix,
                websocket_origin=_origins(origins, candidate),
                static_dirs={static: str(MANUAL)} if static else {},
                location=False,
                sign_sessions=True,
                secret_key=secrets.token_bytes(32),
                websocket_max_message_size=_LARGEST_MESSAGE,
                check_unused_sessions_milliseconds=1000,
                unused_session_lifetime_milliseconds=_PATIENCE_MS,
                **options,
            )
        except OSError as error:
            if error.errno != errno.EADDRINUSE:
                raise InputError(
                    f"Cannot listen on {address}, port {candidate}: {error.strerror}. "
                    "Give another --address or --port."
                ) from error
        else:
            _end_visits_promptly(server)
            return server
    raise InputError(f"Port {candidate} is in use. Stop what uses it, or give another --port.")


class _AddSlash(OutputTransform):
    """Turns the answer to the bare prefix into a redirect."""

    def __init__(self, prefix: str, request: Any) -> None:
        self._target = f"{prefix}/" if request.path == prefix else ""

    def transform_first_chunk(
        self, status_code: int, headers: Any, chunk: bytes, finishing: bool
    ) -> tuple[int, Any, bytes]:
        if self._target:
            status_code, headers["Location"] = 302, self._target
        return status_code, headers, chunk


def _free_port(address: str) -> int:
    """The allowed origins name the port, so it must be known before the server is made."""
    family = socket.AF_INET6 if ":" in address else socket.AF_INET
    with socket.create_server((address, 0), family=family) as trial:
        return int(trial.getsockname()[1])


def _origins(origins: Sequence[str], port: int) -> list[str]:
    """A host with no port may be reached directly, or through a proxy."""
    return [f"localhost:{port}", f"127.0.0.1:{port}"] + [
        host if ":" in host else f"{host}:{number}" for host in origins for number in (port, 80)
    ]


def _end_visits_promptly(server: Any) -> None:
    """Stop a visitor's jobs and drop their data as soon as they have closed the page."""
    connected: weakref.WeakSet[Any] = weakref.WeakSet()

    def check() -> None:
        for session in server.get_sessions():
            if session.connection_count:
                connected.add(session)
            elif session in connected:
                session.request_expiration()

    server.io_loop.add_callback(PeriodicCallback(check, 250).start)


def _open_home() -> None:
    show_home()
    IOLoop.current().call_later(0.3, prepare_first_page)


def _opener(slug: str) -> Any:
    # Panel calls plain functions only.
    return lambda: show_page(slug)
