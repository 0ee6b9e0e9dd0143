"""What the function of a sender's `source` or a receiver's `sink` is given."""

import threading
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from typing import Any, Protocol, TypeVar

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


@dataclass(frozen=True)
class ItemStream:
    name: str
    stop: threading.Event
    items: Iterable[Any]

    def __iter__(self) -> Iterator[Any]:
        return iter(self.items)
