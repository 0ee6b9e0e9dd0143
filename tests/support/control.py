"""An IS-12 controller that shares no code with the product, and a WebSocket to an application in this process."""

import asyncio
import contextlib
import itertools
import json
import time
from urllib.parse import urlsplit

import websockets

NCP, IS_14 = "/x-nmos/ncp/v1.0", "/x-nmos/configuration/v1.0/rolePaths"


class InlineSocket:
    """With `room`, the application can send only that many messages that have not been read."""

    def __init__(self, room=0):
        self.up, self.down = asyncio.Queue(), asyncio.Queue(room)

    async def send(self, text):
        self.up.put_nowait({"type": "websocket.receive", "text": text})

    async def recv(self):
        if (event := await self.down.get())["type"] != "websocket.send":
            raise ConnectionError(event.get("reason") or event.get("status"))
        return event["text"]


@contextlib.asynccontextmanager
async def inline_socket(app, href=NCP, room=0):
    socket, path = InlineSocket(room), urlsplit(href).path
    scope = {"type": "websocket", "path": path, "raw_path": path.encode(), "query_string": b"", "headers": []}
    scope |= {"scheme": "ws", "extensions": {"websocket.http.response": {}}}
    socket.up.put_nowait({"type": "websocket.connect"})
    socket.serving = asyncio.create_task(app(scope, socket.up.get, socket.down.put))
    try:
        if (answer := await socket.down.get())["type"] != "websocket.accept":
            raise ConnectionRefusedError(answer.get("status"))
        yield socket
    finally:
        socket.up.put_nowait({"type": "websocket.disconnect", "code": 1000})
        await socket.serving


def element(text):
    level, index = text.replace("m", "p").split("p")
    return {"level": int(level), "index": int(index)}


class Ncp:
    """Objects go by role path, and properties by name. `heard` has the time, oid, id and value of each notification."""

    def __init__(self, socket):
        self.socket, self.heard, self.messages = socket, [], []
        self._answers, self._handles = asyncio.Queue(), itertools.count(1)

    async def listen(self):
        with contextlib.suppress(ConnectionError, websockets.ConnectionClosed):
            while True:
                self.messages.append(message := json.loads(await self.socket.recv()))
                if message["messageType"] != 2:
                    self._answers.put_nowait(message)
                for each in message.get("notifications", ()):
                    data = each["eventData"]
                    self.heard.append((time.monotonic(), each["oid"], data["propertyId"], data["value"]))

    async def ask(self, message):
        await self.socket.send(message if isinstance(message, str) else json.dumps(message))
        return await self.answer()

    async def answer(self):
        return await asyncio.wait_for(self._answers.get(), 30)

    async def call(self, target, method, expect=200, **arguments):
        command = {"handle": next(self._handles), "oid": await self.oid(target), "methodId": element(method)}
        (response,) = (await self.ask({"messageType": 0, "commands": [command | {"arguments": arguments}]}))[
            "responses"
        ]
        result = response["result"]
        assert (response["handle"], result["status"]) == (command["handle"], expect), result
        return result.get("value") if expect == 200 else result["errorMessage"]

    async def oid(self, target):
        if isinstance(target, int) or target == "root":
            return 1 if target == "root" else target
        return (await self.call(1, "2m2", path=target.split(".")))[0]["oid"]

    async def descriptors(self, target):
        class_id = await self.call(target, "1m1", id=element("1p1"))
        found = await self.call("ClassManager", "3m1", classId=class_id, includeInherited=True)
        return {each["name"]: each for each in found["properties"]}

    async def id(self, target, name):
        return (await self.descriptors(target))[name]["id"]

    async def get(self, target, name):
        return await self.call(target, "1m1", id=await self.id(target, name))

    async def read(self, target, *names):
        return [await self.get(target, each) for each in names]

    async def set(self, target, name, value, expect=200):
        return await self.call(target, "1m2", expect, id=await self.id(target, name), value=value)

    async def subscribe(self, *targets):
        oids = [await self.oid(each) for each in targets]
        return (await self.ask({"messageType": 3, "subscriptions": oids}))["subscriptions"]

    async def history(self, target, name):
        """Gives a function that lists the values that a property has been notified to have."""
        wanted = await self.oid(target), await self.id(target, name)
        return lambda: [value for _, oid, id, value in self.heard if (oid, id) == wanted]


@contextlib.asynccontextmanager
async def ncp(node):
    """To an `InlineNode`, or to a node in a process."""
    opening = (
        inline_socket(node.app)
        if hasattr(node, "app")
        else websockets.connect(f"ws://127.0.0.1:{node.port}{NCP}", proxy=None, max_size=None)
    )
    async with opening as socket:
        listening = asyncio.create_task((client := Ncp(socket)).listen())
        try:
            yield client
        finally:
            listening.cancel()
