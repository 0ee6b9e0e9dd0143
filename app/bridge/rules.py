"""Which copies are wanted, which fit, and when one has failed. Every rule takes the time as an argument."""

import math
from collections.abc import Collection, Hashable, Iterable
from typing import Generic, NamedTuple, TypeVar

from nmos import ApiError
from nmos.controller import Bridge, Interest

from .bodies import State

REFUSED = 409
"""The status of a copy that would pass a limit."""

RESERVED = 10.0
"""For how long a copy that has stopped keeps its bandwidth, so that a waiting one cannot take it while it heals."""

_SILENCE, _ROUTINE, _CONNECTING = 0.5, 10.0, 2.5
_REMEMBERED = 600.0
_CLOCK_TOLERANCE = 0.01  # half a frame at 50 a second
_Key = TypeVar("_Key", bound=Hashable)


class Place(NamedTuple):
    """A flow in a domain."""

    flow_id: str
    domain_id: str


class Demand:
    """The replicas that a host needs. One lingers after its last receiver has left, in case another comes."""

    def __init__(self, linger: float) -> None:
        self.places: dict[Place, set[str]] = {}  # with the ids of the receivers of each
        self._linger = linger
        self._left: dict[Place, float] = {}
        self._expected: dict[str, tuple[Interest, float]] = {}

    def expect(self, interests: Iterable[Interest], until: float) -> None:
        """Count these as well, until their receivers are seen to have them, or until that time."""
        self._expected |= {each.receiver_id: (each, until) for each in interests}

    def place_of(self, interest: Interest) -> Place:
        """A replica that is there serves every receiver that can read its domain."""
        options = [Place(interest.flow_id, each) for each in interest.domain_ids]
        return next((each for each in options if each in self.places), options[0])

    def update(self, interests: Collection[Interest], time: float) -> None:
        seen = {(each.receiver_id, each.flow_id) for each in interests}
        self._expected = {
            id: (each, until)
            for id, (each, until) in self._expected.items()
            if time < until and (id, each.flow_id) not in seen
        }
        self.places = {place: set() for place in self.places}
        everyone = [*interests, *(each for each, _ in self._expected.values())]
        for each in sorted(everyone, key=lambda each: len(each.domain_ids)):  # those with no choice choose first
            self.places.setdefault(self.place_of(each), set()).add(each.receiver_id)
        self._left = {place: self._left.get(place, time) for place, ids in self.places.items() if not ids}
        self.drop([place for place, since in self._left.items() if time - since >= self._linger])

    def lingering(self) -> list[Place]:
        """The longest unused first."""
        return sorted(self._left, key=self._left.__getitem__)

    def drop(self, lingering: Iterable[Place]) -> None:
        for place in lingering:
            del self.places[place], self._left[place]


class Budget(Generic[_Key]):
    """The bits a second that a bridge may `verb`: send or receive."""

    def __init__(self, max_mbps: float | None, verb: str) -> None:
        self._limit, self._verb = math.inf if max_mbps is None else round(max_mbps * 1e6), verb
        self._held: dict[_Key, int] = {}

    @property
    def used(self) -> int:
        return sum(self._held.values())

    def check(self, key: _Key, rate: int, spare: Iterable[_Key] = ()) -> list[_Key]:
        """Those of `spare` that must go for a copy to fit. Raises `ApiError` if that would not be enough."""
        used, going = self.used - self._held.get(key, 0), []
        for each in spare:
            if used + rate > self._limit and each != key and each in self._held:
                used -= self._held[each]
                going.append(each)
        if used + rate > self._limit:
            raise ApiError(
                REFUSED,
                f"it needs {mbps(rate):g} Mbit/s, and {mbps(used):g} of the {mbps(self._limit):g} Mbit/s that this "
                f"bridge may {self._verb} are in use; disconnect another route first, or raise --max-mbps",
            )
        return going

    def reserve(self, key: _Key, rate: int, spare: Iterable[_Key] = ()) -> list[_Key]:
        """As `check`, and then the copy holds its rate in their place."""
        for each in (going := self.check(key, rate, spare)):
            self.release(each)
        self._held[key] = rate
        return going

    def release(self, key: _Key) -> None:
        self._held.pop(key, None)


class Watch:
    """Whether a copy still works. Media that arrives is proof enough. When none does, the origin is asked for its
    head, which tells a writer that is idle from a connection that is dead. `period` is the time between grains."""

    def __init__(self, period: float, time: float) -> None:
        self.has_media = False
        self._silence = _SILENCE + period
        self._started = self._heard = self._asked = time
        self._behind = False

    @property
    def due(self) -> float:
        """When to ask the origin next."""
        return min(self._asked + _ROUTINE, max(self._heard + self._silence, self._asked + _SILENCE))

    def heard(self, time: float) -> None:
        self.has_media, self._heard, self._behind = True, time, False

    def is_silent(self, time: float) -> bool:
        return time >= self._heard + self._silence

    def judge(self, origin_head: int | None, head: int, time: float) -> State:
        """`starting`, `flowing`, `idle` or `interrupted`. `origin_head` is None if the origin did not answer."""
        working: State = "flowing" if self.has_media else "starting"
        self._asked = time
        if not self.is_silent(time):
            return working
        if origin_head is None:
            return "interrupted"
        if not origin_head or abs(origin_head - head) <= 1:  # its newest grain may have no valid slice yet
            self._behind = False
            return "idle"
        # What was written a moment ago is still on its way, so it takes two answers.
        confirmed, self._behind = self._behind and (self.has_media or time >= self._started + _CONNECTING), True
        return "interrupted" if confirmed else working


class Admissions:
    """Who may be sent a flow: a registered bridge. A cut link also takes a bridge out of the registry, so one that
    was being sent a flow may resume it for a while, at the same address."""

    def __init__(self) -> None:
        self._recent: dict[tuple[str, str], tuple[Bridge, float]] = {}

    def admit(self, bridge_id: str, flow_id: str, registered: Bridge | None, time: float) -> Bridge:
        """Raises `ApiError` if it may not."""
        self._recent = {key: each for key, each in self._recent.items() if time < each[1] + _REMEMBERED}
        if registered is None and (bridge_id, flow_id) not in self._recent:
            raise ApiError(403, f"bridge {bridge_id} is not in the registry, and flows are sent only to those that are")
        return registered or self._recent[bridge_id, flow_id][0]

    def sending(self, bridge: Bridge, flow_id: str, time: float) -> None:
        self._recent[bridge.id, flow_id] = bridge, time

    def forget(self, bridge_id: str, flow_id: str) -> None:
        self._recent.pop((bridge_id, flow_id), None)


class ClockOffset(NamedTuple):
    """How far another host's clock is ahead of ours, and by how much that may be wrong."""

    seconds: float
    doubt: float

    @classmethod
    def measure(cls, asked_ns: int, theirs_ns: int, answered_ns: int) -> "ClockOffset":
        return cls((theirs_ns - (asked_ns + answered_ns) // 2) / 1e9, abs(answered_ns - asked_ns) / 2e9)

    def refined(self, earlier: "ClockOffset | None") -> "ClockOffset":
        """An answer that was slow to come does not replace a sharper one, unless it contradicts it."""
        if earlier and earlier.doubt < self.doubt and abs(self.seconds - earlier.seconds) <= self.doubt:
            return earlier
        return self

    def problem(self, theirs: str, ours: str) -> str | None:
        if abs(self.seconds) - self.doubt <= _CLOCK_TOLERANCE:
            return None
        return (
            f"the clock of {theirs} is {abs(self.seconds):.3f} s {'ahead of' if self.seconds > 0 else 'behind'} "
            f"that of {ours}, and so are its flows' indices; put both hosts on PTP, with the kernel's TAI offset set"
        )


def mbps(bits: float) -> float:
    """To three places, or for a fast flow to the nearest Mbit/s."""
    return round(bits / 1e6, 0 if bits >= 1e8 else 3)
