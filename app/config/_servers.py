"""The sections that the node, the registry, the controller and the command line share."""

import ipaddress
import re
import ssl
from functools import cached_property
from typing import Annotated, Literal, Self
from urllib.parse import urlsplit

from pydantic import AfterValidator, Field, model_validator

from nmos.http import Tls

from ._auth import AuthSection
from ._section import ExistingFile, Many, Mistake, Section, Word
from ._system import SystemServerSection


def _host(given: str) -> str:
    host = given.strip().strip("[]")
    try:
        return str(ipaddress.ip_address(host))
    except ValueError:
        if re.fullmatch(r"([A-Za-z0-9_-]{1,63}\.)*[A-Za-z0-9_-]{1,63}", host):
            return host
    raise ValueError(f"{given!r} is not an address or a host name; write it with no scheme and no port")


def _url(given: str) -> str:
    try:
        parts = urlsplit(given.strip())
        if parts.scheme in ("http", "https") and _host(parts.hostname or "") and parts.port != 0:
            return parts.geturl()
    except ValueError:
        pass
    raise ValueError(f"{given!r} is not a URL; write it as http://HOST:PORT")


def _dns_server(given: str) -> str:
    split_dns_server(given)
    return given


def split_dns_server(given: str) -> tuple[str, int]:
    try:
        if given.count(":") > 1 and "[" not in given:
            return str(ipaddress.ip_address(given)), 53
        parts = urlsplit(f"//{given}")
        return str(ipaddress.ip_address(parts.hostname or "")), parts.port or 53
    except ValueError:
        raise ValueError(f"{given!r} is not an IP address; write it as 10.0.0.2 or 10.0.0.2:53") from None


Host = Annotated[str, AfterValidator(_host)]
Urls = Annotated[list[Annotated[str, AfterValidator(_url)]], Many]


class HttpSection(Section):
    host: Host = "127.0.0.1"
    port: Annotated[int, Field(ge=0, le=65535)] | None = None
    advertise_host: Host | None = None
    advertise_port: Annotated[int, Field(ge=1, le=65535)] | None = None


class TlsSection(Section):
    cert: ExistingFile | None = None
    key: ExistingFile | None = None
    ca: ExistingFile | None = None
    require_client_cert: bool = False
    ecdsa_cert: ExistingFile | None = None
    ecdsa_key: ExistingFile | None = None

    @cached_property
    def settings(self) -> Tls:
        """Always the same object, so that renewing it reaches every server and client."""
        return Tls(self.cert, self.key, self.ca, self.require_client_cert, self.ecdsa_cert, self.ecdsa_key)

    @model_validator(mode="after")
    def _usable(self) -> Self:
        if self.require_client_cert and not (self.cert and self.ca):
            raise Mistake(("require_client_cert",), "also give cert, and the ca that signs the clients' certificates")
        for key, other in (("key", "cert"), ("ecdsa_key", "ecdsa_cert"), ("ecdsa_cert", "cert")):
            if getattr(self, key) and not getattr(self, other):
                raise Mistake((key,), f"also give {other}")
        parts = Tls(ca=self.ca), Tls(self.cert, self.key), Tls(self.ecdsa_cert, self.ecdsa_key)
        for key, tls in zip(("ca", "cert", "ecdsa_cert"), parts, strict=True):
            try:
                if getattr(self, key):
                    tls.client_context()
            except OSError as error:
                raise Mistake((key,), f"cannot be used: {unusable(error)}") from None
        return self


def unusable(error: OSError) -> str:
    """Why OpenSSL could not load a certificate or its key, in words."""
    if not isinstance(error, ssl.SSLError):
        return error.strerror or str(error)
    if error.reason in ("KEY_VALUES_MISMATCH", "KEY_TYPE_MISMATCH", "NO_CERTIFICATE_ASSIGNED"):
        return "the key does not belong to the certificate; give the one that it was made with"
    if error.reason in ("EE_KEY_TOO_SMALL", "CA_KEY_TOO_SMALL", "CA_MD_TOO_WEAK"):
        return "it is too weak; use an RSA key of 2048 bits or more, and SHA-256"
    return "give PEM files, with a matching key that is not encrypted"


class RegistrySection(Section):
    urls: Urls = Field(default_factory=list)
    heartbeat: Annotated[float, Field(ge=0.1, le=3600)] = 5


class DiscoverySection(Section):
    mdns: bool = True
    unicast: bool = True
    peer_to_peer: bool = True
    dns_server: Annotated[str, AfterValidator(_dns_server)] | None = None
    dns_domain: Host | None = None

    @property
    def dns_address(self) -> tuple[str, int] | None:
        return split_dns_server(self.dns_server) if self.dns_server else None


class LogSection(Section):
    level: Annotated[Literal["debug", "info", "warning", "error"], Word] = "info"
    format: Annotated[Literal["text", "json"], Word] = "text"


class ClientConfig(Section):
    http: HttpSection = Field(default_factory=HttpSection)
    tls: TlsSection = Field(default_factory=TlsSection)
    auth: AuthSection = Field(default_factory=AuthSection)
    registry: RegistrySection = Field(default_factory=RegistrySection)
    discovery: DiscoverySection = Field(default_factory=DiscoverySection)


class ServerConfig(ClientConfig):
    log: LogSection = Field(default_factory=LogSection)


class RegistryServerSection(Section):
    expiry: Annotated[float, Field(ge=0.1, le=86_400)] = 12
    priority: Annotated[int, Field(ge=0, le=65535)] = 50
    system: SystemServerSection = Field(default_factory=SystemServerSection)


class RegistryConfig(ServerConfig):
    server: RegistryServerSection = Field(default_factory=RegistryServerSection)


class ControllerSection(Section):
    allowed_hosts: Annotated[list[Host], Many] = Field(default_factory=list)


class ControllerConfig(ServerConfig):
    controller: ControllerSection = Field(default_factory=ControllerSection)
