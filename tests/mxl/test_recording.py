"""Recordings made with no node, as FFmpeg's own programs read them."""

from fractions import Fraction

import av
import numpy as np
import pytest

import mxl
from mxl.functions.file import File
from mxl.functions.record import Record
from mxl.functions.recorder import Recorder
from tests.support.ffmpeg import ffmpeg, needs_ffmpeg, probe, strongest

pytestmark = needs_ffmpeg
START = 90_000_000_000
SIZE = 256, 120  # the least that DNxHR takes
KINDS = [("mp4", "h264"), ("mkv", "h264"), ("mkv", "ffv1"), ("mov", "prores"), ("mxf", "dnxhr"), ("mxf", "h264")]


def picture(format, index, y=512, cb=512):
    grain = mxl.testing.grain(format, index=index)
    line = np.ones((1, format.width), np.uint16)
    grain.set_planes(mxl.essence.Planes(line * y, line[:, ::2] * cb, line[:, ::2] * 512))
    return grain


def sound(grain, channels=2, rate=48000, present=True):
    """The grain's samples, with 200 Hz in the first channel, 400 in the second and so on."""
    first, end = (mxl.index_at(mxl.time_of(grain.index + n, grain.format.index_rate), Fraction(rate)) for n in (0, 1))
    block = mxl.testing.block(channels, end - first, rate=rate, index=first, present=present)
    block.samples[:] = present * mxl.essence.sine(range(200, 200 * channels + 1, 200), -18, first, end - first, rate)
    return block


def lumas(path):
    """The mean of each frame."""
    with av.open(path) as file:
        return np.array([each.to_ndarray(format="yuv422p10le")[0].mean() for each in file.decode(video=0)])


def samples(path):
    """All the tracks' channels."""
    with av.open(path) as file:
        tracks = {each: (av.AudioResampler("flt"), []) for each in file.streams.audio}
        for packet in file.demux(file.streams.audio):
            resampler, parts = tracks[packet.stream]
            for frame in packet.decode():
                parts += [each.to_ndarray().reshape(each.samples, -1) for each in resampler.resample(frame)]
        return np.concatenate([np.concatenate(parts).T for _, parts in tracks.values()])


@pytest.mark.parametrize(("suffix", "codec", "order"), [(*each, ("tff", "bff")[n % 2]) for n, each in enumerate(KINDS)])
def test_fields_are_recorded_as_fields_and_play_back_in_order(tmp_path, suffix, codec, order):
    format, path = mxl.VideoFormat(*SIZE, 25, f"interlaced_{order}"), tmp_path / f"a.{suffix}"
    record = Record(codec=codec, path=path)
    for n in range(12):
        record(picture(format, START + n, 100 + 40 * n, 256 if n % 2 else 768))
    record.close()
    assert {(each["interlaced_frame"], each["top_field_first"]) for each in probe(path, "frames")} == {
        (1, order == "tff")
    }
    raw = ffmpeg(f"-i {path} -vf scale=interl=1 -pix_fmt yuv422p10le -f rawvideo -")
    cb = np.frombuffer(raw, np.uint16).reshape(-1, 4, SIZE[1], SIZE[0] // 2)[:, 2]
    first = int(order == "bff")
    assert (
        len(cb) == 6 and np.allclose(cb[:, first::2], 768, atol=8) and np.allclose(cb[:, 1 - first :: 2], 256, atol=8)
    )
    other = mxl.VideoFormat(*SIZE, 25, "interlaced_tff")
    file = File(mxl.Context("", {"out": other}), path)
    for n in range(12):
        file(grain := mxl.testing.grain(other, index=n))
        assert grain.planes().y.mean() == pytest.approx(100 + 40 * n, abs=8)


@pytest.mark.parametrize(("size", "codec", "profile"), [((1920, 1080), "dnxhr", "DNXHD"), ((720, 486), "h264", "Main")])
def test_interlaced_rasters_that_need_care(tmp_path, size, codec, profile):
    record = Record(codec=codec, path=tmp_path / "a.mov")
    for n in range(2):
        record(picture(mxl.VideoFormat(*size, 29.97, "interlaced_tff"), START + n))
    record.close()
    (frame,) = probe(tmp_path / "a.mov", "frames")
    assert (frame["interlaced_frame"], frame["top_field_first"], probe(tmp_path / "a.mov")[0]["profile"]) == (
        1,
        1,
        profile,
    )


TAGS = {
    "HD": (mxl.VideoFormat(*SIZE, 25), "bt709 bt709 bt709 32:15"),
    "HDR": (mxl.VideoFormat(*SIZE, 25, colorspace="BT2020", transfer="PQ"), "bt2020nc bt2020 smpte2084 32:15"),
    "SD": (mxl.VideoFormat(720, 576, 25, "interlaced_tff", colorspace="BT601"), "smpte170m bt470bg bt709 16:9"),
}


@pytest.mark.parametrize(
    ("suffix", "codec", "name"),
    [("mkv", "h264", "HD"), *((*each, name) for each in KINDS[:5] for name in ("HDR", "SD"))],
)
def test_colour_and_shape_are_tagged(tmp_path, suffix, codec, name):
    format, tags = TAGS[name]
    record = Record(codec=codec, path=(path := tmp_path / f"a.{suffix}"))
    for n in range(2):
        record(picture(format, START + n))
    record.close()
    found = probe(path)[0]
    assert [
        found.get(each) for each in ("color_space", "color_primaries", "color_transfer", "display_aspect_ratio")
    ] == tags.split()
    assert found["color_range"] == "tv"


@pytest.mark.parametrize(("suffix", "codec"), [("mov", "prores"), ("mkv", "ffv1")])
def test_a_key_is_recorded_as_alpha(tmp_path, suffix, codec):
    format, key = mxl.VideoFormat(48, 16, 25, alpha=True), np.repeat(np.array([[64, 502, 940]], np.uint16), 16, axis=1)
    record, grain = Record(codec=codec, path=(path := tmp_path / f"a.{suffix}")), picture(format, START)
    grain.set_key(key)
    record(grain)
    record.close()
    alpha = np.frombuffer(ffmpeg(f"-i {path} -vf format=yuva444p,alphaextract -f rawvideo -"), np.uint8)
    assert np.allclose(alpha[[0, 24, 47]], [0, 128, 255], atol=1)


@pytest.mark.parametrize(
    ("suffix", "channels"), [("mp4", n) for n in (3, 4, 5, 6, 7, 8, 10)] + [("mov", 6), ("mka", 3)]
)
def test_every_channel_is_recorded_in_its_place(tmp_path, suffix, channels):
    record = Record(path=(path := tmp_path / f"a.{suffix}"))
    for n in range(15):
        record(sound(mxl.testing.grain("48x2p25", index=START + n), channels))
    record.close()
    file, block = (
        File(mxl.Context("", {"out": mxl.AudioFormat(channels)}), path),
        mxl.testing.block(channels, 12000, index=4800),
    )
    file(block)
    theirs = samples(path)
    if channels <= 8:  # in one track
        theirs = np.frombuffer(ffmpeg(f"-i {path} -f f32le -"), np.float32).reshape(-1, channels).T
    for heard in (theirs[:, 4800:16800], block.samples):
        assert strongest(heard) == list(range(200, 200 * channels + 1, 200))
        assert np.allclose(20 * np.log10(heard.std(axis=1) * 2**0.5), -18, atol=0.5)


@pytest.mark.parametrize("suffix", ["mp4", "mkv"])
@pytest.mark.parametrize(
    ("allowed", "channels", "rate", "files"), [(64, 2, 48000, 1), (2, 2, 44100, 2), (64, 4, 48000, 2), (8, 8, 48000, 1)]
)
def test_sound_that_comes_after_the_picture_is_recorded_from_then(tmp_path, suffix, allowed, channels, rate, files):
    record = Record(path=tmp_path / f"a.{suffix}")
    for n in range(40):
        grain = picture(mxl.VideoFormat(48, 16, 25), START + n)
        reading = record(grain, sound(grain, channels, rate) if 10 <= n < 35 else sound(grain, allowed, present=False))
    record.close()
    assert [len(lumas(each)) for each in sorted(tmp_path.iterdir())] == [[40], [30, 10]][files - 1]
    heard = samples(reading.file)
    assert strongest(heard[:, rate // 2 : rate], rate) == list(range(200, 200 * channels + 1, 200))
    assert (abs(heard[0]) > 0.05).argmax() / rate == pytest.approx(0.4 * (files == 1), abs=0.025)


@pytest.mark.parametrize(("suffix", "codec"), [("mxf", "dnxhr"), ("mov", "prores"), ("mkv", "h264")])
def test_the_recorder_starts_stops_and_cuts_on_the_grain_and_loses_nothing(tmp_path, suffix, codec):
    recorder = Recorder(codec=codec, path=tmp_path / f"a.{suffix}", segment_minutes=10 * 1.001 / 30 / 60)
    given = []
    for n in range(40):
        grain = picture(mxl.VideoFormat(*SIZE, 29.97), START + n, 100 + 16 * n)
        given.append(sound(grain, 4))
        reading = recorder(grain, given[-1], recording=3 <= n < 28 or n in (33, 34))
    recorder.close()
    paths = [tmp_path / f"a{each}.{suffix}" for each in ("", "-1", "-2", "-3")]
    numbers = [np.rint((lumas(each) - 100) / 16).tolist() for each in paths]
    assert numbers == [list(range(*each)) for each in ((3, 13), (13, 23), (23, 28), (33, 35))]
    assert (reading.file, reading.seconds) == (str(paths[3]), 0.067)
    heard, wanted = (
        np.concatenate(each, axis=1) for each in (list(map(samples, paths[:3])), [b.samples for b in given[3:28]])
    )
    assert heard.shape == wanted.shape and np.allclose(heard, wanted, atol=1e-6)


def test_mxf_repeats_a_frame_for_one_that_is_lost(tmp_path):
    record = Record(path=tmp_path / "a.mxf")
    for n in (0, 1, 4):
        record(grain := picture(mxl.VideoFormat(*SIZE, 25), START + n, 100 + 100 * n), sound(grain, 2, 44100))
    record.close()
    assert np.rint(lumas(tmp_path / "a.mxf") / 100).tolist() == [1, 2, 2, 2, 5]
    assert samples(tmp_path / "a.mxf").shape == (2, 9600)


@pytest.mark.parametrize(("name", "codec"), [("256x120p25", "dnxhd"), ("192x108p25", "prores"), ("576i25", "prores")])
def test_what_dnxhr_cannot_hold_is_prores_and_the_log_says_so(tmp_path, caplog, name, codec):
    record = Record(codec="dnxhr", path=tmp_path / "a.mov")
    record(mxl.testing.grain(name, index=START))
    record.close()
    with av.open(tmp_path / "a.mov") as file:
        assert file.streams.video[0].name == codec and ("as ProRes" in caplog.text) == (codec == "prores")
