"""The SDK's own view of our flows, through its own pointers, with none of our code in between."""

import ctypes as c
import json

import numpy as np
import pytest

import mxl
from tests.support.flows import GRAIN_FORMATS, B, leave_dead, write, write_ramp
from tests.support.media import SMALL, STEREO, definition, pattern, ramp


class Sdk:
    def __init__(self, path, domain):
        self.api = c.CDLL(path)
        self.api.mxlCreateInstance.restype = c.c_void_p
        self.instance = c.c_void_p(self.api.mxlCreateInstance(bytes(domain.path), b""))

    def __call__(self, name, *arguments):
        status = getattr(self.api, f"mxl{name}")(
            *(c.c_uint64(each) if type(each) is int else each for each in arguments)
        )
        assert status == 0, f"{name} gave {status}"

    def reader(self, flow_id):
        self("CreateFlowReader", self.instance, flow_id.encode(), b"", c.byref(handle := c.c_void_p()))
        return handle

    def writer(self, text):
        self(
            "CreateFlowWriter",
            self.instance,
            text.encode(),
            b"",
            c.byref(handle := c.c_void_p()),
            None,
            c.byref(c.c_bool()),
        )
        return handle


@pytest.fixture
def sdk(libmxl, domain):
    made = Sdk(libmxl, domain)
    yield made
    made("DestroyInstance", made.instance)


def fragments(slices, channel):
    parts = [(slices[n] + channel * slices[4], slices[n + 1] // 4) for n in (0, 2)]
    return [np.ctypeslib.as_array((c.c_float * count).from_address(at)) for at, count in parts if count]


@pytest.mark.parametrize("format", GRAIN_FORMATS, ids=str)
def test_it_reads_our_grains_and_we_read_its(sdk, domain, format):
    info, payload = (c.c_uint16 * 2048)(), c.c_void_p()
    with mxl.open_writer(domain, definition(format), backend=mxl.load_backend("embedded")) as ours:
        theirs = definition(format)
        reading, writing = sdk.reader(ours.definition.id), sdk.writer(theirs.to_json())
        reader = mxl.open_reader(domain, theirs.id, backend=mxl.load_backend("embedded"))
        for index in range(B, B + 15):
            expected = pattern(index, format.grain_size).tobytes()
            write(ours, index)
            sdk("FlowReaderGetGrain", reading, index, 0, info, c.byref(payload))
            assert c.string_at(payload, info[10] | info[11] << 16) == expected
            sdk("FlowWriterOpenGrain", writing, index, info, c.byref(payload))
            c.memmove(payload, expected, len(expected))
            info[13] = info[12]
            sdk("FlowWriterCommitGrain", writing, info)
            assert reader.read(index).data.tobytes() == expected


def test_it_reads_our_samples_and_we_read_its(sdk, domain):
    slices, theirs = (c.c_size_t * 6)(), definition(STEREO)
    with mxl.open_writer(domain, definition(STEREO), backend=mxl.load_backend("embedded")) as ours:
        reading, writing = sdk.reader(ours.definition.id), sdk.writer(theirs.to_json())
        reader = mxl.open_reader(domain, theirs.id, backend=mxl.load_backend("embedded"))
        for index in range(B, B + 45_000, 1500):
            expected = ramp(0, 1, index, 1500)
            write_ramp(ours, index, 1500)
            sdk("FlowReaderGetSamples", reading, index + 1500, 1500, 0, slices)
            assert np.array_equal(np.concatenate(fragments(slices, 1)), expected)
            sdk("FlowWriterOpenSamples", writing, index + 1500, 1500, slices)
            first, *rest = fragments(slices, 1)
            first[:] = expected[: len(first)]
            for part in rest:
                part[:] = expected[len(first) :]
            sdk("FlowWriterCommitSamples", writing)
            assert np.array_equal(reader.read(index, 1500).samples[1], expected)


@pytest.mark.parametrize("format", [*GRAIN_FORMATS, STEREO], ids=str)
def test_our_files_are_the_same_as_its_own(sdk, domain, format):
    def layout(flow_id):
        folder = domain.path / f"{flow_id}.mxl-flow"
        header = (folder / "data").read_bytes()
        sizes = {str(each.relative_to(folder)): each.stat().st_size for each in folder.rglob("*") if each.is_file()}
        return header[:8], header[24:200], sizes

    sdk.writer((theirs := definition(format)).to_json())
    with mxl.open_writer(domain, definition(format), backend=mxl.load_backend("embedded")) as ours:
        assert layout(ours.definition.id) == layout(theirs.id)


def test_its_garbage_collector_leaves_our_live_flows_alone(sdk, domain):
    dead = leave_dead(domain)
    embedded = mxl.load_backend("embedded")
    with (
        mxl.open_writer(domain, definition(SMALL), backend=embedded) as video,
        mxl.open_writer(domain, definition(STEREO), backend=embedded) as audio,
    ):
        sdk("GarbageCollectFlows", sdk.instance)
        assert not dead.exists() and not video.is_stale() and not audio.is_stale()


def test_an_index_that_it_skipped_is_lost_not_served_from_the_old_slot(sdk, domain):
    body = json.loads((theirs := definition(SMALL)).to_json())
    del body["interlace_mode"], body["colorspace"]
    writing, info = sdk.writer(json.dumps(body)), (c.c_uint16 * 2048)()
    for index in (B, B + 11):
        sdk("FlowWriterOpenGrain", writing, index, info, c.byref(c.c_void_p()))
        info[13] = info[12]
        sdk("FlowWriterCommitGrain", writing, info)
    with pytest.raises(mxl.MediaLost):
        mxl.open_reader(domain, theirs.id).read(B + 10)
