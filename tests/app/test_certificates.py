"""Renewing certificates, and what both ends say when a handshake fails."""

import asyncio
import datetime
import ssl

import httpx
import pytest
import trustme
import websockets
from fastapi import Response

from nmos.http import Router, Tls
from nmos_mxl import certificates, handshakes
from nmos_mxl.config import ConfigError, ServerConfig, load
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


@served
async def test_an_ecdsa_certificate_is_served_beside_the_rsa_one(tmp_path):
    authority = trustme.CA()
    rsa, ecdsa = issue(tmp_path / "rsa", authority, key_type=trustme.KeyType.RSA), issue(tmp_path / "ec", authority)
    async with listening(tls=rsa | {"ecdsa_cert": ecdsa["cert"], "ecdsa_key": ecdsa["key"]}) as listener:
        for files, cipher in ((rsa, "ECDHE-RSA-AES128-GCM-SHA256"), (ecdsa, "ECDHE-ECDSA-AES128-GCM-SHA256")):
            context = ssl.create_default_context(cafile=rsa["ca"])
            context.maximum_version = ssl.TLSVersion.TLSv1_2
            context.set_ciphers(cipher)
            _, writer = await asyncio.open_connection("127.0.0.1", listener.port, ssl=context)
            shown = writer.get_extra_info("ssl_object").getpeercert(binary_form=True)
            writer.transport.abort()
            assert shown == ssl.PEM_cert_to_DER_cert(files["cert"].read_text())


@pytest.mark.parametrize("kind", list(trustme.KeyType))
@pytest.mark.parametrize("prefix", ["", "ecdsa_"])
def test_a_wrong_key_is_explained(tmp_path, kind, prefix):
    ours, other = issue(tmp_path / "ours"), issue(tmp_path / "other", key_type=kind)
    given = ours | {f"{prefix}cert": ours["cert"], f"{prefix}key": other["key"]}
    with pytest.raises(ConfigError, match=f"tls.{prefix}cert: .*the key does not belong to the certificate"):
        load(ServerConfig, flags={"tls": given}, environment={})


@pytest.mark.parametrize(
    ("name", "host", "year", "said"),
    [
        ("node.studio", "Node.studio", 2010, None),
        ("*.studio", "node.studio", 2010, None),
        ("::1", "::1", 2010, None),
        ("*.studio", "a.node.studio", 2010, "is for *.studio, but this server is advertised as a.node.studio"),
        ("node.studio", "10.0.0.1", 2010, "set http.advertise_host"),
        ("node.studio", "node.studio", 2021, "expired on 2020-01-01"),
        ("node.studio", "node.studio", 1999, "check this host's clock"),
    ],
)
def test_a_server_says_why_clients_would_refuse_its_certificate(tmp_path, name, host, year, said):
    start, end, now = (datetime.datetime(each, 1, 1, tzinfo=datetime.UTC) for each in (2000, 2020, year))
    tls = Tls(**issue(tmp_path, name=name, not_before=start, not_after=end))
    assert [said in each for each in certificates.problems(tls, host, now)] == ([True] if said else [])


@served
async def test_a_certificate_that_only_openssl_can_read_is_served_all_the_same(tmp_path):
    files = issue(tmp_path)
    files["cert"].write_text(files["cert"].read_text().replace(" CERTIFICATE", " TRUSTED CERTIFICATE"))
    async with listening(tls=files) as listener:
        assert await get(Tls(ca=files["ca"]), listener.url) == 200
