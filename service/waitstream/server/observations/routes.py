"""The routes that take observations in and give them back."""

import re
from typing import Annotated, Any

from fastapi import APIRouter, Query, Request, Response
from fastapi.responses import StreamingResponse

from waitstream import intake
from waitstream.intake import Preview
from waitstream.server.http import examples, schemas
from waitstream.server.http.common import JSON, Id, json_response, page_response, services_of
from waitstream.server.http.middleware import direct, reads_own_query
from waitstream.server.http.problems import documented
from waitstream.server.observations import receiving as uploads
from waitstream.server.observations.export import Export
from waitstream.server.observations.receiving import ReceivedUpload, option_parameters, request_body
from waitstream.store.analyses import Kind

_PAGE_ROWS = 1000
_LAST_ROW = 10**15
_RECEIPTS: dict[Kind, Any] = {
    "stream": schemas.StreamReceipt,
    "experiment": schemas.ExperimentReceipt,
}
_MAPPED_FIELDS = {"stream": ("arm", "value"), "experiment": ("arm",)}
_PREFER = {
    "name": "Prefer",
    "in": "header",
    "description": "With `return=minimal`, the answer has the counts but not the state.",
    "schema": {"type": "string"},
}
_wants_minimal = re.compile(
    r'(?:^|,)\s*return\s*=\s*"?minimal"?\s*(?:$|[,;])', re.IGNORECASE
).search
_TEXT = {"schema": {"type": "string"}}
_FILES = {"text/csv": _TEXT, "application/x-ndjson": _TEXT}


def observation_router(kind: Kind) -> APIRouter:
    router = APIRouter(prefix=f"/v1/{kind}s", tags=[f"{kind}s"], responses=documented(404))
    parameters = [*uploads.upload_parameters(_MAPPED_FIELDS[kind]), _PREFER]

    @router.post(
        "/{id}/observations",
        name=f"add_{kind}_observations",
        response_model=_RECEIPTS[kind] | schemas.RowReceipt,
        response_description="The rows are stored durably.",
        responses=documented(409),
        openapi_extra={
            "parameters": parameters,
            "requestBody": uploads.request_body(examples.ROWS[kind]),
        },
    )
    @direct
    @reads_own_query
    async def add(request: Request, id: Id) -> Response:
        """Store and score rows, all or none. `column.FIELD=NAME` names any field's column."""
        key = uploads.header(request, b"idempotency-key")
        minimal = any(
            name == b"prefer" and _wants_minimal(str(value, "latin-1"))
            for name, value in request.scope["headers"]
        )
        async with uploads.ReceivedUpload(request) as upload:
            receipt = await services_of(request).ingest.add(kind, id, upload, key, minimal=minimal)
        request.scope["receipt"] = receipt  # For the metrics.
        headers = {"Idempotent-Replayed": "true"} if receipt.replayed else {}
        if receipt.minimal:
            headers["Preference-Applied"] = "return=minimal"
        return Response(receipt.body, 200, headers or None, JSON)

    @router.get(
        "/{id}/observations",
        name=f"export_{kind}_observations",
        response_model=schemas.ObservationPage,
        responses={200: {"content": _FILES}},
    )
    def export(
        request: Request,
        id: Id,
        format: Annotated[
            intake.ExportFormat | None, Query(description="By default `Accept` decides, or JSON.")
        ] = None,
        after: Annotated[int, Query(ge=0, le=_LAST_ROW, description="The rows to pass over.")] = 0,
        limit: Annotated[
            int | None,
            Query(ge=1, le=_LAST_ROW, description="By default a file has all, and a page 1,000."),
        ] = None,
    ) -> Response:
        """The rows in the order scored: JSON a page at a time, or all of them as one file."""
        database = services_of(request).database
        format = format or _accepted_format(request.headers.get("accept", ""))
        if format == "json":
            return page_response(*Export(database, kind, id).page(after, limit or _PAGE_ROWS))
        media_type, pieces = Export(database, kind, id).file(format, after, limit)
        headers = {"Content-Disposition": f'attachment; filename="{id}.{format}"'}
        return StreamingResponse(pieces, headers=headers, media_type=media_type)

    return router


def _accepted_format(accept: str) -> intake.ExportFormat:
    if JSON in accept:
        return "json"
    return "csv" if "text/csv" in accept else "ndjson" if "ndjson" in accept else "json"


preview_router = APIRouter(tags=["files"])


@preview_router.post(
    "/v1/previews",
    response_model=Preview,
    openapi_extra={
        "parameters": option_parameters(["format", "sheet", "delimiter", "encoding"]),
        "requestBody": request_body(examples.ROWS["stream"]),
    },
)
@direct
async def preview_file(request: Request) -> Response:
    """A file's columns and first rows, and a guess at its arm and value. Nothing is stored."""
    async with ReceivedUpload(request) as upload:
        return json_response(await services_of(request).uploads.preview(upload))
