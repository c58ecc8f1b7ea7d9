"""How the routes that take rows receive them, and describe them in OpenAPI."""

from collections.abc import Iterable
from functools import lru_cache
from typing import Any
from urllib.parse import parse_qsl

from fastapi import Request
from starlette.requests import ClientDisconnect

from waitstream import intake
from waitstream.server.http import examples
from waitstream.server.http.bodies import BodyBudget
from waitstream.server.observations.service import LONGEST_IDEMPOTENCY_KEY
from waitstream.server.observations.uploads import Upload

_ROW = {"type": "object", "additionalProperties": True}
_COLUMNS = {
    "type": "object",
    "required": ["columns"],
    "properties": {
        "columns": {"type": "object", "additionalProperties": {"type": "array", "items": {}}}
    },
}
_OPTION_SCHEMAS: dict[str, dict[str, Any]] = {
    "shuffle": {"type": "string", "enum": ["auto", "true", "false"]},
    "missing": {"type": "string", "enum": ["skip", "zero"]},
    "skip_invalid": {"type": "boolean"},
}
_IDEMPOTENCY_KEY = {
    "name": "Idempotency-Key",
    "in": "header",
    "description": "Makes the request safe to repeat: a repeat gets the first answer.",
    "schema": {"type": "string", "minLength": 1, "maxLength": LONGEST_IDEMPOTENCY_KEY},
}


class ReceivedUpload:
    """The request's upload, counted against the server's budget until the block ends."""

    def __init__(self, request: Request) -> None:
        self._request = request
        self._budget: BodyBudget = request.app.state.body_budget

    async def __aenter__(self) -> Upload:
        request = self._request
        query = _pairs(request.scope["query_string"])
        described = header(request, b"content-type"), header(request, b"content-encoding")
        self._body = await self._budget.read(request.scope, request.receive)
        return Upload(self._body, query, *described, self._until_client_leaves)

    async def __aexit__(self, *_: object) -> None:
        self._budget.release(self._body)

    async def _until_client_leaves(self) -> None:
        await self._request.receive()  # After the body, the only message is the disconnect.
        raise ClientDisconnect


def header(request: Request, name: bytes) -> str | None:
    """A header by its lower-case name. It is quicker than `request.headers`."""
    for key, value in request.scope["headers"]:
        if key == name:
            return str(value, "latin-1")
    return None


@lru_cache(maxsize=256)
def _pairs(query: bytes) -> tuple[tuple[str, str], ...]:
    return tuple(parse_qsl(query.decode(errors="replace"), keep_blank_values=True))


def upload_parameters(mapped_fields: Iterable[str]) -> list[dict[str, Any]]:
    """Those of a route that stores what it is sent."""
    columns = [query_parameter(name, f"The column that holds `{name}`.") for name in mapped_fields]
    return [*columns, *option_parameters(intake.OPTIONS), _IDEMPOTENCY_KEY]


def option_parameters(names: Iterable[str]) -> list[dict[str, Any]]:
    return [query_parameter(name, intake.OPTIONS[name]) for name in names]


def query_parameter(name: str, description: str) -> dict[str, Any]:
    schema = _OPTION_SCHEMAS.get(name, {"type": "string"})
    return {"name": name, "in": "query", "description": description, "schema": schema}


def request_body(rows: list[dict[str, Any]]) -> dict[str, Any]:
    """OpenAPI's description of a body of rows, with these as its example."""
    shapes = {"rows": rows, "one_row": rows[0], "columns": examples.as_columns(rows)}
    content: dict[str, Any] = {
        "application/json": {
            "schema": {"anyOf": [{"type": "array", "items": _ROW}, _COLUMNS, _ROW]},
            "examples": {name: {"value": value} for name, value in shapes.items()},
        },
        "text/csv": {"schema": {"type": "string"}, "example": examples.as_csv(rows)},
        "application/x-ndjson": {"schema": {"type": "string"}},
        "application/octet-stream": {"schema": {"type": "string", "format": "binary"}},
    }
    description = "JSON, NDJSON, CSV, TSV, Parquet, Arrow or xlsx, gzipped or not."
    return {"required": True, "description": description, "content": content}
