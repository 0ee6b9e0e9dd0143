"""The bridge's routes: for controllers, for other bridges, and for people."""

from collections.abc import Callable
from typing import Annotated

from fastapi import APIRouter, Depends, Path, Response

from nmos.http import JsonResponse, Router

from .bodies import UUID, Offer, ReplicaStatus, Status, Target, Wish
from .replicas import Replicas
from .sends import SendKey, Sends

_Id = Annotated[str, Path(pattern=UUID)]
_SEND = "/sends/{flow_id}/{bridge_id}/{domain_id}"


async def _key(flow_id: _Id, bridge_id: _Id, domain_id: _Id) -> SendKey:
    return SendKey(flow_id, bridge_id, domain_id)


_Key = Annotated[SendKey, Depends(_key)]


def router(replicas: Replicas, sends: Sends, status: Callable[[], Status]) -> APIRouter:
    routes = Router(prefix="/api/v1", tags=["Bridge"])

    @routes.get("/status", summary="Every copy to and from this host", response_model=Status)
    async def everything() -> Response:
        return JsonResponse(status())

    @routes.post("/replicas", summary="Have a replica flowing, ahead of a take", response_model=ReplicaStatus)
    async def prepare(body: Wish) -> Response:
        """It stays for as long as those receivers take it or are scheduled to. 409 if it would pass a limit."""
        return JsonResponse(await replicas.prepare(body))

    @routes.get(_SEND, summary="A flow that could be sent to a bridge's domain", response_model=Offer)
    async def offer(key: _Key) -> Response:
        """403 if that bridge is not registered, 404 if the flow has no writer here, 409 if it would pass the limit."""
        return JsonResponse(await sends.offer(key))

    @routes.put(_SEND, summary="Send it to a target", response_model=Offer)
    async def start(key: _Key, body: Target) -> Response:
        """The target must be at the address that its bridge has registered."""
        return JsonResponse(await sends.start(key, body))

    @routes.post(_SEND, summary="Go on sending it", response_model=Offer)
    async def renew(key: _Key) -> Response:
        """A send ends after 10 s with neither media nor this. 410 if it has ended."""
        return JsonResponse(await sends.renew(key))

    @routes.delete(_SEND, summary="Stop sending it", status_code=204)
    async def stop(key: _Key) -> Response:
        sends.stop(key)
        return Response(status_code=204)

    return routes
