"""What the node asks of each API's adapter."""

from collections.abc import Sequence

from fastapi import APIRouter
from prometheus_client.metrics_core import Metric

from nmos import Json

from .engine import Event
from .graph import Port


class Adapter:
    """A new graph goes through `release`, `remove`, `configure` and `resume`, in that order.

    Nothing is awaited from the first `remove` to the last `configure`, so no request meets a node that is half changed.
    """

    router: APIRouter | None = None
    control: tuple[str, str] | None = None
    """The type and path under which the Device lists this API."""
    is_websocket = False

    async def release(self, ports: Sequence[Port]) -> None:
        """Wait for whatever is being done with ports that are about to go."""

    def remove(self, port: Port) -> None:
        """Forget a port. The engine still has it."""

    def configure(self) -> None:
        """Show the engine's graph, as it was saved where it was."""

    async def resume(self) -> None:
        """Put what was asked for into effect. What cannot be yet is left to `retry`."""

    async def retry(self) -> None:
        """Called every second."""

    def handle(self, event: Event) -> None:
        """Something has changed in the engine."""

    def close(self) -> None:
        """The node is stopping, or has handed over."""

    def problems(self) -> list[str]:
        """What the configuration asks for, and is not in effect."""
        return []

    def examples(self) -> dict[str, object]:
        """Real values for the OpenAPI page, so that its examples succeed when they are tried as they are."""
        return {}

    def amend(self, document: Json) -> None:
        """Add to the OpenAPI document what is known only at run time."""

    def metrics(self) -> Sequence[Metric]:
        return ()
