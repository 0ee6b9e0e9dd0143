"""MS-05-02: the top of the device model, and the saving of what clients set in it."""

from collections.abc import Callable

from nmos import ApiError, Json
from nmos.model import DeviceModel, Memory, MethodError, Status

from ...version import VERSION
from ..adapter import Adapter
from ..engine import Engine
from ..state import SavedState

_SECTION = "objects"


class SavedObjects(Memory):
    def __init__(self, state: SavedState) -> None:
        self._state = state

    def recall(self, key: str, apply: Callable[[Json], None]) -> None:
        if (record := self._state.get(_SECTION, key)) is not None:
            with self._state.reading(f"the object {key}"):
                apply(record)

    def keep(self, key: str, values: Json) -> None:
        if values:
            self._state.set(_SECTION, key, values)
        else:
            self._state.forget(_SECTION, key)

    async def save(self) -> None:
        try:
            await self._state.save()
        except ApiError as error:
            raise MethodError(Status.DeviceError, error.message) from None


class Device(Adapter):
    def __init__(self, engine: Engine, model: DeviceModel) -> None:
        self._engine, self._model = engine, model

    def configure(self) -> None:
        model, graph = self._model, self._engine.graph
        asset = graph.config.node.asset(graph.identity.id("node"))
        model.identify(asset["manufacturer"], asset["product"], VERSION, asset["instance-id"])
        model.root.update({"userLabel": graph.config.node.label})
        for each in (model.root, *model.root.members.values()):  # these were made before the state was read
            model.recall(each)
