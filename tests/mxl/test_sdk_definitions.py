"""What the SDK's own programs put in `flow_def.json` means what the NMOS names do."""

import json

import numpy as np
import pytest

import mxl
from tests.support.media import SMALL, STEREO, definition


def rewrite(domain, flow_id, **changes):
    path = domain.path / f"{flow_id}.mxl-flow/flow_def.json"
    body = json.loads(path.read_text()) | changes
    path.write_text(json.dumps({key: value for key, value in body.items() if value is not None}))


def test_audio_from_the_looping_file_source_is_float(domain):
    with mxl.open_writer(domain, definition(STEREO)) as writer:
        with writer.open(48_000, 480) as block:
            block.samples[:] = 0.25
        rewrite(domain, writer.definition.id, media_type="audio/F32LE", sample_rate={"numerator": 48000})
        with mxl.open_reader(domain, writer.definition.id) as reader:
            assert reader.format == STEREO and (reader.read(48_000, 480).samples == 0.25).all()


@pytest.mark.parametrize(
    ("written", "colorspace", "transfer"),
    [
        ("bt709", "BT709", "SDR"),
        ("bt601", "BT601", "SDR"),
        ("bt2020", "BT2020", "SDR"),
        ("bt2020-10", "BT2020", "SDR"),
        ("bt2100-pq", "BT2100", "PQ"),
        ("bt2100-hlg", "BT2100", "HLG"),
        ("2:4:5:1", "BT601", "SDR"),
        ("2:6:14:7", "BT2020", "PQ"),
        ("", "BT709", "SDR"),
        ("XYZ", "XYZ", "SDR"),
    ],
)
def test_gstreamers_names_for_colour(domain, written, colorspace, transfer):
    format = mxl.VideoFormat(SMALL.width, SMALL.height, SMALL.rate, colorspace=colorspace, transfer=transfer)
    with mxl.open_writer(domain, definition(format)) as writer:
        with writer.open(100) as grain:
            grain.set_rgb(np.full((1, format.width, 3), (0, 191, 0), np.uint8))
        rewrite(domain, writer.definition.id, colorspace=written, transfer_characteristic=None)
        with mxl.open_reader(domain, writer.definition.id) as reader:
            assert reader.format == format and reader.read(100).rgb()[5, 5].tolist() == [0, 191, 0]
