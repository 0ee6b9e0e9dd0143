"""IS-10, as a configuration sets it up for each kind of server and for the commands."""

from ..config import ClientConfig
from ..server import Address
from ._roles import COMMAND, CONTROLLER, NODE, REGISTRY, Role, Security

__all__ = ["COMMAND", "CONTROLLER", "NODE", "REGISTRY", "Role", "Security", "make_security"]


def make_security(config: ClientConfig, role: Role, address: Address | None = None, name: str = "") -> Security:
    """`address` is that of a server, and `name` what tells it from others to the authorization server."""
    if not config.auth.on:
        return Security(config)
    from ._authorized import Authorized  # with libraries that an open facility never needs

    return Authorized(config, role, address, name)
