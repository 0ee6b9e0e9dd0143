from fractions import Fraction
from itertools import product

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import mxl
from mxl import essence
from mxl.essence import AncPacket, Planes, Timecode, sine
from mxl.functions.bars import Painter
from tests.support.media import definition

NTSC = Fraction(30000, 1001)
PACKETS = st.builds(
    AncPacket,
    st.integers(0, 255),
    st.integers(0, 255),
    st.binary(max_size=255),
    st.integers(0, 2047),
    st.integers(0, 4095),
    st.booleans(),
    st.none() | st.integers(0, 127),
)


def test_anc_bytes_worked_out_from_rfc_8331():
    bits = (
        "0 00000001001 000000000000 0 0000000"  # C, line 9, offset 0, S, stream
        " 0101100001 0100000001 0100000010"  # DID 0x61, SDID 0x01 and a count of 2, each with odd ones
        " 1000000011 0110000000"  # 0x03 has even ones; 0x80 has odd
        " 1011100111"  # 0x161 + 0x101 + 0x102 + 0x003 + 0x180 = 0x4e7, so 0x0e7, and bit 9 is not bit 8
        " 0000"  # up to 32 bits
    ).replace(" ", "")
    expected = bytes([0, 12, 1, 0, 0, 0]) + int(bits, 2).to_bytes(12)
    packet = AncPacket(0x61, 0x01, b"\x03\x80", line=9, offset=0)
    assert essence.encode_anc([packet]) == expected
    assert essence.decode_anc(expected + bytes(100)) == [packet]
    with pytest.raises(ValueError, match="checksum"):
        essence.decode_anc(expected[:-1] + b"\x60")


def anc_payload(words):
    """One packet for no particular place, from its 10-bit words in hexadecimal."""
    bits = "".join(f"{int(word, 16):010b}" for word in words.split())
    bits += "0" * (-len(bits) % 32)
    body = bytes.fromhex("7fffff00") + int(bits, 2).to_bytes(len(bits) // 8)
    return bytes([0, len(body), 1, 0, 0, 0]) + body


# Bit 8 makes the ones of bits 0 to 8 even, and bit 9 is its inverse. So a word is 1xx if its byte has an odd number
# of ones, and else 2xx. The checksum is the sum of bits 0 to 8 of the others, in nine bits, under the same bit 9.
@pytest.mark.parametrize(
    ("did", "sdid", "data", "words"),
    [
        (0x60, 0x60, "", "260 260 200 2c0"),
        (0x41, 0x05, "ff", "241 205 101 2ff 246"),  # 41 + 05 + 101 + ff = 246, so 046
        (0x80, 0x07, "00 fe 55", "180 107 203 200 1fe 255 2dd"),  # 180 + 107 + 03 + 00 + 1fe + 55 = 4dd, so 0dd
        (0x43, 0x02, "01 02 04 08", "143 102 104 101 102 104 108 158"),  # seven odd words: 758, so 158
        (0x45, 0x01, "10 20 40 80 7f", "145 101 205 110 120 140 180 17f 2ba"),  # 8ba, so 0ba
    ],
)
def test_anc_parity_and_checksums_worked_out_from_the_rule(did, sdid, data, words):
    packet = AncPacket(did, sdid, bytes.fromhex(data))
    assert essence.encode_anc([packet]) == anc_payload(words)
    assert essence.decode_anc(anc_payload(words)) == [packet]


@pytest.mark.parametrize(
    "words",
    [  # 241 205 101 2ff 246 with one word spoilt, and the checksum made right for it
        "141 205 101 2ff 146",
        "241 105 101 2ff 146",
        "241 205 201 2ff 146",
        "041 205 101 2ff 246",
        "241 005 101 2ff 246",
        "241 205 301 2ff 246",
    ],
)
def test_wrong_parity_in_a_did_an_sdid_or_a_count_is_refused(words):
    with pytest.raises(ValueError, match="packet 0 has wrong parity"):
        essence.decode_anc(anc_payload(words))


@pytest.mark.parametrize("words", ["241 205 101 2ff 046", "241 205 101 2ff 146", "241 205 101 1ff 246"])
def test_the_checksum_covers_bit_8_of_each_word_and_has_a_bit_9_of_its_own(words):
    with pytest.raises(ValueError, match="wrong checksum"):
        essence.decode_anc(anc_payload(words))


def test_user_data_words_need_no_parity():
    """RFC 8331 carries all ten bits of them, and some packets use bit 8 for data."""
    assert essence.decode_anc(anc_payload("241 205 101 1ff 146")) == [AncPacket(0x41, 0x05, b"\xff")]


@given(st.lists(PACKETS, max_size=8))
def test_anc_packets_come_back(packets):
    assert essence.decode_anc(essence.encode_anc(packets)) == packets


def test_too_much_anc_for_a_grain_is_refused():
    with pytest.raises(ValueError, match="do not fit"):
        essence.encode_anc([AncPacket(1, 1, bytes(255))] * 13)


def test_timecode_words_worked_out_from_st_12_2():
    packet = Timecode(12, 34, 56, 49).to_packet(Fraction(50))  # pair 24, second frame
    digits = [4, 0, 2, 0, 6, 0, 5, 0, 4, 0, 3, 0, 2, 0, 1 | 8, 0]  # the flag is bit 59
    assert (packet.did, packet.sdid, [byte >> 4 for byte in packet.data]) == (0x60, 0x60, digits)
    assert [byte & 0xF for byte in packet.data] == [0, 8] + [0] * 14  # DBB1 is 2: VITC2


@pytest.mark.parametrize(
    ("frame", "rate", "label"),
    [
        (50 * 3661 + 49, Fraction(50), "01:01:01:49"),
        (50 * 86_400 * 20_000, Fraction(50), "00:00:00:00"),
        (1799, NTSC, "00:00:59;29"),
        (1800, NTSC, "00:01:00;02"),
        (17_982, NTSC, "00:10:00;00"),
        (107_892, NTSC, "01:00:00;00"),
        (3600, 2 * NTSC, "00:01:00;04"),
    ],
)
def test_timecode_labels(frame, rate, label):
    assert str(Timecode.of_frame(frame, rate)) == label


@given(st.integers(0, 10**11), st.sampled_from([Fraction(24), Fraction(25), NTSC, Fraction(50), 2 * NTSC]))
def test_timecode_survives_its_packet(frame, rate):
    timecode = Timecode.of_frame(frame, rate)
    assert Timecode.from_packet(timecode.to_packet(rate), rate) == timecode


@settings(max_examples=30)
@given(st.integers(1, 70), st.integers(1, 5))
def test_v210_packing_matches_the_definition(pairs, height):
    chance = np.random.default_rng(pairs)
    planes = Planes(*(chance.integers(4, 1020, (height, width), np.uint16) for width in (2 * pairs, pairs, pairs)))
    picture = essence.from_planes(planes)
    assert picture.shape == (height, -(-2 * pairs // 48) * 128)
    words = picture.view(np.uint32)
    samples = np.stack([words & 1023, words >> 10 & 1023, words >> 20 & 1023], 2).reshape(height, -1)[:, : 4 * pairs]
    for unpacked, decoded, plane in zip(
        (samples[:, 1::2], samples[:, 0::4], samples[:, 2::4]),
        essence.to_planes(picture, 2 * pairs),
        planes,
        strict=True,
    ):
        assert np.array_equal(unpacked, plane) and np.array_equal(decoded, plane)


def test_rgb_is_bt709_video_range_and_comes_back():
    picture = essence.from_rgb(np.full((4, 48, 3), (191, 191, 0), np.uint8))
    assert np.allclose([each[0, 0] for each in essence.to_planes(picture, 48)], (674, 176, 543), atol=2)
    assert np.allclose(essence.to_rgb(picture, 48)[0, 0], (191, 191, 0), atol=1)


# The weights of red and blue in luma, from each recommendation.
WEIGHTS = {"BT601": (0.299, 0.114), "BT709": (0.2126, 0.0722), "BT2020": (0.2627, 0.0593), "BT2100": (0.2627, 0.0593)}
COLOURS = np.array(list(product((0, 100, 255), repeat=3)), np.uint8)
RGB = np.repeat(COLOURS[:, None], 48, axis=1)  # a line of each, so that halving the chroma loses nothing


def reference_planes(colorspace):
    kr, kb = WEIGHTS[colorspace]
    r, g, b = np.moveaxis(RGB / 255, 2, 0)
    y = kr * r + (1 - kr - kb) * g + kb * b
    return 64 + 876 * y, 512 + 448 * (b - y)[:, ::2] / (1 - kb), 512 + 448 * (r - y)[:, ::2] / (1 - kr)


def worst(found, expected):
    return max(np.abs(one.astype(float) - other).max() for one, other in zip(found, expected, strict=True))


def test_each_matrix_agrees_with_its_recommendation_whichever_was_used_before():
    for colorspace in (*WEIGHTS, *reversed(WEIGHTS)):  # the converters are kept between calls
        exact = reference_planes(colorspace)
        assert worst(essence.to_planes(essence.from_rgb(RGB, colorspace), 48), exact) <= 2, colorspace
        picture = essence.from_planes(Planes(*(each.round().astype(np.uint16) for each in exact)))
        assert worst(essence.to_rgb(picture, 48, colorspace), RGB) <= 1, colorspace


@pytest.mark.parametrize("colorspace", WEIGHTS)
def test_a_grain_converts_rgb_with_the_matrix_of_its_flow(domain, colorspace):
    flow, exact = definition(mxl.VideoFormat(48, len(RGB), NTSC, colorspace=colorspace)), reference_planes(colorspace)
    with mxl.open_writer(domain, flow) as writer, mxl.open_reader(domain, flow.id) as reader:
        with writer.open(1) as grain:
            grain.set_rgb(RGB)
        with writer.open(2) as grain:
            grain.set_planes(Planes(*(each.round().astype(np.uint16) for each in exact)))
        assert worst(reader.read(1).planes(), exact) <= 2
        assert worst(reader.read(2).rgb(), RGB) <= 1


def test_a_key_is_three_samples_to_a_word():
    key = np.array([[1, 2, 3, 1023]], np.uint16)
    assert essence.from_key(key).view(np.uint32).tolist() == [[1 | 2 << 10 | 3 << 20, 1023]]
    assert np.array_equal(essence.to_key(essence.from_key(key), 4), key)


def test_a_grain_gives_and_takes_planes_and_a_key(domain):
    planes = Planes(*(np.full((4, width), level, np.uint16) for width, level in ((50, 100), (25, 200), (25, 300))))
    with (
        mxl.open_writer(domain, definition(mxl.VideoFormat(50, 4, NTSC, alpha=True))) as writer,
        writer.open(1) as grain,
    ):
        grain.set_key(planes.y * 2)
        grain.set_planes(planes)
        assert all(map(np.array_equal, (*grain.planes(), grain.key()), (*planes, planes.y * 2)))


def test_a_tone_keeps_its_phase_at_todays_indices():
    index = 86_400_000_000_123
    joined = np.concatenate([sine([997.5], 0, index + at, 480, Fraction(48000))[0] for at in (0, 480)])
    exact = [np.sin(2 * np.pi * float((index + n) * Fraction("997.5") / 48000 % 1)) for n in range(960)]
    assert np.allclose(joined, exact, atol=1e-6)


@pytest.mark.parametrize("name", ["640x360p50", "720x486i29.97", "100x8p50", "2x2p25", "1280x2p50", "6x720p50"])
def test_bars_drawn_over_an_old_slot_equal_bars_drawn_afresh(domain, name):
    format = mxl.VideoFormat.parse(name)
    painter, label = Painter(format, "Régie\n" * 40), "Régie\n" * 40
    with mxl.open_writer(domain, definition(format)) as reused, mxl.open_writer(domain, definition(format)) as fresh:
        for index in range(90_000_000_000, 90_000_000_040):
            with reused.open(index) as grain:
                painter.paint(grain)
        with fresh.open(index) as expected:
            Painter(format, label).paint(expected)
        assert np.array_equal(grain.data, expected.data)
        assert grain.planes().y.min() >= 64
