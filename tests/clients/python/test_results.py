"""The result types are generated from the OpenAPI document."""

import runpy

import pytest

from tests.clients.packages import CLIENTS
from waitstream.server.assembly import create_app
from waitstream.settings import Settings

GENERATOR = runpy.run_path(str(CLIENTS / "python/scripts/generate.py"))


@pytest.mark.slow
def test_the_generated_types_are_current():
    schemas = create_app(Settings()).openapi()["components"]["schemas"]
    assert GENERATOR["TARGET"].read_text() == GENERATOR["module"](schemas), "Run `make generate`."


def test_a_schema_becomes_a_class():
    fields = {
        "from": {"type": "string", "format": "date-time"},
        "state": {"anyOf": [{"type": "string", "enum": ["on", "off"]}, {"type": "null"}]},
        "config": {"$ref": "#/components/schemas/Config"},
        "parts": {"type": "array", "items": {"$ref": "#/components/schemas/Thing"}},
    }
    schemas = {
        "Thing": {"properties": fields, "required": ["from", "state", "config"]},
        "Config": {"properties": {}, "additionalProperties": False},
    }
    assert GENERATOR["module"](schemas).splitlines()[-6:] == [
        "class Thing(Result):",
        "    from_: datetime",
        "    state: str | None",
        '    """`on`, `off`."""',
        "    config: dict[str, Any]",
        "    parts: list[Thing] | None",
    ]
