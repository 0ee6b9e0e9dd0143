"""Flows that the SDK wrote."""

import tarfile

import numpy as np
import pytest

import mxl
from tests.support.media import pattern

B = 90_000_000_000


@pytest.fixture
def sample(test_data, ram):
    with tarfile.open(test_data / "mxl/sample-domain.tar.gz") as archive:
        archive.extraction_filter = getattr(tarfile, "data_filter", None)  # Python has it from 3.11.4
        archive.extractall(ram)
    domain = mxl.Domain.open(next(ram.rglob("domain_def.json")).parent)
    assert domain.id == "6f1d2c3a-8b4e-4f60-9a71-0c5d7e9b1a00"
    return lambda number: mxl.open_reader(domain, f"{domain.id[:-1]}{number}", backend=mxl.load_backend("embedded"))


@pytest.mark.parametrize(
    ("number", "format", "ring", "size"),
    [(1, "100x8p50", 10, 3072), (2, "100x8p29.97 with key", 5, 4160), (3, "96x8i25", 10, 1024), (4, "ANC 25", 5, 4096)],
)
def test_the_grain_flows(sample, number, format, ring, size):
    reader = sample(number)
    assert (str(reader.format), reader.ring_length, reader.head) == (format, ring, B + (16 if number == 1 else 12))
    for index in range(B + 8, B + 13):
        assert np.array_equal(reader.read(index).data, pattern(index, size))


def test_the_invalid_the_skipped_and_the_unfinished_grain(sample):
    reader = sample(1)
    for index in (B + 13, B + 14):
        with pytest.raises(mxl.MediaLost):
            reader.read(index)
    with pytest.raises(mxl.NotReady):
        reader.read(B + 16)
    assert reader.read(B + 15).valid_slices == 8
    assert reader.read(B + 16, slices=3).valid_slices == 3


def test_the_audio_flow(sample):
    reader = sample(5)
    assert (reader.format, reader.ring_length, reader.head) == (mxl.AudioFormat(2), 19456, 86_400_000_024_000)
    indices = np.arange(reader.head - 9728, reader.head)
    assert np.array_equal(
        reader.read(int(indices[0]), 9728).samples, [channel + indices % 1000 / 1024 for channel in (0, 1)]
    )
