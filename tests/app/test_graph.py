"""From a file and its functions' signatures to ports, or to every mistake."""

import asyncio
import textwrap

import pytest

import mxl
from nmos.capabilities import FORMAT
from nmos_mxl.config import ConfigError
from tests.support.inline import InlineRuntime, graph_of

HEAD = """
import enum
from dataclasses import dataclass
from pathlib import Path
from typing import Annotated, Literal
import mxl
from pydantic import AfterValidator, Field
"""
MIXER = """
def f(input: list[mxl.VideoIn], sound: mxl.AudioIn, out: mxl.VideoOut, anc: mxl.DataOut,
      level: Annotated[float, Field(ge=0, le=1, description="How far")] = 0, pick: Literal[1, 2] = 1):
    '''Mixes
    things.

    At length.'''
"""


@pytest.fixture
def read(tmp_path):
    def read(code, settings="", more=""):
        (tmp_path / "mine.py").write_text(HEAD + textwrap.dedent(code))
        (tmp_path / "node.yaml").write_text(f"functions:\n  me: {{call: 'mine:f', video: 1080i25, {settings}}}\n{more}")
        return graph_of(tmp_path / "node.yaml")

    return read


def test_a_signature_gives_ports_names_groups_formats_and_a_schema(read):
    ports = "ports: {input: {count: 2, label: Cam, connect: bars}, input2: {label: Guest}, anc: {enabled: false}}"
    graph = read(MIXER, f"enabled: true, parameters: {{pick: 2}}, {ports}", "senders: {bars: {video: 720p50}}")
    function = graph.listed["me"]
    assert [(each.name, each.label, each.group_hint) for each in function.ports] == [
        ("me-input1", "Cam 1", "me:input1"),
        ("me-input2", "Guest", "me:input2"),
        ("me-sound", "me-sound", "me:sound"),
        ("me-out", "me-out", "me:out"),
        ("me-anc", "me-anc", "me:anc"),
    ]
    assert [str(each.format) for each in function.job.ports] == [
        "1080i25",
        "1080i25",
        "2 ch 48 kHz",
        "1080i25",
        "ANC 50",
    ]
    assert [each.connect for each in function.receivers] == ["bars", "bars", None]
    assert [each.enabled for each in function.senders] == [True, False]
    assert (function.description, function.parameters) == ("Mixes things.", {"level": 0, "pick": 2})
    assert function.schema["properties"]["level"] == {
        "title": "level",
        "description": "How far",
        "type": "number",
        "minimum": 0,
        "maximum": 1,
        "default": 0,
    }
    assert [each.label for each in graph.receivers["me-input1"].sets] == ["1080i25", "any video"]
    assert graph.receivers["me-sound"].sets[0].constraints[FORMAT + "sample_rate"].enum == (48000,)
    assert graph.channels.inputs["me-sound"].parent == ("receiver", graph.receivers["me-sound"].id)
    assert graph.senders["me-out"].id == graph.identity.id("sender", "me-out")


@pytest.mark.parametrize(
    ("written", "labels"), [("stereo", 2), ("Mono", 1), ("5.1", 6), ("{channels: stereo}", 2), ("3", 3)]
)
def test_audio_may_be_given_by_name(read, written, labels):
    graph = read("def f(out: mxl.AudioOut): ...", f"audio: {written}", f"senders: {{tone: {{audio: {written}}}}}")
    assert [each.format for each in graph.senders.values()] == [mxl.AudioFormat(labels)] * 2


@pytest.mark.parametrize(
    ("code", "words"),
    [
        ("async def f(out: mxl.VideoOut): ...", "it is an `async def`"),
        ("def f(out: mxl.VideoOut): yield", "it has a `yield`"),
        ("def f(out): ...", "argument 'out': it has no annotation; write mxl.VideoIn"),
        ("def f(out: mxl.VideoOut, level: float): ...", "argument 'level': a parameter needs a default"),
        ("def f(out: mxl.Grain): ...", "does not say which way it goes"),
        ("def f(stream: mxl.Stream[mxl.Grain]): ...", "a stream is for a sender's `source`"),
        ("def f(out: mxl.VideoOut, file: Path = Path()): ...", "cannot be pathlib.Path; use bool"),
        ("def f(out: mxl.VideoOut, *more: int): ...", "cannot be given by name"),
        ("def f(out: mxl.VideoOut, n: Annotated[int, Field(ge=1)] = 0): ...", "its default is 0, but it should be"),
        ("def f(out: mxl.VideoOut, n: Annotated[int, AfterValidator(abs)] = 0): ...", "remove its AfterValidator"),
        ("def f(out: mxl.VideoOut, n: float = float('inf')): ...", "give a finite one"),
        ("def f(out: 'mxl.VidoeOut'): ...", "its annotations cannot be read"),
        ("def f(out: mxl.VideoOut) -> int: ...", "only None or a dataclass"),
        ("def f(level: float = 0): ...", "it has no port"),
        ("def f(out: Annotated[mxl.AudioOut, mxl.Port(key=True)]): ...", "not for this kind of port"),
        ("def f(a: Annotated[mxl.VideoIn, mxl.Port(follow=True)], out: mxl.VideoOut): ...", "can have no output"),
        ("class f: ...", "a class needs a method __call__"),
        ("def g(out: mxl.VideoOut): ...", "mine has no 'f'; use one of: g"),
        ("f = 3", "name a function or a class"),
        ("def f(:", "SyntaxError"),
        ("import nowhere", "No module named 'nowhere'"),
    ],
    ids=lambda each: each[:40],
)
def test_a_mistake_in_the_code_is_named_with_its_remedy(read, code, words):
    with pytest.raises(ConfigError) as error:
        read(code)
    assert "node.yaml: line 2: functions.me.call: " in str(error.value) and words in str(error.value)


@pytest.mark.parametrize(
    ("settings", "words"),
    [
        ("parameters: {level: 2}", "parameters.level: it should be less than or equal to 1"),
        ("parameters: {levle: 1}", "parameters.levle: unknown key; did you mean 'level'?"),
        ("options: {a: 1}", "options.a: unknown key"),
        ("ports: {ouput: {}}", "ports.ouput: mine:f has no such port; did you mean"),
        ("ports: {out: {connect: x}}", "ports.out.connect: this key is for an input"),
        ("ports: {sound: {enabled: true}}", "ports.sound.enabled: this key is for an output"),
        ("ports: {sound: {video: any}}", "ports.sound.video: this key is for a port of video"),
        ("ports: {out: {count: 2}}", "is one port, not a list"),
        ("ports: {out: {video: any}}", "an output has one format"),
        ("ports: {input: {connect: me-out}}", "give their `count` too"),
        ("ports: {input: {count: 3, connect: [me-out, me-out]}}", "there are 2 routes for 3 ports"),
        (
            "ports: {input: {count: 1, connect: me-uot}}",
            "there is no sender 'me-uot', and it is not a flow id; did you",
        ),
        ("ports: {sound: {connect: me-out}}", "'me-out' sends video, and 'me-sound' takes audio"),
        ("ports: {input: {count: 999}}", "less than or equal to 256"),
        ("data: 30", "it is ANC 30, and the function is called for each grain of 1080i25"),
        ("audio: quad", "'quad' is not a layout"),
        ("type: bars", "give either a `type`, or a `call`"),
    ],
    ids=lambda each: each[:40],
)
def test_a_mistake_in_the_settings_is_named_with_its_remedy(read, settings, words):
    with pytest.raises(ConfigError) as error:
        read(MIXER, settings)
    assert words in str(error.value) and "\n" not in str(error.value)


def test_all_of_a_files_mistakes_are_shown_at_once_and_none_that_follows_from_another(read):
    more = """\
  other: {type: mixre}
  sized: {type: bars}
senders:
  typos: {vidoe: 720p50, enabeld: true}
  me-out: {audio: 2}
  tone: {audio: 2, source: {type: tone, frequencies: [30000], level: 1}}
receivers:
  waits: {video: any, connect: typos}
  lost: {video: any, connect: nobody}
http: {port: many}
"""
    with pytest.raises(ConfigError) as error:
        read("def f(a, out: mxl.VideoOut, level: float): ...", more=more)
    assert sorted(line.split(": ")[2] for line in str(error.value).splitlines()) == [
        "functions.me.call",
        "functions.me.call",
        "functions.other.type",
        "functions.sized.video",
        "http.port",
        "receivers.lost.connect",
        "senders.tone.source.frequencies",
        "senders.tone.source.level",
        "senders.typos.enabeld",
        "senders.typos.vidoe",
    ]


def test_a_port_whose_name_is_taken_is_refused(read):
    with pytest.raises(ConfigError, match=r"its sender would be 'me-out', and so is that of senders\.me-out"):
        read(MIXER, more="senders: {me-out: {audio: 2}}")


def test_an_option_is_read_as_its_annotation_says_or_else_as_yaml_does(read, tmp_path):
    code = """
    class f:
        def __init__(self, text: str, number: int, file: Path, size: Literal[1, 2], loose, more: dict = {}):
            raise SystemExit(repr((text, number, file.parent, size, loose, more)))
        def __call__(self, out: mxl.VideoOut): ...
    """
    options = "options: {text: 010, number: 010, file: a.png, size: 2, loose: no, more: {a: [1.5, '2']}}"
    job = read(code, options).listed["me"].job
    with pytest.raises(mxl.FunctionError) as error:
        asyncio.run(InlineRuntime().try_out(job, thorough=True))
    assert repr(("010", 10, tmp_path, 2, False, {"a": [1.5, "2"]})) in str(error.value)


def test_any_function_may_have_an_input_that_is_08_routes(read):
    code = "def f(mix: Annotated[mxl.AudioIn, mxl.Port(mapped=True)], out: mxl.AudioOut): ..."
    graph = read(code, "ports: {mix: {audio: 3, map: ['in:1']}}", "receivers: {in: {audio: 2}}")
    assert (list(graph.receivers), graph.channels.initial) == (["in"], {"me-mix": (("in", 1), None, None)})
    assert graph.channels.outputs["me-mix"].source_id == graph.senders["me-out"].source_id
