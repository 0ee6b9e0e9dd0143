"""Staying on a live stream while its sender comes, goes and comes back as something else."""

import contextlib
import threading
from collections.abc import Callable
from time import monotonic

import av
from av.container import InputContainer

from .._clock import SECOND, now, time_of
from .._codecs import Screen, demux
from .._formats import AudioFormat, VideoFormat
from .._media import Block, Grain
from . import _srt
from ._address import Address, reason
from ._datagrams import SILENCE, Datagrams
from ._incoming import Incoming
from ._link import RETRY, Link

_CONNECTING, _LISTENING = 5, 60  # seconds, after which it starts again
_PROBING = {"analyzeduration": "700000", "fpsprobesize": "3"}
_HOLD = 1.0  # seconds for which the last picture stays once there is no more


class Reception:
    """It connects at the first `play`, and again whenever it must."""

    def __init__(self, address: Address, video: VideoFormat, audio: AudioFormat, buffer: float) -> None:
        self.link = Link(address)
        self.playing: Incoming | None = None
        self._address, self._video, self._audio, self._buffer = address, video, audio, buffer
        self._screen, self._epoch = Screen(video), now()  # times count from here, so that a float holds them exactly
        self._latest: Incoming | None = None
        self._closed = threading.Event()
        self._sockets: list[_srt.Socket] = []
        self._thread = threading.Thread(target=self._run, daemon=True)

    def play(self, video: Grain, audio: Block) -> None:
        """Write a grain and its sound: black and silence if there is no stream."""
        if self._thread.ident is None:
            self._thread.start()
        moment = (time_of(audio.index, audio.format.rate) - self._epoch) / SECOND
        for each in filter(None, (self._latest, self.playing)):  # the last one plays on while a new one settles
            if (time := each.time_at(moment)) is not None and moment - each.heard < self._buffer + SILENCE + _HOLD:
                self.playing = each
                each.play(time, float(1 / video.format.index_rate), self._screen, audio)
                break
        else:
            self.playing = None
            self._screen.show(None)
        self._screen.draw(video)

    def close(self) -> None:
        """It does not wait long for the thread, which may be connecting."""
        self._closed.set()
        for each in self._sockets[:]:
            each.close()
        if self._thread.ident is not None:
            self._thread.join(0.3)

    def _run(self) -> None:
        receive = {"udp": self._datagrams, "rtp": self._datagrams, "srt": self._srt}.get(
            self._address.protocol, self._ffmpeg
        )
        while not self._closed.is_set():
            began = monotonic()
            try:
                receive()
            except Exception as error:
                self.link.lost("" if self._closed.is_set() else self._explain(error, monotonic() - began))
            self._closed.wait(began + RETRY - monotonic())

    def _explain(self, error: Exception, seconds: float) -> str:
        """FFmpeg has several errors for a wait that was cut short."""
        if isinstance(error, av.FFmpegError) and self.link.connected:
            return "the stream has stopped"
        if isinstance(error, av.FFmpegError) and seconds >= _CONNECTING:
            return "" if self._address.listening else "there is no answer"
        return reason(error)

    def _datagrams(self) -> None:
        with contextlib.closing(Datagrams(self._address)) as port:
            self.link.lost("")
            while not self._closed.is_set():
                if port.accept():
                    self._transport_stream(port.receive)

    def _srt(self) -> None:
        address = self._address
        self._sockets = [own := _srt.Socket()]
        with contextlib.closing(own):
            if not address.listening:
                own.connect(address.host, address.port, address.options)
                self._transport_stream(own.receive)
                return
            own.listen(address.host, address.port, address.options)
            self.link.lost("")
            while not self._closed.is_set():
                with contextlib.closing(own.accept()) as caller:
                    self._sockets = [own, caller]
                    self._transport_stream(caller.receive)

    def _transport_stream(self, receive: Callable[[], bytes]) -> None:
        source = _Bytes(receive, self._closed)
        while not source.ended:
            source.keep_reading(_CONNECTING)
            try:
                with av.open(source, "r", "mpegts", container_options=_PROBING, metadata_errors="ignore") as container:
                    self._follow(container, source.keep_reading)
            except av.FFmpegError:
                self.link.lost("what arrives is not MPEG-TS")

    def _ffmpeg(self) -> None:
        address, options = self._address, dict(_PROBING)
        if address.protocol == "rtsp":
            # FFmpeg refuses its own default for the time to listen, and listens if it is given any other.
            listen = {"rtsp_flags": "listen", "listen_timeout": str(2 * _LISTENING)}
            options |= listen if address.listening else {"rtsp_flags": "prefer_tcp"}
            options |= {key: value for key, value in address.options.items() if key == "rtsp_transport"}
        elif address.listening:
            options["listen"] = "1"
        timeouts = _LISTENING if address.listening else _CONNECTING, SILENCE
        with av.open(address.url, container_options=options, timeout=timeouts, metadata_errors="ignore") as container:
            self._follow(container, lambda: None)

    def _follow(self, container: InputContainer, on_packet: Callable[[], None]) -> None:
        incoming = Incoming(container, self._video, self._audio, self._buffer, self._now())
        if not incoming.streams:
            self.link.lost("it has no picture or sound that can be decoded")
            return
        self._latest = incoming
        self.link.made()
        for packet in demux(container, incoming.streams):
            incoming.add(packet, self._now())
            on_packet()
            if self._closed.is_set():
                return
            if incoming.has_changed:
                self.link.lost("the stream has changed")
                return
        self.link.lost("the stream has stopped")

    def _now(self) -> float:
        return (now() - self._epoch) / SECOND


class _Bytes:
    """A file for FFmpeg to read. It seems to end if no use is made of it, as when a stream's PIDs change."""

    def __init__(self, receive: Callable[[], bytes], closed: threading.Event) -> None:
        self.ended = False
        self._receive, self._closed = receive, closed
        self._rest, self._deadline = b"", 0.0

    def keep_reading(self, seconds: float = SILENCE) -> None:
        self._deadline = monotonic() + seconds

    def read(self, size: int) -> bytes:
        if not self._rest and not self.ended and monotonic() < self._deadline:
            self._rest = b"" if self._closed.is_set() else self._receive()
            self.ended = not self._rest
        data, self._rest = self._rest[:size], self._rest[size:]
        return data
