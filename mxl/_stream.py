"""What a media function is given."""

import threading
from collections.abc import Iterator
from typing import Protocol, TypeVar

from ._media import Block, Grain

_Item = TypeVar("_Item", Grain, Block, covariant=True)


class Stream(Protocol[_Item]):
    """Grains or blocks, one for each turn of a loop, until the sender or receiver is stopped.

    A source gets them writable and on time, and each is committed when the next is asked for. A
    relay's transform gets the same, already holding the input. A sink gets them read-only.
    """

    @property
    def name(self) -> str:
        """The name of the sender or receiver."""

    @property
    def stop(self) -> threading.Event:
        """Set when the function should return. The loop ends by itself then."""

    def __iter__(self) -> Iterator[_Item]: ...
