"""IS-14: the device model over HTTP."""

from nmos import configuration
from nmos.model import DeviceModel

from ..adapter import Adapter


class Configuration(Adapter):
    control = configuration.CONTROL_TYPE, configuration.PATH

    def __init__(self, model: DeviceModel) -> None:
        model.add(model.root, bulk := configuration.BulkPropertiesManager(model.root))
        self.router = configuration.router(model, bulk)

    def examples(self) -> dict[str, object]:
        return {"role_path": "root", "property_id": "1p6", "method_id": "1m1"}
