"""The result types say what the OpenAPI document says."""

from datetime import datetime
from types import NoneType, UnionType
from typing import Any, get_args, get_origin, get_type_hints

import pytest

from waitstream.server.assembly import create_app
from waitstream.settings import Settings
from waitstream_client import results

ANSWERS = [
    *("StreamReceipt", "ExperimentReceipt", "ThresholdItem", "LevelItem", "HistoryPoint"),
    *("ScheduleItem", "Profile", "Plan", "StudyItem", "Simulation", "SimulationSummary"),
    *("EventReceipt", "EventNames", "UnitView", "Erasure"),
]
SCALARS = {int: "integer", float: "number", bool: "boolean", str: "string", datetime: "string"}


@pytest.fixture(scope="module")
def schemas():
    return create_app(Settings()).openapi()["components"]["schemas"]


def differences(kind, schema, schemas, place, required=True):
    choices = schema.get("anyOf", [schema])
    may_be_null = {"type": "null"} in choices or not required
    if may_be_null != (get_origin(kind) is UnionType):
        yield f"{place} {'may' if may_be_null else 'cannot'} be None"
        return
    if may_be_null:
        (kind,) = set(get_args(kind)) - {NoneType}
    (schema,) = (choice for choice in choices if choice != {"type": "null"})
    schema = schemas[schema["$ref"].rpartition("/")[2]] if "$ref" in schema else schema
    wanted = SCALARS.get(kind, "array" if get_origin(kind) is list else "object")
    if schema["type"] != wanted:
        yield f"{place} is {schema['type']}"
    elif get_origin(kind) is list:
        yield from differences(get_args(kind)[0], schema["items"], schemas, place)
    elif get_origin(kind) is dict and get_args(kind)[1] is not Any:
        yield from differences(get_args(kind)[1], schema["additionalProperties"], schemas, place)
    elif get_origin(kind) is None and wanted == "object":
        hints = {name.removesuffix("_"): hint for name, hint in get_type_hints(kind).items()}
        fields = schema["properties"]
        for name in (hints.keys() - {"raw"}) ^ fields.keys():
            yield f"{place}.{name} is only in {'the server' if name in fields else 'the client'}"
        for name in hints.keys() & fields.keys():
            needed = name in schema["required"]
            yield from differences(hints[name], fields[name], schemas, f"{place}.{name}", needed)


@pytest.mark.parametrize("name", ANSWERS)
def test_a_result_has_the_fields_of_its_schema(name, schemas):
    found = list(differences(getattr(results, name), schemas[name], schemas, name))
    assert found == [], "Bring waitstream_client/results.py up to date."


def test_a_difference_would_be_found(schemas):
    changed = {"n": {"type": "number"}, "mean": {"type": "number"}, "sd": {"type": "number"}}
    schema = {"type": "object", "properties": changed, "required": list(changed)}
    assert sorted(differences(results.Arm, schema, schemas, "Arm")) == [
        "Arm.mean cannot be None",
        "Arm.n is number",
        "Arm.sd is only in the server",
    ]
