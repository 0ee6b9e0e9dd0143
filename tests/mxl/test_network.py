"""The rules of live streams: URLs, RTP's order, and following a far end's clock."""

import contextlib
import itertools
import random
import socket

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from mxl._network import _srt
from mxl._network._address import parse
from mxl._network._datagrams import Datagrams, Reordering
from mxl._network._playout import Playout, resample
from mxl.runtime import Code
from mxl.runtime._worker.describing import describe
from mxl.text import complaint
from tests.support.servers import free_port
from tests.support.streams import SECRET


@pytest.mark.parametrize(
    ("url", "shown", "listening", "for_ffmpeg"),
    [
        ("udp://@:5000?fifo_size=100", "udp://0.0.0.0:5000", False, "udp://0.0.0.0:5000"),
        (" RTP://[ff15::1]:5000 ", "rtp://[ff15::1]:5000", False, "rtp://[ff15::1]:5000"),
        ("rtsp://a:b@c@cam/x?channel=1&rtsp_transport=udp", "rtsp://cam:554", False, "rtsp://a:b@c@cam/x?channel=1"),
        ("rtsp://:8554/x?rtsp_flags=listen", "rtsp://0.0.0.0:8554", True, "rtsp://0.0.0.0:8554/x"),
        ("rtmp://host/live/key?listen=1", "rtmp://host:1935", True, "rtmp://host/live/key"),
        ("rtmps://host/live/key?mode=x&s=1", "rtmps://host:443", False, "rtmps://host/live/key?mode=x&s=1"),
    ],
)
def test_urls_as_people_write_them(url, shown, listening, for_ffmpeg):
    address = parse(url, sending=False)
    assert (str(address), address.listening, address.url) == (shown, listening, for_ffmpeg)


@pytest.mark.parametrize(
    ("url", "words"),
    [
        (f"http://me:{SECRET}@host/", "starts with udp://"),
        ([f"rtmp://host/{SECRET}"], "give one URL"),
        (f"rtsp://me:{SECRET}/x@host/", "%2F"),
        (f"rtsp://me:12/{SECRET}@host/", "%2F"),
        (f"srt://host?passphrase={SECRET}", "HOST:PORT"),
        (f"srt://host:1?passphrase={SECRET * 9}", "10 to 79 characters"),
        (f"srt://host:1?passphrase=0123456789&{SECRET}", "%26"),
        (f"srt://:1?passphrase={SECRET}", "give the host"),
        (f"rtsp://me:{SECRET}@host/?listen", "cannot listen"),
    ],
)
def test_a_mistake_in_a_url_is_named_and_its_secret_is_not(url, words):
    (mistake,) = describe(Code("stream_out", options={"url": url})).mistakes
    assert mistake.key == ("options", "url") and words in mistake.message and SECRET not in mistake.message


def test_a_url_under_the_wrong_key_keeps_its_secret():
    for given_ in (f"rtmp://h/{SECRET}", [{"url": f"srt://h:1?passphrase={SECRET}"}], f"url=rtsp://me:{SECRET}@h"):
        said = complaint({"type": "dict_type", "input": given_})
        assert "://" in said and SECRET[:4] not in said


@given(
    st.sampled_from(["srt", "rtsp", "rtmp", "udp"]),
    st.lists(st.sampled_from([*"h:/@?&=#[]%1 ", SECRET, "passphrase="])),
)
def test_any_url_parses_or_is_refused_without_being_quoted(scheme, parts):
    with contextlib.suppress(ValueError):
        assert SECRET not in repr(parse(f"{scheme}://h:1/{''.join(parts)}", sending=False))
    mistakes = describe(Code("stream_in", options={"url": f"{scheme}://{''.join(parts)}"})).mistakes
    assert SECRET not in str(mistakes)


def test_without_libsrt_it_names_what_to_install(monkeypatch):
    monkeypatch.setattr(_srt, "_NAMES", ["libnothing.so"])
    monkeypatch.setattr(_srt, "library", _srt.library.__wrapped__)
    with pytest.raises(ValueError, match=r"install libsrt1\.5-openssl"):
        parse("srt://host:9000", sending=True)


def rtp(number, payload):
    """With a contributing source, an extension and padding."""
    return b"\xb1\x21" + (number % 65536).to_bytes(2) + bytes(12) + b"\0\0\0\1" + bytes(4) + payload + b"\0\0\3"


@given(st.integers(65400, 65536), st.sets(st.integers(1, 80), max_size=3), st.randoms(use_true_random=True))
def test_rtp_comes_out_in_order_and_once(first, lost, chance):
    sent = [each for each in range(150) if each not in lost]
    arrived = [0, *sorted(sent[1:] + chance.sample(sent, 20), key=lambda each: each + chance.uniform(0, 8))]
    order = Reordering()
    assert b"".join(order.add(rtp(first + each, bytes([each]))) for each in arrived) == bytes(sent)


@pytest.mark.parametrize("host", ["127.0.0.1", "239.255.77.1"])
def test_a_second_sender_is_ignored_until_the_first_stops_and_then_loses_nothing(host):
    place = host, free_port()
    with (
        contextlib.closing(Datagrams(parse(f"udp://{host}:{place[1]}?localaddr=127.0.0.1", sending=False))) as port,
        socket.socket(type=socket.SOCK_DGRAM) as old,
        socket.socket(type=socket.SOCK_DGRAM) as new,
    ):
        for number, sender in enumerate([old, new, old, new, new]):
            sender.setsockopt(socket.IPPROTO_IP, socket.IP_MULTICAST_IF, socket.inet_aton("127.0.0.1"))
            sender.sendto(b"\x47" + bytes([number]) * 187, place)
        assert port.accept() and [each[1] for each in iter(port.receive, b"")] == [0, 2]
        assert port.accept() and [port.receive()[1] for _ in range(2)] == [3, 4]


def follow(seconds, arrival):
    """Packets of 40 ms, which come at `arrival(time)`. Gives the time played at each grain, and what was in hand."""
    playout, packets = Playout(0.2, 0), ((arrival(n / 25), n / 25) for n in itertools.count())
    packet, newest, found = next(packets), 0, []
    for now in np.arange(0, seconds, 0.04):
        while packet[0] <= now:
            playout.arrived(*packet)
            newest, packet = packet[1], next(packets)
        if (time := playout.time_at(now)) is not None:
            found.append((time, newest - time))
    return np.array(found).T


@pytest.mark.parametrize("ppm", [0, 200, -200, 800])
def test_a_clock_that_drifts_is_followed_with_no_jump_and_a_bounded_delay(ppm):
    chance = random.Random(ppm)
    times, in_hand = follow(1800, lambda time: time / (1 + ppm / 1e6) + chance.uniform(0, 0.03))
    speeds = np.diff(times) / 0.04 - 1
    assert abs(speeds).max() <= 0.00101 and speeds[-10_000:].mean() * 1e6 == pytest.approx(ppm, abs=10)
    assert in_hand.min() > 0.1 and in_hand.max() < 0.3


def test_one_hiccup_leaves_the_delay_alone_and_a_lasting_change_is_followed():
    times, _ = follow(30, lambda time: 12 if 10 < time < 12 else time)
    assert np.allclose(np.diff(times), 0.04)
    for arrival in (lambda time: time + 2 * (time > 10), lambda time: max(time - 2, min(time, 10))):
        assert np.allclose(follow(30, arrival)[1][-100:], 0.18, atol=0.05)


@pytest.mark.parametrize("pitch", [1000, 18000])
def test_sound_is_resampled_cleanly(pitch):
    def read(position, target):
        target[:] = np.sin(2 * np.pi * pitch / 48000 * (position + np.arange(target.shape[1])))

    resample(read, -100.3, 1.001, made := np.zeros((2, 1920), np.float32))
    wanted = np.sin(2 * np.pi * pitch / 48000 * (-100.3 + 1.001 * np.arange(1920)))
    assert 20 * np.log10((made - wanted).std() / wanted.std()) < (-80 if pitch == 1000 else -60)
