"""Finding and advertising NMOS APIs with DNS-SD, unicast and multicast."""

from ._addresses import local_address, local_addresses, url_of
from ._discovery import Discovery
from ._locator import FixedUrls, Locator
from ._names import address_of, look_up

__all__ = ["Discovery", "FixedUrls", "Locator", "address_of", "local_address", "local_addresses", "look_up", "url_of"]
