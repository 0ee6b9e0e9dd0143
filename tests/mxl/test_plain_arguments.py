"""Paths, ids and rates may be given in whichever type a script has at hand."""

import json
import shutil
import uuid
from fractions import Fraction
from pathlib import Path

import pytest

import mxl
from tests.support.media import SMALL, definition

ID, OWNER = "5fbec3b1-0000-4000-8000-000000000001", "5fbec3b1-0000-4000-8000-000000000002"
PATHS = pytest.mark.parametrize("as_path", [str, Path])
IDS = pytest.mark.parametrize("as_id", [str, uuid.UUID])


@PATHS
@IDS
def test_a_flow_is_written_and_read_by_path_and_id(ram, as_path, as_id):
    mxl.Domain.create(ram, history_ns=500_000_000)
    flow = mxl.FlowDefinition(as_id(ID), SMALL, source_id=as_id(OWNER), device_id=as_id(OWNER))
    with mxl.open_writer(as_path(ram), flow) as writer, mxl.open_reader(as_path(ram), as_id(ID)) as reader:
        with writer.open(7) as grain:
            grain.data[:] = 42
        assert (reader.read(7).data[0], reader.ring_length, reader.definition) == (42, 25, flow)
    assert json.loads(flow.to_json())["device_id"] == OWNER


def test_a_reader_keeps_its_flow_when_the_working_folder_changes(domain, monkeypatch):
    monkeypatch.chdir(domain.path.parent)
    with mxl.open_writer("domain", definition(SMALL, ID)), mxl.open_reader("domain", ID) as reader:
        monkeypatch.chdir("/")
        assert not reader.is_stale()


def test_a_folder_with_no_identity_can_be_read_but_is_never_made_a_domain(domain):
    with mxl.open_writer(domain, definition(SMALL, ID)):
        (domain.path / "domain_def.json").unlink()
        with mxl.open_reader(str(domain.path), ID) as reader:
            assert reader.format == SMALL
    with pytest.raises(mxl.DomainError, match="nmos-mxl domain init"):
        mxl.open_writer(str(domain.path / "typo"), definition(SMALL))
    with pytest.raises(mxl.FlowNotFound):
        mxl.open_reader(str(domain.path / "typo"), ID)
    assert list(domain.path.iterdir()) == []


@PATHS
@IDS
def test_a_domain_is_the_same_however_it_is_named(ram, as_path, as_id):
    made = mxl.Domain.create(as_path(ram), id=as_id(ID))
    assert (made.path, made.id) == (ram, ID)
    assert made == mxl.Domain(as_path(ram), as_id(ID), ram.name) == mxl.Domain.open(as_path(ram))
    assert mxl.find_domains(as_path(ram)) == mxl.find_domains([as_path(ram)]) == ([made], {})


@IDS
def test_a_domain_finds_and_removes_flows_by_id(domain, as_id):
    id, folder = as_id(ID), domain.path / f"{ID}.mxl-flow"
    with mxl.open_writer(domain, flow := definition(SMALL, ID, device_id=OWNER)):
        assert domain.holds(id) and domain.is_live(id) and not domain.remove(id)
        assert domain.definition(id) == domain.inspect(id).definition == flow
        shutil.copytree(folder, domain.path / "dead")
    (domain.path / "dead").rename(folder)
    assert list(domain.sweep(owner=as_id(OWNER), dry_run=True)) == [folder]
    assert domain.remove(id) and not domain.holds(id)


def test_a_library_that_is_given_as_a_path_is_that_very_file(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    with pytest.raises(mxl.BackendUnavailable, match=f"{tmp_path}/libmxl.so"):
        mxl.load_backend(library=Path("./libmxl.so"))


def test_the_sdks_library_loads_from_a_path(libmxl):
    assert mxl.load_backend(library=Path(libmxl)).name == "libmxl"


@pytest.mark.parametrize(
    ("format", "rate", "name"),
    [
        (mxl.VideoFormat(1920, 1080, 50), Fraction(50), "1080p50"),
        (mxl.VideoFormat(1920, 1080, 29.97, "interlaced_tff"), Fraction(30000, 1001), "1080i29.97"),
        (mxl.AudioFormat(2, 48000), Fraction(48000), "2 ch 48 kHz"),
        (mxl.AudioFormat(2, 44.1e3), Fraction(44100), "2 ch 44.1 kHz"),
        (mxl.DataFormat(25), Fraction(25), "ANC 25"),
        (mxl.DataFormat(60000 / 1001), Fraction(60000, 1001), "ANC 59.94"),
    ],
    ids=str,
)
def test_a_plain_number_becomes_an_exact_rate(format, rate, name):
    assert (type(format.rate), format.rate, str(format)) == (Fraction, rate, name)


@pytest.mark.parametrize("rate", [0, -50, 1001, float("nan"), float("inf")])
def test_a_number_that_is_no_rate_is_refused(rate):
    with pytest.raises(ValueError, match="rate"):
        mxl.DataFormat(rate)
