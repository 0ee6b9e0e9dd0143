"""HTTPS and WSS as BCP-003-01 has them."""

import os
import ssl
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any, ClassVar, cast

import httpx

from ._client import Transport

_TLS12_CIPHERS = "ECDHE+AESGCM:ECDHE+CHACHA20"  # forward secrecy and AEAD only; all of TLS 1.3's qualify


class _Renewable(ssl.SSLContext):
    """Hands each new connection to its successor, if it has one. A context cannot forget an authority, and one that
    fails to load a key is left without any, so it is never loaded twice."""

    successor: Callable[[], ssl.SSLContext | None]

    def wrap_bio(self, *arguments: Any, **options: Any) -> ssl.SSLObject:
        return ssl.SSLContext.wrap_bio(self.successor() or self, *arguments, **options)

    def wrap_socket(self, *arguments: Any, **options: Any) -> ssl.SSLSocket:
        return ssl.SSLContext.wrap_socket(self.successor() or self, *arguments, **options)


@dataclass(frozen=True)
class Tls:
    """One identity for both roles: `cert` is served to clients, and shown to servers that ask for one.

    `ca` replaces the system's trusted authorities. Beside an RSA `cert`, a server may offer `ecdsa_cert` too.
    """

    cert: Path | None = None
    key: Path | None = None
    ca: Path | None = None
    require_client_cert: bool = False
    ecdsa_cert: Path | None = None
    ecdsa_key: Path | None = None

    if TYPE_CHECKING:  # it takes more types than it keeps
        _renewed: ClassVar[dict[ssl.Purpose, ssl.SSLContext]]

        def __init__(
            self,
            cert: str | os.PathLike[str] | None = ...,
            key: str | os.PathLike[str] | None = ...,
            ca: str | os.PathLike[str] | None = ...,
            require_client_cert: bool = ...,
            ecdsa_cert: str | os.PathLike[str] | None = ...,
            ecdsa_key: str | os.PathLike[str] | None = ...,
        ) -> None: ...

    def __post_init__(self) -> None:
        object.__setattr__(self, "_renewed", {})
        for name in ("cert", "key", "ca", "ecdsa_cert", "ecdsa_key"):
            if path := getattr(self, name):
                object.__setattr__(self, name, Path(path))

    @property
    def scheme(self) -> str:
        """`https` if there is a certificate to serve, and otherwise `http`."""
        return "https" if self.cert else "http"

    def server_context(self) -> ssl.SSLContext | None:
        """None without a certificate."""
        return self._context(ssl.Purpose.CLIENT_AUTH) if self.cert else None

    def client_context(self) -> ssl.SSLContext:
        """It trusts `ca`, and shows `cert` to a server that asks."""
        return self._context(ssl.Purpose.SERVER_AUTH)

    def client(self, timeout: float) -> httpx.AsyncClient:
        """A client for NMOS APIs. It ignores proxy settings, which are meant for the internet.

        A redirect keeps the method and the body, or is an error. A TLS error names its likely cause.
        """
        transport = Transport(self.client_context(), identified=self.cert is not None)
        return httpx.AsyncClient(transport=transport, timeout=timeout, trust_env=False, follow_redirects=True)

    def renew(self) -> None:
        """Read the files again, for the new connections of every context and client that this object has given.

        Raises `OSError`, and changes nothing, if they cannot be used.
        """
        self._renewed.update({purpose: self._context(purpose) for purpose in ssl.Purpose})

    def _context(self, purpose: ssl.Purpose) -> ssl.SSLContext:
        serving = purpose is ssl.Purpose.CLIENT_AUTH
        context = ssl.create_default_context(purpose, cafile=self.ca)
        context.minimum_version = ssl.TLSVersion.TLSv1_2
        context.set_ciphers(_TLS12_CIPHERS)
        if serving and self.require_client_cert:
            context.verify_mode = ssl.CERT_REQUIRED
        if self.cert is not None:
            context.load_cert_chain(self.cert, self.key, password="")  # an encrypted key must fail, not prompt
        if serving and self.ecdsa_cert is not None:
            context.load_cert_chain(self.ecdsa_cert, self.ecdsa_key, password="")
        if self.cert or self.ca:
            context.__class__ = _Renewable  # the standard library's defaults come only in its own class
            cast(_Renewable, context).successor = partial(self._renewed.get, purpose)
        return context
