"""What a client of NMOS APIs adds to httpx: redirects that keep a write a write, and errors that say what to do."""

import contextlib
import ssl
from urllib.parse import urlsplit

import httpx

from .._urls import is_loopback

_KEEPING_METHOD = {301: 308, 302: 307}  # httpx, like a browser, follows the first of each pair with a GET
_HANG_UPS = (httpx.RemoteProtocolError, httpx.ReadError, httpx.WriteError)
_EXPIRED, _WRONG_NAME = (9, 10), (62, 64)  # OpenSSL's X509_V_ERR codes


class RedirectRefused(httpx.RemoteProtocolError):
    """The server answered, with a redirect that it would do harm to follow."""


def is_private(url: str) -> bool:
    """Whether a secret may be sent there: by TLS, or within this host."""
    parts = urlsplit(url)
    return parts.scheme in ("https", "wss") or is_loopback(parts.hostname or "")


async def websocket_headers(client: httpx.AsyncClient, href: str) -> dict[str, str]:
    """The credentials that `client` would send there, for a WebSocket's handshake."""
    request = httpx.Request("GET", href)
    if client.auth is not None:
        async with contextlib.aclosing(client.auth.async_auth_flow(request)) as flow:
            request = await anext(flow)
    return {"Authorization": given} if (given := request.headers.get("authorization")) else {}


class Transport(httpx.AsyncHTTPTransport):
    """`identified` says whether `context` has a certificate to show."""

    def __init__(self, context: ssl.SSLContext, *, identified: bool) -> None:
        super().__init__(verify=context, trust_env=False, limits=httpx.Limits(max_connections=None, keepalive_expiry=2))
        self._identified = identified
        self._plain: set[bytes] = set()  # the servers that are known to speak plain HTTP

    async def handle_async_request(self, request: httpx.Request) -> httpx.Response:
        try:
            response = await super().handle_async_request(request)
        except (httpx.TransportError, ssl.SSLError) as error:
            kind = type(error) if isinstance(error, httpx.TransportError) else httpx.ReadError
            said, advice = str(error).rstrip(".") or "the server closed the connection", self._advice(request, error)
            if advice is None and kind is type(error):
                raise
            raise kind(f"{said}; {advice}" if advice else said, request=request) from error
        if request.url.scheme == "http":
            self._plain.add(request.url.netloc)
        if response.has_redirect_location:
            await _prepare_redirect(request, response)
        return response

    def _advice(self, request: httpx.Request, error: Exception) -> str | None:
        if request.url.scheme == "http":
            if isinstance(error, _HANG_UPS) and request.url.netloc not in self._plain:
                return "it may serve only HTTPS, so write https:// in its URL (registry.urls or --registry)"
            return None
        cause = _tls_cause(error)
        if isinstance(cause, ssl.SSLCertVerificationError):
            if cause.verify_code in _EXPIRED:
                return "renew the server's tls.cert, or correct this machine's clock"
            if cause.verify_code in _WRONG_NAME:
                return (
                    f"the server's tls.cert does not hold {request.url.host}, so use a name that it holds, "
                    "in registry.urls or in that server's http.advertise_host"
                )
            return "set tls.ca to the authority that signed the server's certificate"
        reason = getattr(cause, "reason", None) or ""
        if reason in ("WRONG_VERSION_NUMBER", "RECORD_LAYER_FAILURE", "PACKET_LENGTH_TOO_LONG"):
            return "it seems to serve plain HTTP, so write http:// in its URL (registry.urls), or give it a tls.cert"
        if "PROTOCOL" in reason:
            return "the server must offer TLS 1.2 or later"
        if cause is None and not isinstance(error, _HANG_UPS):
            return None
        if self._identified:
            return "it may have refused our certificate, so check that tls.cert is current and from the server's tls.ca"
        return "it may require a client certificate, so set tls.cert and tls.key"


def _tls_cause(error: BaseException | None) -> ssl.SSLError | None:
    while error is not None and not isinstance(error, ssl.SSLError):
        error = error.__cause__ or error.__context__
    return None if isinstance(error, ssl.SSLWantReadError) else error  # which is only a wait that was cut short


async def _prepare_redirect(request: httpx.Request, response: httpx.Response) -> None:
    status, location = response.status_code, response.headers["location"]
    writing = request.method not in ("GET", "HEAD")
    if request.url.scheme == "https" and location.lower().startswith("http:"):
        harm = "would leave TLS"
    elif writing and status == 303:
        harm = f"would turn the {request.method} into a GET"
    else:
        response.status_code = _KEEPING_METHOD.get(status, status)
        return
    await response.aclose()
    raise RedirectRefused(
        f"the {status} redirect from {request.url} to {location:.200} was not followed, as it {harm}", request=request
    )
