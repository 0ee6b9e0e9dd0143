"""What a server's certificates say of it, and taking renewed ones into service."""

import asyncio
import logging
from collections.abc import Callable, Coroutine, Iterator
from datetime import datetime
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any

from nmos.http import Tls

from . import hangups
from .config import unusable
from .watching import watch

if TYPE_CHECKING:
    from cryptography import x509

log = logging.getLogger("nmos_mxl")


def names(tls: Tls) -> list[str]:
    """The hosts that the server's certificate is for, wildcards apart."""
    return [name for _, _, held in _read(tls.cert) for name in held if "*" not in name]


def problems(tls: Tls, host: str, now: datetime) -> Iterator[str]:
    """Why clients would refuse a server that they reach as `host`. It starts all the same: media does not wait."""
    for file, leaf, held in _read(tls.cert, tls.ecdsa_cert):
        if now > (end := leaf.not_valid_after_utc):
            yield f"the certificate in {file} expired on {end:%Y-%m-%d at %H:%M} UTC, so clients will refuse it"
        if now < (start := leaf.not_valid_before_utc):
            yield f"the certificate in {file} starts on {start:%Y-%m-%d at %H:%M} UTC; check this host's clock"
        if not {host.lower(), f"*.{host.lower().partition('.')[2]}"} & set(held):
            yield (
                f"the certificate in {file} is for {', '.join(held) or 'no host'}, but this server is advertised as "
                f"{host}; set http.advertise_host to a name that it holds"
            )


def _read(*files: Path | None) -> Iterator[tuple[Path, "x509.Certificate", list[str]]]:
    """Each with the hosts that it is for. One that OpenSSL serves but this stricter parser refuses is left out."""
    for file in filter(None, files):
        from cryptography import x509  # megabytes that a server with no TLS never needs

        try:
            leaf = x509.load_pem_x509_certificate(file.read_bytes())
            others = (each.value for each in leaf.extensions if isinstance(each.value, x509.SubjectAlternativeName))
            hosts = [each.value for each in next(others, ()) if isinstance(each, x509.DNSName | x509.IPAddress)]
        except (OSError, ValueError, x509.InvalidVersion, x509.DuplicateExtension, x509.UnsupportedGeneralNameType):
            continue
        yield file, leaf, [str(each).lower() for each in hosts]


def renewal(tls: Tls) -> list[Callable[[], Coroutine[Any, Any, None]]]:
    """The loops that renew `tls` when its files change, and on SIGHUP."""
    files = {each.absolute() for each in (tls.cert, tls.key, tls.ca, tls.ecdsa_cert, tls.ecdsa_key) if each}
    listed, asked = ", ".join(sorted(map(str, files))), asyncio.Event()

    async def renew() -> None:
        with hangups.calling(asked.set):
            while await asked.wait():
                asked.clear()
                try:
                    await asyncio.to_thread(tls.renew)
                except OSError as error:
                    log.warning(
                        "the old certificates stay in service, as %s cannot be used: %s", listed, unusable(error)
                    )
                else:
                    log.info("new connections use the certificates now in %s", listed)

    return [renew, partial(watch, lambda: files, asked.set)] if files else []
