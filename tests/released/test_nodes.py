"""The released configurations, examples and commands still do what they did."""

import contextlib
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

import mxl
from tests.released.nodes import CONFIGURATIONS, ROUTES, ReleasedNode, changes, flags, missing, record, unpack
from tests.support import wait_for
from tests.support.servers import cli


def eventually_none(problems):
    wait_for(lambda: not problems(), explain=lambda: "\n".join(["", *problems()]))


@pytest.mark.parametrize("name", CONFIGURATIONS)
def test_a_configuration_passes_the_check_and_serves_what_it_did(site, name):
    (file, env), recorded = unpack(site, name), record(name)
    with ThreadPoolExecutor() as pool:
        checking = pool.submit(cli, "check", file, env=env)
        node = ReleasedNode(site, file, env)
    assert checking.result().returncode == 0, checking.result().stderr
    eventually_none(lambda: changes(recorded["resources"], node.resources()) + missing(recorded["names"], node.names()))
    node.route(ROUTES.get(name, {}))
    eventually_none(lambda: missing(recorded["names once routed"], node.names()))


@pytest.mark.process
def test_every_command_and_flag_exists():
    recorded = record("commands")
    assert missing(recorded, flags(list(recorded))) == []


def reader_of(site, node, sender):
    return site.enter_context(mxl.open_reader(site.domain, node.flow_id(sender)))


def newest(reader, use):
    """What `use` makes of the newest grain, or None if that was skipped or overwritten on a busy machine."""
    with contextlib.suppress(mxl.MediaLost, mxl.NotReady):
        result = use(grain := reader.read(reader.head))
        return result if grain.intact else None
    return None


def test_the_readmes_function_fades_to_red_in_four_seconds(site):
    node = ReleasedNode(site, *unpack(site, "readme/node"))
    reader, seen = reader_of(site, node, "red"), {}

    def look():
        seen.update(newest(reader, lambda grain: {grain.index: grain.rgb()}) or {})
        return len(seen) >= 5

    wait_for(look, 30, node.status)
    for index, rgb in seen.items():
        assert rgb.shape == (720, 1280, 3)
        assert np.abs(rgb - np.array([255 * (index % 100) // 100, 0, 0], np.int16)).max() <= 1


def test_the_examples_caption_a_picture_lower_a_tone_and_notice_black(site):
    node = ReleasedNode(site, *unpack(site, "examples/functions"))
    node.route({"picture": "bars", "sound": "tone"})
    bars, captioned, tone, quieter = (reader_of(site, node, each) for each in ("bars", "captioned", "tone", "quieter"))

    def relayed(grain):
        return grain.rgb() if np.array_equal(grain.lines()[90:], bars.read(grain.index).lines()[90:]) else None

    (rgb,) = wait_for(lambda: [each for each in [newest(captioned, relayed)] if each is not None], 30, node.status)
    banner = rgb[:90].astype(int)
    assert np.abs(banner[:, np.r_[:400, 880:1280]] - (255, 0, 0)).max() <= 1
    assert 0.02 < (banner[:, 400:880].min(axis=2) > 200).mean() < 0.3  # white letters

    def is_6_db_down():
        with contextlib.suppress(mxl.MediaLost, mxl.NotReady):
            start = max(quieter.head - 480, 0)
            before, after = (each.read(start, 480).samples.copy() for each in (tone, quieter))
            return np.isclose(before.max(), 10 ** (-18 / 20)) and np.allclose(after, before * 10 ** (-6 / 20))

    wait_for(is_6_db_down, 30, node.status)

    flow = mxl.FlowDefinition("5fbec3b1-0000-4000-8000-000000000001", mxl.VideoFormat.parse("192x108p50"))
    writer = site.enter_context(mxl.open_writer(site.domain, flow))
    node.connect("alarm", flow.id)

    def show(level, words):
        if (index := mxl.index_at(mxl.now(), flow.format.rate)) > writer.head:
            with writer.open(index) as grain:
                grain.set_rgb(np.full((108, 192, 3), level, np.uint8))
        return words in node.log

    assert "the picture" not in node.log
    wait_for(lambda: show(0, "the picture went black at grain"), explain=lambda: node.log)
    wait_for(lambda: show(128, "the picture is back at grain"), explain=lambda: node.log)
