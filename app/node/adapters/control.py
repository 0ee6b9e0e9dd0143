"""IS-12: the device model over a WebSocket."""

from collections.abc import Callable, Sequence

from prometheus_client.metrics_core import GaugeMetricFamily, Metric

from nmos import control
from nmos.model import DeviceModel

from ..adapter import Adapter


class Control(Adapter):
    """`permit` is called before each command that changes something, and may raise `ApiError`."""

    control = control.CONTROL_TYPE, control.PATH
    is_websocket = True

    def __init__(self, model: DeviceModel, permit: Callable[[], None] | None = None) -> None:
        self._sessions = control.Sessions(model)
        self.router = control.router(self._sessions, permit)

    def close(self) -> None:
        self._sessions.close("this instance of the node is stopping")

    def metrics(self) -> Sequence[Metric]:
        return [GaugeMetricFamily("nmos_mxl_control_clients", "Open IS-12 WebSockets", len(self._sessions))]
