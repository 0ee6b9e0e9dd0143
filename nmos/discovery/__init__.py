"""Finding and advertising NMOS APIs with DNS-SD, unicast and multicast."""

from ._addresses import local_address, url_of
from ._discovery import Discovery
from ._locator import FixedUrls, Locator

__all__ = ["Discovery", "FixedUrls", "Locator", "local_address", "url_of"]
