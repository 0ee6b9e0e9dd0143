"""A registry and two nodes, connected over HTTP, with the media checked where it is received."""

import io
from fractions import Fraction

import numpy as np
import pytest
from PIL import Image

import mxl
from mxl.essence import Timecode
from tests.support import wait_for
from tests.support.servers import NOW

# 75% bars in 10-bit BT.709.
BARS = [
    (721, 512, 512),
    (674, 176, 543),
    (581, 589, 176),
    (534, 253, 207),
    (251, 771, 817),
    (204, 435, 848),
    (111, 848, 481),
    (64, 512, 512),
]
SINK = """
import numpy as np

def keep(stream, folder):
    for number, item in enumerate(stream):
        if number in (3, 4):
            data = item.samples if hasattr(item, "samples") else item.data
            np.save(f"{folder}/{stream.name}-{item.index}", data)
"""
SENDERS = {
    "v210": {"video": "1080p50"},
    "v210a": {"video": {"format": "720x576i25", "alpha": True}},
    "float32": {"audio": {"channels": 2}, "source": {"type": "tone", "frequencies": [440, 997], "level": -6}},
    "smpte291": {"data": {"rate": 50}},
}


@pytest.mark.parametrize("backend", ["embedded", "libmxl"])
def test_each_media_type_arrives_and_its_flow_goes_when_the_sender_is_disabled(site, backend, request):
    chosen = {"domains": [str(site.domain.path)], "backend": backend}
    if backend == "libmxl":
        chosen["library"] = request.getfixturevalue("libmxl")
    (site.folder / "sink.py").write_text(SINK)
    sink = {"type": "python", "call": "sink:keep", "options": {"folder": str(site.folder)}}
    registry = site.registry()
    generator = site.node("Generator", senders=SENDERS, mxl=chosen)
    receivers = {name: {next(iter(sender)): "any", "sink": sink} for name, sender in SENDERS.items()}
    monitor = site.node("Monitor", receivers=receivers, mxl=chosen)
    assert monitor.status()["backend"] == backend

    def connect(name):
        (sender,) = registry.get("/x-nmos/query/v1.3/senders", params={"label": name})
        generator.enable(name)
        leg = generator.active(name)["transport_params"]
        monitor.patch(
            name, {"sender_id": sender["id"], "master_enable": True, "transport_params": leg, "activation": NOW}
        )
        monitor.wait_for_more(name, 9600 if name == "float32" else 10)
        wait_for(lambda: registry.get("/x-nmos/query/v1.3/receivers", params={"subscription.sender_id": sender["id"]}))
        files = sorted(site.folder.glob(f"{name}-*.npy"))
        assert len(files) == 2
        return {int(each.stem.split("-")[1]): np.load(each) for each in files}

    for name, format in (
        ("v210", mxl.VideoFormat.parse("1080p50")),
        ("v210a", mxl.VideoFormat(720, 576, Fraction(25), "interlaced_tff", True)),
    ):
        first, second = connect(name).values()
        y, cb, cr = mxl.essence.to_planes(mxl.essence.lines(first, format), format.width)
        assert [
            (y[9, x], cb[9, x // 2], cr[9, x // 2]) for x in range(format.width // 16, format.width, format.width // 8)
        ] == BARS
        assert y[format.slices * 5 // 6 :].max() == 940 and not np.array_equal(first, second)
    assert (mxl.essence.to_key(mxl.essence.key_lines(first, format), 720) == 940).all()
    for index, samples in connect("float32").items():
        cycles = np.outer([440, 997], (index + np.arange(samples.shape[1])) % 48000) / 48000
        assert np.allclose(samples, 10 ** (-6 / 20) * np.sin(2 * np.pi * cycles), atol=1e-6)
    for index, data in connect("smpte291").items():
        assert data[:14].tobytes()[:13] == bytes.fromhex(
            "0020 01 000000 009ffe00 982604"
        )  # 32 bytes, line 9, 60h 60h 16
        seconds = index // 50 % 86_400
        assert Timecode.from_packet(*mxl.essence.decode_anc(data.tobytes()), Fraction(50)) == Timecode(
            seconds // 3600, seconds // 60 % 60, seconds % 60, index % 50
        )

    picture = Image.open(io.BytesIO(monitor.http.get("/api/v1/receivers/v210/preview.jpg").content))
    assert picture.size == (640, 360) and np.allclose(picture.getpixel((120, 50)), (191, 191, 0), atol=4)
    wait_for(lambda: monitor.status("float32").get("levels") == [-6, -6], explain=lambda: monitor.status("float32"))
    for name in SENDERS:
        assert monitor.status(name)["lost"] == 0
        flow_id = generator.flow_id(name)
        generator.enable(name, False)
        assert not site.domain.holds(flow_id) and generator.status(name)["state"] == "disabled"
        monitor.wait(name, "waiting")
        monitor.enable(name, False)
    wait_for(lambda: len(generator.family()) == 1, explain=generator.family)  # the fork server
    assert generator.stop() == 0
    assert [each["label"] for each in registry.get("/x-nmos/query/v1.3/nodes")] == ["Monitor"]
