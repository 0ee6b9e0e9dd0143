"""Damaged flows and payloads give errors in words, never a crash."""

import contextlib
import json
import random
import shutil
from fractions import Fraction

import pytest

import mxl
from mxl import essence
from tests.support.flows import B, write, write_ramp
from tests.support.media import STEREO, definition

TINY = mxl.VideoFormat(48, 4, Fraction(25), alpha=True)
ODD_VALUES = [None, 0, -1, 1.5, 10**30, "", "x", [], {}, True, {"numerator": 1, "denominator": 0}, {"numerator": -1}]


def damage(folder, chance):
    path = chance.choice(sorted(each for each in folder.rglob("*") if each.is_file()) + [folder / "data"] * 6)
    raw = bytearray(path.read_bytes())
    match chance.randrange(8):
        case 0:
            path.unlink()
        case 1:
            path.write_bytes(raw[: chance.randrange(len(raw) + 1)])
        case 2 | 3:
            body = json.loads((folder / "flow_def.json").read_text())
            body[chance.choice(sorted(body))] = chance.choice(ODD_VALUES)
            (folder / "flow_def.json").write_text(json.dumps(body))
        case _:
            offsets = (
                [0, 4, 8, 16, 20, 24, 26, 32, 40, 56, 136, 140, 152, 200, 204]
                if path.name == "data"
                else range(0, 28, 2)
            )
            at = chance.choice(offsets)
            raw[at : at + 4] = chance.choice([bytes(4), b"\xff" * 4, b"\1\0\0\0", chance.randbytes(4)])
            path.write_bytes(raw)


@pytest.mark.parametrize("backend", ["embedded", "libmxl"])
@pytest.mark.parametrize("format", [TINY, STEREO, mxl.DataFormat(Fraction(25))], ids=str)
def test_a_seeded_run_of_damaged_flows(request, domain, ram, format, backend, monkeypatch):
    monkeypatch.setattr("mxl._snapshot._FIRST_WRITE_WAIT", 0)
    monkeypatch.setattr("mxl._snapshot._LIVE_WAIT", 0)
    chosen = mxl.load_backend(backend, request.getfixturevalue("libmxl") if backend == "libmxl" else None)
    with mxl.open_writer(domain, definition(format)) as writer:
        write_ramp(writer, B, 4800) if format is STEREO else write(writer, B)
        folder = domain.path / f"{writer.definition.id}.mxl-flow"
        shutil.copytree(folder, ram / "sound")
    chance, refused = random.Random(1), 0
    for _ in range(300):
        shutil.copytree(ram / "sound", folder)
        damage(folder, chance)
        refused += domain.inspect(folder.stem).error is not None
        with contextlib.suppress(mxl.MxlError), mxl.open_reader(domain, folder.stem, backend=chosen) as reader:
            assert mxl.snapshot(reader, 0.01)[1]
        assert domain.remove(folder.stem)
    assert 100 < refused < 300


def test_another_version_is_named(domain):
    with mxl.open_writer(domain, definition(TINY)) as writer:
        with (domain.path / f"{writer.definition.id}.mxl-flow/data").open("r+b") as data:
            data.write(b"\2")
        with pytest.raises(mxl.FlowDamaged, match=r"data: version and size: found \(2, 2048\), expected \(1, 2048\)"):
            mxl.open_reader(domain, writer.definition.id)


def test_a_seeded_run_of_damaged_anc():
    chance, refused = random.Random(2), 0
    timecode = essence.Timecode(1, 2, 3, 4).to_packet(Fraction(25))
    good = essence.encode_anc([timecode, essence.AncPacket(0x61, 1, bytes(range(40)))])
    for _ in range(20_000):
        payload = bytearray(good[: chance.choice([len(good), len(good), chance.randrange(len(good))])])
        for _ in range(chance.randrange(1, 4) if payload else 0):
            payload[chance.randrange(len(payload))] = chance.randrange(256)
        try:
            for packet in essence.decode_anc(bytes(payload)):
                essence.Timecode.from_packet(packet, Fraction(50))
        except ValueError:
            refused += 1
    assert refused > 15_000
