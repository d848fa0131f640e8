"""A visitor that speaks Bokeh's protocol itself, at a small part of a browser's cost."""

import asyncio
import json
import re
import urllib.request

from tornado.httpclient import HTTPRequest
from tornado.websocket import websocket_connect


def session_token(url, client=urllib.request.urlopen):
    with client(url) as response:
        return re.search(r'"token":"([^"]+)"', response.read().decode())[1]


async def open_socket(url, token, **headers):
    request = HTTPRequest(
        "ws" + url.removeprefix("http").partition("?")[0] + "/ws", headers=headers
    )
    return await websocket_connect(request, subprotocols=["bokeh", token], max_message_size=2**27)


def _objects(node):
    if isinstance(node, dict):
        yield node
    if isinstance(node, dict | list):
        for child in node.values() if isinstance(node, dict) else node:
            yield from _objects(child)


class Guest:
    async def open(self, url):
        """Load a page, and wait for its first result."""
        token = await asyncio.to_thread(session_token, url)
        self.socket = await open_socket(url, token)
        await self.wait_for("ACK")
        await self._send("PULL-DOC-REQ", {})
        document = await self.wait_for('"roots"')
        self._models = [node for node in _objects(json.loads(document)) if "attributes" in node]
        await self._event("document_ready")
        if "off by" not in document:
            await self.wait_for("off by")

    def _model(self, **starts):
        """The first model whose attributes start with these texts."""
        for node in self._models:
            attributes = node["attributes"] | {"kind": node["name"]}
            if all(str(attributes.get(name)).startswith(text) for name, text in starts.items()):
                return {"id": node["id"]}
        raise LookupError(starts)

    async def type_value(self, label, value):
        """Into the box of a slider, followed by the event that the page's script sends."""
        box = self._model(title=label, kind="Spinner")
        change = {"kind": "ModelChanged", "model": box, "attr": "value", "new": value}
        await self._send("PATCH-DOC", {"events": [change]})
        await self._event("data_event", model=self._model(class_name="PageScript"), data="hurry")

    async def start_job(self, label):
        await self._event("button_click", model=self._model(label=label))
        await self.wait_for("Starting")

    async def wait_for(self, text):
        while (message := await self.socket.read_message()) is not None:
            if isinstance(message, str) and text in message:
                return message
        raise ConnectionError(f"The server hung up before it sent {text}.")

    async def _event(self, name, **values):
        entries = {"type": "map", "entries": list(values.items())}
        data = {"type": "event", "name": name, "values": entries}
        event = {"kind": "MessageSent", "msg_type": "bokeh_event", "msg_data": data}
        await self._send("PATCH-DOC", {"events": [event]})

    async def _send(self, kind, content):
        for part in ({"msgid": kind, "msgtype": kind}, {}, content):
            await self.socket.write_message(json.dumps(part))
