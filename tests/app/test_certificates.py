"""Renewing certificates, and what both ends say when a handshake fails."""

import asyncio
import datetime

import httpx
import pytest
import trustme
import websockets
from fastapi import Response

from nmos.http import Router, Tls
from nmos_mxl import certificates, handshakes
from nmos_mxl.server import background
from tests.support.certificates import issue
from tests.support.listening import listening, served
from tests.support.loops import until


async def get(tls, url):
    async with tls.client(5) as client:
        return (await client.get(f"{url}/echo")).status_code


@served
async def test_servers_and_clients_follow_a_secret_that_is_swapped_and_keep_the_old_over_a_bad_one(tmp_path, caplog):
    caplog.set_level("INFO")
    old, new = issue(tmp_path / "old"), issue(tmp_path / "new")
    issue(tmp_path / "mismatched")["key"].write_bytes(new["key"].read_bytes())
    issue(tmp_path / "half")["cert"].write_bytes(new["cert"].read_bytes()[:300])
    (tmp_path / "..data").symlink_to("old")
    for each in old.values():
        (tmp_path / each.name).symlink_to(f"..data/{each.name}")
    files = {name: str(tmp_path / each.name) for name, each in old.items()}

    async def swap(folder, said):
        caplog.clear()
        (tmp_path / "..next").symlink_to(folder)
        (tmp_path / "..next").replace(tmp_path / "..data")
        await until(lambda: said in caplog.text)

    async with listening(tls=files | {"require_client_cert": True}) as listener:
        client, context = listener.tls.client(5), listener.tls.client_context()
        async with client, background(*certificates.renewal(listener.tls)):
            assert await get(Tls(**old), listener.url) == 200
            for bad in ("mismatched", "half"):
                await swap(bad, "the old certificates stay in service")
                assert await get(Tls(**old), listener.url) == 200
            await swap("new", "new connections use")
            assert await get(Tls(**new), listener.url) == 200
            assert (await client.get(f"{listener.url}/echo")).status_code == 200
            await (await websockets.connect(f"wss://127.0.0.1:{listener.port}/ws", ssl=context, proxy=None)).close()
            with pytest.raises(httpx.TransportError):
                await get(Tls(old["cert"], old["key"], new["ca"]), listener.url)


@pytest.mark.parametrize(
    ("fault", "client_says", "server_says"),
    [
        ("no certificate", "client certificate, so set tls.cert and tls.key", "tls.require_client_cert"),
        ("another's certificate", "refused our certificate.*tls.cert", "its certificate was refused"),
        ("plain client", "https://.*registry.urls", "it spoke plain HTTP"),
        ("plain server", "plain HTTP.*http://", None),
        ("another authority", "set tls.ca", "may not trust our tls.cert"),
        ("another name", "does not hold 127.0.0.1.*http.advertise_host", "may not trust our tls.cert"),
        ("expired", "renew the server's tls.cert", "may not trust our tls.cert"),
    ],
)
@served
async def test_both_ends_name_the_cause_of_a_failed_handshake(tmp_path, caplog, fault, client_says, server_says):
    authority = trustme.CA()
    good, other = issue(tmp_path / "good", authority), issue(tmp_path / "other")
    server = {
        "another name": issue(tmp_path / "name", authority, "elsewhere.test"),
        "expired": issue(tmp_path / "expired", authority, not_after=datetime.datetime(2020, 1, 1)),
    }.get(fault, good)
    client = {
        "no certificate": {"ca": good["ca"]},
        "another's certificate": other | {"ca": good["ca"]},
        "another authority": other,
    }.get(fault, good)
    settings = {name: str(each) for name, each in server.items()} | {"require_client_cert": True}
    async with listening(tls=server_says and settings) as listener:
        for _ in range(3):
            with pytest.raises(httpx.TransportError, match=client_says):
                await get(
                    Tls(**client), f"{'http' if fault == 'plain client' else 'https'}://127.0.0.1:{listener.port}"
                )
    if server_says:
        assert server_says in caplog.text and caplog.text.count("handshake with 127.0.0.1 failed") == 1


@pytest.mark.parametrize("sent", [b"", b"\x16\x03\x01"])
@served
async def test_a_handshake_that_stalls_is_closed(tmp_path, monkeypatch, caplog, sent):
    monkeypatch.setattr(handshakes, "HANDSHAKE_TIME", 0.1)
    async with listening(tls={name: str(each) for name, each in issue(tmp_path / "a").items()}) as listener:
        reader, writer = await asyncio.open_connection(listener.host, listener.port)
        writer.write(sent)
        assert await asyncio.wait_for(reader.read(), 5) == b""
        writer.close()
    assert ("not finished within 0.1 s" in caplog.text) == bool(sent)


@served
async def test_a_redirect_out_of_tls_is_not_followed(tmp_path):
    routes, files = Router(), issue(tmp_path / "a")
    async with listening() as plain:
        routes.get("/echo")(lambda: Response(status_code=307, headers={"Location": f"{plain.url}/echo"}))
        async with listening(routes, tls={name: str(each) for name, each in files.items()}) as listener:
            with pytest.raises(httpx.HTTPError, match="would leave TLS"):
                await get(Tls(**files), listener.url)
