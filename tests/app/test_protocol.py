"""HTTP as others speak it, byte by byte."""

import asyncio
import contextlib
import socket

import httpx
import pytest
import websockets
from fastapi import Response

from nmos.http import Router, Tls
from nmos_mxl import protocol
from tests.support.listening import echo, listening, served
from tests.support.loops import until

PATCH = b"PATCH /echo HTTP/1.1\r\nHost: x\r\n"
H2C = b"Connection: Upgrade, HTTP2-Settings\r\nUpgrade: h2c\r\nHTTP2-Settings: AAMAAABk\r\n"
SIZED, CHUNKED = (
    b"Content-Length: 2\r\n\r\n{}",
    b"Transfer-Encoding: chunked\r\n\r\n1;a=b\r\n{\r\n1\r\n}\r\n0\r\nX: y\r\n\r\n",
)
LAST = b"GET /echo HTTP/1.1\r\nHost: x\r\nConnection: close\r\n\r\n"
ECHOED = b'{"method":"PATCH","body":"{}"}'


@contextlib.asynccontextmanager
async def connected(listener):
    reader, writer = await asyncio.open_connection(listener.host, listener.port)
    with contextlib.closing(writer):
        async with asyncio.timeout(5):
            yield reader, writer


@pytest.fixture
def hurried(monkeypatch):
    for name in ("IDLE_TIME", "HEAD_TIME", "BODY_TIME"):
        monkeypatch.setattr(protocol, name, 0.1)


@served
async def test_a_body_arrives_however_it_is_framed_and_whatever_upgrade_is_offered():
    async with listening() as listener:
        for offer in (b"", H2C, b"Connection: upgrade\r\nUpgrade: websocket\r\n"):
            for body in (SIZED, CHUNKED):
                for size in (1000, 7):
                    async with connected(listener) as (reader, writer):
                        sent = (PATCH + offer + body) * 2 + LAST
                        for start in range(0, len(sent), size):
                            writer.write(sent[start : start + size])
                            await asyncio.sleep(0)
                        answers = await reader.read()
                        assert (answers.count(ECHOED), answers.count(b"200 OK")) == (2, 3), answers


@pytest.mark.parametrize("offer", [b"", H2C])
@served
async def test_a_client_that_expects_100_continue_gets_it_or_a_refusal_that_ends_the_connection(offer):
    async with listening() as listener, connected(listener) as (reader, writer):
        expecting = offer + b"Expect: 100-continue\r\nContent-Length: 2\r\n\r\n"
        writer.write(PATCH + expecting)
        assert await reader.readuntil(b"\r\n\r\n") == b"HTTP/1.1 100 Continue\r\n\r\n"
        writer.write(b"{}")
        await reader.readuntil(ECHOED)
        writer.write(PATCH.replace(b"echo", b"none") + expecting)
        assert (await reader.read()).startswith(b"HTTP/1.1 404")


@pytest.mark.parametrize(
    ("sent", "statuses"),
    [
        (b"", []),
        (b"\r\n", []),
        (PATCH, [408]),
        (PATCH + SIZED[:-1], [408]),
        (PATCH + H2C + CHUNKED[:-9], [408]),
        (PATCH + SIZED, [200]),
        (PATCH + SIZED + PATCH, [200, 408]),
        (PATCH.replace(b"echo", b"none") + SIZED[:-1], [404]),
        (b"\x16\x03\x01", [400]),
    ],
)
@served
async def test_a_connection_that_stalls_is_closed(hurried, sent, statuses):
    async with listening() as listener, connected(listener) as (reader, writer):
        writer.write(sent)
        assert [int(each[:3]) for each in (await reader.read()).split(b"HTTP/1.1 ")[1:]] == statuses


@served
async def test_a_trickle_does_not_put_the_deadline_off(hurried):
    async with listening() as listener, connected(listener) as (reader, writer):
        writer.write(PATCH + b"X: ")
        answer = asyncio.create_task(reader.readline())
        while not (await asyncio.wait([answer], timeout=0.02))[0]:
            writer.write(b"x")
        assert answer.result().startswith(b"HTTP/1.1 408")


@served
async def test_a_websocket_and_a_slow_answer_outlive_the_deadlines(hurried):
    slow, release = Router(), asyncio.Event()
    slow.get("/slow")(release.wait)
    async with (
        listening(echo(), slow) as listener,
        Tls().client(5) as client,
        websockets.connect(f"ws://127.0.0.1:{listener.port}/ws", proxy=None) as peer,
    ):
        answer = asyncio.create_task(client.get(f"{listener.url}/slow"))
        for _ in range(2):
            async with connected(listener) as (reader, _):
                await reader.read()  # a deadline has passed
        release.set()
        await peer.send("still here")
        assert (await peer.recv(), (await answer).status_code) == ("still here", 200)


@served
async def test_a_client_that_reads_nothing_of_its_answer_is_dropped(monkeypatch):
    monkeypatch.setattr(protocol, "UNREAD_TIME", 0.2)
    lost, big = [], Router()
    monkeypatch.setattr(
        protocol.HttpToolsProtocol, "connection_lost", lambda self, error: lost.append(self.connections.discard(self))
    )
    big.get("/big")(lambda: Response(bytes(20_000_000)))
    async with listening(big) as listener:
        with socket.create_connection((listener.host, listener.port)) as client:
            client.sendall(b"GET /big HTTP/1.1\r\nHost: x\r\n\r\n")
            await until(lambda: lost)


@served
async def test_a_redirected_write_keeps_its_method_and_body_or_fails_naming_the_redirect():
    moved = Router()

    @moved.api_route("/moved/{status}", methods=["GET", "POST", "PATCH", "PUT", "DELETE"])
    async def redirect(status: int):
        return Response(status_code=status, headers={"Location": "/echo"})

    async with listening(echo(), moved) as listener, Tls().client(5) as client:
        for method in ("POST", "PATCH", "PUT", "DELETE"):
            for status in (301, 302, 307, 308):
                response = await client.request(method, f"{listener.url}/moved/{status}", json={})
                assert response.json() == {"method": method, "body": "{}"}
            with pytest.raises(httpx.HTTPError, match=f"303 redirect .* to /echo .* {method} into a GET"):
                await client.request(method, f"{listener.url}/moved/303", json={})
        assert (await client.get(f"{listener.url}/moved/303")).json()["method"] == "GET"
