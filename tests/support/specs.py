"""AMWA's JSON schemas, as an outside opinion."""

import json
from functools import cache

import jsonschema
from referencing import Registry, Resource
from referencing.jsonschema import DRAFT4


@cache
def validator(test_data, spec, name):
    folder = test_data / "specs" / spec / "APIs/schemas"
    schemas = [(each.name, Resource(json.loads(each.read_text()), DRAFT4)) for each in folder.glob("*.json")]
    return jsonschema.Draft4Validator({"$ref": f"{name}.json"}, registry=Registry().with_resources(schemas))
