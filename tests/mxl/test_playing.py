"""Files as other programs write them, played with no node: the right pixels and samples at each index."""

import os
import random
import re
from fractions import Fraction

import numpy as np
import pytest

import mxl
from mxl.functions.file import File
from tests.support.ffmpeg import drawn, ffmpeg, needs_ffmpeg, probe, strongest, tones

pytestmark = needs_ffmpeg
X264 = "-c:v libx264 -qp 1 -x264-params b-adapt=0:scenecut=0"


@pytest.fixture(autouse=True)
def here(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def video(name, **more):
    format = mxl.VideoFormat.parse(name)
    return mxl.VideoFormat(format.width, format.height, format.rate, **{"interlace_mode": format.interlace_mode} | more)


def play(path, format, indices):
    format = video(format) if isinstance(format, str) else format
    file = File(mxl.Context("test", {"out": format}), path)
    for index in indices:
        file(grain := mxl.testing.grain(format, index=index))
        yield grain


def number(grain):
    return round(grain.planes().y[:, grain.video.width // 2].mean() / 4) - 16


def numbers(path, indices, format="64x36p25"):
    return [number(each) for each in play(path, format, indices)]


def listen(path, channels, seconds=0.5, start=0):
    file = File(mxl.Context("test", {"out": mxl.AudioFormat(channels)}), path)
    blocks = [mxl.testing.block(channels, index=round(start * 48000) + 480 * n) for n in range(round(seconds * 100))]
    for block in blocks:
        file(block)
    return np.concatenate([each.samples for each in blocks], axis=1)


def near(values, wanted, within=2):
    return abs(np.asarray(values, float) - wanted).max() <= within


@pytest.mark.parametrize(
    ("name", "tracks"), [("a.mxf", [1] * 8), ("a.mov", [2, 1, 2]), ("a.ts", [2, 2]), ("a.mkv", [6, 2])]
)
def test_tracks_are_laid_side_by_side(name, tracks):
    pitches = iter(wanted := [200 * n + 200 for n in range(sum(tracks))])
    inputs = "".join(tones([next(pitches) for _ in range(each)]) for each in tracks)
    maps = " ".join(f"-map {n}" for n in range(len(tracks) + 1))
    ffmpeg(f"{drawn(seconds=1)} {inputs} {maps} -c:v mpeg2video -c:a {'mp2' if name == 'a.ts' else 'pcm_s24le'} {name}")
    assert strongest(listen(name, 10, start=0.25)) == wanted + [0] * (10 - len(wanted))
    assert strongest(listen(name, 2)) == wanted[:2]


@pytest.mark.parametrize(("name", "count"), [("a.mka", 16), ("a.wav", 16), ("a.mka", 6), ("a.mov", 12)])
def test_discrete_channels_are_not_mixed(name, count):
    ffmpeg(f"{tones(range(200, 200 * count + 1, 200))} -c:a pcm_s24le {name}")
    assert near(listen(name, 2), 0.1 * np.sin(2 * np.pi * np.outer([200, 400], np.arange(24000)) / 48000), 1e-5)


@pytest.mark.parametrize(("layout", "channels"), [("5.1", 2), ("7.1", 6), ("stereo", 1)])
def test_a_downmix_never_clips(layout, channels):
    ffmpeg(f"{tones([200], 0.9, more=f':c={layout}')} -c:a pcm_s24le a.wav")
    assert abs(listen("a.wav", channels)).max() == pytest.approx(0.9, abs=0.01)


def test_a_downmix_has_the_centre_and_mono_goes_everywhere():
    ffmpeg(f"{tones([0, 0, 600, 0, 0, 0], more=':c=5.1')} a.flac {tones([400])} -map 1 mono.wav")
    assert strongest(listen("a.flac", 2)) == [600, 600] and strongest(listen("mono.wav", 3)) == [400] * 3


@pytest.mark.parametrize(("name", "codec"), [("a.mp4", "aac"), ("a.mkv", "ac3"), ("a.mka", "flac -frame_size 1024")])
def test_a_damaged_packet_of_sound_costs_its_own_time(name, codec):
    ffmpeg(f"{tones([440], seconds=2)} -c:a {codec} {name} -c:a {codec} -bsf:a 'noise=amount=eq(n\\,30)' bad-{name}")
    wrong = np.flatnonzero(abs(listen(name, 1, 1.9) - listen(f"bad-{name}", 1, 1.9))[0] > 0.07)
    assert 0 < wrong[-1] - wrong[0] < 3 * 1536


@pytest.mark.parametrize("second", ["-ac 6", "-ac 1", "-ar 44100"])
def test_sound_plays_on_through_a_change_of_layout_or_rate(tmp_path, second):
    parts = ffmpeg(f"{tones([400])} -ac 2 -f ac3 -"), ffmpeg(f"{tones([800])} -ac 2 {second} -f ac3 -")
    (tmp_path / "a.ac3").write_bytes(b"".join(parts))
    ffmpeg("-i a.ac3 -c copy a.ts")
    heard = listen("a.ts", 2, 2.5)
    assert [strongest(heard[:, at : at + 12000]) for at in (12000, 60000, 108000)] == [[400] * 2, [800] * 2, [400] * 2]


@pytest.mark.parametrize("order", ["tff", "bff"])
@pytest.mark.parametrize(("name", "codec"), [("a.mp4", X264), ("a.mov", "-c:v prores_ks"), ("a.mkv", "-c:v ffv1")])
def test_fields_go_out_in_their_order_whatever_the_senders(name, codec, order):
    fields = f"{'16+2*N+' if order == 'tff' else '17+2*N-'}mod(Y,2)"
    ffmpeg(f"{drawn(fields, seconds=1, pixels='yuv422p')} -vf setfield={order} {codec} -flags +ildct {name}")
    for format in (
        *(
            video(size, interlace_mode=f"interlaced_{each}")
            for each in ("tff", "bff")
            for size in ("64x36i25", "96x54i25")
        ),
        video("64x36p50"),
    ):
        grains = list(play(name, format, range(40, 60)))
        assert [number(each) for each in grains] == [n % 50 for n in range(40, 60)]
        assert all(np.ptp(each.planes().y[2:-2]) <= 2 for each in grains[:9])  # no combing
    assert numbers(name, range(2, 8)) == [4, 6, 8, 10, 12, 14]


@pytest.mark.parametrize("format", ["64x36i25", "128x72i25", "192x108i25", "64x64i25", "64x36p50"])
def test_fields_are_scaled_apart(format):
    made = drawn("if(mod(Y,2),16,235)", size="128x72", seconds=0.4, pixels="yuv422p")
    ffmpeg(f"{made} -vf setfield=tff -c:v prores_ks -flags +ildct a.mov")
    for grain in play("a.mov", format, range(4, 8)):
        middle = grain.video.slices // 2
        assert near(grain.planes().y[middle - 8 : middle + 8], 64 if grain.index % 2 else 940, 3), (
            grain.planes().y[:, 5].tolist()
        )


def test_every_field_of_deep_material_is_deinterlaced_cleanly():
    made = drawn("if(mod(Y,2),16,235)", size="128x72", seconds=4, pixels="yuv422p")
    ffmpeg(f"{made} -vf setfield=tff -c:v prores_ks -flags +ildct a.mov")
    assert all(np.ptp(each.planes().y[4:-4]) <= 3 for each in play("a.mov", "128x72p50", range(4, 190)))


def test_each_field_of_420_keeps_its_own_colour():
    made = drawn("128", "if(mod(Y,2),64,192)", size="64x64", seconds=0.4)
    ffmpeg(f"{made} -c:v mpeg2video -q:v 2 -flags +ildct -top 1 -colorspace bt709 a.mpg")
    first, second = (each.planes().cb for each in play("a.mpg", "64x64i25", [2, 3]))
    assert near(first, 768) and near(second, 256)


@pytest.mark.parametrize(
    ("name", "codec"),
    [
        ("a.mov", "-c:v prores_ks -profile:v 4444"),
        ("a.webm", "-c:v libvpx-vp9 -pix_fmt yuva420p -lossless 1"),
        ("a.mov", "-c:v qtrle"),
        ("a.png", "-frames:v 1"),
    ],
)
def test_alpha_becomes_the_key_and_bars_are_clear(name, codec):
    made = drawn("128", seconds=0.2, pixels="yuva444p", more=":a='if(lt(X,24),0,if(lt(X,40),128,255))'")
    ffmpeg(f"{made} {codec} {name}")
    (grain,), (barred,) = (play(name, video(each, alpha=True), [1]) for each in ("64x36p25", "128x36p25"))
    assert (grain.key()[:, :24] == 64).all() and (grain.key()[:, 40:] == 940).all() and near(grain.key()[:, 32], 504, 3)
    assert near(grain.planes().y, 512, 4)
    assert barred.key()[9, [0, 31, 95, 96, 127]].tolist() == [64, 64, 940, 64, 64]


def test_a_file_without_alpha_is_opaque_and_a_still_is_replaced_too():
    ffmpeg(f"{drawn('100', size='36x36')} {drawn('200')} -map 0 -frames:v 1 a.png -map 1 -frames:v 1 b.png")
    grains = play("a.png", video("64x36p25", alpha=True), [0, 1, 2, 25])
    assert all((grain.key() == 940).all() and near(number(grain), 84, 1) for grain in (next(grains) for _ in range(3)))
    os.replace("b.png", "a.png")
    assert near(number(next(grains)), 184, 1)


@pytest.mark.parametrize(
    ("convert", "tags"),
    [
        ("out_color_matrix=bt601", ""),
        ("out_color_matrix=bt709:out_range=pc", "-colorspace bt709 -color_range pc"),
        ("out_color_matrix=bt2020", "-colorspace bt2020nc"),
    ],
)
def test_a_files_matrix_and_range_are_converted_to_the_senders(convert, tags):
    ffmpeg(
        f"-f lavfi -i color=0x20BF40:s=64x36:d=0.2,format=rgb24,scale={convert},format=yuv444p {tags} -c:v ffv1 a.mkv"
    )
    for colorspace in ("BT601", "BT709", "BT2020"):
        (grain,) = play("a.mkv", video("64x36p25", colorspace=colorspace), [0])
        assert near(grain.rgb(), (0x20, 0xBF, 0x40), 3)


@pytest.mark.parametrize(
    ("transfer", "level", "wanted"),
    [  # the white of graphics is 58% in PQ and 75% in HLG
        ("smpte2084", 143, {"PQ": 572, "HLG": 721, "SDR": 841}),
        ("arib-std-b67", 180, {"PQ": 572, "HLG": 720, "SDR": 841}),
        ("bt709", 235, {"PQ": 573, "HLG": 721, "SDR": 940}),
    ],
)
def test_a_files_transfer_is_converted_to_the_senders(transfer, level, wanted):
    ffmpeg(f"{drawn(level, seconds=0.2)} -color_primaries bt2020 -color_trc {transfer} -c:v ffv1 a.mkv")
    for name, white in wanted.items():
        (grain,) = play("a.mkv", video("64x36p25", colorspace="BT2020", transfer=name), [0])
        assert near(grain.planes().y, white, 4) and near(grain.planes().cb, 512, 3)


def test_a_files_primaries_are_converted_to_the_senders():
    ffmpeg("-f lavfi -i color=red:s=64x36:d=0.2,format=bgr0 -color_primaries bt709 -c:v ffv1 a.mkv")
    (grain,) = play("a.mkv", video("64x36p25", colorspace="BT2020"), [0])
    assert near(grain.rgb(), 255 * np.array([0.6274, 0.0691, 0.0164]) ** (1 / 2.4), 3)  # as in ITU-R BT.2087


@pytest.mark.parametrize(
    ("name", "codec", "size"),
    [
        ("a.mp4", f"{X264} -g 25", 4),
        ("a.mov", "-c:v prores_ks -movflags faststart", 10**6),
        ("a.mkv", "-c:v ffv1 -g 1 -cluster_time_limit 100", 400),
    ],
)
def test_a_damaged_picture_is_stood_in_for_by_the_last(name, codec, size):
    ffmpeg(f"{drawn()} {codec} {name}")
    with open(name, "r+b") as file:
        file.seek(place := int(probe(name, "packets")[60]["pos"]))
        file.write(b"\0\7\0\0".ljust(min(size, os.path.getsize(name) - place), b"\0"))
    shown = numbers(name, range(40, 120))
    assert shown[:18] == list(range(40, 58)) and shown[60:] == list(range(20)) and min(shown[18:60]) >= 57
    assert shown[35:60] == ([59] * 25 if name == "a.mov" else list(range(75, 100)))


@pytest.mark.parametrize(("name", "codec"), [("a.ts", f"{X264} -g 10"), ("a.mp4", f"{X264} -g 10 -movflags faststart")])
def test_a_seeded_run_of_damage_never_stops_a_file(tmp_path, name, codec):
    ffmpeg(f"{drawn(seconds=2)} {tones([440], seconds=2)} {codec} -c:a aac {name}")
    whole, chance = (tmp_path / name).read_bytes(), random.Random(1)
    for _ in range(4):
        damaged = bytearray(whole)
        for at in chance.sample(range(len(whole) // 3, len(whole) * 2 // 3), 5):
            damaged[at : at + 40] = chance.randbytes(40)
        (tmp_path / name).write_bytes(damaged)
        shown = numbers(name, range(60))
        assert shown[:3] == shown[50:53] == [0, 1, 2] and shown[44:48] == [44, 45, 46, 47]
        assert strongest(listen(name, 1, 2)[:, -9600:-4800]) == [440]


@pytest.mark.parametrize(
    ("name", "codec"),
    [
        *((f"a.{each}", f"{X264} -g 40 -bf 2") for each in ("ts", "mp4", "mxf", "avi", "mkv", "flv")),
        ("a.ts", f"{X264} -g 100 -output_ts_offset 95441"),  # its timestamps go round
        *((f"a.{each}", "-c:v mpeg2video -q:v 1 -bf 2 -sc_threshold 1000000000") for each in ("mxf", "ts", "avi")),
    ],
)
def test_each_frame_comes_at_its_time_from_wherever_it_is_joined(name, codec):
    ffmpeg(f"{drawn('16+2*N')} {codec} {name}")
    indices = [*range(53, 130), *range(291, 296), *range(38, 43), *range(14, 10, -1)]
    assert near(numbers(name, indices), [2 * (each % 100) for each in indices], 1)


def test_one_damaged_timestamp_costs_nothing(tmp_path):
    ffmpeg(f"{drawn(seconds=2)} {tones([400], seconds=2)} {X264} -bf 0 -c:a mp2 -pes_payload_size 0 a.ts")
    data = bytearray((tmp_path / "a.ts").read_bytes())
    for start in (b"\0\0\1\xe0", b"\0\0\1\xc0"):
        data[[each.start() for each in re.finditer(start, data)][21] + 10] ^= 1  # a bit of the PTS that is worth 47 s
    (tmp_path / "a.ts").write_bytes(data)
    assert numbers("a.ts", range(55)) == [*range(50), *range(5)]
    assert abs(listen("a.ts", 1, 1.8)).reshape(-1, 480).max(axis=1).min() > 0.08


def test_a_program_stream_plays_to_its_last_frame():
    busy = drawn("16+2*N", seconds=1, more=",scale=256:144,noise=c1s=30:c1f=t")  # so that a frame fills a pack
    ffmpeg(f"{busy} -c:v mpeg2video -q:v 1 -bf 2 -sc_threshold 1000000000 a.mpg")
    assert near(numbers("a.mpg", range(30)), [2 * (each % 25) for each in range(30)], 1)


def test_a_file_cut_out_of_a_stream_starts_at_its_first_key_frame(tmp_path):
    ffmpeg(f"{drawn()} {X264} -g 25 a.ts")
    (tmp_path / "b.ts").write_bytes((tmp_path / "a.ts").read_bytes()[int(probe("a.ts", "packets")[10]["pos"]) :])
    assert numbers("b.ts", [0, 1, 74, 75]) == [25, 26, 99, 25]


def test_files_joined_end_to_end_play_as_one(tmp_path):
    parts = [
        ffmpeg(f"{drawn(lum, size=size, seconds=2)} {tones([pitch], seconds=2)} {X264} -c:a mp2 -f mpegts -")
        for lum, size, pitch in (("16+N", "64x36", 400), ("66+N", "128x72", 800))
    ]
    (tmp_path / "a.ts").write_bytes(b"".join(parts))
    shown = numbers("a.ts", range(110))
    assert list(dict.fromkeys(shown)) == list(range(100)) and numbers("a.ts", [80]) == [shown[80]]
    assert [strongest(listen("a.ts", 1, start=at)) for at in (1, 3)] == [[400], [800]]


def test_a_change_of_shape_is_followed(tmp_path):
    parts = [
        ffmpeg(f"{drawn('235', size='48x48', seconds=1)} -aspect {each} -f mpeg2video -") for each in ("16:9", "4:3")
    ]
    (tmp_path / "a.m2v").write_bytes(b"".join(parts))
    ffmpeg("-fflags +genpts -i a.m2v -c copy a.ts")
    widths = [(each.planes().y[9] > 500).sum() for each in play("a.ts", "64x36p25", range(48))]
    assert widths[:24] + widths[25:] == [64] * 24 + [48] * 23  # FFmpeg's decoder drops the frame before the change


def test_a_file_that_is_replaced_plays_to_its_own_end():
    ffmpeg(f"{drawn('116+N')} -c:v ffv1 new.mkv {drawn(seconds=2)} -map 1 -c:v ffv1 a.mkv")
    grains = play("a.mkv", "64x36p25", range(40, 210))
    assert number(next(grains)) == 40
    os.replace("new.mkv", "a.mkv")
    assert [number(each) for each in grains][9:] == [100 + n % 100 for n in range(50, 210)]


def test_a_rate_that_milliseconds_cannot_hold_loses_no_frame():
    ffmpeg(f"{drawn(rate='30000/1001', seconds=3)} -c:v ffv1 a.mkv")
    first = 90 * 10**9
    assert numbers("a.mkv", range(first, first + 100), mxl.VideoFormat(64, 36, Fraction(30000, 1001))) == [
        n % 90 for n in range(100)
    ]


def test_the_cover_of_a_piece_of_music_is_a_still():
    ffmpeg(f"{tones([400], seconds=4)} {drawn('100', seconds=0.04)} -map 0 -map 1 -c:v png a.mp3")
    assert near(numbers("a.mp3", [0, 90, 20]), 84, 1) and strongest(listen("a.mp3", 1, start=3)) == [400]
