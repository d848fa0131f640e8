"""Panel's basic authentication, with sign-ins that the server can end.

Panel's cookie alone stays valid for a day, whoever holds a copy of it.
"""

import secrets
import weakref
from collections.abc import Callable
from typing import Any

from panel.auth import BasicAuthProvider
from tornado.websocket import WebSocketHandler

from nmrdash.ui.kit.workspace import cookie_name, find_workspace
from nmrdash.ui.site.frame import TEMPLATES


class SignIns(BasicAuthProvider):
    """Each sign-in is a user of a random name, known to the server until `/logout`."""

    def __init__(self) -> None:
        templates = {f"{name}_template": TEMPLATES / f"{name}.html" for name in ("login", "logout")}
        self.sockets: dict[str, weakref.WeakSet[Any]] = {}
        super().__init__(**templates)

    @property
    def get_user(self) -> Callable[[Any], str | None]:
        of_cookie = super().get_user

        def signed_in(handler: Any) -> str | None:
            if (user := of_cookie(handler)) not in self.sockets:
                return None
            if isinstance(handler, WebSocketHandler):
                self.sockets[user].add(handler)
            return user

        return signed_in

    @property
    def login_handler(self) -> type:
        sockets = self.sockets

        class Login(super().login_handler):  # type: ignore[misc]
            def set_current_user(self, user: str) -> None:
                name = secrets.token_hex(16)
                sockets[name] = weakref.WeakSet()
                super().set_current_user(name)

        return Login

    @property
    def logout_handler(self) -> type:
        sockets, signed_in = self.sockets, self.get_user

        class Logout(super().logout_handler):  # type: ignore[misc]
            def get(self) -> None:
                for socket in list(sockets.pop(signed_in(self) or "", ())):
                    socket.close()
                if workspace := find_workspace(self.get_cookie(cookie_name(self.request.host))):
                    workspace.close()
                super().get()

        return Logout
