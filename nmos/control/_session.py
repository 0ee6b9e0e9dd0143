"""A device's side of the protocol, with no socket: messages go in, and messages come out."""

import asyncio
import logging
from collections import deque
from collections.abc import Callable
from dataclasses import dataclass
from time import monotonic
from typing import Any

from .._errors import ApiError
from .._store import Json
from ..model import Block, DeviceModel, ElementId, MethodError, Object, Status, id_json
from ._messages import PROPERTY_CHANGED, Command, MessageType, encode, read_request, shaped

log = logging.getLogger("nmos.control")

MAX_SESSIONS = 256
MAX_BACKLOG = 8 * 1024 * 1024  # bytes of notifications that a client has not taken
_BATCH = 512 * 1024  # bytes after which responses or notifications go on in another message
_SLICE = 0.005  # seconds of commands after which the rest of the node gets a turn
_REFUSALS = {401: Status.Unauthorized, 403: Status.Unauthorized, 423: Status.Locked, 503: Status.NotReady}
_LISTS = {MessageType.COMMAND_RESPONSE: b"responses", MessageType.NOTIFICATION: b"notifications"}


@dataclass(frozen=True, slots=True)
class _Item:
    """A whole message, or one response or notification. Items of one type and `group` share a message if they can."""

    type: MessageType
    json: bytes
    group: int = 0
    unsaved: int | None = None  # the handle of a command whose change must be saved before it is acknowledged


class Session:
    """One controller. `permit` is called with a description before each command that changes something.

    It may raise `ApiError` to refuse that command.
    """

    def __init__(self, model: DeviceModel, permit: Callable[[str], None] | None = None) -> None:
        self.subscriptions: frozenset[int] = frozenset()
        self.ended: asyncio.Future[str] = asyncio.get_running_loop().create_future()  # with the reason
        self._model, self._permit = model, permit
        self._outbox: deque[_Item] = deque()
        self._held: list[_Item] | None = None  # notifications that wait for the responses that are being made
        self._size = self._backlog = 0  # the bytes that wait to be sent: all of them, and the notifications
        self._received = 0
        self._filled, self._drained = asyncio.Event(), asyncio.Event()

    async def receive(self, text: str | bytes) -> None:
        """Act on a message. This waits while the client is behind with the answers, so that they cannot pile up."""
        self._received += 1
        try:
            message = read_request(text)
        except MethodError as error:
            self._post(_whole(MessageType.ERROR, error.result()))
        else:
            if message["messageType"] == MessageType.COMMAND:
                await self._obey(message["commands"])
            else:
                known = [oid for oid in dict.fromkeys(message["subscriptions"]) if oid in self._model.objects]
                self.subscriptions = frozenset(known)
                self._post(_whole(MessageType.SUBSCRIPTION_RESPONSE, {"subscriptions": known}))
        await self._take_turns()

    async def next_message(self) -> str:
        """Wait for something to send."""
        while not self._outbox:
            self._filled.clear()
            await self._filled.wait()
        items = self._next_batch()
        self._drained.set()
        if (type := items[0].type) not in _LISTS:
            return items[0].json.decode()
        parts = [each.json for each in items]
        if any(each.unsaved for each in items):
            try:
                await self._model.memory.save()
            except MethodError as error:
                parts = [_response(each.unsaved, error.result()) if each.unsaved else each.json for each in items]
        return (b'{"messageType":%d,"%b":[%b]}' % (type, _LISTS[type], b",".join(parts))).decode()

    def notify(self, oid: int, notification: bytes) -> None:
        """Pass on a notification. A client that has fallen too far behind is dropped instead."""
        if self._backlog > MAX_BACKLOG:
            self.end(f"it fell more than the limit of {MAX_BACKLOG} bytes behind")
            return
        self._size += len(notification)
        self._backlog += len(notification)
        (self._outbox if self._held is None else self._held).append(_Item(MessageType.NOTIFICATION, notification, oid))
        self._filled.set()

    def end(self, reason: str) -> None:
        """Have the socket closed."""
        self.subscriptions = frozenset()
        if not self.ended.done():
            self.ended.set_result(reason)

    async def _obey(self, commands: list[Json]) -> None:
        """Notifications follow the responses, so that a value that was read never comes after a newer one."""
        if not commands:
            self._post(_Item(MessageType.COMMAND_RESPONSE, b""))
        waiting = deque(commands)
        while waiting:
            began, responses, size, self._held = monotonic(), list[_Item](), 0, []
            while waiting and size <= _BATCH:
                responses.append(self._execute(waiting.popleft()))
                size += len(responses[-1].json)
                if monotonic() - began > _SLICE:
                    await asyncio.sleep(0)
                    began = monotonic()
            self._post(*responses)
            self._outbox += self._held
            self._held = None
            if waiting:
                await self._take_turns()

    def _execute(self, command: Json) -> _Item:
        handle, changed = command["handle"], False
        try:
            id = _id(shaped(Command, command, "command")["methodId"])
            target, arguments = self._model.at(command["oid"]), command.get("arguments") or {}
            method = target.control_class.methods.get(id)
            if method is not None and method.changes and self._permit is not None:
                self._permit(f"{method.name} on {'.'.join(target.path)}")
            result = target.invoke(id, arguments)
            changed = method is not None and method.changes
        except MethodError as error:
            result = error.result()
        except ApiError as error:
            result = MethodError(_REFUSALS.get(error.status, Status.DeviceError), error.message).result()
        except Exception:
            log.exception("an IS-12 command failed")
            result = MethodError(Status.DeviceError, "internal error; see the log").result()
        return _Item(
            MessageType.COMMAND_RESPONSE, _response(handle, result), self._received, handle if changed else None
        )

    def _post(self, *items: _Item) -> None:
        self._outbox += items
        self._size += sum(len(each.json) for each in items)
        self._filled.set()

    def _next_batch(self) -> list[_Item]:
        """Each request has its own response. One object's notifications are not parted, since they belong together."""
        items = [first := self._outbox.popleft()]
        size = len(first.json)
        while self._outbox and first.type in _LISTS and (following := self._outbox[0]).type == first.type:
            together, notifying = following.group == items[-1].group, first.type == MessageType.NOTIFICATION
            if not ((together or size < _BATCH) if notifying else (together and size <= _BATCH)):
                break
            items.append(self._outbox.popleft())
            size += len(following.json)
        self._size -= size
        self._backlog -= size if first.type == MessageType.NOTIFICATION else 0
        return items

    async def _take_turns(self) -> None:
        await asyncio.sleep(0)
        while self._size > _BATCH:
            self._drained.clear()
            await self._drained.wait()


class Sessions:
    """The controllers of one device model. Each hears of every change to what it has subscribed to."""

    def __init__(self, model: DeviceModel) -> None:
        self._model = model
        self._sessions: set[Session] = set()
        self._rearranged: dict[int, ElementId] = {}  # the blocks whose `members` are yet to be sent
        self._closed: str | None = None
        model.watch(self._changed)

    def __len__(self) -> int:
        return len(self._sessions)

    def open(self, permit: Callable[[str], None] | None = None) -> Session:
        """Raises `ApiError` if there can be no more. Call `leave` when its socket has closed."""
        if self._closed is not None:
            raise ApiError(503, self._closed)
        if len(self._sessions) >= MAX_SESSIONS:
            raise ApiError(429, f"the limit of {MAX_SESSIONS} IS-12 clients is reached")
        self._sessions.add(session := Session(self._model, permit))
        return session

    def leave(self, session: Session) -> None:
        """Forget a session."""
        self._sessions.discard(session)

    def close(self, reason: str) -> None:
        """End every session, and refuse new ones."""
        self._closed = reason
        for each in self._sessions:
            each.end(reason)

    def _changed(self, changed: Object, id: ElementId) -> None:
        if not (isinstance(changed, Block) and id == changed.control_class.ids["members"]):
            self._notify(changed, id)
        elif self._sessions:  # the list is long, and changes with each member's label, so a burst is sent as one
            if not self._rearranged:
                asyncio.get_running_loop().call_soon(self._notify_of_members)
            self._rearranged[changed.oid] = id

    def _notify_of_members(self) -> None:
        blocks, self._rearranged = self._rearranged, {}
        for oid in blocks.keys() & self._model.objects.keys():
            self._notify(self._model.objects[oid], blocks[oid])

    def _notify(self, changed: Object, id: ElementId) -> None:
        if subscribers := [each for each in self._sessions if changed.oid in each.subscriptions]:
            value = changed.read(changed.control_class.properties[id].name)
            data = {"propertyId": id_json(id), "changeType": 0, "value": value, "sequenceItemIndex": None}
            notification = encode({"oid": changed.oid, "eventId": PROPERTY_CHANGED, "eventData": data})
            for each in subscribers:
                each.notify(changed.oid, notification)


def _id(given: Any) -> ElementId:
    return given["level"], given["index"]


def _whole(type: MessageType, content: Json) -> _Item:
    return _Item(type, encode({"messageType": int(type)} | content))


def _response(handle: int, result: Json) -> bytes:
    return encode({"handle": handle, "result": result})
