"""The mixer, the keyer, the multiviewer and the sound mixer, called as a worker would call them."""

from fractions import Fraction

import av
import numpy as np
import pytest
from PIL import Image

import mxl
from mxl import testing
from mxl.functions.audio_mixer import AudioMixer
from mxl.functions.keyer import Keyer
from mxl.functions.mixer import mixer
from mxl.functions.multiviewer import Multiviewer
from tests.support.pictures import noise, picture, planes_of, video

SMALL = video("96x54p50")


@pytest.mark.parametrize(
    ("effect", "position", "sides"),
    [("dissolve", 0.25, [650, 650]), ("wipe", 0.5, [200, 800]), ("cut", 0.49, [800, 800]), ("cut", 0.5, [200, 200])],
)
def test_the_mixer_goes_from_program_to_preset(effect, position, sides):
    out = testing.grain(SMALL)
    mixer([picture(SMALL, level) for level in (200, 500, 800)], out, 3, 1, position, effect)
    assert planes_of(out)[0][9, [47, 48]].tolist() == sides


def test_the_keyer_lays_its_fill_and_then_its_image_over_the_background(tmp_path):
    Image.new("RGBA", (10, 10), (255, 255, 255, 255)).save(tmp_path / "logo.png")
    keyer, out = Keyer(mxl.Context("dsk", {"out": SMALL}), tmp_path / "logo.png", 60, 20), testing.grain(SMALL)
    fill = picture(video("96x54p50", alpha=True), 700, key=np.where(np.arange(96) < 48, 940, 64))
    for fill.present, levels in ((True, [400, 100, 520]), (False, [100, 100, 520])):
        keyer(picture(SMALL, 100), fill, out, opacity=0.5)
        assert planes_of(out)[0][25, [10, 50, 65]].tolist() == levels


@pytest.mark.parametrize("content", [None, b"not a picture"])
def test_the_keyer_names_an_image_that_it_cannot_read(tmp_path, content):
    if content:
        (tmp_path / "logo.png").write_bytes(content)
    with pytest.raises(mxl.FunctionError, match=r"cannot read the image .*logo\.png") as raised:
        Keyer(mxl.Context("dsk", {"out": SMALL}), tmp_path / "logo.png")
    assert raised.value.key == ("options", "image")


def multiviewer(format, pictures, sounds=0, **options):
    names = ["out", *(f"input{n + 1}" for n in range(pictures)), *(f"sound{n + 1}" for n in range(sounds))]
    return Multiviewer(mxl.Context("wall", dict.fromkeys(names, format)), **options)


@pytest.mark.parametrize("name", ["640x360p50", "640x360i25"])
def test_the_multiviewer_marks_lost_black_and_frozen_inputs_and_clears_the_marks(name):
    format = video(name)
    wall, out = multiviewer(format, 4, alarm_after=0.3), testing.grain(format)
    lost, black, still = testing.grain(SMALL, present=False), testing.grain(SMALL), picture(SMALL, 500)

    def run(indices, others):
        for out.index in indices:
            moving = picture(SMALL, 300 + out.index)
            states = wall([moving, *(others or [moving] * 3)], [], out).states
        red = planes_of(out)[2] > 800
        return states, [bool(each.any()) for half in np.vsplit(red, 2) for each in np.hsplit(half, 2)]

    assert run(range(10), [lost, black, still]) == (["ok", "lost", "ok", "ok"], [False, True, False, False])
    assert run(range(10, 30), [lost, black, still]) == (["ok", "lost", "black", "frozen"], [False, True, True, True])
    assert run(range(30, 41), None) == (["ok"] * 4, [False] * 4)


@pytest.mark.parametrize("count", [0, 1, 3, 7])
def test_the_multiviewer_draws_every_pixel_and_keeps_each_pictures_shape(count):
    format = video("642x362p50")
    outs = [noise(format, seed) for seed in range(2)]
    for out in outs:
        multiviewer(format, count)([picture(video("60x60p50"), 500)] * count, [], out)
    assert all(map(np.array_equal, *map(planes_of, outs)))
    side = int(np.ceil(count**0.5)) or 1
    assert (planes_of(outs[0])[0] == 500).sum() == pytest.approx(count * (362 / side) ** 2, rel=0.05)


def test_the_multiviewer_shows_labels_levels_and_the_time():
    format = video("640x360p50")

    def drawn(label="One", level=0.0, index=0):
        source, sound, out = picture(SMALL, 500), testing.block(), testing.grain(format, index=index)
        source.label, sound.samples[0] = label, level
        multiviewer(format, 1, 1)([source], [sound], out)
        return planes_of(out)[0]

    def changed(**how):
        rows, columns = np.nonzero(drawn(**how) != drawn())
        return rows.min(), rows.max(), columns.min()

    assert changed(label="Two")[0] > 300 and changed(index=50)[1] < 30
    top, bottom, left = changed(level=10 ** (-30 / 20))
    assert (bottom + 1 - top, left > 600) == (270 // 2, True)
    assert changed(level=np.inf)[0] == 45


def steady(*levels, **more):
    block = testing.block(len(levels), **more)
    block.samples[:] = np.array(levels)[:, None]
    return block


@pytest.mark.parametrize(
    ("inputs", "settings", "levels"),
    [
        ([(0.1, 0.2), (0.4, 0.4)], {"gain": [0, -20]}, [0.14, 0.24]),
        ([(0.1, 0.2), (0.4, 0.4)], {"mute": [True, False], "pan": [0, 0.5]}, [0.2, 0.4]),
        ([(0.5,)], {}, [0.5**1.5, 0.5**1.5]),
        ([(0.5,)], {"pan": [-1]}, [0.5, 0]),
        ([(0.1, 0.2, 0.3), (np.nan, np.inf)], {}, [0.1, 0.2]),
        ([(0.1, 0.2)], {"gain": [-100]}, [0, 0]),
    ],
)
def test_the_sound_mixer_adds_its_inputs(inputs, settings, levels):
    out = testing.block()
    AudioMixer()([steady(*each) for each in inputs], out, **settings)
    assert np.allclose(out.samples.T, levels, atol=1e-6)


def test_no_change_in_the_sound_mixer_is_a_step():
    mix, heard = AudioMixer(), []
    for settings in ({}, {"mute": [True]}, {}, {"pan": [1]}, {"gain": [-40]}, {"gain": [mxl.Ramp(-40, 0)]}, {}):
        mix([steady(1, 1)], out := testing.block(), **settings)
        heard.append(out.samples)
    assert np.abs(np.diff(np.hstack(heard))).max() < 1.01 / 480 and np.hstack(heard).min() == 0


def test_the_sound_mixer_leaves_out_another_sample_rate_and_says_so_once(caplog):
    mix, out = AudioMixer(), testing.block()
    for _ in range(2):
        mix([steady(1, 1, count=441, rate=44100)], out)
    assert not out.samples.any() and caplog.text.count("input1 is left out: it is 2 ch 44.1 kHz") == 1


def ebur128(samples, rate, layout):
    """FFmpeg's last momentary, short-term and integrated loudness."""
    graph = av.filter.Graph()
    source = graph.add_abuffer(format="fltp", sample_rate=rate, layout=layout, time_base=Fraction(1, rate))
    graph.link_nodes(source, graph.add("ebur128", "metadata=1"), graph.add("abuffersink")).configure()
    for start in range(0, samples.shape[1], rate // 10):
        frame = av.AudioFrame.from_ndarray(samples[:, start : start + rate // 10].copy(), "fltp", layout)
        frame.sample_rate, frame.pts = rate, start
        graph.push(frame)
        found = graph.pull().metadata
    return [float(found[f"lavfi.r128.{each}"]) for each in "MSI"]


@pytest.mark.parametrize(
    ("layout", "channels", "rate"), [("stereo", 2, 48000), ("5.1", 6, 48000), ("mono", 1, 44100), ("stereo", 2, 96000)]
)
def test_loudness_is_within_a_tenth_of_ffmpegs(layout, channels, rate):
    """Hiss and hum, at levels that each gate leaves out."""
    chance, time = np.random.default_rng(1), np.arange(8 * rate) / rate
    levels = np.repeat(10 ** (np.array([-20, -14, -45, -45, -90, -25, -18, -22]) / 20), rate)
    hum = np.sin(2 * np.pi * chance.uniform(30, 300, (channels, 1)) * time)
    samples = ((hum + chance.normal(0, 0.3, hum.shape)) * levels).astype(np.float32)
    mix, count, out = AudioMixer(), rate // 100, testing.block(channels, rate // 100, rate=rate)
    for start in range(0, 8 * rate, count):
        found = mix([mxl.Block(start, out.format, samples[:, start : start + count])], out)
    exact = ebur128(samples, rate, layout)
    assert [found.momentary, found.short_term, found.integrated] == pytest.approx(exact, abs=0.1)
    assert found.peak == pytest.approx(20 * np.log10(np.abs(samples[:, -rate * 4 // 10 :]).max()), abs=0.01)


def test_loudness_starts_afresh_when_measuring_is_turned_off_and_on():
    mix, out, tone = AudioMixer(), testing.block(count=24000), testing.block(count=24000)
    tone.samples[:] = mxl.essence.sine([997], -23, 0, 24000, Fraction(48000))
    assert mix([tone], out).integrated == pytest.approx(-23, abs=0.02)
    assert mix([tone], out, measuring=False) is None
    assert mix([], out).integrated == -120
