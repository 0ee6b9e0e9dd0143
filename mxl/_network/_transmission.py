"""Encoding for a far end, while there is one."""

import contextlib
import os
import pickle
import subprocess
import sys
import threading
from functools import partial
from time import monotonic

import av

from .._codecs import Encoder, Packet, Programme
from .._errors import MxlError
from .._lifetime import describe_exit
from .._media import Block, Grain
from ._address import Address, reason
from ._link import RETRY, Link

_STUCK = 3.0  # seconds for which a far end may take nothing
_CONNECTING = 10.0
_GOODBYE = 0.3


class Transmission:
    """It connects at the first `send`, and again whenever it must. Each connection starts with a key frame.

    `dropped` counts the grains that the encoder or the far end had no time for.
    """

    def __init__(self, address: Address, programme: Programme) -> None:
        self.link, self.dropped = Link(address), 0
        self._address, self._programme = address, programme
        self._sender: _Sender | None = None
        self._encoder: Encoder | None = None
        self._connection, self._last, self._retry_at = 0, 0, 0.0

    def send(self, video: Grain, audio: Block) -> None:
        """Raises `MxlError` if the encoder cannot take this format."""
        sender = self._keep_sender()
        connection = sender.connection if sender else 0
        if self._encoder is not None and (error := self._encoder.error) is not None:
            raise MxlError(f"cannot encode {video.format} for {self.link.place}: {reason(error)}")
        if connection != self._connection or not 0 < video.index - self._last < 5 * video.format.index_rate:
            if sender is not None and connection and connection == self._connection:
                self._end_sender("the clock was stepped")  # and the far end's timestamps cannot be
                return
            self._stop_encoding()
            if sender is not None and connection:
                write = partial(sender.write, connection)
                self._encoder = Encoder(self._programme, video, av.open(os.devnull, "w", "null"), write)
        self._connection, self._last = connection, video.index
        if self._encoder is not None and self._encoder.is_full:
            self.dropped += 1
        elif self._encoder is not None:
            self._encoder.add(video)
            self._encoder.add(audio)

    def close(self) -> None:
        """The far end is given a moment to be told."""
        self._end_sender("", _GOODBYE)

    def _keep_sender(self) -> "_Sender | None":
        if self._sender is not None and (fault := self._sender.fault()):
            self._end_sender(fault)
        if self._sender is None and monotonic() >= self._retry_at:
            self._sender = _Sender(self._address, self._programme, self.link)
        return self._sender

    def _end_sender(self, problem: str, grace: float = 0) -> None:
        self._stop_encoding()
        if self._sender is not None:
            self._sender.end(grace)
        self._sender, self._connection, self._retry_at = None, 0, monotonic() + RETRY
        self.link.lost(problem)

    def _stop_encoding(self) -> None:
        if self._encoder is not None:
            self._encoder.finish(abandon=True)
            self._encoder = None


class _Sender:
    """The process of `_sending`. The URL goes through its pipe, and so is in no list of processes."""

    def __init__(self, address: Address, programme: Programme, link: Link) -> None:
        self.connection = 0  # its number, while there is one
        self._listening, self._link = address.listening, link
        self._process = subprocess.Popen(
            [sys.executable, "-P", "-m", f"{__package__}._sending", str(os.getpid())],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
        )
        self._writing, self._told_at = threading.Lock(), monotonic()
        self._blocked_since: float | None = None
        self._put((address, programme.tracks))
        self._listener = threading.Thread(target=self._listen, daemon=True)
        self._listener.start()

    def write(self, connection: int, packet: Packet) -> None:
        """For an encoder's thread, since it waits for the far end."""
        times = packet.pts, packet.dts, packet.duration, packet.time_base
        self._put((connection, packet.stream_index, packet.is_keyframe, times, bytes(packet)))

    def fault(self) -> str:
        """Why it must be replaced, if it must."""
        if (code := self._process.poll()) is not None:
            return f"the process that sends {describe_exit(code)}"
        if not self.connection:
            return "there is no answer" if not self._listening and monotonic() - self._told_at > _CONNECTING else ""
        since = self._blocked_since
        return "the far end takes nothing" if since and monotonic() - max(since, self._told_at) > _STUCK else ""

    def end(self, grace: float) -> None:
        if grace and self.connection:
            threading.Thread(target=self._put, args=(None,), daemon=True).start()
            self._listener.join(grace)
        self._process.kill()
        self._process.wait()
        self._listener.join()
        with self._writing, contextlib.suppress(OSError):
            assert self._process.stdin is not None
            self._process.stdin.close()

    def _put(self, message: object) -> None:
        assert self._process.stdin is not None
        with self._writing, contextlib.suppress(OSError, ValueError):  # it has ended, which `fault` finds
            self._blocked_since = monotonic()
            pickle.dump(message, self._process.stdin)
            self._process.stdin.flush()
            self._blocked_since = None

    def _listen(self) -> None:
        assert self._process.stdout is not None
        with self._process.stdout as lines:
            for line in lines:
                number, _, problem = line.decode().rstrip("\n").partition(" ")
                self._told_at, self.connection = monotonic(), int(number)
                if self.connection:
                    self._link.made()
                else:
                    self._link.lost(problem)
