"""The web server."""

import errno
import gc
import re
import secrets
import sys
import weakref
from collections.abc import Sequence
from typing import Any

from panel.io.server import get_server
from panel.io.state import state
from panel.util import edit_readonly
from tornado.ioloop import IOLoop, PeriodicCallback
from tornado.web import RedirectHandler

from nmrdash.errors import InputError
from nmrdash.ui.site.frame import TEMPLATES, prepare_first_page, show_home, show_page
from nmrdash.ui.site.pages import PAGES

_USUAL_PORTS = range(5006, 5026)
# Uploads arrive in chunks of 10 MB.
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
        options = {
            "basic_auth": {"visitor": password},
            "cookie_secret": secrets.token_urlsafe(32),
            "login_template": str(TEMPLATES / "login.html"),
            "logout_template": str(TEMPLATES / "logout.html"),
        }
    for candidate in _USUAL_PORTS if port is None else [port]:
        try:
            server = get_server(
                {"/": _open_home} | {slug: _opener(slug) for slug in PAGES},
                address=address,
                port=candidate,
                prefix=prefix,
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
            hosts = ["localhost", "127.0.0.1", "[::1]", *origins]
            server._tornado.websocket_origins.update(
                host if _has_port(host) else f"{host}:{number}"
                for host in hosts
                for number in ((server.port, 80) if host in origins else (server.port,))
            )
            _end_visits_promptly(server)
            _keep_under_prefix(server)
            return server
    raise InputError(f"Port {candidate} is in use. Stop what uses it, or give another --port.")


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


def _keep_under_prefix(server: Any) -> None:
    """Panel's sign-in would otherwise lead to pages outside the prefix."""
    home = f"{server.prefix}/"
    with edit_readonly(state):
        state.base_url = home
    if server.prefix:
        redirect = (re.escape(server.prefix), RedirectHandler, {"url": home, "permanent": False})
        server._tornado.add_handlers(".*", [redirect])


def _has_port(host: str) -> bool:
    return host.rpartition(":")[2].isdigit() and ":" in host


def _open_home() -> None:
    show_home()
    IOLoop.current().call_later(0.3, prepare_first_page)


def _opener(slug: str) -> Any:
    # Panel calls plain functions only.
    return lambda: show_page(slug)
