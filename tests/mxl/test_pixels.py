"""Operations on pictures, against floating-point references. Every array ends at a page that cannot be touched."""

import tracemalloc

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from mxl import _kernels, pixels, testing
from mxl._kernels import _cache, _library
from mxl.essence import Planes
from tests.support import pictures
from tests.support.pictures import assert_near, fenced, halved, noise, picture, planes_of, resampling, video

EVEN = st.integers(1, 80).map(lambda half: 2 * half)
SHARES = st.floats(0, 1)
SOME = settings(max_examples=40)


def check_conversions(width, colorspace, dtype):
    format, white = video(f"{width}x3p50", colorspace=colorspace), np.iinfo(dtype).max
    grain, rgb = noise(format, width), fenced((3, width, 3), dtype)
    exact = planes_of(grain)
    planes = grain.planes(out=Planes(*(fenced(each.shape, np.uint16) for each in exact)))
    assert_near(planes, exact)
    assert_near([grain.rgb(out=rgb)], [pictures.to_rgb(*exact, colorspace) * white], 0.6)
    rgb[:] = np.random.default_rng(width).integers(0, white + 1, rgb.shape)
    grain.set_rgb(rgb)
    y, cb, cr = pictures.to_444(rgb / white, colorspace)
    assert_near(planes_of(grain), [y, halved(cb), halved(cr)], 0.6)
    grain.set_planes(planes)
    assert width % 2 or np.array_equal(grain.data, picture(format, *planes).data)  # the padding too
    assert_near(planes_of(grain), exact)


def check_mix(width, amount):
    a, b, out = (noise(video(f"{width}x3p50", alpha=True), seed) for seed in range(3))
    pixels.mix(a, b, amount, out=out)
    exact = [first + (second - first) * amount for first, second in zip(planes_of(a), planes_of(b), strict=True)]
    assert_near(planes_of(out), exact, 0.51)
    pixels.mix(a, b, amount, out=a)
    assert_near(planes_of(a), exact, 0.51)


def check_key(width, opacity):
    background, fill, out = (noise(video(f"{width}x3p50", alpha=True), seed) for seed in range(3))
    pixels.key(background, fill, out=out, opacity=opacity)
    *over, key = planes_of(fill)
    alpha = ((key - 64) / 876).clip(0, 1) * opacity
    layers = zip(planes_of(background), [*over, 940], [alpha, alpha[:, ::2], alpha[:, ::2], alpha], strict=True)
    assert_near(planes_of(out), [under + (top - under) * share for under, top, share in layers], 0.51)


def check_scale(have, lines, box):
    left, top, width, height = box
    source = noise(video(f"{have}x{lines}p50", alpha=True), 1)
    out = noise(video(f"{left + width + left % 4}x{top + height + top % 2}p50", alpha=True), 2)
    exact, ratio = planes_of(out), have / width
    down = resampling(lines, (np.arange(height) + 0.5) * lines / height - 0.5, lines / height)
    for target, plane, step in zip(exact, planes_of(source), (1, 2, 2, 1), strict=True):
        across = resampling(plane.shape[1], ((np.arange(0, width, step) + 0.5) * ratio - 0.5) / step, ratio)
        target[top : top + height, left // step : (left + width) // step] = (down @ plane @ across.T).clip(4, 1019)
    pixels.scale(source, out=out, box=box)
    assert_near(planes_of(out), exact)


@pytest.mark.parametrize("dtype", [np.uint8, np.uint16])
@pytest.mark.parametrize("colorspace", pictures.WEIGHTS)
def test_conversions_are_within_a_level_at_every_place_that_a_line_can_end(colorspace, dtype):
    for width in (*range(2, 100, 2), 3, 49, 7680):
        check_conversions(width, colorspace, dtype)


def test_mixing_keying_and_scaling_are_within_a_level_at_every_place_that_a_line_can_end():
    for width in (*range(2, 100, 2), 7680):
        check_mix(width, 0.3)
        check_key(width, 0.9)
    for width in range(2, 100, 2):
        check_scale(width, 5, (0, 0, 102 - width, 3))
        check_scale(2 * width, 4, (width % 4 * 3, 0, width, 2))  # halving has a loop of its own


@SOME
@given(st.integers(2, 160), SHARES)
def test_any_mix_and_any_key_is_within_a_level(width, share):
    check_mix(width, share)
    check_key(width, share)


@SOME
@given(st.integers(2, 400), st.integers(1, 60), st.tuples(EVEN, st.integers(0, 5), EVEN, st.integers(1, 30)))
def test_a_picture_is_scaled_into_any_box_and_the_rest_stays(have, lines, box):
    check_scale(have, lines, box)


@pytest.mark.process
@pytest.mark.parametrize("build", _cache.usable_builds()[1:], ids=lambda each: each.name)
def test_the_code_for_older_processors_is_as_right(build, monkeypatch):
    monkeypatch.setattr(_library, "_library", _library.Library(build))
    for width in (2, 46, 48, 50, 130):
        check_conversions(width, "BT709", np.uint8)
        check_conversions(width, "BT2020", np.uint16)
        check_mix(width, 0.3)
        check_key(width, 0.9)
        check_scale(100, 9, (4, 1, width, 4))
        check_scale(2 * width, 9, (6, 1, width, 4))


def test_two_threads_make_the_same_picture_as_one(monkeypatch):
    monkeypatch.setattr(_library, "_SHARED_FROM", 0)
    for _ in range(5):
        check_conversions(100, "BT709", np.uint8)
        check_mix(100, 0.3)
        check_key(100, 0.9)
        check_scale(300, 200, (4, 1, 200, 91))


@pytest.mark.parametrize("size", ["240x136", "320x180", "120x68"])
def test_a_zone_plate_is_flat_where_it_is_too_fine_for_the_result(size):
    """Its frequency rises from the centre, to the most that the source can carry at the sides."""
    x, y = np.meshgrid(np.arange(480) - 239.5, np.arange(272) - 135.5)
    out = testing.grain(f"{size}p50")
    pixels.scale(picture(video("480x272p50"), 502 + 400 * np.cos(np.pi * (x**2 + y**2) / 480)), out=out)
    swing, width = np.abs(planes_of(out)[0] - 502)[4:-4, 4:-4] / 400, out.video.width
    frequency = np.abs(np.arange(4, width - 4) + 0.5 - width / 2) / (width / 2) * 480 / width  # 1 is the result's limit
    assert swing[:, frequency > 1.4].max() < 0.13 and swing[:, frequency > 1.8].max(initial=0) < 0.02
    assert swing[:, frequency < 0.3].max() > 0.95


@pytest.mark.parametrize("width", [60, 160, 400])
def test_chroma_stays_on_its_luma(width):
    slope, out = 100 + 3 * np.arange(240), testing.grain(f"{width}x2p50")
    pixels.scale(picture(video("240x2p50"), slope, slope[::2]), out=out)
    y, cb, _ = planes_of(out)
    assert np.abs(y[:, ::2] - cb)[:, 4:-4].max() <= 1


@pytest.mark.parametrize("target", ["96x40i25", "96x200i25", "96x54p50"])
@pytest.mark.parametrize("scan", ["interlaced_tff", "interlaced_bff", "progressive"])
@pytest.mark.parametrize("index", [0, 1])
def test_the_lines_of_a_field_keep_their_place_in_the_frame(target, scan, index):
    format, out = video("96x108p25", interlace_mode=scan), testing.grain(target, index=index)
    slope = 100 + 7 * np.arange(108)[format.lines_of(index), None]
    pixels.scale(picture(format, slope, index=index), out=out)
    rows = np.arange(out.video.height)[out.video.lines_of(index)]
    exact = 100 + 7 * ((rows + 0.5) * 108 / out.video.height - 0.5)
    assert np.abs(planes_of(out)[0][:, 0] - exact)[4:-4].max() < 1


def test_a_picture_can_be_scaled_into_itself():
    grain, other = noise("96x54p50", 1), noise("96x54p50", 1)
    pixels.scale(grain, out=other, box=(20, 20, 48, 30))
    pixels.scale(grain, out=grain, box=(20, 20, 48, 30))
    assert np.array_equal(grain.data, other.data)


@SOME
@given(EVEN, SHARES)
def test_a_wipe_has_one_picture_on_each_side_of_its_edge(width, amount):
    a, b, out = (noise(video(f"{width}x2p50", alpha=True), seed) for seed in range(3))
    pixels.wipe(a, b, amount, out=out)
    edge = round(amount * width / 2) * 2
    parts = zip(planes_of(a), planes_of(b), (edge, edge // 2, edge // 2, edge), strict=True)
    assert_near(planes_of(out), [np.hstack([second[:, :at], first[:, at:]]) for first, second, at in parts])


@SOME
@given(EVEN, st.integers(0, 5), EVEN, st.integers(1, 5), st.integers(0, 1))
def test_a_fill_covers_its_box_and_no_more(left, top, width, height, index):
    format = video("322x10i25", alpha=True, colorspace="BT601")
    out = noise(format, 1, index)
    exact, rows = planes_of(out), [n for n, row in enumerate(range(index, 10, 2)) if top <= row < top + height]
    levels = [*pictures.to_444(np.array([200, 30, 90]) / 255, "BT601"), 940]
    for plane, level, step in zip(exact, levels, (1, 2, 2, 1), strict=True):
        plane[rows, left // step : (left + width) // step] = level
    pixels.fill((200, 30, 90), out=out, box=(left, top, width, height))
    assert_near(planes_of(out), exact, 0.51)


@SOME
@given(st.integers(-25, 105), st.integers(-8, 13), SHARES, st.sampled_from(["p", "i"]), st.integers(0, 1))
def test_an_overlay_is_blended_wherever_it_is_put(left, top, opacity, scan, index):
    format = video(f"100x12{scan}25", alpha=True, colorspace="BT2020")
    image, out = np.random.default_rng(1).integers(0, 256, (7, 21, 4), np.uint8), noise(format, 2, index)
    whole = np.zeros((60, 180, 4))
    whole[top + 10 : top + 17, left + 30 : left + 51] = image / 255
    whole = whole[10:22, 30:130][format.lines_of(index)]
    (y, cb, cr), alpha, under = pictures.to_444(whole[..., :3], "BT2020"), whole[..., 3] * opacity, planes_of(out)
    chroma = [under[n] * (1 - halved(alpha)) + halved(each * alpha) for n, each in ((1, cb), (2, cr))]
    pixels.Overlay(image, format, left, top).draw(out, opacity)
    assert_near(planes_of(out), [under[0] + (y - under[0]) * alpha, *chroma, under[3] + (940 - under[3]) * alpha])


def test_nothing_the_size_of_a_picture_is_allocated_for_a_frame():
    a, out, small = (testing.grain(video(name, alpha=True)) for name in ("720p50", "720p50", "640x360p50"))
    rgb, planes, overlay = a.rgb(), a.planes(), pixels.Overlay(np.full((400, 400, 4), 99, np.uint8), a.video)

    def frame():
        for operation in (pixels.mix, pixels.wipe):
            operation(a, out, 0.5, out=out)
        pixels.key(out, a, out=out)
        pixels.scale(a, out=small)
        pixels.fill((1, 2, 3), out=out)
        overlay.draw(out)
        out.set_rgb(a.rgb(out=rgb))
        out.set_planes(a.planes(out=planes))

    frame()
    tracemalloc.start()
    frame()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 30_000


def test_arrays_with_gaps_or_one_line_are_taken():
    grain, rgb = testing.grain("50x4p50"), np.random.default_rng(1).integers(0, 256, (4, 50, 4), np.uint8)
    for given_rgb in (rgb[::-1, ::-1, :3], rgb[:1, :, :3]):
        grain.set_rgb(given_rgb)
        assert_near(planes_of(grain)[:1], pictures.to_444(np.resize(given_rgb, (4, 50, 3)) / 255, "BT709")[:1])
    grain.set_planes(Planes(np.full((1, 50), 2000), np.zeros((4, 25)), np.full((4, 25), 500)))
    assert [np.unique(each).tolist() for each in planes_of(grain)] == [[1019], [4], [500]]


def locked(array):
    array.flags.writeable = False
    return array


def an_input():
    grain = testing.grain("96x54p50")
    locked(grain.data)
    return grain


def cut_short():
    grain = testing.grain("96x54p50")
    grain.data = grain.data[: 54 * 128]
    return grain


@pytest.mark.parametrize(
    ("call", "words"),
    [
        (lambda g: testing.grain("1080i25").set_rgb(np.zeros((1080, 1920, 3), np.uint8)), "a grain is one field"),
        (lambda g: g.set_planes(Planes(*[np.zeros((54, 96), np.uint16)] * 3)), r"the Cb plane is shaped \(54, 96\)"),
        (lambda g: testing.grain(video("96x54p50", alpha=True)).set_key(np.zeros((54, 95))), "the key is shaped"),
        (lambda g: g.set_rgb(np.zeros((54, 96, 3))), "uint8 or uint16, not float64"),
        (lambda g: g.rgb(out=np.zeros((53, 96, 3), np.uint8)), r"give uint8 or uint16 shaped \(54, 96, 3\)"),
        (lambda g: g.rgb(out=np.zeros((54, 96, 4), np.uint8)[..., :3]), "gaps"),
        (lambda g: g.rgb(out=locked(g.rgb())), "read-only"),
        (lambda g: g.planes(out=Planes(*[np.zeros((54, 96), np.uint8)] * 3)), "the Y plane of out is uint8"),
        (lambda g: pixels.mix(g, testing.grain("720p50"), 0.5, out=g), "b is 720p50.*scale it first"),
        (lambda g: pixels.mix(g, g, float("nan"), out=g), "from 0 to 1, not nan"),
        (lambda g: pixels.mix(g, g, 0.5, out=an_input()), "out is an input"),
        (lambda g: pixels.mix(g, g, 0.5, out=cut_short()), "is not 54 lines of"),
        (lambda g: pixels.key(g, g, out=cut_short()), "is not 54 lines of"),
        (lambda g: pixels.scale(g, out=cut_short(), box=(0, 0, 60, 20)), "is not 20 lines of"),
        (lambda g: pixels.key(g, g, out=g, opacity=2), "the opacity is from 0 to 1"),
        (lambda g: pixels.scale(g, out=g, box=(90, 0, 8, 8)), "not inside 96 x 54"),
        (lambda g: pixels.scale(g, out=g, box=(1, 0, 8, 8)), "an even left"),
        (lambda g: pixels.scale(g, out=g, box=(0, 0, 8.5, 8)), "four whole numbers"),
        (lambda g: pixels.fill((0, 0, 256), out=g), "from 0 to 255"),
        (lambda g: pixels.Overlay(np.zeros((4, 4, 3), np.uint8), g.video), "an overlay is RGBA"),
        (lambda g: pixels.Overlay(np.zeros((4, 4, 4), np.uint8), video("720p50")).draw(g), "is for 720p50"),
        (lambda g: _kernels.to_rgb(np.zeros((1, 21376), np.uint8), np.zeros((1, 8000, 3), np.uint8), ""), "outside"),
    ],
)
def test_bad_input_is_refused_in_words(call, words):
    with pytest.raises(ValueError, match=words):
        call(testing.grain("96x54p50"))
