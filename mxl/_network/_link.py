"""Whether a stream is connected, and if not why."""

import logging

from ._address import Address

log = logging.getLogger("mxl.stream")

RETRY = 0.5  # seconds from one try to the next


class Link:
    """It logs each change, but not each try. `connections` counts those that were made."""

    def __init__(self, address: Address) -> None:
        self.place = str(address)
        self.connected, self.connections, self.problem = False, 0, ""

    def made(self) -> None:
        """The far end is there."""
        log.info("%s: connected", self.place)
        self.connected, self.connections, self.problem = True, self.connections + 1, ""

    def lost(self, problem: str) -> None:
        """With no `problem`, it is only waiting."""
        if problem and problem != self.problem:
            log.warning("%s: %s", self.place, problem)
        self.connected, self.problem = False, problem
