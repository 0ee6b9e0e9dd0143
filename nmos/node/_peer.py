"""Peer-to-peer operation: a node with no registry advertises itself, and counts its changes."""

import asyncio

from .._store import ResourceStore
from ..discovery import Discovery

_RECORDS = {
    "node": "ver_slf",
    "source": "ver_src",
    "flow": "ver_flw",
    "device": "ver_dvc",
    "sender": "ver_snd",
    "receiver": "ver_rcv",
}
_LEAST_INTERVAL = 0.5  # mDNS asks for no more than a few announcements a second


class PeerAdvert:
    """Advertises a node by mDNS while it has no registry. Keep `run` going."""

    def __init__(self, store: ResourceStore, discovery: Discovery) -> None:
        self._store, self._discovery = store, discovery
        self._counts = dict.fromkeys(_RECORDS.values(), 0)
        self._wanted = False
        self._changed = asyncio.Event()
        store.watch(self._count)

    def set_wanted(self, wanted: bool) -> None:
        """Start or stop advertising."""
        if wanted != self._wanted:
            self._wanted = wanted
            self._changed.set()

    async def run(self) -> None:
        """Until cancelled. Closing the `Discovery` withdraws the advert."""
        while True:
            await self._changed.wait()
            self._changed.clear()
            if self._wanted:
                node = next(iter(self._store.all("node")))
                endpoint = node["api"]["endpoints"][0]
                records = {name: str(count) for name, count in self._counts.items()}
                await self._discovery.advertise(
                    "node", node["label"], endpoint["host"], endpoint["port"], ["v1.3"], records
                )
            else:
                await self._discovery.withdraw("node")
            await asyncio.sleep(_LEAST_INTERVAL)

    def _count(self, kind: str, _: str) -> None:
        self._counts[_RECORDS[kind]] = (self._counts[_RECORDS[kind]] + 1) % 256
        if self._wanted:
            self._changed.set()
