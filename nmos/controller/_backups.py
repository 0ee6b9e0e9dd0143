"""Backing up and restoring any device that has IS-14."""

from collections.abc import Iterator
from typing import Any, NotRequired

import orjson
from typing_extensions import TypedDict

from .._errors import ApiError
from .._shapes import check
from .._store import Json
from ..configuration import CONTROL_TYPE, PATH
from ._controller import Controller
from ._nodes import CONFIGURATION

_BULK = "rolePaths/root/bulkProperties"
_BATCH = 512 * 1024  # bytes, so that a large data set stays within a device's limit on bodies
_OK, _ERROR, _MODIFY = 200, 400, 0


class _Property(TypedDict):
    id: dict[str, int]
    descriptor: NotRequired[dict[str, Any] | None]
    value: Any


class _Object(TypedDict):
    path: list[str]
    values: list[_Property]


class _DataSet(TypedDict):
    values: list[_Object]


class _Backup(TypedDict):
    value: _DataSet


class _Notice(TypedDict):
    noticeType: int
    noticeMessage: str


class _Validation(TypedDict):
    path: list[str]
    status: int
    notices: list[_Notice]


class _Validations(TypedDict):
    value: list[_Validation]


class Backups:
    """A data set is IS-14's NcBulkPropertiesHolder. Failures raise `ApiError`."""

    def __init__(self, controller: Controller) -> None:
        self._view, self._nodes = controller.view, controller._nodes

    def find(self, text: str) -> Json:
        """A device by its label or id, or by its node's; or with no registry, by the URL of its node or its API."""
        if text.lower().startswith(("http://", "https://")):
            href = text if "/x-nmos/configuration/" in text else text.partition("/x-nmos")[0].rstrip("/") + PATH
            control = {"type": CONTROL_TYPE, "href": href, "authorization": True}  # if the client has a token at all
            return {"id": "", "node_id": "", "label": text, "controls": [control]}
        try:
            return self._view.find("device", text)
        except ApiError as error:
            if error.status != 404:
                raise
        node = self._view.find("node", text)
        devices = [each for each in self._view.resources["device"].values() if each["node_id"] == node["id"]]
        if len(able := [each for each in devices if self._nodes.hrefs(each, CONFIGURATION)]) != 1:
            listed = ", ".join(f"{each['label']} ({each['id']})" for each in able[:8])
            why = f"several devices with IS-14; name one of {listed}" if able else "no IS-14 API"
            raise ApiError(409, f"{node['label']} has {why}")
        return able[0]

    async def back_up(self, device: Json) -> Json:
        """Every property of every object, with its descriptor."""
        data: Json = (await self._nodes.get(device, CONFIGURATION, _BULK, _Backup))["value"]
        return data

    async def restore(self, device: Json, data: Any, *, trying: bool = False) -> list[str]:
        """Returns what could not be restored, in words. With `trying` nothing is changed."""
        if isinstance(data, dict) and "values" not in data:  # the API's whole answer, as curl would save it
            data = data.get("value", data)
        check(_DataSet, data, "backup")
        problems: list[str] = []
        for batch in _batches(data["values"]):
            part = {"validationFingerprint": data.get("validationFingerprint"), "values": batch}
            body = {"arguments": {"dataSet": part, "recurse": True, "restoreMode": _MODIFY}}
            answer = await self._nodes.call(
                device, CONFIGURATION, "PATCH" if trying else "PUT", _BULK, body, _Validations
            )
            problems += [problem for each in answer["value"] for problem in _problems(each)]
        return problems


def _batches(objects: list[Json]) -> Iterator[list[Json]]:
    """What is known to be read-only is left out: it is most of a backup, and would only be declined."""
    batch: list[Json] = []
    size = 0
    for each in objects:
        values = [one for one in each["values"] if not (one.get("descriptor") or {}).get("isReadOnly")]
        length = len(orjson.dumps(holder := each | {"values": values}))
        if batch and size + length > _BATCH:
            yield batch
            batch, size = [], 0
        batch.append(holder)
        size += length
    yield batch


def _problems(validation: Json) -> list[str]:
    found = [each["noticeMessage"] for each in validation["notices"] if each["noticeType"] == _ERROR]
    if not found and validation["status"] != _OK:
        found = [str(validation.get("statusMessage") or f"status {validation['status']}")]
    return [f"{'.'.join(validation['path'])}: {each}" for each in found]
