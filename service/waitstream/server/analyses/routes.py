"""The routes that create, read, close and delete a stream or an experiment."""

from typing import Annotated, Any

from fastapi import APIRouter, Query, Request, Response

from waitstream.analysis.presentation.views import Action
from waitstream.server.analyses import record
from waitstream.server.analyses.copies import CopyRequest
from waitstream.server.analyses.states import ID_PATTERN
from waitstream.server.http import examples, schemas
from waitstream.server.http.common import (
    JSON,
    Id,
    PlainJson,
    caller,
    json_request,
    json_response,
    services_of,
)
from waitstream.server.http.middleware import direct
from waitstream.server.http.problems import documented
from waitstream.store.analyses import Kind, Labels

_MODELS: dict[Kind, tuple[Any, Any, Any]] = {
    "stream": (record.NewStream, schemas.StreamState, schemas.StreamPage),
    "experiment": (record.NewExperiment, schemas.ExperimentState, schemas.ExperimentPage),
}
_COPY_EXAMPLES = {"from the start": {"value": {"id": "checkout-2", "through": 0}}}
_CHANGE_EXAMPLES = {
    "description": {"value": {"title": "One-page checkout", "owner": "growth", "tags": ["web"]}},
}
_CLOSE_EXAMPLES = {"decision": {"value": {"decision": {"action": "no_gain", "note": "Too slow."}}}}
_IF_NONE_MATCH = {
    "name": "If-None-Match",
    "in": "header",
    "description": "The ETag of the state that you have.",
    "schema": {"type": "string"},
}


def analysis_router(kind: Kind) -> APIRouter:
    router = APIRouter(prefix=f"/v1/{kind}s", tags=[f"{kind}s"])
    config_model, state_model, page_model = _MODELS[kind]
    change_model = record.ChangeRequest if kind == "stream" else record.ExperimentChange

    @router.put(
        "/{id}",
        name=f"create_{kind}",
        response_model=state_model,
        response_description="It exists already, with the same configuration.",
        responses={201: {"model": state_model, "description": "Created."}, **documented(409)},
        openapi_extra=json_request(config_model, examples.CONFIGS[kind]),
    )
    def create(request: Request, id: Id, config: PlainJson) -> Response:
        """Safe to repeat. Another configuration than its first or its present one gets 409."""
        state, is_new = services_of(request).catalog.create(kind, id, config)
        if is_new:
            return json_response(state, 201, {"Location": f"{router.prefix}/{id}"})
        return json_response(state)

    @router.get("", name=f"list_{kind}s", response_model=page_model)
    def list_states(
        request: Request,
        q: Annotated[
            str,
            Query(max_length=128, description="Words of the id or the description, in any case."),
        ] = "",
        owner: Annotated[str | None, Query(max_length=200)] = None,
        tag: Annotated[
            list[str] | None,
            Query(max_length=record.MOST_TAGS, description="Only those that have it. Repeatable."),
        ] = None,
        closed: Annotated[bool | None, Query(description="Only the closed, or the open.")] = None,
        after: Annotated[str, Query(pattern=f"^({ID_PATTERN})?$")] = "",
        limit: Annotated[int, Query(ge=1, le=1000)] = 100,
        action: Annotated[
            list[Action] | None,
            Query(
                max_length=20, description="Only those that recommend this for any arm. Repeatable."
            ),
        ] = None,
    ) -> Response:
        """Their states, in order of id."""
        catalog, wanted = services_of(request).catalog, Labels(q, owner, tag or (), closed)
        return json_response(catalog.page(kind, after, limit, wanted, action or ()))

    @router.get(
        "/{id}",
        name=f"get_{kind}",
        response_model=state_model,
        responses={304: {"description": "The state has not changed."}, **documented(404)},
        openapi_extra={"parameters": [_IF_NONE_MATCH]},
    )
    @direct
    async def get_state(request: Request, id: Id) -> Response:
        """The state, with every acknowledged observation. Look as often as you like."""
        body, etag = await services_of(request).poller.state(kind, id)
        headers = {"ETag": etag, "Cache-Control": "no-cache"}
        held = request.headers.get("if-none-match")
        if held is not None and (etag in held or held.strip() == "*"):
            return Response(None, 304, headers)
        return Response(body, 200, headers, JSON)

    @router.patch(
        "/{id}",
        name=f"change_{kind}",
        response_model=state_model,
        responses=documented(404, 409),
        openapi_extra=json_request(change_model, _CHANGE_EXAMPLES),
    )
    def change(request: Request, id: Id, body: PlainJson) -> Response:
        """Change the description, move the deadline, or edit an experiment that takes events."""
        return json_response(services_of(request).catalog.change(kind, id, body, caller(request)))

    @router.post(
        "/{id}/close",
        name=f"close_{kind}",
        response_model=state_model,
        responses=documented(404, 409),
        openapi_extra=json_request(record.CloseRequest, _CLOSE_EXAMPLES, required=False),
    )
    def close(request: Request, id: Id, body: PlainJson) -> Response:
        """Take no more observations, and record any decision. Safe to repeat, but not to undo."""
        return json_response(services_of(request).catalog.close(kind, id, body, caller(request)))

    @router.post(
        "/{id}/copies",
        name=f"copy_{kind}",
        response_model=state_model,
        response_description="The same request has made the copy already.",
        responses={201: {"model": state_model, "description": "The copy."}, **documented(404, 409)},
        openapi_extra=json_request(CopyRequest, _COPY_EXAMPLES),
    )
    def copy(request: Request, id: Id, body: PlainJson) -> Response:
        """Make a new test from the stored rows, ready for corrected data. Safe to repeat.

        Its guarantee holds only if the correction does not depend on the result.
        """
        state, is_new = services_of(request).copies.make(kind, id, body)
        if is_new:
            return json_response(state, 201, {"Location": f"{router.prefix}/{state['id']}"})
        return json_response(state)

    @router.delete("/{id}", name=f"delete_{kind}", status_code=204, responses=documented(404, 409))
    def delete(
        request: Request,
        id: Id,
        if_empty: Annotated[
            bool, Query(description="Refuse with 409 if it has observations.")
        ] = False,
    ) -> Response:
        """Remove it, with its observations, row ids and idempotency keys."""
        services_of(request).catalog.delete(kind, id, if_empty)
        return Response(status_code=204)

    return router
