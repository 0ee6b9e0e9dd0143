"""MS-05-02: the descriptors against AMWA's, and the rules of objects and blocks."""

import json

import pytest
from hypothesis import given
from hypothesis import strategies as st

from nmos.configuration import BulkPropertiesManager
from nmos.model import WORKER, Block, ControlClass, DeviceModel, MethodError, Object, properties, role_for
from nmos.monitoring import RECEIVER_MONITOR, SENDER_MONITOR
from tests.support.control import element

LAMP = ControlClass(
    WORKER,
    7,
    "Lamp",
    "A lamp",
    properties(level="rw NcUint16", ratio="rw NcFloat32", names="rw NcString[]?", cause="rw NcResetCause"),
    standard=False,
)
JSON = st.recursive(
    st.none() | st.booleans() | st.integers() | st.floats(allow_nan=False) | st.text(max_size=5),
    lambda each: st.lists(each, max_size=3) | st.dictionaries(st.sampled_from(["level", "index", "values"]), each),
    max_leaves=5,
)


def made():
    model = DeviceModel()
    model.declare(RECEIVER_MONITOR, SENDER_MONITOR)
    model.add(model.root, BulkPropertiesManager(model.root))
    model.add(model.root, room := Block("Room"))
    model.add(room, lamp := Object(LAMP, "lamp", enabled=True, level=0, ratio=0.0, cause=0))
    return model, lamp


def call(target, method, **arguments):
    try:
        return target.invoke(tuple(element(method).values()), arguments).get("value")
    except MethodError as error:
        assert error.message
        return error.status


def without_descriptions(value):
    if isinstance(value, dict):
        return {key: without_descriptions(each) for key, each in value.items() if key != "description"}
    return [without_descriptions(each) for each in value] if isinstance(value, list) else value


@pytest.mark.parametrize(("folder", "listed"), [("classes", "controlClasses"), ("datatypes", "datatypes")])
def test_the_standard_descriptors_are_amwas(test_data, folder, listed):
    ours = {each["name"]: without_descriptions(each) for each in made()[0].class_manager.read(listed)}
    models = (
        "ms-05-02/v1.0.x",
        *(f"nmos-control-feature-sets/main/{x}" for x in ("monitoring", "device-configuration")),
    )
    files = [file for each in models for file in (test_data / "specs" / each / "models" / folder).glob("*.json")]
    theirs = {each["name"]: without_descriptions(each) for each in (json.loads(file.read_text()) for file in files)}
    assert theirs and {name: each for name, each in ours.items() if name != "Lamp" and each.get("type") != 0} == theirs


def test_a_class_of_our_own_has_an_authority_key_that_does_not_count_as_a_level():
    manager = made()[0].class_manager
    own, whole = (call(manager, "3m1", classId=[1, 2, 0, 7], includeInherited=each) for each in (False, True))
    assert [each["id"] for each in own["properties"]] == [element(f"3p{n}") for n in (1, 2, 3, 4)]
    assert (len(whole["properties"]), len(whole["methods"]), len(whole["events"]), own["events"]) == (13, 7, 1, [])
    fields = [call(manager, "3m2", name="NcPropertyId", includeInherited=each)["fields"] for each in (False, True)]
    assert list(map(len, fields)) == [0, 2]
    assert call(manager, "3m1", classId=[9], includeInherited=True) == 417


@pytest.mark.parametrize(
    ("id", "value", "status"),
    [
        *(("3p1", each, 417) for each in (True, -1, 65536, 1.5, "1", None, [1], 1e300)),
        *(("3p2", each, 417) for each in (False, 1e39, "1.0", 10**400)),
        *(("3p3", each, 417) for each in ("a", [None], [1], {})),
        *(("3p4", each, 417) for each in (6, True, "PowerOn", [1])),
        ("2p1", 1, 417),
        ("1p6", "x" * 10_001, 417),
        ("1p5", "lamp", 405),
        ("3p9", 1, 502),
    ],
    ids=lambda each: str(each)[:12],
)
def test_a_bad_value_gets_its_status_and_changes_nothing(id, value, status):
    _, lamp = made()
    assert call(lamp, "1m2", id=element(id), value=value) == status and not lamp.chosen


def test_numbers_are_kept_as_their_types_have_them():
    _, lamp = made()
    call(lamp, "1m2", id=element("3p1"), value=2.0), call(lamp, "1m2", id=element("3p2"), value=2)
    assert json.dumps(lamp.chosen) == '{"level": 2, "ratio": 2.0}'


def test_sequences():
    _, lamp = made()
    names = {"id": element("3p3")}
    assert call(lamp, "1m7", **names) is None
    assert [call(lamp, "1m5", **names, value=each) for each in ("a", "b", 3)] == [0, 1, 417]
    call(lamp, "1m4", **names, index=1, value="c"), call(lamp, "1m6", **names, index=0)
    assert [call(lamp, "1m3", **names, index=each) for each in (0, 1, -1)] == ["c", 414, 417]
    call(lamp, "1m6", **names, index=0)
    assert call(lamp, "1m7", **names) == 0
    assert (call(lamp, "1m7", id=element("1p1")), call(lamp, "1m7", id=element("1p5"))) == (4, 406)
    assert (call(lamp, "1m6", id=element("1p1"), index=9), call(lamp, "1m3", **names), call(lamp, "9m9")) == (
        405,
        417,
        501,
    )


def test_searches():
    model, _ = made()

    def roles(method, **arguments):
        found = call(model.root, method, **arguments)
        return [each["role"] for each in found] if isinstance(found, list) else found

    assert [roles("2m2", path=each) for each in (["Room", "lamp"], ["root", "Room"], [])] == [["lamp"], 404, 417]
    assert roles("2m3", role="ROOM", caseSensitive=False, matchWholeString=True, recurse=False) == ["Room"]
    assert roles("2m3", role="ROOM", caseSensitive=True, matchWholeString=True, recurse=False) == []
    assert roles("2m3", role="am", caseSensitive=True, matchWholeString=False, recurse=True) == ["lamp"]
    assert [roles("2m4", classId=[1, 2], includeDerived=x, recurse=True) for x in (True, False)] == [["lamp"], []]
    assert roles("2m4", classId=[1, 2], includeDerived=True, recurse=False) == []


def test_a_role_path_keeps_its_oid_and_a_class_goes_with_its_last_object():
    model, lamp = made()
    room, changes = model.root.members["Room"], []
    model.watch(lambda changed, id: changes.append((changed.role, id)))
    model.arrange(room, [other := Object(WORKER, "other")])
    assert changes == [("ClassManager", (3, 1)), ("Room", (2, 2))] and lamp.oid not in model.objects
    model.add(room, again := Object(LAMP, "lamp"))
    assert again.oid == lamp.oid != other.oid and again.read("owner") == room.oid


@given(st.text("a./~2E7F", max_size=4), st.text("a./~2E7F", max_size=4))
def test_roles_can_stand_in_a_role_path_and_stay_distinct(one, other):
    assert not {".", "/"} & set(role_for(one)) and (role_for(one) == role_for(other)) == (one == other)


@given(st.data())
def test_any_arguments_get_a_result_or_a_method_error(data):
    model, _ = made()
    target = data.draw(st.sampled_from(list(model.objects.values())))
    id, method = data.draw(st.sampled_from(list(target.control_class.methods.items())))
    ids = st.sampled_from([element(f"{level}p{index}") for level, index in target.control_class.properties])
    arguments = {each.name: data.draw(ids | JSON) for each in method.parameters}
    try:
        assert json.loads(json.dumps(target.invoke(id, arguments)))["status"] == 200
    except MethodError as error:
        assert 400 < error.status < 503
