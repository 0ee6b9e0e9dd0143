"""The process that connects to a far end and sends it packets. It can be killed whatever it is waiting for.

It reads pickles: the address and the tracks, then packets, then None. It prints a line with the number of each
connection as it is made, or 0 and why there is none.
"""

import contextlib
import itertools
import os
import pickle
import sys
import time
from collections.abc import Iterator, Sequence
from urllib.parse import urlencode

import av
from av.container import OutputContainer

from .._codecs import Packet, Track
from .._lifetime import die_with
from . import _srt
from ._address import Address, reason
from ._link import RETRY

_PAYLOAD = 7 * 188
_PROMPT = {"flush_packets": "1", "max_interleave_delta": "200000"}
_MPEG_TS = {"pes_payload_size": "0", "omit_video_pes_length": "0"}  # so that a receiver need not wait for more
_DECODER_DELAY = {"max_delay": "250000"}  # microseconds by which the PCR is ahead of a picture: its buffer, about


def _serve(address: Address, tracks: Sequence[Track]) -> None:
    for number in itertools.count(1):
        began = time.monotonic()
        try:
            with _connect(address) as container:
                streams = [each.add_to(container) for each in tracks]
                container.start_encoding()
                print(number, flush=True)
                while (message := pickle.load(sys.stdin.buffer)) is not None:
                    connection, stream, key, times, data = message
                    if connection == number:
                        packet: Packet = av.Packet(data)
                        packet.stream, packet.is_keyframe = streams[stream], key
                        packet.pts, packet.dts, packet.duration, packet.time_base = times
                        container.mux_one(packet)
                return
        except Exception as error:  # never a traceback, which would have the URL in it
            print(0, " ".join(reason(error).split()), flush=True)
        time.sleep(max(began + RETRY - time.monotonic(), 0))


@contextlib.contextmanager
def _connect(address: Address) -> Iterator[OutputContainer]:
    with contextlib.ExitStack() as stack:
        if address.protocol == "srt":
            link = stack.enter_context(contextlib.closing(_srt_link(address)))
            options = _PROMPT | _MPEG_TS | _DECODER_DELAY
            container = av.open(link, "w", "mpegts", container_options=options, buffer_size=_PAYLOAD)
        else:
            url, muxer, options = _for_ffmpeg(address)
            container = av.open(url, "w", muxer, container_options=_PROMPT | options)
        try:
            yield container
        finally:
            with contextlib.suppress(av.FFmpegError, OSError):
                container.close()


def _srt_link(address: Address) -> _srt.Socket:
    own = _srt.Socket()
    with contextlib.ExitStack() as stack:
        stack.callback(own.close)
        if address.listening:
            own.listen(address.host, address.port, address.options)
            return own.accept()
        own.connect(address.host, address.port, address.options)
        stack.pop_all()
        return own


def _for_ffmpeg(address: Address) -> tuple[str, str, dict[str, str]]:
    """The URL, the muxer and the options."""
    match address.protocol:
        case "udp":
            query = urlencode({"pkt_size": _PAYLOAD, **address.options}, safe=":,")
            return f"{address}?{query}", "mpegts", _MPEG_TS | _DECODER_DELAY
        case "rtp":
            query = urlencode({**address.options, "pkt_size": _PAYLOAD + 12}, safe=":,")
            inner = ":".join(f"{key}={value}" for key, value in _MPEG_TS.items())
            return f"{address}?{query}", "rtp_mpegts", {"mpegts_muxer_options": inner} | _DECODER_DELAY
        case "rtsp":
            return address.url, "rtsp", {"rtsp_transport": address.options.get("rtsp_transport", "tcp")}
    return address.url, "flv", {"flvflags": "no_duration_filesize", "listen": str(int(address.listening))}


if __name__ == "__main__":
    die_with(int(sys.argv[1]))
    _serve(*pickle.load(sys.stdin.buffer))
    os._exit(0)  # libsrt's threads can hold up an ordinary exit
