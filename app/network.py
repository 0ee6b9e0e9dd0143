"""Discovery, as a configuration sets it up."""

from nmos.discovery import Discovery, FixedUrls, Locator

from .config import ClientConfig


def make_discovery(config: ClientConfig) -> Discovery:
    found = config.discovery
    return Discovery(
        config.http.host,
        scheme=config.tls.settings.scheme,
        mdns=found.mdns,
        unicast=found.unicast,
        dns_server=found.dns_address,
        dns_domain=found.dns_domain,
        per_interface=config.http.advertise_host is None,
        authorization=config.auth.on,
    )


def make_locator(config: ClientConfig, discovery: Discovery, service: str) -> Locator:
    return FixedUrls(config.registry.urls) if config.registry.urls else discovery.browse(service, "v1.3")
