"""What routers share."""

from collections.abc import Mapping, Sequence
from typing import Annotated, Any

from fastapi import Depends, Path, Request, Response

from waitstream.errors import InvalidInput
from waitstream.server.analyses.states import ID_PATTERN, to_json
from waitstream.server.http.bodies import read_json
from waitstream.server.services import Services

JSON = "application/json"

# The use cases check ids, with a clearer message than a pattern's.
Id = Annotated[
    str,
    Path(
        description="A name of your choice.",
        json_schema_extra={"pattern": f"^{ID_PATTERN}$"},
        openapi_examples={"checkout": {"value": "checkout"}},
    ),
]


PlainJson = Annotated[Any, Depends(read_json)]
"""A body left for `Spec.parse`, whose messages give the user's own path to each field."""

REQUEST_MODELS: list[type] = []
"""The models that routes refer to by name, and that FastAPI therefore never sees."""


def json_request(model: type, examples: Mapping[str, Any], required: bool = True) -> dict[str, Any]:
    """The `openapi_extra` of a route that takes `PlainJson`."""
    REQUEST_MODELS.append(model)
    schema = {"$ref": f"#/components/schemas/{model.__name__}"}
    content = {JSON: {"schema": schema, "examples": examples}}
    return {"requestBody": {"required": required, "content": content}}


def caller(request: Request) -> str | None:
    """The name of the request's key, or else its id."""
    name: str | None = request.scope.get("key_name") or request.scope.get("key_id")
    return name


def services_of(request: Request) -> Services:
    services: Services = request.app.state.services
    return services


def json_response(
    value: Any, status: int = 200, headers: Mapping[str, str] | None = None
) -> Response:
    return Response(to_json(value), status, headers, JSON)


def page_response(items: Sequence[Any], following: str | int | None = None) -> Response:
    return json_response({"items": items, "next": None if following is None else str(following)})


def page_of_named(items: Mapping[str, Any], after: str, limit: int) -> Response:
    """A page of a short, fixed list, whose names are its cursors."""
    names = ["", *items]
    if after not in names:
        raise InvalidInput.at("after", "must be the `next` of an earlier page")
    rest = names[names.index(after) + 1 :]
    following = rest[limit - 1] if len(rest) > limit else None
    return page_response([items[name] for name in rest[:limit]], following)
