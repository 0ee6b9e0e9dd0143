"""The node's clock is stepped under it, by libfaketime."""

import numpy as np
import pytest

import mxl
from nmos import tai_now
from tests.support import wait_for
from tests.support.clocks import faked_clock
from tests.support.media import SMALL_NAME
from tests.support.nodes import remap

LEVEL = "import mxl\ndef f(out: mxl.AudioOut, level: float = 0):\n    out.samples[:] = level\n"


def test_what_was_in_effect_before_a_step_either_way_is_in_effect_after_it(site):
    if not (clock := faked_clock(site.folder)):
        pytest.skip("install libfaketime")
    (site.folder / "mine.py").write_text(LEVEL)
    patient = {"enabled": True}
    node = site.node(
        senders={
            "bars": {"video": SMALL_NAME, "enabled": True},
            "relay": patient | {"video": SMALL_NAME, "source": {"type": "relay", "receiver": "v", "latency_ms": 400}},
            "mix": patient | {"audio": 1, "source": {"type": "channel_map", "latency_ms": 400}},
        },
        receivers={"v": {"video": "any"}, "a": {"audio": 2}},
        functions={"f": {"call": "mine:f", "enabled": True}},
        env=clock.environment,
    )
    node.connect("v", node.flow_id("bars"))
    node.connect("a", node.flow_id("f-out"))
    remap(node, mix=["a1"])
    node.set("f", level=0.5, at=tai_now() + 100_000_000, ramp_ms=100)
    video, audio = (mxl.open_reader(site.domain, node.flow_id(name)) for name in ("relay", "mix"))

    def is_on_air(step):
        """Whether the newest media is right, and is of the stepped time."""
        heads = [(each.head, each.format.index_rate) for each in (video, audio)]
        if any(abs(mxl.time_of(*each) - mxl.now() - step * 10**9) > 10**9 for each in heads):
            return False
        try:
            luma, sound = video.read(video.head).planes().y[5, 36], audio.read(audio.head - 480, 480).samples
        except mxl.MxlError:
            return False
        return luma == 674 and np.all(sound == 0.5)

    for step in (0, -600, 600, 0):  # so far that the clock cannot catch up while the test waits
        clock.step(step)
        wait_for(lambda step=step: is_on_air(step), explain=node.status)
        wait_for(
            lambda: all(
                each["state"] == "receiving"
                for name in ("relay", "mix")
                for each in node.status(name)["inputs"].values()
            )
        )
    assert [each["restarts"] for each in node.status()["senders"].values()] == [0] * 4, node.log
