"""Keeping each block's properties and its function's parameters and readings the same."""

import asyncio
from typing import Any

import mxl
from nmos.model import Block, DeviceModel, MethodError, Property, Status, role_for, touchpoint

from ...adapter import Adapter
from ...engine import Engine, Event, ParametersChanged, Refused, Reported
from ...graph import Function
from ._classes import FunctionClass, function_class

READING_INTERVAL = 0.2  # the fewest seconds between two changes of one function's readings


class _FunctionBlock(Block):
    def __init__(self, engine: Engine, function: Function, declared: FunctionClass) -> None:
        super().__init__(role_for(function.name), declared.control_class)
        self.function, self._engine, self._declared = function, engine, declared
        self._resting: asyncio.TimerHandle | None = None

    def check(self, declared: Property, value: Any) -> Any:
        value = super().check(declared, value)
        if declared.name in self._declared.parameters:
            try:
                self._engine.parameters(self.function).check(self._as_change(declared.name, value))
            except Refused as error:
                raise MethodError(Status.ParameterError, str(error).removeprefix("parameters.")) from None
        return value

    def write(self, name: str, value: Any) -> None:
        if name not in self._declared.parameters:
            return super().write(name, value)
        try:
            self._engine.parameters(self.function).change(self._as_change(name, value), mxl.now())
        except Refused as error:  # there is no room for another change
            raise MethodError(Status.BufferOverflow, str(error)) from None
        return self._engine.parameters_changed(self.function.id)

    def show_parameters(self) -> None:
        values = self._engine.parameters(self.function).values(mxl.now())
        self.update({name: shape.shown(values[key]) for name, (key, shape) in self._declared.parameters.items()})

    def show_readings(self) -> None:
        """Those that come too soon after the last are shown when the interval is over."""
        if self._resting is None:
            values = self._engine.function_status(self.function).readings
            shown = {name: shape.shown(values.get(key)) for name, (key, shape) in self._declared.readings.items()}
            if any(value != self.read(name) for name, value in shown.items()):
                self.update(shown)
                self._resting = asyncio.get_running_loop().call_later(READING_INTERVAL, self._rested)

    def close(self) -> None:
        if self._resting is not None:
            self._resting.cancel()

    def _rested(self) -> None:
        self._resting = None
        self.show_readings()

    def _as_change(self, name: str, value: Any) -> dict[str, object]:
        key, shape = self._declared.parameters[name]
        return {key: shape.taken(value)}


class Blocks(Adapter):
    def __init__(self, engine: Engine, model: DeviceModel) -> None:
        self._engine, self._model = engine, model
        self._blocks: dict[str, _FunctionBlock] = {}
        self._holder = Block("functions", userLabel="Functions")
        model.add(model.root, self._holder)

    def configure(self) -> None:
        before, self._blocks = self._blocks, {}
        for function in self._engine.graph.listed.values():
            declared, block = function_class(function), before.get(function.id)
            if block is None or block.control_class.id != declared.control_class.id:
                block = _FunctionBlock(self._engine, function, declared)
            self._blocks[function.id], block.function = block, function
            ports = [touchpoint(each.role, each.id) for each in function.ports]
            block.update({"userLabel": function.label, "touchpoints": ports})
            block.show_parameters()
            block.show_readings()
        for id, block in before.items():
            if self._blocks.get(id) is not block:
                block.close()
        self._model.arrange(self._holder, list(self._blocks.values()))

    def handle(self, event: Event) -> None:
        match event:
            case ParametersChanged(function) if function.id in self._blocks:
                self._blocks[function.id].show_parameters()
            case Reported(function) if function.id in self._blocks:
                self._blocks[function.id].show_readings()

    def close(self) -> None:
        for each in self._blocks.values():
            each.close()
