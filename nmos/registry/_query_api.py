"""The Query API's routes."""

import asyncio
import contextlib
import logging
from time import monotonic
from typing import Annotated, Any
from urllib.parse import quote, unquote_plus

from fastapi import APIRouter, Path, Request, Response, WebSocket, WebSocketDisconnect

from .._errors import ApiError
from .._grants import Need
from .._resources import SHAPES
from .._shapes import list_of
from .._store import KINDS, Json
from .._tasks import until_one_ends
from .._time import format_time
from .._urls import prefix_of, root_of
from ..http import Granted, JsonResponse, Router, documented, listing
from ._answers import SubscriptionState
from ._catalog import Catalog
from ._paging import Page, page_of, read_page
from ._paths import Budget
from ._query import Attributes, Query, Turns
from ._subscriptions import Client, Subscription, SubscriptionPost, Subscriptions

log = logging.getLogger("nmos.registry")

MAX_QUERY_STRING = 20_000
_SEND_TIMEOUT = 10.0
_PARAMETERS = {
    "label": "Like any other attribute, by its dotted path: only resources that have this value",
    "query.rql": "For example matches(label,studio,i)",
    "query.downgrade": "Include resources registered at this older version, such as v1.2",
    "paging.limit": "Resources in a page",
    "paging.since": "A cursor from X-Paging-Until",
    "paging.until": "A cursor from X-Paging-Since",
    "paging.order": "update or create",
}
_EXAMPLES = {"Senders": {"max_update_rate_ms": 100, "persist": False, "resource_path": "/senders", "params": {}}}


def router(catalog: Catalog, subscriptions: Subscriptions, turns: Turns, api: str) -> APIRouter:
    routes = Router(tags=["IS-04 query"], include_in_schema=api == "v1.3")
    base = f"/x-nmos/query/{api}"
    for kind in ("sender", "receiver", "flow", "source", "device", "node"):  # tried in turn: the busiest first
        _add_kind(routes, catalog, turns, api, kind)

    def describe(subscription: Subscription, request: Request) -> Json:
        href = f"ws{root_of(request.scope).removeprefix('http')}{base}/subscriptions/{subscription.id}/ws"
        return {"id": subscription.id, "ws_href": href} | subscription.request | {"secure": href.startswith("wss:")}

    @routes.get(f"{base}/subscriptions", summary="Every subscription", response_model=list[SubscriptionState])
    async def every(request: Request) -> Response:
        """All of them, unless a page is asked for."""
        parameters, filters = _parameters(request)
        if unknown := [name for name in parameters if name.startswith("query.") and name != "query.downgrade"]:
            raise ApiError(501, f"the parameter {unknown[0]!r:.80} is not supported for subscriptions")
        wanted, headers = Attributes(parameters), {}
        found = [
            each
            for each in subscriptions.by_id.values()
            if each.query.api == api and wanted.match(describe(each, request), Budget())
        ]
        if any(name.startswith("paging.") for name in parameters):
            page = await page_of(found, subscriptions.latest, parameters)
            found, headers = (
                page.entries,
                _paging_headers(page, f"{root_of(request.scope)}{base}/subscriptions?{filters}"),
            )
        return JsonResponse([describe(each, request) for each in found], headers=headers)

    @routes.post(
        f"{base}/subscriptions",
        summary="Subscribe",
        response_model=SubscriptionState,
        responses={201: {"model": SubscriptionState, "description": "New"}},
        openapi_extra=documented(examples=_EXAMPLES),
    )
    async def subscribe(body: SubscriptionPost, request: Request) -> Response:
        """Connect a WebSocket to the `ws_href` of the answer."""
        subscription, created = subscriptions.subscribe(
            body, api, monotonic(), secure=root_of(request.scope).startswith("https:")
        )
        location = f"{prefix_of(request.scope)}{base}/subscriptions/{subscription.id}"
        return JsonResponse(describe(subscription, request), 201 if created else 200, {"Location": location})

    @routes.get(
        f"{base}/subscriptions/{{subscription_id}}", summary="One subscription", response_model=SubscriptionState
    )
    async def one(subscription_id: str, request: Request) -> Response:
        return JsonResponse(describe(subscriptions.find(subscription_id, api), request))

    @routes.delete(
        f"{base}/subscriptions/{{subscription_id}}", summary="End a persistent subscription", status_code=204
    )
    async def delete(subscription_id: str) -> Response:
        subscriptions.delete(subscriptions.find(subscription_id, api))
        return Response(status_code=204)

    @routes.websocket(f"{base}/subscriptions/{{subscription_id}}/ws")
    async def connect(subscription_id: str, socket: WebSocket, grant: Granted) -> None:
        try:
            subscription = subscriptions.find(subscription_id, api)
            # BCP-003-02: the token must cover all that the socket may give, which is the list or each thing in it.
            if grant and not grant.allows(Need("query", listed := f"{subscription.query.kind}s")):
                grant.require(Need("query", f"{listed}/*"))
            client = subscriptions.join(subscription)
        except ApiError as error:
            await socket.send_denial_response(JsonResponse(error.body(), error.status, error.headers))
            return
        try:
            await socket.accept()
            await _serve(client, socket)
        finally:
            subscriptions.leave(client)

    listing(routes, base, [*(f"{kind}s" for kind in KINDS), "subscriptions"])
    return routes


def _add_kind(routes: APIRouter, catalog: Catalog, turns: Turns, api: str, kind: str) -> None:
    path = f"/x-nmos/query/{api}/{kind}s"

    @routes.get(
        path, summary=f"Find {kind}s", response_model=list_of(SHAPES[kind]), openapi_extra=documented(query=_PARAMETERS)
    )
    async def find(request: Request) -> Response:
        parameters, filters = _parameters(request)
        query = Query(catalog, kind, api, parameters)
        page = await read_page(catalog, query, parameters, turns)
        headers = _paging_headers(page, f"{root_of(request.scope)}{path}?{filters}")
        if query.generations is not None:
            headers["X-Ancestry-Generations"] = str(query.generations)
        bodies = [entry.json if entry.api <= api else entry.seen_at(api).json for entry in page.entries]
        return JsonResponse(b"[%b]" % b",".join(bodies), headers=headers)

    @routes.get(f"{path}/{{{kind}_id}}", summary=f"One {kind}", response_model=SHAPES[kind])
    async def one(id: Annotated[str, Path(alias=f"{kind}_id")], request: Request) -> Response:
        entry = catalog.find(kind, id)
        if entry.api < Query(catalog, kind, api, _parameters(request)[0]).oldest:
            raise ApiError(
                409,
                f"this {kind} is registered at {entry.api}; ask there, or with query.downgrade={entry.api}",
                headers={"Location": f"/x-nmos/query/{entry.api}/{kind}s/{id}"},
            )
        return JsonResponse(entry.seen_at(api).json)


def _parameters(request: Request) -> tuple[dict[str, str], str]:
    """The parameters, and the part of the query string that a link to another page must repeat."""
    raw: bytes = request.scope["query_string"]
    if len(raw) > MAX_QUERY_STRING:
        raise ApiError(414, f"the query string is longer than the limit of {MAX_QUERY_STRING} bytes")
    parameters, kept = {}, ""
    for pair in filter(None, quote(raw, safe="%&=+():,*!$'/?@").split("&")):
        name, _, value = pair.partition("=")
        name = unquote_plus(name)
        parameters[name] = value if name == "query.rql" else unquote_plus(value)
        if name not in ("paging.since", "paging.until", "paging.limit"):
            kept += f"{pair}&"
    return parameters, kept


def _paging_headers(page: Page[Any], url: str) -> dict[str, str]:
    since, until, limit = format_time(page.since), format_time(page.until), f"paging.limit={page.limit}"
    links = {
        "prev": f"paging.until={since}&",
        "next": f"paging.since={until}&",
        "first": "paging.since=0:0&",
        "last": "",
    }
    return {
        "X-Paging-Limit": str(page.limit),
        "X-Paging-Since": since,
        "X-Paging-Until": until,
        "Link": ", ".join(f'<{url}{cursor}{limit}>; rel="{name}"' for name, cursor in links.items()),
    }


async def _serve(client: Client, socket: WebSocket) -> None:
    async def send() -> None:
        try:
            async for message in client.messages():
                async with asyncio.timeout(_SEND_TIMEOUT):
                    await socket.send_text(message)
        except TimeoutError:
            client.drop(f"nothing was read for {_SEND_TIMEOUT:g} s")
        except ApiError as error:
            client.drop(error.message)

    async def listen() -> None:
        while (await socket.receive())["type"] != "websocket.disconnect":
            pass

    with contextlib.suppress(WebSocketDisconnect, RuntimeError):  # sending to a client that has just gone
        await until_one_ends(send(), listen(), asyncio.shield(client.dropped))
    if client.dropped.done():
        log.info("closed a WebSocket of subscription %s: %s", client.subscription.id, client.dropped.result())
        with contextlib.suppress(TimeoutError, WebSocketDisconnect, RuntimeError):
            async with asyncio.timeout(1):
                await socket.close(1008, client.dropped.result()[:100])
