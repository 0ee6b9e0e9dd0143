"""HTTPS and WSS as BCP-003-01 has them."""

import os
import ssl
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING

import httpx

_TLS12_CIPHERS = "ECDHE+AESGCM:ECDHE+CHACHA20"  # forward secrecy and AEAD only; all of TLS 1.3's qualify


@dataclass(frozen=True)
class Tls:
    """One identity for both roles: `cert` is served to clients, and shown to servers that ask for one.

    `ca` replaces the system's trusted authorities.
    """

    cert: Path | None = None
    key: Path | None = None
    ca: Path | None = None
    require_client_cert: bool = False

    if TYPE_CHECKING:  # it takes more types than it keeps

        def __init__(
            self,
            cert: str | os.PathLike[str] | None = ...,
            key: str | os.PathLike[str] | None = ...,
            ca: str | os.PathLike[str] | None = ...,
            require_client_cert: bool = ...,
        ) -> None: ...

    def __post_init__(self) -> None:
        for name in ("cert", "key", "ca"):
            if path := getattr(self, name):
                object.__setattr__(self, name, Path(path))

    @property
    def scheme(self) -> str:
        return "https" if self.cert else "http"

    def server_context(self) -> ssl.SSLContext | None:
        if self.cert is None:
            return None
        context = self._context(ssl.Purpose.CLIENT_AUTH)
        if self.require_client_cert:
            context.verify_mode = ssl.CERT_REQUIRED
        return context

    def client_context(self) -> ssl.SSLContext:
        return self._context(ssl.Purpose.SERVER_AUTH)

    def client(self, timeout: float) -> httpx.AsyncClient:
        """A client for NMOS APIs. It ignores proxy settings, which are meant for the internet."""
        return httpx.AsyncClient(
            verify=self.client_context(),
            timeout=timeout,
            trust_env=False,
            follow_redirects=True,
            limits=httpx.Limits(max_connections=None, keepalive_expiry=2),
        )

    def _context(self, purpose: ssl.Purpose) -> ssl.SSLContext:
        context = ssl.create_default_context(purpose, cafile=self.ca)
        context.minimum_version = ssl.TLSVersion.TLSv1_2
        context.set_ciphers(_TLS12_CIPHERS)
        if self.cert is not None:
            context.load_cert_chain(self.cert, self.key, password="")  # an encrypted key must fail, not prompt
        return context
