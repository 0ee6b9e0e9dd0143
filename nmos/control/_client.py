"""A controller's side of the protocol."""

import asyncio
import itertools
from collections.abc import Callable, Sequence
from typing import Any, Protocol

import orjson
from typing_extensions import TypedDict

from .._store import Json
from ..model import ElementId, MethodError, Status, id_json
from ._messages import Id, MessageType, encode, shaped

_AT_ONCE = 200  # commands in a message, which is then small enough for any device


class Socket(Protocol):
    """An open WebSocket, as the websockets package has one."""

    async def send(self, message: str, /) -> None:
        """Send one message."""

    async def recv(self) -> str | bytes:
        """Wait for the next message."""


class _Result(TypedDict):
    status: int


class _Response(TypedDict):
    handle: int
    result: _Result


class _Change(TypedDict):
    propertyId: Id
    value: Any


class _Notification(TypedDict):
    oid: int
    eventData: dict[str, Any]


class _Message(TypedDict, total=False):
    responses: list[_Response]
    notifications: list[_Notification]


class Client:
    """Keep `run` going while the other methods are used. A device's refusal or nonsense raises `MethodError`.

    `changed` is called with the oid, the property's id and the value in each notification.
    """

    def __init__(self, socket: Socket, changed: Callable[[int, ElementId, Any], None], timeout: float = 10) -> None:
        self._socket, self._changed, self._timeout = socket, changed, timeout
        self._handles = itertools.cycle(range(1, 65536))
        self._waiting: dict[int, asyncio.Future[Json]] = {}  # by handle; a subscription's answer has none, and is 0

    async def run(self) -> None:
        """Until the socket raises."""
        while True:
            try:
                message = shaped(_Message, orjson.loads(await self._socket.recv()), "message")
            except orjson.JSONDecodeError as error:
                raise MethodError(Status.BadCommandFormat, f"a message is not valid JSON: {error}") from None
            if message.get("messageType") == MessageType.ERROR:
                raise MethodError(
                    Status.BadCommandFormat, f"a message was refused: {message.get('errorMessage')!s:.200}"
                )
            if message.get("messageType") == MessageType.SUBSCRIPTION_RESPONSE:
                self._answer(0, message)
            for each in message.get("responses", ()):
                self._answer(each["handle"], each["result"])
            for each in message.get("notifications", ()):
                if "propertyId" in each["eventData"]:  # a class may have events of its own
                    id = shaped(_Change, each["eventData"], "eventData")["propertyId"]
                    self._changed(each["oid"], (id["level"], id["index"]), each["eventData"]["value"])

    async def call(self, commands: Sequence[tuple[int, ElementId, Json]]) -> list[Json]:
        """The NcMethodResult for each oid, method and arguments. One that failed has a `status` of 400 or more."""
        results: list[Json] = []
        for start in range(0, len(commands), _AT_ONCE):
            batch = {next(self._handles): each for each in commands[start : start + _AT_ONCE]}
            listed = [
                {"handle": handle, "oid": oid, "methodId": id_json(method), "arguments": arguments}
                for handle, (oid, method, arguments) in batch.items()
            ]
            results += await self._ask({"messageType": MessageType.COMMAND, "commands": listed}, list(batch))
        return results

    async def get(self, properties: Sequence[tuple[int, ElementId]]) -> list[Any]:
        """The value for each oid and property, or None where there is none to be had."""
        results = await self.call([(oid, (1, 1), {"id": id_json(id)}) for oid, id in properties])
        return [each.get("value") for each in results]

    async def subscribe(self, oids: Sequence[int]) -> None:
        """In place of the last subscription."""
        await self._ask({"messageType": MessageType.SUBSCRIPTION, "subscriptions": list(oids)}, [0])

    async def _ask(self, message: Json, handles: list[int]) -> list[Json]:
        answers = {each: asyncio.get_running_loop().create_future() for each in handles}
        self._waiting |= answers
        try:
            async with asyncio.timeout(self._timeout):
                await self._socket.send(encode(message).decode())
                return [await each for each in answers.values()]
        except TimeoutError:
            raise MethodError(Status.Timeout, f"no answer within {self._timeout:g} s") from None
        finally:
            for each in handles:
                self._waiting.pop(each, None)

    def _answer(self, handle: int, result: Json) -> None:
        if (waiting := self._waiting.get(handle)) is not None and not waiting.done():
            waiting.set_result(result)
