"""A visitor that speaks Bokeh's protocol itself, at a small part of a browser's cost."""

import json
import re
import urllib.request

from tornado.httpclient import HTTPRequest
from tornado.websocket import websocket_connect


def session_token(url, client=urllib.request.urlopen):
    with client(url) as response:
        return re.search(r'"token":"([^"]+)"', response.read().decode())[1]


async def open_socket(url, token, **headers):
    request = HTTPRequest(url.replace("http", "ws", 1) + "/ws", headers=headers)
    return await websocket_connect(request, subprotocols=["bokeh", token], max_message_size=2**27)


def _objects(node):
    if isinstance(node, dict):
        yield node
    if isinstance(node, dict | list):
        for child in node.values() if isinstance(node, dict) else node:
            yield from _objects(child)


class Guest:
    async def open(self, url):
        """Load a page, and wait for its first plot."""
        self.socket = await open_socket(url, session_token(url))
        await self.wait_for("ACK")
        await self._send("PULL-DOC-REQ", {})
        self._document = json.loads(await self.wait_for('"roots"'))
        await self._event("document_ready")
        await self.wait_for('"scene"')

    async def start_job(self, label):
        """Press the button of a job, and wait until it reports progress."""
        for model in _objects(self._document):
            attributes = model.get("attributes", {})
            if attributes.get("class_name") == "Progress" and label in json.dumps(
                attributes["data"]
            ):
                await self._event("data_event", model={"id": model["id"]}, data="start")
                return await self.wait_for('"fraction"')
        raise LookupError(label)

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
