"""Writes results.py from the OpenAPI document of this repository's server."""

import keyword
import textwrap
from pathlib import Path
from typing import Any

from waitstream.server.assembly import create_app
from waitstream.settings import Settings

Schema = dict[str, Any]

TARGET = Path(__file__).resolve().parents[1] / "src/waitstream_client/results.py"
HEAD = '''"""The server's answers. `make generate` writes this from its OpenAPI document.

A newer server may add fields, which are kept in `raw`, and values of a status, which is why
those are plain strings.
"""

from __future__ import annotations

from datetime import datetime
from typing import Any

from ._parsing import Result
'''
SCALARS = {"integer": "int", "number": "float", "boolean": "bool", "string": "str"}
NULL = {"type": "null"}


def module(schemas: dict[str, Schema]) -> str:
    results = {name: schema for name, schema in schemas.items() if is_result(schema)}
    return "\n\n".join([HEAD, *(result(name, results) for name in sorted(results))])


def is_result(schema: Schema) -> bool:
    """A request, which allows no other fields, stays a dict. Pages are read by their items."""
    return schema.get("additionalProperties") is not False and "next" not in schema["properties"]


def result(name: str, results: dict[str, Schema]) -> str:
    schema, lines = results[name], [f"class {name}(Result):"]
    if "description" in schema:
        lines += [*docstring(schema["description"]), ""]
    for field, part in schema["properties"].items():
        choices = part.get("anyOf", [part])
        if field not in schema.get("required", ()) and NULL not in choices:
            choices = [*choices, NULL]
        lines.append(f"    {field}{'_' * keyword.iskeyword(field)}: {union(choices, results)}")
        values = ", ".join(f"`{value}`" for each in choices for value in each.get("enum", ()))
        if words := " ".join(filter(None, [part.get("description"), values and f"{values}."])):
            lines += docstring(words)
    return "\n".join([*lines, ""])


def union(choices: list[Schema], results: dict[str, Schema]) -> str:
    types = {annotation(choice, results) for choice in choices if choice != NULL}
    if len(types) > 1:
        return "Any"
    return types.pop() + " | None" * (NULL in choices)


def annotation(schema: Schema, results: dict[str, Schema]) -> str:
    if "anyOf" in schema:
        return union(schema["anyOf"], results)
    if "$ref" in schema:
        name: str = schema["$ref"].rpartition("/")[2]
        return name if name in results else "dict[str, Any]"
    if schema.get("type") == "array":
        return f"list[{annotation(schema.get('items', {}), results)}]"
    if schema.get("type") == "object":
        values = schema.get("additionalProperties")
        return f"dict[str, {annotation(values if isinstance(values, dict) else {}, results)}]"
    if schema.get("format") == "date-time":
        return "datetime"
    return SCALARS.get(schema.get("type", ""), "Any")


def docstring(text: str) -> list[str]:
    lines = textwrap.wrap('"""' + " ".join(text.split()), 92, break_on_hyphens=False)
    lines = [f'{lines[0]}"""'] if len(lines) == 1 else [*lines, '"""']
    return [f"    {line}" for line in lines]


if __name__ == "__main__":
    TARGET.write_text(module(create_app(Settings()).openapi()["components"]["schemas"]))
