"""Playing a far end's timestamps by our clock. Every rule takes the time as an argument, in seconds."""

import math
from collections import deque
from collections.abc import Callable

import numpy as np

from .._ring import Samples

_BACKLOG = 0.1  # what comes this soon after opening was held up by the opening
_SPELL, _SPELLS = 0.5, 10  # the worst lateness is kept for each of so many spells
_FREAKS = 2  # spells that are left out, so that one hiccup does not change the delay
_EXCESS = 0.5  # a delay that is too long by this much is cut at once
_SLACK = 0.04  # and one that is wrong by less than this is left alone
_RESPONSE, _MOST_SKEW = 20, 0.001
_TAPS, _PHASES = 32, 1024


class Playout:
    """Keeps the stream `buffer` behind its latest packets, by running up to 0.1% fast or slow, or else by a jump."""

    def __init__(self, buffer: float, now: float) -> None:
        self.skew = 0.0  # how much faster than our clock it is played
        self._buffer, self._opened = buffer, now
        self._worst: deque[float] = deque(maxlen=_SPELLS)
        self._spell: tuple[float, float] | None = None  # its start, and the worst in it so far
        self._need: float | None = None
        self._offset: float | None = None
        self._asked = now

    def arrived(self, now: float, time: float) -> None:
        """A packet has come that is needed at `time`, by the stream's clock."""
        if 0 <= now - self._opened < _BACKLOG:
            return
        start, worst = self._spell or (now, now - time)
        if not 0 <= now - start < _SPELL:
            self._worst.append(worst)
            self._need = sorted(self._worst)[-1 - min(_FREAKS, len(self._worst) // 3)]
            start, worst = now, now - time
        self._spell = start, max(worst, now - time)

    def time_at(self, now: float) -> float | None:
        """The stream's time that is due, or None until that is known. It goes on at 1 + `skew`."""
        elapsed, self._asked = now - self._asked, now
        if (need := self._need) is None:
            return None
        target = need + self._buffer
        offset = None if self._offset is None else self._offset - self.skew * elapsed
        if offset is None or not need <= offset <= target + _EXCESS:
            offset = target
        error = offset - target
        beyond = math.copysign(max(abs(error) - min(_SLACK, self._buffer / 4), 0), error)
        self._offset, self.skew = offset, min(max(beyond / _RESPONSE, -_MOST_SKEW), _MOST_SKEW)
        return now - offset


def _filters() -> Samples:
    distance = np.arange(_TAPS) - (_TAPS // 2 - 1) - np.arange(_PHASES + 1)[:, None] / _PHASES
    window = np.i0(9 * np.sqrt(np.maximum(1 - (distance / (_TAPS // 2)) ** 2, 0))) / np.i0(9)
    return np.asarray(np.sinc(distance) * window, np.float32)


_FILTERS = _filters()


def resample(read: Callable[[int, Samples], None], position: float, speed: float, target: Samples) -> None:
    """Fill `target` from `position` on, which need not be a whole sample. `read` gives samples from a whole one."""
    first = math.floor(position)
    places, fractions = np.divmod(position - first + speed * np.arange(target.shape[1]), 1)
    source = np.zeros((len(target), int(places[-1]) + _TAPS), np.float32)
    read(first - (_TAPS // 2 - 1), source)
    windows = np.lib.stride_tricks.sliding_window_view(source, _TAPS, axis=1)[:, places.astype(int)]
    np.einsum("cnt,nt->cn", windows, _FILTERS[np.rint(fractions * _PHASES).astype(int)], out=target)
