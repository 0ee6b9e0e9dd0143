"""The `auth` section: IS-10, for servers and for clients."""

from typing import Annotated, Self
from urllib.parse import urlsplit

from pydantic import AfterValidator, Field, SecretStr, model_validator

from nmos.http import is_private

from ._section import ExistingFile, LocalPath, Many, Mistake, Section


def _private_url(given: str) -> str:
    try:
        parts = urlsplit(given := given.strip())
        usable = parts.scheme in ("http", "https") and parts.hostname and parts.port != 0
    except ValueError:
        usable = False
    if not usable or parts.query or parts.fragment or parts.username:
        raise ValueError("write it as https://HOST, with a port and a path if it has them")
    if not is_private(given):
        raise ValueError("it must be https, unless it is on this host's loopback")
    return given


def _scopes(given: list[str]) -> list[str]:
    return " ".join(given).split()


PrivateUrl = Annotated[str, AfterValidator(_private_url)]
Secret = Annotated[SecretStr, AfterValidator(lambda given: SecretStr(given.get_secret_value().strip()))]


class AuthSection(Section):
    enabled: bool | None = None
    issuer: Annotated[list[PrivateUrl], Many] = Field(default_factory=list)
    audience: Annotated[list[str], Many] = Field(default_factory=list)
    open_metrics: bool = False
    scope: Annotated[list[str], Many, AfterValidator(_scopes)] = Field(default_factory=list)
    client_id: str | None = None
    client_secret: Secret | None = None
    client_key: ExistingFile | None = None
    client_file: LocalPath | None = None
    initial_token: Secret | None = None
    redirect_uri: PrivateUrl | None = None
    token: Secret | None = None

    @property
    def on(self) -> bool:
        """Any key turns it on, so that a server is never left open for want of `enabled`."""
        return bool(self.model_fields_set) if self.enabled is None else self.enabled

    @model_validator(mode="after")
    def _usable(self) -> Self:
        if (self.client_secret or self.client_key) and not self.client_id:
            raise Mistake(("client_secret" if self.client_secret else "client_key",), "also give client_id")
        if self.client_secret and self.client_key:
            raise Mistake(("client_key",), "give this or client_secret, and not both")
        if self.redirect_uri and not self.redirect_uri.endswith("/auth/callback"):
            raise Mistake(("redirect_uri",), "it must be the controller's URL, followed by /auth/callback")
        if self.client_key:
            from nmos.authorization import Credentials  # with its libraries, which few configurations need

            try:
                Credentials("", key=self.client_key.read_text())
            except (OSError, ValueError) as error:
                raise Mistake(("client_key",), f"cannot be used: {getattr(error, 'strerror', None) or error}") from None
        return self
