import unicodedata
from fractions import Fraction

import pytest
from hypothesis import given
from hypothesis import strategies as st

import mxl
from mxl.runtime import typed
from nmos.capabilities import FORMAT, explain, parse_sets
from nmos_mxl import formats
from nmos_mxl.clocks import to_mxl_time
from nmos_mxl.config import ConfigError, NodeConfig, RegistryConfig, load
from nmos_mxl.node.graph import Identity
from tests.support import ROOT
from tests.support.inline import graph_of

CLEAN = """\
node:
  label: Régie
senders:
  caméra: {video: 720p59.94, enabled: true}
  mix: {audio: {channels: 4}, source: {type: channel_map, map: [entrée:0, null]}}
receivers:
  entrée: {audio: {channels: 8}}
"""


@pytest.fixture
def read(tmp_path):
    def read(text, flags=None, **environment):
        (tmp_path / "node.yaml").write_bytes(text if isinstance(text, bytes) else text.encode())
        return graph_of(tmp_path / "node.yaml", flags, environment)

    return read


@pytest.mark.parametrize(
    "file", sorted([*ROOT.glob("config/*.yaml"), *ROOT.glob("examples/*.yaml")]), ids=lambda each: each.name
)
def test_the_examples_are_valid(file):
    assert graph_of(file).ports


@pytest.mark.parametrize(
    "saved",
    [
        *(CLEAN.encode(each) for each in ("utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "cp1252")),
        CLEAN.replace("\n", "\r\n").encode("utf-16"),
        CLEAN.replace("\n", "\r"),
        unicodedata.normalize("NFD", CLEAN),
        CLEAN.replace(": ", ":\xa0"),
        CLEAN.replace("true", "yes").replace("\n", "  \n") + "state_dir:\nhttp:\n",
        "---\n" + CLEAN.replace("channel_map", "Channel_Map").replace("{channels: 8}", "8"),
    ],
    ids=range(11),
)
def test_a_file_as_people_save_it_reads_like_a_clean_one(read, saved):
    assert (read(saved).functions, read(saved).channels) == (read(CLEAN).functions, read(CLEAN).channels)


@pytest.mark.parametrize(
    "video",
    [
        "720p59.94",
        "720P60000/1001",
        "{width: 1280, height: 720, rate: 59.94}",
        "{format: 720p50, rate: {numerator: 60000, denominator: 1001}}",
    ],
)
def test_ways_to_write_a_format(read, video):
    assert read(f"senders: {{a: {{video: {video}}}}}").senders["a"].format == mxl.VideoFormat(
        1280, 720, Fraction(60000, 1001)
    )


@pytest.mark.parametrize("label", ["1080", "no", "010", "1.10", "2024-01-01", "12:30"])
def test_a_label_stays_text(read, label):
    assert read(f"node: {{label: {label}}}").config.node.label == label


def test_options_keep_their_types_and_anchors_merge(read):
    text = "senders:\n a: &a {video: 720p50, source: {type: python, call: 'm:f', "
    text += "options: {n: 1.5, on: [true]}}}\n b: {<<: *a, video: 1080p50}"
    graph = read(text, NMOS_MXL_SENDERS__B__SOURCE__OPTIONS__N="7")
    sender = graph.senders["b"]
    assert (str(sender.format), typed(graph.functions[sender.id].job.loop.options)) == (
        "1080p50",
        {"n": 7, "on": [True]},
    )


@pytest.mark.parametrize(("kernel_offset", "behind"), [(0, 37), (37, 0)])
def test_an_nmos_time_is_the_same_instant_on_either_kind_of_host(monkeypatch, kernel_offset, behind):
    monkeypatch.setattr("mxl.kernel_tai_offset", lambda: kernel_offset)
    assert to_mxl_time(2 * 10**18 + 1) == 2 * 10**18 + 1 - behind * 10**9


def test_ids_are_fixed_for_good():
    identity = Identity("Conformance")
    assert identity.id("node") == "814cd4d5-1b1a-5b89-b557-d7baf66b3743"
    assert identity.id("sender", "bars") == "3672f654-98b7-58ce-96f4-0797fdd85d5c"


MAPPED = "senders:\n  a: {audio: 2, source: {type: channel_map, %s}}\n"


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("senders:\n  a:\n    vidoe: 720p50", "line 3: senders.a.vidoe: unknown key; did you mean 'video'?"),
        ("node: {label: a}\nhttp: {}\nnode: {label: b}", "line 3: node: this key is also on line 1"),
        ("http:\n  port: 99999", "line 2: http.port: it should be less than or equal to 65535"),
        ("http:\n\tport: 1", "line 2: not valid YAML"),
        ("senders: {a: {video: 1080q50}}", "senders.a.video: '1080q50' is not a video format; write it as 1080p50"),
        ("senders: {a: {video: 1080i24}}", "25 or 29.97"),
        ("senders: {a: {video: 720p50, audio: 2}}", "senders.a: give exactly one of video, audio and data"),
        ("senders: {a: {video: 720p50, source: bras}}", "there is no type 'bras'; did you mean 'bars'?"),
        ("senders: {a: {video: 720p50, source: tone}}", "tone is for audio, and this is video"),
        ("senders: {a: {video: 720p50, source: {type: relay}}}", "senders.a.source.receiver: this key is required"),
        ("senders: {a: {data: 50, source: {type: relay, receiver: b}}}", "there is no data receiver 'b'"),
        ("senders: {a: {audio: 2, source: {type: file, path: gone.wav}}}", "senders.a.source.path: there is no file"),
        ("senders: {a: {data: 50, source: {type: command, argv: run it}}}", "no shell is used"),
        ("senders: {a/b: {data: 50}}", "no slash"),
        ("receivers: {a: {video: any, sink: {type: record, path: a.avi}}}", "must end in .mkv"),
        ("registry: {urls: [registry:8235]}", "write it as http://HOST:PORT"),
        ("mxl: {backend: libmxl, library: /nowhere.so}", "mxl.library: cannot load the MXL SDK library"),
        ("tls: {cert: node.yaml}", "tls.cert: cannot be used"),
        (
            MAPPED % "map: [sond:0]" + "receivers: {sound: {audio: 2}}",
            "there is no input 'sond'; did you mean 'sound'?",
        ),
        (MAPPED % "allow_unrouted: false", "cannot be left unrouted"),
        (
            MAPPED % "routable_inputs: [back]" + "channel_mapping: {inputs: {back: {sender: a}}}",
            "would feed 'a' back into itself",
        ),
        (
            "receivers: {a: {audio: 3}}\nchannel_mapping: {inputs: {a: {block_size: 2}}}",
            "must divide the input's 3 channels",
        ),
        ("\nnode: {label: Студия}".encode("cp1251"), "line 2 is not UTF-8, and its encoding cannot be told"),
        ("node: {label: Régie}\n# ".encode() + b"\xe9", "line 2 is not UTF-8"),
        ("- a list", "expected sections"),
        ("a: " + "[" * 40 + "]" * 40, "nested deeper than the limit"),
        ("a: " + "[" * 100_000, "nest"),
        ("a: &a [*a]", "aliases expand past the limit"),
        (
            "a0: &a0 [x, x]\n" + "".join(f"a{n + 1}: &a{n + 1} [*a{n}, *a{n}, *a{n}]\n" for n in range(25)),
            "aliases expand",
        ),
        ("#" * 2_000_000, "larger than the limit"),
    ],
    ids=lambda value: str(value[:30]),
)
def test_a_mistake_is_named_with_its_place_and_remedy(read, text, words):
    with pytest.raises(ConfigError) as error:
        read(text)
    assert "node.yaml: " in str(error.value) and words in str(error.value)


def test_a_flag_beats_the_environment_which_beats_the_file(read):
    text = "http: {port: 1, advertise_port: 1, host: 127.0.0.2}\nsenders: {Main-Out: {video: 720p50}}"
    environment = {
        "NMOS_MXL_HTTP__PORT": "2",
        "NMOS_MXL_HTTP__ADVERTISE_PORT": "2",
        "NMOS_MXL_SENDERS__MAIN_OUT__ENABLED": "1",
    }
    config = read(
        text, {"http.port": 3, "http.host": None}, NMOS_MXL_REGISTRY_PORT="tcp://not-ours", **environment
    ).config
    assert (config.http.port, config.http.advertise_port, config.http.host) == (3, 2, "127.0.0.2")
    assert config.senders["Main-Out"].enabled
    with pytest.raises(ConfigError, match=r"NMOS_MXL_HTTP__PROT: http\.prot: unknown key; did you mean 'port'"):
        read(text, NMOS_MXL_HTTP__PROT="2")


def test_everything_can_come_from_the_environment():
    environment = {
        "NMOS_MXL_NODE__LABEL": "[A]",
        "NMOS_MXL_REGISTRY__URLS": "http://a:1, http://b:2",
        "NMOS_MXL_STATE_DIR": "/state",
        "NMOS_MXL_SENDERS": "{bars: {video: 720p50}}",
        "NMOS_MXL_RECEIVERS__IN__VIDEO": "[1080p50, 720p50]",
        "NMOS_MXL_SERVER__EXPIRY": "30",
    }
    config = load(NodeConfig, environment=environment)
    assert (config.node.label, config.registry.urls, str(config.state_dir)) == (
        "[A]",
        ["http://a:1", "http://b:2"],
        "/state",
    )
    assert (list(config.senders), len(config.receivers["in"].video)) == (["bars"], 2)
    assert load(RegistryConfig, environment=environment).server.expiry == 30


def test_re_entrant_outputs_get_every_input_that_makes_no_loop(read):
    text = "senders:\n" + "".join(f"  {name}: {{audio: 2, source: channel_map}}\n" for name in "abc")
    layout = read(text + "channel_mapping: {inputs: {A: {sender: a}, B: {sender: b}, C: {sender: c}}}").channels
    assert [each.routable_inputs for each in layout.outputs.values()] == [("B", "C", None), ("C", None), (None,)]


KEYS = [
    "senders",
    "receivers",
    "a",
    "video",
    "audio",
    "data",
    "source",
    "sink",
    "type",
    "map",
    "rate",
    "channels",
    "argv",
    "http",
    "channel_mapping",
    "inputs",
    "tone",
    "functions",
    "ports",
    "connect",
    "count",
    "options",
    "receiver",
    "out",
]
VALUES = st.sampled_from(["any", "720p50", "0", "2", "-1", "1e9", "channel_map", "command", "relay", "a:0", "~", "''"])


@given(
    st.recursive(
        VALUES,
        lambda inner: (
            st.lists(inner, max_size=2).map(lambda items: f"[{', '.join(items)}]")
            | st.dictionaries(st.sampled_from(KEYS), inner, max_size=3).map(
                lambda pairs: "{" + ", ".join(f"{key}: {value}" for key, value in pairs.items()) + "}"
            )
        ),
    ),
    st.sampled_from(
        [
            "%s",
            "senders: {a: %s}",
            "receivers: {a: {audio: %s}}",
            "senders: {a: {audio: 2, source: %s}}",
            "functions: {a: %s}",
            "functions: {a: {type: relay, audio: 2, ports: %s}}",
        ]
    ),
)
def test_any_file_loads_or_is_refused_in_words(read, text, frame):
    try:
        assert read(frame % text).config.node.label
    except ConfigError as error:
        assert "node.yaml" in str(error)


def rate(numerator, denominator=1):
    return {"numerator": numerator, "denominator": denominator}


@pytest.mark.parametrize(
    ("configured", "sets", "chosen"),
    [
        ("1080p50", [], "1080p50"),
        ("1080p50", [{"frame_height": {"enum": [720]}}], "720p50"),
        ("1080p50", [{"frame_width": {"maximum": 1500}}], "720p50"),
        ("1080p50", [{"frame_width": {"maximum": 641}, "frame_height": {"enum": [360]}}], "640x360p50"),
        ("1080p50", [{"interlace_mode": {"enum": ["interlaced_tff"]}}], "1080i25"),
        (
            "1080p50",
            [{"grain_rate": {"minimum": rate(59)}, "media_type": {"enum": ["video/v210a"]}}],
            "1080p59.94 with key",
        ),
        ("1080p50", [{"frame_height": {"enum": [720]}}, {"frame_height": {"enum": [1080]}}], "1080p50"),
        ("1080p50", [{"component_depth": {"enum": [8]}}], None),
        ("1080p50", [{"frame_width": {"enum": [99_999]}}, {"grain_rate": {"enum": [rate(900)]}}], None),
        (2, [{"channel_count": {"minimum": 6}, "sample_rate": {"enum": [rate(96000)]}}], "6 ch 96 kHz"),
    ],
)
def test_a_generator_takes_the_nearest_format_that_constraints_allow(configured, sets, chosen):
    base = mxl.AudioFormat(configured) if configured == 2 else mxl.VideoFormat.parse(configured)
    parsed = parse_sets([{FORMAT + name: value for name, value in each.items()} for each in sets])
    found = formats.choose(base, parsed, adaptable=True, keep=base)
    assert (found and str(found)) == chosen
    assert not (found and parsed and explain(parsed, formats.parameters(found)))
